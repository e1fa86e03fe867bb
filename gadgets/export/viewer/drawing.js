// Paints the panes, and the two cuts through a stack of slices.

const PALETTES = Object.fromEntries(Object.entries(index.colours).map(([name, bytes]) => [name, new Uint32Array(Uint8Array.from(bytes).buffer)]));
const SHARES = ["relative", "lesion", "contrast_recovery"];
const ANNOTATION = "#ffe9a8";

// One picture of `lines`, each of which names a place and the pixels to take from it. NaN is left clear.
function picture(name, look, lines, length) {
  const out = new ImageData(length, lines.length), pixels = new Uint32Array(out.data.buffer);
  const palette = PALETTES[look], [low, high] = state.windows[look], gain = 255 / (high - low);
  let read, readPlace;
  lines.forEach(({ place, start, stride }, line) => {
    if (place !== readPlace) [read, readPlace] = [readerAt(name, place, state.sample), place];
    for (let step = 0; read && step < length; step++) {
      const value = read(start + step * stride);
      if (!Number.isNaN(value)) pixels[line * length + step] = palette[clamp(Math.round((value - low) * gain), 0, 255)];
    }
  });
  const canvas = Object.assign(document.createElement("canvas"), { width: length, height: lines.length });
  canvas.getContext("2d").putImageData(out, 0, 0);
  return canvas;
}

// The pictures of a pane, from the bottom up, each with its opacity.
function layersOf(isSecond, lines, length) {
  const second = (opacity) => [picture(overlayName(), overlayName(), lines, length), opacity];
  if (isSecond) return [second(1)];
  const image = [picture(imageName(), "mean", lines, length), 1];
  return overlayName() && state.isOverlaid ? [image, second(Number(element("opacity").value))] : [image];
}

// Draws pictures in true proportion, turned as they hang. `canvas.placed` then takes a pixel to its place on the canvas.
function paint(canvas, layers, { turn: [a, b, c, d], spacing, letters }, zoom = 1, pan = [0, 0]) {
  const size = [canvas.clientWidth, canvas.clientHeight], counts = [layers[0][0].width, layers[0][0].height];
  const dots = size.map((length) => Math.round(length * devicePixelRatio));
  if (canvas.width !== dots[0] || canvas.height !== dots[1]) [canvas.width, canvas.height] = dots;
  const extent = counts.map((count, axis) => count * spacing[axis]), [across, down] = a ? extent : extent.reverse();
  const perMm = zoom * Math.min(size[0] / across, size[1] / down);
  canvas.placed = new DOMMatrix([a, c, b, d, size[0] / 2 + pan[0], size[1] / 2 + pan[1]])
    .scale(perMm * spacing[0], perMm * spacing[1])
    .translate(0.5 - counts[0] / 2, 0.5 - counts[1] / 2);
  const context = canvas.getContext("2d", { alpha: false }), screen = new DOMMatrix().scale(devicePixelRatio);
  context.setTransform(screen);
  context.clearRect(0, 0, ...size);
  context.setTransform(screen.multiply(canvas.placed));
  context.imageSmoothingEnabled = element("smooth").checked;
  for (const [source, opacity] of layers) {
    context.globalAlpha = opacity;
    context.drawImage(source, -0.5, -0.5);
  }
  context.setTransform(screen);
  Object.assign(context, { globalAlpha: 1, font: "13px system-ui", textAlign: "center", textBaseline: "middle", lineJoin: "round" });
  const spots = [[14, size[1] / 2], [size[0] - 14, size[1] / 2], [size[0] / 2, 12], [size[0] / 2, size[1] - 10]];
  letters?.forEach((text, side) => write(context, text, spots[side]));
  return { canvas, context, size, perMm };
}

function onCanvas(canvas, [x, y]) {
  const point = canvas.placed.transformPoint({ x, y });
  return [point.x, point.y];
}

function write(context, text, at, colour = ANNOTATION) {
  Object.assign(context, { fillStyle: colour, strokeStyle: "#000", lineWidth: 3 });
  context.strokeText(text, ...at);
  context.fillText(text, ...at);
}

// A line with a dark edge, which shows on any grey.
function outline(context, path, colour, thickness = 1.5) {
  for (const [strokeStyle, lineWidth] of [["#000a", thickness + 2], [colour, thickness]]) Object.assign(context, { strokeStyle, lineWidth }).stroke(path);
}

function drawScaleBar({ context, size, perMm }) {
  const longest = size[0] / 5 / perMm, power = 10 ** decade(longest);
  const length = power * [5, 2, 1].find((factor) => factor * power <= longest * 1.000001);
  outline(context, new Path2D(`M 12 ${size[1] - 12} h ${length * perMm}`), ANNOTATION, 2);
  write(context, `${format(length)} ${index.hasSize ? "mm" : "px"}`, [Math.max(12 + (length * perMm) / 2, 28), size[1] - 24]);
}

function drawColourBar({ context, size }, name) {
  const left = size[0] - 128, unit = name.startsWith("map") ? index.fit.unit : SHARES.includes(name) ? "%" : "";
  for (let step = 0; step < 112; step++) {
    const at = 4 * Math.round((255 * step) / 111);
    context.fillStyle = `rgb(${index.colours[name].slice(at, at + 3)})`;
    context.fillRect(left + step, size[1] - 16, 1.5, 9);
  }
  state.windows[name].forEach((value, end) => {
    context.textAlign = ["left", "right"][end];
    write(context, format(unit === "%" ? 100 * value : value, 3), [left - 8 + 128 * end, size[1] - 26]);
  });
  write(context, unit, [left + 120, size[1] - 42]);
  context.textAlign = "center";
}

function drawCross({ canvas, context }) {
  const [x, y] = onCanvas(canvas, state.cross);
  outline(context, new Path2D(`M ${x - 10} ${y} h 6 m 8 0 h 6 M ${x} ${y - 10} v 6 m 0 8 v 6`), ANNOTATION, 1);
}

// Where a region is resized: on its outline, beside the pixel that `handleOf` gives.
function gripOf(region) {
  const [x, y] = handleOf(region);
  return [x + 0.5, region.kind === "box" ? y + 0.5 : y];
}

function drawRegion({ canvas, context }, region) {
  const [a, b, c, d] = region.numbers, shape = new Path2D(), path = new Path2D(), colour = colourOf(region);
  if (region.kind === "circle") shape.arc(a, b, c, 0, 2 * Math.PI);
  else shape.rect(a - 0.5, b - 0.5, c - a + 1, d - b + 1);
  path.addPath(shape, canvas.placed);
  if (region === selectedRegion()) path.rect(...onCanvas(canvas, gripOf(region)).map((at) => at - 3), 6, 6);
  outline(context, path, colour);
  const bounds = boundsOf(region), [[x0, y0], [x1, y1]] = [bounds.slice(0, 2), bounds.slice(2)].map((corner) => onCanvas(canvas, corner));
  const margin = region.kind === "box" ? Math.abs(canvas.placed.b + canvas.placed.d) / 2 : 0;
  write(context, region.name, [(x0 + x1) / 2, Math.min(y0, y1) - margin - 10], colour);
}

function drawPane(canvas, isSecond) {
  const lines = Array.from({ length: height }, (_, y) => ({ place: state.place, start: y * width, stride: 1 }));
  const pane = paint(canvas, layersOf(isSecond, lines, width), hangingAt(state.place), state.zoom, state.pan);
  if (!pane.perMm) return; // the window leaves it no room
  drawScaleBar(pane);
  drawColourBar(pane, overlayName() && (isSecond || state.isOverlaid) ? overlayName() : "mean");
  drawCross(pane);
  for (const region of regionsInView()) drawRegion(pane, region);
}

const currentStack = () => index.stacks.find(({ slices }) => slices.includes(state.place[0]));

// `along` is 0 for the cut that holds the cross's row, and 1 for its column.
function drawCut(canvas, along) {
  const { slices, cuts } = currentStack(), [x, y] = state.cross;
  const line = along ? { start: x, stride: width } : { start: y * width, stride: 1 };
  const lines = slices.map((slice) => ({ place: replaced(state.place, 0, slice), ...line }));
  const { context, size } = paint(canvas, layersOf(false, lines, along ? height : width), cuts[along]);
  const [left, top] = onCanvas(canvas, [state.cross[along], slices.indexOf(state.place[0])]);
  context.fillStyle = `${ANNOTATION}80`;
  context.fillRect(left - 0.5, 0, 1, size[1]);
  context.fillRect(0, top - 0.5, size[0], 1);
}

function draw() {
  const hasSecond = Boolean(overlayName()) && !state.isOverlaid;
  element("second").parentElement.hidden = !hasSecond;
  element("cuts").hidden = !currentStack();
  drawPane(element("view"), false);
  if (hasSecond) drawPane(element("second"), true);
  if (state.tab === "cuts" && currentStack()) ["across", "down"].forEach((id, along) => drawCut(element(id), along));
}
