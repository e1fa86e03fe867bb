// The bar above the image, the tabs, and the fields under Display.

const all = (selector) => [...document.querySelectorAll(selector)];
const TOOL_BUTTONS = all("[data-tool]"), TABS = all("[role=tab]"), PANELS = all("[role=tabpanel]");
const OF_RUNS = all("[data-runs]").map((part) => [part, new Set(part.dataset.runs.split(",").map(Number))]);

// Choosing a shape lets go of the selected region, so that Enter draws a new one.
function chooseTool(tool) {
  const isShape = ["circle", "box"].includes(tool);
  if (isShape) regions.selected = null;
  set({ tool, tab: isShape ? "regions" : state.tab });
}

// An arrow in a field moves it by about a tenth of the window, whatever the image's units. Shares are in percent.
function showWindowFields(prefix, name) {
  const [level, span] = [element(`${prefix}level`), element(`${prefix}window`)];
  level.parentElement.hidden = span.parentElement.hidden = !name;
  if (!name || level.shown === state.windows[name]) return; // or it would overwrite what is being typed
  level.shown = state.windows[name];
  const now = windowOf(name), scale = SHARES.includes(name) ? 100 : 1, step = 10 ** decade((scale * now.span) / 5);
  for (const [field, value] of [[level, now.level], [span, now.span]]) {
    field.step = format(step, 1);
    field.value = formatWithin(scale * value, step, 0);
    field.onchange = () => {
      const typed = Number.isNaN(field.valueAsNumber) ? value : field.valueAsNumber / scale;
      setWindow(name, field === level ? typed : now.level, field === span ? typed : now.span);
    };
  }
}

function showPanels() {
  const row = index.rows[rowAt(state.place)];
  for (const button of TOOL_BUTTONS) button.setAttribute("aria-pressed", button.dataset.tool === state.tool);
  element("over").setAttribute("aria-pressed", state.isOverlaid);
  element("over").disabled = !overlayName();
  for (const tab of TABS) tab.setAttribute("aria-selected", tab.dataset.tab === state.tab);
  for (const panel of PANELS) panel.hidden = panel.id !== `${state.tab}-panel`;
  for (const [part, runs] of OF_RUNS) part.hidden = !runs.has(row?.run);
  if (element("no-motion")) element("no-motion").hidden = Boolean(row?.motion.length);
  showWindowFields("", "mean");
  showWindowFields("second-", overlayName());
  element("zoom").value = Math.log2(state.zoom);
}

for (const button of TOOL_BUTTONS) button.onclick = () => chooseTool(button.dataset.tool);
for (const tab of TABS) tab.onclick = () => set({ tab: tab.dataset.tab });
for (const button of all("[data-place]")) button.onclick = () => set({ place: button.dataset.place.split(",").map(Number) });
for (const id of ["image", "overlay", "series", "minuend", "subtrahend", "smooth"]) element(id)?.addEventListener("change", update);
element("opacity").oninput = update;
element("over").onclick = () => set({ isOverlaid: !state.isOverlaid });
element("reset").onclick = resetView;
element("help-button").onclick = () => element("help").showModal();
Object.assign(element("zoom"), { min: Math.log2(LEAST_ZOOM), max: Math.log2(MOST_ZOOM) });
element("zoom").oninput = ({ target }) => zoomAbout(2 ** target.value / state.zoom, [0, 0]);
