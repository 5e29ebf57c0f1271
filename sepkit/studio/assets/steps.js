// The document's steps and lanes: their list, and the edits that change them.

const times = (value) => `× ${value}`;
const STRENGTHS = {
  box: { text: "Strength", min: 0.1, max: 3, step: 0.1, say: times },
  noise: { text: "Turn it down by", min: 3, max: 60, step: 1, say: (value) => `${value} dB` },
  track: { text: "Turn it down by", min: 3, max: 60, step: 1, say: (value) => (value < 60 ? `${value} dB` : "all") },
  notes: { text: "Sensitivity", min: 0.3, max: 3, step: 0.1, say: times },
};

let selected = null; // a step's id

const laneInView = () => facts.state.lanes[facts.state.document.lane];
const isInLane = (step, lane) => step.task === "bleed" || step.lane === lane;
const stepsInView = () => facts.state.document.steps.filter((step) => isInLane(step, facts.state.document.lane));

// Gives an edit that adds a step. It takes the place of one that it would only repeat.
const withStep = (given) => (work) => {
  const step = { id: 1 + Math.max(0, ...work.steps.map(({ id }) => id)), is_on: true, lane: work.lane, ...structuredClone(given) };
  const own = work.steps.filter((other) => isInLane(other, work.lane));
  const last = own.findLast((other) => other.task !== "notes");
  const isUnmixed = last?.gains && (last.task === step.task || Object.values(last.gains).every((gain) => gain === 0));
  const replaced = ["noise", "notes"].includes(step.task) ? own.find((other) => other.task === step.task) : step.gains && isUnmixed && last;
  if (replaced) work.steps[work.steps.indexOf(replaced)] = step;
  else if (step.task === "bleed") work.steps.unshift(step);
  else work.steps.push(step);
  selected = step.id;
};

const addStep = (step) => edit(withStep(step));

// Of many quick changes to a step, as from a held key, only the latest is computed.
const pending = new Map();
function changeStep(id, changes) {
  pending.set(id, { ...pending.get(id), ...changes });
  work(async () => {
    const latest = pending.get(id);
    if (pending.delete(id)) await commit(({ steps }) => Object.assign(steps.find((step) => step.id === id) ?? {}, latest));
  });
}

function deleteStep(id) {
  const ids = stepsInView().map((step) => step.id);
  const next = ids[ids.indexOf(id) + 1] ?? ids[ids.indexOf(id) - 1];
  work(async () => {
    await commit((work) => (work.steps = work.steps.filter((step) => step.id !== id)));
    (byId(`step-${next}`) ?? byId(`task-${task.name}`)).focus({ preventScroll: true });
  });
}

function select(id) {
  selected = id;
  showSteps();
  showStrips();
  showBoxes();
  showLevels();
}

function goTo({ id, span }) {
  select(id);
  if (!span) return;
  if (span[1] < view.start || span[0] > view.timeAt(1)) view.show((span[0] + span[1] - view.span) / 2, view.span);
  seek(span[0] - LEAD_SECONDS);
}

function showSteps() {
  const steps = stepsInView();
  byId("no-steps").hidden = steps.length > 0;
  const typed = document.activeElement;
  if (typed.id === `name-${selected}` && typed.dataset.isTyping) return; // work that ends must not wipe half a name
  refill(byId("steps"), steps.map(stepRow));
  const list = byId("steps");
  const row = list.querySelector(".selected");
  if (row) list.scrollTop = Math.min(Math.max(list.scrollTop, row.offsetTop + row.offsetHeight - list.clientHeight), row.offsetTop);
}

function stepRow(known) {
  const step = { ...known, ...pending.get(known.id) };
  const { id, name, span, is_on } = step;
  const [row, head] = [element("li", id === selected ? "selected" : ""), element("div", "head")];
  const title = button(name, () => goTo(step), "name", { id: `step-${id}`, ariaExpanded: id === selected });
  const toggle = { id: `switch-${id}`, role: "switch", ariaChecked: is_on, ariaLabel: `Use ${name}` };
  if (span) title.append(" ", element("span", "quiet hint", clockTime(span[0], 1)));
  head.append(title, button(is_on ? "On" : "Off", () => changeStep(id, { is_on: !is_on }), "", toggle));
  head.append(button("×", () => deleteStep(id), "", { id: `delete-${id}`, ariaLabel: `Delete ${name}`, title: "Delete" }));
  row.dataset.step = id;
  row.append(head, ...(id === selected ? stepDetails(step) : []));
  return row;
}

function stepDetails({ id, task, name, strength, mode }) {
  const rename = ({ target }) => {
    delete target.dataset.isTyping;
    changeStep(id, { name: target.value.trim() || name });
  };
  const onbeforeinput = ({ target }) => (target.dataset.isTyping = true);
  const details = [field({ name }, "name", "Name", { id: `name-${id}`, type: "text", onchange: rename, onbeforeinput })];
  if (STRENGTHS[task]) details.push(slider(`strength-${id}`, STRENGTHS[task], strength, (value) => changeStep(id, { strength: value })));
  else details.push(element("p", "quiet hint", task === "bleed" ? "Bleed has no strength: all that is found goes." : "Its strength is in its stems' levels."));
  if (mode) details.push(menu(`mode-${id}`, "The sound is", MODES, mode, (value) => changeStep(id, { mode: value })));
  const summary = task === "bleed" ? laneInView().summary : facts.state.found[id]?.summary;
  return [...details, element("p", "quiet hint summary", summary ?? "")];
}

// Each microphone is a bar on the clock that they share.
function showLanes() {
  const { lanes, document } = facts.state;
  const first = Math.min(...lanes.map(({ offset }) => offset ?? 0));
  const length = Math.max(...lanes.map(({ offset, seconds }) => (offset ?? 0) + seconds)) - first;
  const row = ({ name, seconds, offset, summary }, i) => {
    const [holder, clock] = [element("div", "lane"), element("div", "clock")];
    const place = summary && offset === null ? "shares no sound" : summary ? `starts at ${clockTime(offset - first, 3)}` : "";
    clock.append(placed(element("div"), { left: ((offset ?? 0) - first) / length, width: seconds / length }));
    holder.append(button(name, () => edit((work) => (work.lane = i)), "name", { id: `lane-${i}`, ariaPressed: i === document.lane }));
    holder.append(clock, element("span", "quiet hint", place), button("×", () => edit(withoutLane(i)), "", { id: `close-${i}`, ariaLabel: `Close ${name}` }));
    return holder;
  };
  refill(byId("lanes"), lanes.length > 1 ? lanes.map(row) : []);
}

const withoutLane = (lane) => (work) => {
  work.files.splice(lane, 1);
  work.steps = work.steps.filter((step) => (step.task === "bleed" ? work.files.length > 1 : step.lane !== lane));
  for (const own of [work, ...work.steps]) if (own.lane >= Math.max(lane, 1)) own.lane--;
};
