"""Handing a node its input as it declared: by port, in whole groups of items, and with each mark in its place."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from nodes.base import NOTHING, Node, State
from nodes.errors import InputError
from nodes.ports import VARIES, Inputs, Rate
from nodes.stream import Block, Mark, Stream


class Feeder:
    """Both runners and `check_node` drive a node through this, which is why they agree."""

    def __init__(self, node: Node) -> None:
        self.node = node
        self._ports = {port.name: port for port in type(node).declared_ports()}
        self._partial: Block | None = None
        """The start of a group of items whose rest has yet to come."""

    def describe(self, streams: Mapping[str, Mapping[str, Stream]]) -> Stream:
        """Design the node for the streams of each port, which are by producer. Returns its output's description."""
        self.node.input_streams = {
            name: {producer: port.sees(stream) for producer, stream in streams.get(name, {}).items()}
            for name, port in self._ports.items()
        }
        every = (stream for port in self.node.input_streams.values() for stream in port.values())
        output = self.node.describe(next(every, NOTHING))
        rate = self.node.item_rate
        if not (rate is None or rate == VARIES or (isinstance(rate, Rate) and min(rate) > 0)):
            raise InputError(f'item_rate must be "varies" or a Rate of two positive numbers, not {rate!r}')
        if self.node.input_ports and isinstance(rate, Rate) and rate.takes > 1:
            raise InputError('a node with input_ports cannot take items in groups; declare item_rate = "varies"')
        return output

    def push(self, block: Block) -> list[Block]:
        """Feed a node that has one input."""
        if not block.marks:
            return self._feed(block)
        output, done = [], block.start
        for mark in block.marks:
            output += self._feed(block.between(done, mark.index)) if mark.index > done else []
            self.node.on_mark(mark)
            done = mark.index
        return output + self._feed(block.between(done, block.end))

    def push_ports(self, inputs: Inputs) -> list[Block]:
        """Feed a node that declares `input_ports`."""
        self._follow_descriptions(inputs)
        blocks = [block for name, port in inputs.items() if not self._ports[name].reference for block in port.values()]
        # Branches that part and meet again bring the same mark twice.
        marks = list({repr(mark): mark for block in blocks for mark in block.marks}.values())
        if not marks:
            return self.node.feed_ports(inputs)
        output, done = [], blocks[0].start
        for mark in sorted(marks, key=lambda mark: mark.index):
            output += self.node.feed_ports(_between(inputs, done, mark.index)) if mark.index > done else []
            self.node.on_mark(mark)
            done = mark.index
        return output + self.node.feed_ports(_between(inputs, done, blocks[0].end))

    def report(self) -> dict[str, Any]:
        """The node's report. `left_over` counts the items of a group that is not whole."""
        return self.node.report() | ({"left_over": len(self._partial.data)} if self._partial else {})

    def snapshot(self) -> State | None:
        """Everything that a restart needs, or None for a node that a warm-up restores."""
        state = self.node.snapshot()
        if state is None and self.node.item_rate != VARIES:
            return None
        partial = self._partial.data.copy() if self._partial else None
        return {"node": state, "marks": list(self.node.waiting_marks), "partial": partial}

    def restore(self, snapshot: State, position: int, index: int) -> None:
        """Continue from a snapshot taken when the input stood at `position` and the output at `index`."""
        node, partial = self.node, snapshot["partial"]
        node.index = index
        if snapshot["node"] is None:
            node.reset(position)
            node.index = index
        else:
            node.restore(snapshot["node"])
        node.waiting_marks = tuple(Mark(*mark) for mark in snapshot["marks"])
        self._partial = None if partial is None else Block(position - len(partial), partial, node.input)

    def _feed(self, block: Block) -> list[Block]:
        if block.stream.kind == "llr":
            block = block.described(self._ports["input"].sees(block.stream))
        rate = self.node.item_rate
        if isinstance(rate, Rate) and rate.takes > 1:
            if self._partial:
                block = Block(self._partial.start, np.concatenate((self._partial.data, block.data)), block.stream)
            whole = block.end - len(block.data) % rate.takes
            self._partial = block.between(whole, block.end) if whole < block.end else None
            block = block.between(block.start, whole)
        return self.node.feed(block)

    def _follow_descriptions(self, inputs: Inputs) -> None:
        known = self.node.input_streams
        for name, port in inputs.items():
            for producer, block in port.items():
                if self._ports[name].sees(block.stream) is not known[name][producer]:
                    known[name][producer] = block.stream
                    self.describe(known)
                    known = self.node.input_streams


def _between(inputs: Inputs, start: int, end: int) -> Inputs:
    return {name: {key: block.between(start, end) for key, block in port.items()} for name, port in inputs.items()}
