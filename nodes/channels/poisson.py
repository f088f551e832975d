"""The paper's channel."""

import numpy as np

from nodes.channels.counting import CountingChannel
from nodes.dsp.arrays import Array
from nodes.dsp.models import CountModel
from nodes.dsp.poisson import PoissonCounts
from nodes.stream import Stream


class Channel(CountingChannel):
    """Independent Poisson counts for a passive receiver with flow, an absorbing receiver, or given taps.

    The sampling is exact at any mean, down to probabilities of 1e-15 or less: nothing is taken as Gaussian.
    """

    name = "channel"

    def design(self, stream: Stream) -> Stream:
        self._truth = self._true_response()
        self._counts: PoissonCounts | None = None  # built on first use, so that checking a config compiles nothing
        return super().design(stream)

    def reset(self, start: int) -> None:
        self._past = np.zeros(self.settings.memory - 1, np.uint8)
        self._symbol = start
        self.index = start * self.settings.width

    def process(self, block: Array) -> Array:
        self._counts = self._counts or PoissonCounts(*self._truth, self.settings.seed, self.settings.link.alphabet)
        symbols = np.concatenate((self._past, self.symbols(block)))
        counts = self._counts.draw(symbols, self._symbol)
        self._past = symbols[len(block) :]
        self._symbol += len(block)
        return counts.ravel()

    def _true_response(self) -> tuple[Array, float]:
        """The taps and noise of one reading."""
        settings, link = self.settings, self.settings.dosed_link
        taps = link.response(settings.memory, settings.width)
        noise = link.noise / settings.oversample if link.receiver == "absorbing" else link.noise
        CountModel(taps[:, [taps.sum(axis=0).argmax()]], noise)  # the limits hold for the truth too
        return taps, noise
