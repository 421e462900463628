// The page's behaviour. Names reach the document as text only, never as markup.

const MOST_ROWS = 200; // A longer table is slow to redraw while the threshold moves.
const MOST_PRINTED = 2000; // Rows: about forty sheets.
const MOST_MODULES = 30; // In the legend. A tooltip names any node's module.
const TOOLTIP_GAP = 14; // Pixels, to clear the pointer.
const FIRST_SHOWN = ["lag", "probability", "frequency", "weight", "partial", "direction", "spearman"];
const FIRST_IF_COMPARED = ["p_adjusted", "difference"];
const FIRST_CUT = ["frequency", "weight"]; // Most probabilities are near 1, and would give one width.
const SMALLEST_P = 1e-30; // Widths go by the log of a p-value, down to this.
const WIDEST_P = 0.01; // A larger one is never the widest.
const SIGNED = /^(partial|spearman)(_|$)/;

const byId = (id) => document.getElementById(id);
const data = JSON.parse(byId("data").textContent);
const isComparison = data.links.meaning === "change";
// A comparison's own weight and sign only repeat those of one of its groups.
const measures = [...new Set([...(isComparison ? FIRST_IF_COMPARED : FIRST_SHOWN), ...Object.keys(data.values)])]
  .filter((name) => name in data.values)
  .filter((name) => !isComparison || !["weight", "spearman"].includes(name));
const nodes = data.names.map((name, id) => {
  const [[x, y], kind] = [data.positions[id], data.nodes.kinds[id]];
  const [colour, label] = [data.nodes.colours[kind] ?? data.faint, data.nodes.labels[kind] ?? ""];
  return { name, x, y: -y, colour, label, links: [], degree: 0 };
});
const links = data.edges.map(([i, j], id) => {
  const kind = data.links.kinds[id];
  const isMarked = isComparison && kind > 0;
  return { id, source: nodes[i], target: nodes[j], colour: data.links.colours[kind], isMarked };
});
for (const id of data.arrows) links[id].isArrow = true;
for (const id of data.regulators) nodes[id].isRegulator = true;
for (const link of links) {
  link.source.links.push(link);
  link.target.links.push(link);
}
const state = { selected: null, steps: [], key: "" };

// Values

function shown(value, digits = 3) {
  if (value === null) return "–";
  return value !== 0 && Math.abs(value) < 1e-3 ? value.toExponential(digits - 2) : String(+value.toPrecision(digits));
}

// The weights go by what they are.
function titleOf(measure) {
  const weight = { information: "MI", distance: "distance" }[data.weightsAre] ?? "weight";
  return measure === "weight" ? weight : SIGNED.test(measure) ? `|${measure}|` : measure;
}

const valueAt = (strength) => (data.smallerIsStronger.includes(byId("measure").value) ? -strength : strength);

// Larger is stronger, whatever the measure. An edge without a value is the weakest.
function strength(link) {
  const measure = byId("measure").value;
  const value = data.values[measure][link.id];
  if (value === null) return -Number.MAX_VALUE;
  if (SIGNED.test(measure)) return Math.abs(value);
  return data.smallerIsStronger.includes(measure) ? -value : value;
}

const keptLinks = (node) => node.links.filter((link) => link.kept);
const otherEnd = (link, node) => (link.source === node ? link.target : link.source);
const count = (number, noun) => `${number.toLocaleString("en")} ${noun}${number === 1 ? "" : "s"}`;

// The panel

function element(tag, ...children) {
  const made = document.createElement(tag);
  made.append(...children);
  return made;
}

// Each row is a node and some values.
function list(heading, columns, rows) {
  const line = ([node, ...values], place) => {
    const button = element("button", node.name);
    button.title = node.name;
    button.tabIndex = place ? -1 : 0; // The list is one stop for the tab key, and the arrow keys move in it.
    button.onclick = () => {
      goTo(node);
      document.querySelector("#rows button")?.focus({ preventScroll: true });
    };
    return element("tr", ...[button, ...values].map((cell) => element("td", cell)));
  };
  const title = (name) => element("th", name.replaceAll("_", "_\u200b")); // It may break there.
  byId("heading").textContent = heading;
  byId("rows").scrollTo(0, 0);
  document.querySelector("#rows thead").replaceChildren(element("tr", ...columns.map(title)));
  document.querySelector("#rows tbody").replaceChildren(...rows.slice(0, MOST_ROWS).map(line));
  byId("more").textContent = rows.length > MOST_ROWS ? `and ${rows.length - MOST_ROWS} more` : "";
}

// The exact name comes first, and then the nodes with the most edges.
function matches() {
  const typed = byId("search").value.trim();
  const folded = typed.toLowerCase();
  const closeness = (node) => (node.name === typed) + (node.name.toLowerCase() === folded);
  return nodes
    .filter((node) => node.name.toLowerCase().includes(folded))
    .map((node) => [node, node.degree])
    .sort(([a, m], [b, n]) => closeness(b) - closeness(a) || n - m);
}

function fillPanel() {
  const node = state.selected;
  if (!node) {
    const found = matches();
    return list(byId("search").value ? `${count(found.length, "node")} found` : "Hubs", ["node", "edges"], found);
  }
  const columns = data.arrows.length ? ["is its", ...measures] : measures;
  const role = (link) => (link.isArrow ? (link.source === node ? "effect" : "cause") : "–");
  const cell = (link, name) => (name === "is its" ? role(link) : shown(data.values[name][link.id]));
  const rows = keptLinks(node)
    .sort((a, b) => strength(b) - strength(a))
    .map((link) => [otherEnd(link, node), ...columns.map((name) => cell(link, name))]);
  list(`${node.name}: ${count(rows.length, "neighbour")}`, ["neighbour", ...columns], rows);
}

// The key, as lines of entries.

function keyOfColours(colouring, markOf) {
  const isModule = colouring.meaning === "module";
  const used = [...new Set(colouring.kinds)].filter((kind) => colouring.labels[kind]).sort((a, b) => a - b);
  const line = used.slice(0, isModule ? MOST_MODULES : Infinity).map((kind) => {
    return { text: isModule ? String(kind) : colouring.labels[kind], mark: markOf(colouring.colours[kind]) };
  });
  if (used.length > line.length) line.push({ text: `and ${used.length - line.length} smaller` });
  if (line.length && isModule) line.unshift({ text: "Modules:" });
  if (line.length && colouring.meaning.startsWith("sign")) line.unshift({ text: `S${colouring.meaning.slice(1)}:` });
  if (colouring.kinds.includes(-1)) line.push({ text: isModule ? "no edge" : "no group", mark: markOf(data.faint) });
  return line;
}

function keyLines() {
  const ends = (values) => (values.length > 1 ? [values[0], values.at(-1)] : []);
  const widths = ends(state.steps.filter((step) => step > -Number.MAX_VALUE)).map((step) => {
    const text = `${titleOf(byId("measure").value)} = ${shown(valueAt(step), 2)}`;
    return { text, mark: lineMark(KEY_GREY, view.lineWidth(shareOf(step))) };
  });
  const degrees = [...new Set(nodes.map((node) => node.degree))].filter(Boolean).sort((a, b) => a - b);
  const sizes = ends(degrees).map((degree) => ({ text: count(degree, "edge"), mark: dotMark(KEY_GREY, view.radius({ degree })) }));
  const signs = keyOfColours(data.links, (colour) => lineMark(colour, 3));
  if (data.arrows.length) signs.push({ text: `arrow, probability ≥ ${data.sure}`, mark: lineMark(KEY_GREY, 2, true) });
  if (data.regulators.length) sizes.push({ text: "regulator", mark: dotMark("white", 4.5, true) });
  if (state.selected || nodes.some(isEmptied)) {
    sizes.push({ text: state.selected ? "not a neighbour" : "all its edges are cut", mark: dotMark("#0072B221") });
  }
  const thick = view.isCrowded ? [{ text: "Zoom in to see widths." }] : widths;
  return [signs, thick, keyOfColours(data.nodes, dotMark), sizes].filter((line) => line.length);
}

// Widths and sizes follow the zoom, so this is called for every frame.
function fillLegend() {
  const key = JSON.stringify([view.lineWidth(1), view.radius({ degree: 1 }), view.isCrowded]);
  if (key === state.key) return;
  state.key = key;
  const entry = ({ text, mark }) => element("span", mark ? markElement(mark) : "", text);
  byId("legend").replaceChildren(...keyLines().map((line) => element("p", ...line.map(entry))));
}

// Saving and printing

function visibleEdges() {
  const isShown = (link) => link.kept && (!state.selected || state.selected.links.includes(link));
  const change = (link) => (isComparison ? [data.links.labels[data.links.kinds[link.id]]] : []);
  const names = Object.keys(data.values);
  const row = (link) => [link.source.name, link.target.name, ...change(link), ...names.map((name) => data.values[name][link.id])];
  return [["source", "target", ...(isComparison ? ["change"] : []), ...names], ...links.filter(isShown).map(row)];
}

function pictureWithKey() {
  const cut = +byId("threshold").value ? `Only edges with ${titleOf(byId("measure").value)} ${byId("cut").textContent} are drawn.` : "";
  const words = `${byId("caption").textContent} ${cut}`.split(" ").filter(Boolean);
  return picture(view, [...keyLines(), words.map((text) => ({ text }))]);
}

function download(blob, name) {
  const link = Object.assign(element("a"), { href: URL.createObjectURL(blob), download: name });
  link.click();
  setTimeout(() => URL.revokeObjectURL(link.href), 60_000);
}

// As Python writes it: an apostrophe keeps a spreadsheet from taking a name for a formula.
function saveEdges() {
  const cell = (value) => (typeof value === "string" ? `"${value.replace(/^(?='*[=+\-@\t\r])/, "'").replaceAll('"', '""')}"` : (value ?? ""));
  const lines = visibleEdges().map((row, k) => [...row, k ? data.weightsAre : "weights_are"].map(cell).join(","));
  download(new Blob([`${lines.join("\n")}\n`], { type: "text/csv" }), "edges.csv");
}

function fillPrinted() {
  const [names, ...rows] = visibleEdges();
  const line = (tag, cells) => element("tr", ...cells.map((cell) => element(tag, typeof cell === "string" ? cell : shown(cell))));
  const head = element("thead", line("th", names.map((name) => name.replaceAll("_", " "))));
  const table = element("table", head, element("tbody", ...rows.slice(0, MOST_PRINTED).map((row) => line("td", row))));
  const more = rows.length > MOST_PRINTED ? `and ${rows.length - MOST_PRINTED} more, which "Save edges" gives` : "";
  const texts = (...ids) => ids.map((id) => element("p", byId(id).textContent));
  byId("printed").replaceChildren(element("b", document.title), ...texts("sizes"), pictureWithKey(), ...texts("description"), table, more);
}

// Tooltips

function describe({ node, link }) {
  if (node) return [node.name, [count(node.degree, "edge"), node.label].filter(Boolean).join(", ")];
  const values = measures.map((name) => `${name}: ${shown(data.values[name][link.id])}`);
  const change = isComparison ? [data.links.labels[data.links.kinds[link.id]]] : [];
  return [`${link.source.name} ${link.isArrow ? "→" : "–"} ${link.target.name}`, ...change, ...values];
}

function showTooltip(found, x, y) {
  const tooltip = byId("tooltip");
  tooltip.hidden = !found;
  if (!found) return;
  const [title, ...lines] = describe(found);
  tooltip.replaceChildren(element("b", title), ...lines.map((line) => element("div", line)));
  const beside = (at, size, room) => Math.max(0, at + TOOLTIP_GAP + size > room ? at - TOOLTIP_GAP - size : at + TOOLTIP_GAP);
  tooltip.style.left = `${beside(x, tooltip.offsetWidth, view.width)}px`;
  tooltip.style.top = `${beside(y, tooltip.offsetHeight, view.height)}px`;
}

// What the reader does

const view = new View(byId("graph"), nodes, links, { onClick: select, onHover: showTooltip, onDraw: fillLegend });

function select(node) {
  Object.assign(state, { selected: node, key: "" });
  document.body.classList.toggle("selected", Boolean(node));
  view.focus(node ? [node, ...keptLinks(node).map((link) => otherEnd(link, node))] : []);
  fillPanel();
}

function goTo(node) {
  select(node);
  view.frame();
}

function applyThreshold() {
  const [measure, step] = [byId("measure").value, +byId("threshold").value];
  const least = state.steps[step];
  for (const link of links) link.kept = strength(link) >= least;
  for (const node of nodes) node.degree = keptLinks(node).length;
  const sign = data.smallerIsStronger.includes(measure) ? "≤" : "≥";
  const size = SIGNED.test(measure) ? " in size" : "";
  // With all the digits that the page has, the label selects exactly the edges that are shown.
  const value = valueAt(least);
  byId("cut").textContent = step ? `${sign} ${Math.abs(value) < 1e-3 && value ? value.toExponential() : value}${size}` : "all edges";
  const kept = links.filter((link) => link.kept).length;
  const share = kept < links.length ? `${kept.toLocaleString("en")} of ` : "";
  byId("sizes").textContent = `${count(nodes.length, "node")}, ${share}${count(links.length, "edge")}`;
  select(state.selected);
}

// From 0 to 1. A size counts from 0, a distance from the largest, and a p-value by its log.
function shareOf(step) {
  const measure = byId("measure").value;
  const weakest = state.steps[+(state.steps[0] === -Number.MAX_VALUE)];
  const size = (at) => (measure.startsWith("p_") ? -Math.log(Math.max(-at, SMALLEST_P)) : at - Math.min(weakest, 0));
  const strongest = measure.startsWith("p_") ? Math.max(state.steps.at(-1), -WIDEST_P) : state.steps.at(-1);
  return step < weakest ? 0 : state.steps.length < 2 ? 0.3 : size(step) / size(strongest) || 0;
}

// The slider stops at each value that an edge has, so it suits any scale.
function chooseMeasure() {
  state.steps = [...new Set(links.map(strength))].sort((a, b) => a - b);
  for (const link of links) link.share = shareOf(strength(link));
  Object.assign(byId("threshold"), { max: Math.max(state.steps.length - 1, 0), value: 0 });
  applyThreshold();
}

byId("measure").append(...measures.filter((name) => name !== "lag").map((name) => element("option", name)));
if (!isComparison) byId("measure").value = FIRST_CUT.find((name) => name in data.values);
byId("measure").onchange = chooseMeasure;
byId("threshold").oninput = applyThreshold;
byId("search").oninput = () => select(null);
byId("search").onkeydown = (event) => {
  const [best] = event.key === "Enter" ? matches() : [];
  if (best) goTo(best[0]);
  if (event.key === "ArrowDown") document.querySelector("#rows button")?.focus();
};
byId("rows").onkeydown = (event) => {
  const row = event.target.closest("tr");
  const next = { ArrowDown: row?.nextSibling, ArrowUp: row?.previousSibling }[event.key]?.querySelector("button");
  if (!next) return;
  event.preventDefault();
  [event.target.tabIndex, next.tabIndex] = [-1, 0];
  next.focus();
};
document.onkeydown = (event) => {
  if (event.key === "Escape") goTo(null);
};
byId("zoom-in").onclick = () => view.zoomBy(ZOOM);
byId("zoom-out").onclick = () => view.zoomBy(1 / ZOOM);
byId("show-all").onclick = () => {
  byId("search").value = "";
  chooseMeasure();
  goTo(null);
};
byId("save-picture").onclick = () => pictureWithKey().toBlob((blob) => download(blob, "graph.png"));
byId("save-edges").onclick = saveEdges;
byId("about").hidden = !byId("description").textContent;
window.onbeforeprint = fillPrinted;
window.onafterprint = () => byId("printed").replaceChildren();

chooseMeasure();
