"""A frame's way through the simulated sensor and the receiver, for those who have no testbed."""

import numpy as np

from nodes.channels.sensor import SimulatedSensor
from nodes.errors import InputError
from nodes.settings import SettingError
from nodes.stream import Stream
from nodes.testing import run_node
from pipeline.jobs.decode.arrays import with_input
from pipeline.jobs.decode.request import Request
from pipeline.jobs.messages.receiving import Inbox, MessageSession


def through_simulated_sensor(symbols: str, period: float, noise: float) -> Inbox:
    """The receiver gets only the sensor's readings and the nominal period, as it would from a testbed."""
    try:
        sensor = SimulatedSensor(period=period, noise=noise)
    except SettingError as error:
        raise InputError(f"--{error}") from None
    trace = run_node(sensor, Stream("bits"), np.array(list(symbols), np.uint8)).data
    with with_input(Request("", period=period), trace) as request:
        session = MessageSession(request)
        inbox = session.run()
        if session.failure:
            raise session.failure
    return inbox
