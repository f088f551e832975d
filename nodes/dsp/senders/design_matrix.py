"""The regression's design matrix. A packet's columns are zero outside the packet, so it is kept in blocks."""

from collections.abc import Sequence
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from nodes.dsp.arrays import Floats
from nodes.dsp.senders.arrival import LEAD, TAPS, Arrival
from nodes.dsp.senders.window import ChipWindow


class _Columns(NamedTuple):
    place: slice
    first: int
    end: int
    values: Floats
    """`[column, chip]`, for the window's chips `first` to `end`."""

    def between(self, first: int, end: int) -> Floats:
        return self.values[:, first - self.first : end - self.first]


class DesignMatrix:
    """Its columns are each packet's delayed chips, the past samples, a constant, and last the samples themselves.

    Each row is multiplied by the square root of its weight, and its packets' columns by its gain too.
    """

    def __init__(self, window: ChipWindow, arrivals: Sequence[Arrival], weights: Floats, gains: Floats) -> None:
        self._roots = np.sqrt(weights)
        self._packet_factors = self._roots * gains
        self._blocks = [self._packet_block(window, arrival, number) for number, arrival in enumerate(arrivals)]
        common = np.vstack((window.past.T, np.ones(len(weights)), window.samples.T)) * self._roots
        self._size = len(arrivals) * TAPS + len(common)
        self._blocks.append(_Columns(slice(len(arrivals) * TAPS, self._size), 0, len(weights), common))

    def products(self) -> Floats:
        """Xᵀ W X."""
        products = np.zeros((self._size, self._size))
        for one, other in combinations_with_replacement(self._blocks, 2):
            first, end = max(one.first, other.first), min(one.end, other.end)
            if first < end:
                product = one.between(first, end) @ other.between(first, end).T
                products[one.place, other.place], products[other.place, one.place] = product, product.T
        return products

    def errors(self, coefficients: Floats) -> Floats:
        """`[n, m]`: the samples less their prediction, and 0 in a chip that has no weight."""
        factors = np.vstack((-coefficients, np.eye(coefficients.shape[1])))
        errors = np.zeros((len(self._roots), coefficients.shape[1]))
        for block in self._blocks:
            errors[block.first : block.end] += block.values.T @ factors[block.place]
        return errors / np.where(self._roots, self._roots, 1)[:, None]

    def packet_products(self, values: Floats) -> Floats:
        """Xᵀ W times some values `[n, m]`, for the packets' columns alone."""
        weighted = values * self._roots[:, None]
        return np.vstack([block.values @ weighted[block.first : block.end] for block in self._blocks[:-1]])

    def packet_sum(self, taps: Floats) -> Floats:
        """`[n, m]`: what the packets give with these taps."""
        total = np.zeros((len(self._roots), taps.shape[1]))
        for block in self._blocks[:-1]:
            total[block.first : block.end] += block.values.T @ taps[block.place]
        return total / np.where(self._roots, self._roots, 1)[:, None]

    def _packet_block(self, window: ChipWindow, arrival: Arrival, number: int) -> _Columns:
        zeros = np.zeros(TAPS - 1)
        delayed = sliding_window_view(np.concatenate((zeros, arrival.sender.chips(arrival.signs), zeros)), TAPS).T[::-1]
        begins = arrival.start - LEAD - window.first
        first = max(begins, 0)
        end = max(first, min(begins + delayed.shape[1], len(self._roots)))
        values = np.multiply(delayed[:, first - begins : end - begins], self._packet_factors[first:end], order="C")
        return _Columns(slice(number * TAPS, (number + 1) * TAPS), first, end, values)
