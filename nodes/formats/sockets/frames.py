"""The contents of messages from a user's script (msgpack) or from GNU Radio (raw items, perhaps after tags)."""

import struct
from typing import Any

import msgpack
import numpy as np

from nodes.dsp.arrays import Array, Floats
from nodes.errors import InputError

_NUMBERS = {int, float, type(None)}
_EXPECTED = "expected an array of numbers or of [time, reading] pairs, or nil for the end"

_TAG_HEADER = struct.Struct("=HBQQ")
_TAG_SIGNATURE = (0x5FF0, 1)
_TAG_OFFSET_BYTES = 8
# GNU Radio's serialised values, by their first byte.
_FIXED_SIZES = {0x00: 0, 0x01: 0, 0x03: 4, 0x04: 8, 0x05: 16, 0x06: 0, 0x0B: 8, 0x0D: 8}
_SYMBOL, _UNIFORM_VECTOR = 0x02, 0x0A
_PAIRS, _SEQUENCES = (0x07, 0x09), (0x08, 0x0C)
_ELEMENT_SIZES = (1, 1, 2, 2, 4, 4, 8, 8, 4, 8, 8, 16)


def unpack_readings(frame: bytes, sensors: int = 1) -> list[Any] | None:
    """Numbers (None for a missing one), or rows of any time and each sensor's reading. None at the stream's end."""
    try:
        content = msgpack.unpackb(frame)
    except (ValueError, msgpack.UnpackException) as error:
        cause = (
            "is cut short" if "incomplete" in str(error) or "exceeds max" in str(error) else "is not one msgpack value"
        )
        raise InputError(f"{cause}; {_EXPECTED} (for GNU Radio, --set source.format=raw)") from None
    if content is None:
        return None
    items = content if isinstance(content, list) else [content]
    if set(map(type, items)) <= _NUMBERS or all(_is_row(item, sensors, timed=True) for item in items):
        return items
    if sensors > 1 and all(_is_row(item, sensors, timed=False) for item in items):
        return items
    if sensors > 1:
        raise InputError(
            f"holds {content!r:.40}; expected rows of {sensors} readings, all with a time before them or none"
        )
    raise InputError(f"holds {content!r:.40}; {_EXPECTED} (for several sensors, --set source.sensors=N)")


def _is_row(item: object, sensors: int, timed: bool) -> bool:
    if not isinstance(item, list) or len(item) != timed + sensors:
        return False
    return set(map(type, item)) <= _NUMBERS and not (timed and item[0] is None)


def raw_readings(frame: bytes, item_type: str, part: str) -> Floats:
    dtype = np.dtype(item_type)
    if len(frame) % dtype.itemsize:
        raise InputError(
            f"has {len(frame)} bytes, which is no whole number of {item_type} items:"
            " it is cut short, or `item_type` or `tags` is not as the sender has it"
        )
    items: Array = np.frombuffer(frame, dtype)
    with np.errstate(all="ignore"):
        if dtype.kind == "c":
            items = np.abs(items) if part == "magnitude" else getattr(items, part)
        return items.astype(float)


def has_tags(frame: bytes) -> bool:
    return len(frame) >= _TAG_HEADER.size and _TAG_HEADER.unpack_from(frame)[:2] == _TAG_SIGNATURE


def split_tags(frame: bytes) -> tuple[int, bytes]:
    """The index of the frame's first item, and the frame without its header and tags."""
    if not has_tags(frame):
        raise InputError("does not begin with GNU Radio's tag header, version 1; is Pass Tags on at the sender?")
    _, _, index, count = _TAG_HEADER.unpack_from(frame)
    position = _TAG_HEADER.size
    try:
        for _ in range(count):
            position = _after_values(frame, position + _TAG_OFFSET_BYTES, 3)  # key, value and origin
    except (IndexError, KeyError, struct.error):
        position = len(frame) + 1
    if position > len(frame):
        raise InputError("has tags that are cut short or damaged")
    return index, frame[position:]


def _after_values(frame: bytes, position: int, count: int) -> int:
    while count:
        kind, position, count = frame[position], position + 1, count - 1
        if kind == _SYMBOL:
            position += 2 + struct.unpack_from(">H", frame, position)[0]
        elif kind in _PAIRS:
            count += 2
        elif kind in _SEQUENCES:
            count, position = count + struct.unpack_from(">I", frame, position)[0], position + 4
        elif kind == _UNIFORM_VECTOR:
            element, length, padding = struct.unpack_from(">BIB", frame, position)
            position += 6 + padding + length * _ELEMENT_SIZES[element]
        else:
            position += _FIXED_SIZES[kind]
    return position
