// What is being shown. Whatever changes it calls `update`, which lets each part of the page draw itself again.

const LEAST_ZOOM = 0.5, MOST_ZOOM = 32, NARROWEST_WINDOW = 1e-3;

const state = {
  place: index.rows[index.first].place,
  frameAxis: Math.max(index.axes.findIndex(({ name }) => name === "phase"), Math.min(1, index.axes.length - 1)),
  sample: 0,
  cross: [width >> 1, height >> 1],
  pointer: null, // the pixel under the mouse, which may lie outside the image
  tool: "window",
  isOverlaid: false,
  tab: "regions",
  zoom: 1,
  pan: [0, 0], // in pixels of the screen
  windows: { ...index.windows },
};

const updaters = [];
const update = () => updaters.forEach((run) => run());
function set(changes) {
  Object.assign(state, changes);
  update();
}

const isInImage = ([x, y]) => x >= 0 && x < width && y >= 0 && y < height;
const intoImage = ([x, y]) => [clamp(x, 0, width - 1), clamp(y, 0, height - 1)];

// The axis that scrolling down moves along. A lone slice leaves that to its frames.
const mainAxis = () => (index.axes[0].values.length > 1 ? 0 : state.frameAxis);
const positionOn = (axis) => index.axes[axis].values.indexOf(state.place[axis]);
function moveTo(axis, position) {
  const { values } = index.axes[axis];
  set({ place: replaced(state.place, axis, values[clamp(position, 0, values.length - 1)]) });
}
const stepAlong = (axis, by) => moveTo(axis, positionOn(axis) + by);

// What is asked for, or the MMSE image where the page lacks that.
const imageName = () => (readerAt(element("image").value, state.place) ? element("image").value : "mean");
const overlayName = () => element("overlay").value;

function windowOf(name) {
  const [low, high] = state.windows[name];
  return { level: (low + high) / 2, span: high - low };
}

// It never closes altogether, so that it can always be dragged open again.
function setWindow(name, level, span) {
  const [low, high] = index.windows[name], half = clamp(span, NARROWEST_WINDOW * (high - low), (high - low) / NARROWEST_WINDOW) / 2;
  set({ windows: { ...state.windows, [name]: [level - half, level + half] } });
}

// As a drag of this many pixels changes it: to the right widens it, and downwards darkens the image.
function dragWindow(name, { level, span }, [right, down]) {
  const [low, high] = index.windows[name];
  setWindow(name, level + (Math.max(span, (high - low) / 10) * down) / 300, span * 2 ** (right / 150));
}

// Zoom so that what lay at `from` lies at `to`. Both count from the middle of a pane.
function zoomAbout(factor, from, to = from, before = state) {
  const zoom = clamp(before.zoom * factor, LEAST_ZOOM, MOST_ZOOM);
  set({ zoom, pan: to.map((at, axis) => at + ((before.pan[axis] - from[axis]) * zoom) / before.zoom) });
}

const resetView = () => set({ zoom: 1, pan: [0, 0], windows: { ...index.windows } });
