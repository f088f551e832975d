"""Symbols on their way through a simulated sensor and the receiver, for those who have no testbed."""

from pathlib import Path

import numpy as np

from nodes.channels.sensor import SimulatedSensor
from nodes.dsp.arrays import Floats
from nodes.errors import InputError, RunError
from nodes.settings import SettingError
from nodes.stream import Stream
from nodes.testing import run_node
from pipeline.config.schema import Config
from pipeline.jobs.decode.arrays import with_input
from pipeline.jobs.decode.request import Request
from pipeline.jobs.messages.receiving import Inbox, MessageSession

USUAL_NOISE = 0.15
"""In pulse heights."""


def simulated_trace(symbols: str, period: float | None, noise: float | None, link: str | None) -> tuple[Floats, float]:
    """Rows of time and reading, and the nominal period. With no fitted link, the sensor is the made-up one."""
    fitted = Config.load(link).fitted_link if link else None
    if link and not fitted:
        raise InputError(f"{link}: is not a link from `fit`")
    try:
        if fitted:
            period = fitted.symbol_period if period is None else period
            deviation = fitted.noise if noise is None else noise * abs(fitted.height)
            sensor = SimulatedSensor(link=fitted.changed({"symbol_period": period, "noise": deviation}))
        else:
            period = 1.0 if period is None else period
            sensor = SimulatedSensor(period=period, noise=USUAL_NOISE if noise is None else noise)
    except SettingError as error:
        option = error.key.removeprefix("symbol_")
        raise InputError(
            f"--{option}: {error.cause}" if option in ("period", "noise") else f"{link}: {error}"
        ) from None
    return run_node(sensor, Stream("bits"), np.array(list(symbols), np.uint8)).data, period


def save_trace(trace: Floats, path: Path) -> None:
    try:
        np.savetxt(path, trace, "%.9g", ",", header="time_s,reading", comments="", encoding="ascii")
    except OSError as error:
        raise RunError(f"{path}: {error.strerror or error}") from error


def received(trace: Floats, period: float) -> Inbox:
    """The receiver gets only the sensor's readings and the nominal period, as it would from a testbed."""
    with with_input(Request("", period=period), trace) as request:
        session = MessageSession(request)
        inbox = session.run()
        if session.failure:
            raise session.failure
    return inbox
