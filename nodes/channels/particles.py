"""A channel that assumes no formula: the check of the Poisson model against physics."""

from typing import Self

import numpy as np
from pydantic import model_validator

from nodes.channels.counting import CountingChannel
from nodes.dsp.arrays import Array
from nodes.dsp.brownian import count_release
from nodes.dsp.poisson import PoissonCounts
from nodes.dsp.randomness import stream_key
from nodes.dsp.truth import Truth
from nodes.limits import MAX_PARTICLES
from nodes.settings import SettingError
from nodes.stream import Stream


class ParticleChannel(CountingChannel):
    """Follows every molecule by Brownian motion, past a passive or an absorbing sphere or along a pipe.

    It uses no response, so it is the check on each. Outside molecules are Poisson, as in `channel`. It makes hundreds
    of symbols a second at best, not millions, so keep the transmitter's `bits` or `transport.block` in the thousands.
    """

    class Settings(CountingChannel.Settings):
        @model_validator(mode="after")
        def _can_be_followed(self) -> Self:
            link = self.simulated
            if link.table_key or link.receiver not in ("passive", "absorbing", "pipe"):
                raise SettingError("link", "particles need the physics of a sphere or a pipe; otherwise use channel")
            if link.wander:
                raise SettingError("link", "wander has no effect on a particle_channel; use channel")
            if not 1 <= link.molecules <= MAX_PARTICLES:
                raise SettingError("link", f"molecules must be from 1 to {MAX_PARTICLES:,} to be followed one by one")
            return self

    name = "particle_channel"
    largest_block = 128
    settings: Settings

    def design(self, stream: Stream) -> Stream:
        self.require_levels()
        self._outside: PoissonCounts | None = None
        return super().design(stream)

    def output_truth(self) -> Truth:
        return Truth("a particle_channel follows no formula; a channel on the same link has the prediction")

    def caveats(self) -> dict[str, str]:
        """Particles are free of the formulas' approximations."""
        return {topic: text for topic, text in super().caveats().items() if topic not in ("sphere", "counts", "pipe")}

    def reset(self, start: int) -> None:
        # What molecules already released will add to the next intervals.
        self._ahead = np.zeros((self.settings.memory - 1, self.settings.width), np.uint32)
        # Before the first symbol the transmitter idles at its lowest level, which may release molecules too.
        self._symbol = start - len(self._ahead)
        self.process(np.zeros(len(self._ahead), np.uint8))
        self.index = start * self.settings.width

    def process(self, block: Array) -> Array:
        settings, link = self.settings, self.settings.simulated
        physics, step = link.physics, link.period / settings.width
        molecules = np.rint(link.molecules * link.alphabet.levels).astype(int)[self.symbols(block)]
        counts = np.concatenate((self._ahead, np.zeros((len(block), settings.width), np.uint32)))
        for k in np.flatnonzero(molecules).tolist():
            rng = np.random.Generator(np.random.SFC64(int(stream_key(settings.seed, f"release {self._symbol + k}"))))
            count_release(counts[k : k + settings.memory].ravel(), physics, int(molecules[k]), step, rng, link.delay)
        counts, self._ahead = counts[: len(block)], counts[len(block) :].copy()
        noise = link.noise / settings.oversample if link.absorbs else link.noise
        self._outside = self._outside or PoissonCounts(np.zeros((1, settings.width)), noise, settings.seed)
        counts += self._outside.draw(np.zeros(len(block), np.uint8), self._symbol)
        self._symbol += len(block)
        return counts.ravel()
