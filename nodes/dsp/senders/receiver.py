"""The joint receiver on a stream: a window slides over the trace, and each packet is given out as it ends."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from nodes.dsp.arrays import Floats
from nodes.dsp.estimation import tuning
from nodes.dsp.estimation.trace import Trace
from nodes.dsp.estimation.verdict import Verdict
from nodes.dsp.senders.arrival import LEAD, Arrival
from nodes.dsp.senders.codes import Sender
from nodes.dsp.senders.detection import iterate
from nodes.dsp.senders.regression import JointFit
from nodes.dsp.senders.review import strangeness, verdict_on
from nodes.dsp.senders.rivals import best_reading, jumped_readings
from nodes.dsp.senders.search import add_packets
from nodes.dsp.senders.timing import follow_clock, gain, on_other_clocks
from nodes.dsp.senders.window import ChipClock, ChipWindow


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
    """Its chip 0 is moved to the time of the first reading."""
    shortest: float
    longest: float
    """The seconds that a chip may last."""
    trace: Trace = field(default_factory=Trace)
    updated: int = 0
    """The chip up to which the model has seen the trace."""
    is_clock_known: bool = False
    """A packet has been good, so other clocks need not be tried."""
    last_impostor: float | None = None
    """The time of the last signal that resembled a sender's packet, and was not one."""
    arrivals: list[Arrival] = field(default_factory=list)

    @staticmethod
    def of(senders: list[Sender], period: float, tolerance: float) -> "JointReceiver":
        """The true length of a chip may differ from `period` by the share `tolerance`."""
        return JointReceiver(
            senders, ChipClock.steady(0, 0.0, period), period * (1 - tolerance), period * (1 + tolerance)
        )

    def take(self, times: Floats, values: Floats) -> Iterator[SpreadPacket]:
        if len(times) and not len(self.trace.times):
            self.clock = ChipClock.steady(0, float(times[0]), self.clock.period)
        self.trace.extend(times, values)
        while self.trace.end > self.clock.time(end := self._next_update):
            yield from self._update(end, is_last=False)

    def finish(self) -> Iterator[SpreadPacket]:
        if len(self.trace.times) > 1:
            rest = math.ceil((self.trace.end - self.clock.time(self.updated)) / self.clock.period)
            yield from self._update(self.updated + max(rest, 1), is_last=True)

    @property
    def _next_update(self) -> int:
        """Where a packet ends, and often enough that every packet is seen before it does."""
        regular = max(tuning.CHIP_CONTEXT, self.updated + min(sender.length for sender in self.senders) // 2)
        return min([regular, *(arrival.end for arrival in self.arrivals if arrival.end > self.updated)])

    def _update(self, end: int, is_last: bool) -> Iterator[SpreadPacket]:
        window = self._window(end)
        self.arrivals, self.updated = [arrival for arrival in self.arrivals if arrival.end > window.first], end
        if window.is_empty:
            return
        fit = self._searched(JointFit(window, self.arrivals))
        if not self.is_clock_known:
            fits = [self._searched(self._afresh(other)) for other in on_other_clocks(fit.window, self._band)]
            fit = max([fit, *fits], key=gain) if fits else fit
        while due := [a for a in fit.arrivals if not a.reported and (a.end <= end or is_last)]:
            fit, packet = self._conclude(fit, fit.arrivals.index(min(due, key=lambda arrival: arrival.start)))
            if packet:
                yield packet
        self.clock, self.arrivals = fit.window.clock, list(fit.arrivals)

    def _window(self, end: int) -> ChipWindow:
        """It holds no reading beyond the one that makes it due, since others may or may not have come yet."""
        first = max(0, end - max(sender.length for sender in self.senders) - tuning.CHIP_CONTEXT)
        self.trace.forget(self.clock.time(first))
        trace = self.trace.around(-math.inf, self.clock.time(end))
        return ChipWindow.of(trace, self.clock, first, end)

    @property
    def _band(self) -> tuple[float, float]:
        return self.shortest, self.longest

    def _searched(self, fit: JointFit) -> JointFit:
        """With its packets and its clock brought up to date, and with any new packets."""
        return add_packets(follow_clock(iterate(fit, 2), self._band), self.senders, self._band)

    def _afresh(self, window: ChipWindow) -> JointFit:
        """A fit on another clock, with only the packets that are final. They keep their times."""
        clock, moved = window.clock, []
        for arrival in self.arrivals:
            if arrival.reported:
                chips = (self.clock.time(arrival.start) - clock.time(arrival.start)) / clock.period
                moved.append(replace(arrival, start=arrival.start + round(chips)))
        return JointFit(window, moved)

    def _conclude(self, fit: JointFit, number: int) -> tuple[JointFit, SpreadPacket | None]:
        """Make a packet that has ended final, or drop it if it is not really there."""
        fit, rivals = best_reading(fit, number, self._band, self.senders)
        others = list(fit.arrivals)
        arrival, response = others.pop(number), fit.responses[number]
        clock = fit.window.clock
        start = clock.time(arrival.start - LEAD + _onset(response, fit.peak(number)))
        without = iterate(fit.with_arrivals(others), 1)
        evidence = fit.evidence - without.evidence
        if evidence < tuning.PACKET_EVIDENCE:
            return without, None
        if strangeness(fit, number) > tuning.STRANGE[1]:
            self.last_impostor = start
            return without, None
        verdict = verdict_on(fit, number, [*rivals, *jumped_readings(fit, number)], evidence)
        if self.last_impostor is not None and abs(start - self.last_impostor) < LEAD * clock.period:
            self.last_impostor = None
        self.is_clock_known |= verdict.grade == "good"
        packet = SpreadPacket(arrival.sender, start, clock.period, arrival.llrs, verdict, response)
        return fit.with_arrivals([*others, replace(arrival, reported=True)]), packet


def _onset(response: Floats, peak: int) -> float:
    """In chips: the first sample of the run above half the peak."""
    width = response.shape[1]
    top = peak * width + int(np.abs(response[peak]).argmax())
    low = np.flatnonzero(response.ravel()[:top] / response.ravel()[top] < 0.5)
    return float((low[-1] + 1 if len(low) else 0) / width)
