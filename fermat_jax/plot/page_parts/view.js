// The picture: nodes at given places on a canvas that can be moved, zoomed and pointed at.
"use strict";

const MOST_LABELS = 120; // More would cover the edges.
const LABEL_HEIGHT = 12; // This and the other lengths are in pixels.
const LONGEST_LABEL = 30; // Characters.
const MARGIN = 45; // Room for the labels of the outermost nodes.
const CLOSEST = 130; // The length of an edge at which zooming in to fit stops.
const REACH = 4; // How near the pointer must be, and how far it may slip in a click.
const HEAD = 11; // The length of an arrow's head.
const STEP = 60; // How far an arrow key moves the picture.
const ZOOM = 1.6; // For a key or a button.
const CROWDED = 3000; // With more edges in view, they are hairlines, which are far quicker to draw.

const clamp = (value, least, most) => Math.min(Math.max(value, least), most);
// It had edges, and the threshold took them all.
const isEmptied = (node) => !node.degree && node.links.length > 0;

function drawDot(context, x, y, radius, colour, isRinged) {
  Object.assign(context, { fillStyle: colour, strokeStyle: isRinged ? "#111" : "white", lineWidth: isRinged ? 1.6 : 0.7 });
  context.beginPath();
  context.arc(x, y, radius, 0, 2 * Math.PI);
  context.fill();
  context.stroke();
}

function groupedBy(items, keyOf) {
  const groups = new Map();
  for (const item of items) {
    const key = keyOf(item);
    (groups.get(key) ?? groups.set(key, []).get(key)).push(item);
  }
  return groups.values();
}

class View {
  // A point (x, y) of the layout is at (x, y) * scale + (left, top) on the canvas.
  scale = 1;
  left = 0;
  top = 0;
  width = 0;
  height = 0;
  labelled = []; // The nodes whose names were last drawn.
  #near = new Set(); // The selected node first, and then its neighbours.
  #isFraming = true; // Until the reader moves the picture, it follows the window's size.
  #isDue = false;
  #pixels = 1; // To each of the lengths above, on the canvas that is being painted.
  #pointers = new Map();
  #drag = null;

  constructor(canvas, nodes, links, handlers) {
    Object.assign(this, { canvas, nodes, links, handlers });
    new ResizeObserver(() => this.#redraw()).observe(canvas);
    canvas.onpointerdown = (event) => this.#press(event);
    canvas.onpointermove = (event) => this.#move(event);
    canvas.onpointerup = canvas.onpointercancel = (event) => this.#release(event);
    canvas.onkeydown = (event) => this.#type(event);
    canvas.onpointerleave = () => handlers.onHover(null);
    canvas.addEventListener("wheel", (event) => this.#wheel(event), { passive: false });
  }

  zoom() {
    return this.scale;
  }

  zoomBy(factor, x = this.width / 2, y = this.height / 2) {
    const step = clamp(this.scale * factor, 0.05, 10 * CLOSEST) / this.scale;
    this.scale *= step;
    this.#pan((this.left - x) * (step - 1), (this.top - y) * (step - 1));
  }

  // All but these nodes fade, unless there are none.
  focus(nodes) {
    this.#near = new Set(nodes);
    this.#redraw();
  }

  // Fit the nodes in focus to the canvas.
  frame() {
    this.#isFraming = true;
    this.#redraw();
  }

  place(node) {
    return [node.x * this.scale + this.left, node.y * this.scale + this.top];
  }

  // Dots keep a size that shows their colour, however far out the view is.
  radius(node) {
    return clamp(this.scale / 5, 2.6, 6) * Math.min(0.8 + 0.2 * Math.sqrt(node.degree), 2);
  }

  // A link's share is from 0 for the weakest to 1 for the strongest.
  lineWidth(share) {
    return (this.#near.size ? 1.4 : clamp(this.scale / 40, 0.7, 1)) * (1 + 3.2 * share);
  }

  // Drawing

  paint(context, pixels) {
    [this.context, this.#pixels] = [context, pixels];
    const inView = this.nodes.filter((node) => !this.#side(node));
    const isCrowded = this.#drawLinks();
    this.#drawNodes(inView);
    this.#drawLabels(inView, isCrowded && !this.#near.size ? MOST_LABELS / 3 : MOST_LABELS);
    return isCrowded;
  }

  #redraw() {
    delete document.body.dataset.settled;
    if (this.#isDue) return;
    this.#isDue = true;
    requestAnimationFrame(() => {
      this.#isDue = false;
      if (!this.canvas.clientWidth) return; // It is hidden, as in print.
      const isResized = this.width !== this.canvas.clientWidth || this.height !== this.canvas.clientHeight;
      const context = this.#cleared();
      if (this.#isFraming) this.#fit();
      else if (isResized) this.#keepInView();
      this.isCrowded = this.paint(context, devicePixelRatio);
      this.handlers.onDraw();
      document.body.dataset.settled = "true";
    });
  }

  #cleared() {
    [this.width, this.height] = [this.canvas.clientWidth, this.canvas.clientHeight];
    this.canvas.width = Math.round(this.width * devicePixelRatio);
    this.canvas.height = Math.round(this.height * devicePixelRatio);
    const context = this.canvas.getContext("2d");
    context.scale(devicePixelRatio, devicePixelRatio);
    return context;
  }

  // A list of neighbours takes part of the canvas, perhaps the part with the node that was clicked.
  #keepInView() {
    const [selected] = this.#near;
    if (!selected) return;
    const [x, y] = this.place(selected);
    const inside = (at, size) => (at < MARGIN || at > size - MARGIN ? clamp(at, size / 3, (2 * size) / 3) : at);
    this.left += inside(x, this.width) - x;
    this.top += inside(y, this.height) - y;
  }

  #fit() {
    const shown = this.#near.size ? [...this.#near] : this.nodes;
    const range = (axis) => shown.reduce(([low, high], node) => [Math.min(low, node[axis]), Math.max(high, node[axis])], [Infinity, -Infinity]);
    const [[x0, x1], [y0, y1]] = [range("x"), range("y")];
    const room = (size) => Math.max(size - 2 * MARGIN, size / 2, 1);
    this.scale = Math.min(room(this.width) / (x1 - x0), room(this.height) / (y1 - y0), CLOSEST);
    this.left = (this.width - (x0 + x1) * this.scale) / 2;
    this.top = (this.height - (y0 + y1) * this.scale) / 2;
  }

  // A bit for each border of the canvas that the node lies beyond.
  #side(node) {
    const [x, y] = this.place(node);
    return (x < -REACH) | ((x > this.width + REACH) << 1) | ((y < -REACH) << 2) | ((y > this.height + REACH) << 3);
  }

  #isLit(link) {
    const [selected] = this.#near;
    return !selected || link.source === selected || link.target === selected;
  }

  #drawLinks() {
    const { context } = this;
    const shown = this.links.filter((link) => link.kept && !(this.#side(link.source) & this.#side(link.target)));
    const isCrowded = shown.length > CROWDED;
    const layer = (link) => (this.#isLit(link) ? 1 + (link.isMarked || this.#near.size > 0) : 0);
    const groups = [...groupedBy(shown, (link) => `${layer(link)} ${link.colour}`)];
    for (const group of groups.sort(([a], [b]) => layer(a) - layer(b))) {
      const [first] = group;
      const isThin = isCrowded && layer(first) < 2;
      context.strokeStyle = context.fillStyle = first.colour;
      context.globalAlpha = [0.12, 0.75, 1][layer(first)] * (isThin ? Math.sqrt(CROWDED / shown.length) / 1.5 : 1);
      // One long path of crossing lines takes far longer to fill than its lines one by one.
      for (const link of group) {
        context.lineWidth = isThin ? 1 / this.#pixels : this.lineWidth(link.share);
        context.beginPath();
        context.moveTo(...this.place(link.source));
        context.lineTo(...this.place(link.target));
        context.stroke();
        if (link.isArrow && !isThin) this.#drawHead(link);
      }
    }
    return isCrowded;
  }

  // It touches the target's dot, or from below its label, and takes at most a third of a short edge.
  #drawHead({ source, target }) {
    const { context } = this;
    const [[x0, y0], [x1, y1]] = [this.place(source), this.place(target)];
    const length = Math.hypot(x1 - x0, y1 - y0) || 1;
    const [dx, dy, size] = [(x1 - x0) / length, (y1 - y0) / length, Math.min(HEAD, length / 3)];
    const gap = this.radius(target) + (dy < -Math.abs(dx) ? 1.3 * size : 0);
    const corner = (back, aside) => [x1 - dx * (gap + back) - dy * aside, y1 - dy * (gap + back) + dx * aside];
    context.beginPath();
    context.moveTo(...corner(0, 0));
    context.lineTo(...corner(size, 0.4 * size));
    context.lineTo(...corner(size, -0.4 * size));
    context.fill();
  }

  #drawNodes(inView) {
    const { context } = this;
    const isFaded = (node) => (this.#near.size ? !this.#near.has(node) : isEmptied(node));
    for (const node of [...inView.filter(isFaded), ...inView.filter((node) => !isFaded(node))]) {
      context.globalAlpha = isFaded(node) ? 0.13 : 1;
      drawDot(context, ...this.place(node), this.radius(node), node.colour, node.isRegulator);
    }
  }

  // The names of the hubs in view, or of the nodes in focus, where there is room.
  #drawLabels(inView, most) {
    const { context } = this;
    const hubs = () => inView.filter((node) => !isEmptied(node)).sort((a, b) => b.degree - a.degree);
    const taken = [];
    Object.assign(context, { font: `${LABEL_HEIGHT}px sans-serif`, textAlign: "center", textBaseline: "top" });
    Object.assign(context, { globalAlpha: 1, fillStyle: "#222", strokeStyle: "white", lineWidth: 3, lineJoin: "round" });
    // In a crowd, labels keep their distance, so that the nodes between them can be seen.
    const gap = this.#near.size || inView.length <= MOST_LABELS ? 0 : 1.5 * LABEL_HEIGHT;
    for (const node of this.#near.size ? this.#near : hubs()) {
      const letters = [...node.name];
      const text = letters.length > LONGEST_LABEL ? `${letters.slice(0, LONGEST_LABEL - 1).join("")}…` : node.name;
      const [[x, y], half] = [this.place(node), context.measureText(text).width / 2];
      const inside = this.#side(node) ? x : clamp(x, half, this.width - half);
      const box = { node, x: inside, y: y + this.radius(node) + 1, half };
      const covers = (old) => Math.abs(old.x - box.x) < old.half + half + gap && Math.abs(old.y - box.y) < LABEL_HEIGHT + gap;
      if (taken.some(covers)) continue;
      context.strokeText(text, box.x, box.y);
      context.fillText(text, box.x, box.y);
      if (taken.push(box) >= most) break;
    }
    this.labelled = taken.map((box) => box.node);
  }

  // Pointing

  #nearest(items, distanceOf) {
    let [best, least] = [null, REACH];
    for (const item of items) {
      const distance = distanceOf(item);
      if (distance < least) [best, least] = [item, distance];
    }
    return best;
  }

  #nodeAt(x, y) {
    // Among dots that overlap, the nearest centre wins.
    return this.#nearest(this.nodes, (node) => {
      const [u, v] = this.place(node);
      const distance = Math.hypot(u - x, v - y);
      return (REACH * distance) / (this.radius(node) + REACH / 2);
    });
  }

  #linkAt(x, y) {
    return this.#nearest(this.links, (link) => {
      if (!link.kept || !this.#isLit(link)) return Infinity;
      const [[x0, y0], [x1, y1]] = [this.place(link.source), this.place(link.target)];
      const [dx, dy] = [x1 - x0, y1 - y0];
      const share = clamp(((x - x0) * dx + (y - y0) * dy) / (dx * dx + dy * dy), 0, 1);
      return Math.hypot(x0 + share * dx - x, y0 + share * dy - y);
    });
  }

  #pan(dx, dy) {
    this.#isFraming = false;
    this.left += dx;
    this.top += dy;
    this.handlers.onHover(null);
    this.#redraw();
  }

  #type(event) {
    const move = { ArrowLeft: [STEP, 0], ArrowRight: [-STEP, 0], ArrowUp: [0, STEP], ArrowDown: [0, -STEP] }[event.key];
    const zoom = { "+": ZOOM, "=": ZOOM, "-": 1 / ZOOM }[event.key];
    if (event.ctrlKey || event.metaKey || event.altKey || !(move || zoom)) return;
    event.preventDefault();
    if (move) this.#pan(...move);
    else this.zoomBy(zoom);
  }

  #wheel(event) {
    event.preventDefault();
    const pixels = event.deltaY * (event.deltaMode ? 25 : 1);
    this.zoomBy(2 ** (-pixels * (event.ctrlKey ? 0.02 : 0.003)), event.offsetX, event.offsetY);
  }

  #press({ pointerId, offsetX: x, offsetY: y, button }) {
    if (button) return;
    this.#isFraming = false;
    this.canvas.setPointerCapture(pointerId);
    this.#pointers.set(pointerId, { x, y });
    this.#drag = this.#pointers.size > 1 ? { travel: Infinity } : { node: this.#nodeAt(x, y), travel: 0 };
  }

  #move({ pointerId, offsetX: x, offsetY: y }) {
    const last = this.#pointers.get(pointerId);
    if (!last) return this.#hover(x, y);
    const [dx, dy] = [x - last.x, y - last.y];
    const [other] = [...this.#pointers.values()].filter((pointer) => pointer !== last);
    this.#pointers.set(pointerId, { x, y });
    this.#drag.travel += Math.hypot(dx, dy);
    if (other) {
      const [before, after] = [last, { x, y }].map((at) => Math.hypot(at.x - other.x, at.y - other.y) + 1);
      this.zoomBy(after / before, other.x, other.y);
    } else if (this.#drag.node) {
      this.#drag.node.x += dx / this.scale;
      this.#drag.node.y += dy / this.scale;
      this.#pan(0, 0);
    } else this.#pan(dx, dy);
  }

  #hover(x, y) {
    const node = this.#nodeAt(x, y);
    const link = node ? null : this.#linkAt(x, y);
    this.canvas.style.cursor = node ? "pointer" : "grab";
    this.handlers.onHover(node || link ? { node, link } : null, x, y);
  }

  #release({ pointerId, type }) {
    const wasDown = this.#pointers.delete(pointerId);
    if (wasDown && type === "pointerup" && this.#drag.travel < REACH) this.handlers.onClick(this.#drag.node);
  }
}
