// Hands each frame to every part of the page, together with the subject: the node that is being looked at.

import { follow } from "./connection.js";
import { Controls } from "./controls.js";
import { find, keepChoice } from "./dom.js";
import { showHeader } from "./header.js";
import { Histogram } from "./histogram.js";
import { addRows, showLists } from "./lists.js";
import { Rates } from "./rates.js";
import { showReceptions } from "./reception.js";
import { Response } from "./response.js";
import { showResults } from "./results.js";
import { Scope } from "./scope.js";
import { watchTheme } from "./theme.js";
import { Topology } from "./topology.js";
import { Trace } from "./trace.js";

const NO_STATUS = { run: "", error: null, seconds: 0, index: 0, progress: null, nodes: [] };

const trace = new Trace();
const plots = [trace, new Scope(), new Response(), new Rates(render), new Histogram()];
const parts = [new Controls(), ...plots, new Topology()];
let frame = null;

/** It has a `name`, and the names of the `detector` and the `signal` behind it, where there are such. */
function chosenSubject() {
  const names = frame.subjects.map(({ name }) => name);
  const select = keepChoice(find("#detector"), names);
  find("#choice").hidden = names.length < 2;
  return frame.subjects.find(({ name }) => name === select.value) ?? {};
}

function render() {
  if (!frame) return;
  const subject = chosenSubject();
  showHeader(frame.status);
  showReceptions(frame);
  showResults(frame, subject);
  showLists(frame);
  for (const part of parts) part.show(frame, subject);
}

/** What is in `news` comes only once, and the rest of a frame replaces the last. */
function show({ news, ...next }) {
  frame = next;
  trace.absorb(news);
  addRows(news, frame.status.nodes);
  render();
}

function showLoss() {
  if (frame) frame = { ...frame, final: true, status: { ...frame.status, state: "lost" } };
  else showHeader({ ...NO_STATUS, state: "lost" });
  render();
}

find("#detector").addEventListener("change", render);
watchTheme(render);
follow(show, showLoss);
