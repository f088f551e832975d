"""A sweep on the terminal."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import timedelta
from typing import Any

from rich.console import Console, Group
from rich.live import Live
from rich.progress_bar import ProgressBar
from rich.text import Text

from pipeline.jobs.sweep.runner import SweepProgress
from pipeline.views.terminal import rate_text, table


@contextmanager
def showing_progress() -> Iterator[Callable[[SweepProgress], None]]:
    """On standard error: a bar where there is a screen, and ever rarer lines where there is not."""
    console = Console(stderr=True, highlight=False)
    if not (console.is_interactive or console.is_jupyter):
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


def print_curves(keys: list[str], rows: list[dict[str, Any]]) -> None:
    cells = [
        [
            *(str(row[key]) for key in [*keys, "receiver"]),
            *(f"{row[key]:,}" for key in ("bits", "errors")),
            *rate_text(row | {"interval": (row["low"], row["high"])}),
            "-" if (theory := row["exact"] or row["predicted"]) is None else f"{theory:.2e}",
        ]
        for row in rows
    ]
    console = Console(highlight=False)
    console.width = max(console.width, 200)  # better a long line than a figure cut short
    console.print(table([*keys, "receiver"], ["bits", "errors", "rate", "95% interval", "theory"], cells))
