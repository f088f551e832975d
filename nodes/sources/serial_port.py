"""Readings from a serial port."""

import errno
import os
import re
import sys
import time
from collections.abc import Generator
from pathlib import Path

import serial
from pydantic import Field

from nodes.errors import InputError, RunError
from nodes.formats.common.findings import Chunks, Findings
from nodes.formats.common.live import LONGEST_WAIT, Heard, InputThread, Pieces, until_idle
from nodes.formats.common.options import TableOptions
from nodes.formats.text.device import DeviceReader
from nodes.sources.reading import ReadingSource
from nodes.stream import Stream

_WINDOWS_PORT = re.compile(r"(?:\\\\\.\\)?(COM\d+)", re.IGNORECASE)
_UNIX_PORT = re.compile(r"/dev/(?:tty.|cu\.|serial/|pts/|rfcomm)")
_KEPT = "what it sent until then is kept"


class SerialSource(ReadingSource):
    """Reads lines of text from a serial port, as an Arduino prints them. With no times or rate, times their arrival."""

    name = "serial_source"
    live = True

    class Settings(TableOptions):
        port: str = Field(min_length=1)
        """The device, such as /dev/ttyACM0 or COM3."""
        baud: int = Field(115200, gt=0, lt=1 << 31)
        """Bits a second on the line: the number in the sketch's `Serial.begin`."""
        idle_timeout: float | None = Field(None, gt=0)
        """End after this many seconds of silence. Left out, it listens until stopped."""
        reconnect_timeout: float = Field(30, ge=0)
        """Seconds to wait for an unplugged device to return, before the run fails."""

    settings: Settings
    _bytes_heard = 0

    @property
    def origin(self) -> str:
        return self.settings.port

    def design(self, stream: Stream) -> Stream:
        guess = self.settings.guess().but(live=True)
        return guess if self.settings.rate or self.settings.counts else guess.but(timed=True)

    def check(self) -> None:
        """Without opening the port, which resets many boards."""
        with self.blame():
            _require_port(self.settings.port)

    def awaited(self) -> str:
        if self.is_disconnected:
            return "the device, which was unplugged, to return"
        baud = f"{self.settings.baud} baud"
        if self._bytes_heard:
            return f"lines of numbers; other bytes do come, so if the device is not at {baud}, --set source.baud=N"
        return f"the device to send lines of numbers at {baud}; it has sent nothing"

    def open_reader(self, findings: Findings) -> Chunks:
        port, opened = open_port(self.settings.port, self.settings.baud), time.perf_counter()
        self.input_thread = InputThread(self._listen(port))
        pieces = until_idle(self.input_thread.pieces(), self.settings.idle_timeout)
        return DeviceReader(pieces, self.settings, findings, opened).chunks()

    def _listen(self, port: serial.Serial) -> Pieces:
        """Runs in the input's own thread, so that bytes are stamped when they arrive."""
        # A pseudo-terminal never returns: its number is given to the next terminal that anyone opens.
        can_return = self.settings.reconnect_timeout and not self.settings.port.startswith("/dev/pts/")
        reopened = None
        while True:
            with port:
                try:
                    port.timeout = LONGEST_WAIT
                    while True:
                        data = port.read(max(1, port.in_waiting))
                        self._bytes_heard += len(data)
                        yield Heard.now(data, reopened)
                        reopened = None if data else reopened
                except OSError as error:
                    if _is_shared(port, error):
                        raise RunError(
                            f"{self.origin}: another program, such as a serial monitor, is reading this port and"
                            f" takes part of the data; close it. The device is still there, and {_KEPT}"
                        ) from error
                    if not can_return:
                        raise RunError(f"{self.origin}: the device was unplugged or closed; {_KEPT}") from error
            port = yield from self._reopen()
            reopened = time.perf_counter()

    def _reopen(self) -> Generator[bytes, None, serial.Serial]:
        self.is_disconnected, patience = True, self.settings.reconnect_timeout
        deadline = time.perf_counter() + patience
        while True:
            yield b""
            time.sleep(LONGEST_WAIT)
            try:
                port = open_port(self.settings.port, self.settings.baud)
            except InputError as error:
                if time.perf_counter() > deadline:
                    raise RunError(
                        f"{self.origin}: the device was unplugged, and {_KEPT}. After {patience:g} s: {error}"
                    ) from error
            else:
                self.is_disconnected = False
                return port


def is_serial_port(name: str) -> bool:
    """By its name, so that a port that is not plugged in is still known for one."""
    if _WINDOWS_PORT.fullmatch(name):
        return sys.platform == "win32" or not Path(name).is_file()
    return name != "/dev/stdin" and bool(_UNIX_PORT.match(os.path.realpath(name)))


def open_port(name: str, baud: int) -> serial.Serial:
    """For this process alone. Reads do not wait."""
    try:
        return serial.Serial(name, baud, timeout=0, exclusive=True)
    except (OSError, ValueError) as error:
        _require_port(name)
        code = getattr(error, "errno", None)
        if code in (errno.EAGAIN, errno.EBUSY) or "PermissionError" in str(error):  # which is how Windows says it
            raise InputError("another program, such as a serial monitor, is using this port; close it") from error
        if code == errno.EACCES:
            raise InputError("permission denied; on Linux, join the group that owns it, such as dialout") from error
        raise InputError(f"cannot be opened as a serial port ({error})") from error


def _require_port(name: str) -> None:
    windows_name = _WINDOWS_PORT.fullmatch(name)
    if windows_name or not Path(name).is_char_device():
        from serial.tools.list_ports import comports

        found = [port.device for port in comports()]
        if not windows_name or windows_name[1].upper() not in found:
            raise InputError(f"no such serial port (found: {', '.join(found) or 'none'}); is the device plugged in?")


def _is_shared(port: serial.Serial, error: OSError) -> bool:
    """Data that was announced and then is gone went to another reader, if the port still answers."""
    try:
        return "returned no data" in str(error) and port.in_waiting >= 0
    except OSError:
        return False
