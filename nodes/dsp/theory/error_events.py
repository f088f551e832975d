"""The error rate of a sequence detector, as a sum over error events.

An error event is a rival path that leaves the sent path at a given symbol, and merges with it later. The union bound is

    wrong bits a symbol <= sum over sent paths and rivals of P(sent path) * wrong bits * P(the rival scores higher)

The terms are far too many to list. But with mean counts `n` on the sent path and `n'` on the rival, Bhattacharyya's
bound on the last factor is a product over samples:

    P(the rival scores higher) <= sqrt(P(rival) / P(sent path)) * exp(-sum of (sqrt(n) - sqrt(n'))² / 2)

So the events are extended one symbol at a time, and resampled in proportion to that bound, as in a particle filter.
For those that are left at the end, a saddlepoint approximation replaces the bound with the probability itself.

Where errors are common, several rivals beat the sent path at once, and the sum counts them all although only the best
is decided. It is therefore multiplied by the share of winning rivals that no small change improves.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from nodes.dsp.alphabet import by_feature
from nodes.dsp.arrays import Array, Floats
from nodes.dsp.models import CountModel
from nodes.dsp.theory.tails import poisson_sum_tail

EVENTS_OVERLAP = 0.02
"""Above this rate the sum counts the same errors many times: it is then a bound, and no prediction."""

_MOST_UNSEEN = 1.5
"""The norm of the taps beyond the states of dfsd, over that of the taps within them. The sum leaves out error
propagation, which on passive links raised the counted rate by 20% at a ratio of 1.3, by 40% at 2, and tenfold at 4."""
_LONGEST_EVENT = 8
"""Symbols from the first wrong one to the last. Longer events matter only under heavy interference, and cost time."""
_LONGEST_MEMORY = 17
"""Taps that are followed symbol by symbol. Those of a longer tail count as noise, at their mean."""
_EXTENDED, _FINAL = 1024, 384
"""Events that resampling keeps at each symbol, and at the end. More lower the scatter, about 2%, and take longer."""
_DRAWS = 4
"""Sets of counts for each final event, in the correction for overlap. The same trade holds."""
_CHANGES = ((1,), (-1,), (1, -1), (-1, 1))
"""The commonest error events, in levels of consecutive symbols. Longer ones would refine the correction little."""
_LEAST_SHARE = 0.2
"""Where nearly every rival is improved, too few are left to measure their share. The floor errs towards a high rate."""


def sequence_error_rate(model: CountModel, state_memory: int | None = None) -> float | None:
    """The share of bits that are wrong. It is close where errors are rare, and too high where they are common.

    `state_memory` is the lambda of dfsd, which compares two paths as soon as their last lambda - 1 symbols agree.
    The result is None if so little of the pulse has arrived by then that wrong survivors cause long bursts.
    """
    spanned = state_memory or model.memory
    if not spans_the_pulse(model, spanned):
        return None
    search = _EventSearch(model, spanned)
    events = search.merged_events(_FINAL)
    sent, rival = (search.means(events[path], events["end"]) for path in ("sent", "rival"))
    log_priors = model.alphabet.log_priors
    head_start = (log_priors[events["rival"]] - log_priors[events["sent"]]).sum(axis=1)
    with np.errstate(divide="ignore"):
        log_probability = np.log(_pairwise_error_probability(sent, rival, head_start))
    terms = np.exp(events["log_weight"] + np.minimum(log_probability - events["log_bound"], 0))
    return min(
        float(terms.sum()) * max(search.share_not_improved(events), _LEAST_SHARE) / model.alphabet.bits_per_symbol, 0.5
    )


def spans_the_pulse(model: CountModel, state_memory: int) -> bool:
    """Whether enough of a pulse arrives within the states of dfsd for the sum to hold."""
    within, beyond = (model.interference(taps).sum() for taps in np.split(model.taps, [state_memory]))
    return bool(beyond <= _MOST_UNSEEN**2 * within)


def error_patterns(model: CountModel, state_memory: int) -> dict[tuple[int, ...], float]:
    """Each likely difference `rival - sent`, in level numbers, and its share of the bound on the wrong bits."""
    events = _EventSearch(model, state_memory).merged_events(4 * _EXTENDED)
    weights = np.exp(events["log_weight"] - np.logaddexp.reduce(events["log_weight"]))
    patterns, which = np.unique(events["rival"].astype(int) - events["sent"], axis=0, return_inverse=True)
    shares = np.bincount(which.ravel(), weights).tolist()
    return {tuple(np.trim_zeros(pattern).tolist()): share for pattern, share in zip(patterns, shares, strict=True)}


def _pairwise_error_probability(sent: Floats, rival: Floats, head_start: Floats | float = 0.0) -> Floats:
    """For each row, the probability that counts with the means `sent` are likelier under the means `rival`.

    That is the probability that `sum of count * ln(rival / sent)` reaches `sum of (rival - sent)`, less the
    rival's head start, which is the log of the ratio of the two paths' prior probabilities.
    """
    from scipy.special import pdtr, pdtrc  # slow to import

    with np.errstate(divide="ignore", invalid="ignore"):
        weights = np.where(rival == sent, 0, np.log(rival / sent))
    threshold = (rival - sent).sum(axis=1) - head_start
    probability = poisson_sum_tail(weights, sent, threshold)
    # Where one count alone decides, its steps are too coarse for a saddlepoint, and its own distribution is at hand.
    alone = (np.count_nonzero(weights, axis=1) == 1) & np.isfinite(weights).all(axis=1)
    weight, mean = weights[alone].sum(axis=1), sent[alone][weights[alone] != 0]
    count = np.floor(threshold[alone] / weight)
    probability[alone] = np.where(count < 0, weight > 0, np.where(weight > 0, pdtrc(count, mean), pdtr(count, mean)))
    return probability


class _EventSearch:
    """Events are records. `sent` and `rival` hold the two paths, oldest symbol first, up to position `end`.

    `log_bound` is the log of Bhattacharyya's bound so far, and `log_weight` that of the event's term in the sum.
    """

    def __init__(self, model: CountModel, state_memory: int) -> None:
        self._alphabet, self._features = model.alphabet, model.alphabet.features
        self._taps = by_feature(model.taps[:_LONGEST_MEMORY])
        self._noise = model.noise + model.mean_effect(model.taps[_LONGEST_MEMORY:])
        self._past = len(self._taps)
        """Symbols before an event: enough for the means of the interval before its first."""
        self._state = min(state_memory, len(self._taps)) - 1
        """Symbols in which two paths must agree to have merged."""
        path = (np.uint8, (self._past + _LONGEST_EVENT + self._state,))
        self._record = np.dtype(
            [("sent", *path), ("rival", *path), ("end", int), ("log_bound", float), ("log_weight", float)]
        )
        self._rng = np.random.default_rng(0)

    def merged_events(self, count: int) -> Array:
        """A sample of at most `count` events that stands for all, with weights that include their wrong bits."""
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
        chosen, log_weights = self._resample(events["log_weight"], count)
        events = events[chosen]
        events["log_weight"] = log_weights
        return events

    def means(self, paths: Array, ends: Array) -> Floats:
        """For each path, the mean counts from the symbol before its event on, in one row. Beyond its end they are 0."""
        means = self._sum_of_pulses(sliding_window_view(paths, len(self._taps), axis=1), self._taps[::-1])
        means[self._past - 1 + np.arange(means.shape[1]) >= ends[:, None]] = 0
        return np.asarray(means.reshape(len(paths), -1))

    def share_not_improved(self, events: Array) -> float:
        """Of the rivals that beat the sent path, the share that also beat each path that is one of `_CHANGES` away.

        Symbols with responses of their own have no neighbours, so there each is changed into every other.
        Counts are drawn with the means sqrt(n n'), at which the two paths score alike. A draw in which the rival leads
        by `d` then has the weight exp(-d / 2), times the event's bound.
        """
        sent, rival = (self.means(events[path], events["end"]) for path in ("sent", "rival"))
        counts = self._rng.poisson(np.sqrt(sent * rival), (_DRAWS, *sent.shape)).astype(float)

        def score(paths: Array) -> Floats:
            means, priors = self.means(paths, events["end"]), self._alphabet.log_priors[paths].sum(axis=1)
            logs = np.log(np.maximum(means, np.finfo(float).tiny))
            return np.asarray(np.einsum("dei,ei->de", counts, logs) - means.sum(axis=1) + priors)

        rival_score = score(events["rival"])
        lead, improved = rival_score - score(events["sent"]), np.zeros(rival_score.shape, bool)
        last_wrong = events["end"] - 1 - self._state
        size, is_unordered = self._alphabet.size, self._alphabet.own_responses
        for change in [(step,) for step in range(1, size)] if is_unordered else _CHANGES:
            for first in range(self._past - 1, last_wrong.max() + 2 - len(change)):
                changed = events["rival"].astype(int)
                changed[:, first : first + len(change)] += change
                better = score(changed % size if is_unordered else changed.clip(0, size - 1)) > rival_score
                improved |= better & (first + len(change) - 1 <= last_wrong)
        log_weights = (events["log_weight"] - lead / 2)[lead >= 0]
        if not len(log_weights):
            return 1.0
        return float(np.average(~improved[lead >= 0], weights=np.exp(log_weights - log_weights.max())))

    def _extended(self, events: Array, position: int, sent: Array, rival: Array) -> Array:
        """A sample of the events one symbol on, where the two paths go on with `sent[i]` and `rival[i]`."""
        log_priors = np.log(self._alphabet.probabilities)[:, None]
        log_bounds = np.zeros((len(sent), len(events))) + (log_priors[rival] - log_priors[sent]) / 2
        if position >= self._past:
            roots = [self._root_means(events[path], position) for path in ("sent", "rival")]
            for row, ours, theirs in zip(log_bounds, sent, rival, strict=True):
                gaps = roots[0][ours] - roots[1][theirs]
                row -= np.einsum("ij,ij->i", gaps, gaps) / 2
        log_weights = events["log_weight"] + log_bounds + log_priors[sent]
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
        earlier = self._sum_of_pulses(paths[:, position - len(self._taps) + 1 : position], self._taps[:0:-1])
        return np.asarray(np.sqrt(earlier + (self._features @ self._taps[0])[:, None]))

    def _sum_of_pulses(self, symbols: Array, taps: Floats) -> Floats:
        """The mean counts, where the last axis of `symbols` has one symbol for each row of `taps`."""
        features = self._features[symbols].reshape(*symbols.shape[:-1], taps.shape[0] * taps.shape[1])
        return np.asarray(features @ taps.reshape(-1, taps.shape[2]) + self._noise)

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
