"""From a payload to a frame's bytes, from those to its symbols, and back.

bytes     header (2) | payload | CRC-32 of both (4)
symbols   preamble (64) | whitened: coded header (52) | interleaved: coded payload and CRC
"""

import zlib

import numpy as np

from nodes.dsp.arrays import Bits, Floats
from nodes.dsp.coding.convolutional import CODES, CodeName
from nodes.dsp.coding.header import HEADER_BYTES, HEADER_SYMBOLS, VERSION, Header, HeaderGuess, decode_header
from nodes.dsp.coding.message import Condition, Message
from nodes.dsp.coding.scrambling import interleaver, whitening
from nodes.errors import InputError
from nodes.limits import MAX_PAYLOAD

PREAMBLE = "1000101100000101111010100011101111101100000011000101110011010110"
"""Found by a search for low correlation with its own shifts, alone and after an idle line."""

BODY_START = len(PREAMBLE) + HEADER_SYMBOLS
CHECKSUM_BYTES = 4
LONGEST_FRAME = BODY_START + CODES["1/2"].coded_length(8 * (MAX_PAYLOAD + CHECKSUM_BYTES))

_PREAMBLE_BITS = np.array(list(PREAMBLE), np.uint8)

_LARGEST_LLR = 12.0
"""LLRs are clipped to this size. A lower limit lets the code overrule a detector that is sure and wrong, as after a
knock on the probe. A higher one keeps more of what a detector that is right knows."""

_KNOWN = 50.0
"""The LLR of a symbol that is known."""


def require_short(payload: bytes) -> None:
    if len(payload) > MAX_PAYLOAD:
        raise InputError(f"a message may have at most {MAX_PAYLOAD:,} bytes, and this has more; send it in parts")


def build_frame(payload: bytes, code: CodeName) -> bytes:
    require_short(payload)
    checked = Header(code, len(payload)).to_bytes() + payload
    return checked + zlib.crc32(checked).to_bytes(CHECKSUM_BYTES)


def message_in(frame: bytes) -> Message:
    """It is whole only if the version, the length and the checksum are all right."""
    header, payload = Header.from_bytes(frame), frame[HEADER_BYTES:-CHECKSUM_BYTES]
    if header.version != VERSION:
        return Message(b"", Condition.OTHER_VERSION)
    return Message(payload, Condition.WHOLE if frame == build_frame(payload, header.code) else Condition.DAMAGED)


def to_bits(data: bytes) -> Bits:
    return np.unpackbits(np.frombuffer(data, np.uint8))


def split_frames(bits: Bits) -> tuple[list[bytes], Bits]:
    """The frames in a row of bits that begins with one, and the bits of a last frame that is not complete."""
    data, frames, start = np.packbits(bits[: len(bits) // 8 * 8]).tobytes(), [], 0
    while (end := start + _frame_bytes(Header.from_bytes(data[start : start + HEADER_BYTES]))) <= len(data):
        frames.append(data[start:end])
        start = end
    return frames, bits[8 * start :]


def frame_symbols(header: Header) -> int:
    return BODY_START + CODES[header.code].coded_length(_body_bits(header))


def encode_frame(frame: bytes) -> Bits:
    header = Header.from_bytes(frame)
    body = CODES[header.code].encode(to_bits(frame[HEADER_BYTES:]))
    coded = np.concatenate((header.encode(), body[interleaver(len(body))]))
    return np.concatenate((_PREAMBLE_BITS, coded ^ whitening(len(coded))))


def announced_symbols(llrs: Floats) -> int | None:
    """The length of the frame that `llrs` begin, or None if its header has not come or leaves that in doubt."""
    header = _guess_header(llrs).sure if len(llrs) >= BODY_START else None
    return frame_symbols(header) if header and header.version == VERSION else None


def decode_frame(llrs: Floats) -> bytes:
    """The frame that `llrs` begin. If no likely header gives a whole frame, it is the best guess at a damaged one.

    Symbols that are missing at the end count as erased.
    """
    guess = _guess_header(llrs)
    if guess.sure and guess.sure.version != VERSION:
        return guess.sure.to_bytes() + bytes(_frame_bytes(guess.sure) - HEADER_BYTES)
    frames = []
    # No code mends a frame of which more than half is missing.
    for header in [header for header in guess.candidates if frame_symbols(header) <= 2 * len(llrs)]:
        frames.append(_decode_body(llrs, header))
        if message_in(frames[-1]).is_whole:
            return frames[-1]
    return frames[0] if frames else _decode_body(llrs, guess.candidates[0])


def symbol_priors(llrs: Floats, header: Header) -> Floats:
    """What the frame's structure and code say about each symbol, apart from its own LLR: a detector's next priors."""
    known = np.concatenate((_PREAMBLE_BITS, header.encode()))
    body = _body_llrs(llrs, header)
    extrinsic = CODES[header.code].extrinsic(body, _body_bits(header))[interleaver(len(body))]
    priors = np.concatenate((_KNOWN * (2.0 * known - 1), np.clip(extrinsic, -_KNOWN, _KNOWN)))
    priors[len(PREAMBLE) :] *= _whitening_signs(len(priors))
    return _fitted_to(priors, len(llrs))


def _frame_bytes(header: Header) -> int:
    return HEADER_BYTES + header.length + CHECKSUM_BYTES


def _body_bits(header: Header) -> int:
    return 8 * (header.length + CHECKSUM_BYTES)


def _guess_header(llrs: Floats) -> HeaderGuess:
    return decode_header(_unwhitened(llrs, BODY_START))


def _decode_body(llrs: Floats, header: Header) -> bytes:
    bits = CODES[header.code].decode(_body_llrs(llrs, header), _body_bits(header))
    return header.to_bytes() + np.packbits(bits).tobytes()


def _body_llrs(llrs: Floats, header: Header) -> Floats:
    """In the encoder's order."""
    as_sent = _unwhitened(llrs, frame_symbols(header))[HEADER_SYMBOLS:]
    body = np.empty(len(as_sent))
    body[interleaver(len(body))] = as_sent
    return body


def _unwhitened(llrs: Floats, end: int) -> Floats:
    """The LLRs from the end of the preamble to symbol `end`, clipped and with the whitening undone."""
    clipped = np.clip(_fitted_to(llrs, end)[len(PREAMBLE) :], -_LARGEST_LLR, _LARGEST_LLR)
    return np.where(np.isnan(clipped), 0.0, clipped) * _whitening_signs(end)


def _whitening_signs(end: int) -> Floats:
    return 1.0 - 2.0 * whitening(end - len(PREAMBLE))


def _fitted_to(llrs: Floats, length: int) -> Floats:
    """Cut, or filled up with zeros."""
    return np.concatenate((llrs[:length], np.zeros(max(0, length - len(llrs)))))
