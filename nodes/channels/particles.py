"""A channel that assumes no formula: the check of the Poisson model against physics."""

from typing import Self

import numpy as np
from pydantic import model_validator

from nodes.channels.counting import CountingChannel
from nodes.dsp.arrays import Array
from nodes.dsp.brownian import count_release
from nodes.dsp.poisson import PoissonCounts
from nodes.dsp.randomness import stream_key
from nodes.dsp.response import PassiveSphere
from nodes.limits import MAX_PARTICLES
from nodes.settings import SettingError
from nodes.stream import Stream


class ParticleChannel(CountingChannel):
    """Follows every molecule by Brownian motion with flow, and counts those inside a passive receiver.

    Outside molecules are Poisson, as in `channel`. The link's taps take the concentration at the receiver's centre
    for the whole of it, and this channel does not: on the paper's link its mean counts differ from them by up to 1.2%
    of the peak, and by more where the receiver is larger. It makes hundreds of symbols a second, not millions, so
    keep the transmitter's `bits` or `transport.block` in the thousands.
    """

    class Settings(CountingChannel.Settings):
        @model_validator(mode="after")
        def _can_be_followed(self) -> Self:
            if self.link.taps is not None or self.link.receiver != "passive":
                raise SettingError("link", "particles need the physics of a passive receiver; otherwise use channel")
            if not 1 <= self.link.molecules * self.dose <= MAX_PARTICLES:
                raise SettingError("link", f"molecules must be from 1 to {MAX_PARTICLES:,} to be followed one by one")
            return self

    name = "particle_channel"
    largest_block = 128
    settings: Settings

    def design(self, stream: Stream) -> Stream:
        self._outside: PoissonCounts | None = None
        return super().design(stream)

    def reset(self, start: int) -> None:
        # What molecules already released will add to the next intervals.
        self._ahead = np.zeros((self.settings.memory - 1, self.settings.width), np.uint32)
        # Before the first symbol the transmitter idles at its lowest level, which may release molecules too.
        self._symbol = start - len(self._ahead)
        self.process(np.zeros(len(self._ahead), np.uint8))
        self.index = start * self.settings.width

    def process(self, block: Array) -> Array:
        settings, link = self.settings, self.settings.dosed_link
        sphere, step = link.sphere, link.period / settings.width
        molecules = np.rint(link.molecules * link.alphabet.levels).astype(int)[self.symbols(block)]
        assert isinstance(sphere, PassiveSphere)
        counts = np.concatenate((self._ahead, np.zeros((len(block), settings.width), np.uint32)))
        for k in np.flatnonzero(molecules).tolist():
            rng = np.random.Generator(np.random.SFC64(int(stream_key(settings.seed, f"release {self._symbol + k}"))))
            count_release(counts[k : k + settings.memory].ravel(), sphere, int(molecules[k]), step, rng)
        counts, self._ahead = counts[: len(block)], counts[len(block) :].copy()
        self._outside = self._outside or PoissonCounts(np.zeros((1, settings.width)), link.noise, settings.seed)
        counts += self._outside.draw(np.zeros(len(block), np.uint8), self._symbol)
        self._symbol += len(block)
        return counts.ravel()
