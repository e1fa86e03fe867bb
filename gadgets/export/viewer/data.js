"use strict";
// The embedded images, and what is being shown. gadgets/export/viewer_data.py writes both the images and the index.

const element = (id) => document.getElementById(id);
const index = JSON.parse(element("index").textContent);
const { width, height } = index;
const clamp = (value, low, high) => Math.min(Math.max(value, low), high);
const format = (value, digits = 5) => {
  const rounded = Number(value.toPrecision(digits));
  return rounded && Math.abs(rounded) < 1e-3 ? rounded.toExponential() : String(rounded);
};

// One place for each slice, in order of position. Its frames are rows of the result.
const places = index.stacks.flatMap((stack) => stack.rows.map((frames, depth) => ({ stack, frames, depth })));
const state = { pan: [0, 0], cross: [width >> 1, height >> 1], pointer: null, regions: [] };
const setting = (id) => Number(element(id).value);
const currentPlace = () => places[setting("slice")];
const rowIn = (frames) => frames[Math.min(setting("frame"), frames.length - 1)];
const currentRow = () => rowIn(currentPlace().frames);
const has = (name, row) => element(`${name}-${row}`) !== null;

const decoded = new Map();
const MOST_DECODED = Math.ceil(1e8 / (width * height));

// The pixels of one image, row by row.
function pixels(name, row) {
  const key = `${name}-${row}`;
  if (!decoded.has(key)) {
    const stored = element(key), bytes = atob(stored.textContent), values = new Float32Array(width * height);
    const low = Number(stored.dataset.low), step = Number(stored.dataset.step);
    for (let i = 0; i < values.length; i++) {
      const code = bytes.charCodeAt(2 * i) + 256 * bytes.charCodeAt(2 * i + 1);
      values[i] = code === 65535 ? NaN : low + step * code;
    }
    if (decoded.size >= MOST_DECODED) decoded.delete(decoded.keys().next().value);
    decoded.set(key, values);
  }
  return decoded.get(key);
}

// The image that is asked for, or the MMSE image where the page lacks it.
function imageName(row) {
  const name = element("image").value === "sample" ? `sample${setting("sample")}` : element("image").value;
  return has(name, row) ? name : "mean";
}

// The parameter map that a frame went into, or its deviation, at a pixel. It is NaN where there is no fit.
function mapReader(name, row) {
  const values = index.fit.rows[row] === null ? null : pixels(name, index.fit.rows[row]);
  return (i) => (values ? values[i] : NaN);
}

// The overlay's value at a pixel. The relative uncertainty of air means nothing, and is NaN.
function overlayReader(name, row) {
  if (name.startsWith("map")) return mapReader(name, row);
  const values = pixels(name === "relative" ? "std" : name, row), mean = pixels("mean", row);
  if (name !== "relative") return (i) => values[i];
  return (i) => (mean[i] > 2 * values[i] ? values[i] / mean[i] : NaN);
}
