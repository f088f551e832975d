// Building the page. Text from a run only ever becomes text nodes.

export const find = (selector, within = document) => within.querySelector(selector);

export function element(tag, properties = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

/** Leaves equal text alone, so that a selection survives and a screen reader does not repeat it. */
export function setText(target, text) {
  if (target.textContent !== text) target.textContent = text;
}

const builtFrom = new WeakMap();

/** Rebuilds the children only when `items` differ from last time, so that focus and typing survive a frame. */
export function setChildren(parent, items, build) {
  const signature = JSON.stringify(items);
  if (builtFrom.get(parent) === signature) return;
  builtFrom.set(parent, signature);
  parent.replaceChildren(...items.map(build));
}

export function setOptions(select, names, chosen) {
  setChildren(select, names, (name) => new Option(name, name));
  if (select.value !== chosen) select.value = chosen;
}

/** Offers `names`, with the first chosen unless the present choice is among them. Returns the `select`. */
export function keepChoice(select, names) {
  setOptions(select, names, names.includes(select.value) ? select.value : (names[0] ?? ""));
  return select;
}

export function swatch(shape, colour) {
  const made = element("span", { className: `swatch ${shape}` });
  made.style.color = `var(--${colour})`;
  return made;
}

export const isPressed = (button) => button.getAttribute("aria-pressed") === "true";

export function onToggle(button, act) {
  button.addEventListener("click", () => {
    button.setAttribute("aria-pressed", !isPressed(button));
    act();
  });
}
