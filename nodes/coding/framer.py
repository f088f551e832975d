"""Messages to frames, and back. Between these two nodes a frame is its bytes, as bits with the highest first."""

from collections import deque
from typing import Any

import numpy as np

from nodes.base import Node, State
from nodes.dsp.arrays import Array
from nodes.dsp.coding.convolutional import CodeName
from nodes.dsp.coding.frame import build_frame, message_in, split_frames, to_bits
from nodes.dsp.coding.message import ROW_OVERHEAD, from_rows, to_rows
from nodes.limits import MAX_PAYLOAD
from nodes.ports import VARIES
from nodes.stream import Stream

_LISTED = 20
"""Messages in a deframer's report. It is sent to every viewer several times a second."""


class Framer(Node):
    """Puts a header before each message and a checksum after it. A damaged message is left out."""

    class Settings(Node.Settings):
        code: CodeName = "1/2"
        """The rate of the code that the header names, and that the encoder will use."""

    name = "framer"
    takes = ("messages",)
    gives = "bits"
    item_rate = VARIES
    adjustable = ("code",)
    settings: Settings

    def design(self, stream: Stream) -> Stream:
        return super().design(stream).but(live=stream.live)

    def process(self, block: Array) -> Array:
        payloads = [message.payload for message in from_rows(block) if message.is_whole]
        return to_bits(b"".join(build_frame(payload, self.settings.code) for payload in payloads))


class Deframer(Node):
    """Checks each frame, and gives a message for it: whole, or flagged as damaged. Its report lists the latest."""

    name = "deframer"
    takes = ("bits",)
    gives = "messages"
    item_rate = VARIES

    def design(self, stream: Stream) -> Stream:
        return Stream("messages", width=ROW_OVERHEAD + MAX_PAYLOAD, receiver=stream.receiver, live=stream.live)

    def reset(self, start: int) -> None:
        self._rest, self._damaged = np.empty(0, np.uint8), 0
        self._latest: deque[dict[str, Any]] = deque(maxlen=_LISTED)

    def process(self, block: Array) -> Array:
        frames, self._rest = split_frames(np.concatenate((self._rest, block)))
        messages = [message_in(frame) for frame in frames]
        self._damaged += sum(not message.is_whole for message in messages)
        for index, message in enumerate(messages, self.index):
            self._latest.append({"index": index, "whole": message.is_whole, "line": message.line})
        return to_rows(messages, self.output.width)

    def report(self) -> dict[str, Any]:
        return {"inbox": {"whole": self.index - self._damaged, "damaged": self._damaged, "latest": list(self._latest)}}

    def snapshot(self) -> State:
        return {"rest": self._rest.copy(), "damaged": self._damaged, "latest": list(self._latest)}

    def restore(self, state: State) -> None:
        self._rest, self._damaged, self._latest = state["rest"], state["damaged"], deque(state["latest"], _LISTED)
