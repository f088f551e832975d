"""The expected errors and the doubtful stretches of a transmission, gathered as its symbols go out."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from nodes.dsp.arrays import Array, Floats
from nodes.dsp.estimation import tuning
from nodes.dsp.estimation.inference.fit import Fit
from nodes.dsp.estimation.inference.smoother import steps_of
from nodes.dsp.estimation.summaries import median, running_mean
from nodes.dsp.estimation.trace import Trace
from nodes.dsp.estimation.verdict import SLIPS, Cause, Doubt, Verdict, graded, stretches

_STRETCH = 16
"""Symbols over which errors and misfits are averaged, and equal symbols in a row that count as a silence."""
_ERRORS_AT: dict[str, float] = {Cause.SPIKE: 1.5, Cause.GAIN: 2, Cause.BASELINE: 2, Cause.TIMING: 2}
"""The errors that are expected around each such event, whatever the model says."""
_MOST_DOUBTS = 200
"""That are listed, so that memory is bounded. Later ones still count."""


@dataclass
class Review:
    """What is known for and against one transmission so far."""

    least_rate: float = 0.0
    """The error rate is no less, since rivals or the preamble disagree with so many decisions."""
    objections: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    expected_errors: float = 0.0
    counted: int = 0
    doubts: list[Doubt] = field(default_factory=list)
    disturbed: int = 0
    """Symbols in gaps or in stuck readings."""
    slip: Doubt | None = None
    """The first place where a symbol may have been lost or gained. It matters only if pulses follow it."""
    last_pulse: int = 0

    def verdict(self) -> Verdict:
        rate = max(self.expected_errors / max(self.counted, 1), self.least_rate)
        objections = [*self.objections, *["No bit after the preamble has been judged."] * (not self.counted)]
        if self.slip and self.last_pulse > self.slip.first + 8:
            objections.append(f"Near bit {self.slip.first:,} {self.slip.reason}, which would shift all later bits.")
        return graded(rate, objections)._replace(doubts=tuple(self.doubts))

    def add(self, fit: Fit, trace: Trace, rows: slice, offset: int) -> list[Doubt]:
        """Take in some symbols of a fit whose first is symbol `offset`. Gives the doubts that are new."""
        unknown, untrusted = ~fit.is_known, fit.trust < 0.2
        poor = _averaged(np.minimum(fit.misfits, 3 * tuning.POOR_FIT)) > tuning.POOR_FIT
        own_errors = _error_probabilities(fit) * unknown
        # The model's probabilities mean little where it does not hold.
        self.expected_errors += float(np.maximum(own_errors, 0.25 * ((untrusted | poor) & unknown))[rows].sum())
        self.counted += int((unknown & (fit.runs < _STRETCH))[rows].sum())
        self.disturbed += int(untrusted[rows].sum())

        is_stuck = untrusted[:]
        if untrusted[rows].any():
            near = trace.around(fit.start, fit.end)
            is_stuck = untrusted & (_averaged(near.is_stuck(fit.starts + fit.period / 2, fit.period)) > 0)
        flagged = {
            Cause.STUCK: is_stuck,
            Cause.MISSING: untrusted & ~is_stuck,
            Cause.POOR_FIT: poor & ~untrusted,
            Cause.WEAK: _averaged(own_errors * ~(untrusted | poor)) > 0.1,
            Cause.SPIKE: (running_mean(fit.misfits > 5 * tuning.POOR_FIT, -2, 3) > 0) & ~(untrusted | poor),
        }
        found = [
            Doubt(rows.start + first, rows.start + end, cause)
            for cause, flags in flagged.items()
            if flags[rows].any()
            for first, end in stretches(flags[rows])
        ]
        # On a live input a jump is found some symbols late, so the rows just before these are looked at again.
        events = [*_jumps(fit, trace), *_silences(fit, rows), *_seamless_gaps(fit, trace, rows)]
        # Within the preamble, the known symbols that follow settle the count.
        events = [doubt for doubt in events if doubt.reason not in SLIPS or unknown[: doubt.end + _STRETCH].any()]
        found += [doubt for doubt in events if rows.start - tuning.OVERLAP < doubt.end and doubt.first < rows.stop]
        found = [doubt for doubt in found if doubt.reason != Cause.SPIKE or not _is_within(doubt, events)]
        if (pulses := np.flatnonzero(fit.symbols[rows])).size:
            self.last_pulse = offset + rows.start + int(pulses[-1])
        placed = (Doubt(max(0, offset + first), offset + end, cause) for first, end, cause in sorted(found))
        new = [doubt for doubt in placed if self.note(doubt)]
        self.expected_errors += sum(_ERRORS_AT.get(doubt.reason, 0) for doubt in new)
        return new

    def note(self, doubt: Doubt) -> bool:
        """List a doubt. Gives whether it is new, and not the continuation of one that is listed."""
        self.slip = self.slip or (doubt if doubt.reason in SLIPS else None)
        for at, other in reversed(list(enumerate(self.doubts))):
            if other.reason == doubt.reason and doubt.first <= other.end + _STRETCH // 2:
                self.doubts[at] = other._replace(end=max(other.end, doubt.end))
                return False
        self.doubts = [*self.doubts, doubt][:_MOST_DOUBTS]
        return True


def _is_within(doubt: Doubt, others: list[Doubt]) -> bool:
    return any(other.first < doubt.end and doubt.first < other.end for other in others)


def _jumps(fit: Fit, trace: Trace) -> Iterator[Doubt]:
    """Where a curve moves within a few symbols by much more than it does elsewhere."""
    timing = steps_of(fit.phases)
    for k in np.flatnonzero(timing > 0.5).tolist():
        gaps = trace.around(fit.starts[k - 1] - fit.period, fit.starts[k]).gaps(fit.period)
        if any(abs(gap.seconds / fit.period - timing[k]) < 0.25 for gap in gaps):
            timing[k] = 0
            yield Doubt(k - 2, k + 6, Cause.CLOCK)
    log_gains, baselines = (curves[:, fit.model.main_sensor] for curves in (fit.log_gains, fit.baselines))
    for cause, steps, least, span in (
        (Cause.TIMING, timing, tuning.SLIP, 4),
        (Cause.TIMING, timing, tuning.SLIP, 24),
        (Cause.GAIN, steps_of(log_gains), 0.4, 4),
        (Cause.BASELINE, steps_of(baselines) / np.exp(log_gains), 1.0, 4),
    ):
        moves = np.abs(np.convolve(steps, np.ones(span))[span // 2 :][: len(steps)])
        if (is_jump := moves > least).any():
            is_jump &= moves > 4 * median(moves)
            yield from (Doubt(first, end + 4, cause) for first, end in stretches(is_jump))


def _silences(fit: Fit, rows: slice) -> Iterator[Doubt]:
    """Those that end in these rows, if a symbol more or fewer is nearly as likely, given how the clock wanders."""
    for first, end in stretches((fit.symbols == 0) | (fit.trust < 0.2)):
        length, seen = end - first, fit.starts[max(0, first - 4 * tuning.OVERLAP) : first + 1]
        if length >= _STRETCH and len(seen) > _STRETCH and rows.start <= end < rows.stop:
            period = (seen[-1] - seen[0]) / (len(seen) - 1)
            deviation = (fit.starts[min(end + 8, len(fit) - 1)] - seen[-1]) / period % 1
            wander = np.mean(((seen[8:] - seen[:-8]) / period - 8) ** 2) / 4 + tuning.CLOCK[2] ** 2
            # The period is uncertain too, by the wander and by the error of timing where it was measured.
            variance = wander * length * (1 + length / len(seen)) + (0.3 * length) ** 2 / len(seen) ** 3
            if abs(1 - 2 * deviation) / (2 * variance) < tuning.CLOSE[0]:
                yield Doubt(first, end, Cause.SILENCE)


def _seamless_gaps(fit: Fit, trace: Trace, rows: slice) -> Iterator[Doubt]:
    """A gap of whole symbols leaves the phase as it was, whether readings are missing or the clock jumped."""
    if not (fit.trust[rows] < 0.2).any():
        return
    for gap in trace.around(fit.start, fit.end).gaps(fit.period):
        symbols, (first, end) = gap.seconds / fit.period, fit.starts.searchsorted([gap.start, gap.start + gap.seconds])
        is_whole = end > first and symbols > 1.5 and abs(symbols - round(symbols)) < tuning.SLIP
        if is_whole and trace.joining_odds(gap, fit.period) > -1:
            yield Doubt(int(first) - 2, int(end) + 2, Cause.GAP)


def _error_probabilities(fit: Fit) -> Floats:
    """For each symbol, the expected share of its bits that are wrong."""
    alphabet, weights = fit.model.alphabet, fit.probabilities**tuning.CAUTION
    wrong = (weights * alphabet.bit_errors[fit.symbols]).sum(axis=1)
    return np.asarray(wrong / weights.sum(axis=1) / alphabet.bits_per_symbol)


def _averaged(values: Array) -> Floats:
    return np.convolve(values, np.full(_STRETCH, 1 / _STRETCH))[_STRETCH // 2 :][: len(values)]
