// Paints the slice and the two cuts through its stack.

const REGION_COLOURS = ["#5cb3ff", "#6fd6a0"];
const colourAt = (value, low, span) => 4 * clamp(Math.round((255 * (value - low)) / span), 0, 255);

// A picture of `lines`. Each line names a row of the result, and the pixels to take from it.
function picture(lines, length) {
  const canvas = Object.assign(document.createElement("canvas"), { width: length, height: lines.length });
  const out = new ImageData(length, lines.length), overlay = element("overlay").value, opacity = setting("opacity");
  const span = setting("window") || 1e-30, low = setting("level") - span / 2;
  const grey = index.colours.mean, colours = index.colours[overlay], [bottom, top] = index.windows[overlay] ?? [];
  lines.forEach(({ row, start, stride }, line) => {
    const values = pixels(imageName(row), row), read = overlay ? overlayReader(overlay, row) : () => NaN;
    for (let step = 0; step < length; step++) {
      const i = start + step * stride, target = 4 * (line * length + step), over = read(i);
      const base = colourAt(values[i], low, span), tint = colourAt(over, bottom, top - bottom);
      for (let channel = 0; channel < 4; channel++) {
        const plain = grey[base + channel];
        out.data[target + channel] = Number.isNaN(over) ? plain : plain + opacity * (colours[tint + channel] - plain);
      }
    }
  });
  canvas.getContext("2d").putImageData(out, 0, 0);
  return canvas;
}

// Draws a picture in true proportion. The canvas remembers where, so that a pointer can be traced back to a pixel.
function paint(canvas, source, spacing, letters, zoom = 1, pan = [0, 0]) {
  const size = [canvas.clientWidth, canvas.clientHeight], counts = [source.width, source.height];
  [canvas.width, canvas.height] = size.map((length) => length * devicePixelRatio);
  const perMm = zoom * Math.min(...size.map((length, axis) => length / (counts[axis] * spacing[axis])));
  const scale = spacing.map((mm) => mm * perMm);
  const origin = size.map((length, axis) => length / 2 + (pan[axis] - counts[axis] / 2) * scale[axis]);
  const toScreen = (...point) => point.map((value, axis) => origin[axis] + (value + 0.5) * scale[axis]);
  canvas.placed = { origin, scale };
  const context = canvas.getContext("2d");
  context.scale(devicePixelRatio, devicePixelRatio);
  context.imageSmoothingEnabled = false;
  context.drawImage(source, ...origin, counts[0] * scale[0], counts[1] * scale[1]);
  Object.assign(context, { font: "14px system-ui", textAlign: "center", textBaseline: "middle", shadowColor: "#000", shadowBlur: 3, lineJoin: "round" });
  Object.assign(context, { fillStyle: "#ffe9a8", strokeStyle: "#000", lineWidth: 3 });
  const spots = [[14, size[1] / 2], [size[0] - 14, size[1] / 2], [size[0] / 2, 12], [size[0] / 2, size[1] - 10]];
  letters?.flat().forEach((text, side) => {
    context.strokeText(text, ...spots[side]);
    context.fillText(text, ...spots[side]);
  });
  return { context, size, perMm, scale, toScreen };
}

function drawScaleBar({ context, size, perMm }, unit) {
  const longest = size[0] / 5 / perMm, power = 10 ** Math.floor(Math.log10(longest));
  const length = power * [5, 2, 1].find((factor) => factor * power <= longest * 1.000001);
  context.fillRect(14, size[1] - 14, length * perMm, 3);
  context.fillText(`${format(length)} ${unit}`, 14 + (length * perMm) / 2, size[1] - 26);
}

function drawColourBar({ context, size }, name) {
  const colours = index.colours[name], left = size[0] - 174;
  const isMap = name.startsWith("map"), text = (value) => (name === "std" || isMap ? format(value, 3) : `${100 * value}%`);
  context.save();
  context.shadowBlur = 0;
  for (let step = 0; step < 128; step++) {
    context.fillStyle = `rgb(${colours.slice(8 * step, 8 * step + 3)})`;
    context.fillRect(left + step, size[1] - 18, 1.5, 9);
  }
  context.restore();
  index.windows[name].forEach((value, end) => context.fillText(text(value), left + 128 * end, size[1] - 30));
  if (isMap) context.fillText(index.fit.unit, left + 64, size[1] - 46);
}

function drawRegion({ context, scale, toScreen }, { kind, numbers: [a, b, c, d] }, number) {
  context.fillStyle = context.strokeStyle = REGION_COLOURS[number];
  context.lineWidth = 2;
  context.beginPath();
  if (kind === "circle") context.ellipse(...toScreen(a, b), c * scale[0], c * scale[1], 0, 0, 2 * Math.PI);
  else context.rect(...toScreen(a - 0.5, b - 0.5), (c - a + 1) * scale[0], (d - b + 1) * scale[1]);
  context.stroke();
  const [x, y] = toScreen(a, kind === "circle" ? b - c : b - 0.5);
  context.fillText("AB"[number], x, y - 9);
}

// `along` is 0 for the cut that holds the cross's row, and 1 for its column. The last slice is at the top.
function drawCut(canvas, along) {
  const { stack, depth } = currentPlace(), [x, y] = state.cross;
  const line = along ? { start: x, stride: width } : { start: y * width, stride: 1 };
  const lines = stack.rows.map((frames) => ({ row: rowIn(frames), ...line })).reverse();
  const letters = stack.letters && [stack.letters[along], [...stack.letters[2]].reverse()];
  const source = picture(lines, along ? height : width);
  const { context, size, toScreen } = paint(canvas, source, [stack.spacing[along], stack.spacing[2]], letters);
  const [left, top] = toScreen(state.cross[along], lines.length - 1 - depth);
  Object.assign(context, { globalAlpha: 0.5, shadowBlur: 0 });
  context.fillRect(left - 0.5, 0, 1, size[1]);
  context.fillRect(0, top - 0.5, size[0], 1);
}

function draw() {
  const place = currentPlace(), { spacing, letters, hasSize, rows } = place.stack, row = currentRow();
  const lines = Array.from({ length: height }, (_, y) => ({ row, start: y * width, stride: 1 }));
  const view = paint(element("view"), picture(lines, width), spacing.slice(0, 2), letters?.slice(0, 2), 2 ** setting("zoom"), state.pan);
  drawScaleBar(view, hasSize ? "mm" : "pixels");
  if (element("overlay").value) drawColourBar(view, element("overlay").value);
  element("cuts").hidden = rows.length < 4;
  if (!element("cuts").hidden) {
    view.context.fillText("+", ...view.toScreen(...state.cross));
    ["across", "down"].forEach((id, along) => drawCut(element(id), along));
  }
  state.regions.forEach((region, number) => region.place === place && drawRegion(view, region, number));
}
