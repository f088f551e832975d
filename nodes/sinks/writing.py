"""What the sinks that write files share."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from pydantic import field_validator

from nodes.base import Sink
from nodes.errors import RunError
from nodes.formats.output import claim
from nodes.stream import KINDS


class OutputSettings(Sink.Settings):
    path: Path
    """The file to write."""
    overwrite: bool = False
    """Replace what is there already. `run --overwrite` sets it."""

    @field_validator("path")
    @classmethod
    def _is_a_file(cls, path: Path) -> Path:
        if str(path) == "-":
            raise ValueError("must name a file, since standard output carries the results")
        return path


class WritingSink(Sink):
    """Its files are made with the first block. By then a snapshot exists, so that a restart knows them for its own."""

    takes = KINDS
    settings: OutputSettings
    _owns_files = False

    def paths(self) -> list[Path]:
        return [self.settings.path]

    def check(self) -> None:
        for path in self.paths():
            claim(path, self.settings.overwrite or self._owns_files)

    def take_files(self) -> None:
        """Checks once more, as another run may have made them meanwhile."""
        self.check()
        self._owns_files = True

    @contextmanager
    def blame(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise RunError(f"{error.filename or self.settings.path}: {error.strerror or error}") from error
