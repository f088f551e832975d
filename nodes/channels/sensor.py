"""A simulated sensor: that of a fitted link, or a made-up one for trying the front end without hardware."""

import math

import numpy as np
from pydantic import Field

from nodes.base import Node, State
from nodes.channels.sensing import FINENESS, Faults, Sensing
from nodes.dsp.alphabet import Alphabet
from nodes.dsp.arrays import Array
from nodes.limits import MAX_SAMPLES_PER_SYMBOL
from nodes.link.fitted import FittedLink
from nodes.settings import SettingError
from nodes.stream import Stream

_BASELINE, _HEIGHT = 100.0, 50.0
_MEMORY = 64
"""Symbols that the made-up pulse lasts."""
_RISE = 0.3
"""In symbols."""
_IDLE_AFTER = 8


class SimulatedSensor(Node):
    """Turns bits into a timed trace that, like a real one, carries no channel model. Levels are equally spaced.

    With a fitted link it is that testbed's sensor, with only those of `clock_error`, `jitter` and `drift` that you set.
    Otherwise it is a made-up one with a long tail and correlated noise.
    """

    class Settings(Node.Settings):
        link: FittedLink | None = None
        """The config's [link] table, if that is a fitted one."""
        period: float = Field(1.0, ge=1e-9, le=1e9)
        """Nominal seconds a symbol."""
        clock_error: float = Field(0.01, ge=-0.5, le=0.5)
        """How much longer the true period is, as a share of it."""
        readings_per_symbol: float = Field(8.0, ge=1, le=MAX_SAMPLES_PER_SYMBOL)
        """On average."""
        jitter: float = Field(0.5, ge=0, le=1)
        """The range over which a reading's time varies, as a share of the interval between readings."""
        lead_in: float = Field(12.0, ge=0, le=1e5)
        """Idle symbols before the first bit."""
        tail: float = Field(2.0, gt=0, le=_MEMORY)
        """A pulse fades as (1 + t / tail)^-1.5, with t in symbols."""
        drift: float = Field(0.3, ge=0, le=3)
        """How far the logarithm of the gain swings, and the baseline in pulse heights."""
        noise: float = Field(0.05, ge=0, le=100)
        """Its standard deviation when idle, in pulse heights. It grows with the signal, and half of it is slow."""
        seed: int = Field(2, ge=0)
        """The same seed and bits give the same trace."""

    name = "simulated_sensor"
    takes = ("bits",)
    gives = "trace"
    largest_block = 1 << 13
    settings: Settings

    def design(self, stream: Stream) -> Stream:
        settings, given = self.settings, self.settings.model_fields_set
        faults = {key: getattr(settings, key) for key in Faults._fields}
        if settings.link:
            for key in sorted(given & {"period", "readings_per_symbol", "tail", "noise"}):
                raise SettingError(key, "has no effect beside a fitted link; change [link]")
            faults = {key: value for key, value in faults.items() if key in {*given, "lead_in"}}
        self._period = settings.link.symbol_period if settings.link else settings.period
        self._sensing = Sensing(settings.link or self._made_up_link(), Faults(**faults), settings.seed)
        return Stream("trace", timed=True, period=self._period, levels=stream.levels, live=stream.live)

    def _made_up_link(self) -> FittedLink:
        """With a symbol for its unit of time. Half of its noise is slow, and forgets itself in a symbol."""
        settings, ages = self.settings, np.linspace(0, _MEMORY, _MEMORY * FINENESS + 1)
        pulse, step = (
            np.expm1(-ages / _RISE) ** 2 * (1 + ages / settings.tail) ** -1.5,
            1 / settings.readings_per_symbol,
        )
        return FittedLink.model_construct(
            response=tuple((_HEIGHT * (pulse / pulse.max())).tolist()),
            response_step=(1 + settings.clock_error) / FINENESS, symbol_period=1.0, reading_interval=step,
            baseline=_BASELINE, noise=_HEIGHT * settings.noise, noise_growth=1.0, noise_predictor=(math.exp(-step),),
            white_share=0.5,
        )  # fmt: skip

    def reset(self, start: int) -> None:
        self._state, self.index = self._sensing.at_rest(start), 0

    def process(self, block: Array) -> Array:
        if not len(block):
            return self.output.empty()
        return self._sensing.take(Alphabet.uniform(self.input.levels).levels[block], self._state) * (self._period, 1)

    def flush(self) -> Array:
        return self.process(np.zeros(_IDLE_AFTER, np.uint8))

    def snapshot(self) -> State:
        return dict(self._state)

    def restore(self, state: State) -> None:
        self._state = dict(state)
