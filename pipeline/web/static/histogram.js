// An equalizer's outputs against the threshold. A sequence detector has neither, and shows what it is up against.

import { find, setText } from "./dom.js";
import { short, whole } from "./format.js";
import { Plot, ink, steadyRange } from "./plot.js";
import { colour } from "./theme.js";

const GROUPS = [["zeros", "zero", "sent 0"], ["ones", "accent", "sent 1"], ["unknown", "muted", "bit unknown"]];

export class Histogram {
  #plot = new Plot("#histogram");
  #threshold = null;
  #ranges = {};

  show({ signals, detectors, final }, name) {
    const { histogram, soft = true, threshold, receiver, signal } = detectors.get(name) ?? {};
    setText(find("#histogram h2"), soft ? "Equalizer output" : "Detector input");
    if (!histogram) {
      this.#plot.empty(final ? "No decisions were seen" : "No decisions yet");
      return;
    }
    const { first, width, total } = histogram;
    // Each count holds from its bin's left edge on, so a last edge closes the outline.
    const counts = GROUPS.map(([group]) => [...histogram[group], 0]);
    const edges = counts[0].map((_, index) => first + index * width);
    const shares = counts.map((row) => row.map((count) => (row.some(Boolean) ? (100 * count) / total : null)));
    this.#threshold = threshold;
    this.#ranges = {
      x: steadyRange([edges[0], edges.at(-1), threshold], this.#ranges.x, 0.02),
      y: steadyRange([0, ...shares.flat()], this.#ranges.y),
    };
    const unit = signals.get(signal)?.counts ? "molecules" : "sensor reading";
    const layout = { x: soft ? "Soft value" : `Sample at the peak (${unit})` };
    this.#plot.show(layout, (plain) => this.#options(plain), [edges, ...shares], this.#ranges);
    this.#plot.note(soft ? `${whole(total)} symbols` : `${receiver ?? name} has no soft values`);
    const groups = GROUPS.filter((_, index) => counts[index].some(Boolean)).map(([, ...rest]) => ["area", ...rest]);
    this.#plot.key(threshold === null ? groups : [...groups, ["dashed", "ink", `threshold ${short(threshold)}`]]);
  }

  #options({ x }) {
    const paths = uPlot.paths.stepped({ align: 1 });
    return {
      x: { label: x, space: 45 },
      y: { label: "Share of symbols (%)" },
      series: GROUPS.map(([, name]) => ({ paths, stroke: ink(name), fill: ink(name, 0.35), width: 1.2 })),
      overlay: (pen, area) => this.#threshold !== null && paintThreshold(pen, area, area.x(this.#threshold)),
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
