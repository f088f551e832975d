"""Finding the first transmission in a stretch of trace.

First fits are made where the trace becomes livelier, knowing no symbol, and where the preamble matches it. Each is
carried through the signal, and only then is the preamble looked for among its symbols. The readings that result are
ranked on the same raw readings. The best is taken, and those that come close to it are its rivals.
"""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from nodes.dsp.estimation import tuning
from nodes.dsp.estimation.inference.alignment import aligned
from nodes.dsp.estimation.inference.fit import Fit
from nodes.dsp.estimation.inference.tracking import extended, extended_back
from nodes.dsp.estimation.model.patterns import contrasts
from nodes.dsp.estimation.search.first_fits import blind_fits, glance, trained_fit
from nodes.dsp.estimation.search.goal import SEARCH_MEMORY, Goal
from nodes.dsp.estimation.search.known_channel import readings_with_channel
from nodes.dsp.estimation.search.matching import LONGEST, Match, matches, period_grid
from nodes.dsp.estimation.search.onsets import BEFORE, Onset, onsets
from nodes.dsp.estimation.search.periods import candidate_periods, line_periods, period_range
from nodes.dsp.estimation.search.ranking import best_of, comes_close, evidences
from nodes.dsp.estimation.search.readings import Reading, read
from nodes.dsp.estimation.trace import Trace

_SHORTLIST = 3
"""Candidate periods of each batch, and onsets at each period, that are searched in full."""
_TELLING = 32
"""Symbols of a preamble whose match alone can prove a transmission."""

Place = Onset | Match


class Lock(NamedTuple):
    reading: Reading
    rivals: list[Reading]
    """Those that come close."""


@dataclass
class Search:
    """One search for a start between two times. Afterwards `resemblance` is where something was like the preamble."""

    trace: Trace
    goal: Goal
    first: float
    last: float
    opening: bool = True
    """It is the first transmission. Any other follows one whose payload may imitate the preamble."""
    resemblance: float | None = field(default=None, init=False)

    def find(self) -> Lock | None:
        """Where a given period gives only a weak reading, and no preamble confirms it, other periods are rivals."""
        if self.goal.response:
            return self._with_channel()
        readings = self._at_any_period() if math.isnan(self.goal.period) else self._at_period(self.goal)
        if not (best := best_of([reading for reading in readings if self._holds(reading)], self.trace)):
            return None
        known = len(self.goal.preamble)
        if not (known or best.stands_out or math.isnan(self.goal.period)):
            readings += [reading for reading in self._at_any_period() if reading.stands_out]
        others = [other for other in readings if other is not best and best.disagreement(other, known)]
        return Lock(best, [other for other in others if comes_close(other, best, self.trace)])

    def _with_channel(self) -> Lock | None:
        trace, period = self.trace, self.goal.period
        found = [onset.time - 8 * period for onset in onsets(trace, max(self.first, trace.start), period)]
        since = max(self.first, trace.start, *found[:1])
        readings = readings_with_channel(trace, self.goal, since, self.last + 2 * period)
        if not (readings := [reading for reading in readings if self._holds(reading)]):
            return None
        least = readings[0].evidence - tuning.CLOSE[0]
        return Lock(readings[0], [reading for reading in readings[1:] if reading.evidence > least])

    def _at_any_period(self) -> list[Reading]:
        """The periods of the spectral lines first, and then those around the best, or all if none stands out."""
        shortest, longest = period_range(self.trace, len(self.goal.preamble))
        if not shortest < longest:
            return []
        readings: list[Reading] = []
        tried: list[float] = []

        def search(periods: Iterable[float], tolerance: float, best: Reading | None) -> Reading | None:
            """The best reading, once the likeliest of these periods have been searched, the longest first."""
            new = [p for p in periods if shortest < p < longest and all(abs(p / old - 1) > tolerance for old in tried)]
            goals = [replace(self.goal, period=period, tolerance=tolerance) for period in sorted(new, reverse=True)]
            for goal in self._shortlisted(goals) if len(goals) > 1 else goals:
                if not (best and best.is_clear and best.location):
                    tried.append(goal.period)
                    readings.extend(found := self._at_period(goal))
                    best = best_of([best, *found] if best else found, self.trace)
            return best

        best = search(candidate_periods(self.trace, shortest, longest), 0.01, None)
        if not (best and best.settles_period):
            near = (best.fit.period / 3.2, best.fit.period * 2.2) if best and best.stands_out else (shortest, longest)
            best = search(np.exp(np.arange(math.log(near[0]), math.log(near[1]), 0.04)), 0.025, best)
        if best and best.beat > best.fit.period:
            readings += self._at_period(replace(self.goal, period=best.beat, tolerance=0.02))
        return readings

    def _shortlisted(self, goals: list[Goal]) -> list[Goal]:
        """Those at whose period the symbols explain most at a glance, or the preamble matches best."""
        scores = np.full((len(goals), 2), -math.inf)
        for row, goal in zip(scores, goals, strict=True):
            if found := self._onsets(goal):
                clearest = max(onset.score for onset in found)
                onset = next(onset for onset in found if onset.score >= clearest / 3)
                row[0] = glance(self.trace, onset.time, goal.period, round(1 / goal.tolerance))
            if len(goal.preamble) >= 24:
                row[1] = max((match.surprise for match in self._matches(goal)), default=-math.inf)
        highest = scores.max(axis=0, initial=-math.inf)
        is_hopeful = scores > np.minimum(highest, highest / 3) - tuning.LEAST_EVIDENCE
        best = np.argsort(-scores, axis=0)[:_SHORTLIST]
        return [goals[at] for at in sorted({at for kind in range(2) for at in best[:, kind] if is_hopeful[at, kind]})]

    def _at_period(self, goal: Goal) -> list[Reading]:
        """The readings from each place in turn, until a transmission is found that no later place could begin."""
        readings: list[Reading] = []
        until, reach = math.inf, (len(goal.preamble) / 2 + 8) * goal.period
        places: list[Place] = [*self._onsets(goal), *self._matches(goal)]
        # Of the places that one transmission gives, a match is the quickest way to it, so it comes first.
        for place in sorted(places, key=lambda place: place.time - reach * isinstance(place, Match)):
            for fit in self._first_fits(place, goal, readings) if place.time < until else ():
                if not any(reading.includes(fit) for reading in readings) and (new := self._read(fit, goal, place)):
                    readings += [new, *self._other_polarity(new, place)]
                    if self._holds(new) and (new.location or new.stands_out):
                        until = min(until, new.start + reach)
                        if new.location and not new.earlier_pulses and (new.is_clear or self._is_enough(new, place)):
                            return readings
        return readings

    def _is_enough(self, reading: Reading, place: Place) -> bool:
        """A packet is too short to learn much from without its preamble, so an exact and certain match settles it."""
        return (
            self.goal.is_packet and isinstance(place, Match) and reading.is_exact and self._is_certain(place, self.goal)
        )

    def _onsets(self, goal: Goal) -> list[Onset]:
        """The first few that are not far fainter than the clearest."""
        if goal.alphabet.size > 2 or not (self.opening or len(goal.preamble) < _TELLING):
            return []
        trace, period = self.trace, goal.period
        first, last = self.first - 2 * period, self.last + (goal.leading_zeros + 2) * period
        seen = onsets(trace, max(self.first - BEFORE * period, trace.start), period)
        seen = [onset for onset in seen if onset.time >= first]
        seen = [onset for onset in seen if onset.score > max(other.score for other in seen) / 8]
        found = [onset for onset in seen if onset.time <= last][:_SHORTLIST]
        # A transmission may be under way from the beginning, or be too faint for an onset.
        is_early = bool(seen) and seen[0].time < self.first + goal.horizon / 2 * period
        is_needless = is_early or not self.opening or (goal.is_packet and len(goal.preamble) >= _TELLING)
        return found if is_needless else [Onset(max(self.first, trace.start) + 4 * period, 0), *found]

    def _matches(self, goal: Goal) -> list[Match]:
        if len(goal.preamble) < 12:
            return []
        periods = period_grid(goal.period, goal.tolerance, len(goal.preamble))
        found = matches(
            self.trace, contrasts(goal.alphabet)[goal.preamble], self.first - 2 * goal.period, self.last, periods
        )
        return [match for match in found if match.surprise > tuning.LEAST_EVIDENCE]

    def _first_fits(self, place: Place, goal: Goal, readings: list[Reading]) -> Iterator[Fit]:
        """A short blind fit bears a clock that is off. A long one, on the spectral line, bears a weak signal."""
        trace = self.trace
        if isinstance(place, Match):
            per_symbol = goal.per_symbol if goal.alphabet.own_responses else 2  # Positions differ within a half.
            yield trained_fit(trace, place, goal.preamble[:LONGEST], goal.alphabet, per_symbol)
            return
        # Where no onset shows, nearly all there is to fit is noise. So a fit must show promise there.
        least = -math.inf if place.score else -tuning.LEAST_EVIDENCE
        if place.score or self.first <= trace.start:
            for period in period_grid(goal.period, goal.tolerance, 8) if goal.tolerance > 0.035 else [goal.period]:
                yield from blind_fits(trace, place.time, period, tuning.FIRST_FIT, least)
        if any(self._holds(reading) and reading.is_clear for reading in readings):
            return
        half = tuning.HORIZON // 2
        for period in line_periods(trace, place.time, goal.band):
            # The beginning may show too little of the pulse, as a preamble of long runs does.
            has_room = place.time + 2 * half * period < trace.end
            for start in (place.time, place.time + half * period) if has_room else (place.time,):
                for fit in blind_fits(trace, start, period, half, least)[:1]:
                    # It has learnt the channel from all its symbols, but only tracking finds a jump among them.
                    yield extended(fit[: tuning.FIRST_FIT], trace, fit.end, learns=False)

    def _read(self, fit: Fit, goal: Goal, place: Place) -> Reading | None:
        """The reading that a first fit leads to, unless it is no better than noise."""
        trace, period = self.trace, goal.period
        if isinstance(place, Onset):
            fit = aligned(fit, trace, SEARCH_MEMORY)
        else:  # The line before the preamble shows the model the sensor at rest.
            fit = extended_back(fit, trace, max(fit.start - 4 * period, trace.start))
        fit.refine(trace, rounds=1)
        fit = extended(fit, trace, min(trace.end, place.time + goal.horizon * period))
        fit = extended_back(fit, trace, max(place.time - 4 * period, trace.start))
        fit.refine(trace, rounds=2)
        fit = aligned(fit, trace, SEARCH_MEMORY)
        fit.refine(trace, rounds=2)
        fit = _steadied(fit, trace)
        if abs(fit.period / period - 1) > 2 * goal.tolerance + 0.5 / len(fit) + 0.002:
            return None
        # A preamble may begin with zeros, which the trace need not hold.
        zeros = (goal.leading_zeros + 2 if len(goal.preamble) else 0) * period
        since = max(self.first - BEFORE * period, fit.start - tuning.HORIZON * period, trace.start) - zeros
        fit = extended_back(fit, trace, since).unlabelled()
        fit.expect(row := fit.row(trace))
        allowed = self.first - zeros, self.last + 2 * period
        reading = read(fit, trace, goal, allowed, self.opening)
        if isinstance(place, Match) and reading.location and not reading.is_exact:
            # A model that was taught the preamble finds it even where it is wrong, so it must also pass without.
            fit.learn(row, 3)
            untaught = read(fit, trace, goal, allowed, self.opening)
            reading = reading if untaught.location else untaught
        reading = reading._replace(evidence=float(evidences([reading], trace)[0]))
        if isinstance(place, Match) and not reading.location and self._is_certain(place, goal):
            self.resemblance = self.resemblance or place.time
        # The raw regression suits a very nonlinear sensor poorly. Where the preamble turns up after an onset, in a fit
        # that never knew it, that fit's own evidence will do.
        is_confirmed = isinstance(place, Onset) and place.score and reading.location
        evidence = max(reading.evidence, fit.evidence(trace) if is_confirmed else 0)
        return reading if evidence > tuning.LEAST_EVIDENCE or self._is_certain(place, goal) else None

    def _other_polarity(self, reading: Reading, place: Place) -> list[Reading]:
        """A rival to a reading whose pulses lead towards the level of the line before its onset, and not away."""
        trace, fit, first = self.trace, reading.fit[:], int(reading.fit.starts.searchsorted(place.time))
        before, after = trace.means(place.time + fit.period * np.array([-4, 4]), 6 * fit.period)[:, 0]
        if (
            len(self.goal.preamble)
            or not isinstance(place, Onset)
            or not place.score
            or (after - before) * fit.model.pulse_height > 0
        ):
            return []
        inverse = fit.probabilities[:, ::-1].copy()
        inverse[: max(0, first - 1)] = 1, 0
        fit.label(inverse[: max(0, first - 1)])
        fit.train(trace, inverse, SEARCH_MEMORY)
        fit.refine(trace, rounds=2)
        rival = Reading(fit, int((fit.symbols > 0).argmax()))
        return [rival._replace(evidence=float(evidences([rival], trace)[0]))]

    def _is_certain(self, place: Place, goal: Goal) -> bool:
        """A place that chance does not explain is enough, even if the signal is too weak for a fit to add to it."""
        if isinstance(place, Onset):
            return place.score > 4 * tuning.ONSET
        guesses = (1 + (self.last - self.first) / goal.period) * (1 + 8 * goal.tolerance * len(goal.preamble))
        return (
            self.opening
            and len(goal.preamble) >= _TELLING
            and place.surprise > math.log(guesses) + tuning.LEAST_EVIDENCE
        )

    def _holds(self, reading: Reading) -> bool:
        """Whether it is a transmission of the kind that is looked for."""
        if len(self.goal.preamble):
            return reading.location is not None
        is_begun = reading.start <= self.last + 2 * reading.fit.period
        return is_begun and int(np.sum(reading.symbols > 0)) >= 4 and reading.fit[reading.first :].uncertainty < 0.2


def _steadied(fit: Fit, trace: Trace) -> Fit:
    """The fit on the steady clock of its later half, if that has more evidence. A poor beginning can bend a clock."""
    if np.ptp(fit.phases) < tuning.SLIP or np.diff(fit.phases).max() > 1:  # That would be over a gap.
        return fit
    steady, numbers, half = fit[:], np.arange(len(fit)), len(fit) // 2
    steady.starts[:] = np.polyval(np.polyfit(numbers[half:], fit.starts[half:], 1), numbers)
    steady.trust = trace.trust(steady.starts, steady.period)
    steady.refine(trace, rounds=3)
    return max(fit, steady, key=lambda candidate: candidate.evidence(trace))
