"""The design of a fitted link: its pulse, and each receiver's simulated error rate."""

from typing import Any

from nodes.errors import InputError
from nodes.link.fitted import FittedLink
from pipeline.config.registry import PAPER_RECEIVERS
from pipeline.jobs.fit.prediction import RECOMMENDED_RATE, known_rates, shape_of, shortest_period

_BITS = 48_000
_LEAST_TARGET = 1e-5


def summarize_fitted(link: FittedLink, target_ber: float | None) -> dict[str, Any]:
    """In plain JSON values. The receivers are told the clock and the channel."""
    target = RECOMMENDED_RATE if target_ber is None else target_ber
    if not _LEAST_TARGET <= target < 0.5:
        raise InputError(
            f"--target-ber: a fitted link's errors are counted, so it must be from {_LEAST_TARGET:g} to 0.5"
        )
    shape = shape_of(link)._asdict()
    del shape["arrival"]
    rates = {
        name: {key: figures[key] for key in ("bits", "errors", "ber", "interval")}
        for name, figures in known_rates(link, PAPER_RECEIVERS, _BITS).items()
    }
    summary = {"symbol_period": link.symbol_period, "levels": link.levels, "noise": link.noise, **shape, **rates}
    return summary | {"target_ber": target, "recommended_period": shortest_period(link, target)}
