"""Handing a node its input as it declared: by port, in whole groups of items, and with each mark in its place."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from nodes.base import NOTHING, Node, State, attach_marks, zeros
from nodes.errors import InputError
from nodes.ports import VARIES, Inputs, Rate
from nodes.stream import Block, Mark, Stream


class Feeder:
    """Both runners and `check_node` drive a node through this, which is why they agree."""

    def __init__(self, node: Node) -> None:
        self.node = node
        self.has_ports = bool(type(node).input_ports)
        self._ports = {port.name: port for port in type(node).declared_ports()}
        self._partial: Inputs = {}
        """The start of a group of items whose rest has yet to come."""

    def describe(self, streams: Mapping[str, Mapping[str, Stream]]) -> Stream:
        """Design the node for the streams of each port, which are by producer. Returns its output's description."""
        if not self.has_ports:
            return self.node.describe(next(iter(streams.get("input", {}).values()), NOTHING))
        seen: dict[str, dict[str, Stream]] = {name: {} for name in self._ports}
        for name, port in self._ports.items():
            for producer, stream in streams.get(name, {}).items():
                if not port.accepts(stream.kind):
                    raise InputError(f"{self.node.name} takes {' or '.join(port.kinds)} as {name}, not {stream.kind}")
                seen[name][producer] = port.sees(stream)
        self.node.input_streams = seen
        own = [stream for name, port in seen.items() if not self._ports[name].reference for stream in port.values()]
        if not own:
            raise InputError(f"{self.node.name} needs at least one input: {' or '.join(self._ports)}")
        return self.node.describe(own[0])

    def push(self, block: Block) -> list[Block]:
        """Feed a node that has one input."""
        if block.stream.kind == "llr":
            block = block.described(self._ports["input"].sees(block.stream))
        if block.marks or self._group_size > 1:
            return self._feed_between_marks({"input": {"": block}})
        return self._with_marks(self.node.feed(block))

    def push_ports(self, inputs: Inputs) -> list[Block]:
        """Feed a node that declares `input_ports`."""
        for name, port in inputs.items():
            for producer, block in port.items():
                known = self.node.input_streams
                if self._ports[name].sees(block.stream) is not known[name][producer]:
                    self.describe(known | {name: known[name] | {producer: block.stream}})
        return self._feed_between_marks(inputs)

    def finish(self) -> list[Block]:
        return self._with_marks(self.node.finish())

    def report(self) -> dict[str, Any]:
        """The node's report. `left_over` counts the items of a group that is not whole."""
        return self.node.report() | ({"left_over": len(_any_block(self._partial).data)} if self._partial else {})

    def snapshot(self) -> State | None:
        """Everything that a restart needs, or None for a node that a warm-up restores."""
        state = self.node.snapshot()
        if state is None and self.node.item_rate != VARIES:
            return None
        partial = [
            [name, producer, block.data.copy(), list(block.marks)]
            for name, port in self._partial.items()
            for producer, block in port.items()
        ]
        return {"node": state, "marks": list(self.node.waiting_marks), "partial": partial}

    def restore(self, snapshot: State, position: int, index: int) -> None:
        """Continue from a snapshot taken when the input stood at `position` and the output at `index`."""
        node = self.node
        node.index = index
        if snapshot["node"] is None:
            node.reset(position)
            node.index = index
        else:
            node.restore(snapshot["node"])
        node.waiting_marks = tuple(Mark(*mark) for mark in snapshot["marks"])
        partial: dict[str, dict[str, Block]] = {}
        for name, producer, data, marks in snapshot["partial"]:
            block = Block(position - len(data), data, node.input).with_marks(Mark(*mark) for mark in marks)
            partial.setdefault(name, {})[producer] = block
        self._partial = partial

    @property
    def _group_size(self) -> int:
        rate = self.node.item_rate
        return rate.takes if isinstance(rate, Rate) else 1

    def _feed_between_marks(self, inputs: Inputs) -> list[Block]:
        blocks = [block for name, port in inputs.items() if not self._ports[name].reference for block in port.values()]
        # Branches that part and meet again bring the same mark twice.
        marks = {repr(mark): mark for block in blocks for mark in block.marks}
        if not marks:
            return self._feed(inputs)
        output, done = [], blocks[0].start
        for mark in sorted(marks.values(), key=lambda mark: mark.index):
            if mark.index > done:
                output += self._feed(_between(inputs, done, mark.index))
            self.node.on_mark(mark)
            done = mark.index
        return output + self._feed(_between(inputs, done, blocks[0].end))

    def _feed(self, inputs: Inputs) -> list[Block]:
        if (size := self._group_size) > 1:
            inputs = self._whole_groups(inputs, size)
        return self._with_marks(self.node.feed_ports(inputs) if self.has_ports else self.node.feed(_any_block(inputs)))

    def _whole_groups(self, inputs: Inputs, size: int) -> Inputs:
        """Put the items that were held back before `inputs`, and hold back those of a last group that is not whole."""
        new, joined = _any_block(inputs), {name: dict(port) for name, port in inputs.items()}
        for name, port in self._partial.items():
            for producer, held in port.items():
                stream = self.node.input_streams[name][producer] if self.has_ports else new.stream
                rest = joined[name].get(producer) or zeros(stream, new.start, new.end)
                block = Block(held.start, np.concatenate((held.data, rest.data)), rest.stream)
                joined[name][producer] = block.with_marks(held.marks + rest.marks)
        start = _any_block(joined).start
        cut = new.end - (new.end - start) % size
        self._partial = _between(joined, cut, new.end) if cut < new.end else {}
        return _between(joined, start, cut)

    def _with_marks(self, blocks: list[Block]) -> list[Block]:
        """`emit` does this too, but a node that overrides `feed` may make its blocks without it."""
        return [attach_marks(self.node, block) for block in blocks] if self.node.waiting_marks else blocks


def _any_block(inputs: Inputs) -> Block:
    return next(block for port in inputs.values() for block in port.values())


def _between(inputs: Inputs, start: int, end: int) -> Inputs:
    return {name: {key: block.between(start, end) for key, block in port.items()} for name, port in inputs.items()}
