"""Where the readings themselves cannot be trusted: in gaps, and where the sensor is stuck."""

import numpy as np

from nodes.dsp.arrays import Array, Floats
from nodes.dsp.estimation.summaries import extremes
from nodes.dsp.estimation.trace import Trace

_STUCK_SURPRISE = 30.0
"""Minus the logarithm of the chance of so many equal readings. Less also flags the flat stretches of a coarse ADC."""
_STUCK_TRUST = 0.01
_AFTERMATH = 2
"""Symbols after a fault whose prediction still leans on it."""


def trust_of(trace: Trace, starts: Floats, period: float) -> Floats:
    """For each symbol, 1 where its readings are sound, and towards 0 where they are made up or stuck."""
    near = trace.around(starts[0] - 32 * period, starts[-1] + 2 * period)
    middles = np.concatenate((starts[0] + period * np.arange(-_AFTERMATH, 0), starts)) + period / 2
    # In a gap the trace is a straight line, which is further off the further it is from a reading.
    beyond = np.maximum(near.remoteness(np.clip(middles, near.times[0], near.end)) - near.usual_step(), 0) / period
    trust = np.where(stuck(near, middles, period), _STUCK_TRUST, 1 / (1 + 400 * np.minimum(beyond, 1) ** 2))
    return np.asarray(np.minimum(trust[2:], np.minimum(trust[1:-1] ** 0.75, trust[:-2] ** 0.5)))


def gaps(trace: Trace, start: float, end: float, period: float) -> tuple[Floats, Floats]:
    """When each gap of over a quarter of a symbol begins, and by how much it exceeds the usual interval."""
    times = trace.around(start, end).times
    steps = np.diff(times)
    usual = extremes(steps, 0.5)[0] if len(steps) else 0.0
    found = steps > usual + max(period / 4, usual / 2)
    return times[:-1][found], steps[found] - usual


def stuck(trace: Trace, moments: Floats, period: float) -> Array:
    """Whether each moment lies in a run of equal readings, over two symbols long, that chance does not explain."""
    changes = np.flatnonzero(np.diff(trace.values)) + 1
    firsts, lasts = np.append(0, changes), np.append(changes, len(trace.values)) - 1
    long = trace.times[lasts] - trace.times[firsts] > 2 * period
    if not long.any():
        return np.zeros(len(moments), bool)
    repeats = lasts - firsts
    repeating = (repeats[~long].sum() + 1) / ((repeats[~long] + 1).sum() + 2)
    # An idle line can be perfectly flat. It comes first, or lies low on a coarse scale, or is where a tail has ended.
    long &= (repeats * -np.log(repeating) > _STUCK_SURPRISE) & (firsts > 0)
    if repeating > 0.02:
        long &= trace.values[firsts] > extremes(trace.values[firsts], 0.1)[0]
    long &= (trace.values[firsts] > trace.values.min()) | (
        trace.values[firsts - 1] - trace.values.min() > 0.02 * np.ptp(trace.values)
    )
    return np.asarray(long[np.maximum(trace.times[firsts].searchsorted(moments, side="right") - 1, 0)])
