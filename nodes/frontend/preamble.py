"""The preamble as a setting."""

from pathlib import Path

from nodes.dsp.arrays import Bits
from nodes.errors import InputError
from nodes.formats.bits import bits_from
from nodes.limits import MAX_PREAMBLE, MIN_PREAMBLE


def read_preamble(given: str | Path) -> Bits:
    """The bits of a literal or a file, if they can mark a start."""
    bits = bits_from(given)
    if len(bits) < MIN_PREAMBLE:
        raise InputError(
            f"{len(bits)} bits are too short a preamble to find; {MIN_PREAMBLE} is the least, and 32 is good."
            " With no preamble, the bits begin at the first pulse"
        )
    if len(bits) > MAX_PREAMBLE:
        raise InputError(f"a preamble of {len(bits):,} bits is too long; give the first {MAX_PREAMBLE:,} at most")
    if not bits.any():
        raise InputError("a preamble of only zeros cannot be told from an idle line; add the first bits of the message")
    return bits
