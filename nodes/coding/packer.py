"""Messages made of a transmitter's bits, for measuring error rates."""

import numpy as np
from pydantic import Field

from nodes.base import Node
from nodes.dsp.arrays import Array
from nodes.dsp.coding.message import ROW_OVERHEAD, Message, to_rows
from nodes.errors import InputError
from nodes.limits import MAX_PAYLOAD
from nodes.ports import Rate
from nodes.stream import Stream


class Packer(Node):
    """Packs bits into messages of one size."""

    class Settings(Node.Settings):
        size: int = Field(24, ge=1, le=MAX_PAYLOAD)
        """Bytes in a message."""

    name = "packer"
    takes = ("bits",)
    gives = "messages"
    settings: Settings

    def design(self, stream: Stream) -> Stream:
        if stream.levels != 2:
            raise InputError(f"frames are sent with two levels, and the input has {stream.levels}")
        self.item_rate = Rate(gives=1, takes=8 * self.settings.size)
        return super().design(stream).but(width=ROW_OVERHEAD + self.settings.size, live=stream.live)

    def process(self, block: Array) -> Array:
        payloads = np.packbits(block).reshape(-1, self.settings.size)
        return to_rows([Message(bytes(payload)) for payload in payloads], self.output.width)
