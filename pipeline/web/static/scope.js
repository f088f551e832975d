// The latest samples under lanes of sent bits and decisions, or the latest counts of a simulated channel.

import { find, isPressed, onToggle, setOptions, setText } from "./dom.js";
import { duration, prefixFor, whole } from "./format.js";
import { Plot, fitted, gutter, ink, steadyRange } from "./plot.js";
import { colour, seriesColour } from "./theme.js";

const LANE_HEIGHT = 16;
const READINGS_A_SYMBOL = 4; // what the span stands for in a trace, whose symbols may not be known yet

const bitAt = (bits, index) => bits?.values[index - bits.start];
const bySensor = (values, sensors) =>
  Array.from({ length: sensors }, (_, sensor) => values.filter((_, index) => index % sensors === sensor));
const isWrong = (lane, index) => Math.abs(bitAt(lane?.decided, index) - bitAt(lane?.sent, index)) > 0;

export class Scope {
  #plot = new Plot("#scope");
  #frame = null;
  #detector = null;
  #chosen = null;
  #range = null;
  #view = null;

  constructor() {
    const redraw = () => this.#frame && this.#draw();
    find("#signal").addEventListener("change", ({ target }) => {
      [this.#chosen, this.#range] = [target.value, null];
      redraw();
    });
    find("#span").addEventListener("change", redraw);
    onToggle(find("#trigger"), redraw);
    onToggle(find("#pause"), redraw);
  }

  show(frame, { detector }) {
    if (!this.#frame || !isPressed(find("#pause"))) this.#frame = frame;
    this.#detector = detector;
    this.#draw();
  }

  #draw() {
    const { signals, detectors, status } = this.#frame;
    const names = status.nodes.map((node) => node.name).filter((name) => signals.has(name));
    const name = [this.#chosen, detectors.get(this.#detector)?.signal, names.at(-1)].find((one) => signals.has(one));
    const signal = signals.get(name);
    find("#scope").hidden = !signal;
    setOptions(find("#signal"), names, name ?? "");
    find("#signal").hidden = names.length < 2;
    find("#trigger").hidden = signal?.kind !== "samples" || !detectors.get(this.#detector)?.sent;
    const [scale, items] = signal?.kind === "trace" ? [READINGS_A_SYMBOL, "readings"] : [1, "symbols"];
    for (const option of find("#span").options) setText(option, `${whole(option.value * scale)} ${items}`);
    const span = find("#span").value * scale;
    if (signal?.kind === "samples") this.#drawSamples(name, signal, span);
    else if (signal) this.#drawTrace(signal, span);
  }

  #drawSamples(name, signal, span) {
    const { start, width, period, sensors } = signal;
    const { detectors, status } = this.#frame;
    const focus = detectors.get(this.#detector);
    const lanes = lanesOf(this.#frame, name, focus);
    // In a slow stream the newest samples are worth seeing before they are decided. In a fast one they would be a gap.
    const undecided = status.nodes.find((node) => node.name === name).speed > span ? 0 : span / 2;
    const range = sharedRange(signal, lanes, undecided, focus?.decided.spans ?? []);
    const first = firstShown(range, span, isPressed(find("#trigger")) ? focus : null);
    const row = width * sensors;
    const curves = bySensor(signal.values.slice((first - start) * row, (first - start + span) * row), sensors);
    this.#view = { first, span, lanes, focus };
    const layout = { x: "Time (symbol intervals)", dots: span * width <= 200, lanes: lanes.length };
    this.#plotValues(signal, layout, [curves[0].map((_, index) => (index + 0.5) / width), ...curves], [0, span]);
    this.#plot.note(`from symbol ${whole(first)}${period ? ` · ${duration(period)} each` : ""}`);
  }

  #drawTrace(signal, span) {
    const curves = bySensor(signal.values.slice(-span * signal.sensors), signal.sensors);
    const times = signal.times?.slice(-span) ?? curves[0].map((_, index) => index / (signal.rate ?? 1));
    const length = times.at(-1) - times[0] || 1;
    const timed = signal.times || signal.rate;
    const [unit, prefix] = timed ? prefixFor(Math.min(length, 1)) : [1];
    const x = timed ? `Time from the latest reading (${prefix}s)` : "Readings from the latest";
    const layout = { x, dots: false, lanes: 0 };
    const places = times.map((time) => (time - times.at(-1)) / unit);
    this.#plotValues(signal, layout, [places, ...curves], [-length / unit, 0]);
    this.#plot.note(`to reading ${whole(signal.start + signal.values.length / signal.sensors)}`);
  }

  #plotValues(signal, layout, data, x) {
    const y = signal.counts ? "Molecules" : "Sensor reading";
    this.#range = steadyRange(data.slice(1).flat(), this.#range);
    find("#scope .plot").style.setProperty("--lanes", `${layout.lanes * LANE_HEIGHT}px`);
    const { sensors } = signal;
    this.#plot.show({ ...layout, y, sensors }, (plain) => this.#options(plain), data, { x, y: this.#range });
    const keys = data.slice(1).map((_, sensor) => ["line", seriesColour(sensor), `sensor ${sensor + 1}`]);
    this.#plot.key(sensors > 1 ? keys : []);
  }

  #options({ x, y, dots, lanes, sensors }) {
    const points = { show: dots, size: 4, width: 0 };
    const curve = (name) => ({ stroke: ink(name), width: 1.4, points: { ...points, fill: ink(name) } });
    const several = Array.from({ length: sensors }, (_, sensor) => curve(seriesColour(sensor)));
    return {
      x: { label: x },
      y: { label: y, size: gutter(lanes ? 64 : 38) },
      padding: [12 + lanes * LANE_HEIGHT, 12, 0, 0],
      series: sensors > 1 ? several : [{ ...curve("accent"), fill: ink("accent", 0.08) }],
      overlay: lanes && ((pen, area) => paintLanes(pen, area, this.#view)),
    };
  }
}

/** The symbols that the samples share with the lanes of decisions, and up to `undecided` more. */
function sharedRange({ start, width, sensors, values }, lanes, undecided, stretches) {
  // What follows a packet that has ended is only padding.
  const packet = stretches.findLast(({ kind }) => kind === "packet");
  const end = Math.min(start + values.length / width / sensors, packet?.text ? packet.end + 2 : Infinity);
  const ends = lanes.filter((lane) => lane.signal).map(({ decided }) => decided.start + decided.values.length);
  return [start, Math.min(end, ...ends.filter((last) => last > start).map((last) => last + undecided))];
}

/** The latest symbols, or those around the latest error of `detector` if it has one in this glimpse. */
function firstShown([start, end], span, detector) {
  let centre = end;
  while (centre >= start && !isWrong(detector, centre)) centre--;
  return Math.max(start, Math.min(end - span, (centre < start ? end : centre) - span / 2));
}

function lanesOf({ status, detectors }, signal, focus) {
  const names = status.nodes.map((node) => node.name).filter((name) => detectors.get(name)?.signal === signal);
  const lanes = names.map((name) => ({ ...detectors.get(name), label: names.length > 1 ? name : "decided" }));
  return lanes.length && focus?.sent ? [{ label: "sent", decided: focus.sent }, ...lanes] : lanes;
}

function paintLanes(pen, area, { first, span, lanes, focus }) {
  const width = (area.right - area.left) / span;
  const height = area.bottom - area.top;
  pen.fillStyle = colour("bad", 0.16);
  for (let place = 0; place < span; place++) {
    if (isWrong(focus, first + place)) pen.fillRect(area.x(place), area.top, Math.max(width, 2), height);
  }
  for (const stretch of focus?.decided.spans ?? []) paintStretch(pen, area, stretch, first, span);
  lanes.forEach((lane, row) => {
    const top = 6 + row * LANE_HEIGHT;
    Object.assign(pen, { fillStyle: colour("muted"), textAlign: "right" });
    pen.fillText(fitted(pen, lane.label, area.left - 6), area.left - 6, top + LANE_HEIGHT / 2 - 1);
    for (let place = 0; place < span; place++) {
      const bit = bitAt(lane.decided, first + place);
      const wrong = isWrong(lane, first + place);
      if (bit !== undefined) paintBit(pen, area.x(place), top, width, bit, lane.decided.levels, wrong);
    }
  });
}

/** A packet is a bracket along the top of the plot, with its verdict. A doubtful stretch is shaded, with its reason. */
function paintStretch(pen, area, stretch, first, span) {
  const from = Math.max(0, (stretch.first ?? first) - first);
  const to = Math.min(span, stretch.end - first);
  if (to <= from) return;
  const [left, width] = [area.x(from), area.x(to) - area.x(from)];
  const doubt = stretch.kind === "doubt";
  pen.fillStyle = doubt ? colour("muted", 0.22) : colour("ink");
  pen.fillRect(left, area.top, width - 1, doubt ? area.bottom - area.top : 2);
  const label = [doubt ? "in doubt" : "packet", stretch.text].filter(Boolean).join(": ");
  Object.assign(pen, { fillStyle: colour("ink"), textAlign: "left" });
  pen.fillText(fitted(pen, label, width - 8), left + 4, area.top + (doubt ? 26 : 12));
}

/** An error differs in brightness and in shape as well as in hue. */
function paintBit(pen, left, top, width, bit, levels, wrong) {
  const height = LANE_HEIGHT - 2;
  pen.fillStyle = wrong ? colour("bad") : bit ? colour("accent", 0.1 + (0.3 * bit) / (levels - 1)) : colour("grid");
  pen.fillRect(left, top, width > 4 ? width - 1 : width, height);
  if (width < 9) return;
  Object.assign(pen, { fillStyle: colour(wrong ? "panel" : bit ? "ink" : "muted"), textAlign: "center" });
  pen.fillText(wrong ? "✕" : bit, left + (width - 1) / 2, top + height / 2 + 1);
}
