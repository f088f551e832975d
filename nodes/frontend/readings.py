"""What the nodes that take a trace require of its readings."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from nodes.dsp.arrays import Array, Floats
from nodes.errors import InputError
from nodes.limits import MAX_GAP
from nodes.stream import Stream


def as_counts(values: Array, first: int) -> Array:
    """Readings `first` onwards as uint32, with 0 for a missing one."""
    values = np.where(np.isnan(values), 0, values)
    wrong = np.flatnonzero((values < 0) | (values != np.rint(values)) | (values >= 2.0**32))
    if len(wrong):
        value, row = float(values.flat[wrong[0]]), np.unravel_index(wrong[0], values.shape)[0]
        cause = "negative" if value < 0 else "too large" if value >= 2.0**32 else "fractional"
        raise InputError(
            f"reading {first + row + 1} is {value:g}, and a count of molecules cannot be {cause};"
            " a sensor's trace is decoded with a period and a preamble, not over a Poisson link"
        )
    return values.astype(np.uint32)


def require_forward(times: Floats, longest_gap: float) -> None:
    steps = np.diff(times)
    for at in np.flatnonzero(~((steps >= 0) & (steps <= longest_gap)))[:1]:
        cause = "jumps too far to be bridged" if steps[at] > 0 else "runs backwards"
        raise InputError(f"time {cause}, from {times[at]:g} s to {times[at + 1]:g} s")


@dataclass
class Intake:
    """Gives each reading its time, and leaves out the missing ones. Times are checked, and gaps are noted."""

    taken: int = 0
    last: float | None = None
    """The time of the last reading that was there."""
    gaps: int = 0
    gap_seconds: float = 0.0
    longest_gap: float = 0.0
    longest_gap_at: float = 0.0
    step: float = 0.0
    """The last interval between readings."""

    def take(self, block: Array, stream: Stream, period: float, first_at: int = 0) -> tuple[Floats, Floats]:
        """For a node that reads one sensor."""
        if stream.sensors > 1:
            raise InputError(f"it reads one sensor, and the trace has {stream.sensors}; choose one with --column")
        times, values = self.take_rows(block, stream, period, first_at)
        return times, values[:, 0]

    def take_rows(self, block: Array, stream: Stream, period: float, first_at: int = 0) -> tuple[Floats, Floats]:
        """With a column for each sensor, all of which must be there. Reading `i` of an even trace is at
        `(first_at + i) / rate`.
        """
        if stream.timed:
            times = block[:, 0].astype(float)
        elif stream.rate is None:
            raise InputError("the readings have no times; give their rate (--rate), or name a --time-column")
        else:
            times = (first_at + self.taken + np.arange(len(block))) / stream.rate
        self.taken += len(block)
        values = stream.readings(block).astype(float)
        present = np.isfinite(values).all(axis=1)
        times, values = times[present], values[present]
        if len(times):
            since = times if self.last is None else np.concatenate(([self.last], times))
            require_forward(since, MAX_GAP * period / 4)
            self._note_gaps(since, period)
            self.last = float(times[-1])
        return times, values

    def count_gaps_again(self, times: Floats, period: float) -> None:
        """Among all readings so far, now that the period is known."""
        self.gaps, self.gap_seconds, self.longest_gap, self.step = 0, 0.0, 0.0, 0.0
        self._note_gaps(times, period)

    def report(self) -> dict[str, Any]:
        longest = {"longest_gap": self.longest_gap, "longest_gap_at": self.longest_gap_at} if self.gaps else {}
        return {"gaps": self.gaps, "gap_seconds": self.gap_seconds} | longest

    def _note_gaps(self, times: Floats, period: float) -> None:
        """A gap is over half a symbol long, and half as long again as the interval before it."""
        steps = np.concatenate(([self.step], np.diff(times)))
        gaps = np.flatnonzero((steps[1:] > period / 2) & (steps[1:] > 1.5 * steps[:-1]) & (steps[:-1] > 0))
        self.gaps, self.step = self.gaps + len(gaps), float(steps[-1])
        for at in gaps:
            self.gap_seconds += float(steps[at + 1])
            if steps[at + 1] > self.longest_gap:
                self.longest_gap, self.longest_gap_at = float(steps[at + 1]), float(times[at])
