"""The counts of a link whose distance wanders, or whose arrivals are multinomial."""

from dataclasses import replace
from typing import Any

import numpy as np

from nodes.channels.counting import WANDER_DISTANCES
from nodes.dsp.alphabet import by_feature
from nodes.dsp.arrays import Array, Bits, Floats
from nodes.dsp.poisson import poisson_counts
from nodes.dsp.pulses import add_arrivals, add_means, wandering
from nodes.dsp.randomness import stream_key
from nodes.dsp.response import Response, sampled_response
from nodes.dsp.truth import TrueCounts
from nodes.link import TrueLink
from nodes.link.assumed import WANDER_REACH
from nodes.link.keying import keyed_taps

_USUAL_COHERENCE = 100
"""Symbols in which a wandering distance changes, unless the link says."""


class PulseByPulse:
    """It draws as `PoissonCounts` does. Each pulse keeps the response of the distance at which it was released."""

    def __init__(self, link: TrueLink, readings: TrueCounts, seed: int) -> None:
        self._link, self._noise, self._seed = link, readings.noise, seed
        self._memory, self._width = readings.memory, readings.width
        physics: Any = link.physics
        distances = link.distance + link.wander * np.linspace(-WANDER_REACH, WANDER_REACH, WANDER_DISTANCES)
        places = [replace(physics, distance=distance) for distance in distances.tolist()] if link.wander else [physics]
        taps = np.concatenate([self._chances(place) for place in places])
        self._multinomial = link.arrivals == "multinomial"
        self._responses = np.cumsum(taps, axis=1) if self._multinomial else taps

    def _chances(self, physics: Response) -> Floats:
        """For one molecule, the chance of each reading: in one row for levels, and otherwise a row for each symbol."""
        link, width = self._link, self._width // self._link.sensors

        def pulse(lag: float) -> Floats:
            return sampled_response(physics, link.period, self._memory, width, link.delay - lag * link.period)

        taps = by_feature(keyed_taps(pulse, link.positions, link.species, link.crosstalk))
        return taps.swapaxes(0, 1).reshape(taps.shape[1], -1)

    def draw(self, symbols: Bits, start: int) -> Array:
        """A row of counts for each symbol from `start` on. `symbols` begins with the L - 1 before those."""
        earlier, width = self._memory - 1, self._width
        sums = np.zeros((len(symbols) + earlier) * width)
        features = self._link.alphabet.released(symbols, start - earlier)
        rows = self._rows(start - earlier, len(symbols)) * features.shape[1] + features.argmax(axis=1)
        pulses = width, self._link.molecules * features.sum(axis=1), self._responses, rows
        wanted = sums[earlier * width : len(symbols) * width]
        if self._multinomial:
            add_arrivals(sums, *pulses, stream_key(self._seed, "arrivals"), start - earlier)
            counts = poisson_counts(np.full(len(wanted), self._noise), self._seed, start * width)
            return (counts + wanted.astype(np.uint32)).reshape(-1, width)
        add_means(sums, *pulses)
        return poisson_counts(wanted + self._noise, self._seed, start * width).reshape(-1, width)

    def _rows(self, first: int, count: int) -> Array:
        """For each symbol, the nearest of the tabulated distances."""
        link = self._link
        if not link.wander:
            return np.zeros(count, np.int64)
        coherence = link.wander_time / link.period if link.wander_time else _USUAL_COHERENCE
        places = wandering(first, count, coherence, stream_key(self._seed, "wander")) / WANDER_REACH
        return np.asarray(np.rint((places.clip(-1, 1) + 1) / 2 * (WANDER_DISTANCES - 1)), np.int64)
