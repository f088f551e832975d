"""Any stream as a text file."""

from typing import Any, BinaryIO

from nodes.base import State
from nodes.dsp.alphabet import Alphabet
from nodes.dsp.arrays import Array
from nodes.errors import RunError
from nodes.formats.common.findings import item_seconds
from nodes.sinks.writing import OutputSettings, WritingSink
from nodes.stream import Block, Stream


class FileSink(WritingSink):
    """Writes bits as one line of 0 and 1, and any other stream as text that `file_source` reads back exactly."""

    name = "file_sink"

    class Settings(OutputSettings):
        pass

    _file: BinaryIO | None = None
    _is_open = False

    def reset(self, start: int) -> None:
        self.check()
        self._file, self._bytes, self._items, self._is_open = None, 0, 0, True

    def write(self, block: Block) -> None:
        if len(block.data):
            self._append(_as_bits(block) if block.stream.kind == "bits" else _as_lines(block.data, block.stream))
            self._items += len(block.data)

    def close(self) -> None:
        if self._is_open:
            self._is_open = False
            try:
                self._append(b"\n" if self.input.kind == "bits" else b"")
            finally:
                if self._file:
                    with self.blame():
                        self._file.close()

    def report(self) -> dict[str, Any]:
        return {"path": str(self.settings.path), "items": self._items}

    def snapshot(self) -> State:
        return {"bytes": self._bytes, "items": self._items}

    def restore(self, state: State) -> None:
        self._file, self._bytes, self._items, self._is_open = None, state["bytes"], state["items"], True
        self._owns_files, path = True, self.settings.path
        if self._bytes:
            if not path.is_file() or path.stat().st_size < self._bytes:
                raise RunError(f"{path}: cannot be continued after a restart, as it lacks what was written to it")
            with self.blame():
                self._file = path.open("ab")
                self._file.truncate(self._bytes)

    def _append(self, text: bytes) -> None:
        with self.blame():
            if self._file is None:
                self.take_files()
                self._file, text = self.settings.path.open("wb"), _header(self.input).encode() + text
            self._file.write(text)
            self._file.flush()
        self._bytes += len(text)


def _header(stream: Stream) -> str:
    if stream.kind == "bits":
        return ""
    names = ",".join(f"reading_{sensor + 1}" for sensor in range(stream.sensors)) if stream.sensors > 1 else "reading"
    if stream.timed:
        return f"time_s,{names}\n"
    step = item_seconds(stream)
    return (
        f"# rate_hz = {float(stream.rate or stream.width / stream.sensors / step)!r}\n" if step else ""
    ) + f"{names}\n"


def _as_bits(block: Block) -> bytes:
    """A symbol of several levels is written as the bits that it carries, as a transmitter's file has them."""
    levels = block.stream.levels
    bits = block.data if levels == 2 else Alphabet.uniform(levels).to_bits(block.data)
    return bytes(bits.astype("u1", copy=False) + ord("0"))


def _as_lines(data: Array, stream: Stream) -> bytes:
    """`repr` gives the shortest digits that read back as the same number."""
    if (columns := stream.timed + stream.sensors) > 1:
        return "".join(",".join(map(repr, row)) + "\n" for row in data.reshape(-1, columns).tolist()).encode()
    return ("\n".join(map(repr, data.ravel().tolist())) + "\n").encode()
