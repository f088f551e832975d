"""One transmission, from its lock to its end: tracking it, and releasing its symbols for receivers to decide."""

import dataclasses
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from nodes.dsp.arrays import Array, Bits, Floats
from nodes.dsp.coding.frame import announced_symbols
from nodes.dsp.estimation import tuning
from nodes.dsp.estimation.inference.alignment import polished
from nodes.dsp.estimation.inference.fit import Fit
from nodes.dsp.estimation.inference.tracking import extended, improve
from nodes.dsp.estimation.objections import SURE, notes_on, objections_to
from nodes.dsp.estimation.review import Review
from nodes.dsp.estimation.search.goal import Goal
from nodes.dsp.estimation.search.locating import contradicted, locate
from nodes.dsp.estimation.search.search import Lock
from nodes.dsp.estimation.search.second_opinion import STRETCH, has_rival_rate
from nodes.dsp.estimation.trace import Trace
from nodes.dsp.estimation.verdict import Cause, Doubt, Verdict
from nodes.dsp.models import SensorModel
from nodes.dsp.pulse import unwhiten

GUARD = 32
"""Empty symbols after a packet. They carry a receiver with up to this much delay through its last decisions."""
BREAK_SHOWS = 5
"""Symbols after which a break is believed. With fewer, a spike near the end would cut real symbols off."""

_SILENCE = 32.0
"""The log odds of an idle line against random symbols that end a packet: 47 clear zeros. A payload may have fewer."""
_OUTLIER = 4.0
"""A mean squared error, in variances, beyond which a symbol goes out with a larger variance."""


class Piece(NamedTuple):
    samples: Floats
    model: SensorModel


class Opening(NamedTuple):
    start: float
    period: float
    gain: float
    preamble: Bits
    """As the signal has it."""
    evidence: float
    polarity_seen: bool


class Release(NamedTuple):
    """The next symbols of a transmission, the first of which is its symbol `first`."""

    opening: Opening
    first: int
    pieces: list[Piece]
    starts: Floats
    symbols: Array
    doubts: list[Doubt]
    ending: tuple[int, Verdict] | None = None
    """With its last symbols: the length of the transmission, and the verdict."""


@dataclass
class Follower:
    """Symbols are numbered from the transmission's first."""

    fit: Fit
    opening: Opening
    review: Review
    scales: Floats
    """Each sensor's gain at the start. Released samples are as if it had stayed, and count from the idle line."""
    learns_from: float
    """The channel is learnt from the payload once there are so many symbols, which may be never."""
    offset: int = 0
    """The number of the fit's first symbol."""
    released: int = 0
    refined_at: int = 0
    challenged_at: int = 0
    """The end of the last stretch that was read afresh."""
    repeat: float | None = None
    """When the preamble came again."""
    announced: int | None = None

    @staticmethod
    def of(lock: Lock, trace: Trace, goal: Goal) -> "Follower":
        """With the full model in place of the search's."""
        reading, location = lock.reading, lock.reading.location
        preamble = location.sent if location else goal.preamble
        lead = min(reading.first, goal.memory)
        fit = reading.fit[reading.first - lead :]
        if not goal.response:
            fit = polished(fit, trace, goal.memory, goal.per_symbol)
        if not (goal.learns or goal.response):
            head = fit[: lead + len(preamble)]
            head.train(trace, head.probabilities, goal.memory, goal.per_symbol)
            head.learn(head.row(trace), 3)
            fit.model, fit.baselines = head.model, fit.baselines + head.baselines[0] - fit.baselines[0]
        fit = fit[lead:]

        least_rate = max((reading.disagreement(rival, len(preamble)) for rival in lock.rivals), default=0.0)
        if location:
            free = fit[: len(preamble) + goal.memory].unlabelled()
            free.expect(free.row(trace))
            location = location._replace(wrong=contradicted(free.probabilities, preamble))
            lock = lock._replace(reading=reading._replace(location=location))
        review = Review(min(least_rate, 0.05), list(objections_to(lock, goal)), list(notes_on(lock, goal)))
        gain = fit.model.pulse_height * float(np.exp(fit.log_gains[:64, fit.model.main_sensor].mean()))
        opening = Opening(fit.start, fit.period, gain, preamble, reading.evidence, reading.polarity_margin >= SURE)
        learns_from = math.inf if not goal.learns else 4 * tuning.FIRST_FIT if goal.response else 0
        scales = np.exp(fit.log_gains[0])
        return Follower(fit, opening, review, scales, learns_from, refined_at=len(fit), challenged_at=len(preamble))

    @property
    def learns(self) -> bool:
        return self.count >= self.learns_from

    @property
    def count(self) -> int:
        return self.offset + len(self.fit)

    @property
    def mean_period(self) -> float:
        return (self.fit.end - self.opening.start) / self.count

    def number_at(self, time: float) -> int:
        """Of the symbol that begins nearest to a time."""
        return self.offset + int(self.fit.starts.searchsorted(time - self.fit.period / 2))

    def time_of(self, number: int) -> float:
        """When a symbol begins, even one that is yet to come."""
        if number < self.count:
            return float(self.fit.starts[max(0, number - self.offset)])
        return self.fit.end + (number - self.count) * self.fit.period

    def track(self, trace: Trace, until: float) -> None:
        """Take in the symbols up to a time. The whole fit is refined whenever enough of it is new."""
        self.fit = extended(self.fit, trace, until, learns=self.learns and not self.released)
        if self.count - self.refined_at >= min(len(self.fit) / 6, tuning.OVERLAP):
            self._refine(trace, rounds=1 if self.released else 2)

    def announced_length(self) -> int | None:
        """The symbols of a frame, once its header is beyond doubt."""
        if self.announced is None and not self.offset:
            logs = np.log(self.fit.probabilities + 1e-30)
            self.announced = announced_symbols(logs[:, 1] - logs[:, 0])
        return self.announced

    def silence(self) -> tuple[int, int] | None:
        """Where the first long silence begins, and where it is beyond doubt."""
        first, sums = self._idleness()
        reached = np.flatnonzero(sums - np.minimum.accumulate(sums) > _SILENCE)
        return (first + int(sums[: reached[0]].argmin()), first + int(reached[0])) if len(reached) else None

    def likeliest_end(self, before: int) -> int:
        """Where the line fell idle, if it is idle at a later symbol."""
        first, sums = self._idleness()
        return first + int(sums[: max(before - first, 0) + 1].argmin())

    def release(self, trace: Trace, end: int, past: Floats, length: int | None = None) -> Release:
        """The symbols up to `end`, of which those from `length` on are not judged. `past` went out before them."""
        begin = max(self.offset, min(self.released, self.review.last_pulse) - 2 * tuning.OVERLAP)
        fit = self.fit[begin - self.offset : end - self.offset + 2 * tuning.OVERLAP]
        rows = slice(self.released - begin, end - begin)
        doubts = self.review.add(fit, trace, slice(rows.start, max(rows.start, min(end, length or end) - begin)), begin)
        doubts += self._challenge(trace, min(end, length or end), is_last=length is not None)
        pieces = self._pieces(fit, trace, rows, past)
        release = Release(self.opening, self.released, pieces, fit.starts[rows], fit.symbols[rows], doubts)
        self.released = end
        if (spare := end - self.offset - tuning.MEMORY) > tuning.MEMORY // 4:
            self.fit, self.offset = self.fit[spare:], self.offset + spare
        return release

    def close(self, trace: Trace, length: int, end: int, past: Floats, guard: bool) -> Release:
        """The rest of a transmission of `length` symbols, with what follows it up to `end`."""
        self.fit = self.fit[: max(end, self.released + 1) - self.offset]
        self.fit += self.fit.continued(max(0, self.released + 1 - self.count))  # The last symbol carries the verdict.
        self._refine(trace, rounds=2)
        length = max(min(length, self.count), self.released + 1)
        release = self.release(trace, self.count, past, length)
        if guard:
            samples, model = release.pieces[-1]
            release.pieces.append(Piece(samples[-1:].repeat(GUARD, axis=0), _noisier(model, 1e4)))
        return release._replace(ending=(length, self.review.verdict()))

    def _idleness(self) -> tuple[int, Floats]:
        """A symbol's number, and from it on the running sum of the log odds of an idle line against random symbols."""
        known = max(0, len(self.opening.preamble) - self.offset)
        idle = self.fit.probabilities[:, 0].copy()
        if self.fit.model.alphabet.own_responses:
            idle[_broken_off(self.fit) :] = 1
        idle = idle[known:] * len(self.fit.model.shares)
        return self.offset + known, np.append(0, np.cumsum(np.log(np.maximum(idle, 1e-15))))

    def _challenge(self, trace: Trace, end: int, is_last: bool) -> list[Doubt]:
        """Look for a rival to each half stretch up to `end`, for as long as no slip is suspected."""
        while not self.review.slip and end - self.challenged_at >= (STRETCH // 4 if is_last else STRETCH // 2):
            last = self.challenged_at = min(end, self.challenged_at + STRETCH // 2)
            first = max(self.offset, last - STRETCH)
            if first < last and has_rival_rate(self.fit[first - self.offset : last - self.offset], trace):
                self.review.note(doubt := Doubt(first, last, Cause.RATE))
                return [doubt]
        return []

    def _refine(self, trace: Trace, rounds: int) -> None:
        improve(self.fit, trace, rounds, self.learns)
        self.refined_at, preamble = self.count, self.opening.preamble[:256]
        if self.repeat is None and len(preamble):
            places = range(len(preamble) - self.offset, len(self.fit))
            location = locate(self.fit.probabilities, preamble, places, opening=False)
            if location and location.is_convincing(opening=False):
                self.repeat = float(self.fit.starts[location.index])

    def _pieces(self, fit: Fit, trace: Trace, rows: slice, past: Floats) -> list[Piece]:
        """Samples with their model, whose variance is larger for symbols that are disturbed.

        Receivers take the channel to be linear, and predict each sample from those that they were given. So the
        samples are made anew from the whitened ones, without the nonlinear terms.
        """
        model, width, freedom = fit.model.linear_part(self.scales), fit.model.width, fit.model.freedom
        samples, posteriors, _ = fit.expect(fit.row(trace))
        whitened = samples.whitened - fit.model.distortion(samples, posteriors) * self.learns
        row = _unwhitened(whitened[rows] * np.resize(self.scales, width), model, past)
        squares = freedom * np.expm1(fit.misfits[rows] * width / (freedom + width)) / width
        factors = 4.0 ** np.rint(np.log(np.maximum(squares / _OUTLIER, 1) / fit.trust[rows]) / math.log(4))
        changes = (np.flatnonzero(np.diff(factors)) + 1).tolist()
        return [
            Piece(row[first:end], model if factors[first] == 1 else _noisier(model, factors[first]))
            for first, end in zip([0, *changes], [*changes, len(row)], strict=True)
        ]


def _broken_off(fit: Fit) -> int:
    """Where the signal broke off, if nothing but runs and misfits follow a large misfit; otherwise the fit's length.

    The model learns little of an idle line from symbols that are all pulses, and may explain one by a run or a jump.
    """
    is_sound = (fit.misfits < tuning.POOR_FIT) & (fit.runs == 0) & (fit.symbols > 0)
    is_sound[1:] &= fit.misfits[:-1] < 2 * tuning.POOR_FIT
    since = int(np.flatnonzero(is_sound).max(initial=0))
    spikes = since + np.flatnonzero(fit.misfits[since : len(fit) - BREAK_SHOWS] > 2 * tuning.POOR_FIT)
    return int(spikes[0]) if len(spikes) else len(fit)


def _unwhitened(whitened: Floats, model: SensorModel, past: Floats) -> Floats:
    """The samples that give these once they are whitened, after the `past` ones."""
    history = model.predictor.shape[1]
    row = np.concatenate((np.zeros(history), past, whitened.ravel()))[-history - whitened.size :]
    unwhiten(row, model.predictor, history)
    return row[history:].reshape(whitened.shape)


def _noisier(model: SensorModel, factor: float) -> SensorModel:
    floor, taps = model.variance_floor * factor, model.variance_taps * factor
    return dataclasses.replace(model, variance_floor=floor, variance_taps=taps)
