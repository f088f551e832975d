"""Noticing that the fit has lost the signal, and finding the jump in time, gain or baseline that explains it."""

from collections.abc import Iterator

import numpy as np

from nodes.dsp.arrays import Floats
from nodes.dsp.estimation.faults import gaps
from nodes.dsp.estimation.fit import BRISK, Fit
from nodes.dsp.estimation.recounting import LATEST, LEAST_SHIFT, recounted
from nodes.dsp.estimation.regression import windows_of
from nodes.dsp.estimation.summaries import extremes
from nodes.dsp.estimation.trace import Trace
from nodes.dsp.estimation.verdict import stretches

_ALLOWED_MISFIT, _ALARM = 1.6, 7.0
"""Page's CUSUM test: misfits beyond the first are summed until they reach the second. A false alarm costs only time."""
_SUSPECT_RUN = 12
"""Equal symbols in a row. After a fall in gain or a step in the baseline, all symbols look alike and may fit well."""
_PROBES = (12, 20, 32)
"""A suspect place is judged when so many symbols follow it. Fewer lock again sooner, and more often wrongly."""
_LONGEST_PROBE = 48
_LATEST_ALARM = 64
"""Symbols by which a jump may precede the suspect place. If a first probe misses it, the next alarm comes late."""
_CONVINCING = 12.0
"""The log-likelihood that a jump must add. Less finds smaller jumps, and some that are not there."""
_LEAST_GROWTH, _LEAST_RISE = 0.4, 0.5
"""In the gain's logarithm and in the signal's standard deviations: so large a change is no drift."""
_PHASES = (-0.25, 0.25, -0.5)
"""In symbols: the jumps that are tried."""
_AT_THE_JUMP = 0.05
"""The trust in the symbols whose prediction reaches across a jump."""


def suspects(fit: Fit, trace: Trace, newest: int, slack: int = 1) -> Iterator[int]:
    """Where the signal may have been lost, if there is news of that among the `newest` symbols.

    `slack` multiplies the misfit and the run that are let pass.
    """
    after = int(np.flatnonzero(fit.jumps).max(initial=-3)) + 6
    sums = np.cumsum(np.minimum(fit.misfits[after:], 2 * _ALARM) - slack * _ALLOWED_MISFIT)
    excess = sums - np.minimum(np.minimum.accumulate(sums), 0)
    places = (np.flatnonzero(fit.runs == slack * _SUSPECT_RUN) - slack * _SUSPECT_RUN).tolist()
    places += np.flatnonzero(fit.trust[1:] < fit.trust[:-1] - 0.9).tolist()
    places += fit.starts.searchsorted(gaps(trace, fit.starts[0], fit.end, fit.period)[0]).tolist()
    if len(excess) and excess.max() > _ALARM:
        places += [after + first for first, end in stretches(excess > 0) if excess[first:end].max() > _ALARM]
    for place in sorted(places):
        following = np.count_nonzero(fit.trust[place + 2 :] > 0.5)
        if place >= after and any(following - newest < enough <= following for enough in _PROBES):
            yield int(place)
            after = place + 4


def relocked(fit: Fit, trace: Trace, lost: int) -> Fit | None:
    """The fit with a jump near symbol `lost`, if one explains what follows far better."""
    first = lost + 2 + int(np.argmax(fit.trust[lost + 2 :] > 0.5))
    probe = fit[first : first + _LONGEST_PROBE]
    probe.trust[:2] = _AT_THE_JUMP
    steady = fit[: lost - 2].continued(first + len(probe) - lost + 2)[-len(probe) :]
    steady.priors, steady.trust = probe.priors, probe.trust
    probe.expect(trace)
    unchanged = probe[:]
    hopeful = [
        guess for guess in _guesses(steady, trace) if _likelihood(guess) > _likelihood(unchanged) + _CONVINCING / 4
    ]
    if not hopeful:
        return None
    settle(probe, trace, rounds=2)
    # A step in the baseline shows as a spike in the errors. Without one, it takes a far larger change to be a step.
    around = slice(lost - 2, lost + 4)
    least_rise = _LEAST_RISE * (1 if fit.misfits[around].max() > _ALARM or fit.trust[around].min() < 0.5 else 4)
    jumps = []
    for guess in sorted(hopeful, key=_likelihood)[-3:]:
        settle(guess, trace, rounds=2)
        if _is_convincing(guess, steady, trace, unchanged, probe, least_rise):
            jumps.append(guess)
    if not jumps:
        return None
    best = max(jumps, key=_likelihood_at_own_noise)
    best.starts -= fit.period * np.ceil((best.starts - steady.starts).mean() / fit.period - LATEST)
    return recounted(_spliced(fit, trace, best, first, max(1, lost - _LATEST_ALARM)), trace)


def _guesses(steady: Fit, trace: Trace) -> Iterator[Fit]:
    """Other phases, and the gains and baselines that bring the whitened samples back to what the model expects."""
    model = steady.model
    passed, spread = model.whitener.sum(axis=1), (model.expected.var(axis=1) + model.noise.mean(axis=1)).sum()

    def guess(phase: float, factor: float, excess: Floats) -> Fit:
        fit = steady[:]
        fit.starts += phase * fit.period
        fit.baselines += np.exp(fit.log_gains) * (passed @ excess) / (passed @ passed + 1e-4)
        fit.log_gains += np.log(factor)
        fit.expect(trace)
        return fit

    for phase in (0.0, *_PHASES):
        whitened = model.whiten(windows_of(steady.samples(trace, phase), model.width))[:, 2:]
        ratio = float(np.clip(np.sqrt(whitened.var(axis=1).sum() / spread), 0.05, 20))
        factors = [ratio] * bool(abs(np.log(ratio)) > 0.25) + [1.0] * (not phase)
        if phase:
            yield guess(phase, 1.0, 0 * passed)
        for factor in factors:
            yield guess(phase, factor, whitened.mean(axis=1) - factor * model.expected.mean(axis=1))
            if not phase:  # with few pulses, the idle level tells the baseline better than the mean does
                idle = np.array([extremes(row, 0.3)[int(model.means[:, 1:].sum() < 0)] for row in whitened])
                yield guess(phase, factor, idle - factor * model.expected[:, 0])


def _is_convincing(guess: Fit, steady: Fit, trace: Trace, unchanged: Fit, drifted: Fit, least_rise: float) -> bool:
    """`unchanged` and `drifted` are the fits with no jump, before and after their curves have adapted."""
    shift, growth = (guess.starts - steady.starts).mean() / guess.period, guess.log_gains[0] - steady.log_gains[0]
    rise = (guess.baselines[0] - steady.baselines[0]) / np.exp(steady.log_gains[0])
    is_large = abs(shift) > LEAST_SHIFT or abs(growth) > _LEAST_GROWTH
    gains = guess.log_likelihoods - (unchanged if is_large else drifted).log_likelihoods
    # Vuong's test: the gain must stand out from its own scatter, which is large where the model fits poorly anyway.
    if gains.sum() < max(_CONVINCING, 2 * np.sqrt(len(gains)) * gains.std()) or np.median(guess.misfits) > 2:
        return False
    if not (is_large or abs(rise) > least_rise):
        return False
    if not guess.symbols[2:].any():  # an idle line shows nothing but its baseline
        return not is_large
    # Noise, magnified by a wrong gain, also fits well. But it fits better as noise.
    return _likelihood(guess) > _likelihood(guess.without_symbols(trace)[0]) - _CONVINCING / 2


def _likelihood(fit: Fit) -> float:
    return float(fit.log_likelihoods.sum())


def _likelihood_at_own_noise(fit: Fit) -> float:
    """The gain scales the noise too, so where the model overrates the noise, too low a gain would seem to fit best.

    With errors of m times the variance, refitting the variance adds (m - 1 - ln m) / 2 for each sample.
    """
    share = float(np.clip(fit.misfits.mean(), 0.02, 1))
    return _likelihood(fit) + len(fit) * fit.model.width * (share - 1 - float(np.log(share))) / 2


def mark_jump(fit: Fit, place: int) -> None:
    fit.jumps[place] = True
    fit.trust[place - 1 : place + 3] = np.minimum(fit.trust[place - 1 : place + 3], _AT_THE_JUMP)


def settle(fit: Fit, trace: Trace, rounds: int, paces: tuple[float, ...] = BRISK) -> None:
    """Move the curves, and keep the channel."""
    for _ in range(rounds):
        fit.follow(trace, fit.expect(trace), paces)
    fit.expect(trace)


def _spliced(fit: Fit, trace: Trace, probe: Fit, first: int, earliest: int) -> Fit:
    """The old curves up to the likeliest place of the jump, and those of the probe from there on."""
    new = probe.continued(first - earliest, backwards=True) + probe + probe.continued(len(fit) - first - len(probe))
    new.priors, new.trust = fit.priors[earliest:], fit.trust[earliest:].copy()
    new.expect(trace)
    advantage = np.cumsum(fit.log_likelihoods[earliest:] - new.log_likelihoods) - fit.log_likelihoods[earliest:]
    # The symbol that holds the jump counts under neither, so the jump is drawn to the spike that it causes.
    jump = earliest + int(advantage[: first - earliest + len(probe) // 2 + 1].argmax())
    spliced = fit[:jump] + new[jump - earliest :]
    mark_jump(spliced, jump)
    settle(spliced, trace, rounds=1)
    return spliced
