"""A sweep's output folder. Every file in it is at all times whole."""

import fcntl
import os
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from nodes.errors import InputError, RunError
from nodes.formats.output import claim
from pipeline.jobs.sweep.ledger import Count, Ledger
from pipeline.jobs.sweep.record import Record
from pipeline.jobs.sweep.results import Curves
from pipeline.jobs.sweep.study import Study
from pipeline.views.figures import save_figure

RECORD, RESULTS = "sweep.json", "results.csv"
FIGURES = ("ber.png", "ber.svg", "ber.pdf")
FILES = (RESULTS, *FIGURES, RECORD)

_SAVING_SHARE = 0.02
"""Of the time, at most."""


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
                self._record.resume((path / RECORD).read_bytes())
            except (InputError, OSError) as error:
                advice = "choose another --out, or pass --overwrite to start afresh"
                raise InputError(f"{path / RECORD} {getattr(error, 'strerror', error)}; {advice}") from None
        self._saved = self._counts()

    def save_if_due(self) -> None:
        if time.monotonic() >= self._save_at and self._saved != self._counts():
            self.save()

    def save(self) -> None:
        """Not before there is a count: a sweep that fails at once leaves the folder free for the next try."""
        began = time.monotonic()
        if not (curves := Curves.of(self._study, self._ledgers)).rows:
            return
        self._write(RECORD, self._record.text())  # first, since it marks the other files as ours
        self._write(RESULTS, curves.to_csv())
        for name in FIGURES:  # of earlier counts
            (self._path / name).unlink(missing_ok=True)
        self._saved = self._counts()
        self._save_at = began + (time.monotonic() - began) / _SAVING_SHARE

    def save_figures(self, curves: Curves) -> None:
        self.save()
        figure = curves.figure()
        for name in FIGURES:
            with self._replacing(name) as partial:
                save_figure(figure, partial)

    def _counts(self) -> list[dict[str, Count]]:
        return [ledger.counts for ledger in self._ledgers]

    def _write(self, name: str, text: str) -> None:
        with self._replacing(name) as partial:
            partial.write_text(text, "utf-8", "backslashreplace")

    @contextmanager
    def _replacing(self, name: str) -> Iterator[Path]:
        """A file to write, which then takes the place of `name` in one step."""
        partial = self._path / f".molstream-partial-{name}"
        try:
            partial.unlink(missing_ok=True)
            yield partial
            with partial.open("rb") as file:
                os.fsync(file.fileno())
            partial.replace(self._path / name)
        except OSError as error:
            raise RunError(f"{self._path / name}: {error.strerror}") from error
        finally:
            with suppress(OSError):
                partial.unlink()


@contextmanager
def open_folder(path: Path, study: Study, ledgers: list[Ledger], overwrite: bool) -> Iterator[Folder]:
    """Put any earlier counts into the ledgers, and save theirs on leaving."""
    with _locked(path):
        folder = Folder(path, study, ledgers, overwrite)
        try:
            yield folder
        except BaseException:
            folder.save()
            raise


@contextmanager
def _locked(path: Path) -> Iterator[None]:
    try:
        path.mkdir(parents=True, exist_ok=True)
        handle = os.open(path, os.O_RDONLY)
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: cannot be the output folder: {getattr(error, 'strerror', error)}") from None
    try:
        _lock(handle, path)
        yield
    finally:
        os.close(handle)


def _lock(handle: int, path: Path) -> None:
    try:
        fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        raise InputError(f"{path}: another sweep is writing there now") from None
    except OSError:
        pass  # some network file systems have no locks, and sweeps are run on those too
