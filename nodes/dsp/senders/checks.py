"""Whether the trace really holds a packet as it was fitted. Its bits' likelihoods take that on trust."""

from collections.abc import Iterator

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.ndimage import uniform_filter1d

from nodes.dsp.arrays import Array, Floats
from nodes.dsp.estimation.verdict import Doubt, stretches
from nodes.dsp.senders.alignment import Alignment
from nodes.dsp.senders.arrival import LEAD, TAPS
from nodes.dsp.senders.regression import Fit

_PIECE = 4
"""Chips of the preamble that are checked together. Fewer find a smaller difference, in more noise."""
_LEAST_MARGIN = 25.0
"""In nats: the lead over a reading with other bits. Less calls more packets good, and some of them wrongly."""
_STRETCH, _LEAST_AMPLITUDE = 12, 0.6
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
    arrival, window = fit.arrivals[number], fit.window
    bits, ends = arrival.sender.bits, arrival.bit_starts + arrival.sender.code_length
    yield from _doubts_where(ends > window.end, "the input ended before the packet did")
    if alignment.margin < _LEAST_MARGIN:
        yield Doubt(0, bits, "the packet fits almost as well with its bits shifted or inverted")
    if _ringing(fit, number) > _MOST_RINGING:
        yield Doubt(0, bits, "the response swings both ways, so these may be the codes of another sender")
    found, expected = _matched(fit, number, np.outer(arrival.signs, arrival.sender.swing), arrival.bit_starts)
    is_weak = uniform_filter1d(found - _LEAST_AMPLITUDE * expected, _STRETCH) < -1e-9
    yield from _doubts_where(is_weak, "the pulses do not match the rest of the packet; the gain or the timing changed")


def _ringing(fit: Fit, number: int) -> float:
    """A filter can turn any code into any other, but not with taps of one sign, as a pulse of molecules has."""
    response = fit.responses[number].mean(axis=1)
    return float(np.sum(response**2, where=response * response.sum() < 0) / np.sum(response**2))


def _preamble_mismatch(fit: Fit, number: int) -> float:
    """The share of the preamble's pieces that would fit better inverted."""
    arrival = fit.arrivals[number]
    chips = arrival.sender.preamble_chips
    swings = chips[: len(chips) // _PIECE * _PIECE].reshape(-1, _PIECE) - 0.5
    found, expected = _matched(fit, number, swings, arrival.start + _PIECE * np.arange(len(swings)))
    return float(np.mean(found < 0, where=expected > 0)) if expected.any() else 1.0


def _matched(fit: Fit, number: int, swings: Floats, starts: Array) -> tuple[Floats, Floats]:
    """For each row of chips, its matched filter's output and the output that the model expects."""
    delayed = sliding_window_view(np.pad(swings, ((0, 0), (TAPS - 1, TAPS - 1))), TAPS, axis=1)[..., ::-1]
    signatures = delayed @ fit.taps[number]
    chips = starts[:, None] - LEAD + np.arange(signatures.shape[1])
    weighted = signatures * fit.window.at(fit.precisions, chips)[..., None]
    expected = (weighted * signatures).sum(axis=(1, 2))
    errors = fit.errors.take(chips - fit.window.first, axis=0, mode="clip")
    return expected + (weighted * errors).sum(axis=(1, 2)), expected


def _doubts_where(flags: Array, reason: str) -> Iterator[Doubt]:
    return (Doubt(first, end, reason) for first, end in stretches(flags))
