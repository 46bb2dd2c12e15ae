// The practical's explorer. It computes nothing: each setting looks up a run that twinpop made.
(() => {
  const { Plot, escape, fill, known, largest, panel, tile } = twinpop;
  const { name, dials, results, terms } = JSON.parse(document.getElementById("grid").textContent);
  const find = (selector) => document.querySelector(selector);
  const opening = Object.fromEntries(dials.map((dial) => [dial.key, dial.value]));
  const rate = dials.find((dial) => ["male_rate", "rate"].includes(dial.key));
  let values = { ...opening };
  const seen = new Set(); // the runs shown since Reset; a chart of the others would give answers away
  const covered = () => document.body.classList.contains("covered");

  const runAt = (point) => results[dials.reduce((place, { key, stops }) => place * stops.length + stops.indexOf(point[key]), 0)];

  find("main").innerHTML = `
    <div class="introduction">${twinpop.introduction(results[0].noun, terms)}</div>
    <div class="tiles">${tile("growth")}${tile("extinction")}${tile("limit")}${tile("gap")}</div>
    <div class="shelf">${panel("population")}${panel("breeding")}</div>
    <div class="shelf">${panel("response")}${panel("pyramid")}</div>`;

  /** The final total at the stops of one slider that have been tried, with the others where they are. */
  function response(section, years) {
    const runs = rate.stops.map((stop) => runAt({ ...values, [rate.key]: stop }));
    const last = (line) => runs.map((run) => (seen.has(run) ? run.total[line].at(-1) : NaN));
    const short = runs.map((run) => seen.has(run) && known(run.long_run_ratio) && run.long_run_ratio < 1);
    const chart = fill(section, `Year ${years}, at each ${rate.label.toLowerCase()} that you have tried`, [
      ["ipm", "IPM"],
      ["mean", "Mean"],
      short.includes(true) && ["male wash", "Males are limiting"],
    ]);
    const half = (rate.stops[1] - rate.stops[0]) / 2;
    const plot = new Plot(
      chart,
      { range: [-half, rate.stops.at(-1) + half], ticks: () => rate.stops, title: rate.label },
      { range: [0, 1.1 * largest(last("ipm"), last("mean")) || 1], title: `Final total (${runs[0].noun})` },
    );
    rate.stops.forEach((x, i) => short[i] && plot.box(plot.x(x - half), plot.top, plot.x(x + half), plot.bottom, "male wash"));
    plot.line(last("ipm"), "ipm", rate.stops);
    plot.line(last("mean"), "mean", rate.stops);
    last("ipm").forEach((y, i) => plot.line([y, y], "ipm solid", [-0.4, 0.4].map((side) => rate.stops[i] + side * half)));
    last("mean").forEach((y, i) => {
      if (rate.stops[i] === values[rate.key]) plot.mark(rate.stops[i], y, 0.75 * plot.em, "ring");
      plot.mark(rate.stops[i], y, 0.3 * plot.em, "mean");
    });
    plot.show(`The IPM's final totals at the rates tried: ${last("ipm").filter(known).map(twinpop.amount).join("; ")}.`);
  }

  function draw() {
    const run = runAt(values);
    const years = run.total.ipm.length - 1;
    showControls(values, Object.keys(values).filter((key) => values[key] !== opening[key]));
    for (const button of document.querySelectorAll("[id^=download]")) button.disabled = covered();
    if (covered()) return;
    seen.add(run);
    twinpop.extinctionTile(find("[data-tile=extinction]"), run);
    twinpop.growthTile(find("[data-tile=growth]"), run);
    twinpop.limitTile(find("[data-tile=limit]"), run);
    const { "Mean final total": mean, "IPM's final total": ipm, "Mean ÷ IPM": share } = run.readings;
    const detail = `The mean over the IPM is ${share}${share.includes("±") ? " (two standard errors)" : ""}.`;
    twinpop.fillTile(find("[data-tile=gap]"), `Year ${years}`, `Mean ${mean}, IPM ${ipm}`, detail);
    find(".readings").innerHTML = Object.entries(run.readings)
      .map(([label, text]) => `<div><dt>${escape(label)}</dt><dd>${escape(text)}</dd></div>`)
      .join("");
    twinpop.population(find(".population"), run);
    twinpop.breeding(find(".breeding"), run);
    response(find(".response"), years);
    const kind = run.unit === null ? "Young and adults" : "Size pyramid";
    twinpop.pyramid(find(".pyramid"), run, run.pyramid, `${kind} in year ${years}`, "Mean of the replicates");
  }

  const place = (dial) => ["min_size", "milt"].indexOf(dial.key);
  const inOrder = [...dials].sort((a, b) => place(a) - place(b));
  const settings = (point) => Object.fromEntries(inOrder.map((dial) => [dial.label, point[dial.key]]));

  /** Rows of numbers by heading. The mark at the start tells a spreadsheet how to read λ and ÷. */
  function saveTable(words, rows) {
    const headings = Object.keys(rows[0]);
    const quoted = headings.map((text) => `"${text.replace(/^[=+\-@\t\r]/, "'$&").replaceAll('"', '""')}"`);
    const lines = [quoted, ...rows.map((row) => headings.map((heading) => row[heading] ?? ""))];
    const file = [name.slice(0, 40), ...words].map((part) => part.toLowerCase().replace(/[^\p{L}\p{N}.]+/gu, "-")).join("_");
    twinpop.save(`${file}.csv`, `\ufeff${lines.map((line) => `${line.join(",")}\n`).join("")}`);
  }

  function saveThisRun() {
    const run = runAt(values);
    const lines = { IPM: "ipm", Mean: "mean", "Middle 90%, from": "q05", "Middle 50%, from": "q25", Median: "median", "Middle 50%, to": "q75", "Middle 90%, to": "q95" };
    const rows = run.total.ipm.map((_, year) => ({
      ...settings(values),
      Year: year,
      ...Object.fromEntries(Object.entries(lines).map(([heading, line]) => [heading, run.total[line][year]])),
      ...(run.ratio && { "This year's milt ÷ eggs, IPM": run.ratio.ipm[year], "This year's milt ÷ eggs, median": run.ratio.median[year] }),
      ...run.numbers,
    }));
    saveTable(inOrder.map(({ key }) => `${key === "n0" ? "founders" : key} ${values[key]}`), rows);
  }

  function saveAllReadings() {
    const points = inOrder.reduce((sofar, { key, stops }) => sofar.flatMap((point) => stops.map((stop) => ({ ...point, [key]: stop }))), [{}]);
    saveTable(["all readings"], points.map((point) => ({ ...settings(point), ...runAt(point).numbers })));
  }

  const showControls = twinpop.buildControls(find(".dials"), inOrder, (key, value) => {
    values[key] = value;
    draw();
  });
  find("#reset").onclick = () => {
    values = { ...opening };
    seen.clear();
    document.body.classList.add("covered");
    draw();
  };
  find("#show").onclick = () => {
    document.body.classList.remove("covered");
    draw();
    find(".readings").focus({ preventScroll: true });
  };
  find("#download-one").onclick = saveThisRun;
  find("#download-all").onclick = saveAllReadings;
  new ResizeObserver(draw).observe(find(".population"));
  draw();
})();
