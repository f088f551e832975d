"""What the difference detector and the adaptive threshold share: they look at one or two samples, as measured."""

import numpy as np

from nodes.base import Detector
from nodes.dsp.arrays import Array, Bits, Floats
from nodes.dsp.pulse import average, pulse
from nodes.errors import InputError

_TAIL = 8
"""Intervals over which a pulse counts as interference when samples are chosen. More rarely change the choice."""


class Baseline(Detector):
    """A symbol's window has 3 M samples: the interval before it, its own and the next. Positions count from 0."""

    delay = 1

    def decide(self, samples: Array) -> Bits:
        """The decisions for all rows but the first and the last."""
        raise NotImplementedError

    def prepare(self) -> None:
        model, width = self.model, self.model.width
        if model.alphabet.size != 2:
            raise InputError(f"{self.name} tells two levels apart, and the link has {model.alphabet.size}")
        response = np.concatenate((np.zeros(2 * width), pulse(model, _TAIL + 2)))
        self.effects: Floats = np.lib.stride_tricks.sliding_window_view(response, 3 * width)[::width]
        """What a pulse of each symbol adds at each position. Row 1 is the symbol being decided."""
        self.means = np.tile(average(model), 3)
        self.variances = np.tile(model.variance_floor + model.mean_effect(model.variance_taps), 3)

    def sinr(self, effects: Floats, variances: Floats) -> Floats:
        """The ratio of signal to interference and noise, for values on which the symbols have these effects."""
        interference = (effects**2).sum(axis=0) - effects[1] ** 2
        noise = variances / self.model.alphabet.variance
        return np.asarray(effects[1] ** 2 / (interference + noise + np.finfo(float).tiny))

    def at(self, samples: Array, position: int) -> Array:
        """For each symbol that has a row before it and a row after it, its sample at a position of the window."""
        row, column = divmod(position, self.model.width)
        return samples[row : len(samples) - 2 + row, column]

    def reset(self, start: int) -> None:
        self._held: Array | None = None

    def process(self, block: Array) -> Array:
        if not len(block):
            return self.output.empty()
        samples = np.concatenate((block[:1] if self._held is None else self._held, block))
        self._held = samples[-2:].copy()
        return self.decide(samples)

    def flush(self) -> Array:
        return self.output.empty() if self._held is None else self.process(self._held[-1:])
