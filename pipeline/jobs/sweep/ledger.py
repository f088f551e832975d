"""The running counts of a sweep. Chunks are added in their own order, so timing never decides where a count stops."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from nodes.dsp.statistics import Tally
from pipeline.jobs.sweep import wiring
from pipeline.jobs.sweep.chunks import chunk_start
from pipeline.jobs.sweep.study import Point


class Count(NamedTuple):
    """One receiver at one point."""

    chunks: int
    whole: Tally
    """Of that many whole chunks."""
    last: Tally
    """Of a chunk that the budget cut short. It is kept apart, because a larger budget measures it again in full."""

    @property
    def tally(self) -> Tally:
        return self.whole + self.last


class Ledger:
    """The counts at one point."""

    def __init__(self, point: Point) -> None:
        self.point = point
        self.counts = dict.fromkeys(wiring.probes(point.config), Count(0, Tally(), Tally()))
        self.theory: dict[str, tuple[float | None, float | None]] = {}
        self._simulated = wiring.is_simulated(point.config)
        self._out_of_order: dict[int, Mapping[str, Tally]] = {}
        self._handed_out = 0

    def stopped_by(self, name: str) -> str | None:
        tally = self.counts[name].tally
        if self._simulated:
            return self.point.rule.stopped_by(tally)
        return "end" if tally.bits else None

    @property
    def unfinished(self) -> list[str]:
        return [name for name in self.counts if not self.stopped_by(name)]

    @property
    def bits(self) -> int:
        return max(count.tally.bits for count in self.counts.values())

    @property
    def expected_bits(self) -> float:
        """Where the last receiver will stop, to judge by the counts so far."""
        if not self._simulated:
            return self.bits or 1
        return max([self.bits, *(self.point.rule.expected_bits(self.counts[name].tally) for name in self.unfinished)])

    def next_chunk(self) -> int | None:
        """The number of the next chunk to measure, or None if those being measured are likely to be enough."""
        if not self.unfinished:
            return None
        number = max(self._handed_out, self._next_to_add)
        likely = self.expected_bits if self.bits or not self._simulated else self.point.rule.least_bits
        if number > self._next_to_add and chunk_start(number) >= likely:
            return None
        self._handed_out = number + 1
        return number

    def add(self, number: int, tallies: Mapping[str, Tally]) -> None:
        self._out_of_order[number] = tallies
        while self.unfinished and (number := self._next_to_add) in self._out_of_order:
            tallies = self._out_of_order.pop(number)
            due = [name for name in self.unfinished if self.counts[name].chunks == number]
            self.counts = self.counts | {name: self._extended(self.counts[name], tallies[name]) for name in due}

    def to_plain(self) -> dict[str, Any]:
        return {name: [count.chunks, vars(count.whole), vars(count.last)] for name, count in self.counts.items()}

    def restore(self, plain: Mapping[str, Any]) -> None:
        for name in self.counts:
            chunks, whole, last = plain[name]
            count = Count(int(chunks), *(Tally(**{key: int(n) for key, n in dict(t).items()}) for t in (whole, last)))
            budget_raised = self._simulated and count.tally.bits < self.point.rule.bits
            self.counts[name] = count._replace(last=Tally()) if budget_raised else count

    @property
    def _next_to_add(self) -> int:
        return min(self.counts[name].chunks for name in self.unfinished)

    def _extended(self, count: Count, tally: Tally) -> Count:
        if self._simulated and chunk_start(count.chunks + 1) <= self.point.rule.bits:
            return Count(count.chunks + 1, count.whole + tally, Tally())
        return count._replace(last=tally)
