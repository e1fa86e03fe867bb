// The figures of a region and of a difference. They are those of recon_core/regions.py.

const BATCHES = 8;

// Student's distribution function, by its finite series for whole degrees of freedom.
function student(t, freedom) {
  const angle = Math.atan(t / Math.sqrt(freedom)), odd = freedom % 2;
  let total = 0, term = Math.sin(angle) * (odd ? Math.cos(angle) : 1);
  for (let k = 2 + odd; k <= freedom; k += 2) {
    total += term;
    term *= ((k - 1) / k) * Math.cos(angle) ** 2;
  }
  return 0.5 + (odd ? (angle + total) / Math.PI : total / 2);
}

function deviationOf(values) {
  const centre = average(values);
  return Math.sqrt(sum(values.map((value) => (value - centre) ** 2)) / (values.length - 1));
}

// Runs of consecutive values. The first ones take any that are left over.
function batchesOf(values) {
  const count = Math.min(BATCHES, values.length), size = Math.floor(values.length / count);
  const start = (number) => number * size + Math.min(number, values.length % count);
  return Array.from({ length: count }, (_, number) => values.slice(start(number), start(number + 1)));
}

// From a figure's value in the image, and then in each sample.
function estimate([mean, ...draws]) {
  if (!draws.length) return { mean };
  const centre = average(draws), std = Math.max(deviationOf(draws), Math.abs(centre - mean));
  const batches = batchesOf(draws.map((value) => (value - centre) / (std || 1)));
  const errorOf = (figure) => deviationOf(batches.map((batch) => average(batch.map(figure)))) / Math.sqrt(batches.length);
  const ofMean = errorOf((value) => value), ofStd = errorOf((value) => value ** 2 / 2);
  const z = std ? mean / std : 1e3 * Math.sign(mean), spread = Math.hypot(ofMean, z * ofStd);
  const [below, chance, above] = [z - spread, z, z + spread].map((t) => student(t, draws.length - 1));
  const [lower, upper] = [mean - index.reach * std, mean + index.reach * std];
  return { mean, std, lower, upper, error: std * Math.hypot(ofMean, index.reach * ofStd), chance, chanceError: (above - below) / 2 };
}

// The mean of these pixels in "mean" or "map", and then in each sample that the page holds. One without a fit is left out.
function meansOf(name, row, pixels) {
  const read = reader(name, row), samples = index.reach && samplesOf(name, row);
  const known = pixels.filter((i) => !Number.isNaN(read(i) + (samples ? samples.reach(i) : 0)));
  const mean = average(known.map(read)), reaches = samples && known.map(samples.reach);
  const draws = Array.from({ length: samples ? index.samples : 0 }, (_, number) => {
    let total = 0;
    for (let at = 0; at < known.length; at++) total += reaches[at] * samples.share(number, known[at]);
    return mean + total / known.length;
  });
  return { pixels: known.length, means: [mean, ...draws] };
}
