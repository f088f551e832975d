"""Writing a recording so that it can be opened at any moment, whatever happens to the writer."""

import math
import os
from contextlib import suppress
from typing import Any

import numpy as np

from nodes.formats.output import replace_file
from nodes.formats.recording.metadata import (
    Capture,
    Files,
    annotation,
    parse_datatype,
    parse_meta,
    read_history,
    replace_text,
    storable,
    write_meta,
)
from nodes.stream import Block, Mark, Stream

_COPY_BYTES = 1 << 22


class RecordingWriter:
    """Continues the files from `items` on; `captures` and `marks` describe what they hold."""

    def __init__(
        self, files: Files, captures: list[Capture], marks: list[Mark], dtype: np.dtype[Any], items: int
    ) -> None:
        self._files, self._dtype, self.items = files, dtype, items
        self._first, self._last = captures[0], captures[-1]
        replace_text(
            files.journal, (f"{line}\n" for line in [*map(Capture.to_json, captures), *map(annotation, marks)])
        )
        write_meta(files, self._first, dtype)
        self._journal = files.journal.open("a", encoding="utf-8")
        self._data = files.data.open("ab")
        self._data.truncate(items * math.prod(self._first.stream.item_shape) * dtype.itemsize)

    @staticmethod
    def create(files: Files, stream: Stream, dtype: np.dtype[Any]) -> "RecordingWriter":
        files.data.write_bytes(b"")
        files.widened(storable(dtype)).unlink(missing_ok=True)
        return RecordingWriter(files, [Capture(0, stream, dtype)], [], storable(dtype), 0)

    @staticmethod
    def resume(files: Files, items: int) -> "RecordingWriter":
        """Forgets whatever was written after `items`."""
        meta = parse_meta(files.meta.read_bytes())
        dtype, _ = parse_datatype(meta["global"].get("core:datatype"))
        if files.current_data(dtype) != files.data:
            replace_file(files.widened(dtype), files.data)
        captures, marks = read_history(files, meta)
        captures, marks = [c for c in captures if c.start < items], [m for m in marks if m.index < items]
        return RecordingWriter(files, captures, marks, dtype, items)

    def write(self, block: Block) -> None:
        """The journal comes first, so that no item is ever on disk without its description and its marks."""
        _, data, stream = block
        for mark in block.marks:
            self._log(annotation(mark._replace(index=self.items + mark.index - block.start)))
        if data.dtype != self._last.dtype or (stream is not self._last.stream and stream != self._last.stream):
            self._last = Capture(self.items, stream, data.dtype)
            self._log(self._last.to_json())
            if (wider := storable(np.promote_types(self._dtype, data.dtype))) != self._dtype:
                self._widen(wider)
        self._data.write(np.ascontiguousarray(data, self._dtype).data)
        self._data.flush()
        self.items += len(data)

    def _log(self, line: str) -> None:
        self._journal.write(line + "\n")
        self._journal.flush()

    def _widen(self, dtype: np.dtype[Any]) -> None:
        """A SigMF file has one type, so all of it is converted. That can happen only a few times."""
        files = self._files
        with files.data.open("rb") as old, files.widened(dtype).open("wb") as new:
            while piece := old.read(_COPY_BYTES):
                new.write(np.frombuffer(piece, self._dtype).astype(dtype).data)
        write_meta(files, self._first, dtype)
        self._data.close()  # Windows replaces no file that is open
        replace_file(files.widened(dtype), files.data)
        self._data, self._dtype = files.data.open("ab"), dtype

    def close(self) -> None:
        with self._journal, self._data:
            self._data.flush()
            os.fsync(self._data.fileno())
        # While another program holds one of these open on Windows, the journal stays, and the recording is as whole.
        with suppress(PermissionError):
            write_meta(self._files, self._first, self._dtype, self.items)
            self._files.journal.unlink()
