"""What the channels that count molecules on a link have in common."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any, Self

import numpy as np
from pydantic import Field, model_validator

from nodes.base import Node
from nodes.dsp.arrays import Array, Bits
from nodes.errors import InputError
from nodes.limits import MAX_OVERSAMPLE, MAX_TRUE_MEMORY, MAX_TRUE_TAPS
from nodes.link import Link, TrueLink
from nodes.link.caveats import assumed_caveats, link_caveats
from nodes.settings import SettingError
from nodes.stream import Stream

WANDER_DISTANCES = 129
"""The distances at which a wandering link's response is tabulated. They are a sixteenth of a deviation apart."""


class CountingChannel(Node):
    """Turns symbols into an even trace of counts. Reading `i` comes `(i + 1) / rate` after the start."""

    class Settings(Node.Settings):
        link: Link = Field(default_factory=lambda: Link.parse({}))
        """The config's [link] table."""
        true_link: dict[str, Any] = Field(default_factory=dict)
        """The config's [true_link] table."""
        seed: int = Field(2, ge=0)
        """The same seed, link and bits give the same counts."""
        true_memory: int | None = Field(None, ge=1, le=MAX_TRUE_MEMORY)
        """Symbol intervals that a pulse really lasts, if longer than the link's `memory`, which receivers assume."""
        oversample: int = Field(1, ge=1, le=MAX_OVERSAMPLE)
        """Counts for each of the link's M samples. The last of them is that sample; if absorbing, their sum is."""
        dose: float = Field(1.0, gt=0)
        """A factor on the link's pulse for this channel alone, as when a code spreads a bit's molecules over several
        symbols. Its receivers know of it."""

        @model_validator(mode="after")
        def _suits_link(self) -> Self:
            true = TrueLink.of(self.link, self.true_link)
            if true.table_key and self.oversample > 1:
                raise SettingError("oversample", "needs the physics: given taps do not say what lies between them")
            if true.table_key and self.true_memory not in (None, true.duration):
                raise SettingError("true_memory", "with given taps all rows are true; set link.memory to assume fewer")
            if "memory" in self.true_link and self.true_memory not in (None, true.duration):
                raise SettingError("true_memory", f"differs from true_link.memory ({true.duration}); give only one")
            if not true.table_key and self.true_memory and self.true_memory < self.link.memory:
                raise SettingError("true_memory", f"cannot be less than link.memory ({self.link.memory})")
            readings = (self.true_memory or true.duration) * true.width * self.oversample
            readings *= true.sensors * len(true.alphabet.feature_means)
            if readings * (WANDER_DISTANCES if true.wander else 1) > MAX_TRUE_TAPS:
                cause = f"a pulse of {readings:,} readings{' with wander' * bool(true.wander)} is too long to simulate"
                raise SettingError("true_memory", f"{cause}; shorten it, or lower oversample")
            return self

        @cached_property
        def dosed_link(self) -> Link:
            """The link that its receivers assume."""
            return self.link if self.dose == 1 else self.link.scaled(self.dose)

        @cached_property
        def simulated(self) -> TrueLink:
            """The link that it really simulates."""
            true = TrueLink.of(self.link, self.true_link | ({"memory": self.true_memory} if self.true_memory else {}))
            return true if self.dose == 1 else true.scaled(self.dose)

        @property
        def memory(self) -> int:
            """Symbol intervals that a pulse really lasts."""
            return self.simulated.duration

        @property
        def width(self) -> int:
            """Readings a symbol, of each sensor."""
            return self.simulated.width * self.oversample

        @property
        def fixed_part(self) -> tuple[Any, ...]:
            """What the running state and the nodes downstream are laid out for."""
            return self.memory, self.width, self.link.model().responses.shape

    takes = ("bits",)
    gives = "trace"
    adjustable = ("link", "true_link")
    settings: Settings

    def design(self, stream: Stream) -> Stream:
        link, true, width = self.settings.dosed_link, self.settings.simulated, self.settings.width
        if stream.levels != link.alphabet.size:
            raise SettingError(
                "input",
                f"has symbols of {stream.levels} levels, and the link has {link.alphabet.size};"
                " a transmitter groups bits into the link's symbols",
            )
        self._notes: list[str] | None = None
        return Stream(
            "trace",
            rate=width / true.period,
            period=true.period,
            length=None if stream.length is None else stream.length * width,
            model=link.model(),
            summed=true.absorbs,
            sensors=true.sensors,
            live=stream.live,
        )

    def caveats(self) -> dict[str, str]:
        settings = self.settings
        if "memory" in settings.true_link:
            memory_key = "true_link.memory"
        else:
            memory_key = "link.tail" if settings.link.tail and not settings.true_memory else "channel.true_memory"
        return assumed_caveats(settings.link) | link_caveats(settings.simulated, memory_key)

    def report(self) -> dict[str, Any]:
        if self._notes is None:
            self._notes = list(self.caveats().values())
        return {"notes": self._notes} if self._notes else {}

    def require_levels(self) -> None:
        if (keying := self.settings.link.keying) != "levels":
            raise SettingError("link", f"{self.name} simulates levels, and this link has {keying}; use channel")

    def symbols(self, block: Array) -> Bits:
        """The block as level numbers. Anything else is refused, since no level would be the right one to release."""
        symbols, size = block.astype(np.uint8, copy=False), self.input.levels
        if len(block) and (symbols.max() >= size or (symbols is not block and (symbols != block).any())):
            wrong = block[(symbols >= size) | (symbols != block)][0]
            raise InputError(f"{self.name} takes the symbols 0 to {size - 1}, and got {wrong:g}")
        return symbols

    def change(self, values: Mapping[str, Any]) -> None:
        old, new = self.settings, self.settings.changed(values)
        if old.fixed_part != new.fixed_part:
            raise SettingError("link", "memory and samples_per_symbol cannot change during a run")
        super().change(values)

    def rewind(self, index: int) -> int:
        return max(0, index // self.settings.width - (self.settings.memory - 1))
