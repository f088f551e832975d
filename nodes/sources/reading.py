"""What the sources of measured data share: handing out a reader's chunks, and telling what it understood."""

import time
from collections.abc import Generator, Iterator
from contextlib import closing, contextmanager
from typing import Any

import numpy as np

from nodes.base import Source
from nodes.dsp.arrays import Array
from nodes.errors import InputError, RunError
from nodes.formats.common.findings import CHUNK, Chunks, Findings
from nodes.formats.common.live import InputThread
from nodes.formats.common.options import ReadingOptions
from nodes.formats.common.placeholders import without_placeholders
from nodes.stream import Mark, Stream

Described = Generator[tuple[Stream, Array], None, None]

_MOST_JOINED = 256
_LONG_SILENCE = 3.0
"""Seconds without a first reading before the report says what it waits for. A board takes about two to boot."""


class ReadingSource(Source):
    """A subclass says how to open its reader, and what to call the input in messages."""

    gives = "trace"

    settings: ReadingOptions
    input_thread: InputThread | None = None
    """The thread that reads a live input. It is closed with the source."""
    is_disconnected = False
    _findings: Findings | None = None
    _chunks: Described | None = None
    _has_more = False

    @property
    def origin(self) -> str:
        raise NotImplementedError

    @property
    def is_paced(self) -> bool:
        """Whether readings come at the world's pace, which the stream's `live` tells the nodes downstream."""
        return self.live

    def open_reader(self, findings: Findings) -> Chunks:
        raise NotImplementedError

    def awaited(self) -> str:
        """What a live input that is silent is waited on for, to follow the words "waiting for"."""
        return "lines of readings"

    def reset(self, start: int) -> None:
        if start and self.live:
            raise RunError(f"{self.origin}: a live input cannot be read again from reading {start:,}")
        self.close()
        self._findings, self._opened = Findings(), time.monotonic()
        with self.blame():
            chunks = self.open_reader(self._findings)
        if self.settings.placeholders == "missing" and not self.settings.counts:
            for sensor in range(self.settings.guess().sensors):
                chunks = without_placeholders(chunks, self._findings, sensor)
        self._chunks, self._has_ended = _gathered(chunks, self._findings), False
        self._held = self.output.empty()
        self._to_skip = start
        self._last_time = 0.0

    def read(self, limit: int) -> Array | None:
        if not len(self._held) and not self._refill():
            return None
        count = self.due(self._held[:limit])
        items, self._held = self._held[:count], self._held[count:]
        for mark in self._count(items):
            self.add_mark(mark.index, mark.name, **mark.values)
        self._has_more = count > 0
        return items

    def patience(self) -> float:
        return 0.0 if self._has_more else super().patience()

    def due(self, items: Array) -> int:
        """How many of the next items may go out now."""
        return len(items)

    def close(self) -> None:
        if self._chunks:
            self._chunks.close()
        if self.input_thread:
            self.input_thread.close()

    def report(self) -> dict[str, Any]:
        if self._findings is None:
            return {}
        findings, rate = self._findings, self.output.rate
        if self.output.timed and self._last_time > 0:
            rate = (findings.readings - 1) / self._last_time
        report: dict[str, Any] = findings.to_plain() | {"rate": rate, "read": findings.sentence(rate)}
        is_silent = not findings.readings and (self.live or time.monotonic() - self._opened > _LONG_SILENCE)
        if is_silent:
            report["read"] += f" It was waiting for {self.awaited()}."
        if self.is_disconnected:
            report["notes"].append("The device was unplugged, and has not come back.")
        is_overdue = is_silent and time.monotonic() - self._opened > _LONG_SILENCE
        if (is_overdue or self.is_disconnected) and not self._has_ended:
            report["waiting"] = f"{self.origin}: waiting for {self.awaited()}"
        return report

    @contextmanager
    def blame(self) -> Iterator[None]:
        """Put the input's name before a message."""
        try:
            yield
        except InputError as error:
            raise InputError(f"{self.origin}: {error}") from error
        except OSError as error:
            raise InputError(f"{self.origin}: {error.strerror or error}") from error

    def _refill(self) -> bool:
        """False at the end."""
        assert self._chunks
        while True:
            with self.blame():
                stream, chunk = next(self._chunks, (self.output, None))
            if chunk is None:
                self._has_ended = True
                return False
            if len(chunk) and (stream := stream.but(live=self.is_paced)) != self.output:
                self.output = stream
            skipped = min(self._to_skip, len(chunk))
            self._count(chunk[:skipped])
            self._held, self._to_skip = chunk[skipped:], self._to_skip - skipped
            if len(self._held) or not skipped:
                return True

    def _count(self, items: Array) -> list[Mark]:
        """Count items as read, and take their marks."""
        assert self._findings
        findings, marks = self._findings, []
        findings.readings += len(items)
        if items.dtype.kind == "f":
            findings.missing += int(np.count_nonzero(np.isnan(items)))
        if len(items):
            values = items[:, 1:] if self.output.timed else items
            findings.lowest = float(np.fmin(findings.lowest, np.fmin.reduce(values, None)))
            findings.highest = float(np.fmax(findings.highest, np.fmax.reduce(values, None)))
            self._last_time = float(items[-1, 0]) if self.output.timed else 0.0
        while findings.marks and findings.marks[0].index < findings.readings:
            marks.append(findings.marks.popleft())
        return marks


def _gathered(chunks: Chunks, findings: Findings) -> Described:
    """Chunks that are at hand together and alike are joined, since each block has a cost all the way downstream."""
    parts: list[Array] = []
    stream, size = findings.stream, 0

    def joined() -> Described:
        nonlocal size
        if parts:
            whole, size = parts[0] if len(parts) == 1 else np.concatenate(parts), 0
            parts.clear()
            yield stream, whole

    try:
        with closing(chunks):
            for chunk in chunks:
                if not len(chunk):
                    yield from joined() if parts else [(findings.stream, chunk)]
                    continue
                if findings.stream is not stream or (parts and chunk.dtype != parts[0].dtype):
                    yield from joined()
                stream, size = findings.stream, size + len(chunk)
                parts.append(chunk)
                if size >= CHUNK or len(parts) >= _MOST_JOINED:
                    yield from joined()
    except Exception:
        yield from joined()
        raise
    yield from joined()
