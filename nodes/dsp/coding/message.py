"""A message, and its form as one item of a stream: a row of bytes that holds its condition, length and payload."""

import enum
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from nodes.dsp.arrays import Array

ROW_OVERHEAD = 3


class Condition(enum.IntEnum):
    WHOLE = 0
    DAMAGED = 1
    OTHER_VERSION = 2


_FAULTS = {
    Condition.DAMAGED: "too many of its symbols are wrong or missing",
    Condition.OTHER_VERSION: "it has another version of the frame format",
}


class Message(NamedTuple):
    payload: bytes
    """Unless the message is whole, this is a guess. It serves to count errors, and is never shown."""
    condition: Condition = Condition.WHOLE

    @property
    def is_whole(self) -> bool:
        return self.condition == Condition.WHOLE

    @property
    def fault(self) -> str | None:
        return _FAULTS.get(self.condition)

    @property
    def line(self) -> str:
        """The message as one line that is safe on a terminal, or the news that it is damaged."""
        return escaped(self.payload) if self.is_whole else f"(damaged frame: {self.fault})"


def escaped(payload: bytes) -> str:
    r"""UTF-8 text, with Python's escapes for the backslash and for all that is not printable.

    A byte that is not UTF-8 becomes \x80 to \xff. The characters of the same numbers become \u0080 to \u00ff.
    """
    return "".join(map(_escaped_character, payload.decode("utf-8", "surrogateescape")))


def _escaped_character(character: str) -> str:
    number = ord(character)
    if character.isprintable() and character != "\\":
        return character
    if 0xDC80 <= number <= 0xDCFF:
        return f"\\x{number - 0xDC00:02x}"
    return f"\\u{number:04x}" if 0x80 <= number <= 0xFF else character.encode("unicode_escape").decode()


def to_rows(messages: Sequence[Message], width: int) -> Array:
    rows = np.zeros((len(messages), width), np.uint8)
    for row, (payload, condition) in zip(rows, messages, strict=True):
        row[: ROW_OVERHEAD + len(payload)] = np.frombuffer(
            bytes([condition]) + len(payload).to_bytes(2) + payload, np.uint8
        )
    return rows


def from_rows(rows: Array) -> list[Message]:
    messages = []
    for row in map(bytes, rows.astype(np.uint8, copy=False)):
        length = int.from_bytes(row[1:ROW_OVERHEAD])
        # A row from another program may be malformed, and must not then pass for whole.
        is_sound = row[0] <= max(Condition) and ROW_OVERHEAD + length <= len(row)
        messages.append(Message(row[ROW_OVERHEAD:][:length], Condition(row[0]) if is_sound else Condition.DAMAGED))
    return messages
