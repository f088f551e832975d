"""Counting errors when symbols were dropped or added, which puts all later bits out of step with the true ones.

The Viterbi algorithm finds the offset of each decided bit that makes the fewest bits wrong, at a price for each change.
"""

from typing import NamedTuple

import numpy as np

from nodes.dsp.arrays import Array, Bits
from nodes.dsp.compiled import kernel

_REACH = 32
"""The most symbols by which the decisions may be out of step, either way."""
_PRICE = 7.0
"""The wrong bits that a slip must explain. With fewer, a burst of errors passes for two slips."""
_MOST_WRONG = 0.25
"""If more than this share stays wrong, the decisions are noise, which some offsets always fit a little better."""


class Slip(NamedTuple):
    bit: int
    """The first decided bit after it. Within a run of equal bits, its place cannot be told."""
    dropped: int
    """True bits that were left out there. It is negative where bits were added."""


class Alignment(NamedTuple):
    errors: int
    """The wrong bits once the slips are undone, and one for each bit that was dropped or added."""
    slips: list[Slip]


def align(sent: Bits, decided: Bits, first: int = 0, bits_per_symbol: int = 1) -> Alignment:
    """Compare the decisions from bit `first` on.

    Examples:
        >>> sent = np.random.default_rng(1).integers(0, 2, 200).astype(np.uint8)
        >>> alignment = align(sent, np.delete(sent, 120))
        >>> alignment.errors, alignment.slips[0].dropped
        (1, 1)
    """
    decided = decided[: len(sent)]
    plain = Alignment(int(np.count_nonzero(decided[first:] != sent[first : len(decided)])), [])
    if plain.errors <= _PRICE:
        return plain
    choices = bits_per_symbol * np.arange(-_REACH, _REACH + 1)
    best, since = np.empty(len(decided), np.uint8), np.empty(len(decided), np.int64)
    _best_paths(sent.copy(), decided.copy(), first, choices, best, since)
    offsets, end = np.zeros(len(decided), np.int64), len(decided)
    while end > first:
        offsets[since[end - 1] : end], end = choices[best[end - 1]], since[end - 1]
    places = np.arange(len(decided)) + offsets
    is_wrong = (places >= 0) & (places < len(sent)) & (decided != sent[places.clip(0, len(sent) - 1)])
    steps = np.diff(offsets, prepend=0)
    errors = int(is_wrong[first:].sum() + np.abs(steps).sum())
    if errors >= min(plain.errors, _MOST_WRONG * (len(decided) - first)):
        return plain
    return Alignment(errors, [Slip(bit, int(steps[bit])) for bit in np.flatnonzero(steps).tolist()])


@kernel
def _best_paths(sent: Bits, decided: Bits, first: int, choices: Array, best: Array, since: Array) -> None:
    """For each bit, the offset in which the best path up to it ends, and the bit at which that path took it."""
    costs, entered, least = np.full(len(choices), _PRICE), np.full(len(choices), first), 0.0
    costs[len(choices) // 2] = 0.0
    for bit in range(first, len(decided)):
        winner = len(choices) // 2
        for choice in range(len(choices)):
            if least + _PRICE < costs[choice]:
                costs[choice], entered[choice] = least + _PRICE, bit
            place = bit + choices[choice]
            # A bit with no true one to compare it with is as good as a guess.
            costs[choice] += 1.0 * (decided[bit] != sent[place]) if 0 <= place < len(sent) else 0.5
        for choice in range(len(choices)):
            winner = choice if costs[choice] < costs[winner] else winner
        best[bit], since[bit], least = winner, entered[winner], costs[winner]
