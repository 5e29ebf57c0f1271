// Keeps the page in step with the server, which holds the document and its history.

const view = new View(() => showBoxes());
let facts = null; // all that the server last told
let [waiting, unfinished] = [Promise.resolve(), 0]; // the queue of actions, and its length
let shownKind = null; // the download whose commands are shown

// Actions run one after another. Whatever goes wrong is told, and the work so far stays.
function work(action) {
  if (!unfinished) byId("told").replaceChildren(); // or a message could go before it was seen
  unfinished++;
  waiting = waiting.then(async () => {
    try {
      await action();
    } catch (error) {
      if (error.name !== "AbortError") tell(error.message, "error");
    }
    showProgress(null);
    unfinished--;
  });
}

// Gives whether it succeeded.
async function perform(action, given = {}) {
  try {
    await act(action, { state: facts.state?.number, ...given });
  } catch (error) {
    showFacts(await askJson("state"));
    throw error;
  }
  showFacts(await followWork());
  return !facts.job?.error && !facts.job?.is_cancelled;
}

// `change` edits a copy of the document, as it is once the work before is over.
function commit(change) {
  const document = structuredClone(facts.state.document);
  change(document);
  return perform("edit", { document });
}

const edit = (change) => work(() => commit(change));

function showFacts(news) {
  const [old, { state }] = [facts?.state, news];
  facts = news;
  byId("limit").textContent = facts.upload_gib;
  const focused = document.activeElement;
  disabledBecause(byId("undo"), facts.can_undo ? "" : "There is nothing to undo", "Ctrl-Z");
  disabledBecause(byId("redo"), facts.can_redo ? "" : "There is nothing to redo", "Ctrl-Shift-Z");
  if (focused.matches("header :disabled")) document.querySelector("header button:enabled").focus();
  byId("welcome").hidden = Boolean(state);
  byId("work").hidden = !state;
  if (!state) return;
  showSound(state, old);
  showStrips();
  showLevels();
  if (state.file !== old?.file) showFile(state);
  if (state.number !== old?.number) shownKind = null;
  if (state.notes !== old?.notes) showNotes(state);
  showTask(task?.name ?? stepsInView().at(-1)?.task ?? "box");
  showLanes();
  showSteps();
  showSettings(state);
  showDownloads();
  showPosition();
}

function showFile(state) {
  const channels = { 1: "mono", 2: "stereo" }[state.channels] ?? `${state.channels} channels`;
  byId("name").textContent = laneInView().name;
  document.title = `${laneInView().name} · sepkit studio`;
  byId("facts").textContent = `${clockTime(state.seconds)} · ${state.sr / 1000} kHz · ${channels}`;
  examples = structuredClone(stepsInView().findLast((step) => step.examples)?.examples ?? []);
  view.show(0, state.seconds);
}

async function showNotes(state) {
  view.notes = state.notes ? await askJson("notes") : [];
  view.redraw();
}

function showSettings({ document: { solver, format } }) {
  const extension = laneInView().name.split(".").at(-1).toLowerCase();
  const formats = facts.formats.filter((own) => [extension, format].includes(own) || !facts.video_formats.includes(own));
  const choices = (values, shown) => Object.fromEntries(values.map((value) => [value, shown(value)]));
  refill(byId("settings"), [
    menu("format", "Format", choices(formats, (own) => own.toUpperCase()), format, (value) => edit((work) => (work.format = value))),
    menu("solver", "Solver", choices(facts.solvers, String), solver, (value) => edit((work) => (work.solver = value))),
  ]);
}

function showDownloads() {
  const { downloads } = facts.state;
  const usable = downloads.filter(({ obstacle }) => !obstacle);
  const buttonOf = ({ kind, label, obstacle }) =>
    disabledBecause(button(label, () => download(kind), kind === usable[0]?.kind ? "primary" : "", { id: `download-${kind}` }), obstacle);
  byId("result").hidden = !downloads.length;
  byId("obstacle").textContent = downloads.map(({ obstacle }) => obstacle).join("");
  refill(byId("saving"), downloads.map(buttonOf));
  showCommand(byId("same"), (usable.find(({ kind }) => kind === shownKind) ?? usable[0])?.command ?? "");
}

function download(kind) {
  work(async () => {
    shownKind = kind;
    if (await perform("download", { kind })) Object.assign(element("a"), { href: "download", download: "" }).click();
  });
}

// The step that has the focus, or else the selected one.
function deleteByKey() {
  const id = Number(document.activeElement.closest("[data-step]")?.dataset.step ?? selected);
  if (stepsInView().some((step) => step.id === id)) deleteStep(id);
}

const click = (id) => () => byId(id).click();
const KEYS = {
  b: () => setSide(side === "after" ? "before" : "after"),
  m: markByKey,
  "[": () => (player.cue = player.position),
  "]": () => setLoop([player.cue ?? 0, player.position].sort((a, b) => a - b)),
  "+": click("zoom-in"),
  "=": click("zoom-in"),
  "-": click("zoom-out"),
  0: click("zoom-all"),
  Home: () => seek(0),
  End: () => seek(player.seconds),
  Delete: deleteByKey,
  Backspace: deleteByKey,
  Escape: () => {
    document.activeElement.blur();
    select(null);
  },
};

listenTo(byId("area"), () => task);
listenTo(byId("ruler"), () => null);
listenToKeys({
  move: (step) => player && seek(player.position + step * Math.min(view.span / 100, 1)), // finer when zoomed in
  strips: () => strips,
  others: Object.fromEntries(Object.entries(KEYS).map(([key, action]) => [key, () => player && action()])),
});
byId("open").onclick = byId("choose").onclick = () => chooseFiles(takeFiles);
for (const action of ["undo", "redo"]) byId(action).onclick = () => work(() => perform(action));
addEventListener("keydown", (event) => {
  const action = { z: event.shiftKey ? "redo" : "undo", y: "redo" }[event.key.toLowerCase()];
  if (!action || !(event.ctrlKey || event.metaKey) || (isTyping(event) && !event.target.matches("select"))) return;
  event.preventDefault();
  work(() => perform(action));
});
addEventListener("beforeunload", (event) => (facts?.has_unsaved_work || unfinished > 1) && event.preventDefault());
work(async () => {
  showFacts(await askJson("state")); // after a reload in mid-work, the work so far
  if (facts.job?.is_running || !facts.state) showFacts(await followWork());
});
