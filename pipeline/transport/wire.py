"""Messages as bytes: one msgpack map a frame. Nothing that arrives is trusted until it is checked here."""

import json
from typing import Any

import msgpack
import numpy as np

from nodes.dsp.arrays import Array
from nodes.errors import InputError, RunError
from nodes.limits import MAX_MARK_BYTES, MAX_MESSAGE_BYTES
from nodes.stream import Block, Mark, Stream

VERSION = 1

MAX_MARKS = 128
"""In one message. A block with more is sent in parts."""

PACKED = "b1"
_WORTH_PACKING = 4096
"""Bits in a block. For fewer, packing would add more latency than the bytes it saves."""

Message = dict[str, Any]

_FIELDS: dict[str, dict[str, type]] = {
    "hello": {"name": str},
    "ask": {"start": int, "until": int, "keep": int},
    "ack": {"until": int, "keep": int},
    "stop": {},
    "done": {},
    "stream": {"stream": dict},
    "block": {"start": int, "dtype": str, "data": bytes},
    "end": {"index": int},
    "bye": {},
    "error": {"error": str},
}
_DTYPES = {name: np.dtype(f"<{name}") for name in ("u1", "u2", "u4", "i1", "i2", "i4", "i8", "f4", "f8")}
_NAMES = {dtype: name for name, dtype in _DTYPES.items()}

# Enough for the largest channel model. Without them a small message could claim or expand to gigabytes.
_MAX_CONTAINERS = 1024
_LENGTHS = {"max_array_len": 1024, "max_map_len": 64, "max_str_len": 1 << 14, "max_ext_len": 0}

_PACKER = msgpack.Packer()  # a new one would allocate and grow its buffer for each message


class WireError(RunError):
    """A peer broke the protocol."""


def encode(kind: str, **fields: Any) -> bytes:
    if fields.get("error"):
        fields["error"] = fields["error"].encode(errors="replace")[:4000].decode(errors="ignore")
    raw: bytes = _PACKER.pack({"v": VERSION, "type": kind, **fields})
    return raw


def encode_block(block: Block, described: bool, packed: bool = False) -> bytes:
    """`described` adds the stream's description, and `packed` allows eight bits in a byte."""
    extras: dict[str, Any] = {"stream": block.stream.to_plain()} if described else {}
    if block.marks:
        extras["marks"] = json.dumps([mark._asdict() for mark in block.marks]).encode()
    data = block.data
    if packed and len(data) >= _WORTH_PACKING and block.stream.kind == "bits" and data.max() <= 1:
        return encode("block", start=block.start, dtype=PACKED, data=np.packbits(data).data, count=len(data), **extras)
    dtype = data.dtype if data.dtype in _NAMES else _DTYPES["f8"]
    return encode(
        "block", start=block.start, dtype=_NAMES[dtype], data=np.ascontiguousarray(data, dtype).data, **extras
    )


def decode(raw: bytes | memoryview) -> Message:
    if len(raw) > MAX_MESSAGE_BYTES:
        raise WireError(f"a message of {len(raw)} bytes is over the limit of {MAX_MESSAGE_BYTES}")
    message = unpack(raw)
    if type(message) is not dict or type(message.get("v")) is not int:
        raise WireError("malformed message: it must be a map with a version `v`")
    if message["v"] != VERSION:
        raise WireError(f"a message has protocol version {message['v']}, and this molstream speaks {VERSION}")
    kind = message.get("type")
    if type(kind) is not str or kind not in _FIELDS:
        raise WireError(f"malformed message: unknown type {kind!r:.40}")
    for key, wanted in _FIELDS[kind].items():
        value = message.get(key)
        if type(value) is not wanted or (type(value) is int and not 0 <= value < 1 << 62):
            raise WireError(f"malformed {kind} message: `{key}` is missing, out of range or not {wanted.__name__}")
    if type(message.get("error") or "") is not str:
        raise WireError(f"malformed {kind} message: `error` is not text")
    return message


def decode_stream(message: Message) -> Stream:
    try:
        return Stream.from_plain(message["stream"])
    except InputError as error:
        raise WireError(f"malformed description: {error}") from None


def decode_block(message: Message, stream: Stream) -> Block:
    """`stream` is the description in force, unless the message brings another."""
    if message.get("stream") is not None:
        stream = decode_stream(message)
    data = _unpacked_bits(message) if message["dtype"] == PACKED and stream.kind == "bits" else _items(message, stream)
    block = Block(message["start"], data, stream)
    return block if message.get("marks") is None else block.with_marks(_decode_marks(message["marks"], block))


def _unpacked_bits(message: Message) -> Array:
    count = message.get("count")
    if type(count) is not int or not 0 <= 8 * len(message["data"]) - count < 8 or not 0 <= count <= MAX_MESSAGE_BYTES:
        raise WireError("malformed block: `count` must be the number of bits that are packed in its data")
    bits = np.unpackbits(np.frombuffer(message["data"], np.uint8), count=count)
    bits.flags.writeable = False
    return bits


def _items(message: Message, stream: Stream) -> Array:
    dtype, raw, shape = _DTYPES.get(message["dtype"]), message["data"], stream.item_shape
    if dtype is None:
        raise WireError(f"malformed block: unknown dtype {message['dtype']!r:.20}")
    if len(raw) % (item_bytes := dtype.itemsize * (shape[0] if shape else 1)):
        raise WireError(f"malformed block: {len(raw)} bytes are not a whole number of items of {item_bytes}")
    data = np.frombuffer(raw, dtype)
    if stream.kind == "bits" and (
        message["dtype"] != "u1" or (data.max() if len(raw) > 64 else max(raw or b"\0")) >= stream.levels
    ):
        values = "0 or 1" if stream.levels == 2 else f"0 to {stream.levels - 1}"
        raise WireError(f"malformed block: bits must be {values}, with dtype u1")
    return data.reshape(-1, *shape) if shape else data


def _decode_marks(raw: Any, block: Block) -> list[Mark]:
    if type(raw) is not bytes or len(raw) > 2 * MAX_MARKS * MAX_MARK_BYTES:
        raise WireError(f"malformed block: `marks` must be JSON, in at most {2 * MAX_MARKS * MAX_MARK_BYTES} bytes")
    try:
        marks = [Mark.checked(mark["index"], mark["name"], mark.get("values", {})) for mark in json.loads(raw)]
    except (KeyError, TypeError, ValueError, RecursionError) as error:
        raise WireError(f"malformed marks: {error}") from None
    if not all(block.start <= mark.index < block.end for mark in marks):
        raise WireError("malformed marks: each must lie on an item of its block")
    return sorted(marks, key=lambda mark: mark.index)


def unpack(raw: bytes | memoryview) -> Any:
    try:
        # A paced block is too short to need counting, and the time would be latency.
        return msgpack.unpackb(raw) if len(raw) <= 256 else _unpack_counting(raw)
    except (ValueError, TypeError, msgpack.UnpackException) as error:
        cause = str(error) or type(error).__name__
        raise WireError(f"malformed message: not one whole msgpack value ({cause})") from None


def _unpack_counting(raw: bytes | memoryview) -> Any:
    containers = 0

    def count(container: Any) -> Any:
        nonlocal containers
        containers += 1
        if containers > _MAX_CONTAINERS:
            raise ValueError("too many arrays and maps")
        return container

    return msgpack.unpackb(raw, list_hook=count, object_hook=count, **_LENGTHS)
