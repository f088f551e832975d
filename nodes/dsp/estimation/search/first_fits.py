"""First fits, from which EM can climb. It finds only the nearest optimum, so several are tried."""

from collections.abc import Iterable, Iterator
from itertools import islice

import numpy as np

from nodes.dsp.alphabet import ON_OFF, Alphabet
from nodes.dsp.arrays import Bits, Floats
from nodes.dsp.estimation import tuning
from nodes.dsp.estimation.inference.alignment import aligned
from nodes.dsp.estimation.inference.fit import Fit, innovations
from nodes.dsp.estimation.model.regression import Regression
from nodes.dsp.estimation.search.goal import SEARCH_MEMORY
from nodes.dsp.estimation.search.locating import priors_of
from nodes.dsp.estimation.search.matching import Match
from nodes.dsp.estimation.summaries import with_residuals
from nodes.dsp.estimation.trace import Trace

_LEAD = 4
"""Symbols before an onset that a first fit takes in."""
_PHASES = (0, 1 / 3, 2 / 3)


def blind_fits(trace: Trace, onset: float, period: float, count: int, least: float = -np.inf) -> list[Fit]:
    """The best one or two fits to so many on-off keyed symbols from an onset on. No symbol is known.

    They have at least the given evidence.
    """
    finalists = _best_first(_started(trace, onset, period, count, guesses=3), trace)[:3]
    for _, fit in finalists:
        fit.refine(trace, rounds=3)
    ranked = _best_first((fit for _, fit in finalists), trace)[:2]
    return [fit for evidence, fit in ranked if evidence > max(least, ranked[0][0] - abs(ranked[0][0]) / 2 - 4)]


def glance(trace: Trace, onset: float, period: float, count: int) -> float:
    """The evidence of a hasty blind fit."""
    for _, fit in _best_first(_started(trace, onset, period, count, guesses=2), trace)[:1]:
        fit.refine(trace, rounds=2)
        return fit.evidence(trace)
    return -np.inf


def _started(trace: Trace, onset: float, period: float, count: int, guesses: int) -> Iterator[Fit]:
    """From each phase and each of so many guesses at the symbols, after a few rounds on a steady clock."""
    lead = min(_LEAD, int((onset - trace.start) / period))
    count = lead + min(count, int((trace.end - onset) / period))
    for phase in _PHASES if count >= 8 else ():
        blank = _blank(trace, onset - period * (lead + phase), period, count, ON_OFF)
        row = blank.row(trace)
        for news in np.vstack(list(islice(_guesses(row, blank.model), guesses))):
            ones = 0.5 + 0.5 * np.tanh(1.5 * (news - news.mean()) / (news.std() + 1e-9))
            fit = blank[:]
            fit.learn(row, 1, np.column_stack((1 - ones, ones)))
            fit.learn(row, 3)
            yield fit


def _guesses(row: Floats, model: Regression) -> Iterator[Floats]:
    """What is new in each symbol: after a long tail, beyond all that can be predicted, and after a short tail.

    With several sensors, each guess has a row for each way of looking at them.
    """
    samples = with_residuals(row.reshape(-1, model.sensors))[tuning.ORDER - 2 :]
    means = samples.reshape(-1, 2, samples.shape[1]).mean(axis=1).T
    yield means[:, 1:] - 0.9 * means[:, :-1]
    yield innovations(row, model).reshape(-1, 2, model.sensors).sum(axis=1).T
    yield means[:, 1:] - 0.3 * means[:, :-1]


def _best_first(fits: Iterable[Fit], trace: Trace) -> list[tuple[float, Fit]]:
    return sorted(((fit.evidence(trace), fit) for fit in fits), key=lambda pair: -pair[0])


def trained_fit(trace: Trace, match: Match, preamble: Bits, alphabet: Alphabet, per_symbol: int = 2) -> Fit:
    """The fit to a preamble alone, where it matches the trace."""
    lead = _LEAD * alphabet.own_responses  # No symbol of such a preamble shows the idle line.
    fit = _blank(trace, match.time - lead * match.period, match.period, lead + len(preamble), alphabet, per_symbol)
    fit.label(priors_of(np.pad(preamble, (lead, 0)), alphabet.size))
    fit = aligned(fit, trace, SEARCH_MEMORY)
    fit.refine(trace, rounds=2)
    return fit


def _blank(trace: Trace, start: float, period: float, count: int, alphabet: Alphabet, per_symbol: int = 2) -> Fit:
    model = Regression.blank(alphabet, SEARCH_MEMORY, per_symbol * trace.sensors, trace.sensors)
    return Fit.blank(trace, start, period, count, model)
