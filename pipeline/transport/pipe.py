"""Messages between the launcher and a process of its own. Either end learns at once when the other has gone."""

import contextlib
import socket
from typing import Any, ClassVar

import msgpack
import numpy as np

from nodes.stream import Block, Mark, Stream

_ARRAY, _MESSAGE = 1, 2


class PipeMessage:
    """Base of the dataclasses that a pipe carries. They travel as their class's name and their fields."""

    kinds: ClassVar[dict[str, type["PipeMessage"]]] = {}

    def __init_subclass__(cls) -> None:
        PipeMessage.kinds[cls.__name__] = cls


def _pack_other(value: Any) -> Any:
    if isinstance(value, np.ndarray) and not value.dtype.hasobject:
        return msgpack.ExtType(_ARRAY, msgpack.packb([value.dtype.str, value.shape, value.tobytes()]))
    if isinstance(value, PipeMessage):
        return msgpack.ExtType(_MESSAGE, pack([type(value).__name__, vars(value)]))
    if isinstance(value, np.generic):
        return value.item()
    raise TypeError(f"a report or snapshot cannot hold a {type(value).__name__}")


def _unpack_other(code: int, raw: bytes) -> Any:
    if code == _MESSAGE:
        name, fields = unpack(raw)
        return PipeMessage.kinds[name](**fields)
    dtype, shape, data = msgpack.unpackb(raw)
    return np.frombuffer(data, dtype).reshape(shape).copy()


def pack(value: Any) -> bytes:
    raw: bytes = msgpack.packb(value, default=_pack_other, unicode_errors="surrogateescape")
    return raw


def _unpacker() -> msgpack.Unpacker:
    return msgpack.Unpacker(
        ext_hook=_unpack_other,
        max_buffer_size=0,
        strict_map_key=False,
        unicode_errors="surrogateescape",
        read_size=4096,
    )


def unpack(raw: bytes) -> Any:
    unpacker = _unpacker()
    unpacker.feed(raw)
    return unpacker.unpack()


def block_to_plain(block: Block) -> list[Any]:
    return [block.start, block.data, block.stream.to_plain(), *block.marks]


def block_from_plain(plain: list[Any]) -> Block:
    return Block(plain[0], plain[1], Stream.from_plain(plain[2])).with_marks(Mark(*mark) for mark in plain[3:])


class Pipe:
    def __init__(self, end: socket.socket) -> None:
        self.socket = end
        self._unpacker = _unpacker()

    def send(self, message: PipeMessage) -> None:
        # A dead peer is noticed by `receive`, in one place.
        raw = pack(message)
        with contextlib.suppress(OSError):
            self.socket.sendall(raw)

    def receive(self) -> list[PipeMessage] | None:
        """Wait for bytes and give the messages that they complete, or None if the other end has gone."""
        try:
            raw = self.socket.recv(1 << 16)
        except OSError:
            return None
        self._unpacker.feed(raw)
        return list(self._unpacker) if raw else None
