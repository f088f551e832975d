"""The release levels with the fewest errors, for a given full pulse.

The variance of a soft value grows in a straight line with the level `s` sent, as `s + c`. Neighbouring levels are then
equally hard to tell apart when they lie at equal steps of `sqrt(s + c)`. With `u` in equal steps from 0 to 1, that is

    s = (1 - curvature) u + curvature u²

so one number is left to search for: 0 gives equal steps of `s`, and 1 equal steps of its square root.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from nodes.dsp.alphabet import Alphabet
from nodes.dsp.models import CountModel
from nodes.receivers.equalizer import Equalizer
from pipeline.jobs.design.receiver import ReceiverChoice

_TOLERANCE = 0.01
"""Of the curvature. The error rate is flat around its least, so a finer search takes longer and gains nothing."""


def curved_levels(size: int, curvature: float) -> Alphabet:
    """To four decimals, so that the levels shown are the ones that were judged."""
    steps = Alphabet.uniform(size).levels
    return Alphabet.of(np.round((1 - curvature) * steps + curvature * steps**2, 4))


def best_curvature(size: int, error_rate: Callable[[float], float]) -> float:
    from scipy.optimize import minimize_scalar  # slow to import

    def log_rate(curvature: float) -> float:
        return math.log(max(error_rate(curvature), 1e-300))

    if size == 2:
        return 0.0
    found = minimize_scalar(log_rate, bounds=(0, 1), options={"xatol": _TOLERANCE})
    return float(found.x) if found.fun < log_rate(0) else 0.0


def best_levels(choice: ReceiverChoice, model: CountModel) -> dict[str, Any]:
    """The `shares`, an equalizer's `thresholds` for them, and the `ber`; and the rate with the model's own levels."""
    tuned, size = choice.with_best_thresholds(), model.alphabet.size

    def curved(curvature: float) -> CountModel:
        return replace(model, alphabet=curved_levels(size, curvature))

    best = curved(best_curvature(size, lambda curvature: tuned.error_rate(curved(curvature))))
    return {"receiver": choice.name, "ber_as_given": choice.error_rate(model)} | operating_point(tuned, best)


def operating_point(choice: ReceiverChoice, model: CountModel) -> dict[str, Any]:
    node = choice.designed(model)
    thresholds = list(node.thresholds) if isinstance(node, Equalizer) else None
    return {"shares": list(model.alphabet.shares), "thresholds": thresholds, "ber": choice.error_rate(model)}
