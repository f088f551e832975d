"""Where a symbol's interval should begin: just before its pulse arrives. EM alone would move there only slowly."""

import numpy as np

from nodes.dsp.arrays import Floats
from nodes.dsp.estimation import tuning
from nodes.dsp.estimation.inference.fit import Fit
from nodes.dsp.estimation.model.patterns import contrasts, lagged
from nodes.dsp.estimation.summaries import clipped_each, running_mean
from nodes.dsp.estimation.trace import Trace

_LAGS, _PAST = 3, 4
"""The symbols, and the half-symbol means before them, that the small regression here takes in."""


def aligned(fit: Fit, trace: Trace, memory: int, per_symbol: int | None = None) -> Fit:
    """The same symbols on the best phase, with a new model of this size. Left out, `per_symbol` stays as it is."""
    fit, per_symbol = fit[:], per_symbol or fit.model.width // fit.model.sensors
    # Starting early costs a fraction of a tap, but what a pulse shows before its start is lost.
    fit.starts += fit.period * (best_delay(fit[: tuning.MEMORY], trace) - 0.25)
    fit.trust = trace.trust(fit.starts, fit.period)
    fit.train(trace, fit.probabilities, memory, per_symbol)
    return fit


def polished(fit: Fit, trace: Trace, memory: int, per_symbol: int) -> Fit:
    """With a model of this size, and refined. A weak signal has several optima, so nearby phases are tried too."""
    fits = [aligned(fit, trace, memory, per_symbol)]
    fits[0].refine(trace, rounds=3)
    for delay in (-0.5, -0.25, 0.25) if fits[0].uncertainty > 0.005 else ():
        fits.append(other := fits[0][:])
        other.starts += delay * other.period
        other.train(trace, other.probabilities, memory, per_symbol)
        other.refine(trace, rounds=6)
    return max(fits, key=lambda candidate: candidate.evidence(trace))


def best_delay(fit: Fit, trace: Trace) -> float:
    """The symbols to add to all starts, so that the decided symbols explain most, and each in its own interval."""
    is_sound = running_mean(fit.trust < 0.2, -3, 4)[_LAGS - 1 :] == 0
    rows = _LAGS - 1 + np.flatnonzero(is_sound if is_sound.sum() > 32 else np.ones_like(is_sound))
    columns = lagged(fit.probabilities @ contrasts(fit.model.alphabet), _LAGS)[rows - _LAGS + 1]
    per_lag = columns.shape[1] // _LAGS
    # Delays are an eighth of a symbol apart, so all of them draw on one set of means.
    eighths = np.arange(-12, 21)
    places = np.arange(eighths[0] - 4 * _PAST, eighths[-1] + 5) / 8 + 0.25
    means = trace.means(fit.starts[rows, None] + fit.period * places, fit.period / 2)
    means = clipped_each((means - fit.baselines[rows, None]) * np.exp(-fit.log_gains[rows, None]), 0.01)
    data = np.column_stack((columns, means.reshape(len(rows), -1)))
    data -= data.mean(axis=0)
    covariance = data.T @ data / len(data) + 1e-5 * np.eye(data.shape[1])
    windows = (np.arange(len(eighths))[:, None] + 4 * np.arange(_PAST + 2))[..., None] * trace.sensors
    windows = _LAGS * per_lag + (windows + np.arange(trace.sensors)).reshape(len(eighths), -1)

    def log_errors(lags: int) -> Floats:
        """At each delay, the summed logarithms of a symbol's prediction errors with the help of so many symbols."""
        kept = np.column_stack((np.tile(np.arange(lags * per_lag), (len(eighths), 1)), windows))
        factors = np.linalg.cholesky(covariance[kept[:, :, None], kept[:, None]])
        return np.asarray(np.log(factors.diagonal(axis1=1, axis2=2)[:, -2 * trace.sensors :]).sum(axis=1))

    alone = log_errors(0)
    return float(eighths[np.argmax(alone - log_errors(_LAGS) + (alone - log_errors(1)) / 2)]) / 8
