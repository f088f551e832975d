"""Symbols, channel, clock, gain and baseline, fitted together to a stretch of trace by expectation maximisation (EM).

Symbol `k` is sampled at its own time, and with `y` the trace's mean over one sample's interval,

    x = (y - baseline[k]) / gain[k]

follows one `Regression`. The E step is the forward-backward algorithm. The M step refits the regression, or moves the
three curves (start, gain and baseline of each symbol) under a prior that keeps them smooth.
"""

import copy
import dataclasses
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from nodes.dsp.alphabet import Alphabet
from nodes.dsp.arrays import Array, Floats
from nodes.dsp.estimation.drift import Drift
from nodes.dsp.estimation.patterns import newest_symbol, pattern_posteriors
from nodes.dsp.estimation.regression import ORDER, Regression, windows_of
from nodes.dsp.estimation.summaries import clipped, extremes, running_mean
from nodes.dsp.estimation.trace import Trace

IDLE = 40
"""Equal symbols in a row after which the line counts as idle, and teaches nothing. More would let a quiet line make the
noise look small; fewer would never show the model a tail that has died away."""

_CLOCK = Drift(first_value=0.1, first_slope=0.01, value_noise=0.002, slope_noise=2e-5)
_GAIN = Drift(first_value=0.2, first_slope=0.003, value_noise=0.003, slope_noise=5e-5)
_BASELINE = Drift(first_value=0.2, first_slope=0.001, value_noise=0.004, slope_noise=2e-5)
"""In symbols, in the gain's logarithm, and in standard deviations of the signal."""
ANY_PACE, BRISK = (0.3, 1.5, 8.0), (4.0,)
"""Factors on those noises. A slow curve averages out more noise, and a fast one follows more drift."""
_USUAL_MISFIT = 1.3
"""A larger mean misfit raises the gain. With less, noise does so too; with more, a weak signal's gain can collapse."""
_PAUSE = 16
"""Equal symbols in a row that count as a pause, in which the gain cannot be seen."""
NUDGE = 0.125
"""In symbols: how much earlier and later the trace is also sampled, for its derivatives in time."""


class Expectation(NamedTuple):
    """What the E step hands to the M step, indexed as in `Regression`."""

    windows: Floats
    whitened: Floats
    posteriors: Floats
    weights: Floats


@dataclass
class Fit:
    """Every array has one row a symbol."""

    model: Regression
    period: float
    starts: Floats
    log_gains: Floats
    baselines: Floats
    priors: Floats
    """P(level) before the trace is seen: 0 or 1 for a known symbol."""
    trust: Floats
    """Up to 1. It divides the variances where readings are missing or stuck."""
    jumps: Array
    """Whether the curves may break before the symbol."""
    probabilities: Floats
    """P(level) from the last E step, as are the next two."""
    log_likelihoods: Floats
    misfits: Floats
    """About 1 where the errors are as the model expects. It grows as their logarithm."""
    clock_evidence: float = 0.0
    """Minus the price of the clock's freedom, in log-likelihood. A wandering clock pays more than a steady one."""

    @staticmethod
    def blank(trace: Trace, start: float, period: float, count: int, model: Regression) -> "Fit":
        """On a steady clock, and with nothing known of the symbols."""
        samples = trace.samples(start, period / model.width, count * model.width)
        samples = clipped(samples, 0.02)  # a spike would set the scale
        log_gains, baselines = np.full(count, np.log(samples.std() or 1.0)), np.full(count, samples.mean())
        starts, unknown = start + period * np.arange(count), np.full((count, len(model.shares)), 1 / len(model.shares))
        trust, jumps = np.ones(count), np.zeros(count, bool)
        return Fit(
            model, period, starts, log_gains, baselines, unknown, trust, jumps, unknown.copy(), 0 * trust, 0 * trust
        )

    def __len__(self) -> int:
        return len(self.starts)

    def __getitem__(self, rows: slice) -> "Fit":
        return self._mapped(lambda _, array: array[rows].copy())

    def __add__(self, later: "Fit") -> "Fit":
        return Fit.joined([self, later])

    @staticmethod
    def joined(parts: list["Fit"]) -> "Fit":
        """With the model and the period of the last."""
        return parts[-1]._mapped(lambda name, _: np.concatenate([getattr(part, name) for part in parts]))

    def _mapped(self, change: Callable[[str, Array], Array]) -> "Fit":
        fit = copy.copy(self)
        vars(fit).update({name: change(name, part) for name, part in vars(self).items() if type(part) is np.ndarray})
        return fit

    @property
    def end(self) -> float:
        return float(self.starts[-1]) + self.period

    @property
    def symbols(self) -> Array:
        return np.asarray(self.probabilities.argmax(axis=1))

    @property
    def is_known(self) -> Array:
        return np.asarray(self.priors.max(axis=1) > 0.5)

    @property
    def runs(self) -> Array:
        """For each symbol, how many equal ones came just before it."""
        places = np.arange(len(self))
        return np.asarray(places - np.maximum.accumulate(places * (np.diff(self.symbols, prepend=0) != 0)))

    def continued(self, count: int, backwards: bool = False) -> "Fit":
        """So many unknown symbols that follow these, or that lead up to them."""
        edge, steps = (0, np.arange(-count, 0)) if backwards else (-1, np.arange(1, count + 1))
        more = self._mapped(lambda _, array: array[edge, None].repeat(count, axis=0))
        more.starts += self.period * steps
        more.priors[:] = more.probabilities[:] = 1 / len(self.model.shares)
        more.trust[:], more.jumps[:] = 1, False
        return more

    def samples(self, trace: Trace, shift: float = 0.0) -> Floats:
        """x in one row, from `ORDER` samples before the first symbol. All are taken `shift` symbols later."""
        width = self.model.width
        numbers = np.arange(-ORDER, len(self) * width)
        rows = np.maximum(numbers // width, 0)
        middles = self.starts[rows] + self.period * ((numbers + 0.5) / width - rows + shift)
        return np.asarray(
            (trace.means(middles, self.period / width) - self.baselines[rows]) * np.exp(-self.log_gains)[rows]
        )

    def expect(self, trace: Trace, priors: Floats | None = None, temperature: float = 1.0) -> Expectation:
        """The E step. A higher temperature multiplies the variances, and so softens the decisions."""
        model, size = self.model, len(self.model.shares)
        windows = windows_of(self.samples(trace), model.width)
        whitened = model.whiten(windows)
        scaled, log_scales, weights = model.likelihoods(
            whitened, self.trust / temperature, self.priors if priors is None else priors
        )
        posteriors, predictive = pattern_posteriors(scaled, model.memory, size)
        weights *= posteriors
        self.probabilities = posteriors @ newest_symbol(model.memory, size)
        self.log_likelihoods = np.log(predictive) + log_scales - model.width * self.log_gains
        total = model.freedom + model.width
        self.misfits = total / model.width * -np.log(weights @ model.regressors[:, 0] * (model.freedom / total))
        return Expectation(windows, whitened, posteriors, weights)

    def learn(self, expectation: Expectation) -> None:
        """The M step for the regression."""
        share = (self.trust * (self.runs < IDLE) if len(self.model.regressors) > 2 else self.trust)[:, None]
        self.model = self.model.refitted(
            expectation.windows, expectation.posteriors * share, expectation.weights * share
        )

    def follow(self, trace: Trace, expectation: Expectation, paces: tuple[float, ...] = ANY_PACE) -> None:
        """The M step for the three curves. Sums are over patterns, weighted and divided by the variance."""
        model, width = self.model, self.model.width
        signal, centred = model.expected - model.means[:, :1], expectation.whitened - model.means[:, :1]
        powers = np.concatenate((1 / model.noise, signal / model.noise, signal**2 / model.noise))
        precisions, signals, energies = (powers @ expectation.weights.T * self.trust).reshape(3, width, -1)
        errors = precisions * centred - signals

        early, late = (model.whiten(windows_of(self.samples(trace, shift), width)) for shift in (-NUDGE, NUDGE))
        slopes, bends = (late - early) / (2 * NUDGE), (early + late - 2 * expectation.whitened) / NUDGE**2
        information = (precisions * slopes**2).sum(axis=0)
        # The slopes of the noise are no information. The second derivative cancels them, but only on average.
        information *= min(1, max(0.2, 1 + (errors * bends).sum() / (information.sum() + 1e-9)))
        phases = (self.starts - self.starts[0]) / self.period - np.arange(len(self))
        if self.jumps.any():  # so that a jump's price does not grow with the whole symbols in it
            phases -= np.cumsum(np.rint(np.diff(phases, prepend=0)) * self.jumps)
        delays, self.clock_evidence = _CLOCK.step(
            phases, -(errors * slopes).sum(axis=0), information, self.jumps, paces
        )

        # The gain is read from the signal's swing about its local mean, which an error in the baseline leaves alone.
        usual = np.array([running_mean(row, -12, 13) for row in signals / (precisions + 1e-300)])
        scores = (signals * centred - energies - usual * errors).sum(axis=0)
        information = (energies - 2 * usual * signals + usual**2 * precisions).sum(axis=0)
        # Wrong decisions understate the gain, and too low a gain magnifies the errors, so large ones push it back up.
        # Not so just after a pause, in which the gain may have moved either way.
        excess = running_mean(np.minimum(self.misfits, 4 * _USUAL_MISFIT), -12, 13) - _USUAL_MISFIT
        if (excess := np.maximum(excess, 0)).any():
            excess *= running_mean(self.runs >= _PAUSE, -24, 1) == 0
        scores, information = scores + width * excess * self.trust, information + 2 * width * excess * self.trust
        growth, _ = _GAIN.step(self.log_gains, scores, information, self.jumps, paces)

        gains = np.exp(self.log_gains)
        unit = gains.mean()
        passed = model.whitener.sum(axis=1)[:, None] * (unit / gains)  # of a rise, what the whitener lets through
        scores, information = ((errors - growth * signals) * passed).sum(axis=0), (precisions * passed**2).sum(axis=0)
        rise, _ = _BASELINE.step(self.baselines / unit, scores, information, self.jumps, paces)

        self.starts, self.log_gains = self.starts + self.period * delays, self.log_gains + growth
        self.baselines = self.baselines + unit * rise

    def refine(self, trace: Trace, rounds: int, paces: tuple[float, ...] = ANY_PACE) -> None:
        """Both M steps in turn, and a last E step."""
        for _ in range(rounds):
            self.learn(self.expect(trace))
            self.follow(trace, self.expect(trace), paces)
        steps = np.diff(self.starts)[~self.jumps[1:]][-512:]
        steps = steps[np.abs(steps / self.period - 1) < 0.1]
        self.period = float(steps.mean()) if len(steps) > 8 else self.period
        self.expect(trace)

    def label(self, priors: Floats, first: int = 0) -> None:
        """Take these priors for the symbols from `first` on, and know nothing of the others."""
        self.priors = np.full(self.priors.shape, 1 / self.priors.shape[1])
        self.priors[first : first + len(priors)] = self.probabilities[first : first + len(priors)] = priors

    def unlabelled(self) -> "Fit":
        fit = self[:]
        fit.label(fit.priors[:0])
        return fit

    def train(self, trace: Trace, probabilities: Floats, memory: int) -> None:
        """Start afresh from a guess at the symbols. The baseline is put at the level of an idle line."""
        self.model = Regression.blank(self.model.alphabet, memory, self.model.width)
        self.learn(self.expect(trace, probabilities))
        idle = extremes(self.samples(trace), 0.02)[self.polarity < 0]
        self.baselines = self.baselines + idle * np.exp(self.log_gains).mean()
        self.model = Regression.blank(self.model.alphabet, memory, self.model.width)
        for _ in range(2):
            self.learn(self.expect(trace, probabilities))

    @property
    def polarity(self) -> int:
        """1 if a pulse raises the reading, and else -1."""
        return 1 if self.model.pulse_height > 0 else -1

    def without_symbols(self, trace: Trace) -> tuple["Fit", Expectation]:
        """The null hypothesis: the same samples as noise that only the predictor explains."""
        null, least = self[:], self.model.variances[:, :1] * self.model.whitener.any()
        null.model = Regression.blank(Alphabet.uniform(2), 1, self.model.width)
        null.priors = np.tile([1.0, 0.0], (len(self), 1))
        for _ in range(3):
            null.learn(null.expect(trace))
            # It cannot have less noise than this fit's idle line. On a noiseless trace it would otherwise seem exact.
            null.model = dataclasses.replace(null.model, variances=np.maximum(null.model.variances, least))
        return null, null.expect(trace)

    def evidence(self, trace: Trace) -> float:
        """The log-likelihood that the symbols add to the null hypothesis, less the price of the clock and the taps."""
        is_seen = self.trust > 0.02  # where readings are missing, the model with less noise would win by default
        added = (self.log_likelihoods - self.without_symbols(trace)[0].log_likelihoods) @ is_seen
        taps = self.model.means[:, 1:].size + np.count_nonzero(self.model.pairs)
        return float(added + min(self.clock_evidence, 0) - taps / 2 * np.log(len(self)))  # Schwarz's criterion
