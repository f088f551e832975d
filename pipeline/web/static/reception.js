// What each front end makes of its input: its state, what it found, its verdict, and the bits as they are decided.

import { element, find, setChildren, setText } from "./dom.js";
import { counted, duration, scientific, short } from "./format.js";

const STATES = new Map([["searching", "Searching"], ["locked", "Locked"], ["idle", "Idle"]]);
const BITS_SHOWN = 512;

export function showReceptions({ receptions, status, final }) {
  const parent = find("#receptions");
  parent.hidden = !receptions.length;
  const blank = () => find("#reception").content.firstElementChild.cloneNode(true);
  setChildren(parent, receptions.map(({ node }) => node), blank);
  const waiting = status.nodes.map((node) => node.report.waiting).find(Boolean);
  receptions.forEach((reception, index) => {
    const panel = parent.children[index];
    const { provisional } = status.nodes.find(({ name }) => name === reception.node)?.report ?? {};
    setText(find("h2", panel), receptions.length > 1 ? `Reception by ${reception.node}` : "Reception");
    const isArriving = provisional || (reception.latest && !reception.latest.verdict);
    const held = reception.state === "locked" && !isArriving && "Its bits are given out once the packet is whole.";
    showState(panel, reception, [held, waiting], final);
    showFacts(panel, reception, final);
    showBits(panel, provisional && !final ? provisional : reception.latest, Boolean(provisional) && !final);
  });
}

function showState(panel, { state, why }, remarks, final) {
  const badge = find(".badge", panel);
  badge.hidden = !state;
  badge.dataset.state = final ? "ended" : state;
  setText(badge, final ? "Ended" : (STATES.get(state) ?? state ?? ""));
  setText(find(".why", panel), final ? "" : [why, ...remarks].filter(Boolean).join(" "));
}

function showFacts(panel, { start, period, gain, estimated_ber: rate, verdict, reason, is_coded: isCoded }, final) {
  const facts = [
    ["Period", period, () => duration(period, 6)],
    ["Start", start, () => `${short(start, 6)} s`],
    ["Pulse height", gain, () => short(gain)],
    ["Estimated error rate", rate, () => scientific(rate)],
  ].filter(([, value]) => typeof value === "number");
  setChildren(find("dl", panel), facts.map(([term, , text]) => [term, text()]), ([term, text]) =>
    element("div", {}, element("dt", {}, term), element("dd", {}, text)),
  );
  const line = find(".verdict", panel);
  line.hidden = !verdict;
  line.dataset.state = verdict;
  const scope = isCoded ? " on the symbols, before error correction" : "";
  setText(find(".note", line), `Verdict${final ? "" : " so far"}${scope}`);
  setText(find("b", line), `${verdict}.`);
  setText(find(".reason", line), reason ?? "");
}

function showBits(panel, payload, isProvisional) {
  const { bits = "", length = 0, text } = payload ?? {};
  find(".payload", panel).hidden = !length;
  const kind = isProvisional ? "provisional bit" : "bit";
  setText(find(".payload .note", panel), `${counted(length, kind)}${payload?.sender ? ` from ${payload.sender}` : ""}`);
  setText(find(".text", panel), text ?? "");
  // Bits are dropped by whole bytes, so that the groups of eight stay where they were.
  const dropped = 8 * Math.ceil((length - Math.min(bits.length, BITS_SHOWN)) / 8);
  const groups = bits.slice(bits.length - (length - dropped)).match(/.{1,8}/g) ?? [];
  setText(find(".bits", panel), [...(dropped ? ["…"] : []), ...groups].join(" "));
}
