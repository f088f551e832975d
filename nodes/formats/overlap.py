"""Keeping outputs off the inputs and off each other, which not even --overwrite allows."""

import os
from collections.abc import Iterable
from pathlib import Path

from nodes.errors import InputError
from nodes.formats.recording.metadata import Files


def require_unused(output: Path, in_use: Iterable[Path]) -> None:
    for path in in_use:
        # A recording is named by either of its files, or by their stem.
        is_recording = path.name and (path in halves(path) or not os.path.lexists(path))
        if any(_is_same(output, other) for other in (path, *(halves(path) if is_recording else ()))):
            raise InputError(f"{output}: is in use as an input or another output; choose another name")


def halves(recording: Path) -> list[Path]:
    files = Files.of(recording)
    return [files.meta, files.data]


def _is_same(path: Path, other: Path) -> bool:
    try:
        return path.samefile(other)
    except (OSError, ValueError):  # one is yet to be made, or is a literal of bits
        return os.path.realpath(path) == os.path.realpath(other)
