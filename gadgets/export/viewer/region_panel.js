// The list of regions with their figures, the difference of two, and the command that gives the same.

const unitOfRegions = () => (measuredSeries() === "map" ? ` ${index.fit.unit}` : "");

// Figures are rounded as `bayesrecon roi` rounds them.
function showEstimate(card, { pixels, area, means }) {
  const [main, detail] = [".estimate", ".detail"].map((part) => card.querySelector(part));
  if (!means) return [main, detail].forEach((line) => say(line, ""));
  const { mean, std, lower, upper, error } = estimate(means), unit = unitOfRegions();
  const size = Math.max(Math.abs(lower), Math.abs(upper)), digits = size && std ? 3 + Math.min(decade(size / std), 5) : 4;
  const parts = std === undefined ? [] : [`deviation ${format(std, 3)}`, `Monte Carlo error ${format(error, 2)}`];
  parts.push(plural(pixels, "pixel"), ...(area === undefined ? [] : [`${area >= 100 ? area.toFixed(0) : format(area, 3)} mm²`]));
  say(main, std === undefined ? "" : ` 90%: ${format(lower, digits)} to ${format(upper, digits)}${unit}`, `Mean ${format(mean, digits)}${unit}`);
  say(detail, parts.map(unbroken).join(" · "));
}

// A name is what `bayesrecon roi` takes as one: not empty, not a flag, and not another region's.
const isFreeName = (name) => /^[^\s\p{C}-][^\p{C}]*$/u.test(name) && !isTaken(name);

function newCard() {
  const card = element("region-template").content.firstElementChild.cloneNode(true), field = card.querySelector("input");
  card.querySelector(".where").onclick = () => {
    goToRegion(card.region);
    element("view").focus();
  };
  card.querySelector(".delete").onclick = () => deleteRegion(card.region.name);
  field.onchange = () => {
    const name = field.value.trim(), { region } = card;
    if (isFreeName(name)) asOneStep(() => putRegion({ ...region, name }, region.name));
    field.value = card.region.name;
  };
  return card;
}

// Cards are kept and filled again, so that the focus stays where it is.
function showCards(measured) {
  const list = element("region-list");
  while (list.children.length > measured.length) list.lastChild.remove();
  regions.list.forEach((region, number) => {
    const card = list.children[number] ?? list.appendChild(newCard()), isSelected = region === selectedRegion();
    if (card.region?.name !== region.name) card.querySelector("input").value = region.name;
    const isChanged = card.region !== region;
    Object.assign(card, { region }).style.borderColor = colourOf(region);
    card.setAttribute("aria-current", isSelected);
    say(card.querySelector(".where"), measured[number].where);
    say(card.querySelector(".caution"), measured[number].cautions.join(" "));
    showEstimate(card, measured[number]);
    if (isSelected && isChanged) scrollWithin(element("regions-panel"), card);
  });
}

// Unlike scrollIntoView, it never moves the page under a finger that is drawing.
function scrollWithin(panel, item) {
  const [outer, inner] = [panel, item].map((each) => each.getBoundingClientRect());
  panel.scrollTop += Math.max(inner.bottom - outer.bottom, 0) + Math.min(inner.top - outer.top, 0);
}

// The numbers in the list of the two regions that are compared. They begin as the first two.
function comparedRegions() {
  const names = regions.list.map(({ name }) => name);
  return ["minuend", "subtrahend"].map((id, byDefault) => {
    const menu = element(id), isRenamed = menu.length === names.length, chosen = isRenamed ? menu.selectedIndex : names.indexOf(menu.value);
    if (JSON.stringify([...menu.options].map(({ value }) => value)) !== JSON.stringify(names)) {
      const wasChosen = menu.length > 1 && chosen >= 0;
      menu.replaceChildren(...names.map((name) => new Option(name, name)));
      menu.selectedIndex = wasChosen ? chosen : byDefault;
    }
    return menu.selectedIndex;
  });
}

function showDifference(measured, pair) {
  element("difference").hidden = measured.length < 2;
  if (measured.length < 2) return;
  const difference = pair[0] === pair[1] ? {} : differenceOf(...pair.map((number) => measured[number]));
  const [first, second] = pair.map((number) => regions.list[number].name), { chance, chanceError } = estimate(difference.means ?? []);
  showEstimate(element("difference"), difference);
  if (!difference.means) return say(element("chance"), pair[0] === pair[1] ? "Choose two different regions." : "One of them has no value in this frame.");
  // So few samples cannot vouch for certainty.
  const text = chance > 0.9995 ? "over 0.999" : chance < 0.0005 ? "under 0.001" : `${chance?.toFixed(3)} ± ${chanceError?.toFixed(3)}`;
  say(element("chance"), chance === undefined ? "" : `The probability that ${first} is above ${second} is ${text}.`);
}

function adviceOn(measured) {
  if (!measured.length) return "Choose Circle or Box, and drag on the image. Two regions also give their difference.";
  if (!index.reach) return "An interval needs samples: reconstruct with --posterior-samples 64.";
  if (!measured.some(({ means }) => means?.length === 1)) return "";
  if (document.readyState === "loading") return "The samples are still loading.";
  return "The samples of an image here did not fit in the page. The command below gives its intervals.";
}

function commandFor(pair) {
  const words = ["bayesrecon", "roi", index.file.replace(/^-/, "./-")];
  for (const { name, kind, numbers, slice } of regions.list) words.push(`--${kind}`, `${name}=${numbers},${slice}`);
  if (regions.list.length > 1 && pair[0] !== pair[1]) words.push("--difference", ...pair.map((number) => regions.list[number].name));
  if (index.fit && measuredSeries() === "mean") words.push("--series", "image");
  return words.map((word) => (/^[\w=,./+-]+$/.test(word) ? word : `'${word.replaceAll("'", "'\\''")}'`)).join(" ");
}

function showRegions() {
  const measured = regions.list.map(measure), pair = comparedRegions();
  say(element("region-advice"), adviceOn(measured));
  showCards(measured);
  showDifference(measured, pair);
  say(element("command"), measured.length ? commandFor(pair) : "");
  for (const [id, list] of Object.entries({ undo: regions.past, redo: regions.future, save: measured, table: measured })) element(id).disabled = !list.length;
}

element("undo").onclick = undo;
element("redo").onclick = redo;
