"""Soft decisions on a binary channel whose taps change at every step, and are too many for a full trellis."""

import numpy as np

from nodes.dsp.arrays import Array, Floats
from nodes.dsp.compiled import kernel
from nodes.dsp.trellis.machine import forward_backward, shift_register

_REMEMBERED = 62
"""Bits of a survivor that fit in its integer. Later taps are ignored."""


def reduced_state_llrs(samples: Floats, taps: Floats, state_bits: int) -> Floats:
    """ln P(b[k] = 1) / P(b[k] = -1), where samples[k] = sum_j taps[k, j] b[k - j] + white noise of variance 1.

    A state holds the last `state_bits` bits. Older ones are taken from the best path into that state (per-survivor
    processing), which gives the table of branch metrics that the forward-backward algorithm needs.
    """
    states = 1 << state_bits
    costs = np.empty((len(samples), 2 * states))
    taps = np.array(taps[:, : _REMEMBERED + 1], order="C")
    _survivor_costs(np.array(samples), taps, np.zeros((2, states)), np.tile(np.arange(states), (2, 1)), costs)
    likelihoods = np.exp(np.maximum(costs.min(axis=1, keepdims=True) - costs, -200))  # far smaller ones are slow
    posteriors, _, _ = forward_backward(
        shift_register(2, state_bits + 1), likelihoods, np.ones(states), np.ones(states)
    )
    return np.asarray(
        np.log(posteriors[:, 1::2].sum(axis=1) + 1e-300) - np.log(posteriors[:, ::2].sum(axis=1) + 1e-300)
    )


@kernel
def _survivor_costs(samples: Floats, taps: Floats, totals: Floats, survivors: Array, costs: Floats) -> None:
    """Fill `costs[k, branch]` with half the squared error. `totals` and `survivors` alternate between two rows."""
    states = totals.shape[1]
    for k in range(len(samples)):
        now, later = k % 2, 1 - k % 2
        for state in range(states):
            error, bits = samples[k], survivors[now, state]
            for j in range(1, taps.shape[1]):
                error -= taps[k, j] * (2 * (bits >> (j - 1) & 1) - 1)
            costs[k, 2 * state] = (error + taps[k, 0]) ** 2 / 2
            costs[k, 2 * state + 1] = (error - taps[k, 0]) ** 2 / 2
        for state in range(states):
            branch, other = state, state + states
            if totals[now, other >> 1] + costs[k, other] < totals[now, branch >> 1] + costs[k, branch]:
                branch = other
            totals[later, state] = totals[now, branch >> 1] + costs[k, branch]
            survivors[later, state] = survivors[now, branch >> 1] << 1 | branch & 1
