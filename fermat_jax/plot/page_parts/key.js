// The key, whose marks are drawn as the graph's are, and the picture that is saved or printed.

const MARK = [24, 16]; // A mark's width and height, in pixels.
const KEY_GREY = "#777";
const SHARPNESS = 3; // Pixels of a saved picture for each on the screen: about 300 to an inch.
const LINE = 20; // The height of a line of the key, and the picture's margin.

// Each entry of a key has a text, and perhaps one of these marks to draw around the origin.
const lineMark = (colour, width, isArrow) => (context) => {
  context.fillStyle = colour;
  context.fillRect(-9, 0.5 - width / 2, isArrow ? 10 : 18, width);
  if (isArrow) context.fill(new Path2D("M 9 0 L 0 -4 L 0 4"));
};
const dotMark = (colour, radius = 4.5, isRinged = false) => (context) => drawDot(context, 0, 0, radius, colour, isRinged);

function sharpCanvas(width, height) {
  const canvas = Object.assign(document.createElement("canvas"), { width: SHARPNESS * width, height: SHARPNESS * height });
  canvas.getContext("2d").scale(SHARPNESS, SHARPNESS);
  return canvas;
}

// A printer keeps a canvas's colours, where it would change those of text.
function markElement(mark) {
  const canvas = sharpCanvas(...MARK);
  canvas.style.width = `${MARK[0]}px`;
  canvas.getContext("2d").translate(MARK[0] / 2, MARK[1] / 2);
  mark(canvas.getContext("2d"));
  return canvas;
}

// What the view shows now, with lines of entries below it. A line that is too long goes on in the next.
function picture(view, lines) {
  const font = "13px sans-serif";
  const ruler = Object.assign(sharpCanvas(1, 1).getContext("2d"), { font });
  const placed = [];
  let y = view.height - LINE / 2;
  for (const line of lines) {
    let x = Infinity;
    for (const { text, mark } of line) {
      const width = ruler.measureText(text).width + (mark ? MARK[0] + 10 : 4);
      if (x + width > view.width - LINE) [x, y] = [LINE, y + LINE];
      placed.push({ text, mark, x, y });
      x += width;
    }
  }
  const canvas = sharpCanvas(view.width, y + LINE);
  const context = canvas.getContext("2d");
  view.paint(context, SHARPNESS);
  Object.assign(context, { globalAlpha: 1, fillStyle: "white", font, textAlign: "left", textBaseline: "middle" });
  context.fillRect(0, view.height, view.width, y + LINE);
  for (const { text, mark, x, y } of placed) {
    context.save();
    context.translate(x + MARK[0] / 2, y);
    mark?.(context);
    context.restore();
    context.fillStyle = "#222";
    context.fillText(text, x + (mark ? MARK[0] : 0), y);
  }
  Object.assign(context, { globalCompositeOperation: "destination-over", fillStyle: "white" });
  context.fillRect(0, 0, view.width, view.height);
  return canvas;
}
