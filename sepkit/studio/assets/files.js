// Files that are dropped or chosen. Each is used, or the user is told why not.

const SCORE_NAME = /\.(midi?|kar|musicxml|mxl|xml)$/i;
const LABELS_NAME = /\.(txt|srt|vtt|csv|tsv|lab)$/i;
const USES = { lane: "Another microphone", track: "A track to take out", example: "An example of a sound", open: "Open in place of this" };

const titleOf = (name) => name.replace(/\.[^.]*$/, "");
const send = (file) => upload(file, facts.upload_gib);

function chooseFiles(onfiles) {
  byId("file").onchange = ({ target }) => {
    const files = [...target.files];
    target.value = "";
    if (files.length) onfiles(files);
  };
  byId("file").click();
}

async function takeFiles(files) {
  if (!files.length) return tell("that is not a file; drop one from a folder on this computer", "error");
  if (byId("question").open) return tell(`answer the question first, then drop ${files[0].name} again`, "error");
  const sounds = files.filter(({ name }) => !SCORE_NAME.test(name) && !LABELS_NAME.test(name));
  if (sounds.length) {
    const names = sounds.map(({ name }) => name).join(", ");
    const use = facts.state ? await question(`What is ${names} for?`, USES) : "open";
    if (use) takers[use](sounds);
  }
  for (const file of files.filter((own) => !sounds.includes(own))) {
    takers[SCORE_NAME.test(file.name) ? "score" : "labels"]([file]);
  }
}

// Gives a taker that does `action` with each file and its number, once a recording is open.
function forEachFile(action) {
  const take = async (file) => {
    if (!facts.state) throw new Error(`${file.name} goes with a recording; open the recording first`);
    await action(file, await send(file));
  };
  return (files) => files.forEach((file) => work(() => take(file)));
}

const takers = {
  // Whichever opens first takes the place of the present recording. Any others join it as lanes.
  open(files) {
    let isFirst = true;
    for (const file of files) {
      work(async () => {
        const number = await send(file);
        if (!isFirst) await addLane(number);
        else isFirst = !(await perform("edit", { document: { files: [number] } }));
      });
    }
  },
  lane: forEachFile((_, number) => addLane(number)),
  track: forEachFile(({ name }, upload) => commit(withStep({ task: "track", name: `Without ${titleOf(name)}`, upload, strength: 60 }))),
  score: forEachFile(({ name }, upload) => commit(withStep({ task: "score", name: `Parts of ${titleOf(name)}`, upload, gains: {}, ...scoreOptions }))),
  example: forEachFile(({ name }, upload) => addExample({ name: titleOf(name), upload })),
  labels: forEachFile(async ({ name }, upload) => {
    if (!(await perform("labels", { upload }))) return;
    const labels = await askJson("labels");
    const inside = labels.filter(({ span }) => span[0] < facts.state.seconds);
    for (const { span } of inside) span[1] = Math.min(Math.max(span[1], span[0] + SHORTEST_BOX), facts.state.seconds);
    if (inside.length < labels.length) tell(`${labels.length - inside.length} of the labels in ${name} lie after the end, and are left out`, "note");
    await commit((work) => inside.forEach((label) => withStep({ task: "box", strength: 1, ...label })(work)));
  }),
};

async function addLane(number) {
  if (!(await commit(({ files }) => files.push(number)))) return;
  const names = facts.state.lanes.map(({ name }) => name);
  if (new Set(names).size < names.length) tell("two microphones' files have one name; in the commands, put each one's folder before it", "note");
  showTask("bleed");
}

// As Audacity writes them: a line for the times, and one for any band.
function saveLabels() {
  const lines = stepsInView().filter(({ task }) => task === "box").map(({ name, span: [start, stop, low, high] }) => {
    const band = low || high ? `\\\t${low ? Math.round(low) : -1}\t${high ? Math.round(high) : -1}\n` : "";
    return `${start.toFixed(2)}\t${stop.toFixed(2)}\t${name.replace(/\s+/g, " ")}\n${band}`;
  });
  const href = URL.createObjectURL(new Blob(lines, { type: "text/plain" }));
  Object.assign(element("a"), { href, download: `${titleOf(laneInView().name)}-labels.txt` }).click();
}

for (const type of ["dragover", "dragleave", "drop"]) {
  addEventListener(type, (event) => {
    event.preventDefault();
    document.body.classList.toggle("dropping", type === "dragover");
    if (type === "drop") takeFiles([...event.dataTransfer.files]);
  });
}
