"""The counts of a link whose distance wanders, or whose arrivals are multinomial."""

from dataclasses import replace
from typing import Any

import numpy as np

from nodes.channels.counting import WANDER_DISTANCES
from nodes.dsp.arrays import Array, Bits
from nodes.dsp.poisson import poisson_counts
from nodes.dsp.pulses import add_arrivals, add_means, wandering
from nodes.dsp.randomness import stream_key
from nodes.dsp.response import sampled_response
from nodes.dsp.truth import TrueCounts
from nodes.link import TrueLink
from nodes.link.assumed import WANDER_REACH

_USUAL_COHERENCE = 100
"""Symbols in which a wandering distance changes, unless the link says."""


class PulseByPulse:
    """It draws as `PoissonCounts` does. Each pulse keeps the response of the distance at which it was released."""

    def __init__(self, link: TrueLink, readings: TrueCounts, seed: int) -> None:
        self._link, self._noise, self._seed = link, readings.noise, seed
        self._memory, self._width = readings.taps.shape
        self._molecules = link.molecules * link.alphabet.levels
        physics: Any = link.physics
        distances = link.distance + link.wander * np.linspace(-WANDER_REACH, WANDER_REACH, WANDER_DISTANCES)
        places = [replace(physics, distance=distance) for distance in distances.tolist()] if link.wander else [physics]
        taps = [sampled_response(place, link.period, self._memory, self._width, link.delay).ravel() for place in places]
        self._multinomial = link.arrivals == "multinomial"
        self._responses = np.cumsum(taps, axis=1) if self._multinomial else np.array(taps)

    def draw(self, symbols: Bits, start: int) -> Array:
        """A row of counts for each symbol from `start` on. `symbols` begins with the L - 1 before those."""
        earlier, width = self._memory - 1, self._width
        sums = np.zeros((len(symbols) + earlier) * width)
        pulses = width, self._molecules[symbols], self._responses, self._rows(start - earlier, len(symbols))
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
