"""The figures by which a pulse is described."""

from typing import NamedTuple

import numpy as np

from nodes.dsp.arrays import Floats

_ARRIVED = 0.02
"""The share of its height at which a pulse has arrived."""


class Shape(NamedTuple):
    """Times are in seconds. Those that the curve is too short for are None."""

    height: float
    """With its sign."""
    arrival: float
    """From the curve's beginning."""
    peak_time: float
    """From the arrival."""
    rise_time: float
    """From a tenth of the height to nine tenths."""
    width: float | None
    """At half the height."""
    tail: float | None
    """From the peak until it is down to a tenth."""

    @staticmethod
    def of(ages: Floats, response: Floats) -> "Shape":
        """The response begins at 0."""
        top = int(np.abs(response).argmax())
        shares = response / response[top]

        def crossing(share: float, before: int) -> float:
            return float(ages[before] + np.diff(ages)[before] * (share - shares[before]) / np.diff(shares)[before])

        def rises(share: float) -> float:
            return crossing(share, int(np.flatnonzero(shares[:top] < share)[-1]))

        def falls(share: float, since: float) -> float | None:
            lower = np.flatnonzero(shares[top:] < share)
            return crossing(share, top + int(lower[0]) - 1) - since if len(lower) else None

        arrival, peak = float(ages[np.flatnonzero(shares[:top] < _ARRIVED)[-1]]), float(ages[top])
        rise = crossing(0.9, int(np.argmax(shares >= 0.9)) - 1) - rises(0.1)
        return Shape(float(response[top]), arrival, peak - arrival, rise, falls(0.5, rises(0.5)), falls(0.1, peak))
