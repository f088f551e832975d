"""One receiver's channel from several transmitters."""

from functools import cached_property
from typing import Annotated

import numpy as np
from pydantic import Field, PositiveFloat

from nodes.channels.counting import CountingChannel
from nodes.channels.poisson import Channel
from nodes.dsp.arrays import Array
from nodes.dsp.senders.codes import Transmission, check_together
from nodes.limits import MAX_PACKET_CHIPS
from nodes.ports import Port
from nodes.settings import SettingError
from nodes.stream import Stream


class SharedChannel(CountingChannel):
    """Poisson counts of the molecules of several transmitters, each with its own distance and start.

    A sum of Poisson counts is a Poisson count, so it adds up one `channel` for each input. The link's noise comes once.
    """

    class Settings(CountingChannel.Settings):
        distances: list[PositiveFloat] | None = None
        """In m, one for each input. Left out, all are at the link's distance. The link's own sets the symbol period."""
        starts: list[Annotated[int, Field(ge=0, le=MAX_PACKET_CHIPS)]] | None = None
        """Symbols by which each input is late. Left out, none is."""
        senders: int | None = Field(None, ge=1)
        """How many of the inputs are switched on, from the first. Left out, all are."""

    name = "shared_channel"
    input_ports = (Port("input", "bits", many=True),)
    adjustable = ()  # type: ignore[assignment]
    settings: Settings

    def design(self, stream: Stream) -> Stream:
        self.require_levels()
        streams = list(self.input_streams["input"].values())
        self._check_counts(len(streams))
        self._starts = self.settings.starts or [0] * len(streams)
        for path, own in zip(self._paths, streams, strict=False):
            path.describe(own)
        self._tail = max(self._starts) + self.settings.memory
        lengths = [own.length for own in streams if own.length is not None]
        length = max(lengths) + self._tail if len(lengths) == len(streams) else None
        return super().design(stream.but(length=length)).but(model=None, senders=self._transmissions(streams))

    @cached_property
    def _paths(self) -> list[Channel]:
        """One for each input that is on. They hold running state, so a new design must not replace them."""
        return [self._path(number) for number in range(self.settings.senders or len(self._starts))]

    def reset(self, start: int) -> None:
        self._late = [np.zeros(delay, np.uint8) for delay in self._starts]
        """The symbols of each input that have yet to be sent."""
        for path in self._paths:
            path.reset(start)
        self.index = start * self.settings.width

    def process(self, blocks: list[Array]) -> Array:  # type: ignore[override]
        counts = np.zeros(len(blocks[0]) * self.settings.width, np.uint32)
        for number, path in enumerate(self._paths):
            symbols, self._late[number] = np.split(np.append(self._late[number], blocks[number]), [len(blocks[0])])
            counts += path.process(symbols)
        return counts

    def flush(self) -> Array:
        return self.process([np.zeros(self._tail, np.uint8)] * len(self._starts))

    def rewind(self, index: int) -> int:
        return max(0, super().rewind(index) - max(self._starts))

    def _check_counts(self, inputs: int) -> None:
        settings = self.settings
        for key, values in (("distances", settings.distances), ("starts", settings.starts)):
            if values is not None and len(values) != inputs:
                raise SettingError(key, f"has {len(values)} values, for {inputs} inputs")
        if settings.senders and settings.senders > inputs:
            raise SettingError("senders", f"is {settings.senders}, and there are only {inputs} inputs")
        if settings.distances and "distance" in settings.true_link:
            raise SettingError("distances", "contradicts true_link.distance; give only one")
        if settings.distances and settings.simulated.taps:
            raise SettingError("distances", "needs the physics: given taps do not depend on a distance")

    def _path(self, number: int) -> Channel:
        settings, values = self.settings, dict(self.settings.true_link)
        values |= {"distance": settings.distances[number]} if settings.distances else {}
        values |= {"noise": 0} if number else {}
        seed = int(np.random.SeedSequence([settings.seed, number]).generate_state(1, np.uint64)[0])
        shared = {key: getattr(settings, key) for key in CountingChannel.Settings.model_fields}
        try:
            return Channel(**shared | {"true_link": values, "seed": seed})
        except SettingError as error:
            raise SettingError("distances", f"at distance {number + 1}, {error}") from None

    def _transmissions(self, streams: list[Stream]) -> tuple[Transmission, ...]:
        """A sender that is switched off is still listed, with no packets."""
        found = tuple(
            sent._replace(start=sent.start + start, packets=sent.packets if number < len(self._paths) else 0)
            for number, (stream, start) in enumerate(zip(streams, self._starts, strict=True))
            for sent in stream.senders
        )
        if found:
            check_together([sent.sender for sent in found])
        return found
