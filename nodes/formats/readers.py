"""The table of readers. A file is known by what it holds, and not by what it is called.

A reader is a function `read(options, findings)` that yields arrays, and one line in FORMATS. It hands its columns to
`read_numbers` or its rows to `read_table`, which choose the columns, times and order. `sqlite.py` is a short example.
"""

import os
import re
import stat
from collections.abc import Callable
from contextlib import closing
from functools import partial
from pathlib import Path
from typing import NamedTuple

from nodes.errors import InputError
from nodes.formats.binary import binary_kind
from nodes.formats.common.findings import Chunks, Findings, listed, shown
from nodes.formats.common.live import InputThread, Pieces, until_idle
from nodes.formats.common.options import FileOptions
from nodes.formats.containers import document, matlab, npy, packed, parquet, sqlite, tdms, wav, workbook
from nodes.formats.recording import reader as recording
from nodes.formats.text import accord
from nodes.formats.text.encoding import decode
from nodes.formats.text.reader import TextReader

STANDARD_INPUT = Path("-")

_PIECE = 1 << 18
_HEAD = 1 << 16
"""Bytes by which a format is known. One that has a signature needs only the first `_SIGNATURE`."""
_SIGNATURE = 512
_ZIP = rb"PK\x03\x04"


class Format(NamedTuple):
    name: str
    signature: bytes
    """A regular expression for the file's first bytes."""
    read: Callable[[FileOptions, Findings], Chunks]
    has_sheets: bool = False
    member: str = ""
    """For a format that is a zip file, a regular expression for the name of a file in it."""


def _read_text(options: FileOptions, findings: Findings) -> Chunks:
    path, is_live = options.path, options.follow or is_pipe(options.path)
    pieces = until_idle(_piped(path) if is_pipe(path) else _stored(path, options.follow), options.idle_timeout)
    return TextReader(pieces, options, findings, None if is_live else partial(_stored, path, False)).chunks()


def _read_packed(options: FileOptions, findings: Findings) -> Chunks:
    """Compressed text is read as a stream. Anything else is unpacked to disk first."""
    contents = partial(packed.decompressed, options.path)
    with closing(contents()) as pieces:
        is_text = _format(next(pieces, b"")) is TEXT
    if is_text and options.sheet is None:
        findings.format = TEXT.name
        yield from TextReader(contents(), options, findings, contents).chunks()
        return
    with packed.unpacked(options.path) as paths:
        options = _member(paths, options, findings)
        if format_of(options.path) is PACKED:
            raise InputError("is packed twice over; unpack it first")
        yield from read_file(options, findings)


def _member(paths: list[Path], options: FileOptions, findings: Findings) -> FileOptions:
    """The options for the one file of readings in an archive. Notes beside it are small, or hold few numbers."""
    paths = [path for path in paths if path.suffix == ".sigmf-meta"] or paths
    for path in paths if len(paths) > 1 and options.sheet is not None else ():
        if str(options.sheet).casefold() in (path.name.casefold(), path.stem.casefold()):
            return options.model_copy(update={"path": path, "sheet": None})
    sizes = {path: _size_of_readings(path) for path in paths}
    likely = [path for path in paths if 4 * sizes[path] > max(sizes.values())] or paths
    if len(likely) != 1:
        names = listed([path.name for path in likely]) or "none"
        raise InputError(f"must hold one file of readings, but has {names}; choose one with --sheet NAME")
    if others := [path.name for path in paths if path != likely[0]]:
        findings.notes.append(f"File {shown(likely[0].name)} was read; --sheet chooses another: {listed(others)}.")
    return options.model_copy(update={"path": likely[0]})


def _size_of_readings(path: Path) -> float:
    """Its bytes, less the share of a text that is prose."""
    try:
        found = format_of(path)
    except InputError:
        return 0
    if found not in (TEXT, JSON):
        return 0 if found is PACKED else path.stat().st_size
    with path.open("rb") as file:
        text = decode(file.read(_HEAD))
    return path.stat().st_size * min(1, 4 * sum(map(str.isdigit, text)) / max(1, len(text))) ** 2


TEXT = Format("text", b"", _read_text, has_sheets=True)
JSON = Format("json", b"", document.read, has_sheets=True)
PACKED = Format("packed", _ZIP + rb"|\x1f\x8b|BZh\d1AY|\xfd7zXZ|.{257}ustar", _read_packed, has_sheets=True)
SIGMF = Format("sigmf", b"", recording.read)
FORMATS = (
    Format("xlsx", _ZIP, workbook.read, has_sheets=True, member=r"xl/workbook\d*\.xml"),
    Format("ods", _ZIP, workbook.read, has_sheets=True, member=r"content\.xml"),
    Format("xls", rb"\xd0\xcf\x11\xe0", workbook.read, has_sheets=True),
    Format("npy", rb"\x93NUMPY", npy.read_npy),
    Format("npz", _ZIP, npy.read_npz, member=r"[^/]*\.npy"),
    Format("mat", rb"MATLAB [57]\.\d MAT|\x89HDF", matlab.read),
    # Version 4 has no signature. It begins with a type, two sizes, a flag and the length of a name, in either order.
    Format(
        "mat", rb"[\0-\x34]\0{3}.{8}[\0\1]\0{3}[\2-\x40]\0{3}\w|\0\0[\3\4].{9}\0{3}[\0\1]\0{3}[\2-\x40]\w", matlab.read
    ),
    Format("wav", rb"(RIFF|RIFX|RF64).{4}WAVE", wav.read),
    Format("tdms", rb"TDSm", tdms.read, has_sheets=True),
    Format("parquet", rb"PAR1[\0-\x1f]", parquet.read),
    Format("sqlite", rb"SQLite format 3\0", sqlite.read, has_sheets=True),
    Format("accord", rb"\s*Realization \d+:\s+(Active|Passive)Actor", accord.read, has_sheets=True),
    PACKED,
)


def is_pipe(path: Path) -> bool:
    """Whether looking into it would use its data up."""
    try:
        return path == STANDARD_INPUT or stat.S_IFMT(path.stat().st_mode) in (stat.S_IFIFO, stat.S_IFCHR)
    except (OSError, ValueError):
        return False


def read_file(options: FileOptions, findings: Findings) -> Chunks:
    found = format_of(options.path, options.follow)
    if options.sheet is not None and not found.has_sheets:
        raise InputError("is not a workbook, so --sheet does not apply")
    if options.follow and found is not TEXT:
        raise InputError("only a text file can be followed as it grows")
    findings.format = found.name
    return found.read(options, findings)


def format_of(path: Path, is_growing: bool = False) -> Format:
    if is_pipe(path):
        return TEXT
    if recording.is_sigmf(path):  # by its name, since its data file has no signature
        return SIGMF
    with path.open("rb") as file:
        head = file.read(_HEAD)
        file.seek(max(0, file.seek(0, os.SEEK_END) - _SIGNATURE))
        is_closed = bool(re.search(rb"[\]}][\s\0]*\][\s\0]*\Z", file.read()))
    return _format(head, packed.member_names(path) if re.match(_ZIP, head) else [], is_growing, is_closed)


def _format(head: bytes, members: list[str] | None = None, is_growing: bool = False, is_closed: bool = True) -> Format:
    """Raises InputError for a binary file of any other kind. `is_closed` says that it may end as a list of records."""
    for data in (head, decode(head[:_SIGNATURE]).encode()):  # a signature in text may be in any encoding
        for each in FORMATS:
            has_member = not each.member or any(re.fullmatch(each.member, name) for name in members or ())
            if has_member and re.match(each.signature, data, re.DOTALL):
                return each
    if is_growing and len(head) < _SIGNATURE:  # So little may be a log's first line, or noise before it.
        return TEXT
    if kind := binary_kind(head[:_HEAD]):
        raise InputError(f"is {kind}")
    return JSON if document.is_document(decode(head[:_HEAD]), is_closed) else TEXT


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
    """Through a thread, since only some systems can ask a pipe whether it has data."""
    thread = InputThread(_blocking(path), backlog_bytes=16 * _PIECE)
    try:
        yield from thread.pieces()
    finally:
        thread.close(wait=False)  # its read may never return


def _blocking(path: Path) -> Pieces:
    with open(os.dup(0) if path == STANDARD_INPUT else path, "rb", buffering=0) as pipe:  # noqa: PTH123
        piece = pipe.read(_PIECE)
        if _format(piece, is_growing=True) is not TEXT:
            raise InputError("only a text log can be piped in; give this file by its name")
        while piece:
            yield piece
            piece = pipe.read(_PIECE)
