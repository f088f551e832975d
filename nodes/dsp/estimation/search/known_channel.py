"""Readings of a trace whose channel was measured before. A message may then be too short to learn from.

The regression is trained on random symbols through the given response, and is kept as it is. Only the phase and the
gain are searched, so the readings share one model and their own likelihoods rank them.
"""

from dataclasses import replace

import numpy as np

from nodes.dsp.estimation import tuning
from nodes.dsp.estimation.inference.alignment import aligned
from nodes.dsp.estimation.inference.fit import Fit
from nodes.dsp.estimation.inference.tracking import extended
from nodes.dsp.estimation.model.regression import Regression
from nodes.dsp.estimation.search.goal import Goal
from nodes.dsp.estimation.search.readings import Reading, read
from nodes.dsp.estimation.trace import Trace

_FINE, _TRAINED_ON = 16, 512
"""Readings in a symbol, and symbols, of the made-up trace."""
_GROWTHS = np.arange(-3, 4) * tuning.GAIN[0]


def readings_with_channel(trace: Trace, goal: Goal, since: float, last: float) -> list[Reading]:
    """Those of a transmission between two times, the best first. The line is idle at the first time."""
    trained, period = _trained(goal), goal.period
    count = min(int((trace.end - since) / period), 2 * tuning.FIRST_FIT)
    idle = trace.means(np.array([since + period / 2]), period)[0]
    fits = []
    for phase in np.arange(8) / 8 if count >= 4 else ():
        for growth in _GROWTHS:
            fit = Fit.blank(trace, since - phase * period, period, count, trained.model)
            fit.log_gains[:] = trained.log_gains[0] + growth
            fit.baselines[:] = idle + trained.baselines[0] * np.exp(growth)
            fit.expect(fit.row(trace))
            fits.append(fit)
    readings = []
    for fit in sorted(fits, key=lambda fit: -_log_posterior(fit, trained))[:8]:
        fit.refine(trace, rounds=2, learns=False)
        fit = extended(fit, trace, min(trace.end, since + goal.horizon * period), learns=False)
        _allow_for_misfit(fit, trace)
        silent = fit[:]
        silent.expect(fit.row(trace), np.tile(np.eye(goal.alphabet.size)[0], (len(fit), 1)))
        if fit.log_likelihoods.sum() > silent.log_likelihoods.sum() + tuning.LEAST_EVIDENCE:
            reading = read(fit, trace, goal, (since, last), opening=True)
            readings.append(reading._replace(evidence=_log_posterior(fit, trained)))
    return sorted(readings, key=lambda reading: -reading.evidence)


def _trained(goal: Goal) -> Fit:
    assert goal.response is not None
    rng, response = np.random.default_rng(0), goal.response
    symbols = rng.integers(goal.alphabet.size, size=_TRAINED_ON)
    releases, times = np.zeros((_TRAINED_ON, _FINE)), np.arange(_TRAINED_ON * _FINE) * goal.period / _FINE
    releases[:, 0] = goal.alphabet.levels[symbols]
    pulse = np.interp(times[times <= response.end], response.times, response.values[:, 0])
    values = np.convolve(releases.ravel(), pulse)[: len(times)]
    values += rng.normal(0, tuning.MISMATCH * np.abs(pulse).max() * np.sqrt(_FINE / goal.per_symbol), len(times))
    trace = Trace(times, values[:, None])
    fit = Fit.blank(trace, 0, goal.period, _TRAINED_ON, Regression.blank(goal.alphabet, goal.memory, goal.per_symbol))
    fit.label(np.eye(goal.alphabet.size)[symbols])
    fit = aligned(fit, trace, goal.memory, goal.per_symbol)
    fit.learn(fit.row(trace), 3)
    return fit


def _log_posterior(fit: Fit, trained: Fit) -> float:
    """But for a constant."""
    growth = fit.log_gains.mean() - trained.log_gains.mean()
    return float(fit.log_likelihoods.sum() - fit.curves_price - (growth / tuning.GAIN[0]) ** 2 / 2)


def _allow_for_misfit(fit: Fit, trace: Trace) -> None:
    """The noise is raised to that of the errors, where the channel is not quite the given one."""
    misfit = float(fit.misfits[fit.runs < 4].mean())
    fit.model = replace(fit.model, variances=fit.model.variances * max(1.0, misfit))
    fit.expect(fit.row(trace))
