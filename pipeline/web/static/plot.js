// What the plots share: a uPlot that fills its panel, follows the theme, and says so when it has nothing to show.

import { element, find, setChildren, setText, swatch } from "./dom.js";
import { scientific, short } from "./format.js";
import { colour } from "./theme.js";

const FONT = "11px system-ui, sans-serif";

/** A colour that is looked up at each drawing. */
export const ink = (name, opacity) => () => colour(name, opacity);

function axis(options) {
  return {
    stroke: ink("muted"),
    font: FONT,
    labelFont: FONT,
    labelSize: 16,
    gap: 3,
    grid: { stroke: ink("grid"), width: 1 },
    ticks: { stroke: ink("edge"), width: 1, size: 4 },
    values: (_, ticks) => ticks.map((tick) => short(tick, 10)),
    ...options,
  };
}

/** Room for the longest label of a vertical axis, and never so little that the plot would jump about. */
export const gutter = (least) => (_, labels) => Math.max(least, ...(labels ?? []).map((text) => 7 * text.length + 8));

export class Plot {
  #panel;
  #box;
  #chart = null;
  #layout = null;
  #ranges = {};

  constructor(selector) {
    this.#panel = find(selector);
    this.#box = find(".plot", this.#panel);
    new ResizeObserver(() => this.#chart?.setSize(this.#size())).observe(this.#box);
    this.empty("Waiting for the run");
  }

  empty(reason) {
    this.#box.dataset.empty = reason;
    this.note("");
  }

  note(text) {
    const note = find(".note", this.#panel);
    setText(note, text);
    note.title = text;
  }

  /** Entries are [shape, colour, text]. */
  key(entries) {
    const build = ([shape, name, text]) => element("li", {}, swatch(shape, name), text);
    setChildren(find(".key", this.#panel), entries, build);
  }

  /** `options(layout)` is called again only when the plain values in `layout` change. `ranges` has x and y. */
  show(layout, options, data, ranges) {
    this.#ranges = ranges;
    delete this.#box.dataset.empty;
    if (this.#layout === JSON.stringify(layout)) {
      this.#chart.setData(data);
      return;
    }
    this.#layout = JSON.stringify(layout);
    this.#chart?.destroy();
    this.#chart = this.#build(options(layout), data);
  }

  #size() {
    return { width: this.#box.clientWidth, height: this.#box.clientHeight };
  }

  #build({ x, y, series, overlay, logarithmic, ...rest }, data) {
    const pointer = element("span", { className: "pointer" });
    const readPointer = (chart) => {
      const { left, top } = chart.cursor;
      const [across, up] = [chart.posToVal(left, "x"), chart.posToVal(top, "y")];
      setText(pointer, left < 0 ? "" : `${short(across)}, ${logarithmic ? scientific(up) : short(up, 4)}`);
    };
    const options = {
      ...this.#size(),
      padding: [10, 12, 0, 0],
      legend: { show: false },
      cursor: { drag: { x: false }, points: { show: false } },
      scales: {
        x: { time: false, range: () => this.#ranges.x },
        y: { distr: logarithmic ? 3 : 1, range: () => this.#ranges.y },
      },
      axes: [axis({ size: 22, space: 60, ...x }), axis({ size: gutter(38), space: 26, ...y })],
      series: [{}, ...series.map((one) => ({ points: { show: false }, ...one }))],
      hooks: { draw: overlay ? [(chart) => paint(chart, overlay)] : [], setCursor: [readPointer] },
      ...rest,
    };
    const chart = new uPlot(options, data, this.#box);
    chart.over.append(pointer);
    return chart;
  }
}

/** Calls `overlay` with a pen that works in CSS pixels, and the plot's edges and scales in the same. */
function paint(chart, overlay) {
  const { ctx: pen, bbox } = chart;
  const ratio = uPlot.pxRatio;
  const [left, top, width, height] = [bbox.left, bbox.top, bbox.width, bbox.height].map((length) => length / ratio);
  pen.save();
  pen.scale(ratio, ratio);
  pen.setLineDash([]);
  Object.assign(pen, { font: FONT, textAlign: "left", textBaseline: "middle", lineWidth: 1 });
  const x = (value) => left + chart.valToPos(value, "x");
  overlay(pen, { left, top, right: left + width, bottom: top + height, x });
  pen.restore();
}

/** As much of the text as fits. */
export function fitted(pen, text, width) {
  const letters = [...text];
  let kept = Math.min(letters.length, 80);
  const cut = () => letters.slice(0, kept).join("") + (kept < letters.length ? "…" : "");
  while (kept && pen.measureText(cut()).width > width) kept--;
  return kept ? cut() : "";
}

/** A range around the values that moves only when they leave it or shrink well within it, so that a plot stays calm. */
export function steadyRange(values, before, share = 0.1) {
  const known = values.filter((value) => value !== null);
  const [low, high] = known.length ? [Math.min(...known), Math.max(...known)] : [0, 1];
  if (before && low >= before[0] && high <= before[1] && high - low > 0.6 * (before[1] - before[0])) return before;
  const margin = share * (high - low || Math.abs(high) || 1);
  return [low >= 0 && low < margin ? 0 : low - margin, high + margin];
}
