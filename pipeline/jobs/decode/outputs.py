"""The files that a decoding writes."""

from pathlib import Path
from typing import BinaryIO

from nodes.errors import InputError, RunError
from nodes.formats.output import claim
from nodes.formats.overlap import halves, require_unused
from pipeline.jobs.decode.request import Request


def check_outputs(request: Request) -> None:
    """Refuse them now, before anything is read."""
    inputs = [Path(given) for given in (request.input, request.preamble, request.truth, request.link) if given]
    outputs = [path for path in (request.out, request.plot) if path]
    if Path("-") in (*outputs, request.record):
        raise InputError("an output must name a file, since standard output carries the results")
    recording = halves(request.record) if request.record else []
    for at, path in enumerate([*outputs, *recording]):
        require_unused(path, [*inputs, *request.plugins, *outputs[:at]])
        claim(path, request.overwrite)


class BitFile:
    """The file of `--out`, if there is one. It is made with the first bit, so that a failed search leaves none."""

    def __init__(self, path: Path | None) -> None:
        self._path = path
        self._file: BinaryIO | None = None

    def write(self, characters: bytes) -> None:
        try:
            if self._path and characters:
                self._file = self._file or self._path.open("wb", buffering=0)
                self._file.write(characters)
        except OSError as error:
            raise RunError(f"{self._path}: {error.strerror}") from error

    def close(self) -> None:
        if self._file:
            self._file.close()
