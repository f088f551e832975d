"""What the launcher and a worker say to each other: orders go down, and notices come up."""

import math
from dataclasses import dataclass, field
from typing import Any

from pipeline.transport.pipe import PipeMessage


@dataclass(frozen=True)
class Order(PipeMessage):
    pass


@dataclass(frozen=True)
class Request(PipeMessage):
    """An order that is answered by a `Reply` with the same number, and is void after its deadline."""

    order: Order
    number: int
    deadline: float = math.inf
    """On the monotonic clock, which all processes of a machine share."""


@dataclass
class History(PipeMessage):
    """What a node has told the launcher, and is given back when it is restarted."""

    revision: int = 0
    changes: list[Any] = field(default_factory=list)
    checkpoint: bytes | None = None
    reached: int = 0
    """For a source: nothing beyond this index was given out before the restart."""
    end: int | None = None
    """The length of its output, once that has ended. A consumer with a longer input may ask beyond it."""
    takes_over_at: int | None = None
    """For a node that was swapped in: the index of its first item."""
    swap_settings: dict[str, Any] = field(default_factory=dict)
    """For such a node: the settings that the user wrote after the receiver's name."""
    handover: list[Any] = field(default_factory=list)
    """Blocks from before `takes_over_at` or the checkpoint, which it cannot make but a consumer may ask for."""


@dataclass(frozen=True)
class Start(Order):
    """Run one node of a config."""

    name: str
    tables: dict[str, Any]
    origin: str
    folder: str
    key: bytes | None
    """The run's own key, where its links are loopback ports."""
    block: int
    local: list[str]
    """The nodes of this launcher. Others are on another host, and may never come."""
    asks_as: str
    consumers: list[str]
    history: History
    standing: list[Order]


@dataclass(frozen=True)
class WarmUp(Order):
    """On standby, try a node on a block from `source`. That loads its kernels, and shows whether it works."""

    tables: dict[str, Any]
    name: str
    source: str
    block: list[Any]
    in_background: bool = False


@dataclass(frozen=True)
class Stop(Order):
    """End the sources upstream, and drain."""


@dataclass(frozen=True)
class Leave(Order):
    """Close the node and exit, without draining."""


@dataclass(frozen=True)
class Admit(Order):
    """Keep the output for one more consumer."""

    consumer: str


@dataclass(frozen=True)
class Release(Order):
    """Keep nothing more for this consumer."""

    consumer: str


@dataclass(frozen=True)
class Cut(Order):
    """Take what has come from this producer as all there is."""

    producer: str


@dataclass(frozen=True)
class ChangeSettings(Order):
    """Answered with the index of the first symbol under the new settings."""

    values: dict[str, Any]
    asked: dict[str, Any]
    """The change as the user wrote it, for the mark that records it."""


@dataclass(frozen=True)
class DescribeInput(Order):
    """Answered with the input's description and the type of its values, from which a replacement designs itself."""


@dataclass(frozen=True)
class Retire(Order):
    """Decide no more. Answered with the `History` for a replacement."""


@dataclass(frozen=True)
class Resume(Order):
    """Take back `Retire`."""


@dataclass(frozen=True)
class Peek(Order):
    """Answered with the output from `start`, or else with the latest."""

    start: int | None
    count: int
    waits: bool = False
    """Until all of it is there. Otherwise the answer has as much of it as there is."""


@dataclass(frozen=True)
class Reply(PipeMessage):
    number: int
    value: Any = None
    refusal: str | None = None
    late: bool = False


@dataclass(frozen=True)
class Status(PipeMessage):
    figures: dict[str, Any]


@dataclass(frozen=True)
class Checkpointed(PipeMessage):
    checkpoint: bytes
    output: list[Any] | None
    """Blocks from before the checkpoint that a consumer may still ask for."""


@dataclass(frozen=True)
class Reached(PipeMessage):
    index: int


@dataclass(frozen=True)
class Ended(PipeMessage):
    index: int


@dataclass(frozen=True)
class Changed(PipeMessage):
    change: Any


@dataclass(frozen=True)
class Failed(PipeMessage):
    message: str
    bad_input: bool


@dataclass(frozen=True)
class Completed(PipeMessage):
    """The node is closed, and wants nothing more from its producers."""
