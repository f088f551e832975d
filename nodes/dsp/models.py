"""What a receiver knows of its channel.

Both models say that sample `m` of interval `k` (for a sensor, once whitened) has

    mean     = baseline[m]       + sum over l of s[k - l] * taps[l, m]
    variance = variance_floor[m] + sum over l of s[k - l] * variance_taps[l, m]

where `s[k]` is the share of a full pulse that symbol `k` releases: one of the levels of the model's alphabet.
One filter design and one trellis therefore serve both. Models are never changed in place.
"""

from dataclasses import Field, dataclass, field, fields, replace
from typing import Any, ClassVar

import numpy as np

from nodes.dsp.alphabet import ON_OFF, Alphabet
from nodes.dsp.arrays import Floats
from nodes.errors import InputError
from nodes.limits import MAX_MEAN_COUNT, MAX_MEMORY, MAX_SAMPLES_PER_SYMBOL


@dataclass(frozen=True, eq=False)
class _Model:
    taps: Floats
    """The paper's h: L rows of M values."""
    alphabet: Alphabet = field(default=ON_OFF, kw_only=True)
    largest_shape: ClassVar[tuple[int, int]] = (MAX_MEMORY, MAX_SAMPLES_PER_SYMBOL)

    def __post_init__(self) -> None:
        rows, columns = self.largest_shape
        if self.taps.ndim != 2 or not (0 < self.memory <= rows and 0 < self.width <= columns):
            raise InputError(f"taps must be 1 to {rows} rows of 1 to {columns} values")
        for part in _numeric_fields(type(self)):
            if not np.isfinite(getattr(self, part.name)).all():
                raise InputError(f"the channel model's {part.name} must be finite")

    @property
    def memory(self) -> int:
        """L"""
        return int(self.taps.shape[0])

    @property
    def width(self) -> int:
        """M"""
        return int(self.taps.shape[1])

    def mean_effect(self, taps: Floats) -> Floats:
        """What random symbols add, on average, to each of the M samples through these taps."""
        return np.asarray(self.alphabet.mean * taps.sum(axis=0))

    def __eq__(self, other: object) -> bool:
        return type(other) is type(self) and all(
            np.array_equal(getattr(self, part.name), getattr(other, part.name)) for part in fields(self)
        )


def _numeric_fields(family: type[_Model]) -> list[Field[Any]]:
    return [part for part in fields(family) if part.type is not Alphabet]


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
        return float(self.taps.sum(axis=0).max() + self.noise)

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


ChannelModel = CountModel | SensorModel

_FAMILIES: dict[str, type[ChannelModel]] = {"counts": CountModel, "sensor": SensorModel}


def shortened(model: ChannelModel, memory: int) -> ChannelModel:
    """The model with at most `memory` taps. The later ones, the tail, count as noise. With s a random level:

    the mean grows by       E[s] sum(tail)
    the variance grows by   E[s] sum(tail of the variance taps) + Var[s] sum(tail²)   (for counts it is the mean)
    """
    if memory >= model.memory:
        return model
    tail, mean, variance = model.taps[memory:], model.alphabet.mean, model.alphabet.variance
    if isinstance(model, CountModel):
        noise = model.noise + mean * float(tail.sum()) / model.width
        return replace(model, taps=model.taps[:memory], noise=noise)
    return replace(
        model,
        taps=model.taps[:memory],
        baseline=model.baseline + model.mean_effect(tail),
        variance_taps=model.variance_taps[:memory],
        variance_floor=model.variance_floor + (mean * model.variance_taps[memory:] + variance * tail**2).sum(axis=0),
    )


def model_to_plain(model: ChannelModel) -> dict[str, Any]:
    """The model as numbers and lists, for msgpack and JSON. On-off keying, the default, is left unsaid."""
    plain: dict[str, Any] = {"family": next(name for name, kind in _FAMILIES.items() if isinstance(model, kind))}
    plain |= {part.name: np.asarray(getattr(model, part.name), float).tolist() for part in _numeric_fields(type(model))}
    plain |= {"priors": list(model.alphabet.priors)} if model.alphabet.priors else {}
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
    except (KeyError, TypeError, ValueError, OverflowError) as error:
        raise InputError(f"not a channel model ({type(error).__name__}: {error})") from error
    return family(**parts, alphabet=Alphabet(shares, priors or None))
