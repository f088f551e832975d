"""The table of readers. A file is known by what it holds, and not by what it is called."""

import os
import re
import select
import stat
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from nodes.errors import InputError
from nodes.formats.common.findings import Chunks, Findings
from nodes.formats.common.live import until_idle
from nodes.formats.common.options import FileOptions
from nodes.formats.containers import arrays, workbook
from nodes.formats.recording import reader as recording
from nodes.formats.text.reader import Pieces, TextReader

STANDARD_INPUT = Path("-")

_PIECE = 1 << 18
_HEAD = 512
"""Bytes by which a format is known."""


class Format(NamedTuple):
    name: str
    signature: bytes
    """A regular expression for the file's first bytes."""
    read: Callable[[FileOptions, Findings], Chunks]
    has_sheets: bool = False


def _read_text(options: FileOptions, findings: Findings) -> Chunks:
    pieces = _piped(options.path) if is_pipe(options.path) else _stored(options.path, options.follow)
    return TextReader(until_idle(pieces, options.idle_timeout), options, findings).chunks()


TEXT = Format("text", b"", _read_text)
SIGMF = Format("sigmf", b"", recording.read)
FORMATS = (
    Format("xlsx", rb"PK\x03\x04", workbook.read, has_sheets=True),
    Format("npy", rb"\x93NUMPY", arrays.read_npy),
    Format("mat", rb"MATLAB 7\.3 MAT|\x89HDF", arrays.read_mat73),
    Format("mat", rb"MATLAB 5\.0 MAT", arrays.read_mat),
    TEXT,
)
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


def read_file(options: FileOptions, findings: Findings) -> Chunks:
    found = format_of(options.path)
    if options.sheet is not None and not found.has_sheets:
        raise InputError("is not a workbook, so --sheet does not apply")
    if options.follow and found is not TEXT:
        raise InputError("only a text file can be followed as it grows")
    findings.format = found.name
    return found.read(options, findings)


def format_of(path: Path) -> Format:
    if is_pipe(path):
        return TEXT
    if recording.is_sigmf(path):  # by its name, since its data file has no signature
        return SIGMF
    with path.open("rb") as file:
        return _format(file.read(_HEAD))


def _format(head: bytes) -> Format:
    for signature, cause in _UNREADABLE.items():
        if head.startswith(signature):
            raise InputError(cause)
    return next(each for each in FORMATS if re.match(each.signature, head, re.DOTALL))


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
            elif is_first and _format(piece) is not TEXT:
                raise InputError("only text can be piped in; give this file by its name")
            else:
                is_first = False
                yield piece
    finally:
        os.close(descriptor)
