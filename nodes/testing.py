"""The test that every node must pass, yours too: its output does not depend on how its input was cut."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from nodes.base import Node, fixed_rate
from nodes.dsp.arrays import Array
from nodes.errors import InputError, suggestion
from nodes.feeding import Feeder
from nodes.ports import VARIES
from nodes.stream import Block, Mark, Stream

Streams = Stream | Mapping[str, Stream]
Data = Array | Mapping[str, Any]

_EXTRA_RESTARTS = 8
"""For a varying rate without a snapshot. Each halves the chance that a bit of state passes, and costs one run."""


def joined(blocks: Sequence[Block], stream: Stream) -> Array:
    return np.concatenate([block.data for block in blocks]) if blocks else stream.empty()


def run_node(node: Node, stream: Streams, data: Data, marks: Iterable[Mark] = ()) -> Block:
    """All of a node's output, with its marks, for input given as to `check_node`."""
    return _Input(node, stream, data, marks).drive(node, ())[0]


def check_node(
    make: Callable[[], Node], stream: Streams, data: Data, seed: int = 0, *, marks: Iterable[Mark] = ()
) -> Array:
    """Raise AssertionError unless fresh nodes from `make` stream `data` soundly. Returns their output.

    Cuts of 1, 7, 4096 and random sizes (empty blocks too) must give the same items and marks, at the same moments,
    at the declared rate and within the declared delay. A node restarted part way, by its snapshot or by a warm-up,
    must continue that output.

    For a node with `input_ports`, `data` maps each port's name to an array, or to a list of arrays if the port takes
    many. `stream` describes them all, or maps each name to its own description. `marks` are put on the first input.
    """
    node, rng = make(), np.random.default_rng(seed)
    whole = _Input(node, stream, data, marks)
    expected, _ = whole.drive(node, ())
    ready: dict[int, int] = {}
    random_sizes = rng.choice([0, 1, 2, 5, 31, 64, 333, 1500], whole.length + 1).tolist()
    for label, sizes in {"1": [1] * 600, "7": [7] * 600, "4096": [4096] * 600, "random": random_sizes}.items():
        output, progress = whole.drive(make(), sizes)
        _require_same(output, expected, f"blocks of {label} items change the {{}}")
        for taken, given in progress:
            if ready.setdefault(taken, given) != given:
                raise AssertionError(f"how much is out after {taken} items depends on the cuts")
    _check_restart(make, whole, expected, whole.length * 3 // 4)
    if node.item_rate == VARIES and node.snapshot() is None:
        for resume in rng.integers(whole.length + 1, size=_EXTRA_RESTARTS).tolist():
            _check_restart(make, whole, expected, resume)
    return expected.data


class _Input:
    """The whole input of a node, by port and then by a producer's name that is made up."""

    def __init__(self, node: Node, stream: Streams, data: Data, marks: Iterable[Mark]) -> None:
        ports = type(node).declared_ports()
        by_port = data if isinstance(data, Mapping) else {ports[0].name: [data] if ports[0].many else data}
        if missing := [port.name for port in ports if port.name not in by_port and not port.optional]:
            raise InputError(f"data must map each port of {node.name} to its items; {missing[0]!r} is missing")
        for name in by_port.keys() - (names := [port.name for port in ports]):
            raise InputError(f"{node.name} has no port {name!r}; {suggestion(name, names)}")
        self._blocks: dict[str, dict[str, Block]] = {port.name: {} for port in ports}
        unplaced = sorted(marks, key=lambda mark: mark.index)
        for port in (port for port in ports if port.name in by_port):
            for number, items in enumerate(by_port[port.name] if port.many else [by_port[port.name]]):
                block = Block(0, np.array(items), stream if isinstance(stream, Stream) else stream[port.name])
                block.data.flags.writeable = False
                if any(not 0 <= mark.index < block.end for mark in unplaced):
                    raise InputError(f"a mark's index must be that of one of the {block.end} items")
                self._blocks[port.name][f"{port.name}_{number}"], unplaced = block.with_marks(unplaced), []
        every = [block for port in self._blocks.values() for block in port.values()]
        self._first, self._ends = every[0], sorted({block.end for block in every})
        self.length = max(block.end for p in ports if not p.reference for block in self._blocks[p.name].values())

    def feeder(self, node: Node) -> Feeder:
        feeder = Feeder(node)
        feeder.describe({name: {key: b.stream for key, b in port.items()} for name, port in self._blocks.items()})
        return feeder

    def push(self, feeder: Feeder, start: int, end: int) -> list[Block]:
        if not feeder.has_ports:
            return feeder.push(self._first.between(start, end))
        output: list[Block] = []
        for stop in [*(stop for stop in self._ends if start < stop < end), end]:
            inputs = {
                name: {key: block.between(start, stop) for key, block in port.items() if block.end >= stop}
                for name, port in self._blocks.items()
            }
            output, start = output + feeder.push_ports(inputs), stop
        return output

    def drive(self, node: Node, sizes: Iterable[int]) -> tuple[Block, list[tuple[int, int]]]:
        """The output, and for each block the items taken and the items out by then."""
        feeder = self.feeder(node)
        node.open(node.input)
        blocks, progress = [], []
        for start, end in _cuts(self.length, sizes):
            blocks += self.push(feeder, start, end)
            progress.append((end, node.index))
            if node.index < (owed := _owed(node, end)):
                raise AssertionError(f"{node.index} items are out where a delay of {node.delay} promises {owed}")
        blocks += feeder.finish()
        if (rate := fixed_rate(node)) and node.index != (due := rate.output_index(self.length)):
            raise AssertionError(
                f"{self.length} symbols went in and {node.index} came out, not {due}:"
                " does flush give the rest, and is its item_rate declared?"
            )
        return _as_one(blocks, 0, node.output), progress


def _cuts(length: int, sizes: Iterable[int]) -> Iterator[tuple[int, int]]:
    start = 0
    for size in sizes:
        if start + size >= length:
            break
        yield start, start + size
        start += size
    yield start, length


def _owed(node: Node, taken: int) -> int:
    """Items that must be out by now. It is 0 where the node's rate and its input's description do not tell."""
    rate, stream, period = fixed_rate(node), node.input, node.output.period
    if rate:
        return rate.output_index(taken - node.delay)
    if node.item_rate != VARIES and node.output.kind != "trace" and stream.rate and period and stream.model:
        return int(taken / (stream.rate * period)) - node.delay
    return 0


def _check_restart(make: Callable[[], Node], whole: _Input, expected: Block, resume: int) -> None:
    first, second = whole.feeder(make()), whole.feeder(make())
    first.node.open(first.node.input)
    whole.push(first, 0, resume)
    index, snapshot = first.node.index, first.snapshot()
    whole.push(first, resume, whole.length)  # must not reach into the snapshot
    if snapshot is None:
        resume = second.node.rewind(index)
        second.node.open(second.node.input, resume)
    else:
        second.restore(snapshot, resume, index)
    output = _as_one(whole.push(second, resume, whole.length) + second.finish(), index, second.node.output)
    _require_same(output, expected.between(index, expected.end), "a restart changes the {}: does it need a snapshot?")


def _as_one(blocks: list[Block], start: int, stream: Stream) -> Block:
    blocks = [block.between(start, block.end) for block in blocks]
    return Block(start, joined(blocks, stream), stream).with_marks([mark for block in blocks for mark in block.marks])


def _require_same(output: Block, expected: Block, complaint: str) -> None:
    if not np.array_equal(output.data, expected.data, equal_nan=True):
        raise AssertionError(complaint.format("output"))
    if output.marks != expected.marks:
        raise AssertionError(complaint.format("marks"))
