"""Sending and receiving on the terminal."""

import math
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn

from nodes.dsp.coding.message import escaped
from pipeline.jobs.messages.receiving import DamagedFrame, Inbox, ReceivedMessage

_LINE_SECONDS = 30.0
"""Between lines of progress in a log, where there is no bar to redraw."""


def duration_text(seconds: float) -> str:
    minutes, rest = divmod(math.ceil(seconds), 60)
    hours, minutes = divmod(minutes, 60)
    return f"{hours} h {minutes} min" if hours else f"{minutes} min {rest} s" if minutes else f"{rest} s"


@contextmanager
def showing_transmission(total: int, period: float) -> Iterator[Callable[[int], None]]:
    """Gives a function that takes the symbols sent so far, and shows them and the time left on standard error."""
    console = Console(stderr=True, highlight=False)
    interactive = console.is_terminal and not console.is_dumb_terminal
    bar = Progress(BarColumn(), TextColumn("{task.description}"), console=console, transient=True)
    task, next_line = bar.add_task("waiting for the board", total=total), 0.0

    def show(done: int) -> None:
        nonlocal next_line
        text = f"{done:,} of {total:,} symbols, {duration_text((total - done) * period)} left"
        bar.update(task, completed=done, description=text)
        if not interactive and time.monotonic() >= next_line:
            next_line = time.monotonic() + _LINE_SECONDS
            console.print(text)

    if interactive:
        with bar:
            yield show
    else:
        yield show


def print_arrival(arrival: ReceivedMessage | DamagedFrame, as_json: bool = False) -> None:
    """Standard output gets whole messages and nothing else."""
    start = "" if arrival.start is None else f"{arrival.start:.1f} s"
    if isinstance(arrival, ReceivedMessage):
        print(f"{start:>10}  {escaped(arrival.data)}", file=sys.stderr if as_json else sys.stdout, flush=True)
    else:
        print(f"{start:>10}  damaged frame: {arrival.reason}", file=sys.stderr, flush=True)


def print_totals(inbox: Inbox) -> None:
    whole, damaged = len(inbox.messages), len(inbox.damaged)
    for note in inbox.notes:
        print(f"note: {note}", file=sys.stderr)
    print(f"{whole:,} message{'s' * (whole != 1)}, {damaged:,} damaged frame{'s' * (damaged != 1)}", file=sys.stderr)
