"""Fitting the table of physical responses to a measured pulse.

A formula has the free height of a sensor's reading, and an unknown time of release. The shape alone fixes only times,
such as distance / flow, so a length, a speed or a diffusion coefficient follows only if another of them is known.
"""

import itertools
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.optimize import least_squares

from nodes.dsp.arrays import Floats
from nodes.dsp.measuring.noise import Noise
from nodes.dsp.measuring.regression import Measurement, Overlaps
from nodes.dsp.measuring.shape import Shape
from nodes.errors import InputError, suggestion
from nodes.link.physics import build_response

KNOWN_KEYS = ("distance", "flow", "diffusion", "receiver_radius", "pipe_radius", "receiver_length")

_FORMULAS: dict[str, tuple[dict[str, str], tuple[str, ...]]] = {
    "passive": ({"receiver": "passive", "concentration": "uniform"}, ("distance", "flow", "diffusion")),
    "absorbing": ({"receiver": "absorbing"}, ("distance", "diffusion")),
    "taylor": ({"receiver": "pipe", "dispersion": "taylor"}, ("distance", "flow", "diffusion", "receiver_length")),
    "laminar": ({"receiver": "pipe", "dispersion": "laminar"}, ("distance", "flow", "receiver_length")),
}
"""For each, the keys of a link that choose it, and those that shape its pulse."""
_COMBINATIONS = {
    "distance / flow": {"distance": 1, "flow": -1},
    "distance² / diffusion": {"distance": 2, "diffusion": -1},
    "diffusion / flow²": {"diffusion": 1, "flow": -2},
    "receiver_length / flow": {"receiver_length": 1, "flow": -1},
}
"""Each is a time."""
_VAGUE = 8.0
"""The standard deviation of a parameter's logarithm before the data are seen. It only keeps the search finite."""
_UNDETERMINED = math.log(3)
"""A value counts as unknown if its interval reaches further than this, in its logarithm."""
_TOLERANCE = 0.04
"""The root mean square, in pulse heights, by which a formula may miss the measured pulse beyond its noise."""
_GRID = 1500


@dataclass
class FormulaFit:
    name: str
    misfit: float
    """The root mean square of its distance from the measured pulse, in pulse heights."""
    fits: bool
    values: dict[str, dict[str, Any]]
    """In SI units, each with its 95% `interval`: the parameters that are determined, and else their combinations."""
    undetermined: list[str]
    curve: Floats
    """At the measurement's knots."""

    def to_plain(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if key != "curve"}


def checked_knowns(given: Mapping[str, Any]) -> dict[str, float]:
    known = {}
    for key, value in ((key.removeprefix("link."), value) for key, value in given.items()):
        if key not in KNOWN_KEYS:
            raise InputError(f"--known {key}: is not a physical quantity of a link; {suggestion(key, KNOWN_KEYS)}")
        if isinstance(value, bool) or not isinstance(value, int | float) or not 1e-30 < value < 1e30:
            raise InputError(f"--known {key}: must be a positive number in SI units (got {value!r:.40})")
        known[key] = float(value)
    return known


def fit_formulas(
    measurement: Measurement, known: Mapping[str, float], release: float | None, pulse: float | None
) -> list[FormulaFit]:
    """The best comes first. `release` is the time of the first one, and `pulse` how long each lasts."""
    peak = measurement.releases.times[0] + measurement.knots[np.abs(measurement.response).argmax()]
    if release is not None and release >= peak:
        raise InputError(f"--release: the pulse has peaked before {release:g} s")
    fits = [_Problem(name, measurement, known, release, pulse or 0.0).solved() for name in _FORMULAS]
    return sorted(fits, key=lambda fit: fit.misfit)


class _Problem:
    """The unknowns are the logarithms of the free keys, and last the lead of the release, in widths."""

    def __init__(
        self, name: str, measurement: Measurement, known: Mapping[str, float], release: float | None, pulse: float
    ) -> None:
        self.name, self.measurement, self.known, self.pulse = name, measurement, known, pulse
        self.choice, keys = _FORMULAS[name]
        self.free = [key for key in keys if key not in known]
        self.shape = Shape.of(measurement.knots, measurement.response)
        self.width = self.shape.width or 2 * self.shape.peak_time
        self.lead = None if release is None else float(measurement.releases.times[0]) - release
        self.overlaps = Overlaps.of(measurement.releases)
        self.readings = measurement.signal + measurement.residuals
        self.levels = (measurement.signal / self.shape.height).clip(0)
        self.ages = measurement.knots[-1] * np.linspace(0, 1, _GRID) ** 2

    def curve(self, unknowns: Floats) -> Floats:
        """At `ages`, with the height 1."""
        values = {**self.known, **dict(zip(self.free, np.exp(unknowns.clip(-80, 80)).tolist(), strict=False))}
        # A size that is not known is taken as too small to matter. The diffusion of a pipe is then its dispersion.
        small = {"receiver_radius": 1e-6 * values["distance"], "pipe_radius": 1e-30, "diffusion": 1.0}
        unused = dict.fromkeys(("absorption_rate", "concentration", "dispersion"))
        response = build_response(unused | small | values | self.choice | {"flow": (values.get("flow", 0.0), 0.0)})
        moments = self.pulse * (np.arange(8) + 0.5) / 8 if self.pulse else np.zeros(1)
        times = self.ages + (self.width * unknowns[-1] if self.lead is None else self.lead) - moments[:, None]
        try:
            curve = response.response(times.ravel(), self.width / 1000).reshape(times.shape).sum(axis=0)
        except InputError:  # The search has gone where the formula does not hold.
            return np.zeros(_GRID)
        return np.asarray(curve / (curve.max() + 1e-300))

    def design(self, unknowns: Floats) -> Floats:
        signal = self.overlaps.signal(np.interp(self.overlaps.ages, self.ages, self.curve(unknowns)))
        return np.column_stack((signal, np.ones(len(signal))))

    def search(self, start: Floats, prior: Floats, noise: Noise, steps: int) -> tuple[Any, Floats]:
        """The optimizer's result, and the height and baseline that go with it."""
        whitener, unit = noise.whitener(self.levels), abs(self.shape.height)
        target = whitener @ self.readings / unit

        def errors(unknowns: Floats) -> Floats:
            design = whitener @ self.design(unknowns)
            return np.append(target - design @ np.linalg.lstsq(design, target)[0], (unknowns - prior) / _VAGUE)

        result = least_squares(errors, start, max_nfev=steps)
        return result, unit * np.linalg.lstsq(whitener @ self.design(result.x), target)[0]

    def starts(self) -> Iterator[Floats]:
        """For several times on the way, the values that give a pulse of about the measured width."""
        known, peak = self.known, self.shape.arrival + self.shape.peak_time
        travels = [self.shape.peak_time + self.width * late for late in (0.05, 0.5, 3)]
        for travel, share in itertools.product(travels if self.lead is None else [self.lead + peak], (0.2, 0.9)):
            distance = known.get("distance") or known.get("flow", 0.1 / travel) * travel
            flow = known.get("flow") or distance / travel * (0.5 if self.name == "laminar" else 1)
            diffusion = min((flow * self.width) ** 2 / (11 * travel), distance**2 / (6 * travel))
            if self.name == "absorbing":
                diffusion = distance**2 / (6 * travel)
            if self.name == "taylor" and "pipe_radius" in known:
                diffusion = (known["pipe_radius"] * flow) ** 2 / (48 * diffusion)
            length = share * min(flow * self.width, distance)
            values = {"distance": distance, "flow": flow, "diffusion": diffusion, "receiver_length": length}
            yield np.array([*(math.log(values[key]) for key in self.free), (travel - peak) / self.width])

    def solved(self) -> FormulaFit:
        measurement, unit = self.measurement, abs(self.shape.height)
        noise = Noise.of(measurement.residuals / unit, self.levels, white_share=1.0)
        (result, linear), prior = min(
            ((self.search(start, start, noise, 25), start) for start in self.starts()), key=lambda pair: pair[0][0].cost
        )
        # What the formula leaves is its noise, so the intervals of a formula that misses the pulse are wider.
        noise = Noise.of((self.readings - self.design(result.x) @ linear) / unit, self.levels, white_share=0.01)
        result, linear = self.search(result.x, prior, noise, 50)
        curve = linear[0] * np.interp(measurement.knots, self.ages, self.curve(result.x))
        is_high = np.maximum(measurement.response / self.shape.height, curve / self.shape.height) > 0.1
        weights = np.gradient(measurement.knots) * is_high
        misfit, unsure = (
            math.sqrt(np.average(part**2, weights=weights)) / unit
            for part in (curve + linear[1] - measurement.response, measurement.uncertainty)
        )
        values, undetermined = self.estimates(result.x, np.linalg.pinv(result.jac.T @ result.jac, hermitian=True))
        return FormulaFit(self.name, misfit, misfit < math.hypot(_TOLERANCE, 1.5 * unsure), values, undetermined, curve)

    def estimates(self, unknowns: Floats, covariance: Floats) -> tuple[dict[str, dict[str, Any]], list[str]]:
        def estimate(powers: Mapping[str, int]) -> dict[str, Any] | None:
            weights = np.pad([powers.get(key, 0.0) for key in self.free], (0, len(unknowns) - len(self.free)))
            value = math.exp(weights @ unknowns) * math.prod(self.known.get(key, 1) ** n for key, n in powers.items())
            reach = 1.96 * math.sqrt(max(weights @ covariance @ weights, 0))
            interval = [value * math.exp(-reach), value * math.exp(reach)] if reach < _UNDETERMINED else None
            return {"value": value, "interval": interval} if interval else None

        values = {key: estimate({key: 1}) for key in self.free}
        undetermined = [key for key, value in values.items() if not value]
        for name, powers in _COMBINATIONS.items():
            if len(powers.keys() & undetermined) == len(powers):
                values[name] = estimate(powers)
        return {name: value for name, value in values.items() if value}, undetermined
