"""Other readings of one packet.

Expectation maximisation finds only the nearest optimum, and a packet has several. A code that is one chip late looks
much like its inverse, and a payload that is one bit late fits as well as the true one. Only the preamble and the
packet's ends tell these apart, so each reading is fitted afresh, and the one with the most evidence is kept.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from nodes.dsp.arrays import Floats
from nodes.dsp.estimation import tuning
from nodes.dsp.estimation.verdict import FAILED_FROM
from nodes.dsp.senders.arrival import LEAD, Arrival
from nodes.dsp.senders.codes import Sender
from nodes.dsp.senders.detection import iterate
from nodes.dsp.senders.regression import JointFit
from nodes.dsp.senders.timing import across_gap, gain, steadied


class Rival(NamedTuple):
    """A reading of a packet that lost."""

    arrival: Arrival
    is_on_other_clock: bool
    deficit: float
    """In nats: how far it is behind the best."""


def best_reading(
    fit: JointFit, number: int, band: tuple[float, float], senders: Sequence[Sender] = ()
) -> tuple[JointFit, list[Rival]]:
    """Move to better readings of one packet while there are any. Without `senders`, only its inverse is tried."""
    for _ in range(tuning.TRIAL[0]):
        before = iterate(fit, 1)
        fits = [before, *(_on_trial(other, before, number) for other in _readings(fit, number, band, senders))]
        leads = [0.0, *(_lead(other, before) for other in fits[1:])]
        fit = fits[int(np.argmax(leads))]
        if fit.arrivals[number].disagreement(before.arrivals[number]) < FAILED_FROM:
            break
    return fit, [
        Rival(other.arrivals[number], other.window is not fit.window, max(leads) - lead)
        for other, lead in zip(fits, leads, strict=True)
    ]


def jumped_readings(fit: JointFit, number: int) -> Iterator[Rival]:
    """The packet read afresh across a gap in the times. This rival may dispute the best, but does not replace it."""
    arrival = fit.arrivals[number]
    if window := across_gap(fit.window, arrival):
        arrivals = _with_guess(fit, number, arrival.start)
        jumped = iterate(JointFit(window, arrivals, fit.next_weights, fit.coupling), tuning.TRIAL[0])
        yield Rival(jumped.arrivals[number], True, _lead(fit, jumped))


def _with_guess(fit: JointFit, number: int, start: int, llrs: Floats | None = None) -> list[Arrival]:
    """All packets, with one begun anew from this start and these bits."""
    arrivals = list(fit.arrivals)
    arrivals[number] = Arrival.guess(arrivals[number].sender, start, llrs)
    return arrivals


def _lead(fit: JointFit, other: JointFit) -> float:
    """In nats. Fits on different clocks have different samples, so each is measured against its own noise."""
    return fit.evidence - other.evidence if fit.window is other.window else gain(fit) - gain(other)


def _on_trial(fit: JointFit, best: JointFit, number: int) -> JointFit:
    """A reading that is hopelessly behind after one round gets no more, unless its bits began undecided."""
    rounds, hopeless = tuning.TRIAL
    first = iterate(fit, 1)
    is_hopeless = fit.arrivals[number].llrs.any() and first.evidence < best.evidence - hopeless
    return first if is_hopeless else iterate(first, rounds)


def _readings(fit: JointFit, number: int, band: tuple[float, float], senders: Sequence[Sender]) -> Iterator[JointFit]:
    """The fit with packet `number` inverted, shifted by a bit, read afresh on a steady clock, or another sender's."""
    arrival = fit.arrivals[number]
    sender, start = arrival.sender, arrival.start + fit.peak(number) - LEAD
    yield fit.with_arrivals(_with_guess(fit, number, start, -arrival.llrs))
    if not senders:
        return
    for shift in (-1, 1):
        shifted = _shifted(arrival.llrs, shift)
        yield fit.with_arrivals(_with_guess(fit, number, start, shifted))
        yield fit.with_arrivals(_with_guess(fit, number, start, -shifted))
        yield fit.with_arrivals(_with_guess(fit, number, start - shift * sender.code_length, shifted))
    yield JointFit(steadied(fit.window, arrival, band), _with_guess(fit, number, start), fit.next_weights, fit.coupling)
    for twin in senders:
        if twin != sender and twin.preamble == sender.preamble:
            yield from map(fit.with_arrivals, _exchanged(fit.arrivals, arrival, twin))


def _exchanged(arrivals: Sequence[Arrival], arrival: Arrival, twin: Sender) -> Iterator[list[Arrival]]:
    """The packet as one of a sender with the same preamble, whose own packet, if it is in the way, changes places."""
    in_the_way = [other for other in arrivals if other.overlaps(twin, arrival.start)]
    if not any(other.reported for other in in_the_way):
        changed = {other: Arrival.guess(arrival.sender, other.start) for other in in_the_way}
        changed[arrival] = Arrival.guess(twin, arrival.start)
        yield [changed.get(other, other) for other in arrivals]


def _shifted(llrs: Floats, shift: int) -> Floats:
    """One bit later or earlier, with the bit that comes in undecided."""
    return np.pad(llrs, 1)[1 - shift : len(llrs) + 1 - shift]
