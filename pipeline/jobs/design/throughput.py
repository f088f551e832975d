"""For an error rate and a number of molecules a bit: the levels and symbol period that carry the most bits a second."""

import math
from collections.abc import Callable
from functools import cache, partial
from typing import Any

from nodes.dsp.alphabet import SIZES
from nodes.errors import InputError
from nodes.link import Link
from nodes.settings import SettingError
from pipeline.config.schema import Config
from pipeline.jobs.design.levels import best_curvature, curved_levels, operating_point
from pipeline.jobs.design.receiver import ReceiverChoice
from pipeline.jobs.design.search import require_target

_FIRST_BETA, _LEAST_BETA, _MOST_BETA = 1.5, 0.05, 100.0
"""Where the search for a period begins and ends, in units of the time of the response's peak."""
_USUAL_CURVATURE = 0.25
"""Of the levels, until the period is roughly known. It is near the best on the paper's link."""
_STEP = 1.2
"""The factor between periods tried. A larger one is quicker, but may step over a narrow range that meets the target."""
_TOLERANCE = 0.003
"""Of the period, relative. Each halving costs one more prediction."""


def fastest_links(config: Config, receiver: str | None, target: float, molecules_per_bit: float) -> dict[str, Any]:
    """The fastest link for each number of levels, in `options`. `best` is the fastest of all, or None."""
    link, choice = config.link, ReceiverChoice.of(config, receiver)
    require_target(target)
    if not 0 < molecules_per_bit < math.inf:
        raise InputError(f"the molecules a bit must be a positive number, not {molecules_per_bit:g}")
    if link.keying != "levels":
        raise InputError(f"--molecules-per-bit compares numbers of levels, and this link has {link.keying}; use sweep")
    if link.taps is not None:
        raise InputError("given taps do not say what another symbol period would do; describe the link by its physics")
    if link.alphabet.priors:
        raise InputError("--molecules-per-bit compares equally likely levels; leave out link.probability_of_one")
    if link.tail or link.wander or link.arrivals != "poisson" or config.to_dict().get("true_link"):
        raise InputError("--molecules-per-bit needs the assumed link alone: no tail, wander, arrivals or true_link")
    choice.error_rate(link.changed({"levels": 2}).model())  # refuses a receiver that has no theory
    options: list[dict[str, Any]] = []
    for size in SIZES:
        if options and not options[-1]["link"]:  # more levels lie closer together, and make more errors still
            options.append(options[-1] | {"levels": size, "note": None})
        else:
            options.append(_PeriodSearch(link, choice, size, molecules_per_bit).fastest(target))
    best = max((option for option in options if option["link"]), key=lambda o: o["bits_per_second"], default=None)
    return {"receiver": choice.name, "molecules_per_bit": molecules_per_bit, "options": options, "best": best}


class _PeriodSearch:
    """Links of one number of levels, which differ in their period and in the spacing of the levels."""

    def __init__(self, link: Link, choice: ReceiverChoice, size: int, molecules_per_bit: float) -> None:
        self._link, self._choice, self._size = link, choice.with_best_thresholds(), size
        self._molecules_per_bit = molecules_per_bit
        self._error_rate = cache(self._predicted)
        self._refusals: dict[float, str] = {}
        """For each beta that the receiver's or the link's limits rule out, the reason."""

    def fastest(self, target: float) -> dict[str, Any]:
        # The best spacing barely depends on the period, so it is sought once, at a period that is roughly right.
        beta = _least_beta(partial(self._error_rate, curvature=_USUAL_CURVATURE), _FIRST_BETA, target, _STEP)
        curvature = best_curvature(self._size, partial(self._error_rate, beta))
        beta = _least_beta(partial(self._error_rate, curvature=curvature), beta, target, _TOLERANCE)
        found: dict[str, Any] = {"levels": self._size, "bits_per_second": None, "link": None}
        if (rate := self._error_rate(beta, curvature)) > target:
            return found | {"note": self._refusals.get(beta, f"the error rate is {rate:.2g} at best")}
        refusal = next(
            (cause for other, cause in self._refusals.items() if 1 - 2 * _TOLERANCE < other / beta < 1), None
        )
        note = refusal and f"a shorter period is ruled out: {refusal}"
        settings = self._settings(beta, curvature)
        link = self._link.changed(settings)
        speed = link.alphabet.bits_per_symbol / link.period
        found |= {"bits_per_second": speed, "symbol_period": link.period, "link": settings, "note": note}
        return found | operating_point(self._choice, link.model())

    def _predicted(self, beta: float, curvature: float) -> float:
        try:
            return self._choice.error_rate(self._link.changed(self._settings(beta, curvature)).model())
        except SettingError as error:
            self._refusals[beta] = error.cause
            return 0.5

    def _settings(self, beta: float, curvature: float) -> dict[str, Any]:
        """The changes to [link]. The pulse lasts as long in seconds as before, so a shorter period has more memory."""
        link, alphabet = self._link, curved_levels(self._size, curvature)
        period = beta * link.physics.peak_time
        timing = {"beta": _rounded(beta)} if link.symbol_period is None else {"symbol_period": _rounded(period)}
        return timing | {
            "memory": max(link.memory, math.ceil(link.memory * link.period / period - 1e-9)),
            "molecules": _rounded(self._molecules_per_bit * alphabet.bits_per_symbol / alphabet.mean),
            "levels": list(alphabet.shares),
        }


def _least_beta(error_rate: Callable[[float], float], beta: float, target: float, tolerance: float) -> float:
    """The shortest period near `beta` that meets the target; if none does, the one that comes closest.

    A period can be too long as well as too short, since M samples spread over it then miss the pulse.
    """
    while error_rate(beta) > target:
        neighbours = [other for other in (beta * _STEP, beta / _STEP) if _LEAST_BETA <= other <= _MOST_BETA]
        if error_rate(better := min(neighbours, key=error_rate)) >= error_rate(beta):
            return beta
        beta = better
    too_short = beta / _STEP
    while too_short > _LEAST_BETA and error_rate(too_short) <= target:
        beta, too_short = too_short, too_short / _STEP
    while beta > too_short * (1 + tolerance):
        middle = math.sqrt(beta * too_short)
        beta, too_short = (middle, too_short) if error_rate(middle) <= target else (beta, middle)
    return beta


def _rounded(value: float) -> float:
    """To five digits, so that the settings shown are the ones that were judged."""
    return float(f"{value:.5g}")
