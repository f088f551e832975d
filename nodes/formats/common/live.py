"""Inputs whose data comes in its own time."""

import threading
import time
from collections import deque
from collections.abc import Generator
from contextlib import closing

Pieces = Generator[bytes, None, None]
"""Bytes as they come. An empty piece means that a live input has nothing yet."""

LONGEST_WAIT = 0.05
"""Seconds that a thread waits for data at a time. Shorter closes sooner, and wakes the processor more often."""

_BACKLOG_BYTES = 64 << 20
"""More rides out a longer stall downstream, and takes more memory. Beyond it, the sender is made to wait."""
_BYTES_BESIDE_PIECE = 128


class Heard(bytes):
    """Bytes from a port, with when they came by `time.perf_counter`.

    On Windows before Python 3.13, `time.monotonic` ticks only every 15.6 ms, which is too coarse to time readings.
    """

    arrival: float
    reopened: float | None
    """When the port was opened again, if these are the first bytes since it was unplugged."""

    @staticmethod
    def at(arrival: float, data: bytes, reopened: float | None = None) -> "Heard":
        heard = Heard(data)
        heard.arrival, heard.reopened = arrival, reopened
        return heard

    @staticmethod
    def now(data: bytes, reopened: float | None = None) -> "Heard":
        return Heard.at(time.perf_counter(), data, reopened)


class Silence(Exception):
    """A live input has been quiet for so long that it is taken to have ended."""


def until_idle(pieces: Pieces, timeout: float | None) -> Pieces:
    """The pieces of a live input. Raises Silence once they have been empty for `timeout` seconds."""
    with closing(pieces):
        heard = time.monotonic()
        for piece in pieces:
            if not piece and timeout is not None and time.monotonic() - heard > timeout:
                raise Silence
            yield piece
            heard = time.monotonic() if piece else heard


class InputThread:
    """Takes pieces from an input that blocks, in a thread of its own, however busy the receivers are."""

    def __init__(self, blocking: Pieces, backlog_bytes: int = _BACKLOG_BYTES) -> None:
        self._backlog: deque[bytes] = deque()
        self._room = backlog_bytes
        self._changed = threading.Condition()
        self._is_closed = False
        self._fault: Exception | None = None
        self._thread = threading.Thread(target=self._listen, args=[blocking], daemon=True)
        self._thread.start()

    def pieces(self) -> Pieces:
        """Never blocks. The input's fault, if it has one, is raised after all the pieces before it."""
        while self._thread.is_alive() or self._backlog:
            piece = b""
            with self._changed:
                if self._backlog:
                    piece = self._backlog.popleft()
                    self._room += len(piece) + _BYTES_BESIDE_PIECE
                    self._changed.notify()
            yield piece
        if self._fault:
            raise self._fault

    def close(self, wait: bool = True) -> None:
        """The thread lets go of the input when its current read returns."""
        with self._changed:
            self._is_closed = True
            self._changed.notify()
        if wait:
            self._thread.join()

    def _listen(self, blocking: Pieces) -> None:
        try:
            with closing(blocking):
                for piece in blocking:
                    with self._changed:
                        self._changed.wait_for(lambda: self._room > 0 or self._is_closed)
                        if self._is_closed:
                            return
                        if piece:
                            self._backlog.append(piece)
                            self._room -= len(piece) + _BYTES_BESIDE_PIECE
        except Exception as error:
            self._fault = error
