// The side bar's controls, as plain form elements: each is what controls.Control describes.
(() => {
  function element(tag, properties, ...children) {
    const made = Object.assign(document.createElement(tag), properties);
    made.append(...children);
    return made;
  }

  const written = (x) => String(+x.toPrecision(6));

  /** The number that was typed, or words on why it is none. */
  function read(typed, { stops, most }) {
    let text = typed.trim().replace("−", "-");
    // A count has no decimals, so a mark before three digits sets off thousands.
    const grouped = most ? /^[1-9]\d{0,2}([.,'\s]\d{3})+$/ : /^-?[1-9]\d{0,2}(\s\d{3}|(,\d{3}){2})+$/;
    if (grouped.test(text)) text = text.replace(/[^\d-]/g, "");
    if (/^-?[1-9]\d{0,2},\d{3}$/.test(text)) {
      return `Type ${text.replace(",", "")} or ${text.replace(",", ".")}, as “${text}” could be either.`;
    }
    const inPercent = text.endsWith("%") && stops.at(-1) <= 1;
    const digits = (inPercent ? text.slice(0, -1).trim() : text).replace(",", ".");
    const value = /^[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?$/i.test(digits) ? +(digits / (inPercent ? 100 : 1)).toPrecision(15) : NaN;
    if (most && !(Number.isInteger(value) && value >= 1 && value <= most)) {
      return `Type a whole number from 1 to ${most.toLocaleString("en")}.`;
    }
    return Math.abs(value) < 1e15 ? value : `Type a plain number, such as ${written(stops[stops.length >> 1])}.`;
  }

  /** A slider moves over the stops, so its scale need not be even. Any other value joins them. */
  function slider(control, id, change, typed) {
    const range = element("input", { type: "range", id, min: 0, step: 1 });
    const box = typed ? element("input", { type: "text", inputMode: "decimal", autocomplete: "off" }) : element("span", { className: "value" });
    const refusal = element("p", { className: "problem", role: "alert" });
    let stops = control.stops;
    let current;
    let typing = false;
    function show(value) {
      if (value === null) return;
      if (value !== current) refusal.textContent = "";
      current = value;
      if (!stops.includes(value)) stops = [...new Set([...control.stops, control.value ?? value, value])].sort((a, b) => a - b);
      range.max = stops.length - 1;
      range.value = stops.indexOf(value);
      range.setAttribute("aria-valuetext", written(value));
      range.style.setProperty("--filled", `${(100 * range.value) / range.max}%`);
      if (!typed) box.textContent = value.toLocaleString("en");
      else if (!typing) box.value = written(value);
    }
    function choose(value) {
      typing = false;
      refusal.textContent = "";
      show(value);
      change(value);
    }
    range.oninput = () => choose(stops[range.value]);
    if (typed) {
      box.setAttribute("aria-label", `${control.label}, as a number`);
      box.oninput = () => (typing = true);
      box.addEventListener("blur", () => (typing = false));
      box.onchange = () => {
        const [text, value] = [box.value, read(box.value, control)];
        if (typeof value === "number") return choose(value);
        typing = false;
        show(current);
        refusal.textContent = `${text.trim() ? `“${text}” was not used. ` : ""}${value}`;
      };
    }
    return { parts: typed ? [box, range, refusal] : [box, range], show };
  }

  function toggle(control, id, change) {
    const box = element("input", { type: "checkbox", id, onchange: () => change(box.checked) });
    return { parts: [box], show: (value) => (box.checked = value) };
  }

  function choice(control, id, change) {
    const options = control.stops.map((value) => new Option(value.replaceAll("_", " "), value));
    const list = element("select", { id, onchange: () => change(list.value) }, ...options);
    return { parts: [list], show: (value) => (list.value = value) };
  }

  /** Fill `parent`, and return a function that shows values by key, marking those `changed`. */
  twinpop.buildControls = (parent, controls, change, typed) => {
    const groups = new Map();
    const rows = controls.map((control, place) => {
      if (!groups.has(control.group)) {
        const open = !control.key.startsWith("individuals.") || place < 3;
        groups.set(control.group, element("details", { open }, element("summary", {}, control.group)));
      }
      const id = `control-${place}`;
      const make = { slider, switch: toggle, choice }[control.kind];
      const { parts, show } = make(control, id, (value) => change(control.key, value), typed);
      const label = element("label", { htmlFor: id }, control.label);
      const row = element("div", { className: `control ${control.sex}`, title: control.hint }, label, ...parts);
      if (control.key.startsWith("individuals.")) row.append(element("small", {}, control.hint));
      groups.get(control.group).append(row);
      return { key: control.key, row, show };
    });
    parent.replaceChildren(...groups.values());
    return (values, changed) => {
      for (const { key, row, show } of rows) {
        show(values[key]);
        row.classList.toggle("changed", changed.includes(key));
      }
    };
  };
})();
