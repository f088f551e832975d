"""First fits, from which EM can climb. It finds only the nearest optimum, so several are tried."""

import numpy as np

from nodes.dsp.alphabet import ON_OFF, Alphabet
from nodes.dsp.arrays import Bits, Floats
from nodes.dsp.estimation.bursts import Burst
from nodes.dsp.estimation.faults import trust_of
from nodes.dsp.estimation.fit import Fit
from nodes.dsp.estimation.locating import priors_of
from nodes.dsp.estimation.matching import LAGS, Match, lagged
from nodes.dsp.estimation.regression import Regression
from nodes.dsp.estimation.summaries import clipped
from nodes.dsp.estimation.trace import Trace

SEARCH_MEMORY, SEARCH_WIDTH = 3, 2
"""A small model is fitted sooner, and has fewer wrong optima."""
_LEAD = 4
"""Symbols before an onset that a first fit takes in."""
_PHASES = 4
_ALIGNED_ON = 640
"""Symbols. More align a weak signal better, and take longer."""
_PROMPTNESS = 0.5
"""In aligning, the extra weight of what a symbol explains in its own interval. More suits a threshold receiver."""
_HEAD_ROOM = 0.25
"""In symbols. Starting early costs a fraction of a tap, but what a pulse shows before its start is lost."""


def blind_fits(trace: Trace, burst: Burst, periods: list[float], count: int) -> list[tuple[float, Fit]]:
    """The best few fits to a burst's first on-off keyed symbols, none of which is known. Each has its evidence."""
    scored = []
    for period in periods:
        for phase in range(_PHASES):
            start = burst.start - period * (_LEAD + phase / _PHASES)
            fit = _blank(trace, start, period, min(count, max(8, round((burst.end - start) / period))), ON_OFF)
            # A pulse is what the predictor alone does not foresee.
            null, expectation = fit.without_symbols(trace)
            errors = (expectation.whitened - null.model.means[:, :1]).sum(axis=0) * (burst.polarity or 1)
            ones = 0.5 + 0.5 * np.tanh(1.5 * (errors - errors.mean()) / (errors.std() + 1e-9))
            fit.train(trace, np.column_stack((1 - ones, ones)), SEARCH_MEMORY)
            for _ in range(4):
                fit.learn(fit.expect(trace))
            scored.append((fit.evidence(trace), fit))
    finalists = [fit for _, fit in sorted(scored, key=lambda pair: -pair[0])[: min(len(periods) + 1, 5)]]
    for fit in finalists:
        fit.refine(trace, rounds=4)
    return sorted(((fit.evidence(trace), fit) for fit in finalists), key=lambda pair: -pair[0])


def trained_fit(trace: Trace, match: Match, preamble: Bits, alphabet: Alphabet) -> Fit:
    """The fit to a preamble alone, where it matches the trace."""
    fit = _blank(trace, match.start, match.period, len(preamble), alphabet)
    fit.label(priors_of(preamble, alphabet.size))
    fit.starts += fit.period * _best_delay(fit, trace)
    fit.train(trace, fit.priors, SEARCH_MEMORY)
    fit.refine(trace, rounds=2)
    return fit


def aligned(fit: Fit, trace: Trace, memory: int, width: int) -> Fit:
    """The same symbols with a model of another size, and each starting just before its pulse arrives."""
    fit = fit[:]
    fit.starts += fit.period * _best_delay(fit[:_ALIGNED_ON], trace)
    fit.model = Regression.blank(fit.model.alphabet, memory, width)
    fit.trust = np.minimum(fit.trust, trust_of(trace, fit.starts, fit.period))
    fit.train(trace, fit.probabilities, memory)
    return fit


def _best_delay(fit: Fit, trace: Trace) -> float:
    """The symbols to add to all starts, so that the decided symbols explain most, and each in its own interval."""
    order, width = 4, SEARCH_WIDTH
    sound = np.convolve(fit.trust < 0.2, np.ones(7), "same")[LAGS - 1 : len(fit)] == 0
    rows = LAGS - 1 + (np.flatnonzero(sound) if sound.sum() > 32 else np.arange(len(fit) - LAGS + 1))
    columns = lagged(fit.probabilities @ fit.model.shares, LAGS)[rows - LAGS + 1]
    # Delays are an eighth of a symbol apart, so all of them draw on one set of means, from 3.5 symbols before.
    delays, places = np.arange(-12, 21) / 8, np.arange(-28, 25) / 8 + 0.5 / width
    means = trace.means(fit.starts[rows, None] + fit.period * places, fit.period / width)
    means = (means - fit.baselines[rows, None]) * np.exp(-fit.log_gains[rows, None])
    means = clipped(means, 0.01)
    covariance = np.cov(np.column_stack((columns, means)).T) + 1e-5 * np.eye(LAGS + len(places))
    windows = LAGS + np.arange(len(delays))[:, None] + 8 // width * np.arange(order + width)

    def log_errors(lags: int) -> Floats:
        """At each delay, the summed logarithms of a symbol's prediction errors with the help of so many symbols."""
        kept = np.column_stack((np.tile(np.arange(lags), (len(delays), 1)), windows))
        factors = np.linalg.cholesky(covariance[kept[:, :, None], kept[:, None]])
        return np.asarray(np.log(factors.diagonal(axis1=1, axis2=2)[:, -width:]).sum(axis=1))

    alone = log_errors(0)
    return float(delays[np.argmax(alone - log_errors(LAGS) + _PROMPTNESS * (alone - log_errors(1)))]) - _HEAD_ROOM


def _blank(trace: Trace, start: float, period: float, count: int, alphabet: Alphabet) -> Fit:
    fit = Fit.blank(trace, start, period, count, Regression.blank(alphabet, SEARCH_MEMORY, SEARCH_WIDTH))
    fit.trust = trust_of(trace, fit.starts, period)
    return fit
