// The run's name, state and totals, and a banner once the page is no longer live.

import { find, setText } from "./dom.js";
import { clock, counted } from "./format.js";

const STATES = {
  running: ["Running"],
  stopping: ["Stopping"],
  finished: ["Finished", "The run has finished. These are its final figures."],
  failed: ["Failed", "The run failed:"],
  lost: ["Disconnected", "Contact with the run is lost, and these figures are the last that arrived."],
  detached: ["Detached", "This view was closed, and the run goes on. “molstream view” opens another."],
};

export function showHeader({ run, state, error, seconds, index, unit, progress, nodes }) {
  const [word, explanation] = STATES[state];
  document.body.dataset.state = state;
  document.title = `${run}: ${word} · molstream`;
  setText(find("#run"), run);
  setText(find("#state"), word);
  const readings = nodes.find(({ found }) => found.readings)?.found.readings;
  // While a front end is still searching, "0 symbols" would look like a fault.
  const items = (index || !readings) && !(readings && unit === "reading") && counted(index, unit ?? "symbol");
  const totals = [clock(seconds), readings && counted(readings, "reading"), items];
  setText(find("#totals"), totals.filter(Boolean).join(" · "));
  Object.assign(find("#progress"), { hidden: progress === null || Boolean(explanation), value: progress ?? 0 });
  find("#banner").hidden = !explanation;
  setText(find("#banner"), state === "failed" ? `${explanation} ${error}` : (explanation ?? ""));
}
