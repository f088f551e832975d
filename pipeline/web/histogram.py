"""How the latest values that a detector saw are spread, for sent zeros and ones: or even and odd levels."""

import math
from typing import Any

import numpy as np

from nodes.dsp.alphabet import Alphabet
from nodes.dsp.arrays import Array, Floats
from nodes.stream import Block

KEPT = 8192
_BINS = 60
_UNKNOWN = 2
"""Stands for the sent bit where that is not known."""


class Histogram:
    """Of soft values, or else of the one sample in each symbol at which the channel's response peaks.

    It gathers glimpses, takes each symbol once, and starts afresh after a swap or a changed setting.
    """

    def __init__(self) -> None:
        self._source: tuple[str, int] | None = None
        self._values: Floats = np.empty(0)
        self._sent: Array = np.empty(0, np.uint8)
        self._next = self._phase = 0
        self._whole = False

    def add(self, block: Block, sent: Block | None) -> None:
        stream = block.stream
        if (source := (stream.kind, stream.revision)) != self._source:
            # Somewhere in this glimpse the change took effect, and what came before does not belong.
            self._next = block.end if self._source else 0
            self._source, self._values, self._sent = source, self._values[:0], self._sent[:0]
            self._phase = int(np.abs(stream.model.taps).argmax()) % stream.width if stream.model else 0
        block = block.between(self._next, block.end)
        self._next, self._whole = max(self._next, block.end), block.data.dtype.kind in "iu"
        values = block.data[:, self._phase] if stream.kind == "samples" else block.data
        bits = np.full(values.shape, _UNKNOWN, np.uint8)
        if sent and len((known := sent.between(block.start, block.end)).data):
            # With several levels, ratios come one for each bit of a symbol.
            # Symbols with responses of their own have an estimate for each indicator.
            rows = Alphabet.uniform(stream.levels).labels if stream.kind == "llr" else np.eye(stream.levels)
            groups = rows[known.data] if values.ndim > 1 else known.data % 2
            bits[known.start - block.start : known.end - block.start] = groups
        usable = np.isfinite(values)
        self._values = np.concatenate([self._values, values[usable]])[-KEPT:]
        self._sent = np.concatenate([self._sent, bits[usable]])[-KEPT:]

    def binned(self, threshold: float | None) -> dict[str, Any] | None:
        """Counts in equal bins from `first`. No bin lies across the threshold, and the outer two take the outliers."""
        if not len(self._values):
            return None
        low, high = np.quantile(self._values, [0.001, 0.999])
        width = _round_width((high - low) / _BINS or max(abs(high), 1.0) / _BINS)
        width, anchor = (max(width, 1.0), -0.5) if self._whole else (width, threshold or 0.0)
        first = low - (low - anchor) % width - width
        count = int((high - first) / width) + 2
        places = np.clip((self._values - first) // width, 0, count - 1).astype(int)
        zeros, ones, unknown = (np.bincount(places[self._sent == bit], minlength=count) for bit in (0, 1, _UNKNOWN))
        counts = {"zeros": zeros.tolist(), "ones": ones.tolist(), "unknown": unknown.tolist()}
        return {"first": float(first), "width": width, "total": len(places)} | counts


def _round_width(least: float) -> float:
    """1, 2 or 5 times a power of ten, so that the bins stay put from one glimpse to the next."""
    decade = 10.0 ** math.floor(math.log10(least))
    return next(step * decade for step in (1, 2, 5, 10, 20) if step * decade >= least)
