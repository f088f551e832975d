"""The user's private runtime folder. A live run holds a lock in its subfolder, so a crash leaves no claim behind."""

import contextlib
import itertools
import os
import re
import shutil
import stat
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

from filelock import BaseFileLock, FileLock, Timeout, has_fcntl

from nodes.errors import InputError, RunError

_NAME = re.compile(r"[A-Za-z0-9_][A-Za-z0-9_.-]{0,39}")
_LOCK = ".lock"
_LONGEST_ROOT = 49
"""A Unix socket's path holds little over 100 bytes, and takes a run's name and a node's besides."""
_USER: int | None = getattr(os, "getuid", lambda: None)()
"""None on Windows, where the temporary folder is the user's own."""


def check_name(name: str | None) -> None:
    if name is not None and not _NAME.fullmatch(name):
        raise InputError(f"{name!r} cannot name a run: use up to 40 letters, digits, '.', '-' and '_'")


def runtime_root() -> Path:
    own = "molstream" if _USER is None else f"molstream-{_USER}"
    session = os.environ.get("XDG_RUNTIME_DIR", "")
    parent = session if os.access(session, os.W_OK) else tempfile.gettempdir()
    root = Path(os.environ.get("MOLSTREAM_RUNTIME_DIR") or parent, own).absolute()
    return Path("/tmp", own) if sys.platform == "linux" and len(bytes(root)) > _LONGEST_ROOT else root


def live_runs() -> list[str]:
    with _locked_root(runtime_root()) as runs:
        return sorted(runs)


class RunFolder:
    """Claims `name`, or else the first free name like `fallback`."""

    def __init__(self, name: str | None, fallback: str) -> None:
        stem = re.sub(r"[^A-Za-z0-9_]+", "-", fallback).strip("-")[:32] or "run"
        root = runtime_root()
        with _locked_root(root):
            if name and (root / name).exists():
                raise InputError(f"a run named {name!r} is already live; stop it, or choose another --name")
            names = [name] if name else itertools.chain([stem], (f"{stem}-{n}" for n in itertools.count(2)))
            self.path = next(root / free for free in names if not (root / free).exists())
            self.path.mkdir(0o700)
            self._lock = _lock_of(self.path)
            self._lock.acquire()

    def remove(self) -> None:
        self._lock.release()
        with _locked_root(self.path.parent):
            pass  # entering removes every folder that is not locked


def _lock_of(folder: Path) -> BaseFileLock:
    return FileLock(folder / _LOCK, thread_local=False)


@contextlib.contextmanager
def _locked_root(root: Path) -> Iterator[list[str]]:
    """The names of the live runs, with nobody else at work in the root. The folders of dead runs are removed."""
    lock = _lock_root(root)
    try:
        runs = {path: _is_live(path) for path in root.iterdir() if path.is_dir()}
        for path in (path for path, live in runs.items() if not live):
            shutil.rmtree(path, ignore_errors=True)
        yield [path.name for path, live in runs.items() if live]
    finally:
        if has_fcntl:  # other kinds of lock remove their own file
            (root / _LOCK).unlink(missing_ok=True)
        lock.release()
        if sys.platform != "win32":  # there, a folder that is being removed refuses others as if it were not theirs
            with contextlib.suppress(OSError):
                root.rmdir()


def _lock_root(root: Path) -> BaseFileLock:
    """Tries again whenever another process has removed the root or its lock meanwhile."""
    while True:
        lock = _lock_of(root)
        try:
            root.mkdir(0o700, parents=True, exist_ok=True)
            _require_private(root)
            if has_fcntl:
                (root / _LOCK).touch()
                before = (root / _LOCK).stat()
            lock.acquire(poll_interval=0.002)
            _require_private(root)
            if not has_fcntl or os.path.samestat(before, (root / _LOCK).stat()):
                return lock
        except (FileNotFoundError, FileExistsError) as error:
            if root.exists() and not root.is_dir():
                raise RunError(f"cannot use {root}: it is not a folder; set MOLSTREAM_RUNTIME_DIR") from error
        except OSError as error:
            raise RunError(f"cannot use {root}: {error.strerror}; set MOLSTREAM_RUNTIME_DIR") from error
        lock.release()


def _require_private(root: Path) -> None:
    found = root.lstat()
    if _USER is not None and (found.st_uid != _USER or not stat.S_ISDIR(found.st_mode) or found.st_mode & 0o002):
        raise RunError(f"{root} is not private to you; remove it, or set MOLSTREAM_RUNTIME_DIR")
    root.chmod(0o700)  # the lock library makes a missing folder with the usual permissions


def _is_live(folder: Path) -> bool:
    try:
        with _lock_of(folder).acquire(blocking=False):
            return False
    except Timeout:
        return True
