"""Vectors with a state in each lane: which state is in which lane, and operations across the lanes."""

import math
from collections.abc import Callable

import numpy as np

from nodes.dsp.arrays import Array
from nodes.dsp.trellis.tracing import Memory, Operand, Value, Variable, first_true, loop, when, where

LANES = 16
"""States in the widest vector. More would not fit the registers of AVX2 or NEON; fewer would leave AVX-512 idle."""


def aligned_zeros(*shape: int, dtype: type = np.float64) -> Array:
    """Zeros of 8 bytes each that begin on a cache line: a vector that straddles two is slow to load and store."""
    size = math.prod(shape)
    room: Array = np.zeros(size + 7, dtype)
    skip = -room.ctypes.data % 64 // 8
    return room[skip : skip + size].reshape(shape)


def by_symbol(lanes: int, levels: int) -> list[int]:
    """The order in which a step yields consecutive states: all whose newest symbol is 0, then 1, and so on."""
    return [state for symbol in range(levels) for state in range(symbol, lanes, levels)]


def in_place_orders(states: int) -> list[list[int]]:
    """For two levels: the state in each lane at first, and after each of as many steps as a state has bits.

    A successor takes the lane of a predecessor, with its newest bit where that one's oldest was. A lane's state is thus
    its number, rotated left by a bit each step. While rivals differ in a high bit of that number they are in different
    registers, and need no shuffle. When they come to lie in the two halves of a register of four, pairs of registers
    trade halves, which takes half the shuffles of staying in place.
    """
    orders, lanes = [], list(range(states))
    for step in range(states.bit_length()):
        if states > 4 and states >> step == 2:
            lanes = np.reshape(lanes, (2, -1, 2, 2)).swapaxes(0, 2).ravel().tolist()
        orders.append([(lane << step) % states + (lane << step) // states for lane in lanes])
    return orders


def predecessors(states: Memory, at: Operand, lanes: int, levels: int) -> Value:
    """Consecutive states, repeated once for each new symbol, so that they line up with `by_symbol`."""
    return states.vector(at, lanes // levels)[levels * list(range(lanes // levels))]


def in_state_order(successors: Value, order: list[int]) -> Value:
    """A vector whose lane `i` holds state `order[i]`, sorted by state."""
    return successors[[order.index(state) for state in range(len(order))]]


def fold(vector: Value, combine: Callable[[Value, Value], Value]) -> Value:
    """Combine the two halves of a vector until one number is left."""
    while half := vector.lanes // 2:
        vector = combine(vector[:half], vector[half:])
    return vector[0]


def larger(first: Value, second: Operand) -> Value:
    return where(first > second, first, second)


def smaller(first: Value, second: Operand) -> Value:
    return where(first < second, first, second)


def first_largest(vector: Value) -> Value:
    """The number of the first lane that no other exceeds. None may be NaN."""
    if vector.lanes == 2:
        return where(vector[1] > vector[0], 1, 0)
    return first_true(vector.equals(fold(vector, larger)))


def best_state(scores: Memory, at: Operand, states: Operand, lanes: int) -> Value:
    """Where the first of the highest scores is, among `states` of them from `at` on."""
    best = Variable(at + first_largest(scores.vector(at, lanes)))
    for group in loop(at + lanes, at + states, lanes):
        with when(fold(scores.vector(group, lanes), larger) > scores[best.value]):
            best.set(group + first_largest(scores.vector(group, lanes)))
    return best.value
