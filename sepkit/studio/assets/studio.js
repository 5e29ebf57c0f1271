// Keeps sound, picture, controls and command in step with the server's state.

const NEAR_EDGE = 0.08; // of the height; a box that comes so near the top or the bottom has no limit there
const LEAD_SECONDS = 1; // heard before a new mark

const view = new View();
let facts = null; // all that the server last told
let player = null;
let strips = []; // one for each source
let [tasks, task] = [[], null]; // all of them, and the one that is shown
let side = "after"; // or "before": what is heard and drawn
let passage = null; // the loop, as [from, to]
let dragged = null; // the box under the pointer
let [waiting, unfinished] = [Promise.resolve(), 0]; // the queue of actions, and its length

const currentMix = () => mixOf(strips.map((strip) => [strip]));
const mixKey = (state) => `${location.pathname}${state.number}`; // stored, so that undo and a reload bring a mix back
const isVideo = (format) => facts.video_formats.includes(format);
const fileName = () => facts.state.name.replace(/\.[^.]*$/, "");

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
  await act(action, { state: facts.state?.number, ...given });
  showFacts(await followWork());
  return !facts.job?.error && !facts.job?.is_cancelled;
}

function chooseFile(onfile) {
  byId("file").onchange = ({ target }) => {
    const [file] = target.files;
    target.value = "";
    if (file) onfile(file);
  };
  byId("file").click();
}

const openFile = (file) => work(async () => perform("open", { upload: await upload(file, facts.upload_gib) }));

const takeFile = (file, onfile) => work(async () => onfile(file.name, await upload(file, facts.upload_gib)));

function takeDropped(file) {
  const taker = tasks.find((own) => own.fileNames?.test(file.name));
  if (!taker) return openFile(file);
  showTask(taker);
  takeFile(file, taker.takeFile);
}

const studio = {
  get request() {
    return facts.state.request;
  },
  run(request, focus) {
    const wrong = byId("panel").querySelector("input:invalid");
    work(async () => {
      if (wrong) throw new Error(`give a whole number from ${wrong.min} to ${wrong.max}`);
      const isDone = await perform("apply", { request, mix: currentMix() });
      if (isDone && focus) seek(focus[0] - LEAD_SECONDS);
    });
  },
  choose: (onfile) => chooseFile((file) => takeFile(file, onfile)),
  refresh: () => showTask(task),
  showBoxes() {
    view.boxes = [...(task.boxes?.() ?? []), ...(passage ? [{ span: passage, kind: "selection" }] : []), ...(dragged ? [dragged] : [])];
    view.redraw();
  },
};

function showTask(chosen) {
  task = chosen;
  const tabs = tasks.map((own) => Object.assign(button(own.title, () => showTask(own)), { ariaPressed: own === task }));
  byId("tasks").replaceChildren(...tabs);
  byId("panel").replaceChildren(element("p", "", task.hint), ...(task.controls?.() ?? []));
  studio.showBoxes();
}

function showFacts(news) {
  const [old, { state }] = [facts?.state, news];
  facts = news;
  byId("limit").textContent = facts.upload_gib;
  byId("undo").disabled = !facts.can_undo;
  byId("welcome").hidden = Boolean(state);
  byId("work").hidden = !state;
  if (!state || state.number === old?.number) return;
  const isNewFile = state.file !== old?.file;
  const [position, wasPlaying, loop] = isNewFile ? [0, false, null] : [player.position, player.isPlaying, player.loop];
  player?.close();
  player = new Player({ seconds: state.seconds, sampleRate: state.sr, chunkSeconds: state.chunk_seconds, chunk: chunksOf(state) });
  Object.assign(player, { offset: position, loop, onerror: (error) => tell(error.message, "error") });
  if (isNewFile) showFile(state);
  showSources(state, isNewFile ? null : old);
  side = "after";
  update();
  if (isNewFile) view.show(0, state.seconds);
  studio.showBoxes();
  if (wasPlaying) player.play();
  showPosition();
}

function showFile(state) {
  const channels = { 1: "mono", 2: "stereo" }[state.channels] ?? `${state.channels} channels`;
  const extension = state.name.split(".").at(-1).toLowerCase();
  const formats = [...(isVideo(extension) ? [extension] : []), ...facts.formats.filter((format) => !isVideo(format))];
  byId("name").textContent = state.name;
  document.title = `${state.name} · sepkit studio`;
  byId("facts").textContent = `${clockTime(state.seconds)} · ${state.sr / 1000} kHz · ${channels}`;
  byId("format").replaceChildren(...formats.map((format) => new Option(format.toUpperCase(), format, false, format === extension)));
  [passage, tasks] = [null, tasksOf(studio)];
  showTask(tasks.find((own) => own.name === state.request?.task) ?? tasks[0]);
}

function showSources(state, old) {
  const fresh = (name) => Object.assign(new Strip(name, "", () => setSide("after")), { mute: state.unwanted.includes(name) });
  const isRefined = state.unwanted.length > 0 && state.request.task === old?.request?.task; // the same sources again
  const stored = sessionStorage.getItem(mixKey(state)) ?? (isRefined ? sessionStorage.getItem(mixKey(old)) : null);
  strips = state.step.names.map(fresh);
  JSON.parse(stored)?.forEach((settings, i) => Object.assign(strips[i], settings));
  byId("sources").replaceChildren(...strips.map((strip) => strip.row));
  byId("summary").textContent = state.summary ?? "";
  byId("result").hidden = byId("sides").hidden = !strips.length;
}

function setSide(chosen) {
  side = chosen;
  update();
}

function update() {
  const [{ state }, mix] = [facts, currentMix()];
  const isAfter = side === "after" && strips.length > 0;
  sessionStorage.setItem(mixKey(state), JSON.stringify(strips, ["solo", "mute", "decibels"]));
  strips.forEach((strip, i) => strip.show(colourOf(i), mix[i] !== null));
  player.setLevels([isAfter ? 0 : 1, ...mix.map((gain) => (isAfter ? amplitudeOf(gain) : 0))]);
  byId("before").ariaPressed = !isAfter;
  byId("after").ariaPressed = isAfter;
  // A cleaned recording keeps its colours, so that before and after can be compared.
  const colours = state.unwanted.length ? null : strips.map((_, i) => colourOf(i));
  view.look = { state, side: isAfter ? "after" : "before", gains: mix, colours };
  view.redraw();
  const obstacle = downloadObstacle(isAfter, mix);
  byId("download").disabled = Boolean(obstacle);
  byId("obstacle").textContent = obstacle;
  showCommand(byId("same"), obstacle ? "" : commandFor(state, mix));
}

// Why what is playing cannot be downloaded, or "" if it can.
function downloadObstacle(isAfter, mix) {
  if (!isAfter) return "The original is playing. Switch to After to download the result.";
  return mix.every((gain) => gain === null) ? "Every source is muted. Unmute one to download it." : "";
}

function commandFor(state, mix) {
  const path = (name) => (name.startsWith("-") ? `./${name}` : name);
  const steps = [...state.earlier, { ...state.step, mix }];
  const lines = steps.map(({ input, words, names, mix }, i) => {
    const output = steps[i + 1]?.input ?? `${fileName()}-edited.${byId("format").value}`;
    return commandLine(["sepkit", "separate", path(input), ...words, ...mixWords(names, mix), "-o", path(output)]);
  });
  return lines.join(" &&\n");
}

let nextFrame = 0;
function showPosition() {
  view.showPlayhead(player.position, player.isPlaying && !dragged);
  byId("clock").textContent = `${clockTime(player.position, 1)} / ${clockTime(player.seconds, 1)}`;
  byId("play").textContent = player.isPlaying ? "Pause" : "Play";
  byId("loop").ariaPressed = Boolean(player.loop);
  cancelAnimationFrame(nextFrame);
  if (player.isPlaying) nextFrame = requestAnimationFrame(showPosition);
}

function setLoop(loop) {
  player.setLoop(loop);
  passage = player.loop;
  studio.showBoxes();
  showPosition();
}

function seek(seconds) {
  if (player.loop && (seconds < player.loop[0] - LEAD_SECONDS || seconds > player.loop[1])) setLoop(null);
  player.seek(seconds);
  player.chunk(Math.floor(player.offset / player.chunkSeconds)).catch(() => {}); // ready for Play
  showPosition();
}

// On the picture, a drag is the task's if it takes one. Otherwise it chooses a passage to loop.
function listenTo(area, taskOf) {
  const spanOf = ([x0, y0], [x1, y1]) => {
    const times = [Math.min(x0, x1), Math.max(x0, x1)].map((x) => view.timeAt(x));
    const [low, high] = [Math.min(y0, y1), Math.max(y0, y1)];
    const isFlat = high - low < NEAR_EDGE; // a drag along a line means every frequency
    const band = [isFlat || low < NEAR_EDGE ? null : view.hertzAt(low), isFlat || high > 1 - NEAR_EDGE ? null : view.hertzAt(high)];
    return taskOf()?.takesBand ? [...times, ...band] : times;
  };
  const showDrag = (box) => {
    dragged = box;
    studio.showBoxes();
  };
  listenToDrags(area, {
    click: ([x]) => {
      showDrag(null);
      seek(view.timeAt(x));
    },
    drag: (from, to) => showDrag({ span: spanOf(from, to), kind: taskOf()?.dragged ? "box" : "selection" }),
    drop: (from, to) => {
      const [span, use] = [spanOf(from, to), taskOf()?.dragged ?? setLoop];
      waiting.then(() => {
        use(span); // after the work before it, whose marks it adds to
        waiting.then(() => showDrag(null));
      });
    },
  });
}

function download(action) {
  const chosen = byId("format").value;
  const format = action === "stems" && isVideo(chosen) ? "wav" : chosen;
  work(async () => {
    if (await perform(action, { mix: currentMix(), format })) Object.assign(element("a"), { href: "download", download: "" }).click();
  });
}

listenTo(byId("area"), () => task);
listenTo(byId("ruler"), () => null);
byId("open").onclick = byId("choose").onclick = () => chooseFile(openFile);
byId("undo").onclick = () => work(() => perform("undo"));
byId("play").onclick = () => {
  player?.toggle();
  if (player) showPosition();
};
byId("loop").onclick = () => player && setLoop(player.loop ? null : [view.timeAt(0), view.timeAt(1)]);
byId("before").onclick = () => setSide("before");
byId("after").onclick = () => setSide("after");
byId("zoom-in").onclick = () => view.zoom(1 / 2, view.isPlayheadInView ? player.position : view.timeAt(0.5));
byId("zoom-out").onclick = () => view.zoom(2, view.timeAt(0.5));
byId("zoom-all").onclick = () => view.show(0, view.seconds);
byId("format").onchange = update;
byId("download").onclick = () => download("export");
byId("download-stems").onclick = () => download("stems");
listenToKeys({
  move: (step) => player && seek(player.position + step),
  strips: () => strips,
  others: { b: () => strips.length && setSide(side === "after" ? "before" : "after") },
});
addEventListener("keydown", ({ key, ctrlKey, metaKey, target }) => {
  if (key === "z" && (ctrlKey || metaKey) && !target.matches("input")) byId("undo").click();
});
for (const type of ["dragover", "dragleave", "drop"]) {
  addEventListener(type, (event) => {
    event.preventDefault();
    document.body.classList.toggle("dropping", type === "dragover");
    if (type === "drop" && event.dataTransfer.files.length) takeDropped(event.dataTransfer.files[0]);
  });
}
work(async () => {
  const first = await askJson("state");
  if (first.state) showFacts(first); // after a reload in mid-work, the work so far
  showFacts(await followWork());
});
