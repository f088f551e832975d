"""What a node may declare about its streams: named input ports, and the rate of its output."""

from collections.abc import Mapping
from numbers import Integral
from typing import Final, Literal, NamedTuple

from nodes.errors import InputError
from nodes.stream import Block, Kind, Stream


class Port(NamedTuple):
    """A named input. In a config its name is the key that says which node feeds it."""

    name: str
    takes: Kind | tuple[Kind, ...]
    many: bool = False
    """It takes a list of streams."""
    optional: bool = False
    reference: bool = False
    """The other inputs are only compared with it. The node ends when they do, and this port's marks are ignored."""

    @property
    def kinds(self) -> tuple[Kind, ...]:
        return (self.takes,) if isinstance(self.takes, str) else self.takes

    def accepts(self, kind: Kind | None) -> bool:
        """Log-likelihood ratios may stand in for soft values, but never the other way round."""
        return kind in self.kinds or (kind == "llr" and "soft" in self.kinds)

    def sees(self, stream: Stream) -> Stream:
        """The description of a stream as a node on this port gets it."""
        return stream.as_soft if stream.kind == "llr" and "llr" not in self.kinds and self.accepts("llr") else stream


Inputs = Mapping[str, Mapping[str, Block]]
"""Blocks that cover the same indices, by port and then by producer. A stream that has ended is left out."""


class Rate(NamedTuple):
    """A node gives `gives` items for every `takes`. Its `process` is handed whole groups of `takes` items."""

    gives: int = 1
    takes: int = 1

    def output_index(self, input_index: int) -> int:
        """Where the output of the group that holds this input item begins."""
        return input_index // self.takes * self.gives

    def input_index(self, output_index: int) -> int:
        """Where the group begins that gives this output item."""
        return output_index // self.gives * self.takes


VARIES: Final = "varies"
"""The rate of a node whose amount of output depends on its data."""


def checked_rate(value: object) -> Rate | Literal["varies"] | None:
    """What a node's `item_rate` declares. A number or the like is the node's own attribute, and declares nothing."""
    if not isinstance(value, str | tuple):
        return None
    if isinstance(value, Rate) and all(isinstance(count, Integral) and count > 0 for count in value):
        return value
    if value != VARIES:
        raise InputError(f'item_rate must be "varies" or a Rate of two positive whole numbers, not {value!r}')
    return VARIES
