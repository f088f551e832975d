"""Checking that an output file may be written, and putting a new version in its place."""

import errno
import os
import time
from pathlib import Path

from nodes.errors import InputError

_RETRY_SECONDS = 0.02


class FileInUse(PermissionError):
    """Another program holds a file open, and Windows lets nobody replace it until that program closes it."""


def replace_file(draft: Path, target: Path, patience: float = 1.0) -> None:
    """Put `draft` in the place of `target`, in one step.

    A virus scanner or an indexer holds a file for a moment, so this tries for `patience` seconds. A spreadsheet holds
    it for as long as it shows it. Then FileInUse is raised, and both files are as they were, for a later attempt.
    """
    deadline = time.monotonic() + patience
    while True:
        try:
            draft.replace(target)
        except PermissionError as error:
            if not hasattr(error, "winerror"):  # Other systems replace open files, so permission is truly lacking.
                raise
            if time.monotonic() >= deadline:
                cause = "is open in another program, or is read-only; close it there"
                raise FileInUse(errno.EACCES, cause, str(target)) from error
            time.sleep(_RETRY_SECONDS)
        else:
            return


def claim(path: Path | str, overwrite: bool) -> None:
    """Raise InputError unless `path` can be written without losing anything unasked. Nothing is created."""
    path = Path(path)
    try:
        _check(path, overwrite)
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: {getattr(error, 'strerror', error)}") from error


def _check(path: Path, overwrite: bool) -> None:
    if path.is_dir():
        raise InputError("is a folder; give a file's name")
    if not path.parent.is_dir():
        raise InputError(f"there is no folder {path.parent}")
    # A device or a pipe, such as /dev/stdout, holds nothing that could be lost.
    if path.is_file() and not overwrite:
        raise InputError("already exists; choose another name, or pass --overwrite")
    if not os.access(path if path.exists() else path.parent, os.W_OK):
        raise InputError("cannot be written: permission denied")
