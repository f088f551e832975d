// Numbers as text.

const PREFIXES = [[1e9, "G"], [1e6, "M"], [1e3, "k"], [1, ""], [1e-3, "m"], [1e-6, "µ"], [1e-9, "n"]];
const RAISED = "⁰¹²³⁴⁵⁶⁷⁸⁹";

export const whole = (value) => Math.round(value).toLocaleString("en-US");

export const counted = (count, noun) => `${whole(count)} ${noun}${count === 1 ? "" : "s"}`;

export const short = (value, digits = 3) => String(Number(value.toPrecision(digits))).replace(/^-/, "−");

/** The SI prefix that suits a value, with its size. */
export const prefixFor = (value) => PREFIXES.find(([size]) => value >= size) ?? PREFIXES.at(-1);

export function compact(value) {
  const [size, prefix] = prefixFor(Math.max(value, 1));
  return `${short(value / size)} ${prefix}`.trim();
}

export function duration(seconds, digits) {
  const [size, prefix] = prefixFor(Math.min(seconds, 1));
  return `${short(seconds / size, digits)} ${prefix}s`;
}

export function clock(seconds) {
  const [hours, ...rest] = [seconds / 3600, (seconds / 60) % 60, seconds % 60].map(Math.floor);
  return [hours, ...rest.map((part) => String(part).padStart(2, "0"))].join(":");
}

export const power = (exponent) => `10${String(exponent).replace(/./g, (sign) => RAISED[sign] ?? "⁻")}`;

export function scientific(value, digits = 2) {
  if (!value) return "0";
  const [mantissa, exponent] = value.toExponential(digits - 1).split("e");
  return Number(exponent) ? `${mantissa}×${power(Number(exponent))}` : mantissa;
}

/** No errors is an upper bound, never a rate. */
export function rateText({ bits, errors, ber, interval }) {
  if (!bits) return "–";
  return errors ? scientific(ber, 3) : `< ${scientific(interval[1])}`;
}

export function intervalText({ bits, errors, interval }) {
  if (!bits) return "–";
  return errors ? interval.map((end) => scientific(end, 3)).join(" to ") : "upper bound";
}
