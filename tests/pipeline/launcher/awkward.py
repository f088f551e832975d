"""Nodes that misbehave, as a plug-in."""

import os
import time

import numpy as np

from nodes.base import Detector, Node, Source
from nodes.ports import Rate
from nodes.stream import Stream


class Slow(Node):
    name, takes, gives = "slow", ("bits",), "bits"

    def process(self, block):
        time.sleep(0.002)
        return block


class Faulty(Node):
    """Passes bits on up to index `at`, and then raises or dies."""

    class Settings(Node.Settings):
        at: int
        dies: bool = False

    name, takes, gives = "faulty", ("bits",), "bits"

    def process(self, block):
        if self.index + len(block) > self.settings.at:
            if self.settings.dies:
                os.kill(os.getpid(), 9)
            raise ZeroDivisionError("planted")
        return block


class Broken(Detector):
    name = "broken"

    def process(self, block):
        return block[:, 99]


class Halving(Detector):
    name, item_rate = "halving", Rate(gives=1, takes=2)

    def process(self, block):
        return block[::2, 0] > 0


class Stuck(Node):
    name, takes, gives = "stuck", ("bits",), "bits"

    def process(self, block):
        if block.any():  # not on the silence with which the launcher tries it
            print("stuck", flush=True)
            time.sleep(1000)
        return block


class Device(Source):
    name, gives, live = "device", "bits", True

    def design(self, stream):
        return Stream("bits")

    def read(self, limit):
        return np.ones(10, np.uint8)

    def report(self):
        return {"level": float("nan"), "last": np.ones(2)}
