"""The source of a simulated link."""

import math
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import numpy as np
from pydantic import Field, field_validator, model_validator

from nodes.base import Source
from nodes.dsp.arrays import Bits
from nodes.dsp.randomness import BiasedBits, RandomBits
from nodes.dsp.truth import Truth
from nodes.errors import InputError
from nodes.formats.bits import bits_from
from nodes.link import Link, TrueLink
from nodes.settings import SettingError
from nodes.sources.pacer import Pacer
from nodes.stream import Stream

_MOST_PREAMBLE = 0.01
"""The share of a run that may be preamble, for its error rate to be that of random bits."""


class Transmitter(Source):
    """Sends random bits, a repeated pattern or a bit file: at full speed or paced, for a while or for ever.

    On a link of Q levels, each log2 Q bits in turn make one symbol, and zeros fill up the last symbol of a file.
    """

    class Settings(Source.Settings):
        link: Link = Field(default_factory=lambda: Link.parse({}))
        """The config's [link] table, for its levels and their probabilities."""
        true_link: dict[str, Any] = Field(default_factory=dict)
        """The config's [true_link] table."""
        bits: int | None = Field(None, ge=0, le=1 << 56)
        """How many to send, the preamble included, rounded up to whole symbols. Leave it out to run until stopped, or
        to the end of `file`."""
        seed: int = Field(1, ge=0)
        """Random bit k depends on this and on k alone."""
        rate: float | None = Field(None, gt=0)
        """Symbols a second by the clock. Leave it out for full speed."""
        pattern: str | None = None
        """Bits to repeat instead of random ones, such as "0011"."""
        file: Path | None = None
        """A file of bits to send, once, instead of random ones."""
        preamble: str | Path | None = None
        """Bits to send before the rest: a literal such as "10110010", or a file."""

        @field_validator("pattern")
        @classmethod
        def _only_bits(cls, pattern: str | None) -> str | None:
            if pattern is not None and set("".join(pattern.split())) not in ({"0"}, {"1"}, {"0", "1"}):
                raise ValueError(f'must be 0s and 1s, such as "0011" (got {pattern!r:.60})')
            return pattern

        @model_validator(mode="after")
        def _one_payload(self) -> Self:
            if self.pattern is not None and self.file is not None:
                raise SettingError("pattern", "give pattern or file, not both")
            return self

    name = "transmitter"
    gives = "bits"
    adjustable = ("rate",)
    settings: Settings

    def design(self, stream: Stream) -> Stream:
        bits, link, changes = self.settings.bits, self.settings.link, self.settings.true_link
        self._alphabet = (TrueLink.of(link, changes) if changes else link).alphabet
        self._available = len(self._preamble) + len(self._message)
        if self.settings.file is not None and (bits is None or bits > self._available):
            bits = self._available
        length = None if bits is None else -(-bits // self._alphabet.bits_per_symbol)
        return Stream("bits", length=length, levels=self._alphabet.size, live=self.settings.rate is not None)

    def output_truth(self) -> Truth:
        if self.settings.pattern is not None or self.settings.file is not None:
            given = "a pattern" if self.settings.file is None else "a file"
            return Truth(f"the transmitter sends {given}, and theory is for random bits")
        if len(self._preamble) > _MOST_PREAMBLE * (self.settings.bits or math.inf):
            return Truth("much of what the transmitter sends is its preamble, and theory is for random bits")
        return Truth(priors=self._alphabet.priors)

    def reset(self, start: int) -> None:
        self._position = start
        self._pacer = Pacer()
        seed, priors = self.settings.seed, self._alphabet.priors
        self._random = BiasedBits(seed, priors[1]) if priors else RandomBits(seed)

    def read(self, limit: int) -> Bits | None:
        start, length = self._position, self.output.length
        if length is not None:
            if start >= length:
                return None
            limit = min(limit, length - start)
        self._position += self._pacer.take(limit, None if self.catching_up else self.settings.rate)
        width = self._alphabet.bits_per_symbol
        return self._alphabet.to_symbols(self._bits(start * width, self._position * width))

    def patience(self) -> float:
        return self._pacer.patience()

    def _bits(self, start: int, end: int) -> Bits:
        if self.settings.file is not None and start < self._available < end:
            return np.pad(self._bits(start, self._available), (0, end - self._available))
        preamble = self._preamble[start:end]
        if not len(preamble):
            return self._payload(start, end)
        return np.concatenate([preamble, self._payload(start + len(preamble), end)])

    def _payload(self, start: int, end: int) -> Bits:
        message = self._message
        if not len(message):
            return self._random.between(start, end)
        first = (start - len(self._preamble)) % len(message)
        last = first + end - start
        return (message if last <= len(message) else np.tile(message, -(-last // len(message))))[first:last]

    @cached_property
    def _preamble(self) -> Bits:
        return self._bits_of("preamble")

    @cached_property
    def _message(self) -> Bits:
        """Empty where the bits are random."""
        return self._bits_of("pattern" if self.settings.file is None else "file")

    def _bits_of(self, key: str) -> Bits:
        given = getattr(self.settings, key)
        try:
            return np.empty(0, np.uint8) if given is None else bits_from(given)
        except InputError as error:
            raise SettingError(key, str(error)) from None
