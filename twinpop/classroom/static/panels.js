// The charts and figures of a whole run. `run` is what series.summarise and quick_ipm.long_run give.
(() => {
  const { Plot, amount, capital, fill, fillTile, known, largest, percent } = twinpop;
  const SEXES = ["female", "male"];
  const yearsAxis = (run) => ({ range: [0, run.total.ipm.length - 1], title: "Year", least: 1 });
  const [MOST_NAMED, LONGEST_NAME] = [12, 12];

  /** An axis of sizes, or of a matrix's states, whose sizes are their numbers. */
  function sizesAxis(run, range) {
    if (!run.states) return { range, title: run.unit ? `Size (${run.unit})` : "Size" };
    if (run.states.length > MOST_NAMED) return { range, title: "State number", least: 1 };
    const short = (name) => (name.length > LONGEST_NAME ? `${name.slice(0, LONGEST_NAME - 1)}…` : name);
    const ticks = run.states.map((_, i) => i + 1).filter((size) => range[0] < size && size < range[1]);
    return { range, ticks, format: (size) => short(run.states[size - 1]), title: "State" };
  }

  function interval(run, name) {
    const [low, high] = run[`${name}_interval`];
    return `(95% interval ${Math.floor(100 * low)}–${Math.ceil(100 * high)}%)`;
  }

  /** A simulated share, with its 95% interval. */
  const risk = (run, name) => (known(run[name]) ? `${percent(run[name])} ${interval(run, name)}` : "none");

  function fan(plot, bands) {
    plot.band(bands.q05, bands.q95, "outer");
    plot.band(bands.q25, bands.q75, "inner");
  }

  /** The followed population's line: solid up to this year, and faint after it. */
  function followed(plot, values, year) {
    plot.rule(plot.x(year), plot.top, plot.x(year), plot.bottom, "now");
    plot.line(values, "followed later");
    plot.line(values.slice(0, year + 1), "followed");
    plot.mark(year, values[year], 0.38 * plot.em, "followed dot");
  }

  function population(section, run, year) {
    const { total } = run;
    const chart = fill(section, `${amount(run.replicates)} replicates against the IPM`, [
      ["ipm", "IPM"],
      ["mean", "Mean"],
      ["fan", "Middle 50% and 90%"],
      run.followed ? ["followed", "One, followed"] : ["example", "Single runs"],
    ]);
    const most = largest(total.ipm, total.q95, total.mean, run.followed?.total ?? run.examples.flat());
    const plot = new Plot(chart, yearsAxis(run), { range: [0, 1.04 * most || 1], title: `${capital(run.noun)} of all ages` });
    fan(plot, total);
    for (const example of run.examples ?? []) plot.line(example, "example");
    plot.line(total.mean, "mean");
    plot.line(total.ipm, "ipm");
    if (run.followed) followed(plot, run.followed.total, year);
    plot.show(`The IPM ends at ${amount(total.ipm.at(-1))} and the mean of replicates at ${amount(total.mean.at(-1))}.`);
  }

  /** One spawning of the followed population, as two bars above the chart. */
  function pool(plot, run, year) {
    const last = run.total.ipm.length - 1;
    const when = Math.min(year, last - 1); // nobody spawns after the last census
    const [eggs, milt] = run.followed.gametes[when];
    const { em } = plot;
    const [from, to] = [plot.left + 6.4 * em, plot.right - 9 * em];
    [["Eggs", eggs, eggs <= milt], ["Milt", milt, milt < eggs]].forEach(([name, batches, scarcer], sex) => {
      const y = (0.3 + 1.35 * sex) * em;
      const end = from + ((to - from) * batches) / (Math.max(eggs, milt) || 1);
      plot.text(from - 0.5 * em, y + 0.85 * em, `${name} in year ${when}`, "end");
      plot.box(from, y, Math.max(end, from + 1), y + em, SEXES[sex]);
      const limits = scarcer && eggs + milt > 0;
      plot.text(end + 0.4 * em, y + 0.85 * em, amount(batches) + (limits ? " ◂ limiting" : " batches"), limits ? "strong" : "");
    });
  }

  function gametes(section, run, year) {
    const { ratio } = run;
    const key = [["ipm", "IPM"], ["fan", "Replicates"], run.followed && ["followed", "One, followed"]];
    const chart = fill(section, run.separate_pools ? "The pool with least milt" : "The gamete pool", key);
    const usual = [...ratio.ipm, ...ratio.q25, ...ratio.q75].filter(known).map((x) => Math.abs(Math.log2(x)));
    const reach = [2, 4, 6, 10].find((power) => power >= largest(usual)) ?? 10;
    const plot = new Plot(chart, yearsAxis(run), {
      range: [2 ** -reach, 2 ** reach],
      through: Math.log,
      ticks: [-1, -0.5, 0, 0.5, 1].map((share) => 2 ** (share * reach)),
      format: (x) => (x < 1 ? `1/${1 / x}` : String(x)),
      title: "Milt ÷ eggs",
    }, run.followed ? 3.7 : 0.6);
    plot.box(plot.left, plot.y(1), plot.right, plot.bottom, "male wash");
    fan(plot, ratio);
    plot.rule(plot.left, plot.y(1), plot.right, plot.y(1), "axis");
    plot.line(ratio.ipm, "ipm");
    if (run.followed) {
      followed(plot, run.followed.ratio, year);
      pool(plot, run, year);
    }
    plot.text(plot.right - 0.3 * plot.em, plot.top + 1.1 * plot.em, "Females limit", "end halo female strong");
    plot.text(plot.right - 0.3 * plot.em, plot.bottom - 0.45 * plot.em, "Males limit", "end halo male strong");
    plot.show(`Milt over eggs by year. Males limit ${risk(run, "males_limit")} of the replicates' spawnings.`);
  }

  function bySex(section, run, year) {
    const what = run.matures ? "Adults" : "Yearly catch";
    const key = run.sexes === 2 ? [["female disc", "Females"], ["male triangle", "Males"]] : [["female disc", "Mean"]];
    const chart = fill(section, `${what}: the replicates' mean`, [...key, ["ipm", "IPM"]]);
    const { ipm, mean } = run.by_sex;
    const most = largest(...ipm, ...mean);
    const plot = new Plot(chart, yearsAxis(run), { range: [0, 1.1 * most || 1], title: capital(run.noun) });
    if (!most && !run.matures) plot.say("Nothing is being harvested");
    mean.forEach((line, sex) => {
      const every = Math.ceil(line.length / 11);
      plot.line(line, `${SEXES[sex]} stroke`);
      line.forEach((y, x) => x % every || plot.mark(x, y, 0.32 * plot.em, SEXES[sex], sex === 1));
    });
    for (const line of ipm) plot.line(line, "ipm");
    if (run.followed) plot.rule(plot.x(year), plot.top, plot.x(year), plot.bottom, "now");
    plot.show(`${what} at the end: ${mean.map((line) => amount(line.findLast(known))).join(" and ")}.`);
  }

  /** Shade the sizes that may be taken of a sex, between two pixel columns. */
  function shadeTaken(plot, run, sex, left, right) {
    if (!run.taken[sex] || run.unit === null) return;
    const [low, high] = [run.taken[sex][0] ?? -Infinity, run.taken[sex][1] ?? Infinity];
    const [from, to] = run.protected ?? [high, high];
    for (const [a, b] of [[low, Math.min(from, high)], [Math.max(to, low), high]]) {
      if (b > a) plot.box(left, plot.y(a), right, plot.y(b), "taken");
    }
  }

  /** Counts are on a square-root scale, or the many young would hide the few adults. */
  function countTicks(plot, most, sides) {
    const chosen = [0];
    let last = Infinity;
    for (let power = Math.floor(Math.log10(most)); power >= Math.max(Math.log10(most) - 3, 0); power--) {
      for (const tick of [5, 2, 1].map((m) => m * 10 ** power).filter((x) => x <= most)) {
        const gap = Math.min(last - plot.x(tick), plot.x(tick) - plot.x(0));
        if (gap > Math.max(2.7, 0.6 * amount(tick).length + 0.8) * plot.em) {
          chosen.push(...sides.map((side) => side * tick));
          last = plot.x(tick);
        }
      }
    }
    return chosen;
  }

  function pyramid(section, run, { edges, ipm, bars }, title, whose) {
    const sized = edges !== null;
    const chart = fill(section, title, [[`bars ${run.sexes === 2 ? "" : "female"}`, whose], ["ipm solid", "IPM"], sized && run.taken.some(Boolean) && ["taken", "Legal sizes"]]);
    const sides = run.sexes === 2 ? [-1, 1] : [1];
    const most = 1.1 * largest(...ipm, ...bars, 2); // a fraction of an individual must look small
    edges ??= [0, 1, 2];
    const plot = new Plot(chart, {
      range: [sides[0] < 0 ? -most : 0, most],
      through: (x) => Math.sign(x) * Math.sqrt(Math.abs(x)),
      ticks: (axes) => countTicks(axes, most, sides),
      format: (x) => amount(Math.abs(x)),
      title: `${capital(run.noun)} (square-root scale)`,
    }, sized
      ? sizesAxis(run, [edges[0], edges.at(-1)])
      : { range: [0, 2.3], ticks: [0.5, 1.5], format: (y) => (y < 1 ? "Young" : "Adult"), title: "" });
    sides.forEach((side, sex) => {
      const outer = side < 0 ? plot.left : plot.right;
      const gap = sized ? 0.4 : plot.em / 2;
      shadeTaken(plot, run, sex, plot.x(0), outer);
      bars[sex].forEach((count, i) => {
        if (count) plot.box(plot.x(0) + side / 2, plot.y(edges[i]) - gap, plot.x(side * count), plot.y(edges[i + 1]) + gap, `${SEXES[sex]} bar`);
      });
      const counts = ipm[sex].map((count) => side * count);
      if (sized && !run.states) plot.line(counts.map((_, i) => (edges[i] + edges[i + 1]) / 2), "ipm solid", counts);
      else counts.forEach((x, i) => plot.line(edges.slice(i, i + 2), "ipm solid", [x, x]));
      if (run.sexes === 2) {
        const style = `${SEXES[sex]} strong halo ${side > 0 ? "end" : ""}`;
        plot.text(outer - 0.3 * side * plot.em, plot.top + 1.1 * plot.em, ["Females", "Males"][sex], style);
      }
    });
    const total = bars.flat().reduce((a, b) => a + b, 0);
    if (!total) plot.say("None are left");
    plot.show(`${title}: ${amount(total)} ${run.noun}, beside the IPM's curve.`);
  }

  function yearlyChange(factor) {
    if (!known(factor)) return "Not found";
    if (factor === 0) return "Collapses";
    return `${factor < 1 ? "Shrinks" : "Grows"} by ${(100 * Math.abs(factor - 1)).toFixed(1)}% a year`;
  }

  function growthTile(section, run) {
    const lambda = `λ ${run.settled ? "=" : "≈"} ${run.lambda?.toFixed(3) ?? "–"}`;
    if (run.years_vary) {
      // λ in the mean environment can be above 1 while every population shrinks.
      const { median } = run.total;
      const years = median.length - 1;
      const change = 100 * ((median[years] / median[0]) ** (1 / years) - 1);
      const signed = known(change) ? `${change < 0 ? "−" : "+"}${Math.abs(change).toFixed(1)}%` : "–";
      return fillTile(section, "The median replicate", signed, `a year. In the mean environment, ${lambda}.`);
    }
    const trend = run.equilibrium ? "Settles at an equilibrium" : yearlyChange(run.lambda);
    fillTile(section, "The IPM's long run", lambda, `${trend}${run.settled ? "" : "; not yet settled"}.`);
  }

  function extinctionTile(section, run) {
    const { extinct, total } = run;
    const words = { 0: "None died out", 1: "All died out" }[extinct] ?? `${capital(percent(extinct))} died out`;
    const left = extinct ? ` The IPM ends at ${amount(total.ipm.at(-1))}.` : "";
    const detail = `Of ${amount(run.replicates)} replicates ${interval(run, "extinct")}.${left}`;
    fillTile(section, `By year ${total.ipm.length - 1}`, words, detail, extinct >= 0.05 ? "extinct" : "");
  }

  /** Words on when the IPM's scarcer sex becomes that of the long run, if it is not so at first. */
  function since(run, malesLimit) {
    const spawnings = run.ratio.ipm.slice(0, -1);
    const first = 1 + spawnings.findLastIndex((ratio) => known(ratio) && ratio < 1 !== malesLimit);
    if (!first) return "";
    return first < spawnings.length ? ` from year ${first}` : " only after this run";
  }

  function limitTile(section, run, year) {
    if (!run.ratio) {
      const detail = run.catch ? `${capital(run.noun)} taken, averaged over years and replicates.` : "Nothing is harvested.";
      return fillTile(section, "Yearly catch", run.catch ? amount(run.catch) : "None", detail);
    }
    const [ratio, title] = [run.long_run_ratio, "Spawning in the long run"];
    if (!known(ratio)) return fillTile(section, title, "Nobody spawns", "The IPM has no eggs.");
    const sex = SEXES[+(ratio < 1)];
    const when = Math.min(year, run.total.ipm.length - 2);
    const [eggs, milt] = run.followed?.gametes[when] ?? [0, 0];
    const differs = eggs + milt > 0 && milt < eggs !== ratio < 1;
    const detail = [
      `Milt ÷ eggs is ${ratio < 0.005 ? "under 0.01" : ratio.toFixed(2)} in the IPM${run.separate_pools ? "'s scarcest pool" : ""}.`,
      known(run.males_limit) && `In replicates, males limit ${risk(run, "males_limit")} of spawnings.`,
      differs && `In year ${when}, the followed population is short of ${milt < eggs ? "milt" : "eggs"}.`,
    ];
    fillTile(section, title, `${capital(sex)}s are limiting${since(run, ratio < 1)}`, detail.filter(Boolean).join(" "), sex);
  }

  const breeding = (section, run, year) => (run.ratio ? gametes : bySex)(section, run, year);
  Object.assign(twinpop, { SEXES, breeding, extinctionTile, growthTile, limitTile, population, pyramid, shadeTaken, sizesAxis, yearsAxis });
})();
