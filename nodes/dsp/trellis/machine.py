"""The Viterbi and forward-backward algorithms on any finite-state machine, with any metric.

A machine is one table: `successors[state, input]` is the next state. Branches are numbered in the table's order,

    branch = state * inputs + input

and the caller gives a value for each step and branch, in which it includes the prior probability of the input. A
known symbol is a prior of zero on all other inputs. All arrays are contiguous, and all but the table are float64. The
kernels can be called from Python and from other kernels.
"""

import numpy as np
from numpy.typing import NDArray

from nodes.dsp.arrays import Array, Floats
from nodes.dsp.compiled import kernel

Successors = NDArray[np.uint32]

LEAST_PROBABILITY = 1e-100
"""Added to every branch, so that a step which no path explains is survived. It limits log-likelihood ratios to 230."""


def shift_register(inputs: int, memory: int) -> Successors:
    """The machine of a channel or a convolutional code whose output depends on its last `memory` inputs.

    A branch's number is those inputs as digits in base `inputs`: digit `l` came `l` steps ago. A state is the newest
    `memory - 1` of them.
    """
    states = inputs ** (memory - 1)
    return (np.arange(states * inputs, dtype=np.uint32) % np.uint32(states)).reshape(states, inputs)


@kernel
def forward_backward(
    successors: Successors, likelihoods: Floats, initial: Floats, final: Floats
) -> tuple[Floats, Floats, float]:
    """The BCJR algorithm. `likelihoods[k, branch]` is gamma: p(observation k | branch) P(input), best scaled to 1.

    `initial` is the probability of each state before the first step. `final` weighs the states after the last, and is
    all ones where the end is open. It gives

        posteriors[k, branch]   P(step k took the branch | all observations)
        forward[k, state]       alpha: P(state before step k | the observations before it), with a row for the end
        the log-likelihood      ln p(all observations)
    """
    steps, (states, inputs) = len(likelihoods), successors.shape
    posteriors, forward = np.empty((steps, states * inputs)), np.empty((steps + 1, states))
    backward, earlier = np.empty(states), np.empty(states)
    for state in range(states):
        forward[0, state], backward[state] = initial[state], final[state]

    log_likelihood = 0.0
    for k in range(steps):
        for state in range(states):
            forward[k + 1, state] = 0.0
        for state in range(states):
            for symbol in range(inputs):
                branch = np.uint64(state * inputs + symbol)
                posteriors[k, branch] = joint = forward[k, state] * likelihoods[k, branch] + LEAST_PROBABILITY
                forward[k + 1, successors[state, symbol]] += joint
        log_likelihood += np.log(_normalise(forward[k + 1]))
    ending = 0.0
    for state in range(states):
        ending += forward[steps, state] * final[state]

    for k in range(steps - 1, -1, -1):
        for state in range(states):
            beta = LEAST_PROBABILITY
            for symbol in range(inputs):
                branch, later = np.uint64(state * inputs + symbol), backward[successors[state, symbol]]
                posteriors[k, branch] *= later
                beta += likelihoods[k, branch] * later
            earlier[state] = beta
        _normalise(posteriors[k])
        _normalise(earlier)
        backward, earlier = earlier, backward
    return posteriors, forward, log_likelihood + np.log(ending)


@kernel
def best_path(successors: Successors, metrics: Floats, initial: Floats, final: Floats) -> tuple[Array, float]:
    """The Viterbi algorithm: the branches of the path with the highest score, and that score.

    The score is the sum of `metrics[k, branch]`, of `initial` at the path's first state and of `final` at its last.
    All are logarithms, and minus infinity rules a branch or a state out. On a tie the lower branch wins.
    """
    steps, (states, inputs) = len(metrics), successors.shape
    survivors, path = np.empty((steps, states), np.uint32), np.empty(steps, np.int64)
    scores, extended = np.empty(states), np.empty(states)
    for state in range(states):
        scores[state] = initial[state]

    for k in range(steps):
        for state in range(states):
            extended[state], survivors[k, state] = -np.inf, 0
        for state in range(states):
            for symbol in range(inputs):
                branch, successor = np.uint64(state * inputs + symbol), successors[state, symbol]
                score = scores[state] + metrics[k, branch]
                if score > extended[successor]:
                    extended[successor], survivors[k, successor] = score, branch
        scores, extended = extended, scores

    last, best = 0, -np.inf
    for state in range(states):
        if scores[state] + final[state] > best:
            last, best = state, scores[state] + final[state]
    for k in range(steps - 1, -1, -1):
        path[k] = survivors[k, last]
        last = path[k] // inputs
    return path, best


@kernel
def _normalise(probabilities: Floats) -> float:
    """Scale them to a sum of 1, and return the sum that they had."""
    total = 0.0
    for at in range(len(probabilities)):
        total += probabilities[at]
    scale = 1 / total
    for at in range(len(probabilities)):
        probabilities[at] *= scale
    return total
