"""The reader for a file, by what the file holds and not by what it is called."""

import os
import select
import stat
from pathlib import Path

from nodes.errors import InputError
from nodes.formats.common.options import TableOptions
from nodes.formats.common.reader import Reader, until_idle
from nodes.formats.containers.arrays import ArrayReader
from nodes.formats.containers.workbook import WorkbookReader
from nodes.formats.recording.reader import SigmfReader, is_sigmf
from nodes.formats.text.reader import Pieces, TextReader

STANDARD_INPUT = Path("-")

_PIECE = 1 << 18
_SIGNATURES = {
    b"PK\x03\x04": "xlsx",
    b"\x93NUMPY": "npy",
    b"MATLAB 7.3 MAT": "mat73",
    b"\x89HDF": "mat73",
    b"MATLAB 5.0 MAT": "mat",
}
_UNREADABLE = {
    b"\xd0\xcf\x11\xe0": "is an old or encrypted Excel file; save it as .xlsx or CSV",
    b"\x1f\x8b": "is compressed; unpack it, or pipe it in through zcat",
    b"TDSm": "is a TDMS file; export it as .lvm or CSV",
}


def is_pipe(path: Path) -> bool:
    """Whether looking into it would use its data up."""
    try:
        return path == STANDARD_INPUT or stat.S_IFMT(path.stat().st_mode) in (stat.S_IFIFO, stat.S_IFCHR)
    except (OSError, ValueError):
        return False


def open_reader(
    path: Path,
    options: TableOptions,
    sheet: int | str | None = None,
    follow: bool = False,
    idle_timeout: float | None = None,
) -> Reader:
    if is_pipe(path):
        return TextReader(until_idle(_piped(path), idle_timeout), options)
    form = form_of(path)
    if sheet is not None and form != "xlsx":
        raise InputError("is not a workbook, so --sheet does not apply")
    if form == "text":
        return TextReader(until_idle(_stored(path, follow), idle_timeout), options)
    if follow:
        raise InputError("only a text file can be followed as it grows")
    if form == "sigmf":
        return SigmfReader(path, options)
    return WorkbookReader(path, options, sheet) if form == "xlsx" else ArrayReader(path, options, form)


def form_of(path: Path) -> str:
    if is_pipe(path):
        return "text"
    if is_sigmf(path):
        return "sigmf"
    with path.open("rb") as file:
        return _form(file.read(16))


def _form(head: bytes) -> str:
    for signature, cause in _UNREADABLE.items():
        if head.startswith(signature):
            raise InputError(cause)
    return next((form for signature, form in _SIGNATURES.items() if head.startswith(signature)), "text")


def _stored(path: Path, follow: bool) -> Pieces:
    with path.open("rb", buffering=0) as file:
        while (piece := file.read(_PIECE)) or follow:
            if not piece and _was_replaced(path, file.fileno(), file.tell()):
                raise InputError("was cut short or replaced while it was being followed")
            yield piece


def _was_replaced(path: Path, descriptor: int, position: int) -> bool:
    status = path.stat()
    return status.st_size < position or not os.path.samestat(status, os.fstat(descriptor))


def _piped(path: Path) -> Pieces:
    descriptor = os.dup(0) if path == STANDARD_INPUT else os.open(path, os.O_RDONLY | os.O_NONBLOCK)
    try:
        is_first = True
        while True:
            if not select.select([descriptor], [], [], 0)[0]:
                yield b""
            elif not (piece := os.read(descriptor, _PIECE)):
                return
            elif is_first and _form(piece) != "text":
                raise InputError("only text can be piped in; give this file by its name")
            else:
                is_first = False
                yield piece
    finally:
        os.close(descriptor)
