"""Seconds since the first reading, by a clock that may pass midnight, wrap around, restart or give a stray time."""

from decimal import Decimal

import numpy as np

from nodes.dsp.arrays import Floats
from nodes.formats.common.findings import Findings
from nodes.formats.common.times import PER_SECOND, Stamp

_COUNTER_CYCLES = [Decimal(2**bits) / scale for bits in (16, 24, 29, 30, 31, 32) for scale in (1, 10**3, 10**6)]
"""Counters of ticks, also after a division such as millis() / 1000.0. CircuitPython has 29 bits and MicroPython 30."""
_CLOCK_CYCLES = [Decimal(3600), Decimal(43200)]
"""The end of summer time, and one o'clock on a twelve-hour clock."""
_LONGEST_BOOT = 10.0
"""Seconds. A restarted clock that shows more than this did not count from the restart."""
_LEAP = 2.0
"""Times the longer steps. A time further ahead is a pause or a stray, and only the next one shows which."""
_AGES = 1e3
"""Times the span of the first rows. No pause after one reading is as long."""
_ENOUGH_FOR_STRAYS = 16
_FEW_STRAYS, _READINGS_A_STRAY = 3, 100
"""With more strays than these, and one for so many readings, it is the order of the rows that is wrong."""


def backwards(seconds: float) -> str:
    """Ignoring the times is not offered as a remedy: where readings are uneven or repeated, it gives wrong bits."""
    return (
        f"time runs backwards, by {seconds:.6g} s. Put the readings in order, delete those with a wrong time,"
        " or split the file where a new run begins"
    )


class Clock:
    """`head` holds the first stamps, in `unit`. They are times of day or dates if `is_calendar`, and else counts."""

    def __init__(self, unit: str, findings: Findings, head: Floats, is_calendar: bool = False) -> None:
        self.per_second = PER_SECOND[unit]
        self.origin: Decimal | None = None
        """The stamp that stands for 0 s. It moves back each time that the clock starts over."""
        self.latest = 0.0
        """The seconds of the last reading accepted. The caller moves it on."""
        self.step = 0.0
        """The usual seconds between readings, or 0 while that is not known."""
        self._findings, self._is_calendar = findings, is_calendar
        self._first = 0.0
        self._knows_order, self._strays = len(head) >= _ENOUGH_FOR_STRAYS, 0
        self.learn_step(head)
        with np.errstate(all="ignore"):
            long_step = float(np.quantile(np.diff(head), 0.9, method="lower")) if self._knows_order else 0.0
        self._leap = _LEAP * max(self.step, long_step / self.per_second) * self._knows_order
        self.begins_astray = self._knows_order and self._begins_astray(head)

    def learn_step(self, stamps: Floats) -> None:
        with np.errstate(all="ignore"):
            steps = np.diff(stamps)
        if not self.step and len(steps := steps[np.isfinite(steps) & (steps > 0)]):
            self.step = float(np.sort(steps)[(len(steps) - 1) // 2]) / self.per_second

    def seconds(self, stamp: Stamp, place: str) -> float:
        """Less than `latest` where time runs backwards, and no wrap explains it."""
        if self.origin is None:
            self.origin, self._first = stamp.value, float(stamp.value)
        seconds = float(stamp.value - self.origin) / self.per_second
        if seconds < self.latest and (cycle := self._cycle(stamp, (self.latest - seconds) * self.per_second, place)):
            self.origin -= cycle
            return float(stamp.value - self.origin) / self.per_second
        return seconds

    def fall(self, stamp: Stamp) -> float:
        """The seconds by which `stamp` lies before the latest."""
        return self.latest - float(stamp.value - (self.origin or 0)) / self.per_second

    def may_wrap(self, fall: float) -> bool:
        """Whether a fall of so many ticks is an ordinary step across the end of some cycle."""
        cycles = [*_COUNTER_CYCLES, *_CLOCK_CYCLES, Decimal(86400)]
        return any(0 <= float(cycle) - fall < 4 * self.step * self.per_second for cycle in cycles)

    def is_leap(self, seconds: float) -> bool:
        """Whether a step forward is so long that its end may be a stray."""
        return 0 < self._leap < seconds

    def may_stray(self, stamp: Stamp) -> bool:
        """Whether a time must wait for the next. So must one that seems to wrap around."""
        return (
            self.origin is not None and self._knows_order and (self.fall(stamp) > 0 or self.is_leap(-self.fall(stamp)))
        )

    def passes_over(self, suspect: Stamp, following: Stamp) -> bool:
        """Whether time goes on from the latest reading as if the suspect were not there."""
        return self.fall(following) <= 0 and (self.fall(suspect) > 0 or following.value < suspect.value)

    def excuses_stray(self, index: int, place: str) -> bool:
        """Note that reading `index` is left out for a time that fits neither neighbour. False if that is too common."""
        self._strays += 1
        if not self._knows_order or self._strays > _FEW_STRAYS + index // _READINGS_A_STRAY:
            return False
        self._findings.tally("Left out, having a time that is out of order", place)
        return True

    def may_have_restarted(self, stamp: Stamp) -> bool:
        """Whether a counter fell to near 0 or to where it began, and by more than two swapped rows would explain."""
        fall, value = self.fall(stamp), float(stamp.value)
        is_low = 0 <= value < fall * self.per_second or abs(value - self._first) <= 4 * self.step * self.per_second
        return not self._is_calendar and 0 < 2 * self.step < fall and is_low

    def restart(self, stamp: Stamp, index: int, place: str, pause: float | None = None) -> None:
        """Let `stamp`, that of reading `index`, stand for `pause` seconds after the latest. None if that is unknown."""
        event, known = "The clock restarted, and time was carried on", pause
        if pause is None:
            since_boot = float(stamp.value) / self.per_second
            pause = since_boot if since_boot < _LONGEST_BOOT else 0.0
            event += " as if without delay, so bits sent across the restart may be wrong"
        if known is None or known > 1.5 * self.step:
            self._findings.mark_gap(index, "the clock restarted", known)
        self._findings.tally(event, place)
        self.origin = stamp.value - Decimal((self.latest + max(pause, self.step)) * self.per_second)

    def _cycle(self, stamp: Stamp, fall: float, place: str) -> Decimal | None:
        """The length of the cycle that turns a fall of so many ticks into an ordinary step forward."""
        if stamp.cycle / 2 < fall <= stamp.cycle:
            return Decimal(stamp.cycle)
        for cycle in _CLOCK_CYCLES if self._is_calendar else _COUNTER_CYCLES:
            length = float(cycle)
            fits = self._is_calendar or float(stamp.value) + fall <= length
            if fits and 0 <= length - fall < min(length / 2, max(4 * self.step * self.per_second, length / 256)):
                seconds = length / self.per_second
                self._findings.tally(f"The clock wrapped around by {seconds:.10g} s, and time was carried on", place)
                return cycle
        return None

    def _begins_astray(self, head: Floats) -> bool:
        """Whether the first time lies after the next ones, or ages before them, as from a clock that is not yet set."""
        first, second, third = map(float, head[:3])
        is_early = 0 < _AGES * (float(head[-1]) - second) < second - first
        return second <= third and (is_early or (first > third and not self.may_wrap(first - second)))
