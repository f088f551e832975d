"""Finding a preamble among symbols that were decided without it, even if it was typed with a mistake."""

import math
from typing import NamedTuple

import numpy as np

from nodes.dsp.arrays import Array, Bits, Floats
from nodes.dsp.estimation import tuning

_SLIP = 3.0
"""Minus the logarithm of the chance that a symbol was left out of the preamble, or added to it."""
_QUIET = 12
"""Idle symbols before a place that count in its favour, as if they were part of the preamble."""
_REST, _MISFIRE = 8, 0.25
"""After so many idle symbols, a pump or valve fails to give its next pulse with this chance. Real ones do. With no such
allowance, a preamble of long runs is found one symbol late."""


class Location(NamedTuple):
    score: float
    """The log odds of the preamble at this place, against unrelated symbols."""
    index: int  # type: ignore[assignment]
    sent: Bits
    """The given preamble, with a symbol put in or taken out if the signal has it so."""
    slip: int | None
    """Where that is."""
    wrong: list[int]
    """Where the signal clearly has another symbol."""
    margin: float
    """By how much the score beats that of any other place that overlaps it, or that comes before."""
    stray: bool
    """A lone pulse or two come just before it, as if its first symbols were left out."""

    def is_convincing(self, opening: bool) -> bool:
        """A payload may imitate the preamble, so one that is not the `opening` must match better."""
        return self.score > (4 if not opening else 1 if self.wrong or self.slip else -1)


def priors_of(preamble: Bits, size: int) -> Floats:
    """P(level) for each symbol of a preamble."""
    priors, pulses = np.eye(size)[preamble], np.flatnonzero(preamble)
    rested = pulses[np.diff(pulses, prepend=-_REST - 1) > _REST]
    priors[rested] *= 1 - _MISFIRE
    priors[rested, 0] = _MISFIRE
    return priors


def contradicted(probabilities: Floats, preamble: Bits) -> list[int]:
    """Where freely decided symbols clearly differ from the preamble that they begin with."""
    agreement = (probabilities[: len(preamble)] * priors_of(preamble, probabilities.shape[1])).sum(axis=1)
    return np.flatnonzero(agreement < tuning.MISTYPED).tolist()


def locate(probabilities: Floats, preamble: Bits, within: range, opening: bool = True) -> Location | None:
    """The first convincing place in a range. An `opening` preamble is expected before any other pulse."""
    size, length = probabilities.shape[1], len(preamble)
    places = np.arange(max(within.start, 0), min(within.stop, len(probabilities) - length + 1))
    if not len(places):
        return None
    # Where the signal is weak, confident decisions are wrong more often too.
    mistaken = max(tuning.MISTYPED, 1 - probabilities.max(axis=1).mean()) * size / (size - 1)
    ratios = (1 - mistaken) * size * probabilities[places[0] : places[-1] + length + 1] + mistaken
    kinds, kind_of = np.unique(priors_of(preamble, size), axis=0, return_inverse=True)
    logs, priors = np.log(ratios @ kinds.T), _log_priors(probabilities, opening)[places]
    agreements = np.sum([np.correlate(logs[:, kind], kind_of == kind) for kind in range(len(kinds))], axis=0)
    scores = priors + agreements[: len(places)]
    peak = _first_peak(scores, length)
    options = [(float(scores[peak]), peak, 0, 0)]
    if opening:
        options += _slips(logs, kind_of, priors[: min(peak + length, len(logs) - length)])
    # At either end, a slip explains no more than a wrong symbol does.
    score, at, step, slip = max(option for option in options if not option[2] or 3 <= option[3] <= length - 3)
    index, sent = int(places[at]), preamble
    if step:
        sent = np.insert(sent, slip, probabilities[index + slip].argmax()) if step > 0 else np.delete(sent, slip)
    wrong = contradicted(probabilities[index:], sent)
    rivals = scores[(places < index + length) & (np.abs(places - index) > abs(step))].tolist()
    rivals += [option[0] for option in options if (wrong or step) and option[1] != at]
    pulses = probabilities[max(0, index - _QUIET) : index, 0] < 0.1
    stray = bool(pulses[-4:].any() and not pulses[:-4].any())
    return Location(score, index, sent, slip if step else None, wrong, score - max(rivals, default=-99.0), stray)


def _log_priors(probabilities: Floats, opening: bool) -> Floats:
    """A preamble is likeliest at the first pulse. The further beyond that, the more places share the rest."""
    pulses = np.append(0, np.cumsum(probabilities[:, 0] < 0.2)) if opening else np.full(len(probabilities) + 1, 2000)
    places = np.arange(len(pulses))
    quiet = places - np.maximum.accumulate(places * np.append(False, probabilities[:, 0] < 0.5))
    favour = np.minimum(quiet, _QUIET) * math.log(probabilities.shape[1]) * (0.5 if opening else 1)
    return np.asarray(np.clip(favour - 2 - 1.3 * np.log(1 + pulses), -2.5 * pulses, 0))


def _first_peak(scores: Floats, length: int) -> int:
    """Of several copies the first is wanted, even if noise has marred it a little more."""
    first = int(np.argmax(scores >= min(scores.max(), max(0.6 * scores.max(), 6))))
    return first + int(scores[first : first + length].argmax())


def _slips(logs: Floats, kind_of: Array, priors: Floats) -> list[tuple[float, int, int, int]]:
    """The best score, place, step and position if the preamble's later symbols lie a step later, or a step earlier."""
    length = len(kind_of)
    if not 0 < len(priors) * length < 1 << 21:
        return []
    rows = np.arange(len(priors))[:, None] + np.arange(length)
    early, own, late = (logs[rows + step, kind_of] for step in (-1, 0, 1))
    before = np.cumsum(own, axis=1) - own + priors[:, None] - _SLIP - math.log(length)
    later, earlier = (np.cumsum(part[:, ::-1], axis=1)[:, ::-1] for part in (late, early))
    options = []
    for step, scores in (1, (before + later)[:, 1:]), (-1, (before + earlier - early)[:, 1:]):
        at, slip = np.unravel_index(scores.argmax(), scores.shape)
        options.append((float(scores[at, slip]), int(at), step, int(slip) + 1))
    return options
