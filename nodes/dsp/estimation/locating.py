"""Finding a preamble among symbols that were decided without it, even if it was typed with a mistake."""

import math
from typing import NamedTuple

import numpy as np

from nodes.dsp.arrays import Array, Bits, Floats

_MISTYPED = 0.015
"""The chance that a given symbol is not the one sent, or is decided wrongly with confidence. A higher one finds a
preamble with more mistakes, and more often finds one that is not there."""
_SLIP = 3.0
"""Minus the logarithm of the chance that a symbol was left out of the preamble, or added to it."""
_QUIET = 12
"""Idle symbols before a place that count in its favour, as if they were part of the preamble."""


class Location(NamedTuple):
    score: float
    """The log odds of the preamble at this place, against unrelated symbols."""
    index: int  # type: ignore[assignment]
    sent: Bits
    """The preamble as the signal has it."""
    wrong: list[int]
    """Where the signal clearly has another symbol than the given one."""
    slip: int | None
    """Where the given preamble lacks a symbol or has one too many."""
    margin: float
    """By how much the score beats that of any other place that overlaps it, or that comes before."""
    stray: bool
    """A lone pulse or two come just before it, as if its first symbols were left out."""


def locate(probabilities: Floats, preamble: Bits, within: range, opening: bool = True) -> Location | None:
    """The first convincing place in a range. An `opening` preamble is expected before any other pulse."""
    size, length = probabilities.shape[1], len(preamble)
    ratios = np.log((1 - size * _MISTYPED / (size - 1)) * size * probabilities + size * _MISTYPED / (size - 1))
    places = np.arange(max(within.start, 0), min(within.stop, len(ratios) - length + 1))
    if not len(places):
        return None
    agreement = sum(np.correlate(ratios[:, level], preamble == level) for level in range(size))
    priors = _log_priors(probabilities, opening)
    scores = (agreement + priors[: len(agreement)])[places]
    options = [(float(scores[at]), int(places[at]), 0, 0) for at in [_first_peak(scores, length)]]
    if opening and len(places) * length < 1 << 21:
        options += _slips(ratios, preamble, places, priors)
    score, index, step, slip = max(options, key=lambda option: option[0] - (option[1] > options[0][1] + length) * 1e9)
    decided = probabilities[index:].argmax(axis=1).astype(np.uint8)
    sent = preamble.copy()
    if step:
        sent = np.insert(preamble, slip, decided[slip]) if step > 0 else np.delete(preamble, slip)
    wrong = np.flatnonzero(probabilities[index + np.arange(len(sent)), sent] < _MISTYPED)
    sent[wrong] = decided[wrong]
    wrong = wrong[
        wrong != np.argmax(preamble > 0)
    ]  # a pump or valve that has rested often fails to give its first pulse
    rivals = scores[(places < index + length) & (np.abs(places - index) > abs(step))]
    rival = max([rivals.max(initial=-99.0), *(option[0] for option in options if len(wrong) and option[1] != index)])
    pulses = probabilities[max(0, index - 12) : index, 0] < 0.1
    stray = bool(pulses[-4:].any() and not pulses[:-4].any())
    return Location(score, index, sent, wrong.tolist(), slip if step else None, float(score - rival), stray)


def _log_priors(probabilities: Floats, opening: bool) -> Floats:
    """A preamble is likeliest at the first pulse. The further beyond that, the more places share the rest."""
    busy = np.append(0, np.cumsum(1 - probabilities[:, 0]))
    places = np.arange(len(busy))
    quiet = places - np.maximum.accumulate(places * np.append(False, probabilities[:, 0] < 0.5))
    elsewhere = -2 - 1.3 * np.log(1 + (busy if opening else 0 * busy + 2000))
    elsewhere += np.minimum(quiet, _QUIET) * math.log(probabilities.shape[1]) * (0.5 if opening else 1)
    return np.asarray(np.minimum(np.maximum(elsewhere, -2.5 * busy) if opening else elsewhere, 0))


def _first_peak(scores: Floats, length: int) -> int:
    """Of several copies the first is wanted, even if noise has marred it a little more."""
    first = int(np.argmax(scores >= min(scores.max(), max(0.6 * scores.max(), 6))))
    return first + int(scores[first : first + length].argmax())


def _slips(ratios: Floats, preamble: Bits, places: Array, priors: Floats) -> list[tuple[float, int, int, int]]:
    """The best score, place, step and position if the preamble's later symbols lie a step earlier or later."""
    length = len(preamble)
    places = places[places + length < len(ratios)]
    if not len(places):
        return []
    padded = np.vstack((ratios, ratios[-1:]))
    early, own, late = (padded[places[:, None] + np.arange(length) + step, preamble] for step in (-1, 0, 1))
    before = np.cumsum(own, axis=1) - own
    options = []
    for step, after in (
        (1, np.cumsum(late[:, ::-1], axis=1)[:, ::-1]),
        (-1, np.cumsum(early[:, ::-1], axis=1)[:, ::-1] - early),
    ):
        scores = (before + after)[:, 1:] + priors[places, None] - _SLIP - math.log(length)
        at, slip = np.unravel_index(scores.argmax(), scores.shape)
        options.append((float(scores[at, slip]), int(places[at]), step, int(slip) + 1))
    return options
