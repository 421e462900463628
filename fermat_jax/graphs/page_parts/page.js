// The page's behaviour. Names reach the document as text only, never as markup.
"use strict";

const MOST_ROWS = 200; // A longer table is slow to redraw while the threshold moves.
const MOST_LABELS = 120; // More would cover the edges.
const LARGE = 3000; // Beyond this many edges, they are thin and have no tooltips.
const LAYOUT_TICKS = 150;
const FIRST_SHOWN = ["probability", "frequency", "weight", "partial", "spearman"];
const SIGNED = ["partial", "spearman", "partial_correlation"];
const COLOURS = { positive: "#8c8c8c99", negative: "#d9604cb3", faded: "#00000012", none: "#cccccc" };

const byId = (id) => document.getElementById(id);
const data = JSON.parse(byId("data").textContent);
const measures = [...new Set([...FIRST_SHOWN, ...Object.keys(data.values)])].filter(
  (name) => name in data.values,
);
const signs = data.values[SIGNED.find((name) => name in data.values)] ?? [];
const nodes = data.names.map((name, id) => ({ id, name, links: [] }));
const links = data.edges.map(([i, j], id) => ({ id, source: nodes[i], target: nodes[j], kept: true }));
for (const link of links) {
  link.source.links.push(link);
  link.target.links.push(link);
}
const byDegree = nodes.toSorted((a, b) => b.links.length - a.links.length);
const isLarge = links.length > LARGE;
const state = { selected: null, near: new Set(), steps: [], isFollowingLayout: true };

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
  if (SIGNED.includes(measure)) return Math.abs(value);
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
  byId("heading").textContent = heading;
  document.querySelector("thead").replaceChildren(element("tr", ...columns.map((c) => element("th", c))));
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
    .map((node) => [node, keptLinks(node).length])
    .sort(([a, m], [b, n]) => closeness(b) - closeness(a) || n - m);
}

function fillPanel() {
  const node = state.selected;
  if (!node) {
    const found = matches();
    return list(byId("search").value ? `${count(found.length, "node")} found` : "Hubs", ["node", "edges"], found);
  }
  const rows = keptLinks(node)
    .sort((a, b) => strength(b) - strength(a))
    .map((link) => [otherEnd(link, node), ...measures.map((name) => shown(data.values[name][link.id]))]);
  list(`${node.name}: ${count(rows.length, "neighbour")}`, ["neighbour", ...measures], rows);
}

function fillLegend() {
  const entry = (mark, colour, label) => {
    const swatch = element("b", `${mark} `);
    swatch.style.color = colour;
    return element("span", swatch, label);
  };
  const entries = data.groups.map((label, k) => entry("●", data.palette[k % data.palette.length], label));
  if (signs.some((sign) => sign < 0)) entries.push(entry("━", COLOURS.negative, "negative"));
  byId("legend").replaceChildren(...entries);
}

// The picture

const radius = (node) => 2.5 + Math.min(Math.sqrt(node.links.length), 8) / 1.5;
const touchesSelected = (link) => link.source === state.selected || link.target === state.selected;
const isFaded = (node) => state.selected && !state.near.has(node);

function nodeColour(node) {
  if (isFaded(node)) return COLOURS.faded;
  const group = data.groups.length ? data.groupOf[node.id] : 0;
  return group < 0 ? COLOURS.none : data.palette[group % data.palette.length];
}

function linkColour(link) {
  if (state.selected && !touchesSelected(link)) return isLarge ? "#00000006" : COLOURS.faded;
  const colour = signs[link.id] < 0 ? COLOURS.negative : COLOURS.positive;
  return isLarge && !state.selected ? `${colour.slice(0, 7)}40` : colour;
}

// Lines of one width and colour are drawn together, so there are only three widths.
function linkWidth(link) {
  if (touchesSelected(link)) return 2.5;
  return isLarge ? 1 : 3 - Math.floor((3 * link.id) / links.length);
}

// The names of the hubs in view, or of the selected node's neighbours, where there is room.
function drawLabels(context, scale) {
  const [corner, far] = [[0, 0], [view.width(), view.height()]].map((at) => view.screen2GraphCoords(...at));
  const [height, taken] = [12 / scale, []];
  context.font = `${height}px sans-serif`;
  Object.assign(context, { textAlign: "center", textBaseline: "top", lineJoin: "round" });
  Object.assign(context, { fillStyle: "#222", strokeStyle: "white", lineWidth: 3 / scale });
  for (const node of state.selected ? state.near : byDegree) {
    if (node.x < corner.x || node.x > far.x || node.y < corner.y || node.y > far.y) continue;
    const text = node.name.length > 30 ? `${node.name.slice(0, 29)}…` : node.name;
    const box = { x: node.x, y: node.y + radius(node), half: context.measureText(text).width / 2 };
    const covers = (old) => Math.abs(old.x - box.x) < old.half + box.half && Math.abs(old.y - box.y) < height;
    if (taken.some(covers)) continue;
    context.strokeText(text, box.x, box.y);
    context.fillText(text, box.x, box.y);
    if (taken.push(box) === (isLarge && !state.selected ? MOST_LABELS / 3 : MOST_LABELS)) break;
  }
}

// A weak pull to the middle keeps components and isolated nodes in view.
function gravity(alpha) {
  for (const node of nodes) {
    node.vx -= 0.06 * alpha * node.x;
    node.vy -= 0.06 * alpha * node.y;
  }
}

function frame(milliseconds) {
  view.zoomToFit(milliseconds, 50, (node) => !isFaded(node));
}

function describe(link) {
  const values = measures.map((name) => element("div", `${name}: ${shown(data.values[name][link.id])}`));
  return element("div", element("b", `${link.source.name} – ${link.target.name}`), ...values);
}

const view = new ForceGraph(byId("graph"))
  .nodeRelSize(1)
  .nodeVal((node) => radius(node) ** 2)
  .nodeLabel((node) => element("span", node.name))
  .linkLabel(describe)
  .linkWidth(linkWidth)
  .linkVisibility("kept")
  .maxZoom(6)
  .d3Force("gravity", gravity)
  .d3AlphaDecay(1 - 0.005 ** (1 / LAYOUT_TICKS))
  .cooldownTicks(LAYOUT_TICKS)
  .cooldownTime(Infinity)
  .enableNodeDrag(!isLarge)
  .onRenderFramePost(drawLabels)
  .onNodeClick(select)
  .onBackgroundClick(() => select(null))
  .onEngineTick(() => state.isFollowingLayout && frame(0))
  .onEngineStop(() => {
    if (state.isFollowingLayout) frame(0);
    document.body.dataset.settled = "true";
  });
view.d3Force("charge").strength(-70).theta(isLarge ? 1.5 : 0.9);
if (isLarge) view.linkPointerAreaPaint(() => {});

// What the reader does

function refresh() {
  const node = state.selected;
  state.near = new Set(node ? [node, ...keptLinks(node).map((link) => otherEnd(link, node))] : []);
  view.nodeColor(nodeColour).linkColor(linkColour);
  fillPanel();
}

function select(node) {
  state.selected = node;
  refresh();
}

function goTo(node) {
  select(node);
  state.isFollowingLayout = true;
  frame(300);
}

function applyThreshold() {
  const [measure, step] = [byId("measure").value, +byId("threshold").value];
  const least = state.steps[step];
  for (const link of links) link.kept = strength(link) >= least;
  const sign = data.smallerIsStronger.includes(measure) ? "≤" : SIGNED.includes(measure) ? "size ≥" : "≥";
  byId("cut").textContent = step ? `${sign} ${shown(sign === "≤" ? -least : least)}` : "all edges";
  const kept = links.filter((link) => link.kept).length;
  const share = kept < links.length ? `${kept.toLocaleString("en")} of ` : "";
  byId("sizes").textContent = `${count(nodes.length, "node")}, ${share}${count(links.length, "edge")}`;
  refresh();
}

// The slider stops at each value that an edge has, so it suits any scale.
function chooseMeasure() {
  state.steps = [...new Set(links.map(strength))].sort((a, b) => a - b);
  Object.assign(byId("threshold"), { max: Math.max(state.steps.length - 1, 0), value: 0 });
  applyThreshold();
}

function zoomBy(factor) {
  state.isFollowingLayout = false;
  view.zoom(view.zoom() * factor, 200);
}

byId("measure").append(...measures.map((name) => element("option", name)));
byId("measure").onchange = chooseMeasure;
byId("threshold").oninput = applyThreshold;
byId("search").oninput = () => select(null);
byId("search").onkeydown = (event) => {
  const [best] = event.key === "Enter" ? matches() : [];
  if (best) goTo(best[0]);
};
byId("zoom-in").onclick = () => zoomBy(1.6);
byId("zoom-out").onclick = () => zoomBy(1 / 1.6);
byId("show-all").onclick = () => {
  byId("search").value = "";
  goTo(null);
};
for (const kind of ["wheel", "pointerdown"]) {
  byId("graph").addEventListener(kind, () => (state.isFollowingLayout = false), true);
}
new ResizeObserver(([{ contentRect }]) => {
  view.width(contentRect.width).height(contentRect.height);
  if (state.isFollowingLayout) frame(0);
}).observe(document.querySelector("main"));

view.graphData({ nodes, links });
fillLegend();
chooseMeasure();
