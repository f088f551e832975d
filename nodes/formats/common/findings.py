"""What a reader gives: chunks of items, and beside them all that it has found out about its input."""

from collections import deque
from collections.abc import Generator
from dataclasses import dataclass, field
from typing import Any

from nodes.dsp.arrays import Array
from nodes.stream import Mark, Stream

CHUNK = 1 << 16
"""Items that a reader gives at once, roughly."""

Chunks = Generator[Array, None, None]
"""Items in order. An empty chunk means that a live input has nothing yet. A fault comes after the items before it."""

_REPORTED = ("format", "column", "time_column", "time_unit", "readings", "missing", "skipped_lines")


@dataclass
class Findings:
    """A reader fills this in as it goes. The source that runs the reader passes it on, and reports it."""

    format: str = "text"
    stream: Stream = field(default_factory=lambda: Stream("trace"))
    """Describes the chunk last given."""
    marks: deque[Mark] = field(default_factory=deque)
    """In order. Each is added before its item is given."""
    column: str | None = None
    time_column: str | None = None
    time_unit: str | None = None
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
        return {key: getattr(self, key) for key in _REPORTED} | {"notes": self.notes + events}


def shown(text: str) -> str:
    """A piece of a user's file, short and safe to print."""
    return repr(text if len(text) <= 40 else text[:39] + "…")


def item_seconds(stream: Stream) -> float:
    """From one item of an even stream to the next, or 0 where that is not known."""
    if stream.kind != "trace":
        return stream.period or 0.0
    return 1 / stream.rate if stream.rate and not stream.timed else 0.0
