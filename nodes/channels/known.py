"""A fitted link whose clock and channel the receivers are told. It shows what the channel allows, front end apart."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from pydantic import Field

from nodes.base import Node, State
from nodes.channels.sensing import Faults, Sensing
from nodes.dsp.alphabet import Alphabet
from nodes.dsp.arrays import Array
from nodes.dsp.estimation.inference.alignment import aligned
from nodes.dsp.estimation.inference.fit import Fit
from nodes.dsp.estimation.model.regression import Regression
from nodes.dsp.estimation.trace import Trace
from nodes.dsp.models import SensorModel
from nodes.link.fitted import FittedLink
from nodes.settings import SettingError
from nodes.stream import Stream

_TRAINING = 4000
"""Known symbols from which the model is learnt. With so many, its own errors add nothing to the receivers'."""
USUAL_MEMORY = {2: 5, 4: 4, 8: 3, 16: 2}
"""By the number of levels, as the tracker has it."""
_WIDTH = 2
_DELAY = 4
"""Symbols. A symbol's samples may begin two after its release, and end with a reading in the symbol after that."""


class _Receiving(NamedTuple):
    model: SensorModel
    offset: float
    """In symbols, from a release to its first sample."""
    baseline: float
    gain: float


class KnownSensor(Node):
    """The sensor of a fitted link, sampled on the true clock. Any receiver can come next, and is told the channel."""

    class Settings(Node.Settings):
        link: FittedLink | None = None
        """The config's [link] table."""
        seed: int = Field(2, ge=0)
        """The same seed and bits give the same samples."""

    name = "known_sensor"
    takes = ("bits",)
    gives = "samples"
    largest_block = 1 << 13
    delay = _DELAY
    settings: Settings

    def design(self, stream: Stream) -> Stream:
        if not (link := self.settings.link):
            raise SettingError("", "needs a fitted [link], as `molstream fit --out` saves it")
        link = link.changed({"drift": 0.0})  # A baseline that is known is as good as a level one.
        self._sensing, self._receiving = Sensing(link, Faults(), self.settings.seed), _learnt(link, stream.levels)
        described = Stream("samples", width=_WIDTH, period=link.symbol_period, model=self._receiving.model)
        return described.but(length=stream.length, levels=stream.levels, live=stream.live)

    def reset(self, start: int) -> None:
        self._state, self._trace = self._sensing.at_rest(start) | {"given": start}, Trace()

    def process(self, block: Array) -> Array:
        state, (_, offset, baseline, gain) = self._state, self._receiving
        readings = self._sensing.take(Alphabet.uniform(self.input.levels).levels[block], state)
        self._trace.extend(readings[:, 0], readings[:, 1:])
        if (count := state["sent"] - _DELAY - state["given"]) <= 0:
            return self.output.empty()
        middles = (state["given"] * _WIDTH + np.arange(count * _WIDTH) + 0.5) / _WIDTH + offset
        samples = self._trace.means(middles, 1 / _WIDTH).reshape(count, _WIDTH)
        state["given"] += count
        self._trace.forget(state["given"] + math.floor(offset))
        return np.asarray((samples - baseline) / gain)

    def flush(self) -> Array:
        return self.process(np.zeros(_DELAY, np.uint8))

    def snapshot(self) -> State:
        return self._state | {"times": self._trace.times, "values": self._trace.values}

    def restore(self, state: State) -> None:
        self._state, self._trace = dict(state), Trace(state["times"].copy(), state["values"].copy())


@lru_cache(maxsize=32)
def _learnt(link: FittedLink, levels: int) -> _Receiving:
    """The front end's model, fitted to a simulation whose symbols and clock it is given."""
    alphabet, sensing = Alphabet.uniform(levels), Sensing(link, Faults(), seed=0)
    symbols = np.random.default_rng(0).integers(0, levels, _TRAINING)
    readings = sensing.take(alphabet.levels[symbols], sensing.at_rest(0))
    trace, memory = Trace(readings[:, 0].copy(), readings[:, 1:].copy()), USUAL_MEMORY[levels]
    fit = Fit.blank(trace, _DELAY, 1.0, _TRAINING - 2 * _DELAY, Regression.blank(alphabet, memory, _WIDTH))
    fit.label(np.eye(levels)[symbols[_DELAY:-_DELAY]])
    fit.trust[:] = 1
    fit = aligned(fit, trace, memory, _WIDTH)
    fit.learn(fit.row(trace), rounds=3)
    model = fit.model.linear_part(np.ones(1))
    return _Receiving(model, fit.start - _DELAY, float(fit.baselines[0, 0]), math.exp(fit.log_gains[0, 0]))
