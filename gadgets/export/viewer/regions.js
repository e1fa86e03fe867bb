// The drawn regions: their shapes, their history and their figures. Shapes are those of `bayesrecon roi`.

const REGION_COLOURS = ["#5cb3ff", "#6fd6a0", "#ffd84c", "#d79bff", "#ff9d6b", "#6be4e4"];

// Each is { name, kind, numbers, slice }. The list and its items are replaced and never changed, so a list is a snapshot.
const regions = { list: [], selected: null, past: [], future: [] };

const colourOf = (region) => REGION_COLOURS[regions.list.indexOf(region) % REGION_COLOURS.length];
const regionsInView = () => regions.list.filter(({ slice }) => slice === state.place[0]);
const selectedRegion = () => regionsInView().find(({ name }) => name === regions.selected);

function covers({ kind, numbers: [a, b, c, d] }, [x, y]) {
  return kind === "circle" ? (x - a) ** 2 + (y - b) ** 2 <= c * c : a <= x && x <= c && b <= y && y <= d;
}
const boundsOf = ({ kind, numbers: [a, b, c, d] }) => (kind === "circle" ? [a - c, b - c, a + c, b + c] : [a, b, c, d]);

// The numbers of its pixels, and whether it has more beyond the image.
function pixelsOf(region) {
  const [left, top, right, bottom] = boundsOf(region), inside = [];
  let isCut = false;
  for (let y = Math.max(Math.floor(top), -1); y <= Math.min(bottom, height); y++) {
    for (let x = Math.max(Math.floor(left), -1); x <= Math.min(right, width); x++) {
      if (!covers(region, [x, y])) continue;
      if (isInImage([x, y])) inside.push(y * width + x);
      else isCut = true;
    }
  }
  return { inside, isCut };
}

// A shape spans from its anchor, which is a circle's centre or a box's first corner, to its handle.
const anchorOf = ({ numbers }) => numbers.slice(0, 2);
const handleOf = ({ kind, numbers: [a, b, c, d] }) => (kind === "circle" ? [a + Math.floor(c), b] : [c, d]);
function spanning(region, [x0, y0], [x, y]) {
  const corners = [Math.min(x0, x), Math.min(y0, y), Math.max(x0, x), Math.max(y0, y)];
  return { ...region, numbers: region.kind === "box" ? corners : [x0, y0, Math.round(Math.hypot(x - x0, y - y0)) + 0.5] };
}

// A box stays in the image, and so does a circle's centre.
function shifted(region, [right, down]) {
  const [a, b, c, d] = region.numbers, [farX, farY] = region.kind === "box" ? [c, d] : [a, b];
  const [x, y] = [clamp(right, -a, width - 1 - farX), clamp(down, -b, height - 1 - farY)];
  return { ...region, numbers: region.kind === "box" ? [a + x, b + y, c + x, d + y] : [a + x, b + y, c] };
}

const isTaken = (name) => regions.list.some((region) => region.name === name);

function freeName() {
  for (let number = 0; ; number++) {
    const name = String.fromCharCode(65 + (number % 26)) + (Math.floor(number / 26) || "");
    if (!isTaken(name)) return name;
  }
}
const newRegion = (kind, at) => spanning({ name: freeName(), kind, slice: state.place[0] }, at, at);

// Show a region in place of the one of this name, or beside the others. `remember` makes it a step of the history.
function putRegion(region, name = region.name) {
  regions.list = isTaken(name) ? regions.list.map((other) => (other.name === name ? region : other)) : [...regions.list, region];
  regions.selected = region.name;
  set({ tab: "regions" });
}

// The browser keeps the regions with the tab, so they outlast a reload.
function keepRegions() {
  try {
    history.replaceState({ regions: regionsAsRecord() }, "");
  } catch {
    // Some browsers refuse this when it is asked too often. The next change asks again.
  }
}

function remember(before) {
  if (JSON.stringify(before) !== JSON.stringify(regions.list)) {
    Object.assign(regions, { past: [...regions.past, before], future: [] });
    keepRegions();
  }
  update();
}

function asOneStep(change) {
  const before = regions.list;
  change();
  remember(before);
}
const deleteRegion = (name) => asOneStep(() => (regions.list = regions.list.filter((region) => region.name !== name)));

function travel(from, to) {
  if (!regions[from].length) return;
  regions[to].push(regions.list);
  regions.list = regions[from].pop();
  keepRegions();
  update();
}
const undo = () => travel("past", "future"), redo = () => travel("future", "past");

function goToRegion({ name, slice }) {
  regions.selected = name;
  set({ place: replaced(state.place, 0, slice), tab: "regions" });
}

const measuredSeries = () => element("series")?.value ?? "mean";
const sums = new WeakMap();

// A region in its own slice and in the frame that is shown. It has `means` unless it has no image or no pixel.
function measure(region) {
  const name = measuredSeries(), place = replaced(state.place, 0, region.slice), isMap = name === "map";
  const row = isMap ? mapAt(place) : rowAt(place), map = isMap && index.fit.maps[row];
  const axes = [...index.axes.keys()].filter((axis) => !map || axis !== FIT_AXIS || isDirection(map));
  const where = axes.map((axis) => captionAt(map ? map.place : place, axis)).join(", ");
  if (row === undefined) return { where, cautions: [isMap ? "It has no map here." : "It has no image in this frame."] };
  const key = `${name}-${row}-${document.readyState}`;
  if (sums.get(region)?.key !== key) {
    const { inside, isCut } = pixelsOf(region);
    sums.set(region, { key, isCut, drawn: inside.length, ...meansOf(name, row, inside) });
  }
  const { isCut, drawn, pixels, means } = sums.get(region), { verdict } = map || index.rows[row];
  const cautions = [
    verdict !== "sound" && `The ${isMap ? "map" : "image"} is ${verdict}.`,
    isCut && "It reaches beyond the image; only the part inside is measured.",
    pixels < drawn && `It leaves out ${drawn - pixels} of its ${plural(drawn, "pixel")}: no fit.`,
  ].filter(Boolean);
  const [across, down] = hangingAt(place).spacing;
  return { where, cautions, verdict, pixels, area: index.hasSize ? pixels * across * down : undefined, means: pixels ? means : undefined };
}

// Of two measured regions. It has samples only if both have.
function differenceOf(first, second) {
  if (!first.means || !second.means) return {};
  const shared = first.means.slice(0, Math.min(first.means.length, second.means.length));
  return { pixels: first.pixels + second.pixels, means: shared.map((value, at) => value - second.means[at]) };
}
