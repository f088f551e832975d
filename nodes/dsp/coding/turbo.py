"""Turbo equalization: the decoder and the detector take turns, and each starts from what the other has found."""

from collections.abc import Callable

from nodes.dsp.arrays import Floats
from nodes.dsp.coding.frame import decode_frame, message_in, symbol_priors
from nodes.dsp.coding.header import Header
from nodes.dsp.coding.message import Condition


def turbo_decode(llrs: Floats, detect: Callable[[Floats], Floats], rounds: int) -> tuple[bytes, int]:
    """A frame, and the rounds that it took. A frame that is whole at once takes none.

    `detect` takes a prior LLR for each symbol, and gives what the signal says of the symbol beyond that prior.
    """
    frame, taken = decode_frame(llrs), 0
    while taken < rounds and message_in(frame).condition == Condition.DAMAGED:
        llrs = detect(symbol_priors(llrs, Header.from_bytes(frame)))
        frame, taken = decode_frame(llrs), taken + 1
    return frame, taken
