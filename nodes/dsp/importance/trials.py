"""Trials: short runs of symbols, each drawn so that a receiver is likely to go wrong at one chosen symbol.

A burst is a run of errors with fewer than `gap` right decisions between neighbours. Every error is in one burst, so

    wrong bits a symbol = E[wrong bits of the burst that begins at the chosen symbol, or 0 if none does]

Trials are drawn from a mixture `q` of tilts in place of the true distribution `p`, and weighted by `p / q`. The trials
of a batch follow one another in one stream, which the real receiver decides.
"""

import math
from collections import Counter
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.special import logsumexp, softmax

from nodes.dsp.alphabet import by_feature
from nodes.dsp.arrays import Array, Bits, Floats, count_type
from nodes.dsp.importance.events import ErrorEvent
from nodes.dsp.importance.symbols import EventSymbols
from nodes.dsp.importance.tally import LEAST_WEIGHT, WeightedTally
from nodes.dsp.models import CountModel
from nodes.errors import InputError
from nodes.limits import MAX_MEMORY

Decide = Callable[[Array], Bits]
"""A receiver: from the samples of a whole stream to its decisions."""

_UNTILTED_SHARE = 0.02
"""Of the trials. No weight can exceed its inverse, so more bounds the weights tighter and wastes more trials."""
_EVEN_SHARE = 0.1
"""Of the trials, spread evenly over the events. More guards against an event that is likelier than it seemed."""
_NEGLIGIBLE = 1e-5
"""An event with a smaller share of the probability gets no tilt. A lower limit keeps more, and slows every trial."""
_COMMON_RATE = 0.02
"""Above this rate of events, nothing is tilted and every error is counted: bursts would run into one another."""
_COMMON_LENGTH = 256
"""Symbols of such a trial. Longer ones are more nearly independent, and leave fewer to tell the variance by."""
_PILOT_TRIALS = 2048
"""They find how long bursts are and where they begin. More find rarer cases, and delay the first trial."""
_LARGEST_SHIFT = 3
"""Symbols by which a burst may begin before or after the event that causes it. Each lengthens every trial by two."""
_MOST_SHIFTS = 32
"""Shifted tilts. Each costs time in every trial, and aims at errors that would otherwise seldom be drawn."""
_LONGEST_TAIL = 2048
"""Symbols after the chosen one. More would hold longer bursts, in fewer trials."""
_LONGEST_LEAD, _MOST_CHANGED = 1024, 0.01
"""Symbols before the chosen one, and the share of errors that may depend on what lies before those."""
_BATCH_SYMBOLS = 1 << 16
"""More need more memory, and spend less time in Python."""
_MARGIN = 128
"""Symbols at each end of a batch, so that no trial meets the silence before the stream or the flush after it."""


class _Tilt(NamedTuple):
    symbols: EventSymbols
    share: float
    shift: int = 0
    """The event's first wrong symbol lies this far after the chosen one."""


class _Batch(NamedTuple):
    tilts: Array
    """Which tilt each trial was drawn from. One past the last stands for none."""
    weights: Floats
    wrong_bits: Array
    """For each trial and symbol."""
    decided: Array
    counts: Array
    """Of the whole stream."""


def _convolved(released: Floats, taps: Floats) -> Floats:
    """A row of mean counts for each symbol that has the whole response behind it."""
    if len(taps) <= MAX_MEMORY:
        return np.asarray(sliding_window_view(released, len(taps)) @ taps[::-1])
    from scipy.signal import oaconvolve  # slow to import

    return np.asarray(np.maximum(oaconvolve(released[None], taps.T, "valid", axes=1).T, 0), order="C")


def _tilts_for(events: Sequence[ErrorEvent], rng: np.random.Generator) -> list[_Tilt]:
    """Shared out by how likely each event is. There are none where errors are common."""
    fitted = [EventSymbols(event, rng) for event in events]
    log_probabilities = [symbols.log_probability for symbols in fitted]
    if logsumexp(log_probabilities) > math.log(_COMMON_RATE):
        return []
    likely = [pair for pair in zip(fitted, softmax(log_probabilities), strict=True) if pair[1] > _NEGLIGIBLE]
    return [_Tilt(symbols, share + _EVEN_SHARE / len(likely)) for symbols, share in likely]


class Trials:
    """Trials for one receiver, whose errors begin with the given events.

    After `gap` right decisions the receiver must have forgotten its earlier errors. Without feedback, `gap` is 0.
    """

    def __init__(
        self,
        events: Sequence[ErrorEvent],
        gap: int,
        decide: Decide,
        channel: CountModel | None = None,
        guesses: Sequence[ErrorEvent] = (),
    ) -> None:
        """`channel` is what is simulated, if it is longer than that of the events.

        `guesses` are further events, for a receiver whose workings are unknown. They get half of the trials.
        """
        self._channel, self._gap, self._decide = channel or events[0].channel, gap, decide
        rng = np.random.default_rng(0)  # the mixture is the same in every worker; only the trials have a seed
        families = [_tilts_for(family, rng) for family in (events, guesses) if family]
        self._tilts = [tilt for family in families for tilt in family] if all(families) else []
        self._lead, self._tail = 0, _COMMON_LENGTH
        """Symbols of a trial before the chosen one, and from it on."""
        if not self._tilts:
            return
        events = [tilt.symbols.event for tilt in self._tilts]
        self._lead = max(event.first_wrong + self._channel.memory - event.channel.memory for event in events)
        self._tail = max(len(event.allowed) - event.first_wrong for event in events)
        if gap:
            self._lead = max(self._lead + _LARGEST_SHIFT, gap)
            self._tail += _LARGEST_SHIFT + events[0].channel.memory + gap
            self._tail += 1 - self._length % 2  # an odd length meets every phase of a detector that decides in strides
            if guesses:
                self._outlast_memory(rng)
            self._fit_to_bursts(rng)

    def measure(self, bits: int, rng: np.random.Generator) -> tuple[WeightedTally, WeightedTally]:
        """The tallies of bits and of symbols, over trials that hold at least so many bits."""
        per_symbol = self._channel.alphabet.bits_per_symbol
        trials, most = math.ceil(bits / (per_symbol * self._length)), max(1, _BATCH_SYMBOLS // self._length)
        of_bits = of_symbols = WeightedTally()
        for done in range(0, trials, most):
            batch = self._draw(min(most, trials - done), rng)
            counted, cut_short = self._counted_errors(batch.wrong_bits)
            weights = batch.weights / (1 if self._tilts else self._length)
            symbols = batch.wrong_bits.size
            of_bits += WeightedTally.of(symbols * per_symbol, counted.sum(axis=1), weights / per_symbol, cut_short)
            of_symbols += WeightedTally.of(symbols, np.count_nonzero(counted, axis=1), weights, cut_short)
        return of_bits, of_symbols

    @property
    def _length(self) -> int:
        return self._lead + self._tail

    def _outlast_memory(self, rng: np.random.Generator) -> None:
        """Lengthen the trials until their errors do not depend on their order, which the weights could not show.

        Otherwise the receiver remembers the trial before, whose tilt no weight allows for.
        """
        while self._lead <= _LONGEST_LEAD:
            batch = self._draw(min(_PILOT_TRIALS, _BATCH_SYMBOLS // self._length), rng)
            counts = batch.counts.copy()
            self._by_trial(counts)[:] = self._by_trial(batch.counts)[::-1]
            again = self._by_trial(self._decide(counts))[::-1, self._lead]
            wrong = batch.wrong_bits[:, self._lead] > 0
            if np.sum(again != batch.decided[:, self._lead]) <= _MOST_CHANGED * wrong.sum():
                return
            self._lead += self._lead // 2 * 2 + 2
        raise InputError(
            f"--rare needs a receiver that forgets within {_LONGEST_LEAD} symbols; count its errors instead"
        )

    def _fit_to_bursts(self, rng: np.random.Generator) -> None:
        """Lengthen the trials until bursts end within them, and add tilts for bursts that begin beside their event.

        A detector with few states or a short delay may drop the path sent for one rival, and end up with another.
        """
        while True:
            batch = self._draw(min(_PILOT_TRIALS, _BATCH_SYMBOLS // self._length), rng)
            if self._counted_errors(batch.wrong_bits)[1].mean() < 1 / _PILOT_TRIALS or self._tail >= _LONGEST_TAIL:
                break
            self._tail += self._tail // 2 * 2
        wrong = batch.wrong_bits > 0
        failed = wrong.any(axis=1) & (batch.tilts < len(self._tilts))
        beginnings = zip(
            batch.tilts[failed].tolist(), (wrong[failed].argmax(axis=1) - self._lead).tolist(), strict=True
        )
        seen = Counter((tilt, offset) for tilt, offset in beginnings if 0 < abs(offset) <= _LARGEST_SHIFT)
        self._tilts += [
            _Tilt(self._tilts[tilt].symbols, count / failed.sum(), shift=-offset)
            for (tilt, offset), count in seen.most_common(_MOST_SHIFTS)
        ]

    def _counted_errors(self, wrong_bits: Array) -> tuple[Array, Array]:
        """The errors of the burst that begins at each trial's chosen symbol, and whether it outlasts the trial."""
        if not self._tilts:
            return wrong_bits, np.zeros(len(wrong_bits), bool)
        before, after = wrong_bits[:, self._lead - self._gap : self._lead], wrong_bits[:, self._lead :]
        begins = (after[:, 0] > 0) & ~before.any(axis=1)
        places = np.arange(self._tail)
        right_in_a_row = places - np.maximum.accumulate(np.where(after > 0, places, 0), axis=1)
        over = np.maximum.accumulate(right_in_a_row >= self._gap, axis=1)
        within = begins[:, None] & ((places == 0) | ~over)
        return after * within, begins & ~over[:, -1]

    def _draw(self, trials: int, rng: np.random.Generator) -> _Batch:
        """Draw symbols and counts `g`, and let the receiver decide them. A trial's weight is `p / q`, where

        q / p = untilted share + sum over the tilts of share * (q / p of the symbols) * exp(t w'g - K(t))
        """
        alphabet, shares = self._channel.alphabet, self._shares()
        chosen = rng.choice(len(shares), trials, p=shares)
        stream = alphabet.draw(trials * self._length + 2 * _MARGIN, rng)
        symbols = self._by_trial(stream)
        for number, tilt in enumerate(self._tilts):
            symbols[chosen == number, self._places(tilt)[0]] = tilt.symbols.draw(np.sum(chosen == number), rng)

        released = np.pad(alphabet.features[stream].T, ((0, 0), (self._channel.memory - 1, 0)))
        pulses = by_feature(self._channel.taps).swapaxes(0, 1)
        means = np.sum(list(map(_convolved, released, pulses)), axis=0) + self._channel.noise
        tilted = means.copy()
        ratios = []
        for number, tilt in enumerate(self._tilts):
            places, intervals = self._places(tilt)
            log_ratio = tilt.symbols.log_ratio(symbols[:, places])
            rows = np.flatnonzero(np.isfinite(log_ratio))
            true_means = self._by_trial(means)[rows, intervals]
            exponents = tilt.symbols.event.tilt(symbols[rows, places])[0].reshape(true_means.shape)
            factors, own = np.exp(exponents), chosen[rows] == number
            self._by_trial(tilted)[rows[own], intervals] *= factors[own]
            # All of the term but t w'g is known before the counts are drawn.
            cumulant = (true_means * (factors - 1)).sum(axis=(1, 2))
            ratios.append((rows, intervals, exponents, math.log(shares[number]) + log_ratio[rows] - cumulant))

        counts = rng.poisson(tilted)
        log_mixture = np.full(trials, math.log(shares[-1]))
        for rows, intervals, exponents, known in ratios:
            term = known + (self._by_trial(counts)[rows, intervals] * exponents).sum(axis=(1, 2))
            log_mixture[rows] = np.logaddexp(log_mixture[rows], term)
        counts = counts.astype(count_type(counts.max()))
        decided = self._by_trial(self._decide(counts))
        weights = np.maximum(np.exp(-log_mixture), LEAST_WEIGHT)
        return _Batch(chosen, weights, alphabet.bit_errors[symbols, decided], decided, counts)

    def _shares(self) -> Floats:
        """Of each tilt in the mixture, and last of the true distribution."""
        shares = np.array([tilt.share for tilt in self._tilts])
        return np.append(shares / shares.sum() * (1 - _UNTILTED_SHARE), _UNTILTED_SHARE) if self._tilts else np.ones(1)

    def _places(self, tilt: _Tilt) -> tuple[slice, slice]:
        """Where in a trial the symbols of a tilt's event lie, and where its counts."""
        event = tilt.symbols.event
        start = self._lead + tilt.shift - event.first_wrong
        end = start + len(event.allowed)
        return slice(start, end), slice(start + event.history, end)

    def _by_trial(self, stream: Array) -> Array:
        """A view with a row for each trial."""
        return stream[_MARGIN:-_MARGIN].reshape(-1, self._length, *stream.shape[1:])
