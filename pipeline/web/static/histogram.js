// An equalizer's outputs against the threshold. A sequence detector has neither, and shows what it is up against.

import { find, setText } from "./dom.js";
import { short, whole } from "./format.js";
import { Plot, ink, steadyRange } from "./plot.js";
import { colour } from "./theme.js";

// Several levels take the two colours in turn, so that neighbours always differ.
const GROUPS = [["zeros", "zero"], ["ones", "accent"], ["unknown", "muted"]];
const INDICATORS = ["of another symbol", "of the symbol sent", "symbol unknown"];
const labelsOf = (levels) =>
  levels > 2 ? ["even symbol sent", "odd symbol sent", "symbol unknown"] : ["sent 0", "sent 1", "bit unknown"];

export class Histogram {
  #plot = new Plot("#histogram");
  #thresholds = [];
  #ranges = {};

  show({ signals, detectors, status }, { detector: name }) {
    const { histogram, soft = true, thresholds, indicators, decided, receiver, signal } = detectors.get(name) ?? {};
    setText(find("#histogram h2"), soft ? "Equalizer output" : "Detector input");
    find("#histogram").hidden = !histogram;
    if (!histogram) return;
    const { first, width, total } = histogram;
    // Each count holds from its bin's left edge on, so a last edge closes the outline.
    const counts = GROUPS.map(([group]) => [...histogram[group], 0]);
    const edges = counts[0].map((_, index) => first + index * width);
    const shares = counts.map((row) => row.map((count) => (row.some(Boolean) ? (100 * count) / total : null)));
    this.#thresholds = thresholds;
    this.#ranges = {
      x: steadyRange([edges[0], edges.at(-1), ...thresholds], this.#ranges.x, 0.02),
      y: steadyRange([0, ...shares.flat()], this.#ranges.y),
    };
    const unit = signals.get(signal)?.counts ? "molecules" : "sensor reading";
    const layout = { x: soft ? "Soft value" : `Sample at the peak (${unit})` };
    this.#plot.show(layout, (plain) => this.#options(plain), [edges, ...shares], this.#ranges);
    const hasRatios = status.nodes.find((node) => node.name === name)?.gives === "llr";
    const amount = `${whole(total)} ${indicators ? "estimates" : "symbols"}`;
    this.#plot.note(soft || hasRatios ? amount : `${receiver ?? name} has no soft values`);
    const labels = indicators ? INDICATORS : labelsOf(soft ? thresholds.length + 1 : decided.levels);
    const keys = GROUPS.map(([, name], index) => ["area", name, labels[index]]);
    const groups = keys.filter((_, index) => counts[index].some(Boolean));
    const cuts = thresholds.length > 1 ? "thresholds" : thresholds.map((value) => `threshold ${short(value)}`)[0];
    this.#plot.key(cuts ? [...groups, ["dashed", "ink", cuts]] : groups);
  }

  #options({ x }) {
    const paths = uPlot.paths.stepped({ align: 1 });
    return {
      x: { label: x, space: 45 },
      y: { label: "Share of symbols (%)" },
      series: GROUPS.map(([, name]) => ({ paths, stroke: ink(name), fill: ink(name, 0.35), width: 1.2 })),
      overlay: (pen, area) => this.#thresholds.forEach((value) => paintThreshold(pen, area, area.x(value))),
    };
  }
}

function paintThreshold(pen, { top, bottom }, x) {
  Object.assign(pen, { strokeStyle: colour("ink"), lineWidth: 1.5 });
  pen.setLineDash([5, 4]);
  pen.beginPath();
  pen.moveTo(x, top);
  pen.lineTo(x, bottom);
  pen.stroke();
}
