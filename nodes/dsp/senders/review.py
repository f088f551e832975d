"""The verdict on a packet. Its bits' likelihoods take on trust that the trace holds it as it was fitted."""

from collections.abc import Iterator

import numpy as np
from scipy.linalg import convolution_matrix
from scipy.ndimage import median_filter, uniform_filter1d
from scipy.special import expit

from nodes.dsp.arrays import Array, Floats
from nodes.dsp.estimation import tuning
from nodes.dsp.estimation.verdict import FAILED_FROM, GOOD_BELOW, Cause, Doubt, Verdict, graded, stretches
from nodes.dsp.senders.arrival import LEAD, TAIL, Arrival, swing_matrix
from nodes.dsp.senders.regression import JointFit
from nodes.dsp.senders.rivals import Rival
from nodes.dsp.senders.window import ChipWindow

_PIECE = 4
"""Chips of the preamble that are checked together."""
_CHANCE_MISMATCH = 0.03
"""The share of those pieces that noise turns over in a weak packet."""
_STRETCH = 8
"""Bits whose responses are averaged, so that noise does not look like a change."""


def strangeness(fit: JointFit, number: int) -> float:
    """How far the signal contradicts its sender, as that of an unlisted sender with a similar preamble does."""
    return max(_ringing(fit, number), _preamble_mismatch(fit, number) - _CHANCE_MISMATCH)


def verdict_on(fit: JointFit, number: int, rivals: list[Rival], evidence: float) -> Verdict:
    """`evidence` is the packet's own: the nats by which the fit is better with it than without."""
    arrival, doubts = fit.arrivals[number], tuple(_doubts(fit, number))
    margin = max(tuning.CLOSE[0], tuning.CLOSE[1] * evidence)
    objections = [
        f"Another reading fits as well or nearly so, {_difference(rival, arrival)}."
        for rival in rivals
        if rival.deficit < margin and rival.arrival.disagreement(arrival) >= GOOD_BELOW
    ]
    objections += [f"In bits {first:,} to {end - 1:,}, {cause}." for first, end, cause in doubts]
    rate = float(expit(-tuning.CAUTION * np.abs(arrival.llrs)).mean())
    return graded(rate, objections)._replace(doubts=doubts)


def _difference(rival: Rival, best: Arrival) -> str:
    share = rival.arrival.disagreement(best)
    if rival.arrival.sender != best.sender:
        return f"as a packet from {rival.arrival.sender.name}"
    if rival.is_on_other_clock:
        return f"with another clock and {share:.0%} other bits"
    if share > 1 - FAILED_FROM:
        return "with the bits inverted"
    return "with the bits shifted" if share > FAILED_FROM else f"with {share:.0%} other bits"


def _doubts(fit: JointFit, number: int) -> Iterator[Doubt]:
    """The stretches of a packet's payload that should not be trusted."""
    arrival = fit.arrivals[number]
    yield from _lacking_readings(fit.window, arrival)
    signatures, fitted = _signatures(fit, number)
    most_change, least_height = tuning.STEADY
    yield from _doubts_where(uniform_filter1d(signatures @ fitted, _STRETCH) < least_height, Cause.FADED)
    if _largest_change(signatures) > most_change:
        yield Doubt(0, arrival.sender.bits, Cause.CHANGED)
    if strangeness(fit, number) > tuning.STRANGE[0]:
        yield Doubt(0, arrival.sender.bits, Cause.STRANGER)


def _lacking_readings(window: ChipWindow, arrival: Arrival) -> Iterator[Doubt]:
    chips = arrival.bit_starts[:, None] + np.arange(arrival.sender.code_length)
    is_cut = chips[:, -1] >= window.end
    is_unseen = (window.at(window.present, chips).mean(axis=1) <= 0.5) & ~is_cut
    is_stuck = window.trace.is_stuck(window.clock.times(chips.ravel()), window.clock.period).reshape(chips.shape)
    yield from _doubts_where(is_cut, Cause.CUT_SHORT)
    yield from _doubts_where(is_unseen & is_stuck.any(axis=1), Cause.STUCK)
    yield from _doubts_where(is_unseen & ~is_stuck.any(axis=1), Cause.MISSING)


def _signatures(fit: JointFit, number: int) -> tuple[Floats, Floats]:
    """What each bit, taken as a 1, really adds to the whitened trace, and what the fit says. That has a norm of 1."""
    arrival, window = fit.arrivals[number], fit.window
    fitted = swing_matrix(arrival.sender) @ fit.taps[number]
    chips = arrival.bit_starts[:, None] - LEAD + np.arange(len(fitted))
    errors = _errors_at(fit, chips) * np.sign(arrival.llrs)[:, None, None]
    found = np.where(
        window.at(window.present, chips)[..., None], errors + np.abs(arrival.signs)[:, None, None] * fitted, fitted
    )
    size = np.linalg.norm(fitted)
    return found.reshape(len(found), -1) / size, fitted.ravel() / size


def _largest_change(rows: Floats) -> float:
    """The largest squared distance between the mean of the first rows and that of the rest.

    Noise alone makes a distance of about (1 / k + 1 / (n - k)) times a row's variance. Twice that is taken off.
    """
    count, firsts = len(rows), np.arange(_STRETCH, len(rows) - _STRETCH + 1)
    if not len(firsts):
        return 0.0
    rows, factors = rows - rows.mean(axis=0), 1 / firsts + 1 / (count - firsts)
    distances = (rows.cumsum(axis=0)[firsts - 1] ** 2).sum(axis=1) * factors**2
    changes = distances - 2 * factors * (rows**2).sum() / count
    return float(changes.max())


def _ringing(fit: JointFit, number: int) -> float:
    """The share of the response's energy that has the wrong sign, unless it is as slow as a drifting baseline.

    A filter can turn any code into any other, but not with taps of one sign, as a pulse of molecules has.
    """
    response = fit.responses[number].mean(axis=1)
    response = response * np.sign(response[fit.peak(number)])
    above = np.maximum(response, response - median_filter(response, TAIL))
    return float(np.sum(above**2, where=above < 0) / np.sum(response**2))


def _preamble_mismatch(fit: JointFit, number: int) -> float:
    """The share of the preamble's pieces that would fit better inverted."""
    arrival, window = fit.arrivals[number], fit.window
    preamble = arrival.sender.preamble_chips
    swings = preamble[: len(preamble) // _PIECE * _PIECE].reshape(-1, _PIECE) - 0.5
    signatures = np.stack([swings @ convolution_matrix(taps, _PIECE).T for taps in fit.taps[number].T], axis=2)
    chips = arrival.start - LEAD + _PIECE * np.arange(len(swings))[:, None] + np.arange(signatures.shape[1])
    found = _errors_at(fit, chips) + signatures
    matched = (window.at(fit.precisions * fit.gains**2, chips) * (signatures * found).sum(axis=2)).sum(axis=1)
    return float(np.mean(matched < 0))


def _errors_at(fit: JointFit, chips: Array) -> Floats:
    """Over each chip's gain, so that they compare with the taps."""
    return np.asarray((fit.errors / fit.gains[:, None]).take(chips - fit.window.first, axis=0, mode="clip"))


def _doubts_where(flags: Array, cause: Cause) -> Iterator[Doubt]:
    return (Doubt(first, end, cause) for first, end in stretches(flags))
