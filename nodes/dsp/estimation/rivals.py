"""Challenging a fit with others that start from nearby.

EM stops at the nearest optimum, and is then sure of itself whether or not it is right. A rival with more evidence
replaces it. Rivals that end up elsewhere with nearly as much show how far its decisions can be trusted.
"""

from collections.abc import Iterator

import numpy as np

from nodes.dsp.arrays import Bits, Floats
from nodes.dsp.estimation.fit import IDLE, Fit
from nodes.dsp.estimation.locating import priors_of
from nodes.dsp.estimation.starting import aligned
from nodes.dsp.estimation.summaries import running_mean
from nodes.dsp.estimation.trace import Trace

_DELAYS = (-0.3, 0.3)
"""In symbols. Further off, a rival explores more, and more often fails for reasons that say nothing of the fit."""
_TILTS = (-0.5, 0.5)
"""In symbols: how much later the last symbol comes, with the first in its place."""
_TEMPERATURES = (3.0, 2.0, 1.4)
"""Deterministic annealing: soft decisions first, so that a rival can leave the optimum that it started from."""
_ROUNDS = 4
_SERIOUS, _SERIOUS_SHARE = 8.0, 0.1
"""A rival's differing decisions count against the best fit if it has at most so much less evidence, or so large a share
less. A wider margin catches more wrong fits, and doubts more right ones."""
_POOR, _SPAN = 2.0, 64
"""The mean misfit, over so many symbols, from which a stretch is bridged. A lower one costs time and no errors."""
_FEW_CHANGES = 1 / 6
"""A preamble that changes level more rarely than this shows too little of the pulse to train on."""
_REACH = 2
"""Symbols by which such a preamble may have been found too early or too late."""
ANCHORING_PAYLOAD = 96
"""Symbols of payload that are needed to place it."""


def challenged(fit: Fit, trace: Trace, known: int, afresh: bool, is_anchored: bool) -> tuple[Fit, float]:
    """The best fit found, and the share of its payload that rivals dispute. `afresh` adds slower, bolder rivals.

    Once a fit is anchored, a rival that only has the same payload a symbol earlier or later has already been judged.
    """
    evidence = fit.evidence(trace)
    for attempt in range(_ROUNDS):
        others = [_annealed(fit, trace, delay) for delay in _DELAYS]
        if afresh and not attempt and len(fit) > known + 32:
            others += [_tilted(fit, trace, known, tilt) for tilt in _TILTS]
        rivals = [(rival.evidence(trace), rival) for rival in others if not (is_anchored and _is_moved(fit, rival))]
        serious = [rival for other, rival in rivals if other > evidence - max(_SERIOUS, _SERIOUS_SHARE * evidence)]
        disputed = max((_disputed(fit, rival, known) for rival in serious), default=0.0)
        best_evidence, best = max(rivals, key=lambda pair: pair[0], default=(evidence, fit))
        if best_evidence <= evidence or not _disputed(fit, best, known):
            break
        evidence, fit = best_evidence, best
    return fit, disputed


def bridged(fit: Fit, trace: Trace, first: int) -> Fit:
    """The fit with straight curves across its poor stretches from symbol `first` on, if that explains them better.

    On a weak signal, wrong decisions can pull the gain or the clock away, which makes more decisions wrong.
    """
    misfits = running_mean(np.minimum(fit.misfits, 4 * _POOR) * (fit.trust > 0.5), -_SPAN // 2, _SPAN // 2)
    poor = running_mean(misfits > _POOR, -2 * _SPAN, 2 * _SPAN) > 0
    poor[: max(first, 1)] = poor[-1] = False
    if not poor.any():
        return fit
    rival, numbers = fit[:], np.arange(len(fit))
    for curve, jumps in _curves(rival):
        curve[:] = np.interp(numbers, numbers[~poor], (curve - jumps)[~poor]) + jumps
    rival.refine(trace, rounds=5)
    fit.refine(trace, rounds=1)
    return rival if (rival.log_likelihoods - fit.log_likelihoods).sum() > _SERIOUS else fit


def has_long_runs(preamble: Bits) -> bool:
    return bool(np.count_nonzero(np.diff(preamble)) < _FEW_CHANGES * (len(preamble) - 1))


def anchored(fit: Fit, trace: Trace, preamble: Bits) -> tuple[Fit, float]:
    """The fit with a preamble of long runs in its likeliest place, and by how much that beats the next place.

    A model that has learnt from such a preamble bends to wherever it was put. So this one learns from the payload.
    """
    known = len(preamble) + _REACH
    if len(fit) < known + ANCHORING_PAYLOAD - 8:
        return fit, 0.0
    payload = fit[known:]
    payload.refine(trace, rounds=3)
    fit = payload.continued(known + _REACH, backwards=True) + payload
    head, priors, likelihoods = fit[: known + 16], priors_of(preamble, len(fit.model.shares)), []
    for first in range(2 * _REACH + 1):
        head.label(priors, first)
        head.expect(trace)
        likelihoods.append(head.log_likelihoods.sum())
    second, best = np.sort(likelihoods)[-2:]
    fit = fit[int(np.argmax(likelihoods)) :]
    fit.label(priors)
    fit.refine(trace, rounds=2)
    return fit, float(best - second)


def _annealed(fit: Fit, trace: Trace, delay: float) -> Fit:
    rival = fit[:]
    rival.starts += delay * fit.period
    rival.train(trace, fit.probabilities, memory=2)
    for temperature in _TEMPERATURES:
        rival.learn(rival.expect(trace, temperature=temperature))
        rival.follow(trace, rival.expect(trace, temperature=temperature))
    rival.refine(trace, rounds=2)
    rival = aligned(rival, trace, fit.model.memory, fit.model.width)
    rival.refine(trace, rounds=2)
    return rival


def _tilted(fit: Fit, trace: Trace, known: int, tilt: float) -> Fit:
    """From a steady clock of another period, a steady gain, and a model that has seen only the first symbols."""
    rival, numbers = fit[:], np.arange(len(fit))
    for (curve, jumps), degree in zip(_curves(rival), (1, 0, 0), strict=True):
        curve[:] = np.polyval(np.polyfit(numbers, curve - jumps, degree), numbers) + jumps
    rival.starts += tilt * fit.period * numbers / len(fit)
    head = rival[: max(known, 32)]
    head.train(trace, np.where(head.is_known[:, None], head.priors, head.probabilities), fit.model.memory)
    rival.model, rival.baselines = head.model, rival.baselines + head.baselines[0] - rival.baselines[0]
    for _ in range(5):
        rival.learn(rival.expect(trace))
    rival.refine(trace, rounds=5)
    return rival


def _curves(fit: Fit) -> Iterator[tuple[Floats, Floats]]:
    """The starts, the gains and the baselines, each with the sum of its jumps so far."""
    for curve, step in (fit.starts, fit.period), (fit.log_gains, 0.0), (fit.baselines, 0.0):
        yield curve, np.cumsum((np.diff(curve, prepend=curve[0]) - step) * fit.jumps)


def _is_moved(fit: Fit, rival: Fit) -> bool:
    earlier, same, later = (np.count_nonzero(np.roll(fit.symbols, shift) != rival.symbols) for shift in (-1, 0, 1))
    return bool(min(earlier, later) < same / 8)


def _disputed(fit: Fit, rival: Fit, known: int) -> float:
    differing = (fit.symbols != rival.symbols)[known:]
    return float(differing.sum() / max((fit.runs[known:] < IDLE).sum(), 1))
