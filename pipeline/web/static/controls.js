// Swapping a receiver, changing a setting and stopping. What is shown always comes back from the run.

import { command } from "./connection.js";
import { element, find, setChildren, setText } from "./dom.js";
import { whole } from "./format.js";

// By the last part of a key: its label, and what it means to have no value.
const WORDS = new Map([
  ["molecules", ["Molecules in a full pulse", "default"]],
  ["noise", ["Noise (molecules a sample)", "default"]],
  ["rate", ["Rate (symbols a second)", "full speed"]],
  ["threshold", ["Threshold", "default"]],
]);

const lastPart = (key) => key.split(".").at(-1);

export class Controls {
  #detector = null;
  #nodes = [];
  #last = Promise.resolve();
  #isSwapping = false;

  constructor() {
    find("#stop").addEventListener("click", () => command("stop"));
  }

  show({ status, controls }, { detector }) {
    this.#detector = detector;
    this.#nodes = status.nodes;
    const steerable = status.state === "running";
    for (const control of ["#stop", "#swap", "#set"]) find(control).disabled = !steerable;
    if (!steerable) this.#say("");
    const chain = receiverNodes(status.nodes, detector);
    find("#swap").hidden = !controls.detectors.includes(detector);
    setChildren(find("#receivers"), controls.receivers, (receiver) => this.#receiverButton(receiver));
    for (const button of find("#receivers").children) {
      button.setAttribute("aria-pressed", button.textContent === chain.at(-1)?.type);
    }
    const receivers = controls.detectors.flatMap((name) => receiverNodes(status.nodes, name));
    const aside = [...receivers.filter((node) => !chain.includes(node)), ...mereReferences(status.nodes)];
    const matters = (key) => !aside.some((node) => key === `${node.name}.${lastPart(key)}`);
    this.#showSettings(Object.entries(controls.values).filter(([key]) => matters(key)));
    find("#controls").hidden = ["#large", "#choice", "#swap", "#set"].every((part) => find(part).hidden);
  }

  #showSettings(settings) {
    const keys = settings.map(([key]) => key);
    find("#set").hidden = !keys.length;
    setChildren(find("#settings"), keys, (key, index) => this.#settingForm(key, `setting-${index}`, keys));
    settings.forEach(([, value], index) => {
      const input = find(`#setting-${index}`);
      const text = Array.isArray(value) ? JSON.stringify(value) : String(value ?? "");
      if (input.defaultValue !== text) input.value = input.defaultValue = text;
    });
  }

  #receiverButton(receiver) {
    const onclick = async ({ detail: clicks }) => {
      if (clicks > 1 || this.#isSwapping) return;
      this.#isSwapping = true;
      await this.#send(`Loading ${receiver}…`, receiver, "swap", { node: this.#detector, receiver });
      this.#isSwapping = false;
    };
    return element("button", { type: "button", onclick }, receiver);
  }

  #settingForm(key, id, keys) {
    const unique = keys.filter((other) => lastPart(other) === lastPart(key)).length === 1;
    const [words, placeholder] = (unique && WORDS.get(lastPart(key))) || [key, "default"];
    const sendsMessages = this.#nodes.some(({ name, gives }) => key === `${name}.rate` && gives === "messages");
    const label = sendsMessages && unique ? "Rate (messages a second)" : words;
    const input = element("input", { id, name: key, placeholder, autocomplete: "off", spellcheck: false });
    const onsubmit = async (event) => {
      event.preventDefault();
      const value = input.value.trim();
      const done = value ? `${key} = ${value}` : `${key} is as the run began`;
      const accepted = await this.#send(`Setting ${key}…`, done, "set", { key, value });
      // The field shows the value in use, unless something else has been typed meanwhile.
      if (!(accepted && value) && input.value.trim() === value) input.value = input.defaultValue;
    };
    const button = element("button", { ariaLabel: `Set ${key}` }, "Set");
    return element("form", { onsubmit }, element("label", { htmlFor: id, title: key }, label), input, button);
  }

  /** One at a time, in the order given. Resolves to whether the run accepted it. */
  #send(doing, done, name, fields) {
    this.#last = this.#last.then(async () => {
      this.#say(doing);
      const { error, index } = await command(name, fields);
      this.#say(error ?? `${done} from symbol ${whole(index)}`, Boolean(error));
      return !error;
    });
    return this.#last;
  }

  #say(text, refused = false) {
    setText(find("#answer"), text);
    find("#answer").classList.toggle("refused", refused);
  }
}

/** Sources that only tell a meter what was sent. Their rate is not the link's. */
function mereReferences(nodes) {
  return nodes.filter(({ name, input }) => !input.length && !nodes.some((other) => other.input.includes(name)));
}

/** A detector, followed by the equalizer that feeds it if there is one. */
function receiverNodes(nodes, name) {
  const detector = nodes.find((node) => node.name === name);
  const equalizer = nodes.find((node) => node.name === detector?.input[0] && ["soft", "llr"].includes(node.gives));
  return [detector, equalizer].filter(Boolean);
}
