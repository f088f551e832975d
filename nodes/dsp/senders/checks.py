"""Whether the trace really holds a packet as it was fitted. Its bits' likelihoods take that on trust."""

from collections.abc import Iterator

import numpy as np
from scipy.linalg import convolution_matrix
from scipy.ndimage import binary_opening, uniform_filter1d

from nodes.dsp.arrays import Array, Floats
from nodes.dsp.estimation.verdict import Doubt, stretches
from nodes.dsp.senders.alignment import Alignment
from nodes.dsp.senders.arrival import LEAD, TAPS, Arrival, swing_matrix
from nodes.dsp.senders.regression import JointFit
from nodes.dsp.senders.window import ChipWindow

_PIECE = 4
"""Chips of the preamble that are checked together. Fewer find a smaller difference, in more noise."""
_LEAST_MARGIN = 25.0
"""In nats: the lead over a reading with other bits. Less calls more packets good, and some of them wrongly."""
_MOST_CHANGE = 0.35
"""Of a bit's signature within a packet, as a share of its energy. Less takes an ordinary drift for a fault."""
_STRETCH, _LEAST_AMPLITUDE = 8, 0.5
"""So many bits in a row must have this share of the fitted response. Longer or lower misses more, and alarms less."""
_MOST_MISMATCH = 0.15
"""The share of a preamble that may be contradicted. More passes an unlisted sender off as a listed one."""
_MOST_RINGING = 0.04
"""The share of a response's energy that may have the wrong sign. Less suspects responses that are only noisy."""
_DECISIVE_MARGIN = 0.15
"""As a share of a packet's evidence: with this lead over other readings, even a response that rings is believed."""


def is_impostor(alignment: Alignment, number: int, evidence: float) -> bool:
    """Whether the packet only resembles its sender's, as that of an unlisted sender with a similar preamble does."""
    is_odd = _ringing(alignment.fit, number) > _MOST_RINGING and alignment.margin < _DECISIVE_MARGIN * evidence
    return is_odd or _preamble_mismatch(alignment.fit, number) > _MOST_MISMATCH


def doubts(alignment: Alignment, number: int) -> Iterator[Doubt]:
    """The stretches of a packet's payload that should not be trusted."""
    fit = alignment.fit
    bits = fit.arrivals[number].sender.bits
    yield from _lacking_readings(fit.window, fit.arrivals[number])
    if alignment.margin < _LEAST_MARGIN:
        yield Doubt(0, bits, "the packet fits almost as well with its bits shifted or inverted")
    if _ringing(fit, number) > _MOST_RINGING:
        yield Doubt(0, bits, "the response swings both ways, so these may be the codes of another sender")
    signatures, fitted = _signatures(fit, number)
    change, first = _largest_change(signatures)
    if change > _MOST_CHANGE:
        yield Doubt(0, bits, f"the response changes near bit {first}, as after a jump in time or gain")
    is_weak = uniform_filter1d(signatures @ fitted, _STRETCH) < _LEAST_AMPLITUDE
    yield from _doubts_where(is_weak, "the pulses are far weaker than in the rest of the packet")


def _lacking_readings(window: ChipWindow, arrival: Arrival) -> Iterator[Doubt]:
    sender = arrival.sender
    chips = arrival.bit_starts[:, None] + np.arange(sender.code_length)
    is_cut = chips[:, -1] >= window.end
    yield from _doubts_where(is_cut, "the input ended before the packet did")
    long_gaps = binary_opening(~window.present, np.ones(sender.code_length))
    yield from _doubts_where(window.at(long_gaps, chips).max(axis=1) > 0, "readings are missing")
    is_flat = np.ptp(np.hstack((window.past, window.samples)), axis=1) < 1e-9
    has_pulse = np.where(arrival.llrs > 0, "1" in sender.one, "1" in sender.zero)
    yield from _doubts_where(has_pulse & window.at(is_flat, chips).all(axis=1), "the reading is stuck")


def _signatures(fit: JointFit, number: int) -> tuple[Floats, Floats]:
    """What each bit, taken as a 1, really adds to the whitened trace, and what the fit says. That has a norm of 1."""
    arrival, window = fit.arrivals[number], fit.window
    fitted = swing_matrix(arrival.sender) @ fit.taps[number]
    chips = arrival.bit_starts[:, None] - LEAD + np.arange(len(fitted))
    errors = fit.errors.take(chips - window.first, axis=0, mode="clip") * np.sign(arrival.llrs)[:, None, None]
    found = np.where(
        window.at(window.present, chips)[..., None], errors + np.abs(arrival.signs)[:, None, None] * fitted, fitted
    )
    size = np.linalg.norm(fitted)
    return found.reshape(len(found), -1) / size, fitted.ravel() / size


def _largest_change(rows: Floats) -> tuple[float, int]:
    """The largest squared distance between the mean of the first rows and that of the rest, and where the rest begins.

    Noise alone makes a distance of about (1 / k + 1 / (n - k)) times a row's variance. Twice that is taken off.
    """
    count, firsts = len(rows), np.arange(_STRETCH, len(rows) - _STRETCH + 1)
    if not len(firsts):
        return 0.0, 0
    rows, factors = rows - rows.mean(axis=0), 1 / firsts + 1 / (count - firsts)
    distances = (rows.cumsum(axis=0)[firsts - 1] ** 2).sum(axis=1) * factors**2
    changes = distances - 2 * factors * (rows**2).sum() / count
    return float(changes.max()), int(firsts[changes.argmax()])


def _ringing(fit: JointFit, number: int) -> float:
    """A filter can turn any code into any other, but not with taps of one sign, as a pulse of molecules has."""
    response = fit.responses[number].mean(axis=1)
    return float(np.sum(response**2, where=response * response.sum() < 0) / np.sum(response**2))


def _preamble_mismatch(fit: JointFit, number: int) -> float:
    """The share of the preamble's pieces that would fit better inverted."""
    arrival, window = fit.arrivals[number], fit.window
    preamble = arrival.sender.preamble_chips
    swings = preamble[: len(preamble) // _PIECE * _PIECE].reshape(-1, _PIECE) - 0.5
    signatures = np.array([convolution_matrix(swing, TAPS) for swing in swings]) @ fit.taps[number]
    chips = arrival.start - LEAD + _PIECE * np.arange(len(swings))[:, None] + np.arange(signatures.shape[1])
    found = fit.errors.take(chips - window.first, axis=0, mode="clip") + signatures
    matched = (window.at(fit.precisions, chips) * (signatures * found).sum(axis=2)).sum(axis=1)
    return float(np.mean(matched < 0))


def _doubts_where(flags: Array, reason: str) -> Iterator[Doubt]:
    return (Doubt(first, end, reason) for first, end in stretches(flags))
