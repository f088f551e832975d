"""The computer's side of the transmitter sketch, which times the symbols on the board's own clock.

The sketch lists the commands and answers at its top. This side keeps the board's queue filled and checks its echo.
"""

import time
from collections.abc import Callable
from contextlib import suppress

import serial

from nodes.errors import InputError, RunError
from nodes.limits import MAX_SEND_PERIOD, MIN_SEND_PERIOD

BAUD = 115200

_GREETING = b"molstream transmitter 1\r\n"
_GREETING_ATTEMPTS, _GREETING_SECONDS = 5, 2.5
"""Opening the port resets many boards, and some boot loaders do not leave until the line has been quiet for a while."""

_HEARTBEAT_SECONDS = 0.1
_QUEUED = 200
"""Symbols that are sent ahead. The board has room for 255."""
_LATE_SECONDS = 5.0
"""An echo that is this late means that the board has stopped. With less, a busy USB hub could end a frame."""

_STOPS = {
    b"Q": "the board heard nothing from this computer for a second",
    b"E": "this computer did not refill the board's queue in time",
}


def check_timing(period: float, duty: float) -> None:
    if not MIN_SEND_PERIOD <= period <= MAX_SEND_PERIOD:
        raise InputError(f"--period must be from {MIN_SEND_PERIOD:g} to {MAX_SEND_PERIOD:g} seconds, not {period:g}")
    if not 0 < duty <= 1:
        raise InputError(f"--duty is the share of a symbol for which the pump runs: above 0 and up to 1, not {duty:g}")


def transmit(
    port: serial.Serial,
    symbols: str,
    period: float,
    duty: float,
    on_progress: Callable[[int], None],
    should_stop: Callable[[], bool],
) -> None:
    """Return once the last symbol has ended. However it ends, the board is told to switch the pump off."""
    port.timeout, port.write_timeout = _HEARTBEAT_SECONDS, _LATE_SECONDS
    try:
        _greet(port, should_stop)
        port.write(f"T{round(period * 1e6)},{round(period * duty * 1e6)};{symbols[:_QUEUED]}>".encode())
        _follow(port, symbols.encode(), period, on_progress, should_stop)
    except OSError as error:
        raise RunError(
            f"{port.name}: the board was unplugged, and the message was not sent whole;"
            " a board that still has power switches the pump off within a second"
        ) from error
    finally:
        with suppress(OSError):
            port.write(b"?")
            port.read_until(_GREETING)  # Unread, the answer would wait in the USB bridge for the next program.


def _greet(port: serial.Serial, should_stop: Callable[[], bool]) -> None:
    """Ask until two questions in a row are answered. The first answer may be an old one that the USB bridge kept."""
    heard, was_answered = b"", False
    for _ in range(_GREETING_ATTEMPTS):
        heard = _ask(port, should_stop) or heard.replace(_GREETING, b"")
        if was_answered and _GREETING in heard:
            return
        was_answered = _GREETING in heard
    answer = f"it sent {heard[-40:].decode('latin-1')!a}" if heard else "it was silent"
    raise InputError(
        f"{port.name}: this is not a board with the transmitter sketch ({answer});"
        " `molstream init sketches` writes the sketch out for you to upload"
    )


def _ask(port: serial.Serial, should_stop: Callable[[], bool]) -> bytes:
    """The end of what the board sends, until the line is quiet after a greeting or the time is up."""
    port.write(b"?")
    heard, deadline = b"", time.monotonic() + _GREETING_SECONDS
    while time.monotonic() < deadline:
        if should_stop():
            raise RunError("interrupted; nothing was sent")
        more = port.read(max(1, port.in_waiting))
        if not more and _GREETING in heard:
            break
        heard = heard[-200:] + more
    return heard


def _follow(
    port: serial.Serial,
    symbols: bytes,
    period: float,
    on_progress: Callable[[int], None],
    should_stop: Callable[[], bool],
) -> None:
    """The board echoes each symbol as it ends, which makes room for another."""
    done, last_echo = 0, time.monotonic()

    def failure(cause: str) -> RunError:
        return RunError(f"{port.name}: stopped after {done:,} of {len(symbols):,} symbols: {cause}")

    on_progress(done)
    while done < len(symbols):
        if should_stop():
            raise failure("interrupted; the pump is off")
        echo = port.read(1)
        if echo == symbols[done : done + 1]:
            port.write(symbols[done + _QUEUED : done + _QUEUED + 1] or b".")
            done, last_echo = done + 1, time.monotonic()
            on_progress(done)
        elif echo:
            raise failure(_STOPS.get(echo, f"the board answered {echo.decode('latin-1')!a}; is the cable sound?"))
        elif time.monotonic() - last_echo > 1.05 * period + _LATE_SECONDS:
            raise failure("the board no longer answers; did the pump's current reset it?")
        else:
            port.write(b".")
