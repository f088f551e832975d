"""What the terminal shows while an input is being decoded."""

import itertools
import sys
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from nodes.frontend.packets import Packet
from pipeline.jobs.decode.request import Request
from pipeline.jobs.decode.session import Watcher
from pipeline.jobs.decode.summary import plain_packet
from pipeline.views.decode import line, packet_lines

_QUIET_SECONDS = 3.0
"""Between lines of progress, and before the first."""


@contextmanager
def watching(request: Request, is_live: bool, as_json: bool, should_stop: Callable[[], bool]) -> Iterator[Watcher]:
    """A live input's bits or packets are shown as they are decided. A file that takes long shows its progress."""
    screen, numbers = sys.stderr if as_json else sys.stdout, itertools.count(1)
    status = _Status(is_live)

    def show_packet(packet: Packet) -> None:
        lines = packet_lines(next(numbers), plain_packet(packet, request))
        print("\n".join(line(*parts) for parts in lines), file=screen, flush=True)

    if not is_live:
        yield Watcher(should_stop, on_step=status.show)
        return
    yield Watcher(
        should_stop,
        on_open=lambda: print("listening; Ctrl-C ends the input and decodes what has come", file=sys.stderr),
        on_step=status.show,
        on_bits=lambda bits: print(bits, end="", file=screen, flush=True),
        on_packet=show_packet,
    )
    print(file=screen)


class _Status:
    def __init__(self, is_live: bool) -> None:
        self._is_live, self._due, self._waiting = is_live, time.monotonic() + _QUIET_SECONDS, None

    def show(self, source: Mapping[str, Any]) -> None:
        if (waiting := source.get("waiting")) and waiting != self._waiting:
            print(waiting, file=sys.stderr)
        self._waiting = waiting
        if not self._is_live and time.monotonic() > self._due:
            print(f"decoding: {source.get('readings', 0):,} readings so far", file=sys.stderr)
            self._due = time.monotonic() + _QUIET_SECONDS
