// The mouse, the trackpad and fingers on the panes and the cuts.

const WHEEL_STEP = 100; // the pixels of scrolling for one image, which is about a notch of a wheel
const PAUSE_MS = 80;
const DRAG_STEP = 24; // the same for a drag with the Scroll tool

function fromCorner(canvas, { clientX, clientY }) {
  const { left, top } = canvas.getBoundingClientRect();
  return [clientX - left, clientY - top];
}
const fromMiddle = (canvas, [x, y]) => [x - canvas.clientWidth / 2, y - canvas.clientHeight / 2];
const minus = (first, second) => first.map((value, axis) => value - second[axis]);

function pixelAt(canvas, [x, y]) {
  const point = canvas.placed.inverse().transformPoint({ x, y });
  return [Math.round(point.x) + 0, Math.round(point.y) + 0];
}

// The smallest, so that one inside another can be taken.
function regionAt(pixel) {
  const size = (region) => pixelsOf(region).inside.length;
  return regionsInView().filter((region) => covers(region, pixel)).sort((a, b) => size(a) - size(b))[0];
}

// Each is called as a drag begins, and returns what to do as it goes on, given where it is and how far it has come.
const DRAGS = {
  point: (canvas) => (at) => set({ cross: intoImage(pixelAt(canvas, at)) }),
  scroll() {
    let axis, way, from;
    return (_, moved) => {
      way ??= Math.abs(moved[0]) > Math.abs(moved[1]) && state.frameAxis ? 0 : 1;
      axis ??= way ? mainAxis() : state.frameAxis;
      from ??= positionOn(axis);
      const step = Math.min(DRAG_STEP, 600 / index.axes[axis].values.length); // one stroke crosses any stack
      moveTo(axis, from + Math.trunc(moved[way] / step));
    };
  },
  window(canvas) {
    const name = canvas.id === "second" ? overlayName() : "mean", from = windowOf(name);
    return (_, moved) => dragWindow(name, from, moved);
  },
  pan() {
    const from = state.pan;
    return (_, moved) => set({ pan: from.map((value, axis) => value + moved[axis]) });
  },
  span: (canvas, region) => (at) => putRegion(spanning(region, anchorOf(region), intoImage(pixelAt(canvas, at)))),
  move: (canvas, region, start) => (at) => putRegion(shifted(region, minus(pixelAt(canvas, at), start))),
};

// With Point, Circle or Box, a drag takes hold of a region that lies under it, unless Shift is held.
function dragFor(canvas, event, at) {
  const tool = event.button ? "pan" : state.tool, pixel = pixelAt(canvas, at);
  if (["scroll", "window", "pan"].includes(tool)) return DRAGS[tool](canvas);
  const selected = selectedRegion(), held = regionAt(pixel), distance = (point) => Math.hypot(...minus(onCanvas(canvas, point), at));
  if (selected && !event.shiftKey) {
    const [left, top, right, bottom] = boundsOf(selected), toGrip = distance(gripOf(selected));
    const isNearer = toGrip < distance([(left + right) / 2, (top + bottom) / 2]);
    if (isNearer && toGrip < (event.pointerType === "touch" ? 22 : 9)) return DRAGS.span(canvas, selected);
  }
  if (held && !event.shiftKey) return DRAGS.move(canvas, held, pixel);
  return tool === "point" ? DRAGS.point(canvas) : DRAGS.span(canvas, newRegion(tool, intoImage(pixel)));
}

// One at a time: its pointers with their places, how things stood before it, and its `drag` or `pinch`.
let gesture = null;

function spreadOfFingers() {
  const [first, second] = gesture.pointers.values();
  return { middle: fromMiddle(gesture.canvas, first.map((value, axis) => (value + second[axis]) / 2)), gap: Math.hypot(...minus(first, second)) || 1 };
}

// The first finger of a pinch lands a moment early. Whatever it did is taken back.
function takeBack() {
  if (!gesture.drag) return;
  Object.assign(regions, gesture.regions);
  gesture.drag = null;
  set(gesture.before);
}

function onPress(event) {
  const canvas = event.currentTarget, at = fromCorner(canvas, event);
  finishKeys();
  element("view").focus({ preventScroll: true });
  canvas.setPointerCapture(event.pointerId);
  if (!gesture || event.isPrimary) {
    const { place, cross, windows, pan, tab } = state, { list, selected } = regions;
    gesture = { canvas, pointers: new Map(), start: at, before: { place, cross, windows, pan, tab }, regions: { list, selected } };
    gesture.drag = dragFor(canvas, event, at);
  }
  if (gesture.pointers.size > 1) return;
  gesture.pointers.set(event.pointerId, fromCorner(gesture.canvas, event));
  if (gesture.pointers.size === 1) return;
  takeBack();
  gesture.pinch = { ...spreadOfFingers(), zoom: state.zoom, pan: state.pan };
}

function onMove(event) {
  const canvas = gesture?.canvas ?? event.currentTarget, at = fromCorner(canvas, event);
  state.pointer = event.pointerType === "touch" ? null : pixelAt(canvas, at);
  if (!gesture?.pointers.has(event.pointerId)) return showReadout();
  gesture.pointers.set(event.pointerId, at);
  if (gesture.pointers.size === 2) {
    const { middle, gap } = spreadOfFingers(), { pinch } = gesture;
    return zoomAbout(gap / pinch.gap, pinch.middle, middle, pinch);
  }
  const moved = minus(at, gesture.start);
  gesture.hasMoved ||= Math.hypot(...moved) > (event.pointerType === "touch" ? 8 : 3);
  if (gesture.hasMoved) gesture.drag?.(at, moved);
}

function onRelease(event) {
  if (!gesture?.pointers.delete(event.pointerId) || gesture.pointers.size) return;
  if (event.type === "pointercancel") takeBack();
  const pixel = pixelAt(gesture.canvas, gesture.start), before = gesture.regions.list;
  if (gesture.drag && !gesture.hasMoved && !event.button) {
    regions.selected = regionAt(pixel)?.name;
    if (isInImage(pixel)) state.cross = pixel;
  }
  gesture = null;
  remember(before);
}

const wheel = { axis: 0, distance: 0, time: -Infinity };

// Scrolling adds up, and each WHEEL_STEP of it is one image. The notch of a wheel is one image too, though systems make
// it anything from half a step to a step and a half: such a short one is told from a trackpad's events by the pause before it.
function stepsOf(distance, axis, time) {
  const size = Math.abs(distance), isNotch = size >= WHEEL_STEP || (size >= 0.4 * WHEEL_STEP && time - wheel.time > PAUSE_MS);
  const total = distance + (axis === wheel.axis && distance * wheel.distance >= 0 ? wheel.distance : 0);
  const steps = isNotch ? Math.sign(distance) * Math.max(Math.round(size / (1.1 * WHEEL_STEP)), 1) : Math.trunc(total / WHEEL_STEP);
  Object.assign(wheel, { axis, time, distance: isNotch ? 0 : total - steps * WHEEL_STEP });
  return steps;
}

function onWheel(event) {
  event.preventDefault();
  const canvas = event.currentTarget, at = fromCorner(canvas, event), unit = [1, WHEEL_STEP / 3, WHEEL_STEP][event.deltaMode];
  const isSideways = Math.abs(event.deltaX) > Math.abs(event.deltaY), distance = unit * (isSideways ? event.deltaX : event.deltaY);
  state.pointer = pixelAt(canvas, at);
  if (event.ctrlKey || event.metaKey) return zoomAbout(Math.exp(-clamp(distance, -25, 25) / 100), fromMiddle(canvas, at));
  if (isSideways && !event.shiftKey && !state.frameAxis) return;
  const axis = isSideways || event.shiftKey ? state.frameAxis : mainAxis(), steps = stepsOf(distance, axis, event.timeStamp);
  if (steps) stepAlong(axis, steps);
}

for (const canvas of [element("view"), element("second")]) {
  Object.assign(canvas, { onpointerdown: onPress, onpointermove: onMove, onpointerup: onRelease, onpointercancel: onRelease });
  canvas.addEventListener("wheel", onWheel, { passive: false });
  canvas.onmousedown = canvas.oncontextmenu = (event) => event.preventDefault(); // the image keeps the focus
  canvas.onpointerleave = () => {
    state.pointer = null;
    showReadout();
  };
}

["across", "down"].forEach((id, along) => {
  const canvas = element(id);
  canvas.onpointerdown = canvas.onpointermove = (event) => {
    if (!event.buttons) return;
    const [at, depth] = pixelAt(canvas, fromCorner(canvas, event)), { slices } = currentStack();
    set({ cross: intoImage(replaced(state.cross, along, at)), place: replaced(state.place, 0, slices[clamp(depth, 0, slices.length - 1)]) });
  };
});
