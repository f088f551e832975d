// The latest messages of every deframer, the newest first.

import { element, find, setChildren, setText } from "./dom.js";
import { whole } from "./format.js";

export function showMessages({ status: { nodes } }) {
  const inboxes = nodes.filter((node) => node.inbox);
  find("#messages").hidden = !inboxes.length;
  const total = (key) => whole(inboxes.reduce((sum, { inbox }) => sum + inbox[key], 0));
  setText(find("#messages .note"), `${total("whole")} whole, ${total("damaged")} damaged`);
  const rows = inboxes.flatMap(({ name, inbox }) =>
    inbox.latest.toReversed().map((message) => ({ ...message, node: inboxes.length > 1 ? `${name} ` : "" })),
  );
  setChildren(find("#messages ol"), rows, (message) =>
    element(
      "li",
      { className: message.whole ? "" : "damaged" },
      element("span", { className: "note" }, `${message.node}${whole(message.index + 1)}`),
      element("span", {}, message.line),
    ),
  );
}
