"""Compressed files and archives: gzip, bzip2, xz, zip and tar. Memory stays level, and the size has a limit."""

import bz2
import gzip
import lzma
import tarfile
import tempfile
import zipfile
from collections.abc import Generator, Iterator
from contextlib import closing, contextmanager
from pathlib import Path, PureWindowsPath
from typing import IO, Any

from nodes.errors import InputError
from nodes.formats.common.live import Pieces
from nodes.formats.containers.faults import reading_as
from nodes.limits import MAX_COLUMNS, MAX_UNPACKED_BYTES

_OPENERS: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"BZ": bz2.open, b"\xfd7": lzma.open}
_PIECE = 1 << 18


def member_names(path: Path) -> list[str]:
    """Of a zip file."""
    with reading_as("zip, .xlsx, .ods or .npz"), zipfile.ZipFile(path) as archive:
        require_small(sum(member.file_size for member in archive.infolist()))
        return archive.namelist()


def require_small(size: int) -> None:
    if size > MAX_UNPACKED_BYTES:
        limit = f"{MAX_UNPACKED_BYTES >> 20:,} MiB"
        raise InputError(f"unpacks to more than {limit}; give the readings as a plain CSV or .npy file, of any size")


def decompressed(path: Path) -> Pieces:
    """The contents of a gzip, bzip2 or xz file. Any other file is given as it is."""
    with _open(path) as file:
        yield from _pieces(file)


@contextmanager
def unpacked(path: Path) -> Iterator[list[Path]]:
    """The files in an archive or a compressed file, side by side in a temporary folder."""
    with tempfile.TemporaryDirectory(prefix="molstream-", ignore_cleanup_errors=True) as folder:
        paths: list[Path] = []
        size = 0
        with reading_as("archive or compressed"), closing(_members(path)) as members:
            for name, member in members:
                # Only the last part of a name is used, so nothing is written outside the folder.
                target = Path(folder, PureWindowsPath(name).name)
                if target.name.startswith(".") or target == Path(folder):  # such as macOS's "._" files
                    continue
                if target in paths or len(paths) == MAX_COLUMNS:
                    raise InputError("holds too many files, or two of one name; unpack it and name one")
                paths.append(target)
                with target.open("wb") as file:
                    for piece in _pieces(member):
                        require_small(size := size + file.write(piece))
        yield paths


def _open(path: Path) -> IO[bytes]:
    with path.open("rb") as file:
        opened: IO[bytes] = _OPENERS.get(file.read(2), open)(path, "rb")
    return opened


def _pieces(file: IO[bytes]) -> Pieces:
    size = 0
    while True:
        with reading_as("compressed"):
            piece = file.read(_PIECE)
        if not piece:
            return
        require_small(size := size + len(piece))
        yield piece


def _members(path: Path) -> Generator[tuple[str, IO[bytes]], None, None]:
    with _open(path) as file:
        head = file.read(262)
        file.seek(0)
        if head.endswith(b"ustar"):
            with tarfile.open(fileobj=file, mode="r:") as tar:
                for entry in tar:
                    require_small(entry.offset_data + entry.size)
                    if entry.isreg() and (member := tar.extractfile(entry)):
                        yield entry.name, member
        elif head.startswith(b"PK") and zipfile.is_zipfile(path):
            with zipfile.ZipFile(path) as archive:
                for info in (info for info in archive.infolist() if not info.is_dir()):
                    with archive.open(info) as member:
                        yield info.filename, member
        else:
            yield path.stem.lstrip("."), file
