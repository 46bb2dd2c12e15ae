// The practical's explorer. It computes nothing: each setting looks up a run that twinpop made.
(() => {
  const { Plot, escape, fill, known, largest, panel, tile } = twinpop;
  const { dials, results } = JSON.parse(document.getElementById("grid").textContent);
  const find = (selector) => document.querySelector(selector);
  const opening = Object.fromEntries(dials.map((dial) => [dial.key, dial.value]));
  const rate = dials.find((dial) => ["male_rate", "rate"].includes(dial.key));
  let values = { ...opening };

  const runAt = (point) => results[dials.reduce((place, { key, stops }) => place * stops.length + stops.indexOf(point[key]), 0)];

  find("main").innerHTML = `
    <div class="tiles">${tile("growth")}${tile("limit")}${tile("gap")}</div>
    <div class="shelf">${panel("population")}${panel("breeding")}</div>
    <div class="shelf">${panel("response")}${panel("pyramid")}</div>`;

  /** The final total along one slider, with the others where they are. */
  function response(section, years) {
    const runs = rate.stops.map((stop) => runAt({ ...values, [rate.key]: stop }));
    const last = (line) => runs.map((run) => run.total[line].at(-1));
    const short = runs.map((run) => known(run.long_run_ratio) && run.long_run_ratio < 1);
    const chart = fill(section, `Year ${years}, at each ${rate.label.toLowerCase()}`, [
      ["ipm", "IPM"],
      ["mean", "Mean"],
      short.includes(true) && ["male wash", "Males are limiting"],
    ]);
    const half = (rate.stops[1] - rate.stops[0]) / 2;
    const plot = new Plot(
      chart,
      { range: [-half, rate.stops.at(-1) + half], ticks: () => rate.stops, title: rate.label },
      { range: [0, 1.1 * largest(last("ipm"), last("mean")) || 1], title: "Final total" },
    );
    rate.stops.forEach((x, i) => short[i] && plot.box(plot.x(x - half), plot.top, plot.x(x + half), plot.bottom, "male wash"));
    plot.line(last("ipm"), "ipm", rate.stops);
    plot.line(last("mean"), "mean", rate.stops);
    last("mean").forEach((y, i) => {
      if (rate.stops[i] === values[rate.key]) plot.mark(rate.stops[i], y, 0.75 * plot.em, "ring");
      plot.mark(rate.stops[i], y, 0.3 * plot.em, "mean");
    });
    plot.show(`The IPM's final totals at each rate: ${last("ipm").map(twinpop.amount).join("; ")}.`);
  }

  function draw() {
    const run = runAt(values);
    const years = run.total.ipm.length - 1;
    showControls(values, Object.keys(values).filter((key) => values[key] !== opening[key]));
    twinpop.growthTile(find("[data-tile=growth]"), run);
    twinpop.limitTile(find("[data-tile=limit]"), run);
    const { "Mean final total": mean, "IPM's final total": ipm, "Mean ÷ IPM": share, "Died out": gone } = run.readings;
    const detail = `The mean over the IPM is ${share} (± two standard errors), and ${gone} of replicates died out.`;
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

  const csv = (rows) => rows.map((row) => row.map((cell) => cell ?? "").join(",")).join("\n") + "\n";
  const keys = dials.map((dial) => dial.key);

  function thisRun() {
    const { total, ratio } = runAt(values);
    const columns = Object.entries(total).map(([name, line]) => [`total_${name}`, line]);
    if (ratio) columns.push(["milt_per_egg_ipm", ratio.ipm], ["milt_per_egg_median", ratio.median]);
    const rows = total.ipm.map((_, year) => [...keys.map((key) => values[key]), year, ...columns.map(([, line]) => line[year])]);
    return csv([[...keys, "year", ...columns.map(([name]) => name)], ...rows]);
  }

  function allReadings() {
    const points = dials.reduce((sofar, dial) => sofar.flatMap((point) => dial.stops.map((stop) => [...point, stop])), [[]]);
    const names = ["lambda", "replicates", "sd", "extinct", "catch", "male_catch", "long_run_ratio", "males_limit"];
    const risks = ["extinct", "males_limit"];
    const rows = results.map((run, i) => [
      ...points[i], run.total.ipm.at(-1), run.total.mean.at(-1), ...names.map((name) => run[name]),
      ...risks.flatMap((name) => run[`${name}_interval`] ?? [null, null]),
    ]);
    const ends = risks.flatMap((name) => [`${name}_low`, `${name}_high`]);
    return csv([[...keys, "final_ipm", "final_mean", ...names, ...ends], ...rows]);
  }

  const place = (dial) => ["min_size", "milt"].indexOf(dial.key);
  const inOrder = [...dials].sort((a, b) => place(a) - place(b));
  const showControls = twinpop.buildControls(find(".dials"), inOrder, (key, value) => {
    values[key] = value;
    draw();
  });
  find("#reset").onclick = () => {
    values = { ...opening };
    draw();
  };
  find("#download-one").onclick = () => twinpop.save("run.csv", thisRun());
  find("#download-all").onclick = () => twinpop.save("readings.csv", allReadings());
  new ResizeObserver(draw).observe(find("main"));
  draw();
})();
