// The response to one pulse that the receiver assumes, beside the first one that this page saw; or each sender's.

import { find } from "./dom.js";
import { prefixFor } from "./format.js";
import { Plot, ink, steadyRange } from "./plot.js";
import { seriesColour } from "./theme.js";

export class Response {
  #plot = new Plot("#response");
  #first = new Map();
  #range = null;

  show({ signals, status, receptions, final }, subject) {
    const name = [subject.signal, ...signals.keys()].find((one) => signals.get(one)?.response);
    const learner = status.nodes.find(({ report }) => reportedResponses(report).length);
    find("#response").hidden = !learner && name === undefined;
    const period = receptions.find(({ node }) => node === (learner?.name ?? name))?.period;
    if (learner && (!final || name === undefined)) this.#showReported(reportedResponses(learner.report), period);
    else if (signals.get(name)?.response.named) this.#showSeveral(signals.get(name), period);
    else if (name !== undefined) this.#showModel(name, signals.get(name), period ?? signals.get(name).period);
  }

  #showSeveral({ response: { named, count, memory }, width, counts, period: nominal }, period) {
    this.#showReported(named, period ?? nominal, counts ? "Expected molecules" : "Sensor reading");
    const part = count > named.length ? `, the first ${named.length} of ${count}` : "";
    this.#plot.note(`L = ${memory}, M = ${width}${part}`);
  }

  #showModel(name, { response: { taps, memory }, width, counts }, period) {
    if (!this.#first.has(name)) this.#first.set(name, taps);
    const first = taps.map((_, index) => this.#first.get(name)[index] ?? null);
    const moved = first.some((tap, index) => tap !== taps[index]);
    const { unitName, times } = timeAxis(taps.length, width, period);
    const x = `Time since release (${unitName})`;
    const layout = { x, y: counts ? "Expected molecules" : "Sensor reading", dots: taps.length <= 64 };
    const own = [0, ...taps].map((tap, index) => (index <= width ? tap : null));
    this.#range = steadyRange([0, ...taps, ...first], this.#range);
    const data = [times, own, moved ? [0, ...first] : times.map(() => null), [0, ...taps]];
    this.#plot.show(layout, modelOptions, data, { x: [0, times.at(-1)], y: this.#range });
    this.#plot.note(`L = ${memory}, M = ${width}`);
    const earlier = moved ? [["dashed", "muted", "at first"]] : [];
    this.#plot.key([["line", "accent", "in use"], ["band", "accent", "first interval"], ...earlier]);
  }

  /** Each response is a row of samples for each interval. */
  #showReported(responses, period, y = "Sensor reading") {
    const curves = responses.map(([, rows]) => [0, ...rows.flat()]);
    const [[, [firstRow]]] = responses;
    const count = Math.max(...curves.map(({ length }) => length - 1));
    const { unitName, times } = timeAxis(count, firstRow.length, period);
    const layout = { x: `Time (${unitName})`, y, count: curves.length };
    this.#range = steadyRange(curves.flat(), this.#range);
    const data = [times, ...curves.map((curve) => times.map((_, index) => curve[index] ?? null))];
    this.#plot.show(layout, reportedOptions, data, { x: [0, times.at(-1)], y: this.#range });
    this.#plot.note("");
    this.#plot.key(responses.map(([name], index) => ["line", seriesColour(index), name]));
  }
}

/** Those that a front end has learnt, but that no stream carries: each sender's, or that of a packet held back. */
function reportedResponses({ responses, provisional }) {
  const named = provisional ? [["so far", provisional.response]] : Object.entries(responses ?? {}).toSorted();
  return named.filter(([, rows]) => Array.isArray(rows?.[0]));
}

function timeAxis(count, width, period) {
  const [unit, prefix] = period ? prefixFor(Math.min((period * count) / width, 1)) : [1];
  return {
    unitName: period ? `${prefix}s` : "symbol intervals",
    times: Array.from({ length: count + 1 }, (_, index) => (index * (period ?? 1)) / unit / width),
  };
}

function modelOptions({ x, y, dots }) {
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

function reportedOptions({ x, y, count }) {
  const series = Array.from({ length: count }, (_, index) => ({ stroke: ink(seriesColour(index)), width: 1.6 }));
  return { x: { label: x }, y: { label: y }, series };
}
