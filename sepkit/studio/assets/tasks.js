// The tasks, in the user's words. Each has a title, a hint and its controls, and may take a drag.

const MODES = { auto: "Let sepkit tell", speech: "Speech, in any noise", steady: "Anything, in a steady noise" };
const PLAYERS = { "": "Instruments or a voice", kit: "A drum track", vocals: "The vocals of a song", bass: "The bass of a song", drums: "The drums of a song", other: "The rest of a song" };

const options = { count: 2, rest: false, mode: "auto", player: "" };
const scoreOptions = { rest: false, staves: false };
let examples = []; // that wait for "Separate"
let task = null; // the one that is shown

function addExample(example) {
  examples.push(example);
  showTask("examples");
}

function exampleChip(example) {
  const chip = element("span", "example");
  const remove = () => {
    examples.splice(examples.indexOf(example), 1);
    showTask("examples");
  };
  const name = field(example, "name", "", { type: "text", ariaLabel: "Its name", onchange: showBoxes });
  chip.append(name, button("×", remove, "", { ariaLabel: "Remove this example" }));
  return chip;
}

function addBox(span) {
  const taken = stepsInView().map(({ name }) => Number(name.match(/^Sound (\d+)$/)?.[1] ?? 0));
  return withStep({ task: "box", name: `Sound ${Math.max(0, ...taken) + 1}`, span, strength: 1 });
}

function findNotes() {
  const drums = options.player === "kit";
  addStep({ task: "notes", name: "Notes", drums, stem: drums ? "" : options.player, strength: 1 });
}

function byPosition() {
  const input = byId("panel").querySelector("input");
  if (input.validity.valid) addStep({ task: "position", name: "By position", count: options.count, gains: {} });
  else work(() => tell(`give a whole number from ${input.min} to ${input.max}`, "error"));
}

function whyNoBleed({ lanes, channels, document }) {
  if (document.steps.some((step) => step.task === "bleed")) return "It is among the steps already.";
  return lanes.length < 2 && channels < 2 ? "Add another microphone first." : "";
}

// A control that may be off, with the reason beside it.
const explained = (control, why) => [disabledBecause(control, why), element("span", "quiet hint", why)];
const denoise = (span) => addStep({ task: "noise", name: "Noise", span, mode: options.mode, strength: 30 });
const split = (name, stems, gains = {}) => () => addStep({ task: "stems", name, stems, gains });
const choosing = (use) => () => chooseFiles(takers[use]);

const TASKS = {
  box: {
    title: "Remove a sound",
    hint: "Drag a box around a cough, a bark or a squeak, with a little to spare. It goes as you let go.",
    takesBand: true,
    dragged: (span, then) => work(async () => (await commit(addBox(span))) && (seek(span[0] - LEAD_SECONDS), then?.())),
    controls: () => [
      button("Load labels…", choosing("labels")),
      disabledBecause(button("Save labels", saveLabels), stepsInView().some((step) => step.task === "box") ? "" : "There is no box yet"),
    ],
  },
  noise: {
    title: "Remove noise",
    hint: "Let sepkit find the noise, or drag over a pause, where only the hiss or hum is heard.",
    dragged: denoise,
    controls: () => [menu("mode", "The sound is", MODES, options.mode, (mode) => (options.mode = mode)), button("Remove the noise", () => denoise(null), "primary")],
  },
  bleed: {
    title: "Microphones",
    hint: "Take the other voices out of each microphone. The files may come from separate recorders.",
    controls: () => [
      button("Add a microphone…", choosing("lane")),
      ...explained(button("Take out the bleed", () => addStep({ task: "bleed", name: "Bleed" }), "primary"), whyNoBleed(facts.state)),
    ],
  },
  track: {
    title: "A known track",
    hint: "If you have the very music that plays in this recording, it can be subtracted.",
    controls: () => [button("Choose the track…", choosing("track"), "primary")],
  },
  stems: {
    title: "Vocals and instruments",
    hint: "Split a song or a drum track. Then mute a stem, or change its level.",
    controls: () => [
      button("Karaoke", split("Karaoke", "vocals", { vocals: null }), "primary"),
      button("Vocals, drums, bass and other", split("Four stems", "four")),
      button("A drum kit's pieces", split("Drum kit", "kit")),
    ],
  },
  position: {
    title: "By position",
    hint: "For a recording with two or more microphones, or with its sources panned apart.",
    controls: () => [field(options, "count", "Sources", { type: "number", required: true, min: 2, max: 16 }), button("Separate", byPosition, "primary")],
  },
  examples: {
    title: "By example",
    hint: "Drag over a passage where one voice or instrument is alone. Do so for each that you can.",
    dragged: (span) => addExample({ name: `sound ${examples.length + 1}`, span }),
    boxes: () => examples.filter(({ span }) => span).map(({ span, name }) => ({ span, label: name })),
    controls: () => [
      ...examples.map(exampleChip),
      button("Add a file…", choosing("example")),
      checkbox(options, "rest", "There are other sounds too"),
      ...explained(
        button("Separate", () => addStep({ task: "examples", name: "By example", examples, rest: options.rest, gains: {} }), "primary"),
        examples.length ? "" : "Give an example first.",
      ),
    ],
  },
  score: {
    title: "By score",
    hint: "Get a stem for each part of a MIDI or MusicXML file, in any key or tempo.",
    controls: () => [
      checkbox(scoreOptions, "rest", "There are other sounds too"),
      checkbox(scoreOptions, "staves", "A stem for each staff"),
      button("Choose the score…", choosing("score"), "primary"),
    ],
  },
  notes: {
    title: "Notes",
    hint: "Write down the notes or the drum hits, as MIDI.",
    controls: () => [menu("player", "Of", PLAYERS, options.player, (player) => (options.player = player)), button("Find the notes", findNotes, "primary")],
  },
};

function showTask(name = task.name) {
  task = { name, ...TASKS[name] };
  const tab = ([own, { title }]) => button(title, () => showTask(own), "", { id: `task-${own}`, ariaPressed: own === name });
  const controls = task.controls();
  controls.forEach((control, i) => (control.id ||= `control-${i}`));
  refill(byId("tasks"), Object.entries(TASKS).map(tab));
  refill(byId("panel"), [element("p", "", task.hint), ...controls]);
  showBoxes();
}
