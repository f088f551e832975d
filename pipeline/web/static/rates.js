// Each receiver's error rate over time: since its last swap or change, with the interval, and also of late.

import { find } from "./dom.js";
import { power } from "./format.js";
import { Plot, fitted, ink } from "./plot.js";
import { colour, seriesColour } from "./theme.js";

const ERRORS_IN_DOT = 20; // enough for a dot to be within about a quarter of the truth
const LEAST_SECONDS = 10;
const CURVES = ["high", "low", "predicted", "recent", "ber"];
const KEY = [
  ["ber", "line", "since the last change"],
  ["high", "band", "95% interval"],
  ["recent", "dot", "recent"],
  ["predicted", "dashed", "predicted"],
];

export class Rates {
  #plot = new Plot("#rates");
  #marks = [];

  constructor(redraw) {
    find("#window").addEventListener("change", redraw);
  }

  show({ status, points, marks }) {
    const names = status.results.map((result) => result.name);
    find("#rates").hidden = !names.length;
    if (!points.length) {
      this.#plot.empty("No bits compared yet");
      return;
    }
    const start = Math.max(points[0].time < 2 ? 0 : points[0].time, status.seconds - Number(find("#window").value));
    const end = Math.max(status.seconds, start + LEAST_SECONDS);
    const [unit, unitName] = end - start > 7200 ? [3600, "h"] : end - start > 300 ? [60, "min"] : [1, "s"];
    const shown = Math.max(0, points.findLastIndex((point) => point.time <= start));
    const curves = names.map((name) => curveOf(points, name).slice(2 * shown));
    const y = decadesAround(curves.flat().filter(Boolean));
    const data = [
      points.slice(shown).flatMap(({ time }) => [(time - 1e-6) / unit, time / unit]),
      ...curves.flatMap((rows) => CURVES.map((curve) => rows.map((row) => plotted(row, curve, y[0])))),
    ];
    this.#marks = marks.filter(({ time }) => time >= start).map(({ time, label }) => ({ at: time / unit, label }));
    this.#plot.show({ names, unitName }, (plain) => this.#options(plain), data, { x: [start / unit, end / unit], y });
    this.#plot.key(keyOf(names, curves.flat()));
  }

  #options({ names, unitName }) {
    const decades = (_, __, low, high) => {
      const [first, last] = [low, high].map((value) => Math.round(Math.log10(value)));
      return Array.from({ length: last - first + 1 }, (_, step) => 10 ** (first + step));
    };
    const labels = (_, ticks) => ticks.map((tick) => (tick === 1 ? "1" : power(Math.round(Math.log10(tick)))));
    const firstOf = (index) => 1 + index * CURVES.length;
    return {
      logarithmic: true,
      x: { label: `Time since the run began (${unitName})` },
      y: { label: "Errors per bit", size: 64, splits: decades, values: labels, filter: (_, ticks) => ticks },
      padding: [18, 12, 0, 0],
      series: names.flatMap((_, index) => seriesOf(seriesColour(index))),
      bands: names.map((_, index) => ({
        series: [firstOf(index), firstOf(index) + 1],
        fill: ink(seriesColour(index), 0.18),
      })),
      overlay: (pen, area) => paintMarks(pen, area, this.#marks),
    };
  }
}

/** In the order of CURVES. */
function seriesOf(name) {
  const edge = { stroke: ink(name, 0), width: 1 };
  return [
    edge,
    edge,
    { stroke: ink(name), width: 1.2, dash: [6, 4] },
    { paths: () => null, points: { show: true, size: 4, width: 0, fill: ink(name, 0.6) } },
    { stroke: ink(name), width: 2 },
  ];
}

/** The table beneath says which colour is whose. */
function keyOf(names, rows) {
  const name = names.length > 1 ? "muted" : seriesColour(0);
  const drawn = KEY.filter(([curve]) => rows.some((row) => row?.[curve]));
  return drawn.map(([, shape, text]) => [shape, name, text]);
}

/** Two rows for each point. The first is empty where a stretch begins, which breaks the lines there. */
function curveOf(points, name) {
  let dotted = null;
  return points.flatMap(({ rates }) => {
    const now = rates.get(name);
    if (!now) return [null, null];
    const begins = now.start !== dotted?.start;
    const errors = begins ? 0 : now.errors - dotted.errors;
    const recent = errors >= ERRORS_IN_DOT ? errors / (now.bits - dotted.bits) : null;
    if (begins || recent) dotted = now;
    const row = { low: now.interval[0], high: now.interval[1], predicted: now.predicted, ber: now.ber || null };
    return [begins ? null : row, { ...row, recent }];
  });
}

function plotted(row, curve, floor) {
  const value = row?.[curve] ?? null;
  return value === null ? null : Math.max(value, floor / 10);
}

/** Whole decades that hold what was measured. A prediction far below that is left off the plot. */
function decadesAround(rows) {
  const least = (values) => values.reduce((low, value) => Math.min(low, value ?? 1), 1);
  const measured = least(rows.map((row) => row.recent ?? row.ber ?? row.high / 2));
  const lowest = Math.min(measured, Math.max(least(rows.map((row) => row.predicted)), measured / 100));
  const highest = rows.reduce((high, row) => Math.max(high, row.recent ?? row.ber ?? 0), 2 * measured);
  const top = Math.min(0, Math.ceil(Math.log10(highest * 1.2)));
  return [10 ** Math.min(Math.floor(Math.log10(lowest / 1.2)), top - 2), 10 ** top];
}

/** A label runs from its mark to the next. The last may reach back instead, so that it can be read at once. */
function paintMarks(pen, area, marks) {
  let limit = area.right + 12;
  marks.toReversed().forEach(({ at, label }, age) => {
    const x = Math.round(area.x(at));
    const text = fitted(pen, label, age ? limit - x - 4 : 240);
    const left = Math.min(x + 4, limit - pen.measureText(text).width);
    const top = area.top - (left > x ? 15 : 2);
    pen.fillStyle = colour("muted", 0.7);
    pen.fillRect(x, top, 1, area.bottom - top);
    pen.fillStyle = colour("ink");
    pen.fillText(text, left, area.top - 9);
    limit = Math.min(x, left) - 4;
  });
}
