"""What the channels that count molecules on a link have in common."""

from collections.abc import Mapping
from typing import Any, Self

import numpy as np
from pydantic import Field, model_validator

from nodes.base import Node
from nodes.dsp.arrays import Array, Bits
from nodes.errors import InputError
from nodes.limits import MAX_MEMORY, MAX_OVERSAMPLE
from nodes.link import Link
from nodes.settings import SettingError
from nodes.stream import Stream


class CountingChannel(Node):
    """Turns symbols into an even trace of counts. Reading `i` comes `(i + 1) / rate` after the start."""

    class Settings(Node.Settings):
        link: Link = Field(default_factory=lambda: Link.parse({}))
        """The config's [link] table."""
        seed: int = Field(2, ge=0)
        """The same seed, link and bits give the same counts."""
        true_memory: int | None = Field(None, ge=1, le=MAX_MEMORY)
        """Symbol intervals that a pulse really lasts, if longer than the link's `memory`, which receivers assume."""
        oversample: int = Field(1, ge=1, le=MAX_OVERSAMPLE)
        """Counts for each of the link's M samples. The last of them is that sample; if absorbing, their sum is."""
        dose: float = Field(1.0, gt=0)
        """A factor on the link's pulse for this channel alone, as when a code spreads a bit's molecules over several
        symbols. Its receivers know of it."""

        @model_validator(mode="after")
        def _suits_link(self) -> Self:
            if self.link.taps is not None and self.oversample > 1:
                raise SettingError("oversample", "needs the physics: given taps do not say what lies between them")
            if self.link.taps is not None and self.true_memory not in (None, len(self.link.taps)):
                raise SettingError("true_memory", "with given taps all rows are true; set link.memory to assume fewer")
            if self.link.taps is None and self.memory < self.link.memory:
                raise SettingError("true_memory", f"cannot be less than link.memory ({self.link.memory})")
            return self

        @property
        def dosed_link(self) -> Link:
            return self.link if self.dose == 1 else self.link.scaled(self.dose)

        @property
        def memory(self) -> int:
            """Symbol intervals that a pulse really lasts."""
            return len(self.link.taps) if self.link.taps else self.true_memory or self.link.memory

        @property
        def width(self) -> int:
            """Readings a symbol."""
            return self.link.width * self.oversample

    takes = ("bits",)
    gives = "trace"
    adjustable = ("link",)
    settings: Settings

    def design(self, stream: Stream) -> Stream:
        link, width = self.settings.dosed_link, self.settings.width
        if stream.levels != link.alphabet.size:
            raise SettingError(
                "input",
                f"has symbols of {stream.levels} levels, and the link has {link.alphabet.size};"
                " a transmitter groups bits into the link's symbols",
            )
        return Stream(
            "trace",
            rate=width / link.period,
            period=link.period,
            length=None if stream.length is None else stream.length * width,
            model=link.model(),
            summed=link.receiver == "absorbing",
        )

    def symbols(self, block: Array) -> Bits:
        """The block as level numbers. Anything else is refused, since no level would be the right one to release."""
        symbols, size = block.astype(np.uint8, copy=False), self.input.levels
        if len(block) and (symbols.max() >= size or (symbols is not block and (symbols != block).any())):
            wrong = block[(symbols >= size) | (symbols != block)][0]
            raise InputError(f"{self.name} takes the symbols 0 to {size - 1}, and got {wrong:g}")
        return symbols

    def change(self, values: Mapping[str, Any]) -> None:
        old, new = self.settings, self.settings.changed(values)
        if "link" in values and (new.memory, new.link.model().taps.shape) != (old.memory, old.link.model().taps.shape):
            raise SettingError("link", "memory and samples_per_symbol cannot change during a run")
        super().change(values)

    def rewind(self, index: int) -> int:
        return max(0, index // self.settings.width - (self.settings.memory - 1))
