// The nodes as cards in columns, from the sources on the left, with their links drawn between them.

import { element, find, setChildren, setText } from "./dom.js";
import { compact, counted } from "./format.js";

const LINES = [["type", "state"], ["speed", "backlog"]];
const LASTING_STATES = ["finished", "failed", "elsewhere"];
const ITEMS = new Map([["trace", "reading"], ["messages", "message"]]);

export class Topology {
  #cards = find("#graph ul");
  #nodes = [];

  constructor() {
    new ResizeObserver(() => this.#drawLinks()).observe(this.#cards);
  }

  show({ status: { nodes, notes }, final }) {
    this.#nodes = nodes;
    setChildren(this.#cards, placed(nodes), card);
    nodes.forEach((node, index) => fill(this.#cards.children[index], node, final));
    find("#notes").hidden = !notes.length;
    setChildren(find("#notes"), notes, (note) => element("li", {}, note));
    this.#drawLinks();
  }

  #drawLinks() {
    const cards = new Map(this.#nodes.map((node, index) => [node.name, this.#cards.children[index]]));
    const floor = this.#cards.offsetHeight - 2;
    const links = this.#nodes.flatMap(({ name, input, reference }) => [
      ...input.map((source) => ["", across(cards.get(source), cards.get(name))]),
      ...(reference ? [["reference", beneath(cards.get(reference), cards.get(name), floor)]] : []),
    ]);
    setChildren(find("#graph svg"), links, ([kind, outline]) => {
      const path = document.createElementNS("http://www.w3.org/2000/svg", "path");
      path.setAttribute("class", kind);
      path.setAttribute("d", outline);
      return path;
    });
  }
}

/** Each branch has a row of its own, and a node spans the rows of the branches that it feeds or gathers. */
function placed(nodes) {
  const places = new Map();
  const inputs = new Map(nodes.map(({ name, input }) => [name, input]));
  const depth = (name) => 1 + Math.max(-1, ...inputs.get(name).map(depth));
  const isMeter = ({ name, input }) => input.length > 1 && !nodes.some((next) => next.input.includes(name));
  const follows = (node) => (isMeter(node) ? null : node.input.toSorted((a, b) => depth(b) - depth(a))[0]);
  let rows = 0;
  const place = (node, column) => {
    const first = rows;
    const fed = nodes.filter((next) => follows(next) === node.name);
    fed.forEach((next) => place(next, column + 1));
    rows = Math.max(rows, first + 1);
    places.set(node.name, { name: node.name, column, first, end: rows });
  };
  nodes.filter(({ input }) => !input.length).forEach((source) => place(source, 0));
  const last = Math.max(...[...places.values()].map(({ column }) => column));
  const meters = nodes.filter(({ name }) => !places.has(name));
  meters.forEach(({ name }, index) => {
    const [first, end] = meters.length > 1 ? [index, index + 1] : [0, rows];
    places.set(name, { name, column: last + 1, first, end });
  });
  return nodes.map(({ name }) => places.get(name));
}

function card({ name, column, first, end }) {
  const made = element("li", {}, element("b", { title: name }, name));
  made.append(...LINES.map((line) => element("div", {}, ...line.map((className) => element("span", { className })))));
  made.style.gridArea = `${first + 1} / ${column + 1} / ${end + 1}`;
  return made;
}

function fill(target, node, final) {
  const here = node.index !== null;
  // Once the page is no longer live, it cannot know what became of a node that was still at work.
  const state = final && !LASTING_STATES.includes(node.state) ? "unknown" : node.state;
  const texts = {
    state: node.restarts ? `${state} ↻${node.restarts}` : state,
    type: node.type,
    speed: state === "running" ? `${compact(node.speed)}/s` : "",
    backlog: here ? `backlog ${compact(node.backlog)}` : "",
  };
  target.dataset.state = state;
  const given = here ? counted(node.index, ITEMS.get(node.gives) ?? "symbol") : "Run by another command";
  target.title = node.waiting_for?.length ? `Waiting for ${node.waiting_for.join(", ")}` : given;
  for (const field of LINES.flat()) setText(find(`.${field}`, target), texts[field]);
}

const middle = (box) => box.offsetTop + box.offsetHeight / 2;

function across(from, to) {
  const [start, end] = [from.offsetLeft + from.offsetWidth, to.offsetLeft];
  const bend = end - 16;
  return `M${start} ${middle(from)}H${bend}V${middle(to)}H${end}m-5 -4l5 4l-5 4`;
}

function beneath(from, to, floor) {
  const foot = (box) => [box.offsetLeft + box.offsetWidth / 2, box.offsetTop + box.offsetHeight];
  return `M${foot(from)}V${floor}H${foot(to)[0]}V${foot(to)[1]}`;
}
