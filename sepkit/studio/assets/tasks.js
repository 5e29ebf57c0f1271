// The tasks, in the user's words. Each has a name, a title, a hint and its controls, and may take a drag or a file.
// `studio` has `run(request)`, `choose(onfile)`, `refresh()` and the `request` that is in effect.

function button(text, onclick, className = "") {
  return Object.assign(element("button", className, text), { onclick });
}

// A labelled input, which shows and sets one property of `options`.
function field(options, key, before, properties, after = "") {
  const [label, input] = [element("label"), Object.assign(element("input"), properties)];
  const property = { checkbox: "checked", number: "valueAsNumber" }[input.type] ?? "value";
  input[property] = options[key];
  input.oninput = () => (options[key] = input[property]);
  label.append(before, input, after);
  return label;
}

const checkbox = (options, key, text) => field(options, key, "", { type: "checkbox" }, text);

function tasksOf(studio) {
  const current = (task) => (studio.request?.task === task ? studio.request : null);
  const options = { reduce: current("noise")?.reduce ?? 30, count: current("position")?.count ?? 2, rest: false, staves: false };
  const examples = [...(current("examples")?.examples ?? [])];
  const addExample = (example) => {
    examples.push(example);
    studio.refresh();
  };
  const denoise = (pause) => studio.run({ task: "noise", pause, reduce: options.reduce });
  const followScore = (_, upload) => studio.run({ task: "score", upload, rest: options.rest, staves: options.staves });
  const exampleChip = (example) => {
    const chip = element("span", "example");
    const remove = button("×", () => {
      examples.splice(examples.indexOf(example), 1);
      studio.refresh();
    });
    remove.setAttribute("aria-label", "Remove this example");
    chip.append(field(example, "name", "", { type: "text", ariaLabel: "Its name", onchange: studio.showBoxes }), remove);
    return chip;
  };

  return [
    {
      name: "marks",
      title: "Remove a sound",
      hint: "Drag a box around a cough, a bark or a squeak, with a little to spare. It goes as you let go.",
      takesBand: true,
      dragged: (mark) => studio.run({ task: "marks", marks: [...(current("marks")?.marks ?? []), mark] }, mark),
      boxes: () => current("marks")?.marks.map((span) => ({ span })),
    },
    {
      name: "noise",
      title: "Remove noise",
      hint: "Drag over a pause, where only the hiss or hum is heard.",
      dragged: denoise,
      boxes: () => (current("noise")?.pause ? [{ span: current("noise").pause, label: "noise" }] : []),
      controls: () => [
        field(options, "reduce", "Turn it down by", { type: "number", required: true, min: 0, max: 120, onchange: () => current("noise") && denoise(current("noise").pause) }, "dB"),
        button("Or let it look", () => denoise(null), "primary"),
      ],
    },
    {
      name: "stems",
      title: "Vocals and instruments",
      hint: "Split a song, then mute the vocals for karaoke, or the drums to play along.",
      controls: () => [
        button("Vocals and the rest", () => studio.run({ task: "stems", stems: "vocals" }), "primary"),
        button("Vocals, drums, bass and other", () => studio.run({ task: "stems", stems: "four" })),
      ],
    },
    {
      name: "position",
      title: "By position",
      hint: "For a recording with two or more microphones, or with its sources panned apart.",
      controls: () => [
        field(options, "count", "Sources", { type: "number", required: true, min: 2, max: 16 }),
        button("Separate", () => studio.run({ task: "position", count: options.count }), "primary"),
      ],
    },
    {
      name: "examples",
      title: "By example",
      hint: "Drag over a passage where one voice or instrument is alone. Do so for each that you can.",
      dragged: (span) => addExample({ name: `sound ${examples.length + 1}`, span }),
      boxes: () => examples.filter(({ span }) => span).map(({ span, name }) => ({ span, label: name })),
      controls: () => [
        ...examples.map(exampleChip),
        button("Add a file…", () => studio.choose((name, upload) => addExample({ name: name.replace(/\.\w+$/, ""), upload }))),
        checkbox(options, "rest", "There are other sounds too"),
        Object.assign(button("Separate", () => studio.run({ task: "examples", examples, rest: options.rest }), "primary"), { disabled: !examples.length }),
      ],
    },
    {
      name: "score",
      title: "By score",
      hint: "Get a stem for each part of a MIDI or MusicXML file, in any key or tempo.",
      fileNames: /\.(midi?|musicxml|mxl|xml)$/i,
      takeFile: followScore,
      controls: () => [
        checkbox(options, "rest", "There are other sounds too"),
        checkbox(options, "staves", "A stem for each staff"),
        button("Choose the score…", () => studio.choose(followScore), "primary"),
      ],
    },
  ];
}
