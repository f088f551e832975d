"""The Viterbi and forward-backward algorithms on any finite-state machine, with any metric.

A machine is one table: `successors[state, input]` is the next state. Branches are numbered in the table's order,

    branch = state * inputs + input

and the caller gives a value for each step and branch, in which it includes the prior probability of the input. A
known symbol is a prior of zero on all other inputs.
"""

import numpy as np
from numpy.typing import NDArray

from nodes.dsp.arrays import Array, Floats
from nodes.dsp.compiled import kernel, read_only
from nodes.errors import InputError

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
    successors, likelihoods = _checked(successors, likelihoods, initial, final)
    posteriors, forward = np.empty(likelihoods.shape), np.zeros((len(likelihoods) + 1, len(successors)))
    forward[0], backward = initial, np.array([final, final], np.float64)
    log_likelihood = _forward_backward(successors, likelihoods, forward, backward, posteriors)
    return posteriors, forward, log_likelihood + float(np.log(forward[-1] @ final))


@kernel
def _forward_backward(
    successors: Successors, likelihoods: Floats, forward: Floats, backward: Floats, posteriors: Floats
) -> float:
    """For a branch from state `i` to state `j`, with every row then scaled to add up to 1:

        alpha[k + 1, j]      = sum over the branches into j of alpha[k, i] gamma[k, branch]
        beta[k, i]           = sum over the branches out of i of gamma[k, branch] beta[k + 1, j]
        posterior[k, branch] = alpha[k, i] gamma[k, branch] beta[k + 1, j]

    `forward` is alpha, and comes as `initial` and then zeros. `backward` is beta for even and for odd steps, and comes
    as `final` twice. It returns the sum of the logs of alpha's scales, which is the log-likelihood with an open end.
    """
    steps, (states, inputs) = len(likelihoods), successors.shape
    log_likelihood = 0.0
    for k in range(steps):
        total = 0.0
        for symbol in range(inputs):
            for state in range(states):
                branch = np.uint64(state * inputs + symbol)  # unsigned, which spares the test for a negative index
                posteriors[k, branch] = joint = forward[k, state] * likelihoods[k, branch] + LEAST_PROBABILITY
                forward[k + 1, successors[state, symbol]] += joint
                total += joint
        for state in range(states):
            forward[k + 1, state] *= 1 / total
        log_likelihood += np.log(total)

    for k in range(steps - 1, -1, -1):
        now, total, beta_total = k % 2, 0.0, states * LEAST_PROBABILITY
        for state in range(states):
            backward[now, state] = LEAST_PROBABILITY
        for symbol in range(inputs):
            for state in range(states):
                branch, later = np.uint64(state * inputs + symbol), backward[1 - now, successors[state, symbol]]
                posteriors[k, branch] = joint = posteriors[k, branch] * later
                beta = likelihoods[k, branch] * later
                backward[now, state] += beta
                total, beta_total = total + joint, beta_total + beta
        for state in range(states):
            backward[now, state] *= 1 / beta_total
        for each in range(states * inputs):
            posteriors[k, each] *= 1 / total
    return log_likelihood


def best_path(successors: Successors, metrics: Floats, initial: Floats, final: Floats) -> tuple[Array, float]:
    """The Viterbi algorithm: the branches of the path with the highest score, and that score.

    The score is the sum of `metrics[k, branch]`, of `initial` at the path's first state and of `final` at its last.
    All are logarithms, and minus infinity rules a branch or a state out. On a tie the lower branch wins.
    """
    successors, metrics = _checked(successors, metrics, initial, final)
    scores, path = np.array([initial, initial], np.float64), np.empty(len(metrics), np.int64)
    survivors = np.zeros((len(metrics), len(successors)), np.uint32)
    return path, _best_path(successors, metrics, scores, np.array(final, np.float64), survivors, path)


@kernel
def _best_path(
    successors: Successors, metrics: Floats, scores: Floats, final: Floats, survivors: Array, path: Array
) -> float:
    """Add, compare and select, and then trace the survivors back. For a branch from state `i` to state `j`:

        score[k + 1, j] = max over the branches into j of score[k, i] + metrics[k, branch]

    `scores` has a row for even and for odd steps, and comes with `initial` first.
    """
    steps, (states, inputs) = len(metrics), successors.shape
    for k in range(steps):
        old, new = k % 2, 1 - k % 2
        for state in range(states):
            scores[new, state] = -np.inf
        for state in range(states):
            for symbol in range(inputs):
                branch, successor = np.uint64(state * inputs + symbol), successors[state, symbol]
                score = scores[old, state] + metrics[k, branch]
                if score > scores[new, successor]:
                    scores[new, successor], survivors[k, successor] = score, branch

    last, best = 0, -np.inf
    for state in range(states):
        if scores[steps % 2, state] + final[state] > best:
            last, best = state, scores[steps % 2, state] + final[state]
    for k in range(steps - 1, -1, -1):
        path[k] = survivors[k, last]
        last = path[k] // inputs
    return best


def _checked(successors: Array, values: Array, initial: Floats, final: Floats) -> tuple[Successors, Floats]:
    """In the types that the kernels take. They do not check their indices, so this must."""
    successors, values = read_only(np.asarray(successors, np.uint32)), read_only(np.asarray(values, np.float64))
    if successors.ndim != 2 or not successors.size or successors.max() >= len(successors):
        raise InputError("successors must have a row for each state, and hold only the numbers of those states")
    if values.shape[1:] != (successors.size,) or not len(initial) == len(final) == len(successors):
        states, branches = len(successors), successors.size
        raise InputError(f"this machine needs {branches} values for each step, and {states} for each of its two ends")
    return successors, values
