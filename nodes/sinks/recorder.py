"""Any stream as a SigMF recording."""

from pathlib import Path
from typing import Any

from nodes.base import State
from nodes.formats.recording.metadata import Files
from nodes.formats.recording.writer import RecordingWriter
from nodes.sinks.writing import OutputSettings, WritingSink
from nodes.stream import Block


class Recorder(WritingSink):
    """Records any stream, with its description, channel model and marks, as SigMF. `file_source` replays it exactly."""

    name = "recorder"

    class Settings(OutputSettings):
        path: Path
        """The recording's name, to which .sigmf-meta and .sigmf-data are added."""

    _writer: RecordingWriter | None = None
    _is_open = False

    @property
    def _files(self) -> Files:
        return Files.of(self.settings.path)

    def paths(self) -> list[Path]:
        return [self._files.meta, self._files.data]

    def reset(self, start: int) -> None:
        self.check()
        self._writer, self._is_open = None, True

    def write(self, block: Block) -> None:
        if len(block.data):
            with self.blame():
                self._writer_for(block).write(block)

    def close(self) -> None:
        if self._is_open:
            self._is_open = False
            with self.blame():
                self._writer_for(Block(0, self.input.empty(), self.input)).close()

    def report(self) -> dict[str, Any]:
        return {"path": str(self._files.meta), **self.snapshot()}

    def snapshot(self) -> State:
        return {"items": self._writer.items if self._writer else 0}

    def restore(self, state: State) -> None:
        self._owns_files = self._is_open = True
        with self.blame():
            self._writer = RecordingWriter.resume(self._files, state["items"]) if state["items"] else None

    def _writer_for(self, block: Block) -> RecordingWriter:
        if self._writer is None:
            self.take_files()
            self._writer = RecordingWriter.create(self._files, block.stream, block.data.dtype)
        return self._writer
