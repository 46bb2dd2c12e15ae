// A small SVG plotter and a few page helpers, shared by the app and the explorer.
// Charts are drawn at their size on screen, so that their text matches the page's.
var twinpop = twinpop || {};

(() => {
  const escape = (text) => String(text).replace(/[&<>"']/g, (c) => `&#${c.charCodeAt(0)};`);
  const known = Number.isFinite;
  const fixed = (x) => x.toFixed(1);

  function amount(x) {
    if (!known(x)) return "–";
    if (Math.abs(x) >= 1e12 || (x && Math.abs(x) < 1e-4)) return x.toExponential(1);
    return Math.abs(x) >= 100 ? Math.round(x).toLocaleString("en") : String(+x.toPrecision(3));
  }

  function percent(share) {
    if (!known(share)) return "–";
    if (share > 0 && share < 0.005) return "under 1%";
    return share < 1 && share >= 0.995 ? "over 99%" : `${Math.round(100 * share)}%`;
  }

  /** Round numbers from low to high, about `count` of them. */
  function ticks(low, high, count, least = 0) {
    const rough = Math.max((high - low) / Math.max(count, 2), least) || 1;
    const power = 10 ** Math.floor(Math.log10(rough));
    const step = power * [1, 2, 5, 10].find((m) => m * power >= rough * 0.8);
    const values = [];
    for (let i = Math.ceil(low / step - 1e-9); i * step <= high + 1e-9 * step; i++) {
      values.push(+(i * step).toPrecision(10));
    }
    return values;
  }

  const largest = (...series) => series.flat().reduce((a, b) => (known(b) && b > a ? b : a), 0);

  /** An axis is {range, title, ticks?, format?, through?}, where `through` warps its scale. */
  class Plot {
    constructor(element, xAxis, yAxis, top = 0.6) {
      const em = (this.em = parseFloat(getComputedStyle(element).fontSize));
      Object.assign(this, { element, width: element.clientWidth, height: element.clientHeight });
      [this.top, this.bottom] = [top * em, this.height - 2.9 * em];
      const yTicks = yAxis.ticks ?? ticks(...yAxis.range, (this.bottom - this.top) / (3 * em), yAxis.least);
      const yLabel = yAxis.format ?? amount;
      const widest = Math.max(...yTicks.map((tick) => yLabel(tick).length), 2);
      [this.left, this.right] = [(2 + 0.6 * widest) * em, this.width - 0.9 * em];
      const scale = ({ range, through = (x) => x }, from, to) => {
        const [low, high] = range.map(through);
        return (x) => from + (to - from) * Math.min(Math.max((through(x) - low) / (high - low || 1), 0), 1);
      };
      this.x = scale(xAxis, this.left, this.right);
      this.y = scale(yAxis, this.bottom, this.top);
      this.parts = [];
      for (const tick of yTicks) {
        this.rule(this.left, this.y(tick), this.right, this.y(tick), "grid");
        this.text(this.left - 0.4 * em, this.y(tick) + 0.35 * em, yLabel(tick), "end");
      }
      const room = (this.right - this.left) / (3.6 * em);
      const xTicks = xAxis.ticks?.(this) ?? ticks(...xAxis.range, room, xAxis.least);
      for (const tick of xTicks) {
        this.rule(this.x(tick), this.bottom, this.x(tick), this.bottom + 0.3 * em, "axis");
        this.text(this.x(tick), this.bottom + 1.3 * em, (xAxis.format ?? amount)(tick), "middle");
      }
      this.rule(this.left, this.bottom, this.right, this.bottom, "axis");
      this.text((this.left + this.right) / 2, this.height - 0.3 * em, xAxis.title, "middle");
      const shrink = Math.min(this.height / (0.56 * em * yAxis.title.length), 1); // so that all of it shows
      const middle = shrink < 1 ? this.height / 2 : Math.max((this.top + this.bottom) / 2, 0.28 * em * yAxis.title.length);
      const turned = `translate(${em} ${middle}) rotate(-90) scale(${shrink})`;
      this.parts.push(`<text class="middle" transform="${turned}">${escape(yAxis.title)}</text>`);
    }

    // These three take pixels; the rest take data.
    rule(x1, y1, x2, y2, style) {
      this.parts.push(`<path class="${style}" d="M${fixed(x1)} ${fixed(y1)}L${fixed(x2)} ${fixed(y2)}"/>`);
    }

    text(x, y, words, style = "") {
      this.parts.push(`<text class="${style}" x="${fixed(x)}" y="${fixed(y)}">${escape(words)}</text>`);
    }

    box(x1, y1, x2, y2, style) {
      this.parts.push(`<path class="${style}" d="M${fixed(x1)} ${fixed(y1)}H${fixed(x2)}V${fixed(y2)}H${fixed(x1)}z"/>`);
    }

    point(x, y) {
      return `${fixed(this.x(x))} ${fixed(this.y(y))}`;
    }

    /** A line that breaks where a value is missing. Without `xs`, they are 0, 1, 2 and so on. */
    line(ys, style, xs = ys.map((_, i) => i)) {
      const path = ys.map((y, i) => (known(y) ? (known(ys[i - 1]) ? "L" : "M") + this.point(xs[i], y) : ""));
      this.parts.push(`<path class="line ${style}" d="${path.join("")}"/>`);
    }

    band(lows, highs, style) {
      const side = (ys) => ys.flatMap((y, i) => (known(y) ? [this.point(i, y)] : []));
      const outline = [...side(lows), ...side(highs).reverse()];
      if (outline.length) this.parts.push(`<path class="${style}" d="M${outline.join("L")}z"/>`);
    }

    /** A circle, or a triangle, so that the sexes differ by more than colour. */
    mark(x, y, radius, style, triangle = false, attributes = "") {
      if (!known(y)) return;
      const r = +fixed(radius);
      const shape = triangle
        ? `m0 -${fixed(1.25 * radius)}l${fixed(1.15 * radius)} ${fixed(2.05 * radius)}h-${fixed(2.3 * radius)}z`
        : `m-${r} 0a${r} ${r} 0 1 0 ${2 * r} 0a${r} ${r} 0 1 0 -${2 * r} 0z`;
      this.parts.push(`<path class="${style}" ${attributes} d="M${this.point(x, y)}${shape}"/>`);
    }

    say(words) {
      this.text((this.left + this.right) / 2, (this.top + this.bottom) / 2, words, "middle halo");
    }

    /** `description` is what a screen reader says in place of the picture. */
    show(description) {
      const size = `width="${this.width}" height="${this.height}"`;
      this.element.innerHTML = `<svg ${size} role="img" aria-label="${escape(description)}">${this.parts.join("")}</svg>`;
    }
  }

  /** The markup of an empty panel, which `fill` gives a title and a key. */
  const panel = (name, extra = "") =>
    `<section class="panel ${name}"><header><h2></h2><ul class="key"></ul></header><div class="chart"></div>${extra}</section>`;

  /** Each of `key` is [style, words]. Returns the element to draw in. */
  function fill(section, title, key) {
    section.querySelector("h2").textContent = title;
    const entries = key.filter(Boolean).map(([style, words]) => `<li><i class="${style}"></i>${escape(words)}</li>`);
    section.querySelector(".key").innerHTML = entries.join("");
    return section.querySelector(".chart");
  }

  const tile = (name, extra = "") => `<section class="tile" data-tile="${name}" role="status"><h2></h2><strong></strong><p></p>${extra}</section>`;

  function fillTile(section, title, value, detail, tone = "") {
    const texts = { h2: title, strong: value, p: detail };
    for (const [tag, text] of Object.entries(texts)) {
      const element = section.querySelector(tag);
      if (element.textContent !== text) element.textContent = text; // or a reader would repeat it
    }
    section.dataset.tone = tone;
  }

  /** The markup that says what a page shows, with its terms folded away. */
  function introduction(noun, terms) {
    const meanings = terms.map(({ name, meaning }) => `<dt>${escape(name)}</dt><dd>${escape(meaning)}.</dd>`);
    return `<p>One population${noun === "individuals" ? "" : ` of ${escape(noun)}`}, run two ways: as an integral projection model (IPM), which gives the
      expected numbers, and many times over as individuals, each with its own luck. Move a slider to see when the two part.</p>
      <details><summary>What the terms mean</summary><dl>${meanings.join("")}</dl></details>`;
  }

  const capital = (text) => text.charAt(0).toUpperCase() + text.slice(1);

  function save(name, text) {
    const link = document.createElement("a");
    link.href = URL.createObjectURL(new Blob([text], { type: "application/octet-stream" }));
    link.download = name;
    link.click();
    setTimeout(() => URL.revokeObjectURL(link.href), 10000);
  }

  Object.assign(twinpop, { Plot, amount, capital, escape, fill, fillTile, introduction, known, largest, panel, percent, save, ticks, tile });
})();
