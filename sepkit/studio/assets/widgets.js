// Named controls. Those with an id keep the focus when their part of the page is made anew.

function button(text, onclick, className = "", properties = {}) {
  return Object.assign(element("button", className, text), { onclick }, properties);
}

// `why` is "" while it can be used.
function disabledBecause(control, why, otherwise = "") {
  return Object.assign(control, { disabled: Boolean(why), title: why || otherwise });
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

// `choices` maps values to what is shown of them.
function menu(id, text, choices, chosen, onchange) {
  const [label, select] = [element("label", "", text), Object.assign(element("select"), { id })];
  select.append(...Object.entries(choices).map(([value, shown]) => new Option(shown, value, false, value === chosen)));
  select.onchange = () => onchange(select.value);
  label.append(select);
  return label;
}

// `onchange` is called when it is let go.
function slider(id, { text, say, ...range }, value, onchange) {
  const [label, shown] = [element("label", "slider", text), element("span", "decibels quiet")];
  const input = Object.assign(element("input"), { id, type: "range", ...range, value });
  input.oninput = () => (shown.textContent = input.ariaValueText = say(input.valueAsNumber));
  input.onchange = () => onchange(input.valueAsNumber);
  input.oninput();
  shown.ariaHidden = true;
  label.append(input, shown);
  return label;
}

function refill(holder, children) {
  const focused = holder.contains(document.activeElement) && document.activeElement.id;
  holder.replaceChildren(...children);
  if (!focused) return;
  const heir = byId(focused)?.matches(":not(:disabled)") ? byId(focused) : holder.querySelector("button:enabled");
  heir?.focus({ preventScroll: true });
}

// Gives the key of the chosen answer, or "" for none.
function question(text, answers) {
  const dialog = byId("question");
  const buttons = Object.entries({ ...answers, "": "Cancel" }).map(([value, shown]) => button(shown, null, "", { value }));
  byId("asked").textContent = text;
  dialog.querySelector("form").replaceChildren(...buttons);
  dialog.returnValue = "";
  dialog.showModal();
  return new Promise((resolve) => (dialog.onclose = () => resolve(dialog.returnValue)));
}
