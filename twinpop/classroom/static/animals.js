// The app's charts of single animals. `frame` is what followed_population.Followed.frame gives.
(() => {
  const { Plot, SEXES, amount, capital, fill, known, largest, shadeTaken, sizesAxis } = twinpop;
  /** A number from 0 to 1 that an animal keeps, to spread it out from its neighbours. */
  const scatter = (id, seed) => Math.abs(Math.sin(id * seed + 1) * 43758.5453) % 1;

  /** With sizes, and a strip below them for any animals in a stage that has none. */
  function sizeAxis(run, { pyramid: { edges } }, sizes) {
    if (edges === null) return { axis: { range: [0, 1], ticks: [], title: "" } };
    const [low, high] = [edges[0], edges.at(-1)];
    if (sizes.every(known)) return { axis: sizesAxis(run, [low, high]) };
    const strip = (high - low) / 6;
    const ticks = [low - strip / 2, ...twinpop.ticks(low + strip / 4, high, 4)];
    const format = (y) => (y < low ? "none" : amount(y));
    return { axis: { ...sizesAxis(run, [low - strip, high]), ticks, format }, strip };
  }

  function animals(section, run, frame, year) {
    const { counts, life } = frame;
    const [ids, sexes, ages, sizes, mature] = frame.animals;
    const two = run.sexes === 2;
    const chart = fill(section, `The ${run.noun} in year ${year}`, [
      ["female disc", two ? "Female" : run.matures ? "Adult" : capital(run.noun)],
      two && ["male triangle", "Male"],
      run.matures && ["hollow disc", "Immature"],
    ]);
    const some = (n, noun) => `${n > counts.most_drawn ? `${counts.most_drawn} of ` : ""}${amount(n)} ${noun}`;
    const caption = counts.young ? `${some(counts.adults, "adults")}, ${some(counts.young, "young")}.` : `${some(counts.adults, run.noun)}.`;
    section.querySelector("p").textContent = ids.length ? [caption, frame.classes, "Click one."].filter(Boolean).join(" ") : "";
    const [youngest, oldest] = [run.followed.ages[0], largest(run.followed.ages, ages)];
    const { axis, strip } = sizeAxis(run, frame, sizes);
    const plot = new Plot(chart, { range: [youngest - 0.6, oldest + 0.6], title: "Age (years)", least: 1 }, axis);
    shadeTaken(plot, run, run.taken.findIndex(Boolean), plot.left, plot.right);
    ids.forEach((id, i) => {
      const x = ages[i] + (two ? 0.44 * (sexes[i] - 1) + 0.44 * scatter(id, 12.9898) : 0.8 * scatter(id, 12.9898) - 0.4);
      const within = 0.08 + 0.84 * scatter(id, 78.233);
      const y = run.states ? sizes[i] + 0.8 * (within - 0.5) : (sizes[i] ?? axis.range[0] + (strip ?? 1) * within);
      const style = `animal ${SEXES[sexes[i]]} ${mature[i] ? "" : "immature"}`;
      const chosen = id === life?.id;
      if (chosen) plot.mark(x, y, 0.75 * plot.em, "ring");
      const radius = (chosen ? 0.4 : mature[i] ? 0.27 : 0.2) * plot.em;
      plot.mark(x, y, radius, style, sexes[i] === 1, `data-animal="${id}"`);
    });
    if (!ids.length) plot.say("None are left");
    plot.show(`The followed population by age, size and sex: ${caption}`);
  }

  function life(section, run, frame, year) {
    const { life } = frame;
    const sized = frame.pyramid.edges !== null;
    const bred = life?.young.some(Boolean);
    const chart = fill(section, life ? `The life of no. ${life.id}` : "One life", [bred && ["young", "Young left"]]);
    section.querySelector("p").textContent = life?.story ?? "None are left in this year.";
    if (!life) return chart.replaceChildren();
    const { axis, strip } = sizeAxis(run, frame, life.sizes);
    const most = largest(life.young);
    const plot = new Plot(
      chart,
      { range: [life.years[0] - 0.6, Math.max(life.years.at(-1) + 1, life.years[0] + 3)], title: "Year", least: 1 },
      sized ? axis : { range: [0, 1.25 * most || 1], title: "Young", least: 1 },
    );
    shadeTaken(plot, run, life.sex, plot.left, plot.right);
    const half = Math.min(0.4 * (plot.x(life.years[0] + 1) - plot.x(life.years[0])), plot.em);
    life.young.forEach((young, i) => {
      if (!young) return;
      const x = plot.x(life.years[i]);
      const top = sized ? plot.bottom - (0.3 * (plot.bottom - plot.top) * young) / most : plot.y(young);
      plot.box(x - half, plot.bottom, x + half, top, "young");
      const fits = String(most).length * 0.64 * plot.em < 2.3 * half;
      if (sized && (fits || i === life.young.indexOf(most))) plot.text(x, top - 0.25 * plot.em, young, "middle small");
    });
    const ys = life.sizes.map((size) => size ?? (sized ? axis.range[0] + strip / 2 : 0));
    ys.slice(1).forEach((y, i) => plot.line([ys[i], y], `${SEXES[life.sexes[i]]} stroke`, life.years.slice(i, i + 2)));
    life.years.forEach((x, i) => {
      if (x === year) plot.mark(x, ys[i], 0.75 * plot.em, "ring");
      plot.mark(x, ys[i], 0.3 * plot.em, `${SEXES[life.sexes[i]]} ${life.mature[i] ? "" : "immature"}`, life.sexes[i] === 1);
    });
    if (life.dies) plot.text(plot.x(life.years.at(-1) + 0.7), plot.y(ys.at(-1)) + 0.35 * plot.em, "✕", "middle strong");
    plot.show(life.story);
  }

  Object.assign(twinpop, { animals, life });
})();
