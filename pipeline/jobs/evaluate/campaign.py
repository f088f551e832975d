"""Decoding every recording on all cores. Each is noted in a journal as it ends, so that the same command resumes."""

import hashlib
import json
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, as_completed
from contextlib import suppress
from pathlib import Path

from nodes.errors import InputError
from nodes.formats.overlap import halves
from pipeline import __version__
from pipeline.jobs.evaluate.index import FILES, Entry
from pipeline.jobs.evaluate.scoring import Row, failed, score
from pipeline.jobs.sweep.workers import local_workers

JOURNAL = "journal.jsonl"


def decode_all(
    entries: Sequence[Entry], folder: Path | None, workers: int | None, on_progress: Callable[[int, int], None]
) -> list[list[Row]]:
    """The rows of each entry. One is decoded again if its options, its files or the version of molstream changed."""
    keys = list(map(_key, entries))
    done = _journal(folder / JOURNAL) if folder else {}
    waiting = {key: entry for key, entry in zip(keys, entries, strict=True) if key not in done}
    on_progress(sum(key in done for key in keys), len(keys))
    for key, rows in _scored(waiting, workers):
        done[key] = rows
        if folder:
            with (folder / JOURNAL).open("a", encoding="ascii") as journal:
                journal.write(f"\n{json.dumps([key, rows])}")  # A line that was cut short spoils no other.
        on_progress(sum(key in done for key in keys), len(keys))
    return [done[key] for key in keys]


def _scored(waiting: dict[str, Entry], workers: int | None) -> Iterator[tuple[str, list[Row]]]:
    if workers == 1 or (len(waiting) < 2 and workers is None):
        yield from ((key, score(entry)) for key, entry in waiting.items())
        return
    with local_workers(workers) as pool:
        futures, again = {pool.call(score, entry): key for key, entry in waiting.items()}, []
        for future in as_completed(futures):
            try:
                yield futures[future], future.result()
            except BrokenExecutor:
                again.append(futures[future])
        for key in again:  # One at a time shows which recording a worker dies of.
            try:
                yield key, pool.call(score, waiting[key]).result()
            except BrokenExecutor:
                yield key, [failed(waiting[key], "the process that decoded it died, perhaps for want of memory")]


def _key(entry: Entry) -> str:
    files: list[Path | str] = [
        entry.path,
        *halves(entry.path),
        *(entry.options[key] for key in FILES if key in entry.options),
    ]
    text = json.dumps([__version__, entry.name, sorted(entry.options.items()), list(map(_state, files))])
    return hashlib.sha256(text.encode()).hexdigest()


def _state(path: Path | str) -> tuple[str, int, int, int] | None:
    try:
        status = Path(path).stat()
    except (OSError, ValueError):  # It may be a literal of bits.
        return None
    return str(path), status.st_size, status.st_mtime_ns, status.st_ctime_ns


def _journal(path: Path) -> dict[str, list[Row]]:
    done = {}
    try:
        lines = path.read_bytes().splitlines() if path.exists() else []
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    for line in lines:
        with suppress(ValueError, TypeError, LookupError):
            key, rows = json.loads(line)
            if rows[0]["receiver"]:
                done[key] = rows
    return done
