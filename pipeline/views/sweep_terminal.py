"""A sweep on the terminal."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import timedelta

from rich.console import Console, Group
from rich.live import Live
from rich.progress_bar import ProgressBar
from rich.text import Text

from pipeline.jobs.sweep.runner import SweepProgress
from pipeline.views.sweep_curves import SweepResult
from pipeline.views.terminal import table


@contextmanager
def showing_progress() -> Iterator[Callable[[SweepProgress], None]]:
    """A bar on a terminal, one line that is rewritten in a notebook, and ever rarer lines in a log."""
    console = Console(stderr=True, highlight=False)
    if console.is_jupyter:  # where rich's live display would ask for ipywidgets
        yield lambda progress: print(f"\r{_headline(progress):80}", end="", flush=True)
        print()
        return
    if not console.is_interactive:
        yield _Lines(console).show
        return
    with Live(console=console, auto_refresh=False, transient=True, redirect_stdout=False) as live:
        yield lambda progress: live.update(
            Group(Text(_headline(progress)), ProgressBar(progress.expected_bits, progress.bits, width=60)), refresh=True
        )


class _Lines:
    def __init__(self, console: Console) -> None:
        self._console = console
        self._began = time.monotonic()
        self._next = 0.0

    def show(self, progress: SweepProgress) -> None:
        seconds = time.monotonic() - self._began
        if seconds >= self._next or progress.finished == progress.points:
            self._next = seconds + min(60.0, max(2.0, seconds / 4))
            self._console.print(Text(_headline(progress)), soft_wrap=True)


def _headline(progress: SweepProgress) -> str:
    if not progress.workers:
        outlook = "waiting for workers"
    elif progress.seconds_left is None:
        outlook = "time left not yet known"
    else:
        outlook = f"about {timedelta(seconds=round(min(progress.seconds_left, 1e12)))} left"
    done = progress.finished == progress.points
    return f"{progress.finished} of {progress.points} points, {progress.bits:,} bits, {'done' if done else outlook}"


def print_table(result: SweepResult) -> None:
    console = Console(highlight=False)
    console.width = max(console.width, 200)  # better a long line than a figure cut short
    console.print(table(*result.cells()))


def print_notes(result: SweepResult) -> None:
    for note in result.notes:
        print(note, file=sys.stderr)
