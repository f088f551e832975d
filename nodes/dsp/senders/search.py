"""Finding packets: a correlation proposes them, and the model's evidence accepts or refuses them."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy.signal import lfilter

from nodes.dsp.arrays import Floats
from nodes.dsp.estimation import tuning
from nodes.dsp.senders.arrival import SAME_PLACE, Arrival
from nodes.dsp.senders.codes import Sender
from nodes.dsp.senders.detection import iterate
from nodes.dsp.senders.regression import JointFit
from nodes.dsp.senders.rivals import best_reading
from nodes.dsp.senders.timing import follow_clock

_DECAYS = (0.0, 0.5, 0.8)
"""Of the pulse shapes that are correlated, a chip: from a response within one chip to one over about ten."""


class Candidate(NamedTuple):
    score: float
    sender: Sender
    start: int


def add_packets(fit: JointFit, senders: Sequence[Sender], band: tuple[float, float]) -> JointFit:
    """Add the packet that raises the evidence most, until none does. Each that is added uncovers weaker ones.

    The clock follows the packets, with a period within the band.
    """
    for _ in range(2 * sum(1 + len(fit.errors) // sender.length for sender in senders)):
        trials = [_with_packet(fit, candidate) for candidate in _candidates(fit, senders)]
        if not trials:
            break
        best, fit = max(trials, key=lambda trial: trial.evidence), iterate(fit, 1)
        if best.evidence < fit.evidence + tuning.PACKET_EVIDENCE:
            break
        fit, _ = best_reading(follow_clock(best, band), len(best.arrivals) - 1, band)
    return fit


def _candidates(fit: JointFit, senders: Sequence[Sender]) -> list[Candidate]:
    """The places where a preamble matches what the model leaves unexplained. Preambles resemble each other."""
    found = list(_best_places(fit, senders))
    least = max([tuning.PREAMBLE_SCORE[0], *(tuning.PREAMBLE_SCORE[1] * candidate.score for candidate in found)])
    return [candidate for candidate in found if candidate.score >= least]


def _with_packet(fit: JointFit, candidate: Candidate) -> JointFit:
    """The candidate takes the place of its sender's packets that it overlaps."""
    _, sender, start = candidate
    others = [arrival for arrival in fit.arrivals if not arrival.overlaps(sender, start)]
    trial = iterate(fit.with_arrivals([*others, Arrival.guess(sender, start)]), 1)
    is_promising = trial.evidence > fit.evidence or len(others) < len(fit.arrivals)
    return iterate(trial, tuning.TRIAL[0] - 1) if is_promising else trial


def _best_places(fit: JointFit, senders: Sequence[Sender]) -> Iterator[Candidate]:
    """One for each sender. A packet that is not final may be challenged by one that overlaps it."""
    window = fit.window
    coarse = JointFit(window.coarse, fit.arrivals)
    errors, whitener = coarse.errors[:, 0] * window.present, np.append(1, -coarse.predictor[::-1, 0])
    chips = np.arange(window.first, window.end)
    for sender in senders:
        scores = _scores(errors, whitener, sender.preamble_chips)
        scores[chips > window.end - len(sender.preamble) // 2] = 0
        for own in (arrival for arrival in fit.arrivals if arrival.sender == sender):
            scores[np.abs(chips - own.start) <= (sender.length - SAME_PLACE if own.reported else SAME_PLACE)] = 0
        yield Candidate(float(scores.max()), sender, int(chips[scores.argmax()]))


def _scores(errors: Floats, whitener: Floats, preamble: Floats) -> Floats:
    """For each start, how far above chance the whitened preamble explains the errors, in standard deviations.

    A pulse may straddle two chips, so the errors are regressed on the preamble and on a copy that is one chip later.
    """
    length = len(preamble) + 1
    errors = np.pad(errors, (0, length - 1))
    energies = np.convolve(errors**2, np.ones(length), "valid") + 1e-3 * length
    explained = np.zeros(len(energies))
    for decay in _DECAYS:
        templates = lfilter(whitener, np.poly([decay, decay / 2]), [np.append(preamble, 0.5), np.append(0, preamble)])
        basis = np.linalg.qr((templates - templates.mean(axis=1, keepdims=True)).T).Q
        explained = np.maximum(explained, sum(np.correlate(errors, column) ** 2 for column in basis.T))
    return np.asarray(np.sqrt(length * explained / (energies - explained)))
