"""The readings of a sensor on a fitted link. Times are in nominal symbols, and levels in pulse heights."""

import math
from typing import NamedTuple

import numpy as np

from nodes.base import State
from nodes.dsp.arrays import Array, Floats
from nodes.dsp.compiled import kernel
from nodes.dsp.randomness import random_fraction, stream_key
from nodes.link.fitted import FittedLink

FINENESS = 32
"""The fewest points a symbol at which a pulse is tabulated."""
_MOST_MEMORY, _MOST_FINENESS = 2048, 1024
_GAIN_CYCLE, _BASELINE_CYCLE = 700, 1100
"""Symbols in which each drift swings to and fro."""
_JITTER_REACH = 2.5
"""Standard deviations at which a pulse's jitter is clipped. All pulses come so much later, so that none comes early."""


class Faults(NamedTuple):
    """What a fitted link does not hold. The settings of `simulated_sensor` explain them."""

    lead_in: float = 0.0
    clock_error: float = 0.0
    jitter: float = 0.0
    drift: float = 0.0


class Sensing:
    """The readings depend on the seed and the symbols alone, and not on how those are cut into blocks."""

    def __init__(self, link: FittedLink, faults: Faults, seed: int) -> None:
        self.link, self._faults = link, faults
        pulse, period = link.pulse() / link.height, link.symbol_period * (1 + faults.clock_error)
        points = period / link.response_step
        self._memory = min(math.ceil((len(pulse) - 1) / points - 1e-6), _MOST_MEMORY)
        self._fineness = min(FINENESS * math.ceil(points / FINENESS - 1e-6), _MOST_FINENESS)
        places = np.arange(self._memory * self._fineness + 1) * (points / self._fineness)
        self._pulse = np.interp(places, np.arange(len(pulse) + 1), np.append(pulse, 0))
        self._noise = link.noise / abs(link.height), link.noise_growth, link.white_share, link.innovation
        self._keys = stream_key(seed, "sensor"), stream_key(seed, "pulses")

    def at_rest(self, first_symbol: int) -> State:
        slow_noise = np.zeros(len(self.link.noise_predictor) + 1)
        return {"sent": first_symbol, "readings": 0, "recent": np.zeros(self._memory), "slow_noise": slow_noise}

    def take(self, levels: Floats, state: State) -> Floats:
        """Rows of time and reading, up to the end of these symbols. The state moves on."""
        link, faults, first = self.link, self._faults, state["sent"] - self._memory
        amounts, delays = np.concatenate((state["recent"], levels)), np.zeros(self._memory + len(levels), np.int64)
        state.update(sent=state["sent"] + len(levels), recent=amounts[-self._memory :].copy())
        if link.scatter or link.jitter:
            jitter = link.jitter / link.symbol_period * self._fineness
            _vary(amounts, delays, first, link.scatter, jitter, self._keys[1])
        step, period = link.reading_interval / link.symbol_period, 1 + faults.clock_error
        most = max(0, math.ceil((faults.lead_in + state["sent"] * period) / step) + 1 - state["readings"])
        readings, slow = np.empty((most, 2)), state["slow_noise"].copy()
        count = _measure(
            amounts, delays, first, self._pulse, self._fineness, (step, faults.jitter, faults.lead_in, period),
            faults.drift, self._noise, np.array(link.noise_predictor, float), slow, self._keys[0], state["readings"],
            readings,
        )  # fmt: skip
        state.update(readings=state["readings"] + count, slow_noise=slow)
        times, heights = readings[:count].T
        swing = link.drift * np.sin(math.tau * link.symbol_period / link.drift_period * times)
        return np.column_stack((times, heights * link.height + link.baseline + swing))


@kernel
def _gaussians(key: np.uint64, index: int) -> tuple[float, float]:
    """Box and Muller's two numbers, each with the variance 1/2. They use up this index and the next."""
    radius, angle = math.sqrt(-math.log(random_fraction(key, index))), math.tau * random_fraction(key, index + 1)
    return radius * math.cos(angle), radius * math.sin(angle)


@kernel
def _vary(amounts: Floats, delays: Array, first: int, scatter: float, jitter: float, key: np.uint64) -> None:
    for k in range(max(0, -first), len(amounts)):
        size, time = _gaussians(key, 2 * (first + k))
        amounts[k] *= max(0.0, 1 + scatter * math.sqrt(2) * size)
        delays[k] = round(jitter * min(max(_JITTER_REACH + math.sqrt(2) * time, 0.0), 2 * _JITTER_REACH))


@kernel
def _measure(
    amounts: Floats, delays: Array, first_symbol: int, pulse: Floats, fineness: int,
    timing: tuple[float, float, float, float], drift: float, noise: tuple[float, float, float, float],
    predictor: Floats, slow: Floats, key: np.uint64, first: int, readings: Floats,
) -> int:  # fmt: skip
    """Fills in the readings that the symbols reach, and gives how many. `slow` holds the latest correlated noise."""
    (step, jitter, lead_in, period), (deviation, growth, white_share, innovation) = timing, noise
    for row in range(len(readings)):
        n = first + row
        time = step * (n + jitter * (random_fraction(key, 3 * n) - 0.5)) if n else 0.0
        symbols = (time - lead_in) / period
        newest = math.floor(symbols)
        if newest >= first_symbol + len(amounts):
            return row
        level, phase = 0.0, int((symbols - newest) * fineness + 0.5)
        for age in range(min(len(pulse) // fineness, newest - first_symbol + 1)):
            k = newest - first_symbol - age
            place = age * fineness + phase - delays[k]
            if place >= 0:
                level += amounts[k] * pulse[place]
        news, white = _gaussians(key, 3 * n + 1)
        correlated = innovation * news
        for age in range(len(predictor) - 1, -1, -1):
            correlated += predictor[age] * slow[age]
            slow[age + 1] = slow[age]
        slow[0] = correlated
        mixed = math.sqrt(2 - 2 * white_share) * correlated + math.sqrt(2 * white_share) * white
        level += deviation * math.sqrt(1 + growth * max(level, 0.0)) * mixed
        gain = math.exp(drift * math.sin(math.tau * time / _GAIN_CYCLE))
        readings[row, 0], readings[row, 1] = time, gain * level + drift * math.sin(math.tau * time / _BASELINE_CYCLE)
    return len(readings)
