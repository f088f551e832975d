"""Readings from a file or standard input."""

import time
from contextlib import closing

import numpy as np

from nodes.dsp.arrays import Array
from nodes.errors import InputError
from nodes.formats.common.findings import Chunks, Findings, item_seconds
from nodes.formats.common.options import FileOptions
from nodes.formats.readers import STANDARD_INPUT, is_pipe, read_file
from nodes.sources.reading import ReadingSource
from nodes.stream import Stream

_CHECKED = 1 << 18
"""Items read through before a run. A fault further on is met when the run gets there."""


class FileSource(ReadingSource):
    """Reads a sensor's log or replays a recording: text, workbooks, LabVIEW, NumPy, MATLAB, WAV, AcCoRD or SigMF."""

    name = "file_source"

    class Settings(FileOptions):
        realtime: bool = False
        """Give the readings at the pace at which they were measured, and not at full speed."""

    settings: Settings
    _sniffed: Stream | None = None
    _anchor: tuple[float, float] | None = None
    """A moment by our clock, and the signal's time that was due at it."""

    @property
    def origin(self) -> str:
        return "standard input" if self.settings.path == STANDARD_INPUT else str(self.settings.path)

    @property
    def is_paced(self) -> bool:
        return self.live or self.settings.follow or self.settings.realtime

    def open_reader(self, findings: Findings) -> Chunks:
        return read_file(self.settings, findings)

    def design(self, stream: Stream) -> Stream:
        self.live = is_pipe(self.settings.path)
        self._sniffed = self._sniffed or self._look(1).but(live=self.is_paced)
        return self._sniffed

    def check(self) -> None:
        stream = self._look(_CHECKED)
        if self.settings.realtime and not (self.live or self.settings.follow or stream.timed or item_seconds(stream)):
            raise InputError(f"{self.origin}: has no times, so `realtime` needs a `rate`")

    def _look(self, count: int) -> Stream:
        """The first description, after reading `count` items. A guess where there is nothing to look at yet."""
        first, findings = None, Findings()
        if not self.live:
            with self.blame(), closing(self.open_reader(findings)) as chunks:
                for chunk in chunks:
                    first, count = first or (findings.stream if len(chunk) else None), count - len(chunk)
                    if count <= 0 or not len(chunk):
                        break
            if not self.settings.follow:
                return first or findings.stream
        return first or self.settings.guess()

    def reset(self, start: int) -> None:
        super().reset(start)
        self._anchor, self._clock, self._next_due = None, 0.0, 0.0

    def due(self, items: Array) -> int:
        step = item_seconds(self.output)
        if not self.settings.realtime or self.catching_up or not len(items) or not (self.output.timed or step):
            return len(items)
        times = items[:, 0] if self.output.timed else self._clock + step * np.arange(len(items))
        now = time.monotonic()
        self._anchor = began, origin = self._anchor or (now, float(times[0]))
        count = int(np.searchsorted(times, origin + now - began, side="right"))
        self._clock += step * count
        self._next_due = began + float(times[count]) - origin if count < len(items) else 0.0
        return count

    def patience(self) -> float:
        return max(0.0, self._next_due - time.monotonic()) if self._next_due else super().patience()
