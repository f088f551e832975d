"""Readings from a serial port."""

import time
from pathlib import Path

import serial
from pydantic import Field

from nodes.errors import InputError, RunError
from nodes.formats.common.findings import Chunks, Findings
from nodes.formats.common.live import until_idle
from nodes.formats.common.options import TableOptions
from nodes.formats.text.device import DeviceReader
from nodes.formats.text.reader import Pieces
from nodes.sources.reading import ReadingSource
from nodes.stream import Stream

_PIECE = 1 << 16


class SerialSource(ReadingSource):
    """Reads lines of text from a serial port, as an Arduino prints them. With no times or rate, times their arrival."""

    name = "serial_source"
    live = True

    class Settings(TableOptions):
        port: str = Field(min_length=1)
        """The device, such as /dev/ttyACM0."""
        baud: int = Field(115200, gt=0, lt=1 << 31)
        """Bits a second on the line: the number in the sketch's `Serial.begin`."""
        idle_timeout: float | None = Field(None, gt=0)
        """End after this many seconds of silence. Left out, it listens until stopped."""

    settings: Settings
    _port: serial.Serial | None = None

    @property
    def origin(self) -> str:
        return self.settings.port

    def design(self, stream: Stream) -> Stream:
        return self.settings.guess() if self.settings.rate or self.settings.counts else Stream("trace", timed=True)

    def check(self) -> None:
        """Without opening the port, which resets many boards."""
        with self.blame():
            _require_port(self.settings.port)

    def open_reader(self, findings: Findings) -> Chunks:
        self._port = open_port(self.settings.port, self.settings.baud)
        pieces = until_idle(self._pieces(self._port), self.settings.idle_timeout)
        return DeviceReader(pieces, self.settings, findings, time.monotonic()).chunks()

    def close(self) -> None:
        super().close()
        if self._port:
            self._port.close()

    def _pieces(self, port: serial.Serial) -> Pieces:
        try:
            while True:
                yield port.read(_PIECE)
        except OSError as error:
            raise RunError(
                f"{self.origin}: the device was unplugged or closed; what it sent until then is kept"
            ) from error


def open_port(name: str, baud: int) -> serial.Serial:
    """For this process alone. Reads do not wait."""
    try:
        return serial.Serial(name, baud, timeout=0, exclusive=True)
    except (OSError, ValueError) as error:
        _require_port(name)
        cause = getattr(error, "strerror", None) or error
        raise InputError(f"{cause}. Is a serial monitor using it, or do you lack the right to?") from error


def _require_port(name: str) -> None:
    if not Path(name).is_char_device():
        from serial.tools.list_ports import comports

        found = ", ".join(port.device for port in comports()) or "none"
        raise InputError(f"no such serial port (found: {found}); is the device plugged in?")
