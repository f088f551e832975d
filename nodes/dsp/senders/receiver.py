"""The joint receiver on a stream: a window slides over the trace, and each packet is given out as it ends."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from nodes.dsp.arrays import Floats
from nodes.dsp.estimation.trace import Trace
from nodes.dsp.estimation.verdict import Verdict, judge
from nodes.dsp.senders.alignment import realign
from nodes.dsp.senders.arrival import LEAD, Arrival
from nodes.dsp.senders.checks import doubts, is_impostor
from nodes.dsp.senders.codes import Sender
from nodes.dsp.senders.detection import iterate
from nodes.dsp.senders.regression import JointFit
from nodes.dsp.senders.search import LEAST_EVIDENCE, add_packets, candidates
from nodes.dsp.senders.timing import SEARCHED_CHIPS, is_clearly_better, llrs_over_timings, refine_clock, search_clock
from nodes.dsp.senders.window import ChipClock, ChipWindow

_CONTEXT = 128
"""Chips that the window holds beyond the longest packet. More tell the noise better, and cost time."""
_TRUST = 0.4
"""A factor on the likelihood ratios in a verdict. The model knows neither how the noise depends on the bits nor the
error of its own taps, so it is too sure. Less calls fewer flawless packets good."""


class SpreadPacket(NamedTuple):
    """A packet that has ended."""

    sender: Sender
    start: float
    """Seconds: when the response to its first chip reaches half its peak."""
    period: float
    llrs: Floats
    verdict: Verdict
    response: Floats
    """`[k, m]`: to one chip, in the trace's units. It peaks near row `LEAD`."""


@dataclass
class JointReceiver:
    """What it gives depends on the readings alone, since the model is updated at chips that they determine."""

    senders: list[Sender]
    clock: ChipClock
    """Its origin is set to the time of the first reading."""
    tolerance: float
    """How far the true length of a chip may be from the clock's, as a share of it."""
    trace: Trace = field(default_factory=Trace)
    updated: int = 0
    """The chip up to which the model has seen the trace."""
    clock_searched_at: int = -LEAD
    """The start of the last packet on which the clock was searched for."""
    is_clock_known: bool = False
    """A packet has been good, so the clock needs only to be followed."""
    last_impostor: float | None = None
    """The time of the last signal that resembled a sender's packet, and was not one."""
    arrivals: list[Arrival] = field(default_factory=list)

    def take(self, times: Floats, values: Floats) -> Iterator[SpreadPacket]:
        if len(times) and not len(self.trace.times):
            self.clock = self.clock._replace(origin=float(times[0]))
        self.trace.extend(times, values)
        while self.trace.end > self.clock.time(end := self._next_update):
            yield from self._update(end, is_last=False)

    def finish(self) -> Iterator[SpreadPacket]:
        if self.trace.end > self.clock.origin:
            yield from self._update(math.ceil((self.trace.end - self.clock.origin) / self.clock.period), is_last=True)

    @property
    def _next_update(self) -> int:
        """Where a packet ends, and often enough that every packet is seen before it does."""
        regular = max(_CONTEXT, self.updated + min(sender.length for sender in self.senders) // 2)
        return min([regular, *(arrival.end for arrival in self.arrivals if arrival.end > self.updated)])

    def _update(self, end: int, is_last: bool) -> Iterator[SpreadPacket]:
        window = self._window(end)
        # A packet of which little was seen may have been given to the wrong sender, so it is searched for again.
        self.arrivals = [a for a in self.arrivals if a.end > window.first and a.is_well_seen(self.updated)]
        self.updated = end
        if window.is_empty:
            return
        fit = add_packets(iterate(JointFit(window, self.arrivals), 2), self.senders)
        if self.tolerance:
            fit = refine_clock(fit if self.is_clock_known else self._with_clock_searched(fit, is_last))
        self.clock, may_search = fit.window.clock, True
        while due := [a for a in fit.arrivals if not a.reported and (a.end <= end or is_last)]:
            fit, packet = self._conclude(fit, fit.arrivals.index(min(due, key=lambda arrival: arrival.start)))
            if packet:
                yield packet
            elif may_search:  # the packet that was dropped may have hidden a real one
                fit, may_search = add_packets(fit, self.senders), False
        self.arrivals = list(fit.arrivals)

    def _window(self, end: int) -> ChipWindow:
        """It holds no reading beyond the one that makes it due, since others may or may not have come yet."""
        first = max(0, end - max(sender.length for sender in self.senders) - _CONTEXT)
        self.trace.forget(self.clock.time(first))
        trace = self.trace.around(-math.inf, self.clock.time(end))
        return ChipWindow.of(trace, self.clock, first, end)

    def _with_clock_searched(self, fit: JointFit, is_last: bool) -> JointFit:
        """A packet that decodes poorly, or a preamble with no packet behind it, may mean that the clock is far off."""
        window = fit.window
        suspects = [arrival for arrival in fit.arrivals if not arrival.reported] or [
            Arrival.guess(candidate.sender, candidate.start) for candidate in candidates(fit, self.senders)[:1]
        ]
        if not suspects:
            return fit
        arrival = min(suspects, key=lambda suspect: suspect.start)
        is_seen = is_last or window.end >= min(arrival.end, arrival.bit_starts[0] + SEARCHED_CHIPS)
        if not is_seen or abs(arrival.start - self.clock_searched_at) < LEAD or arrival.is_clear_until(window.end):
            return fit
        self.clock_searched_at = arrival.start
        window = replace(window, clock=search_clock(fit, arrival, self.tolerance))
        if window.clock == fit.window.clock:
            return fit
        other = add_packets(JointFit(window, [arrival for arrival in fit.arrivals if arrival.reported]), self.senders)
        return other if is_clearly_better(other, fit) else fit

    def _conclude(self, fit: JointFit, number: int) -> tuple[JointFit, SpreadPacket | None]:
        """Make a packet that has ended final, or drop it if it is not really there."""
        alignment = realign(fit, number, self.senders)
        fit, others = alignment.fit, list(alignment.fit.arrivals)
        arrival, response = others.pop(number), fit.responses[number]
        start = self.clock.time(arrival.start - LEAD + _onset(response, fit.peak(number)))
        without = iterate(fit.with_arrivals(others), 1)
        evidence = fit.evidence - without.evidence
        if evidence < LEAST_EVIDENCE:
            return without, None
        if is_impostor(alignment, number, evidence):
            self.last_impostor = start
            return without, None
        llrs = llrs_over_timings(fit, number)
        verdict = judge(llrs * _TRUST, list(doubts(alignment, number)))
        if self.last_impostor is not None and abs(start - self.last_impostor) < LEAD * self.clock.period:
            self.last_impostor = None
        self.is_clock_known |= verdict.grade == "good"
        packet = SpreadPacket(arrival.sender, start, self.clock.period, llrs, verdict, response)
        return fit.with_arrivals([*others, replace(arrival, reported=True)]), packet


def _onset(response: Floats, peak: int) -> float:
    """In chips: the first sample of the run above half the peak."""
    width = response.shape[1]
    top = peak * width + int(np.abs(response[peak]).argmax())
    low = np.flatnonzero(response.ravel()[:top] / response.ravel()[top] < 0.5)
    return float((low[-1] + 1 if len(low) else 0) / width)
