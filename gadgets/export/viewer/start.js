// Opens the viewer on the image with most signal.

document.body.classList.add("live");
const offered = { zero_filled: reader("zero_filled", index.first), sample: index.samples, lesion: reader("lesion", index.first), contrast_recovery: reader("contrast_recovery", index.first) };
for (const [name, isHeld] of Object.entries(offered)) document.querySelector(`option[value=${name}]`).disabled = !isHeld;

// The uncertainty hangs beside the image if there is room for both, and a parameter map always.
const isWide = innerWidth > innerHeight && element("stage").clientWidth > 1.4 * element("stage").clientHeight;
element("overlay").value = index.fit ? "map" : isWide ? "std" : "";
if (matchMedia("(pointer: coarse)").matches) state.tool = index.axes.some(({ values }) => values.length > 1) ? "scroll" : "point";
if (document.querySelector(".fault, .warning")) state.tab = "findings";
try {
  if (history.state?.regions) addRegions(regionsIn(history.state.regions));
} catch (error) {
  say(element("file-error"), `The regions from before the reload were dropped: ${error.message}.`);
}

updaters.push(showPanels, showSliders, draw, showCorners, showReadout, showRegions, showKeysHint);
update();
new ResizeObserver(update).observe(element("stage"));
document.addEventListener("DOMContentLoaded", update); // the samples have come
element("view").focus({ preventScroll: true });
