// The response to one pulse that the receiver assumes, beside the first one that this page saw.

import { prefixFor } from "./format.js";
import { Plot, ink, steadyRange } from "./plot.js";

export class Response {
  #plot = new Plot("#response");
  #first = new Map();
  #range = null;

  show({ signals, detectors, final }, detector) {
    const modelled = [detectors.get(detector)?.signal, ...signals.keys()];
    const name = modelled.find((one) => signals.get(one)?.response);
    if (name === undefined) {
      this.#plot.empty(final ? "No channel model was seen" : "No channel model yet");
      return;
    }
    const { response, width, period, counts } = signals.get(name);
    const { taps, whitened } = response;
    if (!this.#first.has(name)) this.#first.set(name, taps);
    const first = this.#first.get(name);
    const moved = first.some((tap, index) => tap !== taps[index]);
    const memory = taps.length / width;
    const [unit, prefix] = period ? prefixFor(Math.min(period * memory, 1)) : [1];
    const interval = (period ?? 1) / unit;
    const layout = {
      x: `Time since release (${period ? `${prefix}s` : "symbol intervals"})`,
      y: counts ? "Expected molecules" : whitened ? "Reading, whitened" : "Sensor reading",
      dots: taps.length <= 64,
    };
    const times = [0, ...taps.map((_, index) => ((index + 1) * interval) / width)];
    const own = [0, ...taps].map((tap, index) => (index <= width ? tap : null));
    this.#range = steadyRange([0, ...taps, ...first], this.#range);
    const data = [times, own, moved ? [0, ...first] : times.map(() => null), [0, ...taps]];
    this.#plot.show(layout, options, data, { x: [0, memory * interval], y: this.#range });
    this.#plot.note(`L = ${memory}, M = ${width}`);
    const earlier = moved ? [["dashed", "muted", "at first"]] : [];
    this.#plot.key([["line", "accent", "in use"], ["band", "accent", "first interval"], ...earlier]);
  }
}

function options({ x, y, dots }) {
  return {
    x: { label: x },
    y: { label: y },
    series: [
      { width: 0, fill: ink("accent", 0.2) },
      { stroke: ink("muted"), width: 1.2, dash: [4, 4] },
      { stroke: ink("accent"), width: 1.6, points: { show: dots, size: 5, width: 0, fill: ink("accent") } },
    ],
  };
}
