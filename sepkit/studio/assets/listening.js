// What is heard and seen: the transport, before and after, and the stems' strips.
// Only a strip's mute and level are edits. Solo and the side never reach a download.

const LEAD_SECONDS = 1; // heard before a box
const MARK_SECONDS = 0.5; // of one that a key makes

let player = null;
let strips = []; // one for each source of `stripsStep`
let stripsStep = null;
let side = "after"; // or "before", or "removed"

function showSound(state, old) {
  if (state.file !== old?.file) {
    player?.close();
    player = new Player({ seconds: state.seconds, sampleRate: state.sr, chunkSeconds: state.chunk_seconds });
    player.onerror = (error) => {
      tell(error.message, "error");
      showPosition();
    };
  }
  if (state.sound === old?.sound) return;
  side = "after";
  player.chunk = chunksOf(state);
  player.seek(player.position);
}

// They are the selected step's, if it has stems, and else the last one's.
function showStrips() {
  const { found, stems } = facts.state;
  const id = found[selected]?.names.length ? selected : stems;
  const [names, { gains } = {}] = [found[id]?.names ?? [], stepsInView().find((step) => step.id === id)];
  if (id !== stripsStep || String(names) !== String(strips.map(({ name }) => name))) {
    [stripsStep, strips] = [id, names.map(newStrip)];
    byId("sources").replaceChildren(...strips.map(({ row }) => row));
  }
  for (const strip of strips) {
    if (!pending.has(id)) Object.assign(strip, { mute: gains[strip.name] === null }, gains[strip.name] !== null && { decibels: gains[strip.name] ?? 0 });
    disabledBecause(strip.part(".solo"), id === stems ? "" : "Later steps follow. Switch them off to solo a stem", "For listening alone");
  }
}

function newStrip(name) {
  const strip = new Strip(name, "", () => setSide("after"));
  const keep = () => changeStep(stripsStep, { gains: Object.fromEntries(strips.map((own) => [own.name, own.mute ? null : own.decibels])) });
  strip.part(".mute").addEventListener("click", keep);
  strip.part(".gain").addEventListener("change", keep);
  return strip;
}

// The gain in dB, or null, of each track after the original.
function heardMix() {
  const { stems, found } = facts.state;
  if (stems === null) return [0];
  if (stems === stripsStep) return mixOf(strips.map((strip) => [strip]));
  const { gains } = stepsInView().find((step) => step.id === stems);
  return found[stems].names.map((name) => (gains[name] === undefined ? 0 : gains[name]));
}

function setSide(chosen) {
  side = chosen;
  showLevels();
}

function showLevels() {
  const [{ state }, mix] = [facts, heardMix()];
  const heard = state.is_edited ? side : "before";
  const [original, result] = { before: [1, 0], after: [0, 1], removed: [1, -1] }[heard];
  const own = mixOf(strips.map((strip) => [strip]));
  strips.forEach((strip, i) => strip.show(colourOf(i), own[i] !== null));
  player.setLevels([original, ...mix.map((gain) => result * amplitudeOf(gain))]);
  byId("sides").hidden = !state.is_edited;
  for (const name of ["before", "after", "removed"]) byId(name).ariaPressed = name === heard;
  const colours = state.stems === null ? null : mix.map((_, i) => colourOf(i));
  view.look = { state, side: heard === "after" ? "after" : "before", gains: mix, colours };
  view.redraw();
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
  showBoxes();
  showPosition();
}

function seek(seconds) {
  if (player.loop && (seconds < player.loop[0] - LEAD_SECONDS || seconds > player.loop[1])) setLoop(null);
  player.seek(seconds);
  player.chunk(Math.floor(player.offset / player.chunkSeconds)).catch(() => {}); // ready for Play
  if (player.offset < view.start || player.offset > view.timeAt(1)) view.reveal(player.offset);
  showPosition();
}

// As a drag would: over the passage that loops, or else from the playhead.
function markByKey() {
  if (!task.dragged) return tell(`"${task.title}" takes no marks; choose "${TASKS.box.title}"`, "note");
  const start = Math.min(player.position, Math.max(player.seconds - MARK_SECONDS, 0));
  const span = player.loop ?? [start, Math.min(start + MARK_SECONDS, player.seconds)];
  setLoop(null);
  task.dragged([...span, ...(task.takesBand ? [null, null] : [])], () => byId(`box-${selected}`)?.focus());
}

byId("play").onclick = () => {
  player?.toggle();
  if (player) showPosition();
};
byId("loop").onclick = () => player && setLoop(player.loop ? null : [view.timeAt(0), view.timeAt(1)]);
for (const name of ["before", "after", "removed"]) byId(name).onclick = () => setSide(name);
byId("zoom-in").onclick = () => view.zoom(1 / 2, view.isPlayheadInView ? player.position : view.timeAt(0.5));
byId("zoom-out").onclick = () => view.zoom(2, view.timeAt(0.5));
byId("zoom-all").onclick = () => view.show(0, view.seconds);
