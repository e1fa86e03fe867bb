// The figures of drawn regions. They follow recon_core/regions.py.

function regionPixels({ kind, numbers }) {
  const [a, b, c, d] = numbers, inside = [];
  for (let y = 0; y < height; y++) {
    for (let x = 0; x < width; x++) {
      if (kind === "circle" ? Math.hypot(x - a, y - b) <= c : a <= x && x <= c && b <= y && y <= d) inside.push(y * width + x);
    }
  }
  return inside;
}

// The region's mean in the MMSE image, and then in each sample that the page holds.
function regionMeans(region) {
  const row = rowIn(region.place.frames), inside = regionPixels(region);
  const count = index.reach && has("sample0", row) ? index.samples : 0;
  const images = ["mean", ...Array.from({ length: count }, (_, number) => `sample${number}`)].map((name) => pixels(name, row));
  return images.map((values) => inside.reduce((sum, i) => sum + values[i], 0) / inside.length);
}

// Student's distribution function, by its finite series for whole degrees of freedom.
function student(t, freedom) {
  const angle = Math.atan(t / Math.sqrt(freedom)), odd = freedom % 2;
  let sum = 0, term = Math.sin(angle) * (odd ? Math.cos(angle) : 1);
  for (let k = 2 + odd; k <= freedom; k += 2) {
    sum += term;
    term *= ((k - 1) / k) * Math.cos(angle) ** 2;
  }
  return 0.5 + (odd ? (angle + sum) / Math.PI : sum / 2);
}

function estimate([mean, ...draws]) {
  if (!draws.length || draws.some(Number.isNaN)) return { mean };
  const centre = draws.reduce((sum, value) => sum + value) / draws.length;
  const variance = draws.reduce((sum, value) => sum + (value - centre) ** 2, 0) / (draws.length - 1);
  const std = Math.max(Math.sqrt(variance), Math.abs(centre - mean));
  const positive = student(mean ? mean / std : 0, draws.length - 1);
  return { mean, lower: mean - index.reach * std, upper: mean + index.reach * std, positive };
}

function showRegions() {
  const panel = element("regions"), means = state.regions.map(regionMeans), rows = means.map(estimate);
  const add = (tag, text) => Object.assign(panel.appendChild(document.createElement(tag)), { textContent: text });
  panel.replaceChildren();
  if (!rows.length) return add("p", "Drag a circle or a box for its interval, and a second one for the difference.");
  if (rows.length === 2) rows.push(estimate(means[0].map((value, i) => value - means[1][i])));
  const cells = rows.map(({ mean, lower, upper }, i) => [
    ["A", "B", "A − B"][i], format(mean), lower === undefined ? "" : `${format(lower)} to ${format(upper)}`,
  ]);
  const table = add("table", "");
  for (const texts of [["Region", "Mean", "90% interval"], ...cells]) {
    const line = table.insertRow();
    for (const text of texts) line.insertCell().textContent = text;
  }
  if (rows[2]?.positive !== undefined) add("p", `A is above B with probability ${rows[2].positive.toFixed(3)}.`).id = "chance";
  if (!index.reach) add("p", "An interval needs samples: reconstruct with --posterior-samples 64.");
  else if (rows.some(({ lower }) => lower === undefined)) add("p", "This slice's samples did not fit in the page. Run:");
  const flags = state.regions.map(({ kind, numbers, place }) => `--${kind} ${numbers},${index.slices[rowIn(place.frames)]}`);
  add("p", `bayesrecon roi RESULT ${flags.join(" ")}`).id = "command";
}
