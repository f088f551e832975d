"""Smoothing a quantity that drifts from symbol to symbol and now and then jumps: clock, gain or baseline.

It is the local linear trend model, with steps of the value that follow Student's t distribution:

    value[k + 1] = value[k] + slope[k] + step[k]
    slope[k + 1] = slope[k] + Gaussian noise

A t distribution is a Gaussian whose variance is uncertain. Given the curve as it stands, a large step has a large
variance, so a jump stays where the data need it and costs the rest of the curve nothing.
"""

import math
from typing import NamedTuple

import numpy as np

from nodes.dsp.arrays import Floats
from nodes.dsp.compiled import kernel
from nodes.dsp.estimation import tuning
from nodes.dsp.estimation.summaries import median

_LONGEST_MOVE = 0.25
"""Derivatives hold only nearby, so a longer move could overshoot."""


class Drift(NamedTuple):
    """All four are standard deviations."""

    first_value: float
    first_slope: float
    value_step: float
    slope_step: float


class Move(NamedTuple):
    change: Floats
    """What to add to the curve."""
    evidence: float
    """The log-likelihood averaged over all curves, less that of the curve as it stood."""


def smoothing_move(drift: Drift, curve: Floats, scores: Floats, information: Floats, paces: tuple[float, ...]) -> Move:
    """One Gauss-Newton step towards a curve's most probable course, at the pace that has the most evidence.

    `scores` and `information` are the first and minus the second derivative of each symbol's log-likelihood.
    """
    # Scores that scatter more than their information allows come from a poor model, and are trusted less.
    worth = min(1.0, information.sum() / (scores @ scores + 1e-9))
    scores, information, squares = worth * scores, worth * information, steps_of(curve) ** 2
    moves = []
    for pace in paces:
        usual, smoothed = (pace * drift.value_step) ** 2, np.empty(len(curve))
        growth = 1 + squares / (tuning.STEP_FREEDOM * usual)
        variances = usual * growth, (pace * drift.slope_step) ** 2, drift.first_value**2, drift.first_slope**2
        evidence = kalman_smooth(curve, scores, information, *variances, smoothed)
        moves.append((evidence - tuning.STEP_FREEDOM / 2 * float(np.log(growth).sum()), smoothed))
    evidence, smoothed = max(moves, key=lambda move: move[0])
    return Move(np.minimum(np.maximum(smoothed - curve, -_LONGEST_MOVE), _LONGEST_MOVE), min(evidence, 0))


def steps_of(curve: Floats) -> Floats:
    """The step that leads to each value, beyond the curve's usual slope."""
    steps = np.zeros(len(curve))
    if len(curve) > 1:
        steps[1:] = curve[1:] - curve[:-1]
        steps[1:] -= median(steps[1:])
    return steps


@kernel
def kalman_smooth(
    values: Floats, scores: Floats, information: Floats, value_noise: Floats, slope_noise: float, p00: float,
    p11: float, smoothed: Floats,
) -> float:  # fmt: skip
    """A Kalman filter on (value, slope) with covariance P, then the backward pass of Durbin and Koopman's smoother.

    It returns the log-evidence, less the log-likelihood of the curve as it stands.
    """
    count = len(values)
    kept = np.empty((count, 5))
    value, slope, p01, evidence = values[0], 0.0, 0.0, 0.0
    for k in range(count):
        p00 += value_noise[k]
        # The measurement is values + scores / information. It appears only times its information, which may be 0.
        shrink = 1 / (1 + information[k] * p00)
        residual = scores[k] + information[k] * (values[k] - value)
        innovation, precision = residual * shrink, information[k] * shrink
        kept[k, 0], kept[k, 1], kept[k, 2], kept[k, 3], kept[k, 4] = value, p00, p01, innovation, precision
        offset = value - values[k]
        evidence += offset * (scores[k] + residual) + residual * innovation * p00 + math.log(shrink)
        value, slope = value + p00 * innovation, slope + p01 * innovation
        p00, p01, p11 = p00 * shrink, p01 * shrink, p11 - p01 * p01 * precision
        value, p00, p01, p11 = value + slope, p00 + 2 * p01 + p11, p01 + p11, p11 + slope_noise
    r0, r1 = 0.0, 0.0
    for k in range(count - 1, -1, -1):
        value, p00, p01, innovation, precision = kept[k, 0], kept[k, 1], kept[k, 2], kept[k, 3], kept[k, 4]
        r1 += r0
        r0 += innovation - precision * (p00 * r0 + p01 * r1)
        smoothed[k] = value + p00 * r0 + p01 * r1
    return evidence / 2
