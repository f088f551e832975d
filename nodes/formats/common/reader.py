"""What every reader of readings is, and its account of what it understood."""

import time
from collections.abc import Generator, Sized
from contextlib import closing
from dataclasses import dataclass, field
from typing import Any, TypeVar

from nodes.dsp.arrays import Array
from nodes.stream import Stream

CHUNK = 1 << 16
"""Items that a reader gives at once, roughly."""

Chunks = Generator[Array, None, None]
Piece = TypeVar("Piece", bound=Sized)


@dataclass
class Summary:
    format: str
    column: str | None = None
    time_column: str | None = None
    time_unit: str | None = None
    rate: float | None = None
    readings: int = 0
    missing: int = 0
    skipped_lines: int = 0
    notes: list[str] = field(default_factory=list)
    _events: dict[str, tuple[str, int]] = field(default_factory=dict)

    def tally(self, event: str, place: str, count: int = 1) -> None:
        """Note something that may happen any number of times. Only the first place is kept."""
        first, before = self._events.get(event, (place, 0))
        self._events[event] = first, before + count

    def to_plain(self) -> dict[str, Any]:
        events = [
            f"{event}: {place}" + (f" and {count - 1:,} more." if count > 1 else ".")
            for event, (place, count) in self._events.items()
        ]
        return {key: value for key, value in vars(self).items() if key != "_events"} | {"notes": self.notes + events}


class Reader:
    """`stream` describes the chunk last given. A fault is raised only after all that came before it was given."""

    def __init__(self, form: str) -> None:
        self.stream = Stream("trace")
        self.summary = Summary(form)

    def chunks(self) -> Chunks:
        """The items in order. An empty chunk means that a live input has nothing yet."""
        raise NotImplementedError


class Silence(Exception):
    """A live input has been quiet for so long that it is taken to have ended."""


def until_idle(pieces: Generator[Piece, None, None], timeout: float | None) -> Generator[Piece, None, None]:
    """The pieces of a live input. Raises Silence once they have been empty for `timeout` seconds."""
    with closing(pieces):
        heard = time.monotonic()
        for piece in pieces:
            if not len(piece) and timeout is not None and time.monotonic() - heard > timeout:
                raise Silence
            yield piece
            heard = time.monotonic() if len(piece) else heard


def shown(text: str) -> str:
    """A piece of a user's file, short and safe to print."""
    return repr(text if len(text) <= 40 else text[:39] + "…")


def item_seconds(stream: Stream) -> float:
    """From one item of an even stream to the next, or 0 where that is not known."""
    if stream.kind != "trace":
        return stream.period or 0.0
    return 1 / stream.rate if stream.rate and not stream.timed else 0.0
