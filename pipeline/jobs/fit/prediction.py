"""Error rates on a fitted link, by simulating it."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from nodes.dsp.measuring.shape import Shape
from nodes.link.fitted import FittedLink
from pipeline.config.receivers import receiver_tables
from pipeline.config.registry import Registry
from pipeline.config.schema import Config
from pipeline.jobs.fit.saving import simulation_tables
from pipeline.runner.inline import run_inline

RECOMMENDED_RATE = 1e-3

_ERRORS_AT_TARGET = 10
_LEAST_READINGS = 3
"""In a symbol. With fewer, the front end has trouble finding the clock."""
_STEP, _STEPS = 1.2, 16
"""The factor between the periods that are tried, and how many are."""


def known_rates(link: FittedLink, receivers: Sequence[str], bits: int) -> dict[str, dict[str, Any]]:
    """A meter's figures for each receiver, when it is told the clock and the channel."""
    tables, registry = simulation_tables(link), Registry()
    nodes = {"tx": {"type": "transmitter", "bits": bits}, "channel": tables["nodes"]["known_channel"]}
    for name in receivers:
        nodes |= receiver_tables(registry, name, name, "channel")
    nodes["meter"] = {"type": "ber_meter", "input": list(receivers), "reference": "tx"}
    return run_inline(Config.from_dict(tables | {"nodes": nodes}, "the fitted link")).results


def shape_of(link: FittedLink) -> Shape:
    pulse = np.append(0, link.pulse())
    return Shape.of(np.arange(len(pulse), dtype=float) * link.response_step, pulse)


def shortest_period(link: FittedLink, rate: float = RECOMMENDED_RATE) -> float | None:
    """The shortest at which mlsd errs less often than this, or None if no period will do.

    It is never shorter than the pulse takes to peak, nor than half its width. There, many pulses pile up, and a real
    sensor is seldom as linear as the link.
    """
    link = link.changed({"duty": None, "pulse_length": None}) if link.duty else link
    shape = shape_of(link)
    release = link.pulse_length or link.measured_pulse or 0
    least = max(shape.peak_time, (shape.width or 0) / 2, _LEAST_READINGS * link.reading_interval, release)
    for period in (float(f"{1.05 * least * _STEP**step:.2g}") for step in range(_STEPS)):
        if period > link.longest_period:
            break
        if (
            known_rates(link.changed({"symbol_period": period}), ["mlsd"], round(_ERRORS_AT_TARGET / rate))["mlsd"][
                "ber"
            ]
            < rate
        ):
            return period
    return None
