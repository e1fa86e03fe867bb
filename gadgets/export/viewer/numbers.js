"use strict";
// Arithmetic, and numbers as text.

const clamp = (value, low, high) => Math.min(Math.max(value, low), high);
const sum = (values) => values.reduce((total, value) => total + value, 0);
const average = (values) => sum(values) / values.length;
const decade = (value) => Math.floor(Math.log10(Math.abs(value)));
const unbroken = (text) => text.replaceAll(" ", "\u00a0");
const plural = (count, noun) => `${count} ${noun}${count === 1 ? "" : "s"}`;

// With at most this many significant digits.
function format(value, digits = 4) {
  const rounded = Number(value.toPrecision(digits)), size = Math.abs(rounded);
  return size && (size < 1e-3 || size >= 1e7) ? rounded.toExponential() : String(rounded);
}

// Down to the second digit of its deviation, and to no digit finer than the step in which the page stores it.
function formatWithin(value, deviation, step) {
  const last = Math.max(decade(deviation) - 1, Math.ceil(Math.log10(step)));
  if (!Number.isFinite(last)) return format(value);
  const rounded = Math.round(value / 10 ** last) * 10 ** last;
  if (!rounded) return "0";
  const isPlain = last >= -5 && last <= 4;
  return isPlain ? rounded.toFixed(Math.max(-last, 0)) : rounded.toExponential(clamp(decade(rounded) - last, 0, 6));
}
