// Light and dark, and the style sheet's colours for use on a canvas.

import { element, find } from "./dom.js";

const SERIES_COLOURS = 6;
const system = matchMedia("(prefers-color-scheme: dark)");
const resolved = new Map();

export const seriesColour = (index) => `series-${index % SERIES_COLOURS}`;

export function colour(name, opacity = 1) {
  if (!resolved.has(name)) {
    const probe = document.body.appendChild(element("span"));
    probe.style.color = `var(--${name})`;
    resolved.set(name, getComputedStyle(probe).color.match(/[\d.]+/g).slice(0, 3));
    probe.remove();
  }
  return `rgba(${resolved.get(name)},${opacity})`;
}

/** Follows the system until the button is used. That choice outlasts a reload. */
export function watchTheme(redraw) {
  const button = find("#theme");
  const { dataset } = document.documentElement;
  const apply = (dark) => {
    dataset.theme = dark ? "dark" : "light";
    button.textContent = dark ? "Light" : "Dark";
    resolved.clear();
    redraw();
  };
  button.addEventListener("click", () => {
    apply(dataset.theme !== "dark");
    storage()?.setItem("theme", dataset.theme);
  });
  const follow = () => apply((storage()?.getItem("theme") ?? (system.matches ? "dark" : "light")) === "dark");
  system.addEventListener("change", follow);
  follow();
}

/** A browser that blocks site data refuses even to name it. */
function storage() {
  try {
    return localStorage;
  } catch {
    return null;
  }
}
