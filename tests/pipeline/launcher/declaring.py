"""Nodes with ports, rates, marks and state, as a plug-in."""

import numpy as np

from molstream import Node, Port, Rate, Sink

PARITY_CHECK = np.uint8([[number >> bit & 1 for number in range(1, 8)] for bit in range(3)])
DATA_PLACES, PARITY_PLACES = [2, 4, 5, 6], [0, 1, 3]


class Doubter(Node):
    """Marks the last bit of each run of `length` ones."""

    class Settings(Node.Settings):
        length: int = 8
        note: str = ""

    name, takes, gives, adjustable = "doubter", ("bits",), "bits", ("length", "note")

    def reset(self, start):
        self.recent = np.zeros(16, np.uint8)

    def process(self, block):
        bits, length = np.concatenate([self.recent, block]), self.settings.length
        self.recent = bits[-16:]
        for place in np.flatnonzero(np.convolve(bits, np.ones(length))[16 : len(bits)] == length):
            self.add_mark(self.index + place, "doubt", length=40)
        return block


class Hamming(Node):
    name, takes, gives, item_rate = "hamming", ("bits",), "bits", Rate(gives=7, takes=4)

    def process(self, block):
        words = np.zeros((len(block) // 4, 7), np.uint8)
        words[:, DATA_PLACES] = block.reshape(-1, 4)
        words[:, PARITY_PLACES] = words @ PARITY_CHECK.T % 2
        return words.ravel()


class Unhamming(Node):
    """Holds each word back until the next has come."""

    name, takes, gives, item_rate, delay = "unhamming", ("bits",), "bits", Rate(gives=4, takes=7), 7

    def reset(self, start):
        self.held = np.zeros(0, np.uint8)

    def process(self, block):
        words = block.reshape(-1, 7)
        wrong_place = (words @ PARITY_CHECK.T % 2) @ [1, 2, 4] - 1
        bits = np.append(self.held, (words ^ (np.arange(7) == wrong_place[:, None]))[:, DATA_PLACES])
        self.held = bits[-4:]
        return bits[:-4]

    def flush(self):
        return self.held


class Fold(Node):
    """The parity of each three bits of all its inputs."""

    name, gives, item_rate = "fold", "bits", Rate(gives=1, takes=3)
    input_ports = (Port("parts", "bits", many=True),)

    def process(self, parts):
        return np.sum(parts, axis=0).reshape(-1, 3).sum(axis=1) % 2


class Sieve(Node):
    """Gives the bit after every `every`-th one. That depends on all that came before, so it needs a snapshot."""

    class Settings(Node.Settings):
        every: int = 3

    name, takes, gives, item_rate = "sieve", ("bits",), "bits", "varies"

    def reset(self, start):
        self.ones, self.due = 0, False

    def process(self, block):
        ones = self.ones + np.cumsum(block, dtype=np.int64)
        due = np.append(self.due, (block == 1) & (ones % self.settings.every == 0))
        self.ones, self.due = self.ones + int(block.sum()), bool(due[-1])
        return block[due[:-1]]

    def snapshot(self):
        return {"ones": self.ones, "due": self.due}

    def restore(self, state):
        self.ones, self.due = state["ones"], state["due"]


class Sparse(Node):
    """Gives one item of each 2^20."""

    name, takes, gives, item_rate = "sparse", ("bits",), "bits", "varies"

    def reset(self, start):
        self.position = start

    def process(self, block):
        first, self.position = -self.position % (1 << 20), self.position + len(block)
        return block[first :: 1 << 20]


class Log(Sink):
    """Reports the marks of each input, and a checksum of its items and their indices."""

    name, input_ports = "log", (Port("input", "bits", many=True),)

    def reset(self, start):
        self.restore({"marks": [], "checksum": 0})

    def write(self, blocks):
        for block in blocks:
            self.marks = self.marks + [[mark.index, mark.name, mark.values] for mark in block.marks]
            self.checksum += int(np.arange(block.start + 1, block.end + 1) @ block.data)

    def report(self):
        return {"marks": self.marks, "checksum": self.checksum}

    snapshot = report

    def restore(self, state):
        self.marks, self.checksum = state["marks"], state["checksum"]
