"""Runs of evenly spaced readings, each with its own start and step: LabVIEW's and TDMS's segments, SigMF's captures."""

from collections import deque
from typing import NamedTuple

import numpy as np

from nodes.dsp.arrays import Floats
from nodes.formats.common.findings import Findings


class _Segment(NamedTuple):
    first: int
    start: float
    step: float


class Run(NamedTuple):
    """The arguments of `Segments.begin`."""

    first: int
    step: float
    interval: float | None = None


class Segments:
    """Gives each reading its time. Pauses become marks and notes."""

    def __init__(self, findings: Findings) -> None:
        self.is_even = True
        """So far there is no pause and no change of step, so one rate describes all the readings."""
        self._findings = findings
        self._segments: deque[_Segment] = deque()
        self._timed = 0

    def begin(self, first: int, step: float, interval: float | None = None) -> None:
        """Reading `first` begins a segment, `interval` seconds after the last one began. None means without a pause."""
        if not self._segments:
            self._segments.append(_Segment(first, 0.0, step))
            return
        previous, findings, place = self._segments[-1], self._findings, f"before reading {first + 1:,}"
        count = first - previous.first
        unbroken = count * previous.step
        if interval is None or (count > 1 and abs(interval - unbroken) < previous.step / 2):
            interval = unbroken
        elif interval <= unbroken - previous.step:
            findings.tally("A segment begins before the last one ends, and is taken to follow it at once", place)
            if interval <= 0:
                findings.mark_gap(first, "the clock restarted", None)
            interval = unbroken
        elif count > 1 and interval > unbroken:  # a lone reading's step says nothing of when the next is due
            findings.tally("Readings are lacking between segments", f"{interval - unbroken:.6g} s {place}")
            findings.mark_gap(first, "readings were lost", interval - unbroken)
        if step != previous.step:
            findings.tally("The rate changes", f"to {1 / step:.6g} a second {place}")
        self.is_even &= interval == unbroken and step == previous.step
        self._segments.append(_Segment(first, previous.start + interval, step))

    def timed(self, values: Floats) -> Floats:
        """The next readings as the items of a timed trace."""
        indices = self._timed + np.arange(len(values))
        self._timed += len(values)
        in_use = [self._segments.popleft()]
        while self._segments and self._segments[0].first < self._timed:
            in_use.append(self._segments.popleft())
        self._segments.appendleft(in_use[-1])
        table = np.array(in_use)
        first, start, step = table[np.searchsorted(table[:, 0], indices, "right") - 1].T
        return np.column_stack([start + (indices - first) * step, values])
