"""Telling whether a trace is Poisson counts in step with the symbols, and cutting it into symbols if it is."""

from dataclasses import dataclass

import numpy as np

from nodes.dsp.arrays import Array, Bits, Floats
from nodes.dsp.estimation.model.counts import dispersion, expected, likeliest, tabulate
from nodes.dsp.estimation.trace import Trace
from nodes.frontend.readings import as_counts
from nodes.limits import MAX_MEAN_COUNT, MAX_SAMPLES_PER_SYMBOL

_AS_LIKELY = 8.0
"""Alignments within this log-likelihood of the best are as good, and the latest wastes no taps."""
_JUDGED = 512
"""Symbols. More tell counts from a sensor's whole numbers better, and take longer."""
_HOLD = 0.75
"""In readings: how far the clock must move before symbols are cut a reading later. At 0.5, noise would flip the cut."""


@dataclass
class Grid:
    """Evenly spaced counts, `len(usual)` a symbol. The cuts between symbols follow the tracked clock."""

    lead: float
    """Seconds from a symbol's start to its first count."""
    step: float
    usual: Array
    """What stands for a missing count at each place in a symbol."""
    ahead: float = 0.0
    """Seconds by which the last symbol's first count came later than `lead` says."""

    def cut(self, trace: Trace, starts: Floats) -> Array:
        """The counts of the symbols that begin at these times."""
        width = len(self.usual)
        near = trace.around(starts[0] + self.lead - 2 * self.step, starts[-1] + self.lead + (width + 2) * self.step)
        wanted = starts + self.lead
        firsts = np.empty(len(starts))
        for k, (time, found) in enumerate(zip(wanted.tolist(), near.times[near.nearest(wanted)].tolist(), strict=True)):
            ahead = (found - time - self.ahead + self.step / 2) % self.step + self.ahead - self.step / 2
            self.ahead = ahead - np.sign(ahead) * self.step if abs(ahead) > _HOLD * self.step else ahead
            firsts[k] = time + self.ahead
        moments = (firsts[:, None] + self.step * np.arange(width)).ravel()
        nearest = near.nearest(moments)
        counts = np.where(
            np.abs(near.times[nearest] - moments) < self.step / 2,
            near.values[nearest, 0],
            np.tile(self.usual, len(starts)),
        )
        return as_counts(counts, 0).reshape(-1, width)


def poisson_grid(trace: Trace, starts: Floats, symbols: Bits, memory: int, sure: bool) -> Grid | None:
    """For decided symbols and their times. Unless one is `sure`, the readings must scatter as Poisson counts do."""
    starts, symbols = starts[:_JUDGED], symbols[:_JUDGED]
    period = float(starts[-1] - starts[0]) / max(len(starts) - 1, 1)
    near = trace.around(starts[0] - 2 * period, starts[-1] + 2 * period)
    step, values = near.usual_step(), near.values[:, 0]
    if (
        len(starts) < 2 * memory
        or (values != np.rint(values)).any()
        or not 0 <= values.min() <= values.max() < MAX_MEAN_COUNT / 100
    ):
        return None
    width, steps = round(period / step), np.diff(near.times) / step
    if not 0 < width <= MAX_SAMPLES_PER_SYMBOL or (np.abs(steps - np.maximum(np.rint(steps), 1)) > 0.1).any():
        return None
    step *= float(steps.sum() / np.rint(steps).sum())
    if not sure and abs(width * step / period - 1) * len(starts) > 0.4:
        return None
    fits = []
    nearest = float(np.median(near.times[near.nearest(starts)] - starts))
    for lead in nearest + step * np.arange(-width, width + 2):
        counts = Grid(lead, step, np.full(width, np.rint(values.mean()))).cut(near, starts)
        fits.append((*_judge(counts[memory - 1 :], symbols, memory), lead, counts))
    best = max(fit[0] for fit in fits)
    _, scatter, correlation, lead, counts = next(fit for fit in reversed(fits) if fit[0] >= best - _AS_LIKELY)
    is_poisson = abs(np.log(scatter + 1e-9)) < 0.15 + 4 * np.sqrt(2 / counts.size)
    is_poisson &= abs(correlation) < 0.05 + 3 / np.sqrt(counts.size)
    return Grid(float(lead), step, np.rint(counts.mean(axis=0))) if sure or is_poisson else None


def _judge(counts: Array, symbols: Bits, memory: int) -> tuple[float, float, float]:
    """The log-likelihood against a model that foresees every count, the dispersion, and the errors' correlation."""
    means = expected(likeliest(tabulate(counts, symbols, memory)), symbols)
    likelihood = (counts * np.log(means / np.maximum(counts, 1)) + counts - means).sum()
    errors = ((counts - means) / np.sqrt(means + 1)).ravel()
    scatter = dispersion(counts, means) * len(counts) / max(len(counts) - memory, 1)
    return float(likelihood), scatter, float(errors[1:] @ errors[:-1] / (errors @ errors + 1e-9))
