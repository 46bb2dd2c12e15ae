// The live page. It sends actions to a session.Session, and draws the views that come back.
(() => {
  const { fillTile, panel, tile } = twinpop;
  const MILLISECONDS_A_YEAR = 450;
  const VERDICTS = { agree: "✓ They agree", differ: "≠ They differ", inconclusive: "? Inconclusive" };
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
      <div class="messages"><p class="problem" role="alert"></p><p class="note" role="status"></p></div>
      <div class="tiles">${tile("growth")}${tile("limit")}${tile("verdict")}</div>
      <div class="shelf upper">${panel("population")}${panel("breeding")}</div>
      <div class="shelf lower">${panel("animals", "<p></p>")}${panel("pyramid")}${panel("life", `<p></p>
        <div class="picks" role="group" aria-label="Choose an animal alive in this year">
          <button data-pick="largest">Largest</button>
          <button data-pick="fertile">Most young</button>
          <button data-pick="random">At random</button>
        </div>`)}</div>
    </main>
    <dialog aria-labelledby="editor-title">
      <h2 id="editor-title">Edit the scenario</h2>
      <p>Applying it sets the sliders from this text. The file on disk does not change.</p>
      <textarea aria-label="Scenario text" spellcheck="false" wrap="off"></textarea>
      <p class="problem" role="alert"></p>
      <footer>
        <button data-do="apply" class="chief" title="Ctrl+Enter">Apply</button>
        <button data-do="restore">Restore the original</button>
        <button data-do="close">Close</button>
      </footer>
    </dialog>`;

  twinpop.startApp = (root, send) => {
    document.documentElement.lang = "en";
    root.className = "twinpop";
    root.innerHTML = MARKUP;
    const find = (selector) => root.querySelector(selector);
    const [yearSlider, editor, text] = [".year input", "dialog", "textarea"].map(find);
    let setup, state, picture, showControls, timer;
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
    const step = () => goTo(atEnd() ? 0 : +yearSlider.value + 1);

    function tick() {
      if (!atEnd() && state.heard >= lastYear) step();
      if (atEnd()) play(false);
    }

    const buttons = {
      play() {
        if (!timer) step();
        play(!timer);
      },
      step: () => (play(false), step()),
      reseed: () => changeAll("reseed"),
      reset: () => (play(false), changeAll("reset")),
      results: () => act("download", "results"),
      scenario: () => act("download", "scenario"),
      open: () => editor.showModal(),
      close: () => editor.close(),
      apply: () => (lastEdit = changeAll("edit", text.value)),
      restore() {
        text.value = setup.original;
        buttons.apply();
      },
    };
    root.onclick = ({ target: { dataset } }) => {
      if (!state) return;
      if (dataset.do) buttons[dataset.do]();
      if (dataset.pick || dataset.animal) act("pick", dataset.pick ?? +dataset.animal);
    };
    yearSlider.oninput = () => (play(false), goTo(+yearSlider.value));
    // Not `onkeydown`, which cancels the key whenever its handler returns false.
    text.addEventListener("keydown", (event) => {
      if (event.key === "Enter" && (event.ctrlKey || event.metaKey)) buttons.apply();
    });

    function showStatus() {
      const busy = behind() || state.busy;
      const verdict = busy ? null : state.verdict;
      const failed = !busy && state.problem;
      find("main").setAttribute("aria-busy", busy);
      find("main").classList.toggle("outdated", Boolean(failed));
      find("main .problem").textContent = failed ? `${state.problem}${picture ? "\nThe charts show the last settings that ran." : ""}` : "";
      find("main .note").textContent = state.notes.join(" ");
      find("[data-do=results]").disabled = Boolean(failed);
      const [section, title] = [find("[data-tile=verdict]"), "Individuals against the IPM"];
      if (verdict?.verdict) {
        const detail = [verdict.headline.replace(/^[^:]*: in/, "In"), ...verdict.notes].join(" ");
        const grounds = `${title}, from ${twinpop.amount(verdict.replicates)} replicates with seed ${state.seed}`;
        fillTile(section, grounds, VERDICTS[verdict.verdict], detail, verdict.verdict);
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
      twinpop.limitTile(find("[data-tile=limit]"), run);
      twinpop.population(find(".population"), run, year);
      twinpop.breeding(find(".breeding"), run, year);
      twinpop.animals(find(".animals"), run, frame, year);
      const kind = run.unit === null ? "Young and adults" : "Size pyramid";
      twinpop.pyramid(find(".pyramid"), run, frame.pyramid, `${kind} in year ${year}`, "Animals");
      twinpop.life(find(".life"), run, frame, year);
      find("[data-pick=largest]").hidden = run.unit === null;
      find("[data-pick=fertile]").hidden = !run.mates;
    }

    function showYear() {
      const [year, years] = [picture.year, picture.run.total.ipm.length - 1];
      yearSlider.max = years;
      if (state.heard >= lastYear) yearSlider.value = year;
      yearSlider.style.setProperty("--filled", `${(100 * yearSlider.value) / years}%`);
      find(".year span").textContent = `Year ${year} of ${years}`;
    }

    function show(newSetup, newState, newPicture) {
      if (newSetup.text !== setup?.text) {
        showControls = twinpop.buildControls(find(".controls"), newSetup.controls, change, true);
        text.value = newSetup.text;
        find("h1").textContent = find("h1").title = newSetup.name;
      }
      [setup, state] = [newSetup, newState];
      document.title = `${setup.name} · twinpop`;
      if (state.heard >= lastSetting) flush();
      if (!behind()) showControls(state.values, state.changed);
      find("dialog .problem").textContent = state.typo;
      if (lastEdit && state.heard >= lastEdit) {
        if (!state.typo) editor.close();
        lastEdit = 0;
      }
      showStatus();
      if (newPicture !== picture) {
        picture = newPicture;
        draw();
      }
      if (picture) showYear();
    }

    function receive(file) {
      if (file && file.serial > lastSaved) twinpop.save(file.name, file.text);
      lastSaved = file?.serial ?? lastSaved;
    }

    new ResizeObserver(draw).observe(find("main"));
    return { show, receive };
  };
})();
