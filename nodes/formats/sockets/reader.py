"""Messages from another program as a trace."""

from contextlib import closing, suppress
from typing import Any, Literal, Self

import numpy as np
from pydantic import model_validator

from nodes.dsp.arrays import Floats
from nodes.errors import InputError
from nodes.formats.common.checker import Checker
from nodes.formats.common.findings import Chunks, Findings
from nodes.formats.common.live import Pieces, Silence
from nodes.formats.common.options import ReadingOptions
from nodes.formats.sockets.frames import has_tags, raw_readings, split_tags, unpack_readings
from nodes.limits import MAX_BLOCK
from nodes.settings import SettingError
from nodes.stream import Stream

_ENOUGH_TO_SUSPECT = 64
"""Items needed before they are said to look complex."""
_COMPLEX = (
    "Every second item belongs together, as when complex items are read as real ones;"
    " if the sender's are complex, --set source.item_type=complex64."
)


class MessageOptions(ReadingOptions):
    format: Literal["msgpack", "raw"] = "msgpack"
    """`msgpack`: an array of numbers or of [time, reading] pairs, and nil to end. `raw`: bare items, as GNU Radio's."""
    item_type: Literal["float32", "float64", "complex64", "int32", "int16", "int8", "uint8", "uint16", "uint32"] = (
        "float32"
    )
    """Of raw items. GNU Radio calls float32, complex64, int32, int16 and uint8 float, complex, int, short and byte."""
    part: Literal["magnitude", "real", "imag"] = "magnitude"
    """What is read of a complex item."""
    tags: bool = False
    """Raw frames begin with GNU Radio's tag header (Pass Tags is on). Its index reveals lost readings."""
    time_unit: Literal["s", "ms", "us"] = "s"
    """Of the times in pairs."""

    @model_validator(mode="after")
    def _fits_format(self) -> Self:
        for key in {"item_type", "part", "tags"} & self.model_fields_set if self.format != "raw" else ():
            raise SettingError(key, 'applies only where format = "raw"')
        return self


class MessageReader:
    def __init__(self, messages: Pieces, options: MessageOptions, findings: Findings) -> None:
        self._messages, self._options, self._findings = messages, options, findings
        findings.format, findings.stream = options.format, options.guess()
        self._checker = Checker(options.counts, findings)
        self._number = self._count = 0
        self._origin: Any = None
        self._next_index: int | None = None
        self._change_to_next = self._change_to_second = 0.0
        if options.item_type == "complex64" and "part" not in options.model_fields_set:
            findings.notes.append("Each complex item's magnitude is read; --set source.part=real says otherwise.")

    def chunks(self) -> Chunks:
        with closing(self._messages) as messages, suppress(Silence):
            for message in messages:
                self._number += bool(message)
                try:
                    items = self._unpack(message)
                except InputError as error:
                    raise InputError(f"message {self._number:,} {error}") from None
                if items is None:
                    return
                self._count, stream = self._count + len(items), self._findings.stream
                yield from self._checker.passed(items, stream.timed) if len(items) else [stream.empty()]

    def _unpack(self, message: bytes) -> Floats | None:
        """None at the end of the stream."""
        if not message:
            return np.empty(0)
        return self._raw(message) if self._options.format == "raw" else self._packed(message)

    def _packed(self, message: bytes) -> Floats | None:
        content, findings, unit = (
            unpack_readings(message, self._options.sensors),
            self._findings,
            self._options.time_unit,
        )
        if not content:
            return None if content is None else np.empty(0)
        timed = isinstance(content[0], list) and len(content[0]) > self._options.sensors
        if self._count and timed != findings.stream.timed:
            raise InputError(f"has {'pairs' if timed else 'bare numbers'}, unlike those before it")
        if not timed:
            return self._in_rows(np.array(content, float))
        if not self._count:
            findings.stream = Stream("trace", timed=True, sensors=self._options.sensors)
            findings.time_unit, self._origin = unit, content[0][0]
            self._checker = Checker(self._options.counts, findings, unit, self._origin)
        return np.array([(stamp - self._origin, *values) for stamp, *values in content], float)

    def _in_rows(self, readings: Floats) -> Floats:
        """The sensors take turns, as in GNU Radio's vectors."""
        if readings.size % self._options.sensors:
            raise InputError(f"has {readings.size:,} readings, which {self._options.sensors} sensors cannot share")
        return readings.reshape(-1, *self._findings.stream.item_shape)

    def _raw(self, message: bytes) -> Floats:
        options = self._options
        if not options.tags and self._number == 1 and has_tags(message):
            raise InputError("begins with GNU Radio's tag header; --set source.tags=true")
        index, body = split_tags(message) if options.tags else (self._count, message)
        items = self._in_rows(raw_readings(body, options.item_type, options.part))
        if options.item_type == "float32" and options.sensors == 1:
            self._look_for_complex(items)
        lost = 0 if self._next_index is None else index - self._next_index
        if not 0 <= lost <= MAX_BLOCK:
            raise InputError(f"begins at reading {index:,} and not {self._next_index:,}; did the sender restart?")
        self._next_index = index + len(items)
        if not lost:
            return items
        place = f"before message {self._number:,}"
        self._findings.tally("Readings were lost on the way, and are taken as missing", place)
        self._findings.mark_gap(self._count + lost, "readings were lost", lost / options.rate if options.rate else None)
        return np.concatenate([np.full((lost, *items.shape[1:]), np.nan), items])

    def _look_for_complex(self, items: Floats) -> None:
        """A real signal changes less from one item to the next than to the one after. Interleaved I and Q do not."""
        if len(items) % 2:  # half a complex item is never sent
            self._change_to_second = np.inf
        elif np.isfinite(items).all():
            pairs = items.reshape(-1, 2)
            self._change_to_next += np.abs(pairs[:, 0] - pairs[:, 1]).sum()
            self._change_to_second += np.abs(np.diff(pairs, axis=0)).sum()
        is_suspect = (
            self._count + len(items) >= _ENOUGH_TO_SUSPECT and self._change_to_next > 2 * self._change_to_second
        )
        self._findings.suspicion = _COMPLEX * bool(is_suspect)
