"""Messages from another program as a trace."""

from collections.abc import Generator
from contextlib import closing, suppress
from typing import Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from nodes.base import Source
from nodes.dsp.arrays import Floats
from nodes.errors import InputError
from nodes.formats.common.findings import Chunks, Findings
from nodes.formats.common.live import Silence
from nodes.formats.common.numbers import Checker
from nodes.formats.common.times import PER_SECOND
from nodes.formats.sockets.frames import has_tags, raw_readings, split_tags, unpack_readings
from nodes.limits import MAX_BLOCK, MAX_MESSAGE_BYTES
from nodes.settings import SettingError
from nodes.stream import Stream


class MessageOptions(Source.Settings):
    format: Literal["msgpack", "raw"] = "msgpack"
    """`msgpack`: an array of numbers or of [time, reading] pairs, and nil to end. `raw`: bare items, as GNU Radio's."""
    item_type: Literal["float32", "float64", "int32", "int16", "int8", "uint8", "uint16", "uint32"] = "float32"
    """Of raw items. GNU Radio calls float32, int32, int16 and uint8 float, int, short and byte."""
    tags: bool = False
    """Raw frames begin with GNU Radio's tag header (Pass Tags is on). Its index reveals lost readings."""
    rate: float | None = Field(None, gt=0)
    """Readings a second, where they carry no times."""
    time_unit: Literal["s", "ms", "us"] = "s"
    """Of the times in pairs."""
    counts: bool = False
    """The readings count molecules: refuse any that is negative, fractional or missing."""

    @model_validator(mode="after")
    def _fits_format(self) -> Self:
        for key in {"item_type", "tags"} & self.model_fields_set if self.format != "raw" else ():
            raise SettingError(key, 'applies only where format = "raw"')
        return self

    def guess(self) -> Stream:
        """The likeliest description, before any message has come."""
        return Stream("trace", rate=self.rate)


class MessageReader:
    """A message is a list of frames, and an empty list means that there is none yet."""

    def __init__(
        self, messages: Generator[list[bytes], None, None], options: MessageOptions, findings: Findings
    ) -> None:
        self._messages, self._options, self.findings = messages, options, findings
        findings.format, findings.stream = options.format, options.guess()
        self._has_begun = False
        self._origin: Any = None
        self._next_index: int | None = None

    def chunks(self) -> Chunks:
        checker, number = Checker(self._options.counts), 0
        with closing(self._messages) as messages, suppress(Silence):
            for frames in messages:
                if not frames:
                    yield self.findings.stream.empty()
                    continue
                number += 1
                try:
                    items = self._unpack(frames, number)
                except InputError as error:
                    raise InputError(f"message {number:,} {error}") from None
                if items is None:
                    return
                yield from checker.passed(items) if len(items) else [items]

    def _unpack(self, frames: list[bytes], number: int) -> Floats | None:
        if len(frames) > 1:
            raise InputError(f"has {len(frames)} frames where one was expected; if the first is a key, set `key`")
        if len(frames[0]) > MAX_MESSAGE_BYTES:
            raise InputError(f"has {len(frames[0]):,} bytes; the limit is {MAX_MESSAGE_BYTES:,}, so send less at once")
        return self._raw(frames[0], number) if self._options.format == "raw" else self._packed(frames[0])

    def _packed(self, frame: bytes) -> Floats | None:
        content = unpack_readings(frame)
        if not content:
            return None if content is None else self.findings.stream.empty()
        timed = isinstance(content[0], list)
        if self._has_begun and timed != self.findings.stream.timed:
            raise InputError(f"has {'pairs' if timed else 'bare numbers'}, unlike those before it")
        if timed and not self._has_begun:
            self.findings.stream, self._origin = Stream("trace", timed=True), content[0][0]
            self.findings.time_unit = self._options.time_unit
        self._has_begun = True
        if not timed:
            return np.array(content, float)
        per_second = PER_SECOND[self._options.time_unit]
        return np.array([((stamp - self._origin) / per_second, value) for stamp, value in content], float)

    def _raw(self, frame: bytes, number: int) -> Floats:
        if not self._options.tags:
            if number == 1 and has_tags(frame):
                raise InputError("begins with GNU Radio's tag header; set tags = true")
            return raw_readings(frame, self._options.item_type)
        index, body = split_tags(frame)
        items = raw_readings(body, self._options.item_type)
        lost = 0 if self._next_index is None else index - self._next_index
        if not 0 <= lost <= MAX_BLOCK:
            raise InputError(f"begins at reading {index:,} and not {self._next_index:,}; did the sender restart?")
        if lost:
            self.findings.tally("Readings were lost on the way, and are taken as missing", f"before message {number:,}")
        self._next_index = index + len(items)
        return np.concatenate([np.full(lost, np.nan), items])
