"""Where a falling error rate crosses a target, in few evaluations, since each may be a simulation."""

import math
from collections.abc import Callable
from functools import cache
from statistics import NormalDist

from nodes.errors import InputError

LOWEST_TARGET = 1e-100

_LONGEST_STEP = math.log(8)
"""In the log of the strength. Longer steps reach a distant crossing sooner, and overshoot a near one further."""
_WEAKEST = 1e-30


def require_target(target: float) -> None:
    if not LOWEST_TARGET <= target < 0.5:
        raise InputError(f"a target error rate must be at least {LOWEST_TARGET:g} and under 0.5, not {target:g}")


def signal_to_noise(rate: float) -> float:
    """The `x` of a Gaussian channel with the error rate Q(sqrt(x)). It grows about as the molecules do."""
    return NormalDist().inv_cdf(min(max(rate, 1e-300), 0.5 - 1e-9)) ** 2


def crossing(
    rate: Callable[[float], float], target: float, start: float, limit: float, tolerance: float
) -> float | None:
    """The strength of pulse whose `rate` is the target, to a relative tolerance, or None if none up to `limit` will do.

    It works on ln(signal-to-noise ratio) against ln(strength), which is nearly a straight line of slope 1.
    """
    from scipy.optimize import brentq  # slow to import

    @cache
    def shortfall(log_strength: float) -> float:
        gap = math.log(signal_to_noise(target) / signal_to_noise(rate(math.exp(log_strength))))
        return 0.0 if abs(gap) < tolerance else gap

    bottom, top = math.log(_WEAKEST), math.log(limit)
    here, step_factor = min(math.log(start), top), 1.0
    while gap := shortfall(here):
        step = math.copysign(min(abs(gap) * step_factor, _LONGEST_STEP), gap)
        there = min(max(here + step, bottom), top)
        if there == here:
            return None if gap > 0 else _WEAKEST
        if gap * shortfall(there) < 0:
            return math.exp(brentq(shortfall, here, there, xtol=tolerance))
        here, step_factor = there, 2 * step_factor  # growing steps soon reach the limit if the rate levels off
    return math.exp(here)
