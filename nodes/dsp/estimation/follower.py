"""One transmission, from its lock to its end: tracking it, and releasing its symbols for receivers to decide."""

import dataclasses
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from nodes.dsp.arrays import Array, Bits, Floats
from nodes.dsp.coding.frame import announced_symbols
from nodes.dsp.estimation.fit import Fit
from nodes.dsp.estimation.locating import locate
from nodes.dsp.estimation.recounting import recounted
from nodes.dsp.estimation.regression import ORDER, windows_of
from nodes.dsp.estimation.review import Review
from nodes.dsp.estimation.rivals import bridged
from nodes.dsp.estimation.search import Lock
from nodes.dsp.estimation.trace import Trace
from nodes.dsp.estimation.tracking import improve, tracked
from nodes.dsp.estimation.verdict import Doubt, Verdict
from nodes.dsp.models import SensorModel

GUARD = 32
"""Empty symbols after a packet. They carry a receiver with up to this much delay through its last decisions."""

_KEPT = 640
"""Released symbols that the channel is still learnt from. More steady it, and fewer follow a change sooner."""
_WORTH_BRIDGING = 256
"""New symbols. Fewer, as from a live input, do not show where a poor stretch ends."""
_SILENCE = 32.0
"""The log odds of an idle line against random symbols that end a packet: 47 clear zeros. A payload may have fewer."""
_MOST_DISTORTION = 20.0
"""In standard deviations of the signal. A fitted predictor can be unstable."""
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
    scale: float
    level: float
    """The gain and the baseline at the start. Released samples are as if both had stayed."""
    offset: int = 0
    """The number of the fit's first symbol."""
    released: int = 0
    learnt_at: int = 0
    repeat: float | None = None
    """When the preamble came again."""
    announced: int | None = None

    @staticmethod
    def of(lock: Lock, given: int) -> "Follower":
        fit, scale = lock.fit, float(np.exp(lock.fit.log_gains[0]))
        preamble = lock.location.sent if lock.location else np.empty(0, np.uint8)
        gain = fit.model.pulse_height * float(np.exp(fit.log_gains[:64].mean()))
        opening = Opening(lock.start, fit.period, gain, preamble, lock.evidence, lock.polarity_seen)
        return Follower(fit, opening, Review.of(lock, given), scale, float(fit.baselines[0]), learnt_at=len(fit))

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
        before = len(self.fit)
        self.fit = tracked(self.fit, trace, until, established=bool(self.released))
        if len(self.fit) - before > _WORTH_BRIDGING:
            self.fit = bridged(self.fit, trace, before)
        if self.count - self.learnt_at >= min(len(self.fit) / 8, 32):
            improve(self.fit, trace, rounds=1 if self.released else 3)
            self.fit = recounted(self.fit, trace)
            self._look_for_repeat()
            self.learnt_at = self.count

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

    def _idleness(self) -> tuple[int, Floats]:
        """A symbol's number, and from it on the running sum of the log odds of an idle line against random symbols."""
        known = max(0, len(self.opening.preamble) - self.offset)
        idle = self.fit.probabilities[known:, 0] * len(self.fit.model.shares)
        return self.offset + known, np.append(0, np.cumsum(np.log(np.maximum(idle, 1e-15))))

    def release(self, trace: Trace, end: int, past: Floats, length: int | None = None) -> Release:
        """The symbols up to `end`, of which those from `length` on are not judged. `past` went out before them."""
        rows = slice(self.released - self.offset, end - self.offset)
        lead = min(rows.start, 96)
        fit, offset = self.fit[rows.start - lead : rows.stop + 96], self.released - lead
        rows = slice(lead, lead + end - self.released)
        judged = slice(lead, max(lead, min(end, length or end) - offset))
        doubts = self.review.add(fit, trace, judged, offset)
        release = Release(
            self.opening,
            self.released,
            self._pieces(fit, trace, rows, past),
            fit.starts[rows],
            fit.symbols[rows],
            doubts,
        )
        self.released = end
        if (spare := end - self.offset - _KEPT) > _KEPT // 4:
            self.fit, self.offset = self.fit[spare:], self.offset + spare
        return release

    def close(self, trace: Trace, length: int, end: int, past: Floats, guard: bool) -> Release:
        """The rest of a transmission of `length` symbols, with what follows it up to `end`."""
        self.fit = self.fit[: max(end, self.released + 1) - self.offset]
        improve(self.fit, trace, rounds=3)
        self.fit = recounted(self.fit, trace)
        self.fit += self.fit.continued(max(0, self.released + 1 - self.count))  # the last symbol carries the verdict
        self.fit.expect(trace)
        self._look_for_repeat()
        length = max(min(length, self.count), self.released + 1)
        release = self.release(trace, self.count, past, length)
        if guard:
            samples, model = release.pieces[-1]
            release.pieces.append(Piece(samples[-1:].repeat(GUARD, axis=0), _noisier(model, 1e4)))
        return release._replace(ending=(length, self.review.verdict()))

    def _look_for_repeat(self) -> None:
        preamble = self.opening.preamble[:256]
        if self.repeat is None and len(preamble):
            location = locate(
                self.fit.probabilities, preamble, range(len(preamble) - self.offset, len(self.fit)), False
            )
            if location and location.score > 6:
                self.repeat = float(self.fit.starts[location.index])

    def _pieces(self, fit: Fit, trace: Trace, rows: slice, past: Floats) -> list[Piece]:
        """Samples with their model. It differs for symbols that are disturbed, or whose past the receivers lack."""
        model, width = fit.model.in_units(self.scale, self.level), fit.model.width
        series = fit.samples(trace)
        if fit.model.pairs.any():  # receivers take the channel to be linear
            series[ORDER:] -= np.clip(fit.model.distortion(fit.probabilities), -_MOST_DISTORTION, _MOST_DISTORTION)
        series = series[rows.start * width : ORDER + rows.stop * width] * self.scale + self.level
        samples = series[ORDER:].reshape(-1, width)
        freedom = fit.model.freedom
        squares = freedom * np.expm1(fit.misfits[rows] * width / (freedom + width)) / width
        factors = 4.0 ** np.rint(np.log(np.maximum(squares / _OUTLIER, 1) / fit.trust[rows]) / math.log(4))

        # Receivers predict from the samples that they were given. The baseline makes up for any that the fit lacks.
        shortfalls = np.zeros_like(samples)
        first = min(len(samples), math.ceil(ORDER / width))
        differences = np.append(past - series[:ORDER], np.zeros(first * width))
        shortfalls[:first] = fit.model.whiten(windows_of(differences, width)).T
        shortfalls *= (shortfalls**2 > 0.1 * model.variance_floor).any(axis=1, keepdims=True)

        changes = np.flatnonzero(np.diff(factors).astype(bool) | np.diff(shortfalls, axis=0).any(axis=1)) + 1
        pieces = []
        for a, b in zip([0, *changes], [*changes, len(samples)], strict=True):
            usual = factors[a] == 1 and not shortfalls[a].any()
            pieces.append(Piece(samples[a:b], model if usual else _noisier(model, factors[a], shortfalls[a])))
        return pieces


def _noisier(model: SensorModel, factor: float, rise: Floats | float = 0.0) -> SensorModel:
    floor, taps = model.variance_floor * factor, model.variance_taps * factor
    return dataclasses.replace(model, baseline=model.baseline + rise, variance_floor=floor, variance_taps=taps)
