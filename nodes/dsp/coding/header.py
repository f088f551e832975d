"""A frame's header, and the block code that protects it."""

from functools import cache
from typing import NamedTuple

import numpy as np

from nodes.dsp.arrays import Array, Bits, Floats
from nodes.dsp.coding.convolutional import CODES, CodeName

VERSION = 1

HEADER_BYTES = 2
HEADER_SYMBOLS = 52
_HEADER_BITS = 14

_GENERATOR = 0x6ACDB57FDD
"""A header's codeword is its product with this polynomial over GF(2). Any two differ in at least 16 symbols."""

_CANDIDATES = 8
"""Headers that are kept for the checksum to choose from. More would mend a few more frames, but each one costs a
decoding and adds 2^-32 to the chance of a wrong message."""

_SURE_MARGIN = 10.0
"""A header is sure if it leads the next by this log-likelihood. With less, more frames would be cut at a wrong length.
With more, more would be held back until the line falls silent."""

_SURE_MISFIT = 0.08
"""The LLRs that contradict a sure header have at most this share of the sum of all sizes. This guards against LLRs
that are too confident: the header that best fits pure noise has a share of about 0.13."""


class Header(NamedTuple):
    code: CodeName
    length: int
    """Bytes of payload."""
    version: int = VERSION

    @staticmethod
    def from_number(number: int) -> "Header":
        return Header(list(CODES)[number >> 10 & 3], number & 1023, number >> 12)

    @staticmethod
    def from_bytes(frame: bytes) -> "Header":
        return Header.from_number(int.from_bytes(frame[:HEADER_BYTES]))

    @property
    def number(self) -> int:
        return self.version << 12 | list(CODES).index(self.code) << 10 | self.length

    def to_bytes(self) -> bytes:
        return self.number.to_bytes(HEADER_BYTES)

    def encode(self) -> Bits:
        return _codewords(np.array([self.number])).ravel().astype(np.uint8)


class HeaderGuess(NamedTuple):
    sure: Header | None
    """The most likely header of any version, if it is beyond doubt."""
    candidates: list[Header]
    """The most likely headers of this version, the best first."""


def decode_header(llrs: Floats) -> HeaderGuess:
    """Maximum-likelihood decoding, by scoring every header with the sum of the LLRs of its codeword's ones."""
    scores = _all_codewords() @ llrs.astype(np.float32)
    second, best = np.argpartition(scores, -2)[-2:]
    misfit = np.maximum(llrs, 0).sum() - scores[best]
    is_sure = scores[best] - scores[second] >= _SURE_MARGIN and misfit <= _SURE_MISFIT * np.abs(llrs).sum()

    first, end = VERSION << 12, VERSION + 1 << 12
    likely = first + np.argpartition(scores[first:end], -_CANDIDATES)[-_CANDIDATES:]
    candidates = [Header.from_number(number) for number in likely[np.argsort(-scores[likely])].tolist()]
    return HeaderGuess(Header.from_number(int(best)) if is_sure else None, candidates)


def _codewords(numbers: Array) -> Array:
    """A row for each header, with the highest power first."""
    products = np.zeros(len(numbers), np.int64)
    for power in range(_HEADER_BITS):
        products ^= (numbers >> power & 1) * np.int64(_GENERATOR << power)
    return products[:, None] >> np.arange(HEADER_SYMBOLS)[::-1] & 1


@cache
def _all_codewords() -> Array:
    return _codewords(np.arange(1 << _HEADER_BITS)).astype(np.float32)
