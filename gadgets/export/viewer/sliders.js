// A slider for each counter that varies and one for the samples, with marks where an image has a fault.

const MARKS = { mended: "•", doubtful: "!", refused: "×" }; // from the mildest to the gravest
const FRAME_MS = 80, SAMPLE_MS = 160;

const FAULTY = [
  ...[...index.rows, ...(index.fit?.maps ?? [])].map(({ place, verdict }) => ({ place, severity: verdict })),
  ...[...(index.fit?.lost ?? []), ...index.refused].map(({ place }) => ({ place, severity: "refused" })),
].filter(({ severity }) => severity in MARKS).sort((a, b) => Object.keys(MARKS).indexOf(a.severity) - Object.keys(MARKS).indexOf(b.severity));

// A slice is marked for its gravest frame, and a frame for its image in the present slice. A click goes to that image.
function marksOn(axis) {
  const { values } = index.axes[axis], faulty = FAULTY.filter(({ place }) => !axis || place[0] === state.place[0]);
  return [...new Map(faulty.map((fault) => [fault.place[axis], fault])).values()].map(({ place, severity }) => {
    const mark = Object.assign(document.createElement("i"), { className: severity, textContent: MARKS[severity], title: `${captionAt(place, axis)}: ${severity}` });
    mark.style.left = `${(100 * values.indexOf(place[axis])) / (values.length - 1)}%`;
    mark.onclick = (event) => {
      event.preventDefault(); // or its label would hand the keys to the slider
      set({ place });
    };
    return mark;
  });
}

const playing = { slider: null, timer: null };
function play(slider) {
  clearInterval(playing.timer);
  playing.slider = slider === playing.slider ? null : slider;
  if (playing.slider) playing.timer = setInterval(() => slider.move((slider.position() + 1) % slider.count), slider.pace);
  update();
}

function addSlider(name, slider) {
  const box = element("sliders").appendChild(element("slider-template").content.firstElementChild.cloneNode(true));
  const [caption, marks, input, button] = [".caption", ".marks", "input", "button"].map((part) => box.querySelector(part));
  Object.assign(input, { id: name, max: slider.count - 1, oninput: () => slider.move(Number(input.value)) });
  Object.assign(button, { id: `play-${name}`, onclick: () => play(slider) });
  input.setAttribute("aria-label", name);
  marks.hidden = !FAULTY.length;
  let markedSlice;
  slider.show = () => {
    box.hidden = slider.count < 2 || !slider.isInUse();
    if (box.hidden) return;
    const text = slider.caption();
    say(caption, text[0].toUpperCase() + text.slice(1));
    button.hidden = name === "slice" && playing.slider !== slider;
    say(button, playing.slider === slider ? "Pause" : "Play");
    input.value = slider.position();
    input.setAttribute("aria-valuetext", text);
    if (markedSlice === undefined || (name !== "slice" && markedSlice !== state.place[0])) marks.replaceChildren(...slider.marks());
    markedSlice = state.place[0];
  };
  return slider;
}

const sliders = index.axes.map(({ name, values }, axis) =>
  addSlider(name, {
    count: values.length,
    pace: FRAME_MS,
    isInUse: () => true,
    position: () => positionOn(axis),
    caption: () => `${captionAt(state.place, axis)} · ${positionOn(axis) + 1} of ${values.length}`,
    marks: () => marksOn(axis),
    move(position) {
      state.frameAxis = axis || state.frameAxis; // the arrows and the wheel follow the counter that was moved last
      moveTo(axis, position);
    },
  }),
);
const sampleSlider = addSlider("sample", {
  count: index.samples,
  pace: SAMPLE_MS,
  isInUse: () => element("image").value === "sample",
  position: () => state.sample,
  caption: () => `sample ${state.sample + 1} of ${index.samples}${imageName() === "sample" ? "" : ": not in this page"}`,
  marks: () => [],
  move: (sample) => set({ sample }),
});

function showSliders() {
  if (playing.slider && !playing.slider.isInUse()) return play(playing.slider);
  for (const slider of [...sliders, sampleSlider]) slider.show();
}
