"""Symbols, channel, clock, gain and baseline, fitted together to a stretch of trace by expectation maximisation (EM).

Symbol `k` is sampled at its own time, and with `y` a sensor's mean over one sample's interval,

    x = (y - baseline[k]) / gain[k]

follows one `Regression`. The E step is the forward-backward algorithm. The M step refits the regression, or moves the
curves (the start of each symbol, and each sensor's gain and baseline) under a prior that keeps them smooth.
"""

import copy
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from nodes.dsp.arrays import Array, Floats
from nodes.dsp.estimation import tuning
from nodes.dsp.estimation.inference.smoother import Drift, smoothing_move
from nodes.dsp.estimation.model.patterns import newest_symbol, pattern_posteriors
from nodes.dsp.estimation.model.regression import Regression, Samples
from nodes.dsp.estimation.summaries import clipped, clipped_each, extremes, running_mean
from nodes.dsp.estimation.trace import Trace

_CLOCK, _GAIN, _BASELINE = Drift(*tuning.CLOCK), Drift(*tuning.GAIN), Drift(*tuning.BASELINE)
_NUDGE = 0.125
"""In symbols: how much earlier and later the trace is also sampled, for its derivatives in time."""


class Expectation(NamedTuple):
    """What the E step hands to the M step, indexed as in `Regression`."""

    samples: Samples
    posteriors: Floats
    weights: Floats
    """The posterior of a pattern, times the weight of its errors."""


@dataclass
class Fit:
    """Every array has one row a symbol."""

    model: Regression
    period: float
    starts: Floats
    log_gains: Floats
    baselines: Floats
    """These two have a column for each sensor."""
    priors: Floats
    """P(level) before the trace is seen: 0 or 1 for a known symbol."""
    trust: Floats
    """Up to 1. It divides the variances where readings are missing or stuck."""
    probabilities: Floats
    """P(level) from the last E step, as are the next two."""
    log_likelihoods: Floats
    misfits: Floats
    """About 1 where the errors are as the model expects. It grows as their logarithm."""
    price: float = 0.0
    """In nats a symbol: the Occam factor of the curves. A wandering clock pays more than a steady one."""

    @staticmethod
    def blank(trace: Trace, start: float, period: float, count: int, model: Regression) -> "Fit":
        """On a steady clock, and with nothing known of the symbols."""
        samples = [clipped(column, 0.02) for column in trace.samples(start, period / 2, 2 * count).T]
        log_gains = np.tile([np.log(column.std() or 1.0) for column in samples], (count, 1))
        baselines = np.tile([column.mean() for column in samples], (count, 1))
        starts, unknown = start + period * np.arange(count), np.full((count, len(model.shares)), 1 / len(model.shares))
        trust, zeros = trace.trust(starts, period), np.zeros(count)
        return Fit(model, period, starts, log_gains, baselines, unknown, trust, unknown.copy(), zeros, zeros.copy())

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
    def start(self) -> float:
        return float(self.starts[0])

    @property
    def end(self) -> float:
        return float(self.starts[-1]) + self.period

    @property
    def curves_price(self) -> float:
        return self.price * len(self)

    @property
    def phases(self) -> Floats:
        """In symbols: how much later each begins than on a steady clock."""
        return np.asarray((self.starts - self.starts[0]) / self.period - np.arange(len(self)))

    @property
    def symbols(self) -> Array:
        return np.asarray(self.probabilities.argmax(axis=1))

    @property
    def is_known(self) -> Array:
        return np.asarray(self.priors.max(axis=1) > 0.5)

    @property
    def runs(self) -> Array:
        """For each symbol, how many equal ones came just before it."""
        places, symbols = np.arange(len(self)), self.symbols
        changes = places.copy()
        changes[1:] *= symbols[1:] != symbols[:-1]
        return np.asarray(places - np.maximum.accumulate(changes))

    @property
    def uncertainty(self) -> float:
        """The expected share of wrong symbols."""
        return 1 - float(self.probabilities.max(axis=1).mean())

    def continued(self, count: int, backwards: bool = False) -> "Fit":
        """So many unknown symbols that follow these, or that lead up to them."""
        edge, steps = (0, np.arange(-count, 0)) if backwards else (-1, np.arange(1, count + 1))
        more = self._mapped(lambda _, array: array[edge, None].repeat(count, axis=0))
        more.starts += self.period * steps
        more.priors[:] = more.probabilities[:] = 1 / len(self.model.shares)
        more.trust[:] = 1
        return more

    def label(self, priors: Floats, first: int = 0) -> None:
        """Take these priors for the symbols from `first` on, and know nothing of the others."""
        self.priors = np.full(self.priors.shape, 1 / self.priors.shape[1])
        self.priors[first : first + len(priors)] = self.probabilities[first : first + len(priors)] = priors

    def unlabelled(self) -> "Fit":
        fit = self[:]
        fit.label(fit.priors[:0])
        return fit

    def row(self, trace: Trace, shift: float = 0.0) -> Floats:
        """x, from `ORDER` samples of each sensor before the first symbol. All are taken `shift` symbols later."""
        per_symbol = self.model.width // self.model.sensors
        numbers = np.arange(-tuning.ORDER, len(self) * per_symbol)
        owners = np.maximum(numbers // per_symbol, 0)
        middles = self.starts[owners] + self.period * ((numbers + 0.5) / per_symbol - owners + shift)
        means = trace.means(middles, self.period / per_symbol)
        return np.asarray((means - self.baselines[owners]) * np.exp(-self.log_gains)[owners]).ravel()

    def expect(self, row: Floats, priors: Floats | None = None) -> Expectation:
        """The E step."""
        model, size, samples = self.model, len(self.model.shares), self.model.whitened(row)
        scaled, log_scales, weights = model.likelihoods(samples, self.trust, self.priors if priors is None else priors)
        posteriors, predictive = pattern_posteriors(scaled, model.memory, size)
        weights *= posteriors
        self.probabilities = posteriors @ newest_symbol(model.memory, size)
        jacobian = self.log_gains.sum(axis=1) * (model.width // model.sensors)
        self.log_likelihoods = np.log(predictive) + log_scales - jacobian
        total = model.freedom + model.width
        self.misfits = total / model.width * -np.log(weights @ np.full(weights.shape[1], model.freedom / total))
        return Expectation(samples, posteriors, weights)

    def learn(self, row: Floats, rounds: int = 1, priors: Floats | None = None) -> None:
        """Rounds of the E step and the regression's M step."""
        for _ in range(rounds):
            _, posteriors, weights = self.expect(row, priors)
            share = self.trust * (self.runs < tuning.IDLE) if len(self) > tuning.IDLE else self.trust
            self.model = self.model.refitted(row, share @ posteriors, weights * share[:, None])

    def follow(self, trace: Trace, row: Floats, paces: tuple[float, ...] = tuning.PACES) -> None:
        """The E step and the curves' M step. Sums are over patterns, weighted and divided by the variance."""
        model, (samples, _, weights) = self.model, self.expect(row)
        signal, centred = model.means - model.means[:, :1], samples.whitened - model.means[:, 0]
        powers = np.concatenate(
            [part / model.noise for part in (1, signal, signal**2, model.couplings, signal * model.couplings)]
        )
        sums = (weights @ powers.T * self.trust[:, None]).reshape(len(self), 5, -1).swapaxes(0, 1)
        precisions, signals, energies, couplings, coupled_signals = sums
        errors = precisions * centred - signals - couplings * samples.levels
        couplings = couplings / (precisions + 1e-300)

        shifted = [model.whitened(self.row(trace, shift)) for shift in (-_NUDGE, _NUDGE)]
        early, own, late = (part.whitened - couplings * part.levels for part in (shifted[0], samples, shifted[1]))
        slopes, bends = (late - early) / (2 * _NUDGE), (early + late - 2 * own) / _NUDGE**2
        information = (precisions * slopes**2).sum(axis=1)
        # The slopes of the noise are no information. The second derivative cancels them, but only on average.
        information *= min(1, max(0.2, 1 + (errors * bends).sum() / (information.sum() + 1e-9)))
        clock = smoothing_move(_CLOCK, self.phases, -(errors * slopes).sum(axis=1), information, paces)
        self.starts = self.starts + self.period * clock.change
        self.price = -clock.evidence / len(self)

        # The gain is read from the signal's swing about its local mean, which an error in the baseline leaves alone.
        usual = running_mean(signals / (precisions + 1e-300), -12, 13)
        gain_scores = signals * centred - coupled_signals * samples.levels - energies - usual * errors
        gain_information = energies - 2 * usual * signals + usual**2 * precisions
        # Wrong decisions understate the gain, and too low a gain magnifies the errors, so large ones push it back up.
        excess = running_mean(np.minimum(self.misfits, 2 * tuning.POOR_FIT), -12, 13) - tuning.USUAL_MISFIT
        excess = (np.maximum(excess, 0) * self.trust * (self.runs < 12))[:, None]
        gain_scores, gain_information = gain_scores + excess, gain_information + 2 * excess
        gains = np.exp(self.log_gains)
        # All sensors move with the main one, so that a disturbance which they share still cancels.
        scores, information, main = gain_scores.sum(axis=1), gain_information.sum(axis=1), model.main_sensor
        gain = smoothing_move(_GAIN, self.log_gains[:, main].copy(), scores, information, paces)
        self.log_gains += gain.change[:, None]
        self.price -= gain.evidence / len(self)
        errors -= gain.change[:, None] * signals

        for sensor in (sensor for sensor in range(model.sensors) if sensor != main):
            effect, scores, information = _own_gain(model, row, sensor, errors, precisions, self.trust)
            gain = smoothing_move(
                _GAIN, self.log_gains[:, sensor] - self.log_gains[:, main], scores, information, paces
            )
            self.log_gains[:, sensor] += gain.change
            self.price -= gain.evidence / len(self)
            errors -= precisions * effect * gain.change[:, None]

        for sensor in range(model.sensors):
            unit = gains[:, sensor].mean()
            passed = self.baseline_effect(sensor, couplings) * (unit / gains[:, sensor, None])
            scores, information = (errors * passed).sum(axis=1), (precisions * passed**2).sum(axis=1)
            rise = smoothing_move(_BASELINE, self.baselines[:, sensor] / unit, scores, information, paces)
            self.baselines[:, sensor] += unit * rise.change
            self.price -= rise.evidence / len(self)
            errors -= precisions * passed * rise.change[:, None]

    def baseline_effect(self, sensor: int, couplings: Floats | float = 0.0) -> Floats:
        """`[k, j]`: what is left in the errors of a steady rise in one sensor, after their prediction."""
        predictor, sensors = self.model.predictor, self.model.sensors
        outputs = np.arange(self.model.width)
        is_past = (outputs[:, None] - 1 - np.arange(predictor.shape[1])) % sensors == sensor
        return np.asarray((outputs % sensors == sensor) * (1 - couplings) - (predictor * is_past).sum(axis=1))

    def refine(self, trace: Trace, rounds: int, learns: bool = True) -> None:
        """Both M steps in turn, and a last E step."""
        row = self.row(trace)
        for _ in range(rounds):
            self.learn(row, int(learns))
            self.follow(trace, row)
            row = self.row(trace)
        self.expect(row)
        steps = np.diff(self.starts[-tuning.MEMORY :])
        steps = steps[np.abs(steps / self.period - 1) < 0.1]
        self.period = float(steps.mean()) if len(steps) > 8 else self.period

    def train(self, trace: Trace, probabilities: Floats, memory: int, per_symbol: int = 2) -> None:
        """Start afresh from a guess at the symbols. The baseline is put at the level of an idle line."""
        self.model = Regression.blank(self.model.alphabet, memory, per_symbol * trace.sensors, trace.sensors)
        row = self.row(trace).reshape(-1, trace.sensors)
        means = row[tuning.ORDER :].reshape(len(self), per_symbol, -1).mean(axis=1)
        levels = probabilities @ self.model.shares
        is_lowered = (levels - levels.mean())[:-1] @ (means[:-1] + means[1:]) < 0
        idle = np.array([extremes(column, 0.02)[int(top)] for column, top in zip(row.T, is_lowered, strict=True)])
        if self.model.alphabet.own_responses and (quiet := int((levels > 0.5).argmax())):
            idle = means[: max(quiet - 1, 1)].mean(axis=0)
        self.baselines = self.baselines + idle * np.exp(self.log_gains).mean(axis=0)
        self.learn(self.row(trace), 2, probabilities)

    @property
    def scaled_log_likelihoods(self) -> Floats:
        """Those of x, and not of the readings."""
        return np.asarray(self.log_likelihoods + self.log_gains.sum(axis=1) * (self.model.width // self.model.sensors))

    def evidence(self, trace: Trace) -> float:
        """Roughly, in nats, by how much the symbols explain these samples better than a predictor alone does."""
        errors = innovations(self.row(trace), self.model)
        null = -len(self) * (np.log(errors.var(axis=0) + 1e-5) + 1).sum() / 2
        price = self.model.fitted_terms / 2 * np.log(len(self)) + self.curves_price  # Schwarz's criterion
        return float(self.scaled_log_likelihoods.sum() - null - price)


def _own_gain(
    model: Regression, row: Floats, sensor: int, errors: Floats, precisions: Floats, trust: Floats
) -> tuple[Floats, Floats, Floats]:
    """What a rise in one sensor's log gain takes from each error, and each symbol's score and information on it.

    The sensor's samples are also regressors of the others', and a blank has no signal, so this goes by the samples.
    """
    own = row.reshape(-1, model.sensors) * (np.arange(model.sensors) == sensor)
    effect = model.whitened(own.ravel()).whitened
    swing, jacobian = effect - running_mean(effect, -12, 13), trust * model.width / model.sensors
    return effect, (errors * swing).sum(axis=1) - jacobian, (precisions * swing**2).sum(axis=1) + jacobian


def innovations(row: Floats, model: Regression) -> Floats:
    """`[k, j]`: the errors of a predictor that knows nothing of symbols, and is as long as the model's."""
    width, history = model.predictor.shape
    row = clipped_each(row.reshape(-1, model.sensors), 0.02, slack=0.5).ravel()  # A spike would set the scale.
    windows = row[np.arange(0, len(row) - history, width)[:, None] + np.arange(history + width)]
    windows -= windows.mean(axis=0)
    factor = np.linalg.cholesky(windows.T @ windows / len(windows) + 1e-5 * np.eye(history + width))
    return np.asarray(windows @ np.linalg.inv(factor)[-width:].T * factor.diagonal()[-width:])
