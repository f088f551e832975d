"""Waiting on several sockets at once."""

import math
import select
import sys
from collections.abc import Callable
from typing import Any

import zmq

from pipeline import is_portable

_READABLE = int(zmq.POLLIN)


class Events:
    """A handler of a ZeroMQ socket may be called when there is nothing to read."""

    def watch(self, handlers: dict[Any, Callable[[], None]]) -> None:
        """Replace the handlers, which are by ZeroMQ socket or file descriptor. A handler may call this."""
        self._handlers = handlers
        self._sources = [(source, _READABLE) for source in handlers]
        self._by_descriptor = {source if isinstance(source, int) else source.fileno(): source for source in handlers}
        self._sleep: Any = None
        if sys.platform == "linux" and not is_portable():
            self._sleep = select.poll()
            for descriptor in self._by_descriptor:
                self._sleep.register(descriptor, select.POLLIN)

    def dispatch(self, seconds: float) -> None:
        # ZeroMQ's descriptors signal only changes, so it is asked first. Its own wait, which is the portable one,
        # asks every socket again on waking, and that is latency.
        milliseconds = max(0, math.ceil(1000 * seconds))
        ready = [source for source, _ in zmq.zmq_poll(self._sources, 0 if self._sleep else milliseconds)]
        if not ready and self._sleep and seconds > 0:
            ready = [self._by_descriptor[descriptor] for descriptor, _ in self._sleep.poll(milliseconds)]
        for source in ready:
            if handler := self._handlers.get(source):
                handler()
