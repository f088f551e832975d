// Hands each frame to every part of the page, together with the detector that is being looked at.

import { follow } from "./connection.js";
import { Controls } from "./controls.js";
import { find, setOptions } from "./dom.js";
import { showHeader } from "./header.js";
import { Histogram } from "./histogram.js";
import { showMessages, showPackets } from "./lists.js";
import { Rates } from "./rates.js";
import { Response } from "./response.js";
import { showResults } from "./results.js";
import { Scope } from "./scope.js";
import { watchTheme } from "./theme.js";
import { Topology } from "./topology.js";

const NO_STATUS = { run: "", error: null, seconds: 0, index: 0, progress: null };

const parts = [new Controls(), new Scope(), new Response(), new Rates(render), new Histogram(), new Topology()];
let frame = null;

function chosenDetector() {
  const names = frame.status.nodes.filter((node) => node.detects).map(({ name }) => name);
  const select = find("#detector");
  const chosen = names.includes(select.value) ? select.value : names[0];
  setOptions(select, names, chosen ?? "");
  find("#choice").hidden = names.length < 2;
  return chosen;
}

function render() {
  if (!frame) return;
  const detector = chosenDetector();
  showHeader(frame.status);
  showResults(frame, detector);
  showMessages(frame);
  showPackets(frame, detector);
  for (const part of parts) part.show(frame, detector);
}

function show(next) {
  frame = next;
  render();
}

function showLoss() {
  if (frame) show({ ...frame, final: true, status: { ...frame.status, state: "lost" } });
  else showHeader({ ...NO_STATUS, state: "lost" });
}

find("#detector").addEventListener("change", render);
watchTheme(render);
follow(show, showLoss);
