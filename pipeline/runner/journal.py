"""What a run's streams have carried, kept in bounded memory for viewers who come late or look seldom."""

import itertools
import threading
from collections import deque
from collections.abc import Collection
from typing import Any

from nodes.stream import Block
from pipeline.config.plan import Plan
from pipeline.runner.findings import Finding, MessageFinder, PacketFinder
from pipeline.runner.tap import GLIMPSE, KEPT_READINGS, Tail, is_measured

KEPT_FINDINGS = 5000
"""Packets and messages. Earlier ones are still counted."""


class Journal:
    """One thread hands it every node's output, and any other may read it."""

    def __init__(self, plan: Plan) -> None:
        self._lock = threading.Lock()
        self._tails: dict[str, Tail] = {}
        self._measured: set[str] = set()
        # Messages that come at a varying rate were found in a signal. Others were written, or cut from bits.
        self._finders: dict[str, PacketFinder | MessageFinder] = {
            name: MessageFinder() if plan.gives(name) == "messages" else PacketFinder()
            for name in plan.local
            if plan.gives(name) in ("bits", "llr") or (plan.gives(name) == "messages" and not plan.symbol_rate(name))
        }
        self._findings: deque[Finding] = deque(maxlen=KEPT_FINDINGS)
        self._count = 0

    def take(self, name: str, block: Block) -> None:
        """Items that it has had already are passed over, since a restarted or swapped node gives some again."""
        with self._lock:
            if name not in self._tails:
                self._tails[name] = Tail(_kept_items(block))
                self._measured.update([name] if is_measured(block.stream) else [])
            block = block.between(self._tails[name].end, block.end)
            if not len(block.data):
                return
            self._tails[name].add(block)
            for finding in self._finders[name].take(block) if name in self._finders else ():
                self._findings.append(finding | {"node": name, "serial": self._count})
                self._count += 1

    def summary(self, name: str) -> dict[str, Any]:
        """How many `readings`, `packets` or `messages` a node has given, where it gives such things."""
        with self._lock:
            if name in self._measured:
                return {"readings": self._tails[name].end}
            return self._finders[name].summary() if name in self._finders else {}

    def findings(self, since: int = 0) -> list[Finding]:
        """The packets and messages whose `serial` is `since` or more, in the order in which they ended."""
        with self._lock:
            wanted = min(max(0, self._count - since), KEPT_FINDINGS)
            return list(itertools.islice(reversed(self._findings), wanted))[::-1]

    def output(self, name: str, since: int = 0) -> Block | None:
        """What is kept of a node's output from an index on."""
        with self._lock:
            return self._tails[name].since(since) if name in self._tails else None

    def glimpse(self, plan: Plan, count: int, names: Collection[str]) -> dict[str, Block]:
        """The end of each stream. Streams that number their symbols alike are shown from one index."""
        with self._lock:
            tails = {name: self._tails[name] for name in names if name in self._tails}
            clocks = {name: plan.symbol_clock(name) for name in tails if plan.gives(name) != "trace"}
            blocks = {}
            for name, tail in tails.items():
                if name in clocks:
                    first = min(tails[other].end for other in clocks if clocks[other] == clocks[name]) - count
                    block = tail.since(first)
                    block = block and block.between(first, first + 2 * count)
                else:
                    block = tail.since(tail.end - GLIMPSE)
                if block and len(block.data):
                    blocks[name] = block
            return blocks


def _kept_items(block: Block) -> int:
    if is_measured(block.stream):
        return KEPT_READINGS
    return 1 if block.stream.kind == "messages" else GLIMPSE
