"""A measurement as a link, and a link as a config that simulates it."""

import json
import textwrap
from pathlib import Path
from typing import Any

import numpy as np

from nodes.dsp.measuring.regression import Measurement
from nodes.dsp.measuring.shape import Shape
from nodes.dsp.randomness import RandomBits
from nodes.errors import RunError
from nodes.link.fitted import VERSION, FittedLink

PREAMBLE = "10010110" + "".join(map(str, RandomBits(0).between(7, 191)))
"""Long enough for the tracker to find a weak signal, and a whole number of symbols at any number of levels. It
begins with no run, since one is now and then found a symbol early."""

_MOST_VALUES = 4000
_FADING = 5
"""Time constants for which a tail that was cut short is carried on."""
_REMARKS = {
    "tx": "Random bits go through the link twice.",
    "sensor": "Once through the whole front end, as `decode` would receive them.",
    "known_channel": "And once to a receiver that is told the clock and the channel.",
}


def link_of(measurement: Measurement, values: dict[str, Any]) -> FittedLink:
    """`values` are the keys that no measurement tells."""
    knots, noise = measurement.knots, measurement.noise
    shape = Shape.of(knots, measurement.response)
    # A recording may end before its pulse does. The tail goes on with the slope that diffusion's t^-1.5 has there.
    fading = (knots[-1] - shape.arrival) / 1.5 if measurement.response[-1] else 0.0
    length = knots[-1] + _FADING * fading - shape.arrival
    step = max(float(knots[1]), length / _MOST_VALUES)
    ages = shape.arrival + step * np.arange(np.ceil(length / step) + 1)
    response = np.interp(ages, knots, measurement.response) * np.exp(-(ages - knots[-1]).clip(0) / (fading or 1))
    measured = {
        "version": VERSION,
        "reading_interval": _reading_interval(measurement),
        "baseline": float(measurement.baseline[0]),
        **_drift(measurement),
        "noise": noise.deviation,
        "noise_growth": noise.growth,
        "noise_predictor": noise.predictor.tolist(),
        "scatter": min(measurement.scatter or 0.0, 1.0),
        "jitter": measurement.jitter or 0.0,
        "response_step": step,
    }
    measured = {key: float(f"{value:.6g}") if isinstance(value, float) else value for key, value in measured.items()}
    rounded = [float(f"{value:.4g}") * (abs(value) > 1e-9 * abs(shape.height)) for value in response]
    return FittedLink.parse(measured | {"response": rounded} | values)


def _drift(measurement: Measurement) -> dict[str, float]:
    """The sine with the baseline's standard deviation and mean square slope."""
    if len(knots := measurement.releases.baseline_knots) < 3:
        return {}
    baseline = np.interp(knots, measurement.releases.trace.times, measurement.baseline)
    slope = float(np.sqrt(np.mean((np.diff(baseline) / np.diff(knots)) ** 2)))
    deviation = float(baseline.std())
    return {"drift": 2**0.5 * deviation, "drift_period": 2 * np.pi * deviation / slope} if slope else {}


def _reading_interval(measurement: Measurement) -> float:
    """The mean one, since loggers often take readings in pairs. Long pauses are left out."""
    steps = np.diff(measurement.releases.trace.times)
    return float(steps[steps <= 5 * np.quantile(steps, 0.9)].mean())


def simulation_tables(link: FittedLink) -> dict[str, Any]:
    nodes = {
        "tx": {"type": "transmitter", "bits": 20_000, "preamble": PREAMBLE},
        "sensor": {"type": "simulated_sensor", "input": "tx"},
        "tracker": {"type": "tracker", "input": "sensor", "preamble": PREAMBLE},
        "mlsd": {"type": "mlsd", "input": "tracker"},
        "known_channel": {"type": "known_sensor", "input": "tx"},
        "known": {"type": "mlsd", "input": "known_channel"},
        "meter": {"type": "ber_meter", "input": ["mlsd", "known"], "reference": "tx", "skip": len(PREAMBLE)},
    }
    return {"link": link.model_dump(mode="json", exclude_unset=True, exclude_none=True), "nodes": nodes}


def save_link(link: FittedLink, origin: str, path: Path) -> None:
    """As TOML. JSON writes numbers, lists and plain text as TOML does."""
    tables = simulation_tables(link)
    lines = [f"# Fitted to {json.dumps(Path(origin).name)}, in seconds and in its readings' unit.", "", "[link]"]
    for key, value in sorted(tables["link"].items(), key=lambda item: isinstance(item[1], list)):
        lines += textwrap.wrap(f"{key} = {json.dumps(value)}", 120, subsequent_indent="  ", break_on_hyphens=False)
    for name, table in tables["nodes"].items():
        lines += ["", *[f"# {_REMARKS.get(name)}"] * (name in _REMARKS), f"[nodes.{name}]"]
        lines += [f"{key} = {json.dumps(value)}" for key, value in table.items()]
    try:
        path.write_text("\n".join([*lines, ""]), encoding="utf-8")
    except OSError as error:
        raise RunError(f"{path}: {error.strerror or error}") from error
