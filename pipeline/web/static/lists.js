// The latest messages of every deframer, and the latest packets of a detector, the newest first.

import { element, find, setChildren, setText } from "./dom.js";
import { whole } from "./format.js";

export function showMessages({ status: { nodes } }) {
  const inboxes = nodes.filter((node) => node.inbox);
  find("#messages").hidden = !inboxes.length;
  const total = (key) => whole(inboxes.reduce((sum, { inbox }) => sum + inbox[key], 0));
  setText(find("#messages .note"), `${total("whole")} whole, ${total("damaged")} damaged`);
  const rows = inboxes.flatMap(({ name, inbox }) =>
    inbox.latest.toReversed().map((message) => ({
      label: `${inboxes.length > 1 ? `${name} ` : ""}${whole(message.index + 1)}`,
      line: message.line,
      sound: message.whole,
    })),
  );
  setChildren(find("#messages ol"), rows, item);
}

export function showPackets({ detectors }, detector) {
  const packets = detectors.get(detector)?.packets ?? [];
  find("#packets").hidden = !packets.length;
  setChildren(find("#packets ol"), packets.toReversed(), item);
}

const item = ({ label, line, sound }) =>
  element(
    "li",
    { className: sound ? "" : "damaged" },
    element("span", { className: "note" }, label),
    element("span", {}, line),
  );
