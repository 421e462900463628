// The page's behaviour. Names reach the document as text only, never as markup.

const MOST_ROWS = 200; // A longer table is slow to redraw while the threshold moves.
const MOST_MODULES = 30; // In the legend. A tooltip names any node's module.
const TOOLTIP_GAP = 14; // Pixels, to clear the pointer.
const FIRST_SHOWN = ["lag", "probability", "frequency", "weight", "partial", "direction", "spearman"];
const FIRST_IF_COMPARED = ["p_adjusted", "difference"];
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
  // Strong edges come first, and are the thickest. In a comparison it is those that differ.
  const rank = isComparison ? (kind ? 2 : 0) : 2 - Math.floor((3 * id) / data.edges.length);
  const isMarked = isComparison && kind > 0;
  return { id, source: nodes[i], target: nodes[j], colour: data.links.colours[kind], rank, isMarked };
});
for (const id of data.arrows) links[id].isArrow = true;
for (const link of links) {
  link.source.links.push(link);
  link.target.links.push(link);
}
const state = { selected: null, steps: [] };

// Values

function shown(value) {
  if (value === null) return "–";
  return value !== 0 && Math.abs(value) < 1e-3 ? value.toExponential(1) : String(+value.toPrecision(3));
}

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
  const line = ([node, ...values]) => {
    const button = element("button", node.name);
    button.title = node.name;
    button.onclick = () => goTo(node);
    return element("tr", ...[button, ...values].map((cell) => element("td", cell)));
  };
  const title = (name) => element("th", name.replaceAll("_", "_\u200b")); // It may break there.
  byId("heading").textContent = heading;
  document.querySelector("thead").replaceChildren(element("tr", ...columns.map(title)));
  document.querySelector("tbody").replaceChildren(...rows.slice(0, MOST_ROWS).map(line));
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

function fillLegend() {
  const entries = (colouring, mark, most = Infinity) => {
    const used = [...new Set(colouring.kinds)].filter((kind) => colouring.labels[kind]).sort((a, b) => a - b);
    const found = used.slice(0, most).map((kind) => {
      const swatch = element("b", `${mark} `);
      swatch.style.color = colouring.colours[kind];
      return element("span", swatch, colouring.meaning === "module" ? kind : colouring.labels[kind]);
    });
    if (used.length > most) found.push(element("span", `and ${used.length - most} smaller`));
    return found.length && colouring.meaning === "module" ? [element("span", "Modules:"), ...found] : found;
  };
  const most = data.nodes.meaning === "module" ? MOST_MODULES : Infinity;
  const lines = [entries(data.links, "━"), entries(data.nodes, "●", most)].filter((line) => line.length);
  byId("legend").replaceChildren(...lines.map((line) => element("p", ...line)));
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

const view = new View(byId("graph"), nodes, links, { onClick: select, onHover: showTooltip });

function select(node) {
  state.selected = node;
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
  const sign = data.smallerIsStronger.includes(measure) ? "≤" : SIGNED.test(measure) ? "size ≥" : "≥";
  byId("cut").textContent = step ? `${sign} ${shown(sign === "≤" ? -least : least)}` : "all edges";
  const kept = links.filter((link) => link.kept).length;
  const share = kept < links.length ? `${kept.toLocaleString("en")} of ` : "";
  byId("sizes").textContent = `${count(nodes.length, "node")}, ${share}${count(links.length, "edge")}`;
  select(state.selected);
}

// The slider stops at each value that an edge has, so it suits any scale.
function chooseMeasure() {
  state.steps = [...new Set(links.map(strength))].sort((a, b) => a - b);
  Object.assign(byId("threshold"), { max: Math.max(state.steps.length - 1, 0), value: 0 });
  applyThreshold();
}

byId("measure").append(...measures.filter((name) => name !== "lag").map((name) => element("option", name)));
byId("measure").onchange = chooseMeasure;
byId("threshold").oninput = applyThreshold;
byId("search").oninput = () => select(null);
byId("search").onkeydown = (event) => {
  const [best] = event.key === "Enter" ? matches() : [];
  if (best) goTo(best[0]);
};
byId("zoom-in").onclick = () => view.zoomBy(1.6);
byId("zoom-out").onclick = () => view.zoomBy(1 / 1.6);
byId("show-all").onclick = () => {
  byId("search").value = "";
  goTo(null);
};

fillLegend();
chooseMeasure();
