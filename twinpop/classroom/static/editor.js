// The app's editor: a text box with line numbers, in a dialog.
(() => {
  twinpop.EDITOR = `
    <dialog aria-labelledby="editor-title">
      <h2 id="editor-title">Edit the scenario</h2>
      <p>Apply tries this text, and keeps the sliders unless it changes their values. The file on disk does not change.</p>
      <div class="numbered"><pre aria-hidden="true"></pre><textarea aria-label="Scenario text" spellcheck="false" wrap="off"></textarea></div>
      <p class="problem" role="alert"></p>
      <footer>
        <button data-do="apply" class="chief" title="Ctrl+Enter">Apply</button>
        <button data-do="restore">Show the original</button>
        <button data-do="close">Close</button>
      </footer>
    </dialog>`;

  twinpop.startEditor = (dialog, apply, onInput) => {
    const [numbers, box, problem] = ["pre", "textarea", ".problem"].map((selector) => dialog.querySelector(selector));
    const follow = () => (numbers.scrollTop = box.scrollTop);

    function number() {
      numbers.textContent = box.value.split("\n").map((_, i) => i + 1).join("\n");
      follow();
    }

    function select(line) {
      const lines = box.value.split("\n");
      const start = lines.slice(0, line - 1).reduce((length, text) => length + text.length + 1, 0);
      box.focus();
      box.setSelectionRange(start, start + (lines[line - 1] ?? "").length);
      box.scrollTo(0, (line - 1) * parseFloat(getComputedStyle(box).lineHeight) - box.clientHeight / 2);
    }

    box.addEventListener("input", () => (number(), onInput()));
    box.addEventListener("scroll", follow);
    box.addEventListener("keydown", (event) => {
      if (event.key === "Enter" && (event.ctrlKey || event.metaKey)) apply();
    });
    return {
      get text() {
        return box.value;
      },
      set text(text) {
        box.value = text;
        number();
      },
      /** As if typed over, so that Ctrl+Z brings back what was there. */
      typeOver(text) {
        box.select();
        box.focus();
        document.execCommand("insertText", false, text);
      },
      forget: () => (problem.textContent = ""),
      /** Close if the edit ran. Otherwise say why not, and go to the line if that names one. */
      answer(message) {
        problem.textContent = message;
        if (!message) return dialog.close();
        if (!dialog.open) dialog.showModal();
        const line = /\bline (\d+)/.exec(message);
        if (line) select(+line[1]);
      },
    };
  };
})();
