"""A plug-in: the transmitter and the meter, noting when each block leaves or has been counted."""

import json
import time
from pathlib import Path

from nodes.dsp.arrays import Array
from nodes.ports import Inputs
from nodes.sinks.meter import BerMeter
from nodes.sources.transmitter import Transmitter
from nodes.stream import Block


class Stopwatch:
    """Saves the time at which each block ended, by its end index, to the node's `log`."""

    def reset(self, start: int) -> None:
        super().reset(start)
        self.times: list[tuple[int, float]] = []

    def close(self) -> None:
        self.settings.log.write_text(json.dumps(self.times))


class TimedTransmitter(Stopwatch, Transmitter):
    class Settings(Transmitter.Settings):
        log: Path

    name = "timed_transmitter"

    def emit(self, data: Array) -> list[Block]:
        if len(data):
            self.times.append((self.index + len(data), time.monotonic()))
        return super().emit(data)


class TimedMeter(Stopwatch, BerMeter):
    class Settings(BerMeter.Settings):
        log: Path

    name = "timed_meter"

    def feed_ports(self, inputs: Inputs) -> list[Block]:
        super().feed_ports(inputs)
        self.times.append((self.index, time.monotonic()))
        return []
