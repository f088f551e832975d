"""Getting a packet out of a false lock.

Expectation maximisation finds only the nearest optimum, and a packet has several. A code that is one chip late looks
much like its inverse, and a payload that is one bit late fits as well as the true one. Only the preamble and the
packet's ends tell these apart, so each reading is fitted afresh, and the one with the most evidence is kept.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from nodes.dsp.arrays import Floats
from nodes.dsp.senders.arrival import LEAD, SAME_PLACE, Arrival
from nodes.dsp.senders.codes import Sender
from nodes.dsp.senders.detection import iterate
from nodes.dsp.senders.regression import JointFit

ROUNDS = 3
"""Of expectation maximisation, for a reading that is on trial. More judge it more fairly, and take longer."""
_HOPELESS = 60.0
"""In nats: a reading that is this far behind after one round gets no more. Less is quicker, and may drop the best."""
_MOST_MOVES = 4


class Alignment(NamedTuple):
    fit: JointFit
    margin: float
    """In nats: how far behind the best of the other readings is."""


def realign(fit: JointFit, number: int, senders: Sequence[Sender] = ()) -> Alignment:
    """Move to better readings of one packet, for as long as there are any. Without `senders`, only the likeliest."""
    for _ in range(_MOST_MOVES):
        fits = [iterate(fit, 1)]
        for arrivals in _readings(fit, number, senders):
            trial = iterate(fit.with_arrivals(arrivals), 1)
            is_promising = trial.evidence > fits[0].evidence - _HOPELESS or not arrivals[number].llrs.any()
            fits.append(iterate(trial, ROUNDS) if is_promising else trial)
        before, fit = fit, max(fits, key=lambda trial: trial.evidence)
        if not fit.arrivals[number].differs_from(before.arrivals[number]):
            break
    rivals = [trial.evidence for trial in fits if trial.arrivals[number].differs_from(fit.arrivals[number])]
    return Alignment(_centred(fit, number), fit.evidence - max(rivals, default=-np.inf))


def _centred(fit: JointFit, number: int) -> JointFit:
    """With the start at the response's peak, where the packet's end is reckoned from, unless that changes its bits."""
    arrival, offset = fit.arrivals[number], fit.peak(number) - LEAD
    if abs(offset) <= SAME_PLACE:
        return fit
    moved = Arrival.guess(arrival.sender, arrival.start + offset, arrival.llrs)
    trial = iterate(fit.with_arrivals([moved if other is arrival else other for other in fit.arrivals]), ROUNDS)
    is_same = abs(trial.peak(number) - LEAD) <= SAME_PLACE and not trial.arrivals[number].differs_from(arrival)
    return trial if is_same else fit


def _readings(fit: JointFit, number: int, senders: Sequence[Sender]) -> Iterator[list[Arrival]]:
    """All packets, with packet `number` read in another way."""
    arrival = fit.arrivals[number]
    sender, llrs, start = arrival.sender, arrival.llrs, arrival.start + fit.peak(number) - LEAD
    guesses = [(start, -llrs), *([(start, llrs)] if abs(start - arrival.start) > 1 else [])]
    for shift in (-1, 1) if senders else ():
        shifted = _shifted(llrs, shift)
        guesses += [(start, shifted), (start, -shifted), (start - shift * sender.code_length, shifted)]
    if senders and not arrival.is_clear_until(fit.window.end):
        guesses += [(start + offset, np.zeros(sender.bits)) for offset in (-2, 0, 2)]
    for guess in guesses:
        yield [Arrival.guess(sender, *guess) if other is arrival else other for other in fit.arrivals]
    for twin in senders:
        if twin != sender and twin.preamble == sender.preamble:
            yield from _exchanged(fit.arrivals, arrival, twin)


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
