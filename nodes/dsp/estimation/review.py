"""The checks behind a verdict.

The expected error rate comes from the model, and a wrong model is often sure of itself. So the other checks do not
trust it: whether rival fits agree, whether the preamble is found without being told, whether the errors are as large
as the model says, and whether the clock ran steadily.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from nodes.dsp.arrays import Array, Floats
from nodes.dsp.estimation.faults import gaps, stuck
from nodes.dsp.estimation.fit import Fit
from nodes.dsp.estimation.pacing import oversampling
from nodes.dsp.estimation.rivals import has_long_runs
from nodes.dsp.estimation.seams import LIKELY, is_alone, seamless
from nodes.dsp.estimation.search import Lock
from nodes.dsp.estimation.trace import Trace
from nodes.dsp.estimation.verdict import Doubt, Verdict, graded, stretches

_CAUTION = 0.7
"""The power to which the symbols' probabilities are raised. At 1 the estimate is right for a simulated sensor, and far
too hopeful for a real one."""
_STRETCH = 16
"""Symbols over which errors and misfits are averaged. Fewer place a doubt better, and raise more of them."""
_UNSURE, _MISFIT = 0.1, 3.0
"""The mean error probability, and the mean misfit, from which a stretch is in doubt."""
_SHIFTS, _GROWTHS = {24: 0.23, 48: 0.3}, {48: 0.7}
"""A clock that moves, within so many symbols, by such a share of one may have slipped by a whole one. Likewise for the
gain's logarithm. Lower values also suspect an honest drift. A short message has room only for the shorter span."""
_NEARLY_WHOLE, _POSSIBLE = 0.35, -1.0
"""In symbols, and as log odds. Within these, neither the phase nor the readings rule out a jump of the clock."""
_SPIKE = 20.0
"""The misfit of a symbol whose samples are about nine standard deviations off."""
_BUSY = 12
"""Equal symbols in a row that still count as message. More would let an idle line dilute the error rate."""
_MOST_DOUBTS = 200
"""That are listed, so that memory is bounded. Later ones still count."""
_SLIPPED = "a symbol may have been lost or gained"


@dataclass
class Review:
    """What is known for and against one transmission so far."""

    least_rate: float = 0.0
    expected_errors: float = 0.0
    counted: int = 0
    doubts: list[Doubt] = field(default_factory=list)
    objections: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    disturbed: int = 0
    """Symbols in gaps, in stuck readings or at jumps."""
    latest_jump: int = -1
    slip: Doubt | None = None
    """The first place where a symbol may have been lost or gained. It matters only if pulses follow it."""
    last_pulse: int = 0

    @staticmethod
    def of(lock: Lock, given: int) -> "Review":
        """Begin with what the search found. `given` is the length of the preamble that it was given."""
        return Review(lock.disagreement, objections=list(_objections(lock, given)), notes=list(_notes(lock, given)))

    def verdict(self) -> Verdict:
        rate = max(self.expected_errors / max(self.counted, 1), self.least_rate)
        objections = list(self.objections)
        if self.slip and self.last_pulse > self.slip.first + 8:
            objections.append(f"Near bit {self.slip.first:,} {self.slip.reason}, which would shift all later bits.")
        return graded(rate, objections)._replace(doubts=tuple(self.doubts))

    def add(self, fit: Fit, trace: Trace, rows: slice, offset: int) -> list[Doubt]:
        """Take in some symbols of a fit whose first is symbol `offset`. Gives the doubts that are new."""
        unknown = ~fit.is_known
        errors, misfits = _error_probabilities(fit) * unknown, _averaged(np.minimum(fit.misfits, 3 * _MISFIT))
        untrusted, poor = fit.trust < 0.2, misfits > _MISFIT
        errors = np.maximum(errors, 0.25 * ((untrusted | poor) & unknown))
        self.expected_errors += float(errors[rows].sum())
        self.counted += int((unknown & (fit.runs < _BUSY))[rows].sum())
        self.disturbed += int(untrusted[rows].sum())

        found = [*self._jumps(fit, trace, rows, offset), *_ambiguous_gaps(fit, trace, rows, offset)]
        flags = untrusted & (_averaged(fit.jumps) == 0)
        is_stuck = flags & stuck(trace, fit.starts + fit.period / 2, fit.period) if flags[rows].any() else flags
        is_stuck = flags & (_averaged(is_stuck) > 0)
        for flagged, reason in (
            (is_stuck, "the readings are stuck or saturated"),
            (flags & ~is_stuck, "readings are missing"),
            (poor & ~untrusted, "the trace does not behave as the fitted channel does"),
            ((_averaged(errors * ~(untrusted | poor)) > _UNSURE) & unknown, "the signal is too weak to be sure"),
            (_stepping(fit.starts / fit.period, fit.jumps, _SHIFTS), f"the timing moved so fast that {_SLIPPED}"),
            (_stepping(fit.log_gains, fit.jumps, _GROWTHS), "the gain changed quickly"),
            ((_averaged(fit.misfits > _SPIKE, 5) > 0) & ~(untrusted | poor), "the trace has a spike or a step"),
        ):
            found += [
                Doubt(offset + rows.start + a, offset + rows.start + b, reason) for a, b in stretches(flagged[rows])
            ]
        self.slip = self.slip or min((doubt for doubt in found if doubt.reason.endswith(_SLIPPED)), default=None)
        if (pulses := np.flatnonzero(fit.symbols[rows])).size:
            self.last_pulse = offset + rows.start + int(pulses[-1])
        return [doubt for doubt in sorted(found) if self._list(doubt)]

    def object(self, sentence: str) -> None:
        self.objections = [*self.objections, sentence][:4]

    def _jumps(self, fit: Fit, trace: Trace, rows: slice, offset: int) -> Iterator[Doubt]:
        """On a live input a jump is found some symbols late, so earlier rows are looked at too."""
        for k in np.flatnonzero(fit.jumps[: rows.stop]).tolist():
            if k and offset + k > self.latest_jump:
                self.latest_jump = offset + k
                shift = (fit.starts[k] - fit.starts[k - 1]) / fit.period - 1
                factor = np.exp(fit.log_gains[k] - fit.log_gains[k - 1])
                rise = (fit.baselines[k] - fit.baselines[k - 1]) / np.exp(fit.log_gains[k - 1])
                # The phase is measured less well where the level jumped too, and two faults seldom coincide.
                least_shift = 0.3 if abs(np.log(factor)) > 0.7 or abs(rise) > 2 else 0.2
                around = fit.starts[k] - (shift + 8) * fit.period, fit.starts[k] + 4 * fit.period
                gap = gaps(trace, *around, fit.period)[1]
                if shift > 0.2 and (np.abs(gap / fit.period - shift) < 0.15).any():
                    reason = f"the clock jumped by {shift:.1f} symbols, as a gap in the times confirms"
                elif abs(shift) > least_shift:
                    reason = f"the timing jumped by {shift:+.1f} symbols, so {_SLIPPED}"
                else:
                    reason = (
                        f"the gain changed {factor:.2g}-fold" if abs(np.log(factor)) > 0.3 else "the baseline jumped"
                    )
                late = max(0, rows.start - k)
                self.expected_errors += late / 2
                yield Doubt(max(0, offset + k - 2), offset + k + max(late, 6), reason)

    def _list(self, doubt: Doubt) -> bool:
        """Whether it is new, and not the continuation of one that is listed."""
        for at, other in enumerate(self.doubts[-4:], max(0, len(self.doubts) - 4)):
            if other.reason == doubt.reason and doubt.first <= other.end + _STRETCH // 2:
                self.doubts[at] = other._replace(end=max(other.end, doubt.end))
                return False
        self.doubts = [*self.doubts, doubt][:_MOST_DOUBTS]
        return True


def _ambiguous_gaps(fit: Fit, trace: Trace, rows: slice, offset: int) -> Iterator[Doubt]:
    """A gap of whole symbols leaves the phase as it was, whether readings are missing or the clock jumped.

    Loggers so often drop one symbol's readings that such a gap is suspect only if the readings look seamless.
    """
    if rows.stop <= rows.start:
        return
    start, end = fit.starts[max(rows.start - 1, 0)], fit.starts[rows.stop - 1]
    for time, seconds in zip(*gaps(trace, start - 8 * fit.period, end, fit.period), strict=True):
        symbols = seconds / fit.period
        if not (start < time + seconds <= end and symbols > 0.5 and abs(symbols - round(symbols)) < _NEARLY_WHOLE):
            continue
        least = _POSSIBLE if symbols > 1.5 else LIKELY
        if is_alone(trace, time, seconds, fit.period) and seamless(trace, time, seconds, fit.period) > least:
            first = offset + int(fit.starts.searchsorted(time))
            yield Doubt(max(0, first - 2), first + 6, f"a gap in the times may be a jump of the clock, so {_SLIPPED}")


def _error_probabilities(fit: Fit) -> Floats:
    """For each symbol, the expected share of its bits that are wrong."""
    alphabet, weights = fit.model.alphabet, fit.probabilities**_CAUTION
    wrong = (weights * alphabet.bit_errors[fit.symbols]).sum(axis=1)
    return np.asarray(wrong / weights.sum(axis=1) / alphabet.bits_per_symbol)


def _stepping(curve: Floats, jumps: Array, limits: dict[int, float]) -> Array:
    """Where a curve moves further than it does just before and just after. Known jumps are left out."""
    steps = np.diff(curve, prepend=2 * curve[0] - curve[min(1, len(curve) - 1)])
    steps, flags = np.where(jumps, 0, steps - np.median(steps)), np.zeros(len(curve), bool)
    for span, least in limits.items():
        moved = np.pad(_averaged(steps, span) * span, span)
        own, around = moved[span:-span], (moved[: -2 * span] + moved[2 * span :]) / 2
        flags |= np.minimum(np.abs(own), np.abs(own - around)) > least
    return flags


def _averaged(values: Array, length: int = _STRETCH) -> Floats:
    return np.convolve(values, np.full(length, 1 / length))[length // 2 :][: len(values)]


def _objections(lock: Lock, given: int) -> Iterator[str]:
    if not (location := lock.location):
        if (factor := oversampling(lock.fit)) > 1:
            yield f"Pulses begin only every {factor} symbols, so the true period may be {factor} times as long."
        return
    if location.slip is not None and (len(location.wrong) > given // 100 or has_long_runs(location.sent)):
        yield f"The signal has a bit more or less than the given preamble near bit {location.slip}."
    if len(location.wrong) > max(1, 0.03 * given):
        yield f"The signal differs from the given preamble in {len(location.wrong)} of its {given} bits."
    if location.stray:
        yield "A pulse comes just before the preamble, so the preamble's first bits may have been left out."
    if location.score < 4 or location.margin < 4:
        yield "The preamble's place is not certain: it may be a chance match, or lie a few bits off."


def _notes(lock: Lock, given: int) -> Iterator[str]:
    if lock.location and lock.location.slip is not None:
        fault = "lack a bit" if len(lock.location.sent) > given else "have a bit too many"
        yield f"The given preamble seems to {fault} near bit {lock.location.slip}. It was read as the signal has it."
    if lock.location and (wrong := lock.location.wrong):
        places = ", ".join(map(str, wrong[:8])) + ", ..." * (len(wrong) > 8)
        yield f"The signal differs from the given preamble at bit {places} (counting from 0). Is it mistyped?"
