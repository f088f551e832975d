"""WAV files. Each channel is a column, in the integers or floats in which it is stored.

The header is read here because the libraries trust its sizes, which a recorder writes only when it ends in good order.
"""

import re
import struct
from typing import IO, Any

import numpy as np

from nodes.dsp.arrays import Array
from nodes.errors import InputError
from nodes.formats.common.findings import Chunks, Findings
from nodes.formats.common.numbers import Series, read_numbers
from nodes.formats.common.options import FileOptions
from nodes.formats.common.rates import StatedRate
from nodes.formats.containers.faults import reading_as
from nodes.limits import MAX_COLUMNS

_INTEGER, _FLOAT, _EXTENSIBLE = 1, 3, 0xFFFE
_CHUNK_NAME = re.compile(rb"[A-Za-z_][\w ]{3}")


class _Channel24:
    """Samples of three bytes, the lowest first. NumPy has no such type, so each slice is converted."""

    def __init__(self, data: Array) -> None:
        self._data = data

    def __len__(self) -> int:
        return len(self._data)

    def __getitem__(self, part: slice) -> Array:
        low, middle, high = self._data[part].T
        return np.asarray(high.astype(np.int8).astype(np.int32) << 16 | middle.astype(np.int32) << 8 | low)


def read(options: FileOptions, findings: Findings) -> Chunks:
    with reading_as("WAV"), options.path.open("rb") as file:
        order = ">" if file.read(12).startswith(b"RIFX") else "<"
        chunks, stated = _chunks_before_data(file, order)
        code, count, rate, _, frame, bits = struct.unpack_from(f"{order}HHIIHH", chunks[b"fmt "])
        if code == _EXTENSIBLE:
            bits, _, code = struct.unpack_from(f"{order}HII", chunks[b"fmt "], 18)
        if code not in (_INTEGER, _FLOAT) or count > MAX_COLUMNS:
            raise InputError(f"is a compressed WAV file, or has over {MAX_COLUMNS} channels; save it as plain PCM")
        start, width = file.tell(), frame // count
        if not (frames := _data_size(file, order, stated, findings) // frame):
            raise InputError("holds no readings")
        data = np.memmap(file, np.uint8, "r", start, (frames, count, width))
        channels: Any
        if width == 3 or (width, bits) == (4, 24):
            lowest_first = data[..., ::-1] if order == ">" else data
            channels = [_Channel24(lowest_first[:, index, -3:]) for index in range(count)]
        else:
            channels = data.view(f"{order}{'f' if code == _FLOAT else 'i' if width > 1 else 'u'}{width}")[..., 0].T
    variables = [Series("", channel, StatedRate(rate) if rate else None) for channel in channels]
    yield from read_numbers(variables, options.model_copy(update={"time_column": options.time_column or 0}), findings)


def _chunks_before_data(file: IO[bytes], order: str) -> tuple[dict[bytes, bytes], int]:
    """The beginning of each by its name, and the bytes of data that the header states."""
    chunks: dict[bytes, bytes] = {}
    while True:
        name, size = struct.unpack(f"{order}4sI", file.read(8))
        if name == b"data":
            return chunks, struct.unpack_from("<Q", chunks[b"ds64"], 8)[0] if b"ds64" in chunks else size
        if not name.strip(b"\0"):
            raise ValueError("it has no data chunk")
        chunks[name] = file.read(min(size, 64))
        file.seek(size + size % 2 - len(chunks[name]), 1)


def _data_size(file: IO[bytes], order: str, stated: int, findings: Findings) -> int:
    """The stated size, if the file ends there or another chunk follows, and else all that the file holds."""
    start = file.tell()
    held = file.seek(0, 2) - start
    for end in (end for end in (stated + stated % 2, stated) if end <= held):
        file.seek(start + end)
        after = file.read(8)
        is_chunk = _CHUNK_NAME.match(after) and int.from_bytes(after[4:], "big" if order == ">" else "little") <= held
        if not after or is_chunk or after.startswith((b"ID3", b"TAG")):
            return stated
    cause = "was cut short or never closed" if stated > held else "was never closed"
    findings.notes.append(f"The file {cause}: its header states {stated:,} bytes of data, and all {held:,} are read.")
    return held
