// The index and the images, as gadgets/export/viewer_data.py and viewer_pixels.py write them.

const element = (id) => document.getElementById(id);
const index = JSON.parse(element("index").textContent);
const { width, height } = index;
const AREA = width * height;

// A function from a pixel's number to its value, or null if the page does not hold all `count` images of this name.
function reader(name, row, count = 1) {
  const stored = element(`${name}-${row}`), text = stored?.firstChild?.data, digits = Number(stored?.dataset.digits);
  if (text?.length !== count * AREA * digits) return null;
  const low = Number(stored.dataset.low), step = Number(stored.dataset.step), unknown = 64 ** digits - 1;
  const read = (i) => {
    let code = 0;
    for (let at = i * digits, end = at + digits; at < end; at++) code = 64 * code + text.charCodeAt(at) - 63;
    return code === unknown ? NaN : low + step * code;
  };
  return Object.assign(read, { step });
}

// The posterior samples of "mean" or "map": a pixel's largest distance from it, and each sample's share of that.
function samplesOf(name, row) {
  const reach = reader(`${name}_reach`, row), share = reader(`${name}_samples`, row, index.samples);
  return reach && share && { reach, share: (number, i) => share(number * AREA + i) };
}

// A place lists the value of each of `index.axes`, the slice first. These are undefined where there is none.
const byPlace = (items, value) => new Map(items.map((item, number) => [item.place.join(), value(item, number)]));
const ROWS = byPlace(index.rows, (_, row) => row), REFUSALS = byPlace(index.refused, ({ reason }) => reason);
const rowAt = (place) => ROWS.get(place.join());
const refusalAt = (place) => REFUSALS.get(place.join());
const replaced = (place, axis, value) => place.map((own, at) => (at === axis ? value : own));
const FIT_AXIS = index.axes.findIndex(({ name }) => name === index.fit?.counter);

// The row of the parameter map that a frame belongs to, refused or not. A velocity's reference has its first direction.
const MAPS = new Map((index.fit?.maps ?? []).flatMap(({ place, frames }, row) => frames.map((value) => [replaced(place, FIT_AXIS, value).join(), row])).reverse());
const mapAt = (place) => MAPS.get(place.join());

// A map has the counters of its first frame, but for a velocity, which has those of its direction.
const isDirection = ({ place, frames }) => place[FIT_AXIS] !== frames[0];

// The error that cost a frame its map, if there is one.
function lossOfMapAt(place) {
  const alike = index.fit.lost.filter((lost) => lost.place.every((value, axis) => axis === FIT_AXIS || value === place[axis]));
  return (alike.find((lost) => lost.place[FIT_AXIS] === place[FIT_AXIS]) ?? alike[0])?.reason;
}

// The reader of anything that can be shown, or null.
function readerAt(name, place, sample) {
  if (name.startsWith("map")) return reader(name, mapAt(place));
  const row = rowAt(place), mean = reader("mean", row), std = reader("std", row);
  if (!mean) return null;
  // A share of the image means nothing in air.
  if (name === "relative") return (i) => (mean(i) > 2 * std(i) ? std(i) / mean(i) : NaN);
  if (name === "lesion") {
    const contrast = reader("lesion", row), tissue = reader("tissue", row);
    return contrast && ((i) => (tissue(i) > 2 * std(i) ? contrast(i) / tissue(i) : NaN));
  }
  if (name !== "sample") return reader(name, row);
  const samples = samplesOf("mean", row);
  return samples && ((i) => mean(i) + samples.reach(i) * samples.share(sample, i));
}

// The row that says most about a place: its own, or else one of its slice, or else any.
const rowLike = (place) => index.rows[rowAt(place)] ?? index.rows.find((row) => row.place[0] === place[0]) ?? index.rows[index.first];
const hangingAt = (place) => index.hangings[rowLike(place).hanging];

// Such as "contrast 1 (TE 20 ms)".
function captionAt(place, axis) {
  const known = index.rows[rowAt(place)] ?? index.rows.find((row) => row.place[axis] === place[axis]), note = known?.notes[axis];
  return `${index.axes[axis].name} ${place[axis]}${note ? ` (${note})` : ""}`;
}
