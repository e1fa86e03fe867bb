// The keyboard. A key that a field or the browser has a use for is left to it.

const ARROWS = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, -1], ArrowDown: [0, 1] };
const PAN_KEYS = { a: [40, 0], d: [-40, 0], w: [0, 40], s: [0, -40] }; // the view moves that way, so the image the other
const WINDOW_KEYS = { j: [-20, 0], l: [20, 0], i: [0, -15], k: [0, 15] };

// While the arrows size a region: it, the regions and the cross as they were.
let spanned = null;

function startSpanning() {
  const selected = selectedRegion(), region = selected ?? newRegion(state.tool === "box" ? "box" : "circle", state.cross);
  spanned = { region, before: regions.list, cross: state.cross };
  state.cross = intoImage(handleOf(region).map(Math.round));
  putRegion(region);
}

function stopSpanning(isKept = true) {
  if (!spanned) return;
  const { before, cross } = spanned;
  Object.assign(regions, { list: isKept ? regions.list : before, selected: null });
  [spanned, state.cross] = [null, cross];
  remember(before);
}

// While the arrows move a region: the regions as they were, so that the whole move is undone at once.
let beforeMove = null;

function finishKeys() {
  stopSpanning();
  if (beforeMove) remember(beforeMove);
  beforeMove = null;
}

// The view follows a pixel that the keys have moved out of it.
function keepInView(pixel) {
  const view = element("view"), at = onCanvas(view, pixel), size = [view.clientWidth, view.clientHeight];
  if (at.some((value, axis) => value < 0 || value > size[axis])) state.pan = state.pan.map((value, axis) => value + size[axis] / 2 - at[axis]);
}

// Moves the cross, or the selected region, in a direction of the screen. A key that is held goes faster.
function nudge([right, down], isHeld) {
  const [a, b, c, d] = hangingAt(state.place).turn, by = [a * right + c * down, b * right + d * down].map((step) => step * (isHeld ? 3 : 1));
  const selected = selectedRegion();
  if (selected && !spanned) {
    beforeMove ??= regions.list;
    return putRegion(shifted(selected, by));
  }
  state.cross = intoImage(state.cross.map((value, axis) => value + by[axis]));
  keepInView(state.cross);
  return spanned ? putRegion(spanning(spanned.region, anchorOf(spanned.region), state.cross)) : update();
}

function selectNext() {
  const next = regions.list[regions.list.findIndex(({ name }) => name === regions.selected) + 1];
  regions.selected = null;
  return next ? goToRegion(next) : update();
}

function showNextOverlay() {
  const offered = [...element("overlay").options].filter(({ disabled }) => !disabled);
  offered[(offered.findIndex(({ selected }) => selected) + 1) % offered.length].selected = true;
  update();
}

const zoomAtCross = (factor) => zoomAbout(factor, fromMiddle(element("view"), onCanvas(element("view"), state.cross)));
const deleteSelected = () => deleteRegion((selectedRegion() ?? regionAt(state.cross))?.name);

const KEYS = {
  PageUp: () => stepAlong(mainAxis(), -5),
  PageDown: () => stepAlong(mainAxis(), 5),
  Home: () => moveTo(mainAxis(), 0),
  End: () => moveTo(mainAxis(), Infinity),
  " ": () => play(sampleSlider.isInUse() ? sampleSlider : sliders[state.frameAxis]),
  "+": () => zoomAtCross(Math.SQRT2),
  "=": () => zoomAtCross(Math.SQRT2),
  "-": () => zoomAtCross(Math.SQRT1_2),
  0: resetView,
  c: () => chooseTool("circle"),
  b: () => chooseTool("box"),
  n: selectNext,
  v: showNextOverlay,
  o: () => element("over").click(),
  "?": () => element("help").showModal(),
  Enter: startSpanning,
  Delete: deleteSelected,
  Backspace: deleteSelected,
  Escape() {
    regions.selected = null;
    update();
  },
  ...Object.fromEntries(TOOL_BUTTONS.map((button, number) => [number + 1, () => button.click()])),
};

// What a key does here, if anything.
function actionFor({ key, target, shiftKey, ctrlKey, metaKey, altKey, repeat }) {
  const name = key.length === 1 ? key.toLowerCase() : key, arrow = ARROWS[name];
  const isForScrolling = arrow || /^(Page|Home|End)/.test(name);
  if (altKey || element("help").open || target.matches("select, input:is([type=text], [type=number])")) return undefined;
  if (ctrlKey || metaKey) return { z: shiftKey ? redo : undo, y: redo }[name];
  if (target.matches("[type=range]") && isForScrolling) return undefined;
  if (target.matches("button, summary, input") && ["Enter", " "].includes(name)) return undefined;
  if (arrow && (shiftKey || spanned)) return () => nudge(arrow, repeat);
  // A panel that has the focus scrolls.
  if (target.closest("[role=tabpanel]") && isForScrolling) return undefined;
  if (spanned && ["Enter", "Escape"].includes(name)) return () => stopSpanning(name === "Enter");
  if (arrow) return () => (arrow[1] ? stepAlong(mainAxis(), arrow[1]) : stepAlong(state.frameAxis, arrow[0]));
  if (name in PAN_KEYS) return () => set({ pan: state.pan.map((value, axis) => value + PAN_KEYS[name][axis]) });
  if (name in WINDOW_KEYS) return () => dragWindow("mean", windowOf("mean"), WINDOW_KEYS[name]);
  return KEYS[name];
}

document.onkeydown = (event) => {
  if (!["Shift", "Control", "Alt", "Meta"].includes(event.key)) document.body.classList.add("by-keys");
  const action = actionFor(event);
  if (!action) return;
  event.preventDefault();
  const goesOn = spanned ? event.key in ARROWS || ["Enter", "Escape"].includes(event.key) : event.key in ARROWS && event.shiftKey;
  if (!goesOn) finishKeys();
  state.pointer = null; // the readout follows the keys, though the mouse rests on the image
  action();
};

// After a click on a control, the keys go to the image again.
document.addEventListener("pointerdown", () => document.body.classList.remove("by-keys"), true);
for (const [type, selector] of [["click", "main button, .marks i"], ["change", "select, [type=range], [type=checkbox]"]]) {
  document.addEventListener(type, ({ target }) => {
    if (target.matches(selector) && !document.body.classList.contains("by-keys") && !element("help").open) element("view").focus({ preventScroll: true });
  });
}
element("view").onblur = finishKeys;
document.onkeyup = ({ key }) => key === "Shift" && !spanned && finishKeys();

function showKeysHint() {
  const whenSelected = "Shift+arrows: move · Enter: resize · Delete · Esc: back to the cross";
  const otherwise = "↑↓ slice · ←→ frame · Shift+arrows: cross · Enter: region · ?: all keys";
  say(element("keys-hint"), spanned ? "Arrows: size · Enter: keep · Esc: cancel" : selectedRegion() ? whenSelected : otherwise);
}
