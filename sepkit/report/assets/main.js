// Builds the page from its data, and keeps sound, picture and command in step with the controls.

const byId = (id) => document.getElementById(id);
const data = JSON.parse(byId("data").textContent);
const player = new Player(data.seconds);
const spectrogram = new Spectrogram(data.picture);
const playheads = [];
const groupStrips = new Map();

// The solo, mute and gain of a source or a group.
class Strip {
  constructor(name, facts) {
    this.name = name;
    this.row = element("div", "row");
    this.row.append(byId("controls").content.cloneNode(true));
    this.part("h3").textContent = name;
    this.part(".facts").textContent = facts;
    for (const control of ["solo", "mute", "gain", "group"]) {
      this.part(`.${control}`).setAttribute("aria-label", `${control} ${name}`);
    }
    for (const control of ["solo", "mute"]) {
      this.part(`.${control}`).onclick = () => {
        this[control] = !this[control];
        update();
      };
    }
    this.row.oninput = update;
  }

  part(selector) {
    return this.row.querySelector(selector);
  }

  get decibels() {
    return Number(this.part(".gain").value);
  }

  show(colour, isHeard) {
    this.part(".solo").setAttribute("aria-pressed", Boolean(this.solo));
    this.part(".mute").setAttribute("aria-pressed", Boolean(this.mute));
    this.part(".decibels").textContent = `${this.decibels > 0 ? "+" : ""}${this.decibels} dB`;
    this.row.style.setProperty("--colour", `rgb(${colour})`);
    this.row.classList.toggle("silent", !isHeard);
  }
}

function timeline(plot, caption, yAxis) {
  const figure = chart(plot, caption, timeAxis(data.start, data.seconds), yAxis);
  const area = figure.querySelector(".area");
  area.classList.add("timeline");
  playheads.push(area.appendChild(element("div", "playhead")));
  area.onclick = ({ clientX }) => {
    const { left, width } = area.getBoundingClientRect();
    seek(((clientX - left) / width) * data.seconds);
  };
  return figure;
}

const sources = data.sources.map(({ name, facts, template, activation }, i) => {
  const strip = Object.assign(new Strip(name, facts.filter(Boolean).join(" · ")), { number: i + 1 });
  const levels = [[0.5, `−${data.templateDecibels / 2} dB`], [1, "0 dB"]];
  const delays = [0.5, 1].map((share) => [share, `${(share * data.lags * data.frameSeconds).toFixed(2)} s`]);
  const [plot, yAxis] = data.lags > 1 ? [patch(template, data.lags, colourOf(i)), delays] : [filledCurve(template), levels];
  strip.row.append(
    chart(plot, "Template, by frequency (Hz)", hertzAxis(data.hertz, [100, 1e3, 1e4]), yAxis),
    timeline(filledCurve(activation), "Activation, by time", [[0.5, "50%"], [1, "100%"]]),
  );
  byId("sources").append(strip.row);
  return strip;
});

function showGroups(groups) {
  for (const [name, strip] of groupStrips) {
    if (groups.has(name)) continue;
    strip.row.remove();
    groupStrips.delete(name);
  }
  for (const [name, members] of groups) {
    if (!groupStrips.has(name)) {
      groupStrips.set(name, new Strip(name, ""));
      groupStrips.get(name).part(".group").remove();
      byId("groups").insertBefore(groupStrips.get(name).row, (name !== "rest" && groupStrips.get("rest")?.row) || null);
    }
    groupStrips.get(name).part(".facts").textContent = members.map((source) => source.name).join(", ");
  }
}

function showCommand(groups) {
  const gains = (groups.size ? [...groupStrips.values()] : sources).map((strip) => [strip.name, strip.decibels]);
  const command = remixCommand(data.folder, groups, gains);
  const hasOwnGains = groups.size && sources.some((source) => source.decibels);
  byId("command").textContent = command;
  byId("copy").textContent = "Copy";
  byId("remix").hidden = !command;
  byId("advice").textContent = command
    ? `To write these stems, run this where you ran sepkit.${hasOwnGains ? " It has the groups' gains, not the sources'." : ""}`
    : "Type the same group name beside the sources that belong together.";
}

function update() {
  for (const source of sources) source.group = source.part(".group").value.replaceAll("=", "-").trim();
  const groups = grouped(sources);
  showGroups(groups);
  showCommand(groups);

  const stripsOf = (source) => [source, groupStrips.get(source.group || "rest")].filter(Boolean);
  const isSolo = (source) => stripsOf(source).some((strip) => strip.solo);
  const anySolo = sources.some(isSolo);
  const isHeard = (source) => (anySolo ? isSolo(source) : true) && !stripsOf(source).some((strip) => strip.mute);
  const gain = (source) => 10 ** (stripsOf(source).reduce((sum, strip) => sum + strip.decibels, 0) / 20);
  const colour = (source) => colourOf((source.group ? groups.get(source.group)[0] : source).number - 1);

  for (const source of sources) source.show(colour(source), isHeard(source));
  for (const [name, [first]] of groups) groupStrips.get(name).show(first.group ? colour(first) : [140, 144, 156], true);
  player.setLevels(sources.map((source) => (isHeard(source) ? gain(source) : 0)));
  spectrogram.paint(sources.map((source) => (isHeard(source) ? colour(source) : [52, 54, 64])));
}

let nextFrame = 0;
function showPosition() {
  if (player.position >= data.seconds) player.pause();
  const now = clockTime(data.start + player.position, 1);
  for (const { style } of playheads) style.transform = `translateX(${(100 * player.position) / data.seconds}%)`;
  byId("clock").textContent = `${now} / ${clockTime(data.start + data.seconds, 1)}`;
  byId("seek").value = player.position;
  byId("seek").setAttribute("aria-valuetext", now);
  if (player.buffers) byId("play").textContent = player.isPlaying ? "Pause" : "Play";
  cancelAnimationFrame(nextFrame);
  if (player.isPlaying) nextFrame = requestAnimationFrame(showPosition);
}

function seek(seconds) {
  player.seek(seconds);
  showPosition();
}

byId("play").onclick = () => {
  player.isPlaying ? player.pause() : player.play();
  showPosition();
};
byId("seek").max = data.seconds;
byId("seek").oninput = ({ target }) => seek(Number(target.value));
byId("reset").onclick = () => {
  for (const strip of [...sources, ...groupStrips.values()]) strip.solo = strip.mute = false;
  update();
};
byId("copy").onclick = () => {
  getSelection().selectAllChildren(byId("command"));
  navigator.clipboard?.writeText(byId("command").textContent).then(() => (byId("copy").textContent = "Copied"), () => {});
};
// Offered once a name is complete, so that half-typed names are not suggested back.
byId("sources").onchange = () => byId("group-names").replaceChildren(...[...groupStrips.keys()].map((name) => new Option(name)));
document.onkeydown = (event) => {
  const step = { ArrowLeft: -5, ArrowRight: 5 }[event.key];
  if (event.altKey || event.ctrlKey || event.metaKey || event.target.matches(".group")) return;
  if (event.key === " " && !event.target.matches("button")) byId("play").click();
  else if (step && !event.target.matches(".gain")) seek(player.position + step);
  else return;
  event.preventDefault();
};

const passage = `${clockTime(data.start)} to ${clockTime(data.start + data.seconds)} of ${clockTime(data.total)}`;
byId("summary").textContent =
  `${sources.length} ${sources.length === 1 ? "source" : "sources"}, separated by sepkit. ` +
  (data.isWhole ? "The audio here is compressed." : `This page holds a compressed excerpt, ${passage}.`);
byId("mixture").append(
  timeline(spectrogram.canvas, "Spectrogram of the mixture, by time", hertzAxis(data.hertz, [100, 300, 1e3, 3e3, 1e4], "Hz")),
);
byId("convergence").append(convergenceChart(data.convergence));
for (const [name, value] of data.settings) byId("settings").append(element("dt", "", name), element("dd", "", value));
update();
showPosition();
player.load(data.sources.map(({ audio }) => bytes(audio))).then(
  () => {
    byId("play").disabled = false;
    showPosition();
  },
  () => (byId("summary").textContent += " This browser cannot decode its MP3 audio; try another."),
);
