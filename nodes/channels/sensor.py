"""A made-up sensor with the faults of real ones, for trying the front end without hardware."""

import math

import numpy as np
from pydantic import Field

from nodes.base import Node, State
from nodes.dsp.alphabet import Alphabet
from nodes.dsp.arrays import Array, Floats
from nodes.dsp.compiled import kernel
from nodes.dsp.randomness import random_fraction, stream_key
from nodes.limits import MAX_SAMPLES_PER_SYMBOL
from nodes.stream import Stream

_BASELINE, _HEIGHT = 100.0, 50.0
_MEMORY, _FINENESS = 64, 32
"""Symbols that a pulse lasts, and points a symbol at which it is tabulated."""
_RISE = 0.3
"""In symbols."""
_GAIN_CYCLE, _BASELINE_CYCLE = 700, 1100
"""Symbols in which each drift swings to and fro."""
_IDLE_AFTER = 8


class SimulatedSensor(Node):
    """A made-up sensor with a long tail, drift, a clock error, uneven sampling and correlated noise.

    It turns bits into a timed trace that, like a real one, carries no channel model. Several release levels
    are equally spaced.
    """

    class Settings(Node.Settings):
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
    settings: Settings

    def design(self, stream: Stream) -> Stream:
        ages = np.linspace(0, _MEMORY, _MEMORY * _FINENESS + 1)
        pulse = np.expm1(-ages / _RISE) ** 2 * (1 + ages / self.settings.tail) ** -1.5
        self._pulse = pulse / pulse.max()
        return Stream("trace", timed=True, period=self.settings.period, levels=stream.levels, live=stream.live)

    def reset(self, start: int) -> None:
        self._sent, self._recent, self._slow_noise, self.index = start, np.zeros(_MEMORY), 0.0, 0

    def process(self, block: Array) -> Array:
        if not len(block):
            return self.output.empty()
        settings, first = self.settings, self._sent - _MEMORY
        bits = np.concatenate((self._recent, Alphabet.uniform(self.input.levels).levels[block]))
        self._sent, self._recent = self._sent + len(block), bits[-_MEMORY:].copy()
        step = 1 / settings.readings_per_symbol
        most = max(0, math.ceil((settings.lead_in + self._sent * (1 + settings.clock_error)) / step) + 1 - self.index)
        readings = np.empty((most, 2))
        timing = step, settings.jitter, settings.lead_in, 1 + settings.clock_error
        count, self._slow_noise = _measure(
            bits, first, self._pulse, timing, settings.drift, settings.noise,
            stream_key(settings.seed, "sensor"), self.index, self._slow_noise, readings,
        )  # fmt: skip
        return readings[:count] * (settings.period, _HEIGHT) + (0, _BASELINE)

    def flush(self) -> Array:
        return self.process(np.zeros(_IDLE_AFTER, np.uint8))

    def snapshot(self) -> State:
        return {"sent": self._sent, "recent": self._recent.copy(), "slow_noise": self._slow_noise}

    def restore(self, state: State) -> None:
        self._sent, self._recent, self._slow_noise = state["sent"], state["recent"], state["slow_noise"]


@kernel
def _measure(
    bits: Floats, first_bit: int, pulse: Floats, timing: tuple[float, float, float, float], drift: float, noise: float,
    key: np.uint64, first: int, slow: float, readings: Floats,
) -> tuple[int, float]:  # fmt: skip
    """Fill in the readings that the bits reach, in nominal symbols and pulse heights. Gives how many, and `slow`."""
    step, jitter, lead_in, period = timing
    kept = math.exp(-step)  # the slow noise forgets itself in a symbol
    for row in range(len(readings)):
        n = first + row
        time = step * (n + jitter * (random_fraction(key, 3 * n) - 0.5)) if n else 0.0
        symbols = (time - lead_in) / period
        newest = math.floor(symbols)
        if newest >= first_bit + len(bits):
            return row, slow
        level, phase = 0.0, int((symbols - newest) * _FINENESS + 0.5)
        for age in range(min(_MEMORY, newest - first_bit + 1)):
            level += bits[newest - first_bit - age] * pulse[age * _FINENESS + phase]
        # Box and Muller's two Gaussian numbers, each with half the variance.
        radius, angle = (
            math.sqrt(-math.log(random_fraction(key, 3 * n + 1))),
            math.tau * random_fraction(key, 3 * n + 2),
        )
        slow = kept * slow + math.sqrt(1 - kept**2) * radius * math.cos(angle)
        level += noise * math.sqrt(1 + level) * (slow + radius * math.sin(angle))
        gain = math.exp(drift * math.sin(math.tau * time / _GAIN_CYCLE))
        readings[row, 0], readings[row, 1] = time, gain * level + drift * math.sin(math.tau * time / _BASELINE_CYCLE)
    return len(readings), slow
