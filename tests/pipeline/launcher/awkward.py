"""Nodes that misbehave, as a plug-in."""

import os
import time

import numpy as np

from nodes.base import Detector, Node, Sink, Source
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


class Parity(Node):
    """Its output depends on all that came before, so only a snapshot can restore it."""

    name, takes, gives = "parity", ("bits",), "bits"

    def reset(self, start):
        self.last = 0

    def process(self, block):
        parity = np.bitwise_xor.accumulate(np.concatenate([[self.last], block]))
        self.last = int(parity[-1])
        return parity[1:]

    def snapshot(self):
        return {"last": self.last}

    def restore(self, state):
        self.last = state["last"]


class Doubter(Node):
    """Marks each run of eight ones, from its end on, as in doubt."""

    name, takes, gives = "doubter", ("bits",), "bits"

    def reset(self, start):
        self.recent = np.zeros(7, np.uint8)

    def process(self, block):
        bits = np.concatenate([self.recent, block])
        self.recent = bits[-7:]
        for place in np.flatnonzero(np.convolve(bits, np.ones(8))[7 : len(bits)] == 8):
            self.add_mark(self.index + place, "doubt", length=40)
        return block


class Zeros(Node):
    """Drops every 1."""

    name, takes, gives, item_rate = "zeros", ("bits",), "bits", "varies"

    def process(self, block):
        return block[block == 0]


class MarkLog(Sink):
    name, takes = "mark_log", ("bits",)

    def reset(self, start):
        self.seen = []

    def write(self, block):
        self.seen += [[mark.index, mark.name, mark.values] for mark in block.marks]

    def report(self):
        return {"marks": list(self.seen)}

    snapshot = report

    def restore(self, state):
        self.seen = state["marks"]


class Broken(Detector):
    name = "broken"

    def process(self, block):
        return block[:, 99]


class Device(Source):
    name, gives, live = "device", "bits", True

    def design(self, stream):
        return Stream("bits")

    def read(self, limit):
        return np.ones(10, np.uint8)

    def report(self):
        return {"level": float("nan"), "last": np.ones(2)}
