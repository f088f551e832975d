"""What a receiver knows of its channel.

Both models say that sample `m` of interval `k` (for a sensor, once whitened) has

    mean     = baseline[m]       + sum over l of s[k - l] @ taps[l, ..., m]
    variance = variance_floor[m] + sum over l of s[k - l] @ variance_taps[l, ..., m]

where `s[k]` holds the features of symbol `k`. A level has one, the share of a full pulse that it releases. Symbols with
responses of their own have Q indicators. C sensors are interleaved, so that an interval has M C samples.
One filter design and one trellis therefore serve all. Models are never changed in place.
"""

import operator
from dataclasses import Field, dataclass, field, fields, replace
from typing import Any, ClassVar

import numpy as np

from nodes.dsp.alphabet import ON_OFF, Alphabet, by_feature
from nodes.dsp.arrays import Floats
from nodes.errors import InputError
from nodes.limits import MAX_MEAN_COUNT, MAX_MEMORY, MAX_SAMPLES_PER_SYMBOL, MAX_SENSORS


@dataclass(frozen=True, eq=False)
class _Model:
    taps: Floats
    """The paper's h: L rows of M C values. For symbols with responses of their own, each row has Q such rows."""
    alphabet: Alphabet = field(default=ON_OFF, kw_only=True)
    sensors: int = field(default=1, kw_only=True)
    """C"""
    largest_shape: ClassVar[tuple[int, int]] = (MAX_MEMORY, MAX_SAMPLES_PER_SYMBOL)

    def __post_init__(self) -> None:
        rows, columns = self.largest_shape
        symbols = (self.alphabet.size,) if self.alphabet.own_responses else ()
        is_table = self.taps.ndim > 1 and self.taps.shape[1:-1] == symbols
        if not (is_table and 0 < self.memory <= rows and 0 < self.width <= columns):
            raise InputError(
                f"taps must be 1 to {rows} rows of 1 to {columns} values{' for each symbol' * len(symbols)}"
            )
        if not 0 < self.sensors <= MAX_SENSORS or self.width % self.sensors:
            raise InputError(f"a model has 1 to {MAX_SENSORS} sensors, each with as many samples as the others")
        for part in _numeric_fields(type(self)):
            if not np.isfinite(getattr(self, part.name)).all():
                raise InputError(f"the channel model's {part.name} must be finite")

    @property
    def memory(self) -> int:
        """L"""
        return int(self.taps.shape[0])

    @property
    def width(self) -> int:
        """The samples of an interval: M for each sensor."""
        return int(self.taps.shape[-1])

    @property
    def samples_per_symbol(self) -> int:
        """M"""
        return self.width // self.sensors

    @property
    def responses(self) -> Floats:
        """R[q, l, m, c]: what symbol `q` adds to sample `m` of sensor `c`, `l` intervals later. Every link has it."""
        table = self.alphabet.by_symbol(self.taps).swapaxes(0, 1)
        return table.reshape(self.alphabet.size, self.memory, -1, self.sensors)

    def mean_effect(self, taps: Floats) -> Floats:
        """What random symbols add, on average, to each sample of an interval through these taps."""
        return np.asarray(self.alphabet.feature_means @ by_feature(taps).sum(axis=0))

    def interference(self, taps: Floats) -> Floats:
        """The variance of the same."""
        pulses = by_feature(taps)
        return np.asarray((pulses * (self.alphabet.feature_covariance @ pulses)).sum(axis=(0, 1)))

    def __eq__(self, other: object) -> bool:
        return type(other) is type(self) and all(
            np.array_equal(getattr(self, part.name), getattr(other, part.name)) for part in fields(self)
        )


def _numeric_fields(family: type[_Model]) -> list[Field[Any]]:
    return [part for part in fields(family) if not part.kw_only]


@dataclass(frozen=True, eq=False)
class CountModel(_Model):
    """Independent Poisson counts, as in the paper: the variance is the mean."""

    noise: float
    """The paper's eta: the mean count when nothing was sent."""

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.noise < 0 or (self.taps < 0).any():
            raise InputError("expected counts cannot be negative")
        if self.largest_mean > MAX_MEAN_COUNT:
            raise InputError(f"a sample expects {self.largest_mean:.3g} molecules; the limit is {MAX_MEAN_COUNT:.0e}")

    @property
    def largest_mean(self) -> float:
        return largest_mean(self.taps, self.noise)

    @property
    def baseline(self) -> Floats:
        return np.full(self.width, float(self.noise))

    @property
    def variance_floor(self) -> Floats:
        return self.baseline

    @property
    def variance_taps(self) -> Floats:
        return self.taps


@dataclass(frozen=True, eq=False)
class SensorModel(_Model):
    """A sensor with a long tail and correlated noise. With `y` its samples in one row, the whitened samples

        z[n] = y[n] - sum over j of predictor[n % M, j] * y[n - 1 - j]

    are independent and Gaussian. Samples before the first count as zero.
    """

    baseline: Floats
    variance_floor: Floats
    variance_taps: Floats
    predictor: Floats

    def __post_init__(self) -> None:
        super().__post_init__()
        row = (self.width,)
        shapes = (self.baseline.shape, self.variance_floor.shape, self.variance_taps.shape, self.predictor.shape[:-1])
        if shapes != (row, row, self.taps.shape, row):
            raise InputError("the parts of the sensor model disagree in shape")
        if (self.variance_floor <= 0).any() or (self.variance_taps < 0).any():
            raise InputError("the sensor model's variances must be positive")


def largest_mean(taps: Floats, noise: float) -> float:
    """Of any count, after any symbols."""
    return float(by_feature(taps).max(axis=1).sum(axis=0).max() + noise)


ChannelModel = CountModel | SensorModel

_FAMILIES: dict[str, type[ChannelModel]] = {"counts": CountModel, "sensor": SensorModel}


def shortened(model: ChannelModel, memory: int) -> ChannelModel:
    """The model with at most `memory` taps. The later ones, the tail, count as noise. With s a random level:

    the mean grows by       E[s] sum(tail)
    the variance grows by   E[s] sum(tail of the variance taps) + Var[s] sum(tail²)   (for counts it is the mean)
    """
    if memory >= model.memory:
        return model
    tail = model.taps[memory:]
    if isinstance(model, CountModel):
        return replace(model, taps=model.taps[:memory], noise=model.noise + tail_noise(tail, model.alphabet))
    return replace(
        model,
        taps=model.taps[:memory],
        baseline=model.baseline + model.mean_effect(tail),
        variance_taps=model.variance_taps[:memory],
        variance_floor=model.variance_floor
        + model.mean_effect(model.variance_taps[memory:])
        + model.interference(tail),
    )


def lengthened(taps: Floats, memory: int) -> Floats:
    """With rows of zeros added, up to `memory` rows."""
    return np.concatenate((taps, np.zeros((max(0, memory - len(taps)), *taps.shape[1:]))))


def tail_noise(tail: Floats, alphabet: Alphabet) -> float:
    """The mean count that these taps add to a sample."""
    sums = [float(taps.sum()) for taps in by_feature(tail).swapaxes(0, 1)]
    return float(alphabet.feature_means @ sums / tail.shape[-1])


def model_to_plain(model: ChannelModel) -> dict[str, Any]:
    """The model as numbers and lists, for msgpack and JSON. On-off keying, the default, is left unsaid."""
    plain: dict[str, Any] = {"family": next(name for name, kind in _FAMILIES.items() if isinstance(model, kind))}
    plain |= {part.name: np.asarray(getattr(model, part.name), float).tolist() for part in _numeric_fields(type(model))}
    plain |= {"priors": list(model.alphabet.priors)} if model.alphabet.priors else {}
    plain |= {"sensors": model.sensors} if model.sensors > 1 else {}
    if model.alphabet.own_responses:
        return plain | {"symbols": model.alphabet.size}
    return plain if model.alphabet.shares == ON_OFF.shares else plain | {"levels": list(model.alphabet.shares)}


def model_from_plain(plain: dict[str, Any]) -> ChannelModel:
    try:
        family = _FAMILIES[plain["family"]]
        parts: dict[str, Any] = {
            part.name: float(plain[part.name]) if part.type is float else np.array(plain[part.name], float)
            for part in _numeric_fields(family)
        }
        shares = tuple(map(float, plain.get("levels", ON_OFF.shares)))
        priors = tuple(map(float, plain.get("priors", ())))
        symbols, sensors = (operator.index(plain.get(key, usual)) for key, usual in (("symbols", 0), ("sensors", 1)))
    except (KeyError, TypeError, ValueError, OverflowError) as error:
        raise InputError(f"not a channel model ({type(error).__name__}: {error})") from error
    alphabet = Alphabet.with_own_responses(symbols) if symbols else Alphabet(shares)
    return family(**parts, alphabet=replace(alphabet, priors=priors or None), sensors=sensors)
