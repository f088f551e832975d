// The packets and the messages, the newest first. The run sends each once, whenever it ended.

import { element, find, setText } from "./dom.js";
import { counted, whole } from "./format.js";

const LISTS = { packet: "#packets", message: "#messages" };

export function addRows({ rows, kept_rows: kept }, nodes) {
  for (const [kind, selector] of Object.entries(LISTS)) {
    const list = find(`${selector} ol`);
    const isNamed = nodes.filter(({ found }) => total(found[`${kind}s`])).length > 1;
    list.prepend(...rows.filter((row) => row.kind === kind).toReversed().map((row) => item(row, isNamed)));
    while (list.childElementCount > kept) list.lastElementChild.remove();
  }
}

export function showLists({ status: { nodes } }) {
  const messages = summed(nodes.map(({ found }) => found.messages));
  find("#messages").hidden = !messages.size;
  const conditions = [...messages].map(([condition, count]) => `${whole(count)} ${condition}`);
  showNote("#messages", total(Object.fromEntries(messages)), [conditions.join(", ")]);

  const listed = find("#packets ol").childElementCount;
  find("#packets").hidden = !listed;
  const senders = [...summed(nodes.map(({ found }) => found.senders))].toSorted();
  const count = Math.max(...nodes.map(({ found }) => total(found.packets)));
  const shares = senders.map(([name, sent]) => `${whole(sent)} from ${name}`);
  showNote("#packets", count, [counted(count, "packet"), shares.join(", ")]);
}

const total = (counts = {}) => Object.values(counts).reduce((sum, count) => sum + count, 0);

function summed(tables) {
  const sums = new Map();
  for (const [key, count] of tables.flatMap((table) => Object.entries(table ?? {}))) {
    sums.set(key, (sums.get(key) ?? 0) + count);
  }
  return sums;
}

function showNote(selector, count, parts) {
  const list = find(`${selector} ol`);
  const isCut = list.lastElementChild?.value > 1 && list.childElementCount < count;
  const cut = isCut ? `the latest ${whole(list.childElementCount)} are listed` : "";
  setText(find(`${selector} .heading .note`), [...parts, cut].filter(Boolean).join(" · "));
}

function item({ node, number, place, line, sound, bits, length, text }, isNamed) {
  const label = [`${isNamed ? `${node} ` : ""}${whole(number)}`, ...place].join(" · ");
  const made = element("li", { className: sound ? "" : "damaged", value: number });
  made.append(element("span", { className: "note" }, label), element("span", { className: "line" }, line));
  if (text) made.append(element("span", { className: "text" }, text));
  if (bits) made.append(element("code", { className: "bits" }, `${bits.length < length ? "…" : ""}${bits}`));
  return made;
}
