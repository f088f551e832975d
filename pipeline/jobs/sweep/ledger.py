"""The running counts of a sweep. Chunks are added in their own order, so timing never decides where a count stops."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from pipeline.jobs.sweep import wiring
from pipeline.jobs.sweep.counts import ErrorCounts
from pipeline.jobs.sweep.study import Point


class Entry(NamedTuple):
    """How far one receiver has been measured."""

    chunks: int = 0
    whole: ErrorCounts = ErrorCounts()
    """Of that many whole chunks."""
    last: ErrorCounts = ErrorCounts()
    """Of a chunk that the budget cut short. It is kept apart, because a larger budget measures it again in full."""

    @property
    def counts(self) -> ErrorCounts:
        return self.whole + self.last


class Ledger:
    """The counts at one point."""

    def __init__(self, point: Point) -> None:
        self.point = point
        self.entries = dict.fromkeys(point.probes, Entry())
        self.theory: dict[str, tuple[float | None, float | None]] = {}
        self._simulated = wiring.is_simulated(point.config)
        self._out_of_order: dict[int, Mapping[str, ErrorCounts]] = {}
        self._handed_out = 0

    def stopped_by(self, name: str) -> str | None:
        tally = self.entries[name].counts.bit
        if self._simulated:
            return self.point.rule.stopped_by(tally)
        return "end" if tally.bits else None

    @property
    def unfinished(self) -> list[str]:
        return [name for name in self.entries if not self.stopped_by(name)]

    @property
    def bits(self) -> int:
        return max(entry.counts.bit.bits for entry in self.entries.values())

    @property
    def expected_bits(self) -> float:
        """Where the last receiver will stop, to judge by the counts so far."""
        if not self._simulated:
            return self.bits or 1
        so_far = [self.entries[name].counts.bit for name in self.unfinished]
        return max([self.bits, *map(self.point.rule.expected_bits, so_far)])

    def next_chunk(self) -> int | None:
        """The number of the next chunk to measure, or None if those being measured are likely to be enough."""
        if not self.unfinished:
            return None
        number = max(self._handed_out, self._next_to_add)
        likely = self.expected_bits if self.bits or not self._simulated else self.point.rule.least_bits
        if number > self._next_to_add and self.point.chunk_start(number) >= likely:
            return None
        self._handed_out = number + 1
        return number

    def add(self, number: int, counts: Mapping[str, ErrorCounts]) -> None:
        self._out_of_order[number] = counts
        while self.unfinished and (number := self._next_to_add) in self._out_of_order:
            counts = self._out_of_order.pop(number)
            due = [name for name in self.unfinished if self.entries[name].chunks == number]
            self.entries = self.entries | {name: self._extended(self.entries[name], counts[name]) for name in due}

    def to_plain(self) -> dict[str, Any]:
        return {name: [n, whole.to_plain(), last.to_plain()] for name, (n, whole, last) in self.entries.items()}

    def restore(self, plain: Mapping[str, Any]) -> None:
        for name in self.entries:
            chunks, whole, last = plain[name]
            entry = Entry(int(chunks), ErrorCounts.from_plain(whole), ErrorCounts.from_plain(last))
            budget_raised = self._simulated and entry.counts.bit.bits < self.point.rule.bits
            self.entries[name] = entry._replace(last=ErrorCounts()) if budget_raised else entry

    @property
    def _next_to_add(self) -> int:
        return min(self.entries[name].chunks for name in self.unfinished)

    def _extended(self, entry: Entry, counts: ErrorCounts) -> Entry:
        if self._simulated and self.point.chunk_start(entry.chunks + 1) <= self.point.rule.bits:
            return Entry(entry.chunks + 1, entry.whole + counts)
        return entry._replace(last=counts)
