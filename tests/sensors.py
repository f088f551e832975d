"""Helpers for the tests of the front end: simulated traces, and nodes chained by hand."""

import numpy as np
from scipy.signal import lfilter

from nodes.channels.sensor import SimulatedSensor
from nodes.dsp.estimation.trace import Trace
from nodes.frontend.synchronizer import Synchronizer
from nodes.frontend.tracker import Tracker
from nodes.receivers.sequence import Mlsd
from nodes.stream import Block, Stream

TIMED = Stream("trace", timed=True, period=1.0)
KNOWN = 64


def random_bits(count, seed=1):
    return np.random.default_rng(seed).integers(0, 2, count, np.uint8)


def literal(bits):
    return "".join(map(str, bits))


def through(blocks, *nodes):
    for node in nodes:
        node.open(blocks[0].stream)
        blocks = [out for block in blocks for out in node.feed(block)] + node.finish()
    return blocks


def data_of(blocks):
    return np.concatenate([block.data for block in blocks])


def sensed(bits, **settings):
    """Rows of time and reading. By default the first bit begins at 12 s, and each lasts 1.01 s."""
    return data_of(through([Block(0, bits, Stream("bits"))], SimulatedSensor(**settings)))


def sluggish(bits, pair=0.0, noise=0.003, seed=1):
    """A smooth trace at a bit a second, from 12 s on. A pulse right after another is stronger by the share `pair`."""
    sent = np.pad(bits.astype(float), (12, 8))
    values = np.repeat(sent * (1 + pair * np.roll(sent, 1)), 20)
    for readings in 40, 12, 8:
        values = lfilter([1 / readings], [1, 1 / readings - 1], values)
    values += noise * np.random.default_rng(seed).normal(size=len(values))
    return np.column_stack((np.arange(len(values)) / 20, values))


def as_trace(rows):
    return Trace(rows[:, 0].copy(), rows[:, 1:].copy())


def front_end(bits, known=KNOWN):
    return Synchronizer(preamble=literal(bits[:known])), Tracker(preamble=literal(bits[:known]), delay=24)


def mistakes(trace, bits, known=KNOWN):
    """Where mlsd is wrong after the preamble."""
    decided = data_of(through([Block(0, trace, TIMED)], *front_end(bits, known), Mlsd()))
    return known + np.flatnonzero(decided[known : len(bits)] != bits[known:])
