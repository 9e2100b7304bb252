// Look up any gene, sort the table, and show a picked gene. `lookup.py` packs the data.
// Without this script the table still shows the best genes. Names only ever become text nodes.
const byId = id => document.getElementById(id);
const data = JSON.parse(byId("data").content.textContent);
const table = byId("genes"), body = table.tBodies[0], search = byId("search"), picked = byId("picked");
const topRows = Array.from(body.rows);
const MOST_ROWS = 400, LEAST_POWER = -29, STEPS = 254;
const label = gene => data.labels[gene] || data.genes[gene];

const unpacked = new Map();
function bytes(owner, key) {
  if (!unpacked.has(owner)) unpacked.set(owner, {});
  const own = unpacked.get(owner);
  if (!own[key]) {
    const text = atob(owner[key]), array = new Uint8Array(text.length);
    for (let at = 0; at < text.length; at++) array[at] = text.charCodeAt(at);
    own[key] = new DataView(array.buffer);
  }
  return own[key];
}

function number(group, column, gene) {
  const code = bytes(group.numbers, column).getUint16(2 * gene, true);
  if (code < 3) return [NaN, 0, Number.MIN_VALUE][code];
  const size = (code - 3) >> 1;
  return Number(`${code % 2 ? "" : "-"}${100 + size % 900}e${LEAST_POWER + Math.floor(size / 900) - 2}`);
}

function written(value) {
  if (isNaN(value)) return "–";
  if (value === Number.MIN_VALUE) return `<1e−${-LEAST_POWER}`;
  const size = Math.abs(value);
  const text = size >= 100 || !size ? value.toLocaleString("en-US")
    : size >= 1e-3 ? value.toPrecision(3) : value.toExponential(1).replace(/e-(\d)$/, "e-0$1");
  return text.replaceAll("-", "−");
}

function element(parent, tag, attributes = {}, text = "") {
  const isDrawn = tag === "svg" || parent instanceof SVGElement;
  const made = isDrawn ? document.createElementNS("http://www.w3.org/2000/svg", tag) : document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) made.setAttribute(name, value);
  made.textContent = text;
  return parent.appendChild(made);
}

const state = (group, gene) => data.states[bytes(group, "state").getUint8(gene)];

function addRow(place, gene) {
  const group = data.groups[place];
  const row = element(body, "tr", {"data-at": `${place} ${gene}`, tabindex: 0});
  const texts = {label: label(gene), group: group.name, call: state(group, gene), gene: data.genes[gene]};
  for (const column of data.columns) {
    if (column in texts) element(row, "td", {class: `text ${column}`}, texts[column]);
    else element(row, "td", {}, written(number(group, column, gene)));
  }
}

const folded = [data.genes, data.labels].map(names => names.map(name => name.toLowerCase()));
function matching(test) {
  const found = [];
  for (let gene = 0; gene < data.genes.length; gene++) {
    if (test(folded[0][gene]) || test(folded[1][gene] || "")) found.push(gene);
  }
  return found;
}

let index;
function exactly(term) {
  if (!index) {
    index = new Map();
    // A protein group lists several names, and an Ensembl identifier may have a version.
    for (const names of folded) names.forEach((name, gene) => {
      for (const key of new Set([name, ...name.split(";"), name.replace(/^(ens\w+)\.\d+$/, "$1")])) {
        if (key) index.has(key) ? index.get(key).push(gene) : index.set(key, [gene]);
      }
    });
  }
  return index.get(term);
}

function lookUp() {
  const query = search.value.trim();
  body.replaceChildren(...(query ? [] : topRows));
  picked.replaceChildren();
  byId("shown").textContent = "";
  if (!query) return;
  const parts = text => exactly(text.toLowerCase()) ? [text] : text.split(/\s+/);
  const terms = exactly(query.toLowerCase()) ? [query] : query.split(/[,;\t]/).flatMap(one => parts(one.trim()));
  const genes = new Set(), absent = [], inexact = [];
  for (const term of terms.filter(Boolean)) {
    const lower = term.toLowerCase(), found = exactly(lower) || matching(name => name.includes(lower));
    if (!exactly(lower)) (found.length ? inexact : absent).push(`“${term}”`);
    found.forEach(gene => genes.add(gene));
  }
  const shown = [...genes].slice(0, Math.max(terms.length, Math.ceil(MOST_ROWS / data.groups.length)));
  for (const gene of shown) data.groups.forEach((_, place) => addRow(place, gene));
  const said = [`${genes.size.toLocaleString("en-US")} ${data.noun}${genes.size === 1 ? "" : "s"} found`
    + (shown.length < genes.size ? `, of which ${shown.length} are shown.` : ".")];
  if (inexact.length) said.push(`None is named just ${inexact.join(", ")}; these have it in their names.`);
  if (absent.length) said.push(`The data have no ${absent.join(", ")}. Try another name or identifier.`);
  byId("shown").textContent = said.join(" ");
  if (shown.length) pick(body.rows[0]);
}

function pick(row) {
  const [place, gene] = row.dataset.at.split(" ").map(Number), group = data.groups[place];
  body.querySelector(".picked")?.classList.remove("picked");
  row.classList.add("picked");
  picked.replaceChildren();
  const name = label(gene) + (data.groups.length > 1 ? ` in ${group.name}` : "");
  const volcano = document.querySelector(`img[data-group="${place}"]`);
  if (volcano && !isNaN(number(group, "evidence", gene))) markInVolcano(volcano, group, gene, name);
  if (group.samples) drawSamples(group, gene, name);
}

function markInVolcano(volcano, group, gene, name) {
  const [left, right, bottom, top, xLow, xHigh, yLow, yHigh] = JSON.parse(volcano.dataset.frame);
  const root = value => Math.sign(value) * Math.sqrt(Math.abs(value));
  const x = left + (right - left) * (number(group, "lfc", gene) - xLow) / (xHigh - xLow);
  const y = bottom + (top - bottom) * (root(number(group, "evidence", gene)) - root(yLow)) / (root(yHigh) - root(yLow));
  const figure = element(picked, "figure"), frame = element(figure, "div", {class: "marked"});
  element(frame, "img", {src: volcano.src, alt: volcano.alt});
  element(frame, "span", {class: "ring", style: `left: ${100 * x}%; top: ${100 * (1 - y)}%`});
  element(figure, "figcaption", {}, `The ring marks ${name}.`);
}

function sampleValues(group, gene) {
  const known = bytes(group, "known"), has = at => known.getUint8(at >> 3) >> (7 - at % 8) & 1;
  if (!has(gene)) return null;
  let row = 0;
  for (let at = 0; at < gene; at++) row += has(at);
  const [low, high] = [0, 2].map(shift => bytes(group, "ends").getInt16(4 * row + shift, true) / 100);
  return group.samples.names.map((_, at, all) => {
    const step = bytes(group, "steps").getUint8(row * all.length + at);
    return step > STEPS ? NaN : low + (high - low) * step / STEPS;
  });
}

function drawSamples(group, gene, name) {
  const values = sampleValues(group, gene), {names, donors, places, conditions, colours} = group.samples;
  const figure = element(picked, "figure"), seen = (values || []).filter(one => !isNaN(one));
  if (!seen.length) {
    element(figure, "figcaption", {}, values ? `No sample has a value for ${name}.` : `This page doesn't hold the samples' values for ${name}.`);
    return;
  }
  const svg = element(figure, "svg", {viewBox: "0 0 420 340", role: "img", "aria-label": `${name}, sample by sample`});
  const least = Math.min(...seen), most = Math.max(...seen), step = most - least > 7 ? 2 : most - least > 2.5 ? 1 : 0.5;
  const low = step * Math.floor(least / step - 0.1), high = step * Math.ceil(most / step + 0.1);
  const levels = [...new Set(conditions)], isSlope = levels.length === 1, margin = isSlope ? 20 : 175 / levels.length;
  const y = value => isNaN(value) ? 282 : 262 - 245 * (value - low) / (high - low);
  const x = at => 62 + margin + (350 - 2 * margin) * places[at] + (isSlope ? 0 : margin * 0.6 * (donors[at] * 0.618 % 1 - 0.5));
  for (let tick = low; tick <= high; tick += step) {
    element(svg, "line", {x1: 62, x2: 412, y1: y(tick), y2: y(tick), stroke: "#eee"});
    element(svg, "text", {x: 56, y: y(tick) + 4, "text-anchor": "end"}, String(tick).replace("-", "−"));
  }
  element(svg, "text", {transform: "translate(14 140) rotate(-90)", "text-anchor": "middle"}, data.unit);
  if (seen.length < values.length) element(svg, "text", {x: 56, y: 286, "text-anchor": "end"}, "missing");
  const order = names.map((_, at) => at).sort((a, b) => places[a] - places[b]), last = new Map();
  for (const at of order.filter(one => !isNaN(values[one]))) {
    const other = last.get(donors[at]);
    if (other !== undefined) element(svg, "line", {x1: x(other), y1: y(values[other]), x2: x(at), y2: y(values[at]), stroke: "#bbb"});
    last.set(donors[at], at);
  }
  const inOrder = [...new Set(order.map(at => conditions[at]))];
  for (const at of order) {
    const colour = colours[conditions[at]];
    const dot = element(svg, "circle", {cx: x(at), cy: y(values[at]), r: 4.5, fill: isNaN(values[at]) ? "white" : colour, stroke: colour});
    element(dot, "title", {}, names[at]);
  }
  for (const level of inOrder) {
    const at = isSlope ? 237 : 62 + margin + (350 - 2 * margin) * places[conditions.indexOf(level)];
    const isTilted = levels.length > 4, room = isSlope ? 50 : isTilted ? 12 : Math.floor(48 / levels.length);
    const place = {transform: `translate(${at} 304) rotate(${isTilted ? -25 : 0})`, "text-anchor": isTilted ? "end" : "middle"};
    element(svg, "text", place, level.length > room ? level.slice(0, room - 1) + "…" : level);
  }
  const lines = last.size < seen.length ? " Lines join the samples of one donor." : "";
  element(figure, "figcaption", {}, `${name}, sample by sample.${lines} Point at a dot for its name.`);
}

search.hidden = false;
search.addEventListener("input", lookUp);
// A box of one line would run a pasted column of names together.
search.addEventListener("paste", event => {
  event.preventDefault();
  const names = event.clipboardData.getData("text").trim().replace(/\s*[\r\n]+\s*/g, ", ");
  search.setRangeText(names, search.selectionStart, search.selectionEnd, "end");
  lookUp();
});
body.addEventListener("click", event => event.target.closest("tr") && pick(event.target.closest("tr")));
body.addEventListener("keydown", event => event.key === "Enter" && pick(event.target));

for (const heading of table.tHead.rows[0].cells) {
  heading.firstElementChild.addEventListener("click", () => {
    const sign = heading.getAttribute("aria-sort") === "ascending" ? -1 : 1;
    for (const other of heading.parentElement.cells) other.removeAttribute("aria-sort");
    heading.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
    const isText = heading.classList.contains("text");
    const keyed = Array.from(body.rows, row => {
      const text = row.cells[heading.cellIndex].textContent;
      return [isText ? text : parseFloat(text.replaceAll("−", "-").replace(/[,<]/g, "")), row];
    });
    // Missing numbers go last in either direction.
    keyed.sort(([a], [b]) => isText ? sign * a.localeCompare(b) : isNaN(a) - isNaN(b) || sign * (a - b));
    body.append(...keyed.map(([, row]) => row));
  });
}
