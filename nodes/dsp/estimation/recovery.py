"""Noticing that the fit has lost the signal, and finding the jump in time, gain or baseline that explains it."""

from collections.abc import Iterator

import numpy as np

from nodes.dsp.arrays import Floats
from nodes.dsp.estimation.fit import BRISK, Fit
from nodes.dsp.estimation.regression import windows_of
from nodes.dsp.estimation.trace import Trace

_ALLOWED_MISFIT, _ALARM = 2.0, 8.0
"""Page's CUSUM test: misfits beyond the first are summed until they reach the second. A false alarm costs only time."""
_SUSPECT_RUN = 12
"""Equal symbols in a row. After a fall in gain or a step in the baseline, all symbols look alike and may fit well."""
_SHORTEST_PROBE, _LONGEST_PROBE = 14, 48
"""Symbols on which a jump is judged. Fewer lock again sooner, and more surely on the wrong thing."""
_CONVINCING = 12.0
"""The log-likelihood that a jump must add. Less finds smaller jumps, and some that are not there."""
_PHASES = (0.0, -0.25, 0.25, -0.5)
"""In symbols. Half a symbol is taken as lost and not as gained, since loggers drop readings and do not invent them."""
_AT_THE_JUMP = 0.05
"""The trust in the symbols whose prediction reaches across a jump."""


def suspect(fit: Fit, newest: int) -> int | None:
    """Where the signal may have been lost, if there is news of that among the `newest` symbols."""
    after = int(np.flatnonzero(fit.jumps).max(initial=-4)) + 4
    sums = np.cumsum(np.minimum(fit.misfits[after:], 2 * _ALARM) - _ALLOWED_MISFIT)
    excess = sums - np.minimum(np.minimum.accumulate(sums), 0)
    places = []
    if (alarms := np.flatnonzero(excess > _ALARM)).size:
        places.append(after + int(np.flatnonzero(excess[: alarms[0]] <= 0).max(initial=-1)) + 1)
    places += [int(k) - _SUSPECT_RUN for k in np.flatnonzero(fit.runs == _SUSPECT_RUN) if k - _SUSPECT_RUN >= after]
    places += [int(k) for k in np.flatnonzero(np.diff(fit.trust) < -0.1) if k >= after]
    # Each place is probed when enough symbols follow it, and again when twice as many do.
    for place in sorted(places):
        following = int((fit.trust[place + 2 :] > 0.5).sum())
        if place > 2 and any(following - newest < enough <= following for enough in (_SHORTEST_PROBE, 21, 32)):
            return place
    return None


def relocked(fit: Fit, trace: Trace, lost: int) -> Fit | None:
    """The fit with a jump near symbol `lost`, if one explains what follows far better."""
    sound = np.flatnonzero(fit.trust[lost + 2 :] > 0.5)
    if len(sound) < _SHORTEST_PROBE:
        return None
    first = lost + 2 + int(sound[0])
    probe = fit[first : first + _LONGEST_PROBE]
    steady = fit[: max(1, lost - 2)].continued(first + len(probe) - max(1, lost - 2))[-len(probe) :]
    steady.priors, steady.trust = probe.priors, probe.trust
    best = max(_guesses(steady, trace), key=lambda guess: guess.log_likelihoods.sum())
    _settle(best, trace, rounds=3)
    _settle(probe, trace, rounds=2)
    likelihood = best.log_likelihoods.sum()
    if likelihood < probe.log_likelihoods.sum() + _CONVINCING or np.median(best.misfits) > _ALLOWED_MISFIT:
        return None
    # Noise, magnified by a wrong gain, also fits well. But it fits better as noise.
    if best.symbols.any() and likelihood < best.without_symbols(trace)[0].log_likelihoods.sum() - _CONVINCING / 2:
        return None
    if not best.symbols.any():
        best.starts, best.log_gains = probe.starts, probe.log_gains
    shift = float((best.starts - steady.starts).mean()) / fit.period
    spliced = _spliced(fit, trace, best, first, max(1, lost - 8))
    return _without_phantoms(spliced, trace, shift)


def _guesses(steady: Fit, trace: Trace) -> Iterator[Fit]:
    """At each phase, the gain and baseline that give the whitened samples their usual spread and mean."""
    model = steady.model
    passed, spread = model.whitener.sum(axis=1), (model.expected.var(axis=1) + model.noise.mean(axis=1)).sum()

    def guess(phase: float, factor: float, excess: Floats) -> Fit:
        fit = steady[:]
        fit.starts += phase * fit.period
        fit.baselines += np.exp(fit.log_gains) * (passed @ excess) / (passed @ passed + 1e-4)
        fit.log_gains += np.log(factor)
        _settle(fit, trace, rounds=1)
        return fit

    for phase in _PHASES:
        whitened = model.whiten(windows_of(steady.samples(trace, phase), model.width))
        ratio = float(np.clip(np.sqrt(whitened.var(axis=1).sum() / spread), 0.05, 20))
        for factor in (1.0, ratio) if abs(np.log(ratio)) > 0.25 else (1.0,):
            yield guess(phase, factor, whitened.mean(axis=1) - factor * model.expected.mean(axis=1))
        if not phase:
            yield guess(phase, 1.0, np.median(whitened, axis=1) - model.expected[:, 0])  # an idle line


def _without_phantoms(fit: Fit, trace: Trace, shift: float) -> Fit:
    """If the symbols moved by as much as a gap in the times, the clock jumped, and no symbol was sent in the gap."""
    jump = int(np.flatnonzero(fit.jumps)[-1])
    times = trace.around(fit.starts[jump] - 6 * fit.period, fit.starts[jump] + 6 * fit.period).times
    steps = np.diff(times)
    gap = (steps.max() - np.median(steps)) / fit.period
    phantoms, first = round(gap - shift), int(fit.starts.searchsorted(times[steps.argmax()]))
    if phantoms < 1 or abs(shift) < 0.15 or abs(gap - shift - phantoms) > 0.2 or not 0 < first < len(fit) - phantoms:
        return fit
    fit = fit[:first] + fit[first + phantoms :]
    fit.jumps[first] = True
    return fit


def _settle(fit: Fit, trace: Trace, rounds: int) -> None:
    for _ in range(rounds):
        fit.follow(trace, fit.expect(trace), BRISK)
    fit.expect(trace)


def _spliced(fit: Fit, trace: Trace, probe: Fit, first: int, earliest: int) -> Fit:
    """The old curves up to the likeliest place of the jump, and those of the probe from there on."""
    new = probe.continued(first - earliest, backwards=True) + probe + probe.continued(len(fit) - first - len(probe))
    new.priors, new.trust = fit.priors[earliest:], fit.trust[earliest:].copy()
    new.expect(trace)
    advantage = np.cumsum(fit.log_likelihoods[earliest:] - new.log_likelihoods)[: first - earliest + len(probe) // 2]
    jump = int(np.append(0, advantage).argmax())
    spliced = fit[: earliest + jump] + new[jump:]
    jump += earliest
    spliced.jumps[jump] = True
    spliced.trust[jump - 1 : jump + 3] = np.minimum(spliced.trust[jump - 1 : jump + 3], _AT_THE_JUMP)
    _settle(spliced, trace, rounds=1)
    return spliced
