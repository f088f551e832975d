"""A sweep's output folder. Each file is replaced in one step, so it is whole whenever the sweep is killed."""

import csv
import json
import os
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path

from filelock import FileLock, Timeout

from nodes.errors import InputError, RunError
from nodes.formats.output import FileInUse, claim, replace_file
from pipeline.jobs.sweep.ledger import Entry, Ledger
from pipeline.jobs.sweep.record import Record
from pipeline.jobs.sweep.results import SweepTable, table_from_csv, table_of
from pipeline.jobs.sweep.study import Study

RECORD, RESULTS = "sweep.json", "results.csv"
FIGURES = ("ber.png", "ber.svg", "ber.pdf")
FILES = (RESULTS, *FIGURES, RECORD)
_LOCK = ".molstream-lock"

_SAVING_SHARE = 0.02
"""The most of its time that a sweep spends saving. With less, a kill would lose more counts."""


class Folder:
    def __init__(self, path: Path, study: Study, ledgers: list[Ledger], overwrite: bool) -> None:
        self._path, self._study, self._ledgers = path, study, ledgers
        self._record = Record(study, ledgers)
        self._save_at = 0.0
        resuming = (path / RECORD).is_file() and not overwrite
        for name in FILES:
            claim(path / name, overwrite or resuming)
        if resuming:
            try:
                self._record.resume(_latest(path / RECORD).read_bytes())
            except (InputError, OSError) as error:
                advice = "choose another --out, or pass --overwrite to start afresh"
                raise InputError(f"{path / RECORD} {getattr(error, 'strerror', error)}; {advice}") from None
        self._saved = self._entries()

    def save_if_due(self) -> None:
        if time.monotonic() >= self._save_at and self._saved != self._entries():
            self.save()

    def save(self) -> None:
        """Nothing is written before the first count, so a sweep that fails at once leaves the folder free."""
        began = time.monotonic()
        if not (table := table_of(self._study, self._ledgers)).rows:
            return
        # The record comes first, because it shows that the other files are a sweep's own.
        for name, text in {RECORD: self._record.text(), RESULTS: table.to_csv()}.items():
            with replacing(self._path / name) as partial:
                partial.write_text(text, "utf-8", "backslashreplace")
        for name in FIGURES:  # they show earlier counts
            with suppress(PermissionError):  # Windows refuses while a viewer shows one.
                (self._path / name).unlink(missing_ok=True)
        self._saved = self._entries()
        self._save_at = began + (time.monotonic() - began) / _SAVING_SHARE

    def _entries(self) -> list[dict[str, Entry]]:
        return [ledger.entries for ledger in self._ledgers]


@contextmanager
def open_folder(path: Path, study: Study, ledgers: list[Ledger], overwrite: bool) -> Iterator[Folder]:
    """Put any earlier counts into the ledgers, and save the ledgers on leaving."""
    with _locked(path):
        folder = Folder(path, study, ledgers, overwrite)
        try:
            yield folder
        finally:
            folder.save()


def stored_table(path: Path) -> SweepTable:
    """The results in a sweep's folder. Neither its config nor its plug-ins are needed."""
    for name in (RECORD, RESULTS):
        if not (path / name).is_file():
            raise InputError(f"{path}: is not the folder of a sweep: it has no {name}")
    try:
        table = table_from_csv(_latest(path / RESULTS).read_text(encoding="utf-8-sig"))
    except (ValueError, csv.Error) as error:
        advice = "the command that made it will write it again, without measuring anything"
        raise InputError(f"{path / RESULTS}: is damaged ({error}); {advice}") from None
    with suppress(ValueError, LookupError, TypeError, RecursionError):  # An earlier version's record has no notes.
        return replace(table, caveats=list(map(str, json.loads(_latest(path / RECORD).read_bytes())["notes"])))
    return table


def _stand_in(path: Path) -> Path:
    return path.with_stem(f"{path.stem}.molstream-new")


def _latest(path: Path) -> Path:
    """The file itself, unless it was held open when it was last saved."""
    other = _stand_in(path)
    return other if other.is_file() and other.stat().st_mtime >= path.stat().st_mtime else path


def held_open_notes(folder: Path) -> list[str]:
    """A sentence for each of a sweep's files that another program kept from being brought up to date."""
    return [
        f"{folder / name} is open in another program, so its new version is {_stand_in(folder / name).name}."
        " Close it, and the same command puts that in its place."
        for name in FILES
        if (folder / name).is_file() and _latest(folder / name).name != name
    ]


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Give a file to write, which then takes the place of `path` in one step.

    While another program holds `path` open, as a spreadsheet does on Windows, the file is put beside it instead.
    """
    partial = path.with_name(f".molstream-partial-{path.name}")
    try:
        partial.unlink(missing_ok=True)
        yield partial
        with partial.open("r+b") as file:
            os.fsync(file.fileno())
        try:
            replace_file(partial, path)
        except FileInUse:
            with suppress(FileInUse):  # That one is open too, and the next save tries again.
                replace_file(partial, _stand_in(path))
        else:
            with suppress(PermissionError):
                _stand_in(path).unlink(missing_ok=True)
    except OSError as error:
        raise RunError(f"{path}: {error.strerror}") from error
    finally:
        with suppress(OSError):
            partial.unlink()


@contextmanager
def _locked(path: Path) -> Iterator[None]:
    try:
        path.mkdir(parents=True, exist_ok=True)
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: cannot be the output folder: {getattr(error, 'strerror', error)}") from None
    lock = FileLock(path / _LOCK, timeout=0)
    try:
        lock.acquire()
    except Timeout:
        raise InputError(f"{path}: another sweep is writing there now") from None
    except (OSError, NotImplementedError):
        pass  # some network file systems have no locks, and sweeps are run on those too
    try:
        yield
    finally:
        with suppress(OSError):  # Windows refuses, and there filelock removes the file itself
            (path / _LOCK).unlink()
        lock.release()
