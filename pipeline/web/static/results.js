// The meter's figures: in full as a table, and in large for the chosen detector.

import { element, find, setChildren, setText, swatch } from "./dom.js";
import { counted, intervalText, rateText, scientific, whole } from "./format.js";
import { seriesColour } from "./theme.js";

export function showResults({ status: { results } }, detector) {
  const now = results.find((result) => result.node === detector)?.stretches.at(-1);
  setText(find("#rate"), now ? rateText(now) : "–");
  const evidence = now?.bits ? `${counted(now.errors, "error")} in ${counted(now.bits, "bit")}` : "No bits compared";
  const ofSymbols = now?.errors && now.symbols < now.bits ? ` · symbol error rate ${scientific(now.ser)}` : "";
  setText(find("#evidence"), evidence + ofSymbols);
  find("#results").hidden = !results.length;
  const rows = results.flatMap((result, index) => rowsOf(result, index, results.length === 1));
  setChildren(find("#results tbody"), rows, ({ past, series, cells: [name, ...rest] }) =>
    element(
      "tr",
      { className: past ? "past" : "" },
      element("td", {}, swatch(past ? "" : "line", series), name),
      ...rest.map((text) => element("td", {}, text)),
    ),
  );
}

/** The present stretch first. A lone receiver has room for earlier ones, to compare with. */
function rowsOf({ name, stretches, predicted_best: predicted }, index, alone) {
  return stretches.slice(alone ? 0 : -1).toReversed().map((stretch, age) => ({
    past: age > 0,
    series: seriesColour(index),
    cells: [
      age ? "before" : name,
      [stretch.receiver ?? "–", ...Object.entries(stretch.changes ?? {}).map((pair) => pair.join("="))].join(", "),
      ...[stretch.start, stretch.bits, stretch.errors].map(whole),
      rateText(stretch),
      intervalText(stretch),
      age || predicted === null ? "–" : scientific(predicted),
    ],
  }));
}
