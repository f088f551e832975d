"""Challenging a fit with others that start from nearby.

EM stops at the nearest optimum, and is then sure of itself whether or not it is right. A rival with more evidence
replaces it. Rivals that end up elsewhere with nearly as much show how far its decisions can be trusted.
"""

import math

import numpy as np

from nodes.dsp.arrays import Bits
from nodes.dsp.estimation.fit import IDLE, Fit
from nodes.dsp.estimation.starting import SEARCH_MEMORY, aligned
from nodes.dsp.estimation.trace import Trace

_DELAYS = (-0.3, 0.3)
"""In symbols. Further off, a rival explores more, and more often fails for reasons that say nothing of the fit."""
_TEMPERATURES = (3.0, 2.2, 1.6, 1.2)
"""Deterministic annealing: soft decisions first, so that a rival can leave the optimum that it started from."""
_ROUNDS = 4
_SERIOUS = 0.75
"""The share of the best evidence with which a rival's differing decisions count against the best."""
_FEW_CHANGES = 1 / 6
"""A preamble that changes level more rarely than this cannot fix the symbols' phase by itself."""


def challenged(fit: Fit, trace: Trace, preamble: Bits) -> tuple[Fit, float, float]:
    """The best fit found, the share of its payload that rivals dispute, and its lead over a shifted payload."""
    evidence, margin, known = fit.evidence(trace), math.inf, len(preamble)
    if len(fit) > known + 16 and np.count_nonzero(np.diff(preamble)) < _FEW_CHANGES * known:
        shifted = [_shifted(fit, trace, known, step) for step in (-1, 1)]
        ranked = sorted(
            [(evidence, fit), *((rival.evidence(trace), rival) for rival in shifted)], key=lambda pair: -pair[0]
        )
        evidence, fit = ranked[0]
        margin = min(
            (evidence - other for other, rival in ranked if _disputed(fit, rival, known) > 0.2), default=math.inf
        )
    for _ in range(_ROUNDS):
        rivals = [(rival.evidence(trace), rival) for rival in (_annealed(fit, trace, delay) for delay in _DELAYS)]
        disputed = max(
            (_disputed(fit, rival, known) for other, rival in rivals if other > _SERIOUS * evidence), default=0.0
        )
        best_evidence, best = max(rivals, key=lambda pair: pair[0])
        if best_evidence <= evidence or not _disputed(fit, best, known):
            break
        evidence, fit = best_evidence, best
    return fit, disputed, margin


def _annealed(fit: Fit, trace: Trace, delay: float) -> Fit:
    rival = fit[:]
    rival.starts += delay * fit.period
    rival.train(trace, fit.probabilities, memory=2)
    for temperature in _TEMPERATURES:
        rival.learn(rival.expect(trace, temperature=temperature))
        rival.follow(trace, rival.expect(trace, temperature=temperature))
    rival.refine(trace, rounds=2)
    return _finished(rival, fit, trace)


def _shifted(fit: Fit, trace: Trace, known: int, step: int) -> Fit:
    rival = fit[:]
    rival.probabilities[known:] = np.roll(fit.probabilities[known:], step, axis=0)
    rival = aligned(rival, trace, SEARCH_MEMORY, fit.model.width)
    rival.refine(trace, rounds=3)
    return _finished(rival, fit, trace)


def _finished(rival: Fit, fit: Fit, trace: Trace) -> Fit:
    rival = aligned(rival, trace, fit.model.memory, fit.model.width)
    rival.refine(trace, rounds=3)
    return rival


def _disputed(fit: Fit, rival: Fit, known: int) -> float:
    differing = (fit.symbols != rival.symbols)[known:]
    return float(differing.sum() / max((fit.runs[known:] < IDLE).sum(), 1))
