"""The values that a symbol can take, what each releases, and the bits that each stands for."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cache
from itertools import pairwise
from math import isclose

import numpy as np

from nodes.dsp.arrays import Array, Bits, Floats
from nodes.errors import InputError
from nodes.limits import MAX_SYMBOLS

SIZES = tuple(1 << bits for bits in range(1, MAX_SYMBOLS.bit_length()))
"""Powers of two, so that a symbol carries a whole number of bits."""


@dataclass(frozen=True)
class Alphabet:
    """Q levels. A symbol is the number of its level, from 0 to Q - 1.

    Level `i` releases `shares[i]` of a full pulse, and stands for the bits of the Gray code `i xor (i >> 1)`. Mistaking
    a level for its neighbour therefore costs one bit.

    >>> four = Alphabet.uniform(4)
    >>> four.to_bits(np.arange(4)).reshape(4, 2).tolist(), four.mean
    ([[0, 0], [0, 1], [1, 1], [1, 0]], 0.5)
    """

    shares: tuple[float, ...]
    priors: tuple[float, ...] | None = None
    """The probability of each level, unless all are equally likely."""
    own_responses: bool = False
    """Each symbol releases a full pulse with a response of its own, as positions and kinds of molecule do."""

    def __post_init__(self) -> None:
        _check_size(self.size)
        if not all(0 <= share <= 1 for share in self.shares):
            raise InputError("each level is a share of a full pulse, from 0 to 1")
        if not self.own_responses and any(lower >= upper for lower, upper in pairwise(self.shares)):
            raise InputError("each level must be greater than the one before")
        if self.priors and not (
            len(self.priors) == self.size and min(self.priors) > 0 and isclose(sum(self.priors), 1)
        ):
            raise InputError("each level needs a probability above 0, and these must add up to 1")

    @staticmethod
    def of(shares: Iterable[float]) -> "Alphabet":
        return Alphabet(tuple(map(float, shares)))

    @staticmethod
    @cache
    def uniform(size: int) -> "Alphabet":
        """Equal steps from no molecules to a full pulse."""
        _check_size(size)
        return Alphabet.of(level / (size - 1) for level in range(size))

    @staticmethod
    @cache
    def with_own_responses(size: int) -> "Alphabet":
        _check_size(size, "symbols")
        return Alphabet((1.0,) * size, own_responses=True)

    @property
    def size(self) -> int:
        """Q"""
        return len(self.shares)

    @property
    def bits_per_symbol(self) -> int:
        return self.size.bit_length() - 1

    @property
    def levels(self) -> Floats:
        """The shares as an array, so that `levels[symbols]` is what those symbols release."""
        return np.array(self.shares)

    @property
    def features(self) -> Floats:
        """Row `q` holds the F numbers in which the response to symbol `q` is linear: its level, or Q indicators."""
        return np.eye(self.size) if self.own_responses else self.levels[:, None]

    @property
    def feature_means(self) -> Floats:
        return self.probabilities if self.own_responses else np.array([self.mean])

    @property
    def feature_covariance(self) -> Floats:
        means = self.feature_means
        return np.diag(means) - np.outer(means, means) if self.own_responses else np.array([[self.variance]])

    def by_symbol(self, taps: Floats) -> Floats:
        """What each symbol adds through a model's taps, as `[lag, symbol, sample]`."""
        return np.asarray(self.features @ by_feature(taps))

    def released(self, symbols: Array, first: int = 0) -> Floats:
        """A row of features for each symbol. `first` is the index of the first symbol in its stream.

        Before index 0 a transmitter idles. Level 0 stands for that, but no symbol with a response of its own can.
        """
        features = np.take(self.features, symbols, axis=0)
        if self.own_responses:
            features[: max(0, -first)] = 0
        return features

    @property
    def probabilities(self) -> Floats:
        return np.array(self.priors or [1 / self.size] * self.size)

    @property
    def log_priors(self) -> Floats:
        """ln(Q P(level)), which is 0 for equally likely levels."""
        return np.asarray(np.log(self.size * self.probabilities))

    def draw(self, shape: int | tuple[int, ...], rng: np.random.Generator) -> Array:
        """Independent random symbols."""
        return rng.choice(self.size, shape, p=self.priors) if self.priors else rng.integers(self.size, size=shape)

    @property
    def mean(self) -> float:
        return self._average(self.shares)

    @property
    def variance(self) -> float:
        mean = self.mean
        return self._average([(share - mean) ** 2 for share in self.shares])

    def _average(self, values: Sequence[float]) -> float:
        return float(self.probabilities @ values) if self.priors else sum(values) / self.size

    @property
    def midpoints(self) -> tuple[float, ...]:
        """The Q - 1 thresholds that decide for the nearest level."""
        return tuple((lower + upper) / 2 for lower, upper in pairwise(self.shares))

    @property
    def labels(self) -> Bits:
        """Row `i` holds the bits of level `i`, the highest first."""
        numbers = np.arange(self.size)[:, None]
        return ((numbers ^ numbers >> 1) >> np.arange(self.bits_per_symbol)[::-1] & 1).astype(np.uint8)

    @property
    def bit_errors(self) -> Array:
        """Item `[i, j]` is the number of bits that are wrong when level `i` is taken for level `j`."""
        labels = self.labels
        return np.asarray((labels[:, None] != labels).sum(axis=2))

    def to_bits(self, symbols: Array) -> Bits:
        """The labels of these symbols, in one row."""
        return symbols if self.size == 2 else np.take(self.labels, symbols, axis=0).ravel()

    def to_symbols(self, bits: Array) -> Bits:
        """The inverse of `to_bits`."""
        step = self.bits_per_symbol
        if len(bits) % step:
            what = "different symbols" if self.own_responses else "levels"
            raise InputError(f"{self.size} {what} carry {step} bits a symbol, and {len(bits):,} bits leave some over")
        # Each binary digit of the level's number is the one before it, xor the next bit of the label.
        symbols = digit = np.asarray(bits, np.uint8)[::step]
        for place in range(1, step):
            digit = digit ^ np.asarray(bits[place::step], np.uint8)
            symbols = symbols + symbols + digit
        return symbols


def by_feature(taps: Floats) -> Floats:
    """A model's taps as `[lag, feature, sample]`. Those for levels, which have one feature, lack the middle axis."""
    return taps if taps.ndim == 3 else taps[:, None]


def _check_size(size: int, what: str = "levels") -> None:
    if size not in SIZES:
        raise InputError(f"there must be {', '.join(map(str, SIZES[:-1]))} or {SIZES[-1]} {what}, not {size}")


ON_OFF = Alphabet.uniform(2)
"""On-off keying, as in the paper: a 1 releases a pulse, and a 0 nothing."""
