"""Finding the first transmission in a stretch of trace.

Two kinds of place are tried, in order of time: where a burst begins, with a fit that knows no symbol, and where the
preamble matches the trace, with a fit trained on it. Either is carried on through the signal. The preamble must then
be found among the symbols as they are decided without it. Of the fits that remain, that with the most evidence wins.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from nodes.dsp.alphabet import ON_OFF, Alphabet
from nodes.dsp.arrays import Bits
from nodes.dsp.estimation.bursts import Burst, bursts
from nodes.dsp.estimation.fit import Fit
from nodes.dsp.estimation.locating import Location, contradicted, locate, priors_of
from nodes.dsp.estimation.matching import LONGEST, Match, matches, period_grid
from nodes.dsp.estimation.periods import STRONG_LINE, spectral_lines
from nodes.dsp.estimation.recounting import recounted
from nodes.dsp.estimation.rivals import anchored, challenged, has_long_runs
from nodes.dsp.estimation.starting import SEARCH_MEMORY, SEARCH_WIDTH, aligned, blind_fits, trained_fit
from nodes.dsp.estimation.trace import Trace
from nodes.dsp.estimation.tracking import tracked

LEAST_EVIDENCE = 8.0
"""For a signal, as a log-likelihood ratio against noise. Less finds weaker signals, and some in pure noise."""
_LEAST_SURPRISE, _LEAST_SCORE = 8.0, 1.0
"""For a match to be worth a fit, and for a preamble to count as found among the decided symbols."""
_LEAST_LATER_SCORE = 4.0
"""For a preamble after a payload. Less finds a weaker packet, and more often splits one at a chance match."""
_CAUTION = 10.0
"""The surprise beyond that of the best of so many guesses at noise that proves a match: one false find in e^this."""
_CORES = (96, 512)
"""Symbols of a blind first fit. The short one bears a clock that is off, and the long one a weak signal."""
_FAINT_LINE = 7.0
"""With no onset, a spectral line this strong is worth a blind fit. Less makes work of more noise."""
_MOST_UNSURE = 0.2
"""The expected error rate above which symbols that nothing confirms are taken for noise."""
_LEAD = 16
"""Symbols before a preamble that are decided too, to see whether the line was idle."""


@dataclass(frozen=True, eq=False)
class Goal:
    """What is known of a transmission beforehand."""

    preamble: Bits = field(default_factory=lambda: np.empty(0, np.uint8))
    """Its first symbols, perhaps none."""
    period: float = 1.0
    tolerance: float = 0.03
    alphabet: Alphabet = ON_OFF
    memory: int = 5
    width: int = 2
    horizon: int = 768
    """Symbols from its start on which fits are compared."""
    start: float | None = None
    """When it begins, within two symbols."""

    @property
    def band(self) -> tuple[float, float]:
        """The shortest and the longest period that it may have."""
        return self.period * (1 - self.tolerance - 1e-3), self.period * (1 + self.tolerance + 1e-3)


class Lock(NamedTuple):
    fit: Fit
    """From the transmission's first symbol."""
    evidence: float
    location: Location | None
    polarity_seen: bool
    """A preamble or an idle line shows which way a pulse goes."""
    disagreement: float = 0.0
    """The share of its symbols on which the nearest rival fits differ from it."""
    unsure: float = 0.0
    """Its expected error rate, with the preamble decided like any other symbols."""

    @property
    def is_sound(self) -> bool:
        """More of the trace is unlikely to change it."""
        location = self.location
        matches = location is None or (location.slip is None and len(location.wrong) <= 1 + len(location.sent) // 50)
        return matches and max(self.unsure, self.disagreement) < 0.015

    @property
    def is_clear(self) -> bool:
        """No other start could do better."""
        exact = not (self.fit.jumps.any() or (self.location and (self.location.wrong or self.location.slip)))
        return exact and self.evidence > 0.9 * len(self.fit) and self.fit.probabilities.max(axis=1).min() > 0.99

    @property
    def start(self) -> float:
        return float(self.fit.starts[0])


class Search:
    """One search of one stretch. `resemblance` is then where something was like the preamble, but was not it."""

    def __init__(self, trace: Trace, goal: Goal, opening: bool = True) -> None:
        """An `opening` transmission is the first; any other follows one whose payload may imitate the preamble."""
        self._trace, self._goal, self._opening = trace, goal, opening
        self.resemblance: float | None = None

    def first_between(self, first: float, last: float, fresh: bool) -> Lock | None:
        """The first transmission that starts between two times. A `fresh` stretch may begin within a faint one."""
        goal, best = self._goal, None
        self._first, self._last, self._fresh = first, last, fresh
        reach = (len(goal.preamble) / 2 + 4) * goal.period
        for place in self._places():
            if best and place.start > best.start + reach:
                break
            is_fallback = isinstance(place, Burst) and not place.polarity
            if best and (best.is_clear or is_fallback) and self._is_on_beat(best):
                continue
            for lock in self._from_match(place) if isinstance(place, Match) else self._from_burst(place):
                if lock and (not best or lock.start < best.start - reach or self._beats(lock, best, reach)):
                    best = lock
                if best and best.is_clear and self._is_on_beat(best):
                    break
        return best and self._finished(best)

    def _finished(self, lock: Lock) -> Lock:
        """With the full model, and after rivals have had their chance."""
        trace, goal, location = self._trace, self._goal, lock.location
        fit = aligned(recounted(lock.fit, trace), trace, goal.memory, goal.width)
        fit.refine(trace, rounds=3)
        is_anchored = has_long_runs(goal.preamble)
        if location and is_anchored:
            fit, margin = anchored(fit, trace, goal.preamble)
            fit = aligned(fit, trace, goal.memory, goal.width)
            fit.refine(trace, rounds=2)
            location = location._replace(sent=goal.preamble, slip=None, margin=margin / 3)
        known = len(location.sent) if location else 0
        fit, disagreement = challenged(fit, trace, known, not lock.is_clear, is_anchored)
        free = fit.unlabelled()
        free.expect(trace)
        location = location and location._replace(wrong=contradicted(free.probabilities, location.sent))
        unsure = 1 - float(free.probabilities.max(axis=1).mean())
        return lock._replace(fit=fit, location=location, disagreement=disagreement, unsure=unsure)

    def _is_on_beat(self, lock: Lock) -> bool:
        """Whether it has as many symbols as the trace's spectral line says, if there is one.

        A preamble with a bit more or less can bend the clock until it fits, and all else then looks right.
        """
        lines = spectral_lines(self._trace, lock.start, lock.fit.end, *self._goal.band)
        if not lines or lines[0].strength < _FAINT_LINE:
            return True
        return abs((lock.fit.end - lock.start) / lines[0].period - len(lock.fit)) < 0.6

    @staticmethod
    def _beats(lock: Lock, best: Lock, reach: float) -> bool:
        return lock.start < best.start + reach and lock.evidence > best.evidence

    def _places(self) -> list[Burst | Match]:
        trace, goal, first = self._trace, self._goal, self._first
        places: list[Burst | Match] = []
        if goal.alphabet.size == 2:
            zeros = int(goal.preamble.argmax()) if len(goal.preamble) else 0
            found = bursts(trace, max(first - _LEAD * goal.period, trace.times[0]), goal.period)
            places += [burst for burst in found if first <= burst.start <= self._last + zeros * goal.period]
            if not (places and places[0].start < first + 32 * goal.period):
                places.append(Burst(first + 4 * goal.period, places[0].start if places else trace.end, 0))
        if len(goal.preamble) >= 12:
            periods = period_grid(goal.period, goal.tolerance, len(goal.preamble))
            self._matches = matches(trace, goal.alphabet.levels[goal.preamble], first, self._last, periods)
            places += [match for match in self._matches if match.surprise > _LEAST_SURPRISE]
        return sorted(places, key=lambda place: place.start)

    def _from_match(self, match: Match) -> Iterator[Lock | None]:
        trace, goal = self._trace, self._goal
        fit = trained_fit(trace, match, goal.preamble[:LONGEST], goal.alphabet)
        fit = tracked(fit, trace, self._horizon(match.start))
        # A match that chance does not explain is enough, even if the signal is too weak for the rest to add to it.
        guesses = (1 + (self._last - self._first) / goal.period) * (1 + 8 * goal.tolerance * len(goal.preamble))
        is_certain = self._opening and len(goal.preamble) >= 32 and match.surprise > math.log(guesses) + _CAUTION
        is_certain = is_certain and self._is_no_echo(match)
        if is_certain or fit.evidence(trace) > LEAST_EVIDENCE / 2:
            fit = fit.unlabelled()
            fit.refine(trace, rounds=3)
            lock = self._with_preamble(fit, 4, -math.inf if is_certain else LEAST_EVIDENCE)
            self.resemblance = self.resemblance or (None if lock else match.start)
            yield lock

    def _is_no_echo(self, match: Match) -> bool:
        """A preamble that resembles itself also matches where it overlaps its true place, which may be yet to come."""
        span = len(self._goal.preamble) * match.period
        is_searched = match.start + span <= self._last or self._last + span >= self._trace.end
        return is_searched and all(
            m.surprise <= match.surprise for m in self._matches if abs(m.start - match.start) < span
        )

    def _from_burst(self, burst: Burst) -> Iterator[Lock | None]:
        trace, goal = self._trace, self._goal
        available = (min(burst.end, self._horizon(burst.start)) - burst.start) / goal.period
        for count in (count for count, least in zip(_CORES, (8, 1.5 * _CORES[0]), strict=True) if available >= least):
            end = min(burst.end, burst.start + goal.period * (count if count == _CORES[0] else 4 * count))
            lines = spectral_lines(trace, burst.start, end, *goal.band)
            strongest = lines[0].strength if lines else 0.0
            if not (burst.polarity or self._fresh or strongest > _FAINT_LINE):
                continue
            periods = [line.period for line in lines[:2] if line.strength > max(4, strongest / 2)]
            count = min(count, int(available) + 4)
            if strongest < STRONG_LINE and count <= _CORES[0]:
                periods += period_grid(goal.period, goal.tolerance, count // 2).tolist()
            fits = blind_fits(trace, burst, periods or [goal.period], count)
            for evidence, fit in fits[: 1 if strongest > STRONG_LINE else None]:
                if evidence > max(0 if len(goal.preamble) else LEAST_EVIDENCE, fits[0][0] / 2):
                    fit = tracked(fit, trace, self._horizon(burst.start))
                    fit.refine(trace, rounds=2)
                    yield (
                        self._with_preamble(fit, len(fit)) if len(goal.preamble) else self._without_preamble(fit, burst)
                    )

    def _horizon(self, start: float) -> float:
        return min(start + self._goal.horizon * self._goal.period, self._trace.end)

    def _with_preamble(self, fit: Fit, within: int, least: float = LEAST_EVIDENCE) -> Lock | None:
        """The lock, if the preamble is among the fit's first so many symbols or just before them."""
        trace, goal = self._trace, self._goal
        lead = _LEAD + int(goal.preamble.argmax())
        fit = fit.continued(lead, backwards=True) + fit
        fit.expect(trace)
        first, last = fit.starts.searchsorted([self._first - 2 * goal.period, self._last + 2 * goal.period]).tolist()
        allowed, options = range(first, min(last, lead + within)), []
        for inverted in (False, True) if goal.alphabet.size == 2 else (False,):
            probabilities = fit.probabilities[:, ::-1] if inverted else fit.probabilities
            if location := locate(probabilities, goal.preamble, allowed, self._opening):
                options.append((location.score - 1.5 * (inverted == (fit.polarity > 0)), location, probabilities))
        if not options:
            return None
        score, location, probabilities = max(options, key=lambda option: option[0])
        needed = _LEAST_SCORE if location.wrong or location.slip else -_LEAST_SCORE
        if score < (needed if self._opening else _LEAST_LATER_SCORE):
            return None
        fit.probabilities = probabilities.copy()
        fit = fit[location.index :]
        priors = priors_of(location.sent, goal.alphabet.size)
        priors[location.wrong] = fit.probabilities[location.wrong]
        fit.label(priors)
        return self._lock(fit, location, True, least)

    def _without_preamble(self, fit: Fit, burst: Burst) -> Lock | None:
        """It begins at the given start, or else at the first pulse. An idle line before it is taken for zeros."""
        fit = fit.continued(4, backwards=True) + fit
        fit.expect(self._trace)
        if fit.symbols[:7].mean() > 0.5 if burst.polarity else fit.polarity < 0:
            fit.probabilities = fit.probabilities[:, ::-1].copy()
        pulses = np.flatnonzero(fit.probabilities[:, 1] > 0.9)
        if len(pulses) < 4 or fit.probabilities[pulses[0] : pulses[-1]].min(axis=1).mean() > _MOST_UNSURE:
            return None
        if self._goal.start is None:
            first = max(pulses[0], fit.starts.searchsorted(self._trace.times[0] - fit.period / 2))
        else:
            fit = aligned(fit, self._trace, SEARCH_MEMORY, SEARCH_WIDTH)
            first = np.abs(fit.starts + fit.period / 4 - self._goal.start).argmin()
        return self._lock(fit[first:], None, bool(burst.polarity))

    def _lock(
        self, fit: Fit, location: Location | None, polarity_seen: bool, least: float = LEAST_EVIDENCE
    ) -> Lock | None:
        """Fits are compared on equal terms: newly aligned, and over as many symbols."""
        trace, goal = self._trace, self._goal
        fit = aligned(fit[: goal.horizon], trace, SEARCH_MEMORY, SEARCH_WIDTH)
        fit.refine(trace, rounds=1)
        fit = tracked(fit, trace, self._horizon(fit.starts[0]))
        fit.refine(trace, rounds=2)
        # A place that needs mistakes in the preamble is less likely, though its symbols fit the trace as well.
        doubts = 0 if location is None else math.log(200) * (len(location.wrong) + (location.slip is not None))
        evidence = fit.evidence(trace) - doubts
        in_range = abs(fit.period / goal.period - 1) < 2 * goal.tolerance + 0.5 / len(fit) + 0.002
        return Lock(fit, evidence, location, polarity_seen) if evidence > least and in_range else None
