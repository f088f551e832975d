"""The convolutional code with generators 133 and 171 (octal), at rate 1/2 or punctured as in IEEE 802.11.

A log-likelihood ratio (LLR) is ln P(1) / P(0). A punctured bit has an LLR of 0.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from nodes.dsp.arrays import Array, Bits, Floats
from nodes.dsp.trellis import best_path, forward_backward, shift_register

CodeName = Literal["1/2", "2/3", "3/4", "none"]

_CONSTRAINT_LENGTH = 7
_TAIL = _CONSTRAINT_LENGTH - 1
"""Zeros after the data, which bring the encoder back to state 0."""

_GENERATORS = np.array([[1, 0, 1, 1, 0, 1, 1], [1, 1, 1, 1, 0, 0, 1]], np.uint8)
"""Column `l` weighs the input of `l` steps ago."""

_SUCCESSORS = shift_register(2, _CONSTRAINT_LENGTH)
_BRANCH_INPUTS = np.arange(_SUCCESSORS.size)[:, None] >> np.arange(_CONSTRAINT_LENGTH) & 1
_BRANCH_OUTPUTS = (_BRANCH_INPUTS @ _GENERATORS.T % 2).astype(float)
"""`[branch, generator]`"""
_IN_STATE_0 = np.arange(len(_SUCCESSORS)) == 0


@dataclass(frozen=True)
class ConvolutionalCode:
    """A code that begins and ends in state 0. Each step gives the bit of generator 133, then that of 171."""

    puncturing: tuple[int, ...]
    """Repeated along the rate-1/2 output: 1 keeps a bit, and 0 drops it."""

    def coded_length(self, length: int) -> int:
        periods, rest = divmod(2 * (length + _TAIL), len(self.puncturing))
        return periods * sum(self.puncturing) + sum(self.puncturing[:rest])

    def encode(self, bits: Bits) -> Bits:
        coded: Bits = np.column_stack([np.convolve(bits, generator) % 2 for generator in _GENERATORS])
        return coded[self._kept(len(bits))]

    def decode(self, llrs: Floats, length: int) -> Bits:
        """The most likely `length` bits of data, by the Viterbi algorithm."""
        ends = np.where(_IN_STATE_0, 0.0, -np.inf)
        branches, _ = best_path(_SUCCESSORS, self._metrics(llrs, length), ends, ends)
        return (branches[:length] % 2).astype(np.uint8)

    def extrinsic(self, llrs: Floats, length: int) -> Floats:
        """What all other bits say about each coded bit: its LLR after the BCJR algorithm, less the one before."""
        metrics, ends = self._metrics(llrs, length), _IN_STATE_0.astype(float)
        likelihoods = np.exp(metrics - metrics.max(axis=1, keepdims=True))
        posteriors, _, _ = forward_backward(_SUCCESSORS, likelihoods, ends, ends)
        tiny = np.finfo(float).tiny
        after: Floats = np.log(posteriors @ _BRANCH_OUTPUTS + tiny) - np.log(posteriors @ (1 - _BRANCH_OUTPUTS) + tiny)
        return after[self._kept(length)] - llrs

    def _kept(self, length: int) -> Array:
        """`[step, generator]`: whether that bit is sent."""
        steps = length + _TAIL
        return np.tile(np.array(self.puncturing, bool), steps)[: 2 * steps].reshape(steps, 2)

    def _metrics(self, llrs: Floats, length: int) -> Floats:
        """`[step, branch]`: the sum of the LLRs of the branch's ones, which is its log-likelihood plus a constant."""
        kept = self._kept(length)
        unpunctured = np.zeros(kept.shape)
        unpunctured[kept] = llrs
        return np.asarray(unpunctured @ _BRANCH_OUTPUTS.T)


class NoCode:
    """Sends the data as it is."""

    def coded_length(self, length: int) -> int:
        return length

    def encode(self, bits: Bits) -> Bits:
        return bits

    def decode(self, llrs: Floats, length: int) -> Bits:
        return (llrs > 0).astype(np.uint8)

    def extrinsic(self, llrs: Floats, length: int) -> Floats:
        return np.zeros(length)


CODES: dict[CodeName, ConvolutionalCode | NoCode] = {
    "1/2": ConvolutionalCode((1, 1)),
    "2/3": ConvolutionalCode((1, 1, 1, 0)),
    "3/4": ConvolutionalCode((1, 1, 1, 0, 0, 1)),
    "none": NoCode(),
}
"""In the order of their numbers in a frame's header."""
