// The meter's figures: in full as a table, and in large for the chosen node.

import { element, find, setChildren, setText, swatch } from "./dom.js";
import { counted, intervalText, rateText, scientific, whole } from "./format.js";
import { seriesColour } from "./theme.js";

const HEADINGS = ["Node", "Receiver", "Bits", "Errors", "Error rate", "95% interval", "Predicted", "Frames lost"];

export function showResults({ status: { results } }, { name }) {
  showLarge(results.find((result) => result.name === name));
  find("#results").hidden = !results.length;
  const headings = HEADINGS.slice(0, results.some(framesText) ? undefined : -1);
  setChildren(find("#results thead tr"), headings, (heading) => element("th", {}, heading));
  const rows = results.flatMap((result, index) => rowsOf(result, seriesColour(index), results.length === 1));
  setChildren(find("#results tbody"), rows, ({ kind, series, cells }) => {
    const made = element("tr", { className: kind }, ...headings.map((heading, at) => cell(heading, cells[at] ?? "")));
    made.firstChild.prepend(swatch(series ? "line" : "", series));
    return made;
  });
}

function showLarge(result) {
  const now = result?.stretches.at(-1);
  find("#large").hidden = !now;
  if (!now) return;
  setText(find("#rate"), rateText(now));
  const evidence = now.bits ? `${counted(now.errors, "error")} in ${counted(now.bits, "bit")}` : "No bits compared yet";
  const ofSymbols = now.errors && now.symbols < now.bits && `symbol error rate ${scientific(now.ser)}`;
  const ofFrames = framesText(result) && `${framesText(result)} frames lost`;
  setText(find("#evidence"), [evidence, ofSymbols, ofFrames].filter(Boolean).join(" · "));
}

const framesText = ({ frames, frame_errors: lost }) =>
  frames === undefined ? "" : `${whole(lost)} of ${whole(frames)}`;

const counts = (figures) => [whole(figures.bits), whole(figures.errors), rateText(figures), intervalText(figures)];

/** The total, and then its stretches with the present one first. Only a lone receiver has room for earlier ones. */
function rowsOf(result, series, alone) {
  const { name, stretches, unit } = result;
  const predicted = result.predicted_best === null ? "–" : scientific(result.predicted_best, 3);
  if (stretches.length === 1) {
    const cells = [name, receiverText(stretches[0]), ...counts(result), predicted, framesText(result)];
    return [{ kind: "total present", series, cells }];
  }
  const shown = stretches.slice(alone ? 0 : -1).toReversed();
  const earlier = result.earlier + stretches.length - shown.length;
  const rest = `and ${whole(earlier)} earlier, in the total`;
  return [
    { kind: "total", series, cells: [name, "total", ...counts(result), "", framesText(result)] },
    ...shown.map((stretch, age) => ({
      kind: age ? "past" : "present",
      cells: [`from ${unit} ${whole(stretch.start)}`, receiverText(stretch), ...counts(stretch), age ? "" : predicted],
    })),
    ...(earlier ? [{ kind: "past", cells: [rest] }] : []),
  ];
}

const receiverText = ({ receiver, changes }) =>
  [receiver ?? "–", ...Object.entries(changes ?? {}).map((pair) => pair.join("="))].join(", ");

/** A narrow screen has no row of headings, and shows each before its figure. */
function cell(heading, text) {
  const made = element("td", {}, text);
  made.dataset.heading = heading;
  return made;
}
