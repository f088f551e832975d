"""What flows between nodes: blocks of items, each with its place in the stream and the stream's description."""

import bisect
import dataclasses
import json
import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal, NamedTuple, get_args

import numpy as np

from nodes.dsp.arrays import Array
from nodes.dsp.coding.message import ROW_OVERHEAD
from nodes.dsp.models import ChannelModel, model_from_plain, model_to_plain
from nodes.dsp.senders.codes import Transmission, transmissions_from
from nodes.dsp.truth import Truth
from nodes.errors import InputError
from nodes.limits import MAX_MARK_BYTES, MAX_PAYLOAD, MAX_SAMPLES_PER_SYMBOL, MAX_SENSORS

Kind = Literal["bits", "trace", "samples", "soft", "llr", "messages"]
KINDS: tuple[Kind, ...] = get_args(Kind)


@dataclass(frozen=True)
class Stream:
    """A stream's description. It may change from one block to the next, but the shape of an item may not.

    | kind     | an item is                                       | a block's shape |
    |----------|--------------------------------------------------|-----------------|
    | bits     | a symbol: 0 or 1 (its level's number), as uint8  | (n,)            |
    | trace    | a reading (NaN where it is missing)              | (n,)            |
    |          | if `timed`: seconds since the first, and reading | (n, 2)          |
    |          | with C `sensors`: C readings in place of one     | (n, C), (n, 1+C)|
    | samples  | a symbol: `width` values                         | (n, width)      |
    | soft     | a symbol: an equalizer's estimate of its level   | (n,)            |
    |          | with responses of their own: of Q indicators     | (n, width)      |
    | llr      | a bit: ln(P(1) / P(0))                           | (n,)            |
    |          | with more than two levels: a symbol's bits       | (n, width)      |
    | messages | a message: condition, length (2 bytes), payload  | (n, width)      |
    """

    kind: Kind
    width: int = 1
    """M C, for samples. For llr, the bits in a symbol. For messages, 3 bytes more than the longest payload."""
    timed: bool = False
    rate: float | None = None
    """Readings a second in an even trace, in the signal's own time."""
    period: float | None = None
    """Seconds a symbol, in the signal's own time."""
    length: int | None = None
    """Items in all, where that is known. Only for showing progress."""
    model: ChannelModel | None = None
    summed: bool = False
    """Each reading counts what arrived since the one before, so a coarser sample is their sum."""
    threshold: float | tuple[float, ...] | None = None
    """Where soft values are meant to be cut: one number, or one between each two of several levels."""
    fed_back: bool = False
    """The sender has already acted on decisions at `threshold`, so no other may be used."""
    receiver: str | None = None
    """The receiver that made these soft values or decisions."""
    revision: int = 0
    """Grows with each swap or changed setting upstream. A meter starts a new stretch when it does."""
    levels: int = 2
    """How many values a symbol can take."""
    senders: tuple[Transmission, ...] = ()
    """In a simulation with spreading codes: who sends packets, and when."""
    live: bool = False
    """Items come at the world's pace, so a node should hold back few of them."""
    truth: Truth | None = dataclasses.field(default=None, compare=False)
    """In a simulation: what the items really follow. It is for theory, and no receiver may decide by it."""
    sensors: int = 1
    """C, for a trace or samples. A row of samples holds the first sample of each sensor, then the second, and so on."""

    def but(self, **changes: Any) -> "Stream":
        return dataclasses.replace(self, **changes)

    @cached_property
    def as_soft(self) -> "Stream":
        """Log-likelihood ratios as they appear to whoever knows only soft values."""
        return self.but(kind="soft")

    @property
    def thresholds(self) -> tuple[float, ...]:
        """`threshold` as a tuple. Left out, it is 0 for ratios, and else half way between equal steps from 0 to 1.

        Rows of indicators have none.
        """
        if self.kind == "soft" and self.width == self.levels:
            return ()
        if self.threshold is not None:
            return self.threshold if isinstance(self.threshold, tuple) else (self.threshold,)
        return (0.0,) if self.kind == "llr" else tuple((i + 0.5) / (self.levels - 1) for i in range(self.levels - 1))

    @property
    def item_shape(self) -> tuple[int, ...]:
        in_rows = self.kind in ("samples", "messages") or (self.kind in ("soft", "llr") and self.width > 1)
        columns = self.timed + self.sensors if self.kind == "trace" else 1
        return (self.width,) if in_rows else (columns,) if columns > 1 else ()

    def readings(self, items: Array) -> Array:
        """A trace's items without their times, with a column for each sensor."""
        return items[:, 1:] if self.timed else items.reshape(len(items), self.sensors)

    def empty(self) -> Array:
        return np.empty((0, *self.item_shape), np.uint8 if self.kind in ("bits", "messages") else np.float64)

    def to_plain(self) -> dict[str, Any]:
        """The fields that differ from their defaults, for msgpack and JSON."""
        plain = {f.name: value for f in dataclasses.fields(self) if (value := getattr(self, f.name)) != f.default}
        plain = {name: value.item() if isinstance(value, np.generic) else value for name, value in plain.items()}
        if self.kind == "llr":  # version 1 of the wire and of recordings has no such kind, and allows further keys
            plain |= {"kind": "soft", "llr": True}
        if self.truth:
            plain["truth"] = self.truth.to_plain()
        if self.senders:
            plain["senders"] = [transmission.to_plain() for transmission in self.senders]
        return plain | ({"model": model_to_plain(self.model)} if self.model else {})

    @staticmethod
    def from_plain(plain: Any) -> "Stream":
        """Check a description that came from outside. Unknown keys are left for later versions."""
        if not isinstance(plain, dict) or plain.get("kind") not in KINDS:
            raise InputError(f"a stream's description needs a kind, one of {', '.join(KINDS)}")
        values = {name: plain[name] for name in _VALID if plain.get(name) is not None}
        if type(values.get("threshold")) is list:
            values["threshold"] = tuple(values["threshold"])
        for name, value in values.items():
            if not _VALID[name](value):
                raise InputError(f"a stream's {name} cannot be {value!r:.40}")
        model = None if plain.get("model") is None else model_from_plain(plain["model"])
        values["senders"] = transmissions_from(plain.get("senders") or [])
        values["truth"] = None if plain.get("truth") is None else Truth.from_plain(plain["truth"])
        kind: Kind = "llr" if plain["kind"] == "soft" and plain.get("llr") is True else plain["kind"]
        stream = Stream(kind, model=model, **values)
        if stream.width not in (_MESSAGE_WIDTHS if kind == "messages" else _SAMPLE_WIDTHS):
            raise InputError(f"a stream's width cannot be {stream.width}")
        if stream.timed and stream.kind != "trace":
            raise InputError("only a trace can be timed")
        if stream.kind == "samples" and stream.width % stream.sensors:
            raise InputError(f"{stream.sensors} sensors cannot share {stream.width} samples a symbol")
        if model and stream.kind == "samples" and model.width != stream.width:
            raise InputError(f"a stream of {stream.width} samples a symbol has a model for {model.width}")
        return stream


def _is_real(value: Any) -> bool:
    return type(value) in (int, float) and math.isfinite(value)


_SAMPLE_WIDTHS = range(1, MAX_SAMPLES_PER_SYMBOL + 1)
_MESSAGE_WIDTHS = range(ROW_OVERHEAD, ROW_OVERHEAD + MAX_PAYLOAD + 1)

_VALID: dict[str, Any] = {
    "width": lambda value: type(value) is int,
    "levels": lambda value: type(value) is int and 2 <= value <= 256,
    "sensors": lambda value: type(value) is int and 1 <= value <= MAX_SENSORS,
    "threshold": lambda value: _is_real(value) or (type(value) is tuple and value and all(map(_is_real, value))),
    "receiver": lambda value: type(value) is str,
    **dict.fromkeys(("rate", "period"), lambda value: _is_real(value) and value > 0),
    **dict.fromkeys(("length", "revision"), lambda value: type(value) is int and value >= 0),
    **dict.fromkeys(("timed", "summed", "fed_back", "live"), lambda value: type(value) is bool),
}


class Mark(NamedTuple):
    """A small record tied to one item of a stream, such as "a packet starts here"."""

    index: int  # type: ignore[assignment]
    name: str
    values: Mapping[str, Any] = {}
    """Plain JSON values."""

    @staticmethod
    def checked(index: Any, name: Any, values: Any) -> "Mark":
        """A mark as it will be after any trip over the wire or through a recording."""
        if not (isinstance(index, int | np.integer) and isinstance(name, str) and isinstance(values, Mapping)):
            raise InputError("a mark needs a whole number for its index, text for its name, and a map of values")
        try:
            text = json.dumps([name, dict(values)], allow_nan=False, default=lambda value: value.tolist())
        except (AttributeError, TypeError, ValueError, RecursionError):
            raise InputError(f"the mark {name!r:.40} may hold only finite numbers, text, lists and maps") from None
        if len(text) > MAX_MARK_BYTES:
            raise InputError(f"the mark {name!r:.40} takes {len(text)} bytes; the limit is {MAX_MARK_BYTES}")
        return Mark(int(index), *json.loads(text))


class _Items(NamedTuple):
    start: int
    data: Array
    stream: Stream


class Block(_Items):
    """Consecutive items. `data` may be shared and read-only: nobody writes to it once it is in a block."""

    marks: tuple[Mark, ...] = ()
    """Those of its items, in order. They are no field, so a block unpacks into `start, data, stream`."""

    @property
    def end(self) -> int:
        return self.start + len(self.data)

    def with_marks(self, marks: Iterable[Mark]) -> "Block":
        """The same items, with those of `marks` that lie on them."""
        block, start, end = Block(*self), self.start, self.end
        block.marks = tuple(mark for mark in marks if start <= mark.index < end)
        return block

    def described(self, stream: Stream) -> "Block":
        return self if stream is self.stream else Block(self.start, self.data, stream).with_marks(self.marks)

    def between(self, start: int, end: int) -> "Block":
        """The part of this block, perhaps empty, that lies between two absolute indices."""
        if start <= self.start and end >= self.start + len(self.data):
            return self
        start = min(max(start, self.start), self.end)
        part = Block(start, self.data[start - self.start : max(end, start) - self.start], self.stream)
        if self.marks:
            first, last = (bisect.bisect_left(self.marks, at, key=lambda mark: mark.index) for at in (start, part.end))
            part.marks = self.marks[first:last]
        return part
