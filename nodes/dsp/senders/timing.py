"""The chips' clock. An error of 0.1% moves the end of a long packet by more than a whole chip."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from nodes.dsp.estimation import tuning
from nodes.dsp.estimation.inference.smoother import Drift, smoothing_move
from nodes.dsp.estimation.search.periods import line_periods
from nodes.dsp.senders.arrival import Arrival
from nodes.dsp.senders.detection import iterate
from nodes.dsp.senders.regression import JointFit
from nodes.dsp.senders.window import ChipClock, ChipWindow


def follow_clock(fit: JointFit, band: tuple[float, float]) -> JointFit:
    """Move the clock and decide the bits in turn, until the clock rests. Its period stays within the band."""
    if band[0] == band[1] or all(arrival.reported for arrival in fit.arrivals):
        return fit
    for _ in range(2 * tuning.TRIAL[0]):
        window, clock = fit.window, _moved_clock(fit)
        moved = replace(window, clock=clock._replace(period=float(np.clip(clock.period, *band))))
        if np.abs(moved.starts - window.starts).max() < tuning.CLOCK_AT_REST * clock.period or moved.is_empty:
            break
        fit = iterate(JointFit(moved, fit.arrivals, fit.next_weights, fit.coupling), 1)
    return fit


def _moved_clock(fit: JointFit) -> ChipClock:
    """One step of the smoother, over the chips that hold packets."""
    window, period = fit.window, fit.window.clock.period
    first = max(window.first, min(arrival.start for arrival in fit.arrivals))
    end = min(window.end, max(arrival.start + arrival.sender.length for arrival in fit.arrivals))
    if end - first < 2:
        return window.clock
    rows, slopes = slice(first - window.first, end - window.first), fit.error_slopes()
    scores = -fit.precisions * (fit.errors * slopes).sum(axis=1)
    information = fit.precisions * (slopes**2).sum(axis=1)
    starts = window.starts[rows]
    phases = (starts - starts[0]) / period - np.arange(len(starts))
    move = smoothing_move(Drift(*tuning.CLOCK), phases, scores[rows], information[rows], tuning.PACES)
    starts = starts + period * move.change
    return ChipClock(first, starts, float(np.diff(starts).mean()))


def on_other_clocks(window: ChipWindow, band: tuple[float, float]) -> Iterator[ChipWindow]:
    """The window on a steady clock at each of the trace's spectral lines, if that drifts from its own."""
    for period in _lines(window, band):
        other = replace(window, clock=ChipClock.steady(window.end, window.clock.time(window.end), period))
        if abs(period / window.clock.period - 1) * (window.end - window.first) > tuning.SLIP and not other.is_empty:
            yield other


def steadied(window: ChipWindow, arrival: Arrival, band: tuple[float, float]) -> ChipWindow:
    """On a steady clock near the window's own during a packet.

    A wrong reading bends the clock to suit itself, so a spectral line that is close gives the better period.
    """
    length, clock = arrival.sender.length, window.clock
    own = (clock.time(arrival.start + length) - clock.time(arrival.start)) / length
    period = next((line for line in _lines(window, band) if abs(line / own - 1) * length < 1), own)
    middle = arrival.start + length // 2
    return replace(window, clock=ChipClock.steady(middle, clock.time(middle), period))


def across_gap(window: ChipWindow, arrival: Arrival) -> ChipWindow | None:
    """As if the longest gap in a packet's times were a jump of the logger's clock, with no reading missing."""
    clock = window.clock
    during = window.trace.around(clock.time(arrival.start), clock.time(arrival.start + arrival.sender.length))
    gap = max(during.gaps(clock.period), key=lambda gap: gap.seconds, default=None)
    if gap is None:
        return None
    starts = window.starts + gap.seconds * (window.starts > gap.start)
    jumped = replace(window, clock=ChipClock(window.first, starts, clock.period))
    return None if jumped.is_empty else jumped


def _lines(window: ChipWindow, band: tuple[float, float]) -> list[float]:
    return line_periods(window.trace, window.trace.start, band) if band[0] < band[1] else []


def gain(fit: JointFit) -> float:
    """The evidence for the packets over none. Unlike the evidence itself, it can be compared between clocks."""
    return fit.evidence - iterate(JointFit(fit.window, []), 1).evidence if fit.arrivals else 0.0
