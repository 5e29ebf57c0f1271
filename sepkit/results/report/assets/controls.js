// The controls that the listening page and the studio share: strips, keys, dragging and copying.

const byId = (id) => document.getElementById(id);
const LEAST_DRAG = 4; // pixels; less is a click
const ARROW_SECONDS = 5;
const OWN_KEYS = { checkbox: /^ $/, range: /^(Arrow|Home|End)/, number: /^[^ ]/ }; // that a type of input needs itself

// The solo, mute and gain of a source or a group.
class Strip {
  constructor(name, facts, onchange) {
    Object.assign(this, { name, solo: false, mute: false, row: element("div", "row") });
    const [controls, title, buttons, level] = ["controls", "title", "buttons", "level"].map((kind) => element("div", kind));
    const gain = Object.assign(element("input", "gain"), { type: "range", min: -30, max: 12, step: 1, value: 0 });
    title.append(element("h3", "", name), element("span", "facts quiet", facts));
    buttons.append(element("button", "solo", "Solo"), element("button", "mute", "Mute"));
    level.append(gain, element("span", "decibels quiet"));
    controls.append(title, buttons, level);
    this.row.append(controls);
    for (const control of ["solo", "mute", "gain"]) this.part(`.${control}`).setAttribute("aria-label", `${control} ${name}`);
    for (const control of ["solo", "mute"]) {
      this.part(`.${control}`).onclick = () => {
        this[control] = !this[control];
        onchange();
      };
    }
    this.row.oninput = onchange;
  }

  part(selector) {
    return this.row.querySelector(selector);
  }

  get decibels() {
    return Number(this.part(".gain").value);
  }

  set decibels(value) {
    this.part(".gain").value = value;
  }

  show(colour, isHeard) {
    this.part(".solo").setAttribute("aria-pressed", this.solo);
    this.part(".mute").setAttribute("aria-pressed", this.mute);
    this.part(".decibels").textContent = `${this.decibels > 0 ? "+" : ""}${this.decibels} dB`;
    this.row.style.setProperty("--colour", `rgb(${colour})`);
    this.row.classList.toggle("silent", !isHeard);
  }
}

// Each source's gain in dB, or null if it is not heard. `chains` has the strips that each goes through.
function mixOf(chains) {
  const isSolo = (chain) => chain.some((strip) => strip.solo);
  const anySolo = chains.some(isSolo);
  const isMuted = (strip) => strip.mute && !strip.solo; // so that Solo plays what was taken out
  const isHeard = (chain) => (!anySolo || isSolo(chain)) && !chain.some(isMuted);
  return chains.map((chain) => (isHeard(chain) ? chain.reduce((sum, strip) => sum + strip.decibels, 0) : null));
}

const amplitudeOf = (decibels) => (decibels === null ? 0 : 10 ** (decibels / 20));

const isTyping = (event) => event.target.matches?.('input[type="text"], select, dialog *');

// Space always plays, whichever button was clicked last. `others` maps more keys to actions.
function listenToKeys({ move, strips, others = {} }) {
  document.onkeyup = (event) => {
    if (event.key === " " && !isTyping(event) && event.target.type !== "checkbox") event.preventDefault(); // or the button would be pressed too
  };
  document.onkeydown = (event) => {
    if (event.altKey || event.ctrlKey || event.metaKey || isTyping(event)) return;
    const numbers = Object.fromEntries(strips().slice(0, 9).map((strip, i) => [i + 1, () => strip.part(".solo").click()]));
    const arrows = { ArrowLeft: () => move(-ARROW_SECONDS), ArrowRight: () => move(ARROW_SECONDS) };
    const actions = { " ": () => byId("play").click(), l: () => byId("loop").click(), ...arrows, ...numbers, ...others };
    if (event.target.id !== "seek" && OWN_KEYS[event.target.type]?.test(event.key)) return;
    const key = event.key.length === 1 ? event.key.toLowerCase() : event.key; // also with Caps Lock
    if (!Object.hasOwn(actions, key)) return;
    event.preventDefault();
    actions[key]();
  };
}

// Points are [x, y], from 0 to 1 across the area and up it.
function listenToDrags(area, { click, drag, drop }) {
  const within = (share) => Math.min(Math.max(share, 0), 1);
  const pointOf = ({ clientX, clientY }) => {
    const { left, bottom, width, height } = area.getBoundingClientRect();
    return [within((clientX - left) / width), within((bottom - clientY) / height)];
  };
  area.onpointerdown = (down) => {
    if (down.button) return;
    const start = pointOf(down);
    let hasMoved = false;
    const isDrag = ({ clientX, clientY }) => (hasMoved ||= Math.hypot(clientX - down.clientX, clientY - down.clientY) >= LEAST_DRAG);
    const finish = () => (area.onpointermove = area.onpointerup = null);
    area.setPointerCapture(down.pointerId);
    area.onpointermove = (event) => isDrag(event) && drag(start, pointOf(event));
    area.onpointercancel = finish;
    area.onpointerup = (event) => {
      finish();
      isDrag(event) ? drop(start, pointOf(event)) : click(start);
    };
  };
}

// `holder` has a code element and a button. It is hidden while there is no command.
function showCommand(holder, command) {
  const [code, button] = [holder.querySelector("code"), holder.querySelector("button")];
  holder.hidden = !command;
  // A line may break between words alone, and not after a hyphen.
  code.replaceChildren(...command.split(/(\s+)/).map((word) => (word.trim() ? element("span", "", word) : word)));
  button.textContent = "Copy";
  button.onclick = () => {
    getSelection().selectAllChildren(code);
    navigator.clipboard?.writeText(command).then(() => (button.textContent = "Copied"), () => {});
  };
}
