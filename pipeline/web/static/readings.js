// One sensor's readings, as many as the run keeps. The page has its own copy, so it outlasts the server.

export class Readings {
  first = 0;
  end = 0;
  hasTimes = true;
  #kept;
  #origin = 0;
  #times;
  #values;

  /** With room to spare, so that old readings need moving out only now and then. */
  constructor(kept) {
    this.#kept = kept;
    [this.#times, this.#values] = [new Float64Array(2 * kept), new Float64Array(2 * kept)];
  }

  add({ start, times, values, has_times: hasTimes }) {
    if (start !== this.end) this.first = this.end = this.#origin = start;
    if (this.end + values.length - this.#origin > this.#values.length) {
      for (const row of [this.#times, this.#values]) row.copyWithin(0, this.first - this.#origin);
      this.#origin = this.first;
    }
    this.#times.set(times, this.end - this.#origin);
    this.#values.set(values.map((value) => value ?? NaN), this.end - this.#origin);
    this.end += values.length;
    this.first = Math.max(this.first, this.end - this.#kept);
    this.hasTimes = hasTimes;
  }

  /** Times and values for a plot. Of more than `most`, each stretch gives its extremes, so no peak is lost. */
  outline(first, end, most) {
    const step = Math.ceil((end - first) / most);
    const chosen = [];
    for (let from = first - this.#origin; from < end - this.#origin; from += step) {
      let [low, high] = [from, from];
      for (let at = from + 1; at < Math.min(from + step, end - this.#origin); at++) {
        if (this.#values[at] < this.#values[low] || Number.isNaN(this.#values[low])) low = at;
        if (this.#values[at] > this.#values[high] || Number.isNaN(this.#values[high])) high = at;
      }
      chosen.push(...new Set([Math.min(low, high), Math.max(low, high)]));
    }
    const values = chosen.map((at) => (Number.isNaN(this.#values[at]) ? null : this.#values[at]));
    return [chosen.map((at) => this.#times[at]), values];
  }

  /** A log that `decode` reads, with a column for each of the sensors of one source. */
  static toCsv(sensors) {
    const [one] = sensors;
    const names = sensors.map((_, index) => (sensors.length > 1 ? `reading_${index + 1}` : "reading"));
    const lines = [one.hasTimes ? ["time_s", ...names] : names];
    for (let at = one.first - one.#origin; at < one.end - one.#origin; at++) {
      const values = sensors.map((sensor) => sensor.#values[at]);
      lines.push(one.hasTimes ? [one.#times[at], ...values] : values);
    }
    return `${lines.join("\n")}\n`;
  }
}
