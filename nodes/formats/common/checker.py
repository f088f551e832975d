"""The rules that all readings are held to."""

import math
from decimal import Decimal

import numpy as np

from nodes.dsp.arrays import Array, Floats
from nodes.errors import InputError
from nodes.formats.common.clock import Clock, backwards
from nodes.formats.common.columns import HEAD_ROWS
from nodes.formats.common.findings import Chunks, Findings
from nodes.formats.common.times import Stamp
from nodes.limits import MAX_COUNT


def are_counts(values: Array) -> Array:
    return np.asarray((values >= 0) & (values <= MAX_COUNT) & (values == np.floor(values)))


def count_fault(value: float) -> str | None:
    """Why a reading cannot be a count of molecules."""
    if math.isnan(value):
        return "a count is missing"
    if 0 <= value <= MAX_COUNT and value == int(value):
        return None
    fault = "negative" if value < 0 else "too large" if value > MAX_COUNT else "fractional"
    return f"{value:.15g} is {fault}, so it is no count of molecules (decode a sensor's readings with --period)"


class Checker:
    """Holds arrays of readings to the rules that text is held to. Times come in `unit`, less the stamp `first`."""

    def __init__(
        self, counts: bool, findings: Findings, unit: str = "s", first: float = 0.0, is_calendar: bool = False
    ) -> None:
        self._counts, self._seen = counts, 0
        self._clock = Clock(unit, findings, np.empty(0), is_calendar)
        self._first = Decimal(first if math.isfinite(first) else 0)
        self._clock.seconds(Stamp(self._first), "")
        self._last_tick = 0.0

    def passed(self, items: Array, timed: bool) -> Chunks:
        """The items up to the first fault, which is then raised."""
        if items.dtype.kind == "f":
            items = np.where(np.isinf(items), np.nan, items)
        good, fault = self._to_seconds(items[:, 0]) if timed else (len(items), None)
        values = items[:good, 1:] if timed else items
        if self._counts and len(wrong := np.argwhere(~are_counts(values))):
            good, fault = int(wrong[0, 0]), count_fault(float(values[tuple(wrong[0])]))
        if good:
            yield items[:good]
        self._seen += good
        if fault:
            raise InputError(f"reading {self._seen + 1:,}: {fault}")

    def _to_seconds(self, times: Floats) -> tuple[int, str | None]:
        """Convert the times in place. Returns how many are good, and the fault of the next."""
        clock, ticks, start = self._clock, np.concatenate([[self._last_tick], times]), 0
        clock.learn_step(ticks[:HEAD_ROWS])
        self._last_tick = ticks[-1]
        for end in [*np.flatnonzero(~(ticks[1:] >= ticks[:-1])).tolist(), len(times)]:
            if end > start:
                times[start:end] = (times[start:end] - float((clock.origin or 0) - self._first)) / clock.per_second
                clock.latest = float(times[end - 1])
            if end < len(times) and (fault := self._start_over(ticks[end : end + 3], self._seen + end)):
                return end, fault
            start = end
        return len(times), None

    def _start_over(self, ticks: Floats, index: int) -> str | None:
        """Follow a clock that fell from the first of `ticks` to the second. A third, if any, must confirm a restart."""
        if math.isnan(ticks[1]):
            return "its time is missing"
        clock, stamp, place = self._clock, Stamp(self._first + Decimal(ticks[1])), f"reading {index + 1:,}"
        if clock.seconds(stamp, place) >= clock.latest:
            return None
        if not clock.may_have_restarted(stamp) or not all(ticks[1] < following < ticks[0] for following in ticks[2:]):
            return backwards(clock.fall(stamp))
        clock.restart(stamp, index, place)
        return None
