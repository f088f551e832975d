"""The error rate of a sequence detector, as a sum over error events.

An error event is a rival path that leaves the sent path at a given symbol, and merges with it later. The union bound is

    wrong bits a symbol <= sum over sent paths and rivals of P(sent path) * wrong bits * P(the rival scores higher)

The terms are far too many to list. But with mean counts `n` on the sent path and `n'` on the rival, Bhattacharyya's
bound on the last factor is a product over samples:

    P(the rival scores higher) <= exp(-sum of (sqrt(n) - sqrt(n'))² / 2)

So the events are extended one symbol at a time, and resampled in proportion to that bound, as in a particle filter.
For those that are left at the end, a saddlepoint approximation replaces the bound with the probability itself.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from nodes.dsp.arrays import Array, Floats
from nodes.dsp.models import CountModel
from nodes.dsp.theory.tails import poisson_sum_tail

EVENTS_OVERLAP = 0.02
"""Above this rate the sum counts the same errors many times: it is then a bound, and no prediction."""

_LONGEST_EVENT = 8
"""Symbols from the first wrong one to the last. Longer events matter only under heavy interference, and cost time."""
_LONGEST_MEMORY = 17
"""Taps that are followed symbol by symbol. Those of a longer tail count as noise, at their mean."""
_EXTENDED, _FINAL = 1024, 384
"""Events that resampling keeps at each symbol, and at the end. More lower the scatter, about 2%, and take longer."""


def sequence_error_rate(model: CountModel, state_memory: int | None = None) -> float:
    """The share of bits that are wrong. It is close where errors are rare, and too high where they are common.

    `state_memory` is the lambda of dfsd, which compares two paths as soon as their last lambda - 1 symbols agree.
    """
    search = _EventSearch(model, state_memory or model.memory)
    events = search.merged_events()
    sent, rival = (search.means(events[path], events["end"]) for path in ("sent", "rival"))
    with np.errstate(divide="ignore"):
        log_probability = np.log(_pairwise_error_probability(sent, rival))
    terms = np.exp(events["log_weight"] + np.minimum(log_probability - events["log_bound"], 0))
    return min(float(terms.sum()) / model.alphabet.bits_per_symbol, 0.5)


def _pairwise_error_probability(sent: Floats, rival: Floats) -> Floats:
    """For each row, the probability that counts with the means `sent` are likelier under the means `rival`.

    That is the probability that `sum of count * ln(rival / sent)` reaches `sum of (rival - sent)`.
    """
    from scipy.special import pdtr, pdtrc  # slow to import

    with np.errstate(divide="ignore", invalid="ignore"):
        weights = np.where(rival == sent, 0, np.log(rival / sent))
    threshold = (rival - sent).sum(axis=1)
    probability = poisson_sum_tail(weights, sent, threshold)
    # Where one count alone decides, its steps are too coarse for a saddlepoint, and its own distribution is at hand.
    alone = (np.count_nonzero(weights, axis=1) == 1) & np.isfinite(weights).all(axis=1)
    weight, mean = weights[alone].sum(axis=1), sent[alone][weights[alone] != 0]
    count = np.floor(threshold[alone] / weight)
    probability[alone] = np.where(weight > 0, pdtrc(count, mean), pdtr(count, mean))
    return probability


class _EventSearch:
    """Events are records. `sent` and `rival` hold the two paths, oldest symbol first, up to position `end`.

    `log_bound` is the log of Bhattacharyya's bound so far, and `log_weight` that of the event's term in the sum.
    """

    def __init__(self, model: CountModel, state_memory: int) -> None:
        self._alphabet, self._levels = model.alphabet, model.alphabet.levels
        self._taps = model.taps[:_LONGEST_MEMORY]
        self._noise = model.noise + model.alphabet.mean * model.taps[_LONGEST_MEMORY:].sum(axis=0)
        self._past = len(self._taps) - 1
        self._state = min(state_memory - 1, self._past)
        """Symbols in which two paths must agree to have merged."""
        path = (np.uint8, (self._past + _LONGEST_EVENT + self._state,))
        self._record = np.dtype(
            [("sent", *path), ("rival", *path), ("end", int), ("log_bound", float), ("log_weight", float)]
        )
        self._rng = np.random.default_rng(0)

    def merged_events(self) -> Array:
        """A sample of all events, with weights that include their wrong bits."""
        same = np.eye(self._alphabet.size, dtype=bool)
        events, merged = np.zeros(1, self._record), []
        for position in range(self._record["sent"].shape[0]):
            age = position - self._past
            allowed = ~same if age == 0 else same | ~same if 0 < age < _LONGEST_EVENT else same
            events = self._extended(events, position, *np.nonzero(allowed))
            if age >= 0:
                state = slice(position + 1 - self._state, position + 1)
                agree = (events["sent"][:, state] == events["rival"][:, state]).all(axis=1)
                merged.append(events[agree])
                events = events[~agree]
        events = np.concatenate(merged)
        events["log_weight"] += np.log(self._alphabet.bit_errors[events["sent"], events["rival"]].sum(axis=1))
        chosen, log_weights = self._resample(events["log_weight"], _FINAL)
        events = events[chosen]
        events["log_weight"] = log_weights
        return events

    def means(self, paths: Array, ends: Array) -> Floats:
        """For each path, the mean counts from its event's first symbol on, in one row. Beyond its end they are 0."""
        means = sliding_window_view(self._levels[paths], len(self._taps), axis=1) @ self._taps[::-1] + self._noise
        means[self._past + np.arange(means.shape[1]) >= ends[:, None]] = 0
        return np.asarray(means.reshape(len(paths), -1))

    def _extended(self, events: Array, position: int, sent: Array, rival: Array) -> Array:
        """A sample of the events one symbol on, where the two paths go on with `sent[i]` and `rival[i]`."""
        log_bounds = np.zeros((len(sent), len(events)))
        if position >= self._past:
            roots = [self._root_means(events[path], position) for path in ("sent", "rival")]
            for row, ours, theirs in zip(log_bounds, sent, rival, strict=True):
                gaps = roots[0][ours] - roots[1][theirs]
                row -= np.einsum("ij,ij->i", gaps, gaps) / 2
        log_weights = events["log_weight"] + log_bounds - np.log(self._alphabet.size)
        # In this order events with the same latest symbols are neighbours, so resampling treats them as one stratum.
        chosen, log_weights = self._resample(log_weights.ravel(), _EXTENDED)
        pair, parent = np.divmod(chosen, max(len(events), 1))
        extended: Array = events[parent]
        extended["sent"][:, position], extended["rival"][:, position] = sent[pair], rival[pair]
        extended["end"], extended["log_weight"] = position + 1, log_weights
        extended["log_bound"] += log_bounds[pair, parent]
        return extended

    def _root_means(self, paths: Array, position: int) -> Floats:
        """The square roots of the M mean counts at a position: by the level sent there, and then by path."""
        earlier = self._levels[paths[:, position - self._past : position]] @ self._taps[:0:-1] + self._noise
        return np.asarray(np.sqrt(earlier + self._levels[:, None, None] * self._taps[0]))

    def _resample(self, log_weights: Floats, count: int) -> tuple[Array, Floats]:
        """Stratified resampling: the indices of at most `count` items, and weights that keep every sum unbiased."""
        if len(log_weights) <= count:
            return np.arange(len(log_weights)), log_weights
        top = log_weights.max()
        running = np.cumsum(np.exp(log_weights - top))
        step = running[-1] / count
        draws = running.searchsorted((np.arange(count) + self._rng.random(count)) * step)
        chosen, times = np.unique(draws, return_counts=True)
        return chosen, top + np.log(step * times)
