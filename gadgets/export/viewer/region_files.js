// Saves the regions as JSON and opens them again, and saves their figures as CSV.

const REGIONS_FORMAT = 1;
const regionsAsRecord = () => ({ bayesrecon_regions: REGIONS_FORMAT, columns: width, rows: height, regions: regions.list });

// The regions of a record. It throws an error that says why, if they do not fit this result.
function regionsIn(record) {
  if (!Number.isInteger(record?.bayesrecon_regions) || !Array.isArray(record.regions)) throw new Error("it holds no regions that this viewer saved");
  if (record.bayesrecon_regions > REGIONS_FORMAT) throw new Error("a later release saved it");
  if (record.columns !== width || record.rows !== height) throw new Error(`its regions are of images of ${record.rows} × ${record.columns}, and these are ${height} × ${width}`);
  return record.regions.map((given, number) => {
    const { name, kind, numbers, slice } = given ?? {};
    const isShape = Array.isArray(numbers) && numbers.length === { circle: 3, box: 4 }[kind] && numbers.every(Number.isFinite);
    const region = { name, kind, numbers, slice };
    if (typeof name !== "string" || !isShape || !isInImage(numbers) || !pixelsOf(region).inside.length) throw new Error(`its region ${number + 1} is no circle or box in the image`);
    if (!index.axes[0].values.includes(slice)) throw new Error(`its region ${name} lies in slice ${slice}, which this result lacks`);
    return region;
  });
}

// They join those that are drawn already. One whose name is taken by another shape gets a new one.
function addRegions(added) {
  for (const region of added) {
    if (regions.list.some((other) => ["name", "kind", "numbers", "slice"].every((key) => `${other[key]}` === `${region[key]}`))) continue;
    regions.list = [...regions.list, isFreeName(region.name) ? region : { ...region, name: freeName() }];
  }
}

function download(ending, text, type) {
  const href = URL.createObjectURL(new Blob([text], { type }));
  Object.assign(document.createElement("a"), { href, download: index.file.replace(/\.[^.]*$/, "") + ending }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60e3);
}

// The columns that `bayesrecon roi` has too bear its names.
function figuresAsCsv() {
  const measured = regions.list.map(measure), pair = comparedRegions(), named = regions.list.map(({ name }, number) => [name, measured[number]]);
  if (named.length > 1 && pair[0] !== pair[1]) {
    named.push([pair.map((number) => named[number][0]).join(" - "), { ...differenceOf(...pair.map((number) => measured[number])), isDifference: true }]);
  }
  const rows = named.map(([name, { where, pixels, area, means, verdict, cautions, isDifference }]) => {
    const { mean, std, lower, upper, error, chance, chanceError } = estimate(means ?? []);
    return {
      name, where, pixels, area_mm2: area, mean, std, lower, upper, monte_carlo_error: error,
      probability_positive: isDifference && chance, probability_error: isDifference && chanceError,
      unit: unitOfRegions().trim(), verdict, warnings: cautions?.join(" "),
    };
  });
  // What a spreadsheet would take for a formula or a number gets an apostrophe in front.
  const cell = (value) => (typeof value === "string" ? `"${value.replace(/^(?=[^\p{L}])/u, "'").replaceAll('"', '""')}"` : value === undefined ? "" : format(value, 7));
  return "\ufeff" + [Object.keys(rows[0]), ...rows.map(Object.values)].map((cells) => `${cells.map(cell)}\n`).join("");
}

// An editor may have saved it as UTF-16.
async function textOf(file) {
  const bytes = new Uint8Array(await file.arrayBuffer());
  return new TextDecoder({ 0xff: "utf-16le", 0xfe: "utf-16be" }[bytes[0]] ?? "utf-8").decode(bytes);
}

element("save").onclick = () => download("_regions.json", `${JSON.stringify(regionsAsRecord(), null, 1)}\n`, "application/json");
element("table").onclick = () => download("_regions.csv", figuresAsCsv(), "text/csv");
element("open").onclick = () => element("file").click();
element("file").onchange = async ({ target }) => {
  const [file] = target.files;
  if (!file) return;
  try {
    const added = regionsIn(JSON.parse(await textOf(file)));
    asOneStep(() => addRegions(added));
    say(element("file-error"), "");
  } catch (error) {
    say(element("file-error"), `${file.name} was not opened: ${error instanceof SyntaxError ? "it is not JSON" : error.message}.`);
  }
  target.value = "";
};
