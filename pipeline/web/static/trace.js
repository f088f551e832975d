// A sensor's raw readings. The plot follows the latest until it is scrolled back.

import { element, find, keepChoice } from "./dom.js";
import { whole } from "./format.js";
import { Plot, ink, steadyRange } from "./plot.js";
import { Readings } from "./readings.js";
import { colour } from "./theme.js";

const USUAL_COUNT = 2048;
const LEAST_COUNT = 16;
const MOST_POINTS = 1500;

export class Trace {
  #plot = new Plot("#trace");
  #byNode = new Map();
  #siblings = new Map(); // For each sensor, all those of its source.
  #frame = null;
  #count = USUAL_COUNT;
  #end = Infinity;
  #range = null;

  constructor() {
    const on = (selector, type, act) =>
      find(selector).addEventListener(type, (event) => {
        if (!this.#readings) return;
        act(event);
        this.#draw();
      });
    on("#sensor", "change", () => (this.#end = Infinity));
    on("#zoom-in", "click", () => this.#zoom(1 / 2));
    on("#zoom-out", "click", () => this.#zoom(2));
    on("#whole", "click", () => ([this.#count, this.#end] = [Infinity, Infinity]));
    on("#latest", "click", () => ([this.#count, this.#end] = [Math.min(this.#count, USUAL_COUNT), Infinity]));
    on("#place", "input", ({ target }) => this.#scrollTo(target.valueAsNumber));
    on("#save", "click", () => this.#save());
  }

  absorb({ traces, kept_readings: kept }) {
    for (const { node, sensors, values, ...trace } of traces) {
      const numbered = Array.from({ length: sensors }, (_, sensor) => `${node}, sensor ${sensor + 1}`);
      const names = sensors > 1 ? numbered : [node];
      names.forEach((name, sensor) => {
        if (!this.#byNode.has(name)) this.#byNode.set(name, new Readings(kept));
        this.#byNode.get(name).add({ ...trace, values: values.filter((_, index) => index % sensors === sensor) });
        this.#siblings.set(name, names);
      });
    }
  }

  show(frame) {
    this.#frame = frame;
    const names = [...this.#byNode.keys()];
    keepChoice(find("#sensor"), names).hidden = names.length < 2;
    const sources = frame.status.nodes.filter(({ input, gives }) => !input.length && gives === "trace");
    const isAwaited = sources.some(({ index }) => !index) && !frame.final;
    find("#trace").hidden = !names.length && !isAwaited;
    for (const control of find("#trace").querySelectorAll("button, input")) control.disabled = !names.length;
    const waiting = sources.map(({ report }) => report.waiting).find(Boolean);
    if (names.length) this.#draw();
    else this.#plot.empty(waiting ?? "Waiting for the first reading");
  }

  get #readings() {
    return this.#byNode.get(find("#sensor").value);
  }

  /** The first reading shown, and one past the last. */
  get #view() {
    const { first, end } = this.#readings;
    const count = Math.min(this.#count, end - first);
    const last = Math.max(Math.min(this.#end, end), first + count);
    return [last - count, last];
  }

  #scrollTo(end) {
    this.#end = end >= this.#readings.end ? Infinity : Math.round(end);
  }

  /** About the middle, unless it is following the latest readings. */
  #zoom(factor) {
    const [first, end] = this.#view;
    this.#count = Math.max(LEAST_COUNT, Math.round((end - first) * factor));
    if (this.#end < Infinity) this.#scrollTo((first + end + this.#count) / 2);
  }

  #draw() {
    const readings = this.#readings;
    const [first, end] = this.#view;
    const [times, values] = readings.outline(first, end, MOST_POINTS);
    const min = readings.first + end - first;
    Object.assign(find("#place"), { min, max: readings.end, value: end, disabled: min === readings.end });
    this.#range = steadyRange(values, this.#range, 0.05);
    const layout = { x: readings.hasTimes ? "Time since the first reading (s)" : "Reading", dots: end - first <= 200 };
    const x = [times[0], times.at(-1) > times[0] ? times.at(-1) : times[0] + 1];
    this.#plot.show(layout, (plain) => this.#options(plain), [times, values], { x, y: this.#range });
    const lost = readings.first ? ` · the first ${whole(readings.first)} are not kept here; a recording has all` : "";
    this.#plot.note(`readings ${whole(first + 1)} to ${whole(end)} of ${whole(readings.end)}${lost}`);
  }

  #options({ x, dots }) {
    return {
      x: { label: x },
      y: { label: "Sensor reading" },
      series: [{ stroke: ink("accent"), width: 1.2, points: { show: dots, size: 4, width: 0, fill: ink("accent") } }],
      overlay: (pen, area) => this.#frame.receptions.forEach(({ start }) => paintStart(pen, area, start)),
    };
  }

  #save() {
    const sensors = this.#siblings.get(find("#sensor").value).map((name) => this.#byNode.get(name));
    const href = URL.createObjectURL(new Blob([Readings.toCsv(sensors)], { type: "text/csv" }));
    element("a", { href, download: "readings.csv" }).click();
    URL.revokeObjectURL(href);
  }
}

/** Where the latest transmission began. */
function paintStart(pen, area, start) {
  const x = typeof start === "number" ? Math.round(area.x(start)) : NaN;
  if (!(x >= area.left && x <= area.right)) return;
  pen.fillStyle = colour("ink");
  pen.fillRect(x, area.top, 1, area.bottom - area.top);
  pen.fillText("start", x + 4, area.top + 6);
}
