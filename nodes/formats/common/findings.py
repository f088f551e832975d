"""What a reader gives: chunks of items, and beside them all that it has found out about its input."""

import math
from collections import deque
from collections.abc import Generator, Sequence
from dataclasses import dataclass, field
from typing import Any

from nodes.dsp.arrays import Array
from nodes.stream import Mark, Stream

CHUNK = 1 << 16
"""Items that a reader gives at once, roughly."""

Chunks = Generator[Array, None, None]
"""Items in order. An empty chunk means that a live input has nothing yet. A fault comes after the items before it."""

MOST_LISTED = 12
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
    lowest: float = math.inf
    highest: float = -math.inf
    notes: list[str] = field(default_factory=list)
    suspicion: str = ""
    """A sentence on why the readings may not be what the sender meant."""
    is_replay: bool = False
    """The input is one of our own recordings, so its items are passed on untouched."""
    _last_gap: int = -1
    _events: dict[str, tuple[str, int]] = field(default_factory=dict)

    def tally(self, event: str, place: str, count: int = 1) -> None:
        """Note something that may happen any number of times. Only the first place is kept."""
        first, before = self._events.get(event, (place, 0))
        self._events[event] = first, before + count

    def mark_gap(self, index: int, cause: str, seconds: float | None) -> None:
        """Item `index` is the first after a break, which lasted `seconds` where that is known."""
        if index > self._last_gap:
            self._last_gap = index
            self.marks.append(Mark(index, "gap", {"cause": cause, "seconds": seconds}))

    def sentence(self, rate: float | None) -> str:
        """What was read. When no signal is found, the cause is most often to be seen here."""
        if not self.readings:
            return "No readings came."
        parts = [f"Read {self.readings:,} readings ({self.format})"]
        if self.column:
            parts[0] += f" from column {_column(self.column)}"
        parts.append(f"at {rate:.4g} a second over {self.readings / rate:.4g} s" if rate else "at an unknown rate")
        if self.time_column:
            parts[-1] += f" by the times in column {_column(self.time_column)} ({self.time_unit})"
        if self.lowest <= self.highest:
            parts.append(f"with values from {self.lowest:.4g} to {self.highest:.4g}")
        if self.missing:
            parts.append(f"{self.missing:,} of them missing")
        return f"{', '.join(parts)}. {self.suspicion}".strip()

    def to_plain(self) -> dict[str, Any]:
        events = [
            f"{event}: {place}" + (f" and {count - 1:,} more." if count > 1 else ".")
            for event, (place, count) in list(self._events.items())  # a listening thread may add one
        ]
        return {key: getattr(self, key) for key in _REPORTED} | {
            "notes": self.notes + events + [self.suspicion] * bool(self.suspicion)
        }


def _column(name: str) -> str:
    return name if name.isdigit() else shown(name)


def shown(text: str) -> str:
    """A piece of a user's file, short and safe to print."""
    return repr(text if len(text) <= 40 else text[:39] + "…")


def listed(names: Sequence[str]) -> str:
    return ", ".join([*map(shown, names[:MOST_LISTED]), *["…"] * (len(names) > MOST_LISTED)])


def item_seconds(stream: Stream) -> float:
    """From one item of an even stream to the next, or 0 where that is not known."""
    if stream.kind != "trace":
        return stream.period or 0.0
    return 1 / stream.rate if stream.rate and not stream.timed else 0.0
