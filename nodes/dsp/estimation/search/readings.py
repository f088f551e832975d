"""A reading of the trace: a fit, with its polarity and the symbol at which the transmission begins."""

import math
from typing import NamedTuple

import numpy as np

from nodes.dsp.arrays import Array, Floats
from nodes.dsp.estimation import tuning
from nodes.dsp.estimation.inference.fit import Fit
from nodes.dsp.estimation.search.goal import SEARCH_MEMORY, Goal
from nodes.dsp.estimation.search.locating import Location, locate, priors_of
from nodes.dsp.estimation.trace import Trace

_RAISES = math.log(3)
"""The log odds that a pulse raises the reading, and does not lower it."""
_ON_BEAT = 0.9
"""Times whose phases are so concentrated keep to a clock."""
_REPEAT = 12
"""A symbol is no news if it and so many before it repeat a pattern of at most this length."""


class Reading(NamedTuple):
    fit: Fit
    """It takes in the line before the transmission too."""
    first: int
    location: Location | None = None
    """Of the preamble, if one was given and found."""
    polarity_margin: float = math.inf
    """In nats: the lead over the same fit with ones and zeros exchanged."""
    evidence: float = 0.0
    """In nats: its lead over noise."""

    @property
    def start(self) -> float:
        return float(self.fit.starts[self.first])

    @property
    def symbols(self) -> Array:
        return self.fit.symbols[self.first :]

    @property
    def first_release(self) -> int:
        """The first symbol that is not the idle line's. It comes before `first` if pulses come before the start."""
        return min(self.first, int((self.fit.symbols > 0).argmax()))

    @property
    def earlier_pulses(self) -> int:
        """Clear ones, before the transmission."""
        return int(np.count_nonzero(self.fit.probabilities[: self.first, 0] < 0.01))

    @property
    def is_exact(self) -> bool:
        """It needs no mistake in the preamble, and no sudden move of the clock."""
        is_mistyped = self.location and (self.location.wrong or self.location.slip)
        return not is_mistyped and float(np.ptp(self.fit.phases)) < tuning.SLIP

    @property
    def is_clear(self) -> bool:
        """Its symbols are all but certain and stand out well, so no other first fit could do better."""
        return self.is_exact and self.fit.uncertainty < 1e-3 and self.lead > 2 * tuning.STANDING_OUT

    @property
    def stands_out(self) -> bool:
        """EM finds symbols in anything, and is sure of them. Only real ones explain much more than noise does."""
        return self.lead > tuning.STANDING_OUT

    @property
    def lead(self) -> float:
        """Its evidence for each symbol, those of long runs left out."""
        return self.evidence / max(int(np.sum(self.fit.runs[self.first :] < _REPEAT)), 1)

    @property
    def settles_period(self) -> bool:
        """A wrong period can look clear too. But it holds no preamble, and explains much only of a pattern."""
        is_strong = self.lead > tuning.OVERWHELMING and float(repeating(self.symbols).mean()) < 0.25
        return self.is_clear and (self.location is not None or is_strong)

    def includes(self, fit: Fit) -> bool:
        """Whether it has that fit's symbols, or their inverse, at about the same times."""
        at, theirs, ours = int(self.fit.starts.searchsorted(fit.start)), fit.symbols[:-1], self.fit.symbols
        firsts = range(max(0, at - 2), min(at + 2, len(ours) - len(theirs) + 1))
        differing = [np.count_nonzero(theirs != ours[first:][: len(theirs)]) for first in firsts]
        return 0 in differing or (len(theirs) in differing and len(fit.model.shares) == 2)

    @property
    def rises(self) -> Floats:
        """The times at which a run of pulses begins."""
        return np.asarray(self.fit.starts[self.first :][np.diff(self.symbols > 0, prepend=False) & (self.symbols > 0)])

    @property
    def beat(self) -> float:
        """The longest period on which nearly all its runs of pulses begin. It is its own, unless that is too short."""
        period, rises = self.fit.period, self.rises[: 2 * _REPEAT]
        periods = period * np.exp(np.arange(math.log(1.5), math.log(2 * _REPEAT), 0.002))
        fits = _concentration(rises / periods[:, None]) if len(rises) > 4 else 0 * periods
        found = (fits > _ON_BEAT) & (periods > 0.97 * periods[fits > _ON_BEAT].max(initial=0))
        return float(periods[(fits * found).argmax()]) if found.any() else period

    def splits(self, other: "Reading") -> bool:
        """Whether it only cuts another reading's symbols into parts: its pulses begin on that reading's clock."""
        rises = self.rises[(self.rises > other.fit.start) & (self.rises < other.fit.end)]
        if self.location or other.fit.period < 1.3 * self.fit.period or len(rises) <= 4:
            return False
        return bool(_concentration(np.interp(rises, other.fit.starts, np.arange(len(other.fit)))) > _ON_BEAT)

    def information(self, end: float) -> float:
        """In nats: minus the log prior of its symbols before a time, and of those that are about as likely.

        An idle line and a given preamble are free.
        """
        probabilities = self.fit.probabilities[self.first_release : self.fit.starts.searchsorted(end)]
        surprise = np.sum(~repeating(probabilities.argmax(axis=1))) * math.log(len(self.fit.model.shares))
        steps = np.diff(self.fit.phases[self.first_release :][: len(probabilities)])
        moves = np.convolve(np.append(steps * (steps < 1), 0), np.ones(2 * _REPEAT))  # A longer step is over a gap.
        surprise += tuning.SLIP_PRICE * (np.abs(moves).max() > 1.5 * tuning.SLIP)
        return float(surprise + np.log(probabilities.max(axis=1)).sum() - (self.location.score if self.location else 0))

    def disagreement(self, other: "Reading", known: int) -> float:
        """The share of its busy symbols after the known ones that another reading would give otherwise."""
        count = min(len(self.symbols), len(other.symbols))
        differing = int(np.sum(self.symbols[known:count] != other.symbols[known:count]))
        return differing / max(int(np.sum(self.fit.runs[self.first :][known:count] < tuning.IDLE)), 1)


def repeating(symbols: Array) -> Array:
    """Whether each symbol goes on with a short pattern, such as a run or 101010."""
    places, is_repeating = np.arange(len(symbols)), np.zeros(len(symbols), bool)
    for lag in range(1, min(_REPEAT + 1, len(symbols))):
        breaks = places.copy()
        breaks[lag:] *= symbols[lag:] != symbols[:-lag]
        is_repeating |= places - np.maximum.accumulate(breaks) > _REPEAT
    return is_repeating


def _concentration(cycles: Floats) -> Floats:
    """1 if all in a row have the same fraction, and about 0 if the fractions are random."""
    return np.asarray(np.abs(np.exp(2j * np.pi * cycles).mean(axis=-1)))


def read(fit: Fit, trace: Trace, goal: Goal, allowed: tuple[float, float], opening: bool) -> Reading:
    """The likeliest polarity and start, within the allowed times, for symbols that were decided knowing none."""
    first, last = fit.starts.searchsorted(allowed).tolist()
    polarities = [fit.probabilities, fit.probabilities[:, ::-1]][: 1 if goal.alphabet.size > 2 or goal.response else 2]
    leanings = np.array([1, -1]) * math.copysign(_RAISES / 2, fit.model.pulse_height)
    if len(goal.preamble):
        found = [locate(probabilities, goal.preamble, range(first, last), opening) for probabilities in polarities]
        scores = [
            place.score + leaning if place else -math.inf for place, leaning in zip(found, leanings, strict=False)
        ]
        best = int(np.argmax(scores))
        if (location := found[best]) and location.is_convincing(opening):
            fit = _with_symbols(fit, trace, polarities[best], is_inverted=bool(best))
            priors = priors_of(location.sent, goal.alphabet.size)
            priors[location.wrong] = polarities[best][location.index :][location.wrong]
            fit.label(priors, location.index)
            fit.refine(trace, rounds=1, learns=not goal.response)
            return Reading(fit, location.index, location)
    idleness = [_idleness(probabilities) for probabilities in polarities]
    scores = [odds.max() + leaning for odds, leaning in zip(idleness, leanings, strict=False)]
    best = int(np.argmax(scores))
    first = int(
        idleness[best].argmax() if goal.start is None else np.abs(fit.starts + fit.period / 4 - goal.start).argmin()
    )
    fit = _with_symbols(fit, trace, polarities[best], is_inverted=bool(best))
    return Reading(fit, first, None, float(np.ptp(scores)) if len(scores) > 1 else math.inf)


def _idleness(probabilities: Floats) -> Floats:
    """For each symbol, the log odds that the line was idle before it, against random symbols."""
    return np.append(0, np.cumsum(np.log(probabilities[:-1, 0] * probabilities.shape[1] + 1e-6)))


def _with_symbols(fit: Fit, trace: Trace, probabilities: Floats, is_inverted: bool) -> Fit:
    fit = fit[:]
    if is_inverted:
        fit.train(trace, probabilities.copy(), SEARCH_MEMORY)
        fit.refine(trace, rounds=1)
    return fit
