// The words beside the image: the values at the pointer or the cross, and what the corners say.

const INTERVAL = 1.645; // standard deviations on either side, for 90%

// Sets the text of an element to `plain`, after `bold` in bold type.
function say(target, plain, bold = "") {
  if (target.textContent === bold + plain) return;
  const tagged = (tag, ...parts) => {
    const made = document.createElement(tag);
    made.append(...parts);
    return made;
  };
  // A line must not break at the sign of an exponent.
  const pieces = (text) => text.split(/(-?[\d.]+e-\d+)/).map((part, at) => (at % 2 ? tagged("data", part) : part)).filter(Boolean);
  target.replaceChildren(...(bold ? [tagged("b", ...pieces(bold))] : []), ...pieces(plain));
}

function sayValue(target, title, [value, deviation], i, unit = "", afterTitle = "") {
  const [mean, std] = [value(i), deviation(i)], text = (number) => formatWithin(number, std, value.step);
  if (Number.isNaN(mean + std)) return say(target, `${title}: ${unit ? "no fit" : "no value"} here`);
  // In the dark a magnitude is skewed, and this interval would not hold.
  const interval = unit || mean > 2 * std ? `90%: ${text(mean - INTERVAL * std)} to ${text(mean + INTERVAL * std)}${unit}` : "no clear signal";
  say(target, ` ${unbroken(interval)}`, `${title}${afterTitle} ${text(mean)} ± ${formatWithin(std, std, deviation.step)}${unit}`);
}

// Across and down the screen; and in a volume, through the slices. A square or a cube has one number.
function lesionSize({ lesion, hanging, thickness }) {
  const { spacing, turn } = index.hangings[hanging], [x, y, z] = [...spacing, thickness].map((mm, axis) => format(lesion[axis] * mm, 2));
  const sides = [...(turn[0] ? [x, y] : [y, x]), ...(lesion[2] > 1 ? [z] : [])];
  return `${new Set(sides).size > 1 ? sides.join(" × ") : x} ${index.hasSize ? "mm" : "pixels"}`;
}

// The bold part and the rest.
function lesionWords(row, i) {
  const own = index.rows[row];
  if (!own.lesion) return ["", "To learn what lesion would show here, reconstruct with --contrast-recovery."];
  const contrast = reader("lesion", row)(i), share = readerAt("lesion", state.place)(i), size = lesionSize(own);
  if (Number.isNaN(contrast)) return [`A lesion of ${size} would not show here.`, " The scan says nothing of this place."];
  const filled = own.lesion[2] > 1 ? "" : `, if it fills the ${index.hasSize && hangingAt(state.place).letters ? `${format(own.thickness, 2)} mm ` : ""}slice`;
  const end = `${filled}.${own.verdict === "doubtful" ? " The image is doubtful, so it may need more." : ""}`;
  if (!(share < 1)) return [`A dark lesion of ${size} would not show here.`, ` A bright one needs ${format(contrast, 2)} above its surroundings${end}`];
  return [`A lesion of ${size} needs ${format(100 * share, 2)}% contrast to show here,`, ` or ${format(contrast, 2)} in the image's units${end}`];
}

// The value of whatever else is shown, unless the readout has it anyway.
function otherValues(i) {
  const shown = imageName(), std = readerAt("std", state.place)?.(i), share = readerAt(overlayName(), state.place)?.(i);
  const parts = [];
  if (shown !== "mean") {
    const read = readerAt(shown, state.place, state.sample);
    parts.push(`${shown === "sample" ? "sample" : "zero-filled"} ${formatWithin(read(i), std, read.step ?? 0)}`);
  }
  if (overlayName() === "relative" && share >= 0) parts.push(`uncertainty ${format(100 * share, 2)}%`);
  // Monte Carlo error can lift it above all of the contrast.
  if (overlayName() === "contrast_recovery" && share >= 0) parts.push(`${Math.round(100 * Math.min(share, 1))}% of a faint lesion's contrast is kept`);
  return parts;
}

function sayMapValue(map, readers, i) {
  const { title, counter, unit } = index.fit, direction = isDirection(map) ? ` of ${counter} ${map.place[FIT_AXIS]}` : "";
  sayValue(element("map-value"), title + direction, readers, i, ` ${unit}`, direction && ":");
}

function showReadout() {
  const [x, y] = state.pointer ?? state.cross, i = y * width + x, row = rowAt(state.place), map = mapAt(state.place);
  const isInside = isInImage([x, y]), readers = (...names) => names.map((name) => readerAt(name, state.place));
  const where = `At the ${state.pointer ? "pointer" : "cross"}: x ${x}, y ${y}`;
  say(element("place"), isInside ? [where, ...otherValues(i)].join(" · ") : "The pointer is outside the image.");
  if (isInside && map !== undefined) sayMapValue(index.fit.maps[map], readers("map", "map_std"), i);
  else say(element("map-value"), "");
  if (isInside && row !== undefined) sayValue(element("value"), "Image", readers("mean", "std"), i);
  else say(element("value"), "");
  const [bold, rest] = isInside && row !== undefined ? lesionWords(row, i) : ["", ""];
  say(element("lesion"), rest, bold);
}

function showCorners() {
  const row = index.rows[rowAt(state.place)], map = index.fit?.maps[mapAt(state.place)], refusal = refusalAt(state.place);
  const what = { mean: "MMSE image", zero_filled: "Zero-filled", sample: `Sample ${state.sample + 1} of ${index.samples}` }[imageName()];
  const lines = [...index.axes.keys()].map((axis) => captionAt(state.place, axis)), second = element("overlay").selectedOptions[0].text;
  if (!hangingAt(state.place).letters) lines.push("orientation unknown");
  say(element("title"), [overlayName() && state.isOverlaid ? `${second} over ${what}` : what, ...lines].join("\n"));
  const direction = map && isDirection(map) ? `\n${captionAt(map.place, FIT_AXIS)}` : "";
  say(element("second-title"), overlayName().startsWith("map") ? `${second} (${index.fit.unit})${direction}` : second);
  for (const [id, verdict, noun] of [["own-verdict", row?.verdict, "Image"], ["map-verdict", map?.verdict, `${index.fit?.title} map`]]) {
    element(id).className = verdict ?? "";
    say(element(id), verdict ? `${noun}: ${verdict}` : "");
  }
  const [shift, angle] = row?.motion ?? [];
  say(element("own-motion"), shift === undefined ? "" : `Moved ${shift.toFixed(1)} ${index.hasSize ? "mm" : "px"}, ${angle.toFixed(1)}°`);
  const lacksMap = overlayName().startsWith("map") && !map;
  say(element("second-absent"), lacksMap ? `There is no ${index.fit.title} map here.\n${lossOfMapAt(state.place) ?? ""}` : "");
  say(element("absent"), row ? "" : refusal ? `This image was refused.\n${refusal}` : "The result has no image for this frame.");
}
