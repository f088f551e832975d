"""Framing a message, and handing its symbols to a file or a board."""

import sys
from collections.abc import Callable
from pathlib import Path

from nodes.dsp.coding.convolutional import CODES
from nodes.dsp.coding.frame import build_frame, encode_frame
from nodes.dsp.randomness import RandomBits
from nodes.errors import InputError, RunError
from nodes.formats.bits import bits_from
from nodes.formats.output import claim
from nodes.limits import MAX_PAYLOAD
from nodes.sources.serial_port import open_port
from pipeline.jobs.messages.board import BAUD, check_timing, transmit

_MOST = 1 << 20
"""Symbols that are sent with no frame."""


def payload_of(message: object) -> bytes:
    """Text becomes UTF-8. Bytes that were no text on the command line stay as they were given."""
    if isinstance(message, bytes | bytearray):
        return bytes(message)
    if not isinstance(message, str):
        raise InputError(f"a message must be text or bytes, not {type(message).__name__}")
    try:
        return message.encode("utf-8", "surrogateescape")
    except UnicodeEncodeError as error:
        raise InputError(f"character {error.start + 1} of the message has no form in UTF-8") from None


def read_payload(path: Path) -> bytes:
    """A file's bytes, or those of standard input for `-`. It reads only enough to tell that there are too many."""
    if path == Path("-"):
        return sys.stdin.buffer.read(MAX_PAYLOAD + 1)
    try:
        with path.open("rb") as file:
            return file.read(MAX_PAYLOAD + 1)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror or error}") from error


def symbols_of(payload: bytes, code: str) -> str:
    """The frame as text of 0 and 1."""
    for name in CODES:
        if name == code:
            return (encode_frame(build_frame(payload, name)) + ord("0")).tobytes().decode()
    raise InputError(f"--code must be one of {', '.join(CODES)}, not {code!r:.40}")


def unframed(bits: str | None, random: int | None, seed: int, pulses: int | None, spacing: int) -> str | None:
    """The symbols of an experiment, as text of 0 and 1, if one was asked for. They get no frame and no code."""
    for name, count, least in ("random", random, 1), ("pulses", pulses, 1), ("spacing", spacing, 2), ("seed", seed, 0):
        if count is not None and not (isinstance(count, int) and least <= count and (name == "seed" or count <= _MOST)):
            raise InputError(f"--{name} must be a whole number from {least}{f' to {_MOST:,}' * (name != 'seed')}")
    if pulses:
        if pulses * spacing > _MOST:
            raise InputError(f"--pulses times --spacing may be at most {_MOST:,} symbols")
        return ("1" + "0" * (spacing - 1)) * pulses
    if random:  # A receiver with no preamble begins at the first pulse, so the first bit is a 1.
        return "1" + "".join(map(str, RandomBits(seed).between(1, random)))
    try:
        return None if bits is None else "".join(map(str, bits_from(bits)))
    except InputError as error:
        raise InputError(f"--bits: {error}") from None


def send_symbols(
    symbols: str,
    *,
    out: Path | None,
    overwrite: bool,
    port: str | None,
    period: float | None,
    duty: float,
    on_progress: Callable[[int], None] = lambda done: None,
    should_stop: Callable[[], bool] = bool,
) -> None:
    """To a file, a board, or both. Nothing is written until the options are checked and the port is open."""
    if out is not None:
        claim(out, overwrite)
    if port is None:
        _write(symbols, out)
        return
    if period is None:
        raise InputError("--port needs --period, the seconds a symbol")
    check_timing(period, duty)
    try:
        board = open_port(port, BAUD)
    except InputError as error:
        raise InputError(f"{port}: {error}") from error
    with board:
        _write(symbols, out)
        transmit(board, symbols, period, duty, on_progress, should_stop)


def _write(symbols: str, out: Path | None) -> None:
    if out is not None:
        try:
            out.write_text(symbols + "\n", encoding="ascii")
        except OSError as error:
            raise RunError(f"{out}: {error.strerror or error}") from error
