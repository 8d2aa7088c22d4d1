"use strict";
// Fills each placeholder from the page's JSON. Text only ever enters through textContent.
const blocks = JSON.parse(document.getElementById("blocks").textContent);
const PAGE_ROWS = 25;
const CONFIG = { responsive: true, displaylogo: false, showSendToCloud: false, typesetMath: false };
const collator = new Intl.Collator("en", { numeric: true });

function add(parent, tag, text = "", className = "") {
  return parent.appendChild(Object.assign(document.createElement(tag), { textContent: text, className }));
}

function shown(value) {
  if (value === null) return "–";
  if (typeof value !== "number") return value;
  const size = Math.abs(value);
  if (size && (size < 1e-4 || size >= 1e9)) return value.toExponential(2);
  return value.toLocaleString("en", { maximumSignificantDigits: 9 });
}

function compare(first, second, sign) {
  if (first === null || second === null) return (first === null) - (second === null);
  return sign * (typeof first === "number" ? first - second : collator.compare(first, second));
}

function table(home, { columns, rows, marked, colours, searchable }) {
  const flagged = new Set(marked.map((index) => rows[index]));
  const numeric = columns.map((_, at) => rows.every((row) => typeof row[at] !== "string"));
  const controls = add(home, "div", "", "controls");
  const filter = Object.assign(add(controls, "input"), { type: "search", placeholder: "Filter" });
  const count = add(controls, "span");
  const [back, next] = ["Previous", "Next"].map((text) => add(controls, "button", text));
  const element = add(add(home, "div", "", "scroll"), "table");
  const head = add(add(element, "thead"), "tr");
  const body = add(element, "tbody");
  const length = searchable ? PAGE_ROWS : rows.length;
  let start = 0;

  function draw(from) {
    start = from;
    const words = filter.value.toLowerCase().split(/\s+/).filter(Boolean);
    const kept = rows.filter((row) => words.every((word) => row.join(" ").toLowerCase().includes(word)));
    const end = Math.min(start + length, kept.length);
    body.replaceChildren();
    for (const row of kept.slice(start, end)) {
      const line = add(body, "tr", "", flagged.has(row) ? "marked" : "");
      row.forEach((value, at) => {
        const [main, detail] = Array.isArray(value) ? value : [value];
        const cell = add(line, "td", shown(main), numeric[at] ? "number" : "");
        if (typeof main === "string") cell.title = main;
        if (detail) add(cell, "small", detail.map(shown).join(" to "));
      });
    }
    count.textContent = kept.length ? `${shown(start + 1)}–${shown(end)} of ${shown(kept.length)}` : "No rows";
    back.disabled = start === 0;
    next.disabled = end === kept.length;
  }

  columns.forEach((name, at) => {
    const cell = add(head, "th", searchable ? "" : name, numeric[at] ? "number" : "");
    if (colours[at]) cell.style.borderBottomColor = colours[at];
    if (!searchable) return;
    add(cell, "button", name).onclick = () => {
      const sign = cell.getAttribute("aria-sort") === "ascending" ? -1 : 1;
      for (const other of head.children) other.removeAttribute("aria-sort");
      cell.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
      rows.sort((first, second) => compare(first[at], second[at], sign));
      draw(0);
    };
  });
  filter.setAttribute("aria-label", "Filter the rows");
  filter.oninput = () => draw(0);
  back.onclick = () => draw(start - length);
  next.onclick = () => draw(start + length);
  if (!searchable) controls.remove();
  draw(0);
}

function figure(home, { choices }) {
  const plot = home.querySelector(".plot");
  const draw = (index) => {
    const { data, layout } = choices[index][1];
    plot.style.height = `${layout.height}px`;
    return Plotly.newPlot(plot, data, { ...layout, height: undefined, width: undefined }, CONFIG);
  };
  if (choices.length > 1) {
    const select = add(home.querySelector("figcaption"), "select");
    for (const [name] of choices) add(select, "option", name);
    select.onchange = () => draw(select.selectedIndex);
  }
  return draw(0);
}

(async () => {
  for (const home of document.querySelectorAll("[data-block]")) {
    const block = blocks[home.dataset.block];
    try {
      await (block.choices ? figure : table)(home, block);
    } catch (error) {
      console.error(error);
      add(home, "p", `This could not be drawn: ${error.message}`, "thinned");
    }
    await new Promise((resume) => setTimeout(resume));
  }
  document.body.dataset.ready = "true";
})();
