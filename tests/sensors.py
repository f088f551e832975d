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


def pulse_train(releases, tail=1.0, readings=16, lead=12):
    """A sensor's response, which peaks at about 1, to rows of what is released at even places within each symbol."""
    fine = np.zeros((len(releases), readings))
    fine[:, :: readings // releases.shape[1]] = releases
    ages = np.arange(12 * readings) / readings
    pulse = np.expm1(-ages / 0.15) ** 2 * np.exp(-ages / tail)
    series = np.pad(fine.ravel(), (lead * readings, 10 * readings))
    return np.convolve(series, pulse / pulse.max())[: len(series)]


def bench(columns, noise=0.03, seed=0, readings=16):
    """Rows of time and readings, each sensor in a unit of its own. The first symbol begins at 12.1 s."""
    rng, values = np.random.default_rng(seed), np.column_stack(columns)
    values = (values + noise * rng.normal(size=values.shape)) * 30.0 ** np.arange(len(columns)) + 100
    return np.column_stack((1.008 * np.arange(len(values)) / readings, values))


def probe_and_blank(bits, seed=0, size=1.0):
    """Both see a disturbance that varies as fast as the pulses do, and whose standard deviation is their height."""
    probe = pulse_train(bits[:, None])
    disturbance = lfilter([1], [1, -0.9], np.random.default_rng([seed, 1]).normal(size=len(probe)))
    disturbance *= size / disturbance.std()
    return bench([probe + disturbance, 0.8 * disturbance], seed=seed)


def chemicals(symbols, kinds=2, crosstalk=0.6, seed=0, noise=0.03):
    trains = np.array([pulse_train((symbols == kind)[:, None], tail=1 + kind / 4) for kind in range(kinds)])
    return bench(list(np.where(np.eye(kinds), 1, crosstalk) @ trains), noise, seed)


def positioned(symbols, positions, seed=0, noise=0.03):
    return bench([pulse_train(np.eye(positions)[symbols])], noise, seed)
