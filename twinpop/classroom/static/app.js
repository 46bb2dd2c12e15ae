// The live page. It sends actions to a session.Session, and draws the views that come back.
(() => {
  const { fillTile, panel, tile } = twinpop;
  const MILLISECONDS_A_YEAR = 450;
  const VERDICTS = { agree: "✓ They agree", differ: "≠ They differ", inconclusive: "? Inconclusive" };
  const KEPT = "twinpop"; // the key in sessionStorage, which outlives a reload
  const MARKUP = `
    <header class="bar">
      <h1></h1>
      <button data-do="play" class="chief">Play</button>
      <button data-do="step" title="Go on one year">Step</button>
      <label class="year"><span aria-hidden="true"></span><input type="range" min="0" max="20" value="0" aria-label="Year shown"></label>
      <button data-do="reseed" title="The same settings, with other luck">Re-seed</button>
      <button data-do="reset" title="Put the controls, the seed and the year back">Reset</button>
    </header>
    <aside aria-label="Settings">
      <div class="controls"></div>
      <footer>
        <button data-do="open" class="wide">Edit the scenario</button>
        <button data-do="results" aria-label="Download results">↓ Results</button>
        <button data-do="scenario" aria-label="Download scenario">↓ Scenario</button>
      </footer>
    </aside>
    <main class="live">
      <div class="introduction"></div>
      <div class="messages"><p class="problem" role="alert"></p><p class="note" role="status"></p></div>
      <div class="tiles">${tile("growth")}${tile("extinction")}${tile("limit")}${tile("verdict", "<details><summary></summary><ul></ul></details>")}</div>
      <div class="shelf upper">${panel("population")}${panel("breeding")}</div>
      <div class="shelf lower">${panel("animals", "<p></p>")}${panel("pyramid")}${panel("life", `<p></p>
        <div class="picks" role="group" aria-label="Choose one that is alive in this year">
          <button data-pick="largest">Largest</button>
          <button data-pick="fertile">Most young</button>
          <button data-pick="random">At random</button>
        </div>`)}</div>
    </main>
    ${twinpop.EDITOR}`;

  twinpop.startApp = (root, send) => {
    document.documentElement.lang = "en";
    root.className = "twinpop";
    root.innerHTML = MARKUP;
    const find = (selector) => root.querySelector(selector);
    const [yearSlider, dialog] = [".year input", "dialog"].map(find);
    const editor = twinpop.startEditor(dialog, () => buttons.apply(), keep);
    let setup, state, picture, showControls, timer;
    let kept = JSON.parse(sessionStorage.getItem(KEPT));
    // Actions are numbered. A view is up to date once it has heard the last that changed a setting.
    let [sent, lastSetting, lastYear, lastEdit, lastSaved] = [0, 0, 0, 0, 0];
    let waiting = {}; // slider moves held back, so that a drag sends no more than is answered
    const behind = () => state.heard < lastSetting || Object.keys(waiting).length > 0;

    function act(action, value) {
      if (action !== "set") flush();
      send({ action, value, serial: ++sent });
      return sent;
    }

    function flush() {
      if (Object.keys(waiting).length) lastSetting = act("set", waiting);
      waiting = {};
    }

    function change(key, value) {
      waiting[key] = value;
      if (state.heard >= lastSetting) flush();
      showStatus();
    }

    function changeAll(action, value) {
      lastSetting = act(action, value);
      showStatus();
      return lastSetting;
    }

    function goTo(year) {
      yearSlider.value = year;
      lastYear = act("year", year);
    }

    function play(on) {
      clearInterval(timer);
      timer = on ? setInterval(tick, MILLISECONDS_A_YEAR) : null;
      find("[data-do=play]").textContent = on ? "Pause" : "Play";
    }

    const atEnd = () => +yearSlider.value >= +yearSlider.max;
    const step = () => atEnd() || goTo(+yearSlider.value + 1);

    function tick() {
      if (state.heard >= lastYear) step();
      if (atEnd()) play(false);
    }

    const buttons = {
      play() {
        if (!timer) goTo(atEnd() ? 0 : +yearSlider.value + 1);
        play(!timer);
      },
      step: () => (play(false), step()),
      reseed: () => changeAll("reseed"),
      reset() {
        play(false);
        for (const refusal of root.querySelectorAll(".control .problem")) refusal.textContent = "";
        changeAll("reset");
      },
      results: () => act("download", "results"),
      scenario: () => act("download", "scenario"),
      open: () => (editor.forget(), dialog.showModal()),
      close: () => dialog.close(),
      apply: () => (lastEdit = changeAll("edit", editor.text)),
      restore: () => editor.typeOver(setup.original),
    };
    root.onclick = ({ target: { dataset } }) => {
      if (!state) return;
      if (dataset.do) buttons[dataset.do]();
      if (dataset.pick || dataset.animal) act("pick", dataset.pick ?? +dataset.animal);
    };
    yearSlider.oninput = () => (play(false), goTo(+yearSlider.value));

    /** Keep for a reload the last settings that ran, and whatever is in the editor. */
    function keep() {
      if (picture && !behind() && !state.busy && !state.problem) {
        const values = Object.fromEntries(state.changed.map((key) => [key, state.values[key]]));
        kept = { original: setup.original, text: setup.text, values, seed: state.seed, year: picture.year };
      }
      if (kept) sessionStorage.setItem(KEPT, JSON.stringify({ ...kept, typed: editor.text }));
    }

    function resume() {
      if (kept?.original !== setup.original) return (kept = null);
      editor.text = kept.typed;
      changeAll("resume", kept);
    }

    function showCautions(notes) {
      const folded = find("[data-tile=verdict] details");
      folded.hidden = !notes.length;
      folded.firstChild.textContent = notes.length === 1 ? "1 caution" : `${notes.length} cautions`;
      folded.lastChild.innerHTML = notes.map((note) => `<li>${twinpop.escape(note)}</li>`).join("");
    }

    function showStatus() {
      const busy = behind() || state.busy;
      const verdict = busy ? null : state.verdict;
      const failed = !busy && state.problem;
      find("main").setAttribute("aria-busy", busy);
      find("main").classList.toggle("outdated", Boolean(failed));
      find("main .problem").textContent = failed ? `${state.problem}${picture ? "\nThe charts and results are of the last settings that ran." : ""}` : "";
      find("main .note").textContent = state.notes.join(" ");
      find("[data-do=results]").disabled = !picture;
      showCautions(verdict?.notes ?? []);
      const [section, title] = [find("[data-tile=verdict]"), "Individuals against the IPM"];
      if (verdict?.verdict) {
        const grounds = `${title}, from ${twinpop.amount(verdict.replicates)} replicates with seed ${state.seed}`;
        fillTile(section, grounds, VERDICTS[verdict.verdict], verdict.headline, verdict.verdict);
      } else if (verdict || failed) {
        fillTile(section, title, "No verdict", verdict?.headline ?? "");
      } else {
        fillTile(section, title, "Judging…", `Running many more replicates, with seed ${state.seed}.`, "waiting");
      }
    }

    function draw() {
      if (!picture) return;
      const { run, frame, year } = picture;
      twinpop.growthTile(find("[data-tile=growth]"), run);
      twinpop.extinctionTile(find("[data-tile=extinction]"), run);
      twinpop.limitTile(find("[data-tile=limit]"), run, year);
      twinpop.population(find(".population"), run, year);
      twinpop.breeding(find(".breeding"), run, year);
      twinpop.animals(find(".animals"), run, frame, year);
      const kind = run.unit === null ? "Young and adults" : "Size pyramid";
      twinpop.pyramid(find(".pyramid"), run, frame.pyramid, `${kind} in year ${year}`, "One, followed");
      twinpop.life(find(".life"), run, frame, year);
      find("[data-pick=largest]").hidden = run.unit === null;
      find("[data-pick=fertile]").hidden = !run.mates;
    }

    function showYear() {
      const [year, years] = [picture.year, picture.run.total.ipm.length - 1];
      yearSlider.max = years;
      if (state.heard >= lastYear) yearSlider.value = year;
      yearSlider.style.setProperty("--filled", `${(100 * yearSlider.value) / years}%`);
      find("[data-do=step]").ariaDisabled = atEnd();
      find(".year span").textContent = `Year ${year} of ${years}`;
    }

    function show(newSetup, newState, newPicture) {
      const first = !setup;
      if (newSetup.text !== setup?.text) {
        showControls = twinpop.buildControls(find(".controls"), newSetup.controls, change, true);
        if (first) editor.text = newSetup.text;
        find("h1").textContent = find("h1").title = newSetup.name;
        find(".introduction").innerHTML = twinpop.introduction(newSetup.noun, newSetup.terms);
      }
      [setup, state] = [newSetup, newState];
      if (first) resume();
      document.title = `${setup.name} · twinpop`;
      if (state.heard >= lastSetting) flush();
      if (!behind()) showControls(state.values, state.changed);
      if (lastEdit && state.heard >= lastEdit && (state.typo || !state.busy)) {
        editor.answer(state.typo);
        lastEdit = 0;
      }
      showStatus();
      if (newPicture !== picture) {
        picture = newPicture;
        draw();
      }
      if (picture) showYear();
      keep();
    }

    function receive(file) {
      if (file && file.serial > lastSaved) twinpop.save(file.name, file.text);
      lastSaved = file?.serial ?? lastSaved;
    }

    new ResizeObserver(draw).observe(find(".population"));
    return { show, receive };
  };
})();
