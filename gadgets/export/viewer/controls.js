// Turns the mouse, the keys and the form into what is shown.

const view = element("view");

function pixelAt(event, canvas = view) {
  const { left, top } = canvas.getBoundingClientRect(), { origin, scale } = canvas.placed;
  return [event.clientX - left, event.clientY - top].map((at, axis) => Math.floor((at - origin[axis]) / scale[axis]));
}
const inImage = ([x, y]) => [clamp(x, 0, width - 1), clamp(y, 0, height - 1)];

function showReadout() {
  const [x, y] = state.pointer ? inImage(state.pointer) : state.cross, row = currentRow();
  const at = (name) => pixels(name, row)[y * width + x], shown = imageName(row);
  const parts = [`x ${x}, y ${y}: ${format(at("mean"))} ± ${format(at("std"), 4)}`];
  if (shown !== "mean") parts.push(`shown ${format(at(shown))}`);
  if (has("contrast_recovery", row)) parts.push(`contrast recovery ${(100 * at("contrast_recovery")).toFixed(0)}%`);
  if (index.fit) {
    const [value, std] = ["map", "map_std"].map((name) => mapReader(name, row)(y * width + x)), { title, unit } = index.fit;
    parts.push(Number.isNaN(value) ? `${title}: no fit` : `${title} ${format(value, 4)} ± ${format(std, 2)} ${unit}`);
  }
  element("readout").textContent = parts.join(" · ");
}

function update() {
  const row = currentRow(), shown = imageName(row), isSample = shown.startsWith("sample");
  const what = isSample ? `sample ${setting("sample") + 1} of ${index.samples}` : { mean: "MMSE", zero_filled: "zero-filled" }[shown];
  element("title").textContent = `${index.labels[row]}: ${what}`;
  Object.assign(element("own-verdict"), { className: index.verdicts[row], textContent: `This image is ${index.verdicts[row]}.` });
  const ofMap = index.fit?.verdicts[index.fit.rows[row]];
  Object.assign(element("map-verdict"), { className: ofMap ?? "", textContent: ofMap ? `Its ${index.fit.title} map is ${ofMap}.` : "" });
  element("sample").parentElement.hidden = !isSample;
  element("opacity").parentElement.hidden = !element("overlay").value;
  document.querySelectorAll(".pattern").forEach((figure, number) => (figure.hidden = number !== index.patterns[row]));
  document.querySelectorAll("#diagnostics section").forEach((section, number) => (section.hidden = number !== index.groups[row]));
  draw();
  showReadout();
}

function set(values) {
  for (const [id, value] of Object.entries(values)) element(id).value = value;
  update();
  if ("frame" in values) showRegions();
}
const step = (id, by) => set({ [id]: setting(id) + by });

function goTo(row) {
  const slice = places.findIndex(({ frames }) => frames.includes(row));
  set({ slice, frame: places[slice].frames.indexOf(row) });
}

function reset() {
  const [low, high] = index.windows.mean;
  Object.assign(state, { pan: [0, 0], regions: [] });
  set({ zoom: 0, level: format((low + high) / 2), window: format(high - low), frame: setting("frame") });
}

// Each tool is called as a drag begins, and returns what to do as it goes on.
const TOOLS = {
  window() {
    const [level, span] = [setting("level"), setting("window")];
    return (_, [dx, dy]) => set({ window: format(span * 2 ** (dx / 150)), level: format(level + (span * dy) / 300) });
  },
  pan() {
    const from = state.pan;
    return (_, moved) => {
      state.pan = from.map((value, axis) => value + moved[axis] / view.placed.scale[axis]);
      update();
    };
  },
  region(kind, [x0, y0]) {
    const earlier = state.regions.length === 1 ? state.regions : [];
    return (event) => {
      const [x, y] = inImage(pixelAt(event));
      const corners = [Math.min(x0, x), Math.min(y0, y), Math.max(x0, x), Math.max(y0, y)];
      const numbers = kind === "box" ? corners : [x0, y0, Math.round(Math.hypot(x - x0, y - y0)) + 0.5];
      state.regions = [...earlier, { kind, numbers, place: currentPlace() }];
      update();
      showRegions();
    };
  },
};

let drag = null;
view.onpointerdown = (event) => {
  const tool = event.button ? "pan" : element("tool").value, start = inImage(pixelAt(event));
  drag = { from: [event.clientX, event.clientY], move: TOOLS[tool]?.() ?? TOOLS.region(tool, start), start };
  view.setPointerCapture(event.pointerId);
};
view.onpointermove = (event) => {
  state.pointer = pixelAt(event);
  const moved = drag && [event.clientX - drag.from[0], event.clientY - drag.from[1]];
  if (drag && (drag.hasMoved ||= Math.hypot(...moved) > 2)) drag.move(event, moved);
  showReadout();
};
view.onpointerup = view.onpointercancel = () => {
  if (drag && !drag.hasMoved) state.cross = drag.start;
  drag = null;
  update();
};
view.onpointerleave = () => {
  state.pointer = null;
  showReadout();
};
view.oncontextmenu = (event) => event.preventDefault();
view.onwheel = (event) => {
  event.preventDefault();
  const by = Math.sign(event.deltaY || event.deltaX);
  if (event.ctrlKey) step("zoom", -by / 4);
  else step(event.shiftKey || places.length === 1 ? "frame" : "slice", by);
};
document.onkeydown = (event) => {
  const move = { ArrowUp: ["slice", -1], ArrowDown: ["slice", 1], ArrowLeft: ["frame", -1], ArrowRight: ["frame", 1] }[event.key];
  if (!move || event.target.matches("input, select")) return;
  event.preventDefault();
  step(...move);
};
["across", "down"].forEach((id, along) => {
  element(id).onpointerdown = element(id).onpointermove = (event) => {
    if (!event.buttons) return;
    const [at, line] = pixelAt(event, element(id)), { stack, depth } = currentPlace(), last = stack.rows.length - 1;
    state.cross[along] = at;
    state.cross = inImage(state.cross);
    step("slice", clamp(last - line, 0, last) - depth);
  };
});

let flipping = null;
function flip(isOn) {
  clearInterval(flipping);
  flipping = isOn ? setInterval(() => set({ sample: (setting("sample") + 1) % index.samples }), 160) : null;
  element("play").textContent = isOn ? "Stop" : "Flip samples";
  if (isOn) set({ image: "sample" });
}
let playing = null;
element("cine").onclick = () => {
  clearInterval(playing);
  const advance = () => set({ frame: (setting("frame") + 1) % currentPlace().frames.length });
  playing = playing ? null : setInterval(advance, 80);
  element("cine").textContent = playing ? "Pause" : "Play frames";
};
element("play").onclick = () => flip(!flipping);
element("image").onchange = () => flip(false);
element("reset").onclick = reset;
element("viewer").oninput = element("viewer").onchange = ({ target }) => set(target.id === "frame" ? { frame: target.value } : {});
for (const button of document.querySelectorAll("[data-row]")) button.onclick = () => goTo(Number(button.dataset.row));
window.onresize = update;

const counts = { slice: places.length, frame: Math.max(...places.map(({ frames }) => frames.length)), sample: index.samples };
for (const [id, count] of Object.entries(counts)) {
  element(id).max = Math.max(count - 1, 0);
  element(id).parentElement.hidden = count < 2;
}
for (const [value, name] of [["zero_filled"], ["contrast_recovery"], ["sample", "sample0"]]) {
  document.querySelector(`option[value=${value}]`).disabled = !has(name ?? value, index.first);
}
element("play").hidden = !has("sample0", index.first);
element("cine").hidden = counts.frame < 2;
if (index.fit) element("overlay").value = "map";
element("viewer").hidden = false;
reset();
goTo(index.first);
