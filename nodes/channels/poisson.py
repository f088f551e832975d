"""The paper's channel."""

from dataclasses import replace

import numpy as np

from nodes.channels.counting import CountingChannel
from nodes.channels.pulses import PulseByPulse
from nodes.dsp.arrays import Array
from nodes.dsp.poisson import LongTailCounts, PoissonCounts
from nodes.dsp.truth import Truth
from nodes.limits import MAX_MEMORY
from nodes.stream import Stream


class Channel(CountingChannel):
    """The counts on a link, from its response or its given taps. By default they are independent and Poisson.

    The sampling is exact at any mean, down to probabilities of 1e-15 or less: nothing is taken as Gaussian.
    """

    name = "channel"

    def design(self, stream: Stream) -> Stream:
        self._readings = self.settings.simulated.readings(self.settings.oversample)
        # This is built on first use, so that checking a config compiles nothing.
        self._counts: PoissonCounts | LongTailCounts | PulseByPulse | None = None
        return super().design(stream)

    def output_truth(self) -> Truth:
        true, sent = self.settings.simulated, self.input.truth or Truth("the symbols do not come from a transmitter")
        sent = sent.blocked("the distance wanders" if true.wander else None)
        sent = sent.blocked("theory is for Poisson arrivals" if true.arrivals != "poisson" else None)
        if sent.obstacle:
            return sent
        actual, assumed = true.model(), self.settings.dosed_link.model()
        alphabet = replace(true.alphabet, priors=sent.priors)
        same = (alphabet, actual.noise) == (assumed.alphabet, assumed.noise) and np.array_equal(
            actual.taps, assumed.taps
        )
        return replace(sent, mismatched=not same, counts=replace(self._readings, alphabet=alphabet))

    def reset(self, start: int) -> None:
        self._past = np.zeros(self.settings.memory - 1, np.uint8)
        self._symbol = start
        self.index = start * self.settings.width

    def process(self, block: Array) -> Array:
        self._counts = self._counts or self._new_counts()
        symbols = np.concatenate((self._past, self.symbols(block)))
        counts = self._counts.draw(symbols, self._symbol)
        self._past = symbols[len(block) :]
        self._symbol += len(block)
        return counts.reshape(-1, *self.output.item_shape)

    def _new_counts(self) -> PoissonCounts | LongTailCounts | PulseByPulse:
        true, readings, seed = self.settings.simulated, self._readings, self.settings.seed
        if true.wander or true.arrivals == "multinomial":
            return PulseByPulse(true, readings, seed)
        kind = LongTailCounts if true.duration > MAX_MEMORY else PoissonCounts
        return kind(readings.taps, readings.noise, seed, true.alphabet)
