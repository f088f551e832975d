"""Drawing the symbols around an error event. At low rates nearly all errors come from a few of their patterns."""

import numpy as np
from scipy.special import logsumexp, softmax

from nodes.dsp.arrays import Array, Floats
from nodes.dsp.importance.events import ErrorEvent

_CHAINS, _PASSES = 32, 2
"""Of the Gibbs sampler. More fit the symbols better, which saves trials, and take longer before the first trial."""
_UNTILTED_SHARE = 0.08
"""Mixed into each symbol's distribution. More guards against a poor fit, and wastes trials on harmless patterns."""
_PROBES = 128
"""Rows that estimate the event's probability. It only decides how many trials the event gets, so few will do."""


class EventSymbols:
    """Independent symbols, each distributed about as it is where the event happens.

    Those distributions are the marginals of `P(symbols) P(event | symbols)`, which Gibbs sampling finds.
    """

    def __init__(self, event: ErrorEvent, rng: np.random.Generator) -> None:
        self.event = event
        untilted = event.allowed * event.channel.alphabet.probabilities
        untilted /= untilted.sum(axis=1, keepdims=True)
        self._probabilities = (1 - _UNTILTED_SHARE) * _marginals(event, untilted, rng) + _UNTILTED_SHARE * untilted
        with np.errstate(divide="ignore"):
            self._log_ratios = np.log(self._probabilities / event.channel.alphabet.probabilities)
        probes = self.draw(_PROBES, rng)
        self.log_probability = float(logsumexp(event.tilt(probes)[1] - self.log_ratio(probes)) - np.log(_PROBES))
        """Roughly, of the event at any one symbol of a random stream."""

    def draw(self, rows: int, rng: np.random.Generator) -> Array:
        return _drawn(np.broadcast_to(self._probabilities, (rows, *self._probabilities.shape)), rng)

    def log_ratio(self, symbols: Array) -> Floats:
        """For each row, the log of its probability here over that among the transmitter's symbols."""
        return np.asarray(self._log_ratios[np.arange(symbols.shape[1]), symbols].sum(axis=1))


def _marginals(event: ErrorEvent, start: Floats, rng: np.random.Generator) -> Floats:
    chains, marginals = _drawn(np.broadcast_to(start, (_CHAINS, *start.shape)), rng), np.zeros(start.shape)
    for place in list(range(len(start))) * _PASSES:
        levels = np.flatnonzero(event.allowed[place])
        candidates = np.repeat(chains, len(levels), axis=0)
        candidates[:, place] = np.tile(levels, _CHAINS)
        log_chances = event.tilt(candidates)[1].reshape(_CHAINS, -1)
        conditional = softmax(log_chances + event.channel.alphabet.log_priors[levels], axis=1)
        chains[:, place] = levels[_drawn(conditional, rng)]
        marginals[place, levels] = conditional.mean(axis=0)
    return marginals


def _drawn(probabilities: Floats, rng: np.random.Generator) -> Array:
    """One index for each distribution along the last axis."""
    cumulative = probabilities.cumsum(axis=-1)
    return np.asarray((cumulative <= rng.random((*cumulative.shape[:-1], 1)) * cumulative[..., -1:]).sum(axis=-1))
