"""What every node is: settings, the kinds of stream it takes and gives, a delay, `process` and `flush`."""

import bisect
import math
from collections.abc import Callable, Mapping
from typing import Any, ClassVar, Literal

import numpy as np

from nodes import settings as _settings
from nodes.dsp.arrays import Array
from nodes.dsp.truth import Truth
from nodes.errors import InputError, suggestion
from nodes.limits import MAX_BLOCK, WARMUP
from nodes.ports import VARIES, Inputs, Port, Rate, checked_rate
from nodes.settings import SettingError
from nodes.stream import Block, Kind, Mark, Stream

State = dict[str, Any]
"""Numbers, text, bytes, None and numpy arrays, in lists and dicts with text keys."""


class Node:
    """A step in a pipeline. Its output, and how much of it is out, depend only on the input so far, however cut.

    A subclass fills in the first group of methods. Runners, and users working by hand, call the second.
    """

    class Settings(_settings.Settings):
        pass

    name: ClassVar[str] = ""
    """Its `type` in a config."""
    takes: ClassVar[tuple[Kind, ...]] = ()
    """The kinds of its one input."""
    input_ports: ClassVar[tuple[Port, ...]] = ()
    """In place of `takes`, for several inputs. `process` then gets one argument a port: an array, or a list of them."""
    gives: ClassVar[Kind | None] = None
    adjustable: ClassVar[tuple[str, ...]] = ()
    """The settings that may change during a run."""
    largest_block: ClassVar[int] = MAX_BLOCK
    """A very slow node lowers this, so that little is queued before it and a stop drains soon."""

    item_rate: Rate | Literal["varies"] | None = None
    """Items out for items in; `design` may set it. Left out, it is one for one, unless either side is a trace."""
    delay: int = 0
    """Output `k` is out, at the latest, once the input of symbol `k + delay` is in."""
    input: Stream
    """The description of its input, or of the first of several."""
    input_streams: dict[str, dict[str, Stream]]
    """With `input_ports`: the description of every input, by port and then by producer."""
    output: Stream
    index: int
    """Of the next item to come out."""
    waiting_marks: tuple[Mark, ...] = ()
    """Marks for items that are not out yet, in order."""

    def __init__(self, **settings: Any) -> None:
        self.settings = self.Settings.parse(settings)
        self.revision = 0

    # What a subclass fills in.

    def design(self, stream: Stream) -> Stream:
        """Derive filters, tables and `delay` from the settings and the input's description; describe the output.

        Called again whenever either changes, so it leaves the running state alone and touches nothing outside.
        """
        rate, has_ports = checked_rate(self.item_rate), bool(type(self).input_ports)
        if has_ports:
            ports = (port for port in self.input_ports if not port.reference)
            lengths = [other.length for port in ports for other in self.input_streams[port.name].values()]
            stream = stream.but(length=None if None in lengths else max(filter(None, lengths), default=0))
        if not self.gives:
            return stream
        if (rate or has_ports) and self.gives != stream.kind:
            stream = Stream(self.gives, period=stream.period, length=stream.length)
        if isinstance(rate, Rate):
            length = None if stream.length is None else rate.output_index(stream.length)
            return stream.but(length=length, rate=stream.rate and stream.rate * rate.gives / rate.takes)
        return stream.but(length=None) if rate == VARIES else stream

    def output_truth(self) -> Truth | None:
        """What its output really is, for theory. Called after `design`, unless a subclass gives other output."""
        return self.input.truth and self.input.truth.blocked(f"theory does not know what {self.name} does")

    def caveats(self) -> dict[str, str]:
        """By topic, a sentence on each way in which it simulates something else than a user may think."""
        return {}

    def check(self) -> None:
        """Refuse now what would fail later, such as a missing file. Called once before a run, after `design`."""

    def reset(self, start: int) -> None:
        """Clear the running state for input that begins at `start`. Set `index` if the output begins elsewhere."""

    def process(self, block: Array) -> Array:
        """Take the next items, perhaps none, and give those that are ready."""
        raise NotImplementedError

    def on_mark(self, mark: Mark) -> None:
        """Called between two calls of `process`, just before the marked item. Unless overridden, it passes the mark on.

        At a fixed rate the mark goes on the output of that item, and otherwise on the next item to come out.
        """
        rate = fixed_rate(self)
        Node.add_mark(self, rate.output_index(mark.index) if rate else self.index, mark.name, **mark.values)

    def flush(self) -> Array:
        """Give what was held back, now that the input has ended."""
        return self.output.empty()

    def close(self) -> None:
        """Let go of files and devices, whether or not the stream has ended."""

    def report(self) -> dict[str, Any]:
        """What it has found so far, as plain JSON values."""
        return {}

    @classmethod
    def results_from(cls, report: Mapping[str, Any]) -> dict[str, dict[str, Any]]:
        """For a node that measures others: the figures of each, by its name, to be shown as the run's results."""
        return {}

    def rewind(self, index: int) -> int:
        """Where in the input a fresh copy must start to give the same output from `index` on."""
        rate = fixed_rate(self) or Rate()
        return max(0, rate.input_index(index) - math.ceil(WARMUP / rate.takes) * rate.takes)

    def snapshot(self) -> State | None:
        """A copy of the running state, from a node whose past no warm-up can replace."""
        return None

    def restore(self, state: State) -> None:
        """Continue from a snapshot. Called instead of `reset`, with `index` already set."""
        raise NotImplementedError

    # What a subclass calls.

    def add_mark(self, index: int, name: str, /, **values: Any) -> None:
        """Tie plain JSON values to output item `index`. If that item is out already, they go on the next."""
        mark = Mark.checked(max(index, self.index), name, values)
        waiting = self.waiting_marks
        first, last = (bisect.bisect_left(waiting, at, key=lambda m: m.index) for at in (mark.index, mark.index + 1))
        if self.gives and mark not in waiting[first:last]:  # a restart may make one again that its snapshot holds
            self.waiting_marks = (*waiting[:last], mark, *waiting[last:])

    # What runs it.

    @classmethod
    def declared_ports(cls) -> tuple[Port, ...]:
        return cls.input_ports or (Port("input", cls.takes),)

    def describe(self, stream: Stream) -> Stream:
        """Adopt a description of the input, and return that of the output."""
        port = Port("input", self.takes)
        if self.takes and not port.accepts(stream.kind):
            raise InputError(f"{self.name} takes {' or '.join(self.takes)}, not {stream.kind}")
        self.input = port.sees(stream)
        ports = self.input_streams.values() if type(self).input_ports else [{"input": stream}]
        upstream = sum(other.revision for streams in ports for other in streams.values())
        self.output = self.design(self.input)
        self.output = self.output.but(revision=upstream + self.revision, truth=self._vouched_truth())
        checked_rate(self.item_rate)
        return self.output

    def _vouched_truth(self) -> Truth | None:
        return self.output_truth() if speaks_for(type(self), "output_truth") else Node.output_truth(self)

    def open(self, stream: Stream, start: int = 0) -> Stream:
        """Get ready for `process`, with input that begins at index `start`."""
        self.describe(stream)
        rate = self.item_rate
        self.index = rate.output_index(start) if isinstance(rate, Rate) and self.gives else start
        self.waiting_marks = ()
        self.reset(start)
        return self.output

    def change(self, values: Mapping[str, Any]) -> None:
        """Alter adjustable settings in mid-stream. A refused change leaves the node as it was."""
        for key in set(values) - set(self.adjustable):
            raise SettingError(key, f"cannot change during a run; {suggestion(key, self.adjustable)}")
        before = self.settings, self.revision
        self.settings, self.revision = self.settings.changed(values), self.revision + 1
        try:
            self.describe(self.input)
        except InputError:
            self.settings, self.revision = before
            self.describe(self.input)
            raise

    def feed(self, block: Block) -> list[Block]:
        """`process` with indices and descriptions. Overridden by a node that redescribes its output within a block."""
        if block.stream is not self.input:
            self.describe(block.stream)
        return self.emit(self.process(block.data))

    def feed_ports(self, inputs: Inputs) -> list[Block]:
        """The same for a node with `input_ports`. A stream that ends before the others goes on as zeros."""
        return self.emit(self.process(*by_port(self, inputs, lambda block: block.data)))

    def finish(self) -> list[Block]:
        """`flush` with indices and descriptions."""
        return self.emit(self.flush())

    def emit(self, data: Array) -> list[Block]:
        """Number the next items of the output."""
        if not len(data):
            return []
        block = Block(self.index, np.asarray(data, np.uint8 if self.gives == "bits" else None), self.output)
        self.index += len(data)
        return [attach_marks(self, block) if self.waiting_marks else block]


def speaks_for(kind: type[Node], method: str) -> bool:
    """Whether a method that describes a node's output was written for this class, or for a parent that works alike."""
    for ancestor in kind.__mro__:
        if method in vars(ancestor):
            return True
        if vars(ancestor).keys() & {"process", "read", "feed", "feed_ports"}:
            break
    return False


def fixed_rate(node: Node) -> Rate | None:
    """The rate that a described node declares or implies. None if it varies, or is left out on a trace."""
    if rate := checked_rate(node.item_rate):
        return rate if isinstance(rate, Rate) else None
    return None if "trace" in (node.input.kind, node.output.kind) else Rate()


def attach_marks(node: Node, block: Block) -> Block:
    """A block of a node's output, with the marks that have been waiting for its items."""
    count = bisect.bisect_left(node.waiting_marks, block.end, key=lambda mark: mark.index)
    due, node.waiting_marks = node.waiting_marks[:count], node.waiting_marks[count:]
    return block.with_marks(due) if due else block


def by_port(node: Node, inputs: Inputs, value: Callable[[Block], Any]) -> list[Any]:
    """One argument for each port: the `value` of its block, a list of them, or None for a port that is left out."""
    some = next(block for port in inputs.values() for block in port.values())
    arguments = []
    for port in node.input_ports:
        blocks = inputs.get(port.name, {})
        values = [
            value(blocks[producer] if producer in blocks else zeros(stream, some.start, some.end))
            for producer, stream in node.input_streams[port.name].items()
        ]
        arguments.append(values if port.many else next(iter(values), None))
    return arguments


def zeros(stream: Stream, start: int, end: int) -> Block:
    """What stands for a stream after its end."""
    return Block(start, np.zeros((end - start, *stream.item_shape), stream.empty().dtype), stream)
