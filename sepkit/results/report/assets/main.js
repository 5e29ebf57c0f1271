// Builds the page from its data, and keeps sound, picture and commands in step with the controls.

const data = JSON.parse(byId("data").textContent);
const SAMPLE_RATE = 44100; // of the embedded MP3s
const [REST_COLOUR, MUTED_COLOUR] = [[140, 144, 156], [52, 54, 64]];
const decoder = new OfflineAudioContext(2, 1, SAMPLE_RATE);
const decoded = Promise.all(data.sources.map(({ audio }) => decoder.decodeAudioData(bytes(audio).buffer)));
const player = new Player({ seconds: data.seconds, sampleRate: SAMPLE_RATE, chunkSeconds: data.seconds + 1, chunk: () => decoded });
const spectrogram = new Spectrogram(data.picture.shape, bytes(data.picture.level), bytes(data.picture.strongest));
const [playheads, shades] = [[], []];
const groupStrips = new Map();
let passage = null; // [from, to] in seconds

function timeline(plot, caption, yAxis) {
  const figure = chart(plot, caption, timeAxis(data.start, data.seconds), yAxis);
  const area = figure.querySelector(".area");
  const select = ([a], [b]) => showPassage([Math.min(a, b) * data.seconds, Math.max(a, b) * data.seconds]);
  area.classList.add("timeline");
  shades.push(area.appendChild(element("div", "selection")));
  playheads.push(area.appendChild(element("div", "playhead")));
  listenToDrags(area, {
    click: ([x]) => seek(x * data.seconds),
    drag: select,
    drop: (from, to) => {
      select(from, to);
      setLoop(passage);
    },
  });
  return figure;
}

function showPassage(chosen) {
  passage = chosen;
  const [from, to] = (passage ?? [0, 0]).map((seconds) => (100 * seconds) / data.seconds);
  for (const shade of shades) {
    shade.hidden = !passage;
    Object.assign(shade.style, { left: `${from}%`, width: `${to - from}%` });
  }
}

function setLoop(loop) {
  player.setLoop(loop);
  if (!player.loop) showPassage(null);
  byId("loop").setAttribute("aria-pressed", Boolean(player.loop));
}

const sources = data.sources.map(({ name, facts, template, activation }, index) => {
  const strip = Object.assign(new Strip(name, facts.filter(Boolean).join(" · "), update), { index });
  const field = byId("group-field").content.firstElementChild.cloneNode();
  field.setAttribute("aria-label", `group ${name}`);
  strip.part(".buttons").append(field);
  const levels = [[0.5, `−${data.templateDecibels / 2} dB`], [1, "0 dB"]];
  const delays = [0.5, 1].map((share) => [share, `${(share * data.lags * data.frameSeconds).toFixed(2)} s`]);
  const [plot, yAxis] = data.lags > 1 ? [patch(template, data.lags, colourOf(index)), delays] : [filledCurve(template), levels];
  strip.row.append(
    chart(plot, "Template, by frequency (Hz)", hertzAxis(data.hertz, [100, 1e3, 1e4]), yAxis),
    timeline(filledCurve(activation), "Activation, by time", [[0.5, "50%"], [1, "100%"]]),
  );
  byId("sources").append(strip.row);
  return strip;
});

// A Map from each group's name to its sources. Once there is a group, the others make "rest".
function grouped() {
  const groups = new Map();
  const add = (name, source) => groups.set(name, [...(groups.get(name) ?? []), source]);
  for (const source of sources) source.group = source.part(".group").value.replaceAll("=", "-").trim();
  for (const source of sources) if (source.group) add(source.group, source);
  for (const source of groups.size ? sources : []) if (!source.group) add("rest", source);
  return groups;
}

function showGroups(groups) {
  for (const [name, strip] of groupStrips) {
    if (groups.has(name)) continue;
    strip.row.remove();
    groupStrips.delete(name);
  }
  for (const [name, members] of groups) {
    if (!groupStrips.has(name)) {
      groupStrips.set(name, new Strip(name, "", update));
      const next = name === "rest" ? null : groupStrips.get("rest")?.row; // "rest" stays last
      byId("groups").insertBefore(groupStrips.get(name).row, next ?? null);
    }
    groupStrips.get(name).part(".facts").textContent = members.map((source) => source.name).join(", ");
  }
}

function showCommands(groups, mix) {
  const remix = ["sepkit", "remix", data.folder.startsWith("-") ? `./${data.folder}` : data.folder];
  const playing = mixWords(sources.map((source) => source.name), mix);
  const stems = groupWords(groups, [...groupStrips.values()].map((strip) => [strip.name, strip.decibels]));
  showCommand(byId("playing"), mix.some((gain) => gain !== null) ? commandLine([...remix, ...playing]) : "");
  showCommand(byId("stems"), stems.length ? commandLine([...remix, ...stems]) : "");
}

// Groups are kept in the browser, for this result alone. Some browsers keep nothing for a file.
function withStorage(use) {
  try {
    use(localStorage, JSON.stringify(["sepkit", location.pathname, data.convergence.objective.at(-1), sources.length]));
  } catch {}
}

function update() {
  const groups = grouped();
  showGroups(groups);
  const mix = mixOf(sources.map((source) => [source, groupStrips.get(source.group || "rest")].filter(Boolean)));
  const colour = (source) => colourOf((source.group ? groups.get(source.group)[0] : source).index);
  sources.forEach((source, i) => source.show(colour(source), mix[i] !== null));
  for (const [name, [first]] of groups) groupStrips.get(name).show(first.group ? colour(first) : REST_COLOUR, true);
  player.setLevels(mix.map(amplitudeOf));
  spectrogram.paint(sources.map((source, i) => (mix[i] === null ? MUTED_COLOUR : colour(source))));
  showCommands(groups, mix);
  withStorage((storage, key) => storage.setItem(key, JSON.stringify(sources.map((source) => source.group))));
}

let nextFrame = 0;
function showPosition() {
  const now = clockTime(data.start + player.position, 1);
  for (const { style } of playheads) style.transform = `translateX(${(100 * player.position) / data.seconds}%)`;
  byId("clock").textContent = `${now} / ${clockTime(data.start + data.seconds, 1)}`;
  byId("seek").value = player.position;
  byId("seek").setAttribute("aria-valuetext", now);
  if (!byId("play").disabled) byId("play").textContent = player.isPlaying ? "Pause" : "Play";
  cancelAnimationFrame(nextFrame);
  if (player.isPlaying) nextFrame = requestAnimationFrame(showPosition);
}

function seek(seconds) {
  if (player.loop && (seconds < player.loop[0] || seconds > player.loop[1])) setLoop(null);
  player.seek(seconds);
  showPosition();
}

byId("play").onclick = () => {
  player.toggle();
  showPosition();
};
byId("loop").onclick = () => setLoop(player.loop ? null : [0, data.seconds]);
byId("seek").max = data.seconds;
byId("seek").oninput = ({ target }) => seek(Number(target.value));
byId("reset").onclick = () => {
  for (const strip of [...sources, ...groupStrips.values()]) strip.solo = strip.mute = false;
  update();
};
// Offered once a name is complete, so that half-typed names are not suggested back.
byId("sources").onchange = () => byId("group-names").replaceChildren(...[...groupStrips.keys()].map((name) => new Option(name)));
listenToKeys({ move: (step) => seek(player.position + step), strips: () => sources, others: { 0: byId("reset").onclick } });

const excerpt = `${clockTime(data.start)} to ${clockTime(data.start + data.seconds)} of ${clockTime(data.total)}`;
byId("summary").textContent =
  `${sources.length} ${sources.length === 1 ? "source" : "sources"}, separated by sepkit. ` +
  (data.isWhole ? "The audio here is compressed." : `This page holds a compressed excerpt, ${excerpt}.`);
byId("mixture").append(
  timeline(spectrogram.canvas, "Spectrogram of the mixture, by time", hertzAxis(data.hertz, [100, 300, 1e3, 3e3, 1e4], "Hz")),
);
byId("convergence").append(convergenceChart(data.convergence));
for (const [name, value] of data.settings) byId("settings").append(element("dt", "", name), element("dd", "", value));
withStorage((storage, key) => JSON.parse(storage.getItem(key) ?? "[]").forEach((group, i) => (sources[i].part(".group").value = group)));
showPassage(null);
update();
showPosition();
decoded.then(
  () => {
    byId("play").disabled = false;
    showPosition();
  },
  () => (byId("summary").textContent += " This browser cannot decode its MP3 audio; try another."),
);
