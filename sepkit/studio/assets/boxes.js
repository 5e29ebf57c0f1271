// The boxes on the picture: drawing a new one, and moving or resizing a step's by pointer or key.
// A span is [start, stop] in seconds, and then perhaps [low, high] in Hz, where null is no limit.

const NEAR_EDGE = 0.08; // of the height; a new box that comes so near the top or the bottom has no limit there
const AT_EDGE = 0.005; // likewise, of one that is moved
const SHORTEST_BOX = 0.02; // seconds
const THINNEST_BOX = 0.02; // of the height
const GRIP_PIXELS = 7;
const KEY_STEP = { time: 0.005, height: 0.02 }; // of the picture

let dragged = null; // the box under the pointer, until the server has it

function showBoxes() {
  const spanOf = (step) => (dragged?.id === step.id ? dragged.span : step.span);
  const ofSteps = stepsInView().filter((step) => step.span);
  const boxes = ofSteps.map((step) => ({ id: step.id, span: spanOf(step), label: step.name, step }));
  boxes.push(...(task.boxes?.() ?? []));
  if (player.loop) boxes.push({ span: player.loop, kind: "selection" });
  if (dragged && !dragged.id) boxes.push(dragged);
  refill(byId("boxes"), boxes.map(boxElement));
}

function boxElement({ span: [start, stop, low, high], label, kind = "box", step }) {
  const box = element("div", kind);
  if (label && (!step || step.id === selected || step.task !== "box")) box.append(element("span", "", label));
  if (step) {
    Object.assign(box, { id: `box-${step.id}`, tabIndex: 0, role: "button", ariaLabel: `${step.name}, at ${clockTime(start, 1)}` });
    box.dataset.step = step.id;
    box.classList.toggle("selected", step.id === selected);
    box.classList.toggle("off", !step.is_on);
    box.hidden = stop < view.start || start > view.timeAt(1);
    box.onfocus = () => selected !== step.id && select(step.id);
    box.onkeydown = (event) => nudge(step, event);
    box.onpointermove = (event) => (box.style.cursor = cursorOf(gripAt(step, box, event)));
  }
  const across = { left: (start - view.start) / view.span, width: (stop - start) / view.span };
  return placed(box, { ...across, bottom: low ? view.heightOf(low) : 0, top: high ? 1 - view.heightOf(high) : 0 });
}

// Which of [left, right, bottom, top] follow the pointer. In the middle, all do.
function gripAt(step, box, { clientX, clientY }) {
  const { left, right, top, bottom, width, height } = box.getBoundingClientRect();
  const [across, up] = [width, height].map((size) => Math.min(GRIP_PIXELS, size / 4));
  const hasBand = step.span.length > 2;
  const edges = [clientX - left < across, right - clientX < across, hasBand && bottom - clientY < up, hasBand && clientY - top < up];
  return edges.some(Boolean) ? edges : [true, true, true, true];
}

function cursorOf([left, right, bottom, top]) {
  return left && right ? "move" : `${top ? "n" : ""}${bottom ? "s" : ""}${left ? "w" : ""}${right ? "e" : ""}-resize`;
}

// The span after these edges have moved by so many seconds, and by such a share of the height.
function moved([start, stop, ...band], [left, right, bottom, top], seconds, rise) {
  const shifted = ([low, high], [first, second], by, most, least) => {
    const step = Math.min(Math.max(by, first ? -low : low + least - high), second ? most - high : high - least - low);
    return [first ? low + step : low, second ? high + step : high];
  };
  const times = shifted([start, stop], [left, right], seconds, view.seconds, SHORTEST_BOX);
  if (!band.length || !rise) return [...times, ...band];
  const heights = [band[0] ? view.heightOf(band[0]) : 0, band[1] ? view.heightOf(band[1]) : 1];
  const [low, high] = shifted(heights, [bottom, top], rise, 1, THINNEST_BOX);
  return [...times, low < AT_EDGE ? null : view.hertzAt(low), high > 1 - AT_EDGE ? null : view.hertzAt(high)];
}

function showDrag(box) {
  dragged = box;
  showBoxes();
}

// The box stays where it was put until the work on it is over.
function settle(box, action) {
  showDrag(box);
  action();
  waiting.then(() => dragged === box && showDrag(null));
}

function nudge(step, event) {
  const [across, up] = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowDown: [0, -1], ArrowUp: [0, 1] }[event.key] ?? [];
  if (across === undefined) return;
  event.preventDefault();
  event.stopPropagation();
  const [from, edges] = [dragged?.id === step.id ? dragged.span : step.span, [!event.shiftKey, true, !event.shiftKey, true]];
  const box = { id: step.id, span: moved(from, edges, across * KEY_STEP.time * view.span, up * KEY_STEP.height) };
  settle(box, () => changeStep(step.id, { span: box.span }));
}

// On the picture, a drag is a box's, or else the task's if it takes one. Otherwise it chooses a passage to loop.
function listenTo(area, taskOf) {
  let held = null;
  area.addEventListener("pointerdown", (event) => {
    const box = event.target.closest("[data-step]");
    const step = stepsInView().find(({ id }) => id === Number(box?.dataset.step));
    const span = step && dragged?.id === step.id ? dragged.span : step?.span; // its last move may still be at work
    held = step && { step, span, edges: gripAt(step, box, event) };
  });
  const boxOf = ([x0, y0], [x1, y1]) => {
    if (held) return { id: held.step.id, span: moved(held.span, held.edges, (x1 - x0) * view.span, y1 - y0) };
    const [start, stop] = [Math.min(x0, x1), Math.max(x0, x1)].map((x) => view.timeAt(x));
    const [low, high] = [Math.min(y0, y1), Math.max(y0, y1)];
    const isFlat = high - low < NEAR_EDGE; // a drag along a line means every frequency
    const band = [isFlat || low < NEAR_EDGE ? null : view.hertzAt(low), isFlat || high > 1 - NEAR_EDGE ? null : view.hertzAt(high)];
    const span = [start, Math.max(stop, start + SHORTEST_BOX), ...(taskOf()?.takesBand ? band : [])];
    return { span, kind: taskOf()?.dragged ? "box" : "selection" };
  };
  const focusHeld = () => byId(`box-${held.step.id}`)?.focus({ preventScroll: true });
  listenToDrags(area, {
    click: ([x]) => (held ? focusHeld() : seek(view.timeAt(x))),
    drag: (from, to) => showDrag(boxOf(from, to)),
    drop: (from, to) => {
      const box = boxOf(from, to);
      settle(box, () => (held ? changeStep(box.id, { span: box.span }) : (taskOf()?.dragged ?? setLoop)(box.span)));
      if (held) focusHeld();
    },
  });
}
