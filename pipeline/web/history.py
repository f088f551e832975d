"""The error rates of a run over time, kept in bounded memory for a page that opens late."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

MAX_POINTS = 1000
RECENT_POINTS = 250
"""Never thinned, so that the last two minutes of a long run keep their detail."""
MAX_MARKS = 100
_POINT_SECONDS = 0.5


class RateCurves(NamedTuple):
    """The history at one moment. Within an edition, points are only ever added."""

    edition: int = 0
    points: tuple[dict[str, Any], ...] = ()
    marks: tuple[dict[str, Any], ...] = ()

    def since(self, known: "RateCurves") -> dict[str, Any]:
        """What a page that has `known` needs: how many of its points to keep, and those that follow."""
        keep = len(known.points) if known.edition == self.edition else 0
        return {"keep": keep, "points": self.points[keep:], "marks": self.marks}


class RateHistory:
    """A point has the meter's own figures for each receiver's present stretch; a mark says why a stretch began."""

    def __init__(self) -> None:
        self.curves = RateCurves()
        self._values: Mapping[str, Any] = {}

    def add(self, status: Mapping[str, Any], values: Mapping[str, Any]) -> None:
        """`values` are the adjustable settings now."""
        edition, points, marks = self.curves
        time, rates = status["seconds"], _present_stretches(status["results"])
        before = points[-1]["rates"] if points else {}
        renewed = [name for name in rates if name in before and rates[name]["start"] != before[name]["start"]]
        if renewed:
            label = ", ".join(_swaps(before, rates) + self._changes(values)) or rates[renewed[0]]["receiver"]
            marks = (*marks, {"time": time, "label": label or "change"})[-MAX_MARKS:]
        if renewed or not points:
            self._values = values
        wait = _POINT_SECONDS if status["state"] == "running" and not renewed else 0.0
        if rates and (not points or time > points[-1]["time"] + wait):
            points = (*points, {"time": time, "rates": rates})
        if len(points) > MAX_POINTS:
            edition, points = edition + 1, _thinned(points[:-RECENT_POINTS]) + points[-RECENT_POINTS:]
        self.curves = RateCurves(edition, points, marks)

    def _changes(self, values: Mapping[str, Any]) -> list[str]:
        changed = {key: value for key, value in values.items() if self._values.get(key, value) != value}
        return [f"{key.rpartition('.')[2]} {_value_text(value)}" for key, value in changed.items()]


def _present_stretches(results: Mapping[str, Any]) -> dict[str, dict[str, Any]]:
    return {
        name: figures["stretches"][-1] | {"predicted": figures["predicted_best"]}
        for name, figures in results.items()
        if figures["stretches"][-1]["bits"]
    }


def _swaps(before: Mapping[str, Any], rates: Mapping[str, Any]) -> list[str]:
    return [
        f"{name} → {now['receiver']}" if len(rates) > 1 else str(now["receiver"])
        for name, now in rates.items()
        if name in before and now["receiver"] != before[name]["receiver"]
    ]


def _value_text(value: Any) -> str:
    return "unset" if value is None else f"{value:g}" if isinstance(value, float) else str(value)


def _thinned(points: tuple[dict[str, Any], ...]) -> tuple[dict[str, Any], ...]:
    """At most half as many, evenly spread in time. Counts are running totals, so no error goes missing."""
    times = [point["time"] for point in points]
    chosen = np.searchsorted(times, np.linspace(times[0], times[-1], len(points) // 2))
    return tuple(points[index] for index in np.unique(chosen))
