"""What the Viterbi and the BCJR algorithm share on a stream: the model, and which symbols are due when."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from nodes.dsp.arrays import Array
from nodes.dsp.compiled import read_only
from nodes.dsp.models import ChannelModel
from nodes.dsp.trellis.metric import Metric
from nodes.dsp.trellis.survivors import WRITTEN_AT_ONCE
from nodes.dsp.trellis.weights import MOST_BRANCHES_FOR_BYTES, Tables, build_tables
from nodes.dsp.whitening import Whitener
from nodes.errors import InputError

_CHUNK = 1 << 17
"""Features made at once. More fall out of the processor's cache before they are used; fewer cost more calls."""


class StreamingTrellis:
    """Takes samples as they were measured (it whitens a sensor's itself), and gives a result for each symbol.

    Whenever the absolute count of symbols taken is a multiple of `stride`, all but the last `depth` are decided, so
    `delay` is `depth + stride - 1`. The transmitter idled before symbol 0; at a later `start` any state is as likely.
    """

    _running: dict[str, Array]
    """The arrays that a snapshot holds."""
    _patterns: Array
    """The branches that its kernel looks up, as `[group, lane]`."""

    def __init__(self, model: ChannelModel, depth: int, stride: int, start: int) -> None:
        if depth < 0 or stride < 1:
            raise InputError("a trellis needs a depth of 0 or more and a stride of 1 or more")
        self.depth, self.stride, self.delay = int(depth), int(stride), int(depth + stride - 1)
        self.taken = self.decided = int(start)
        self.model = model
        self._memory = max(model.memory, 2)  # a vector holds two states or more; the extra tap is zero
        self._whitener = Whitener()
        self.retune(model)
        self._no_features: Array = np.empty((0, self._metric.count))

    def retune(self, model: ChannelModel) -> None:
        """Use another model, of the same kind, L, M and number of levels, from the next symbol on."""
        if type(model) is not type(self.model) or model.taps.shape != self.model.taps.shape:
            raise InputError(
                "the kind of channel model, its memory and its samples a symbol cannot change in mid-stream"
            )
        if model.alphabet.size != self.model.alphabet.size:
            raise InputError("the number of levels cannot change in mid-stream")
        self.model = model
        self._use_lags(model.memory)

    def _use_lags(self, lags: int) -> None:
        """Let only the last so many symbols have an effect."""
        self._metric, self._lags = Metric(self.model), lags
        self._metric.moments.responses[lags:] = 0
        self._tables: Tables | None = None

    def advance(self, samples: Array) -> Array:
        """Take rows of M samples, and give what falls due."""
        if samples.ndim != 2 or samples.shape[1] != self.model.width:
            raise InputError(f"expected rows of {self.model.width} samples, not an array of shape {samples.shape}")
        out = self._empty(len(samples) + self.stride + WRITTEN_AT_ONCE)
        first = self.taken - self.taken % self.stride - self.depth  # the symbol of out[0], perhaps before the start
        written = 0
        for piece in self._pieces(samples):
            for features in self._features(piece):
                written += self._run(features, 0, out[written:])
                self.taken += len(features)
        due = out[self.decided - first : written]
        self.decided += len(due)
        return due

    def flush(self) -> Array:
        """The values not yet given, as they stand. It changes nothing, so it serves as a preview too."""
        count = self.taken - self.decided
        out = self._empty(count + WRITTEN_AT_ONCE)
        if count:
            self._run(self._no_features, count, out)
        return out[:count]

    def snapshot(self) -> dict[str, Any]:
        """A copy of the running state. The model is not part of it."""
        arrays = {name: array.flatten() for name, array in self._running.items()}
        return {"taken": self.taken, "decided": self.decided, "past": self._whitener.snapshot(), **arrays}

    def restore(self, state: dict[str, Any]) -> None:
        self.taken, self.decided = state["taken"], state["decided"]
        self._whitener.restore(state["past"])
        for name, array in self._running.items():
            array.reshape(-1)[:] = state[name]

    def _pieces(self, samples: Array) -> Iterator[Array]:
        """Where symbol 0 has a response of its own, no state stands for the silence before a stream.

        The first L - 1 symbols are then taken one by one, each with only the lags that reach back to the start.
        """
        while len(samples) and self.model.alphabet.own_responses and self.taken + 1 < self.model.memory:
            self._use_lags(self.taken + 1)
            yield samples[:1]
            samples = samples[1:]
        if self._lags < self.model.memory:
            self._use_lags(self.model.memory)
        yield samples

    def _features(self, samples: Array) -> Iterator[Array]:
        """In pieces, each of which is taken before the next is made. Counts in bytes may serve as they are."""
        if not len(samples):
            return
        if samples.dtype == np.uint8 and self._metric.of_counts and 0 < self._patterns.size <= MOST_BRANCHES_FOR_BYTES:
            self._no_features = read_only(samples[:0].copy())  # of the same type, or a flush would compile a kernel
            yield read_only(samples)
            return
        rows = _CHUNK // self._metric.count
        for at in range(0, len(samples), rows):
            yield self._metric.features(self._whitener.apply(samples[at : at + rows], self.model), self.taken)

    def _tables_for(self, features: Array) -> Tables:
        """They are built when they are first needed, so that a model that is never used costs little."""
        for_bytes = features.dtype == np.uint8
        if self._tables is None or (for_bytes and not len(self._tables.first_terms)):
            self._tables = build_tables(self._metric, self._patterns, for_bytes)
        return self._tables

    def _empty(self, count: int) -> Array:
        """Room for the results of so many symbols."""
        raise NotImplementedError

    def _run(self, features: Array, undecided: int, out: Array) -> int:
        """Take these symbols, write `stride` results at each multiple of it, and return how many in all.

        With no symbols, write the results of the last `undecided` instead.
        """
        raise NotImplementedError
