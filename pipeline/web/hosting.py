"""Putting a run's page on a loopback port, and a browser in front of it."""

import contextlib
import os
import secrets
import socket
import subprocess
import sys
import threading
from collections.abc import Iterator
from typing import TYPE_CHECKING

from nodes.errors import InputError, import_extra

if TYPE_CHECKING:
    from pipeline.control.server import Steerable
    from pipeline.web.watcher import Watcher

_BROWSER_SECONDS = 10.0
"""How long a browser may take to start. A run that ends sooner waits for it."""


class Page:
    """Refuses at once what could not be served. It holds no thread or socket until `showing`, so a run may fork."""

    def __init__(self, port: int, browser: bool) -> None:
        import_extra("aiohttp.web", "web", "the browser view")
        _listen(port).close()
        self._port, self._browser = port, browser and sys.stderr.isatty() and _has_display()

    @contextlib.contextmanager
    def showing(self, run: "Steerable") -> Iterator["Watcher"]:
        from pipeline.web.server import serve

        token, patience = secrets.token_hex(16), _BROWSER_SECONDS if self._browser else 0.0
        with _listen(self._port) as listener, serve(run, listener, token, patience) as watcher:
            address = f"http://127.0.0.1:{listener.getsockname()[1]}/{token}/"
            print(f"watch {run.name} at {address}", file=sys.stderr, flush=True)
            if self._browser:
                threading.Thread(target=_open_browser, args=(address,), name="browser", daemon=True).start()
            yield watcher


def _listen(port: int) -> socket.socket:
    try:
        return socket.create_server(("127.0.0.1", port))
    except OSError as error:
        cause = os.strerror(error.errno or 0)
        raise InputError(f"cannot serve the page on port {port}: {cause}; choose another --port") from None


def _has_display() -> bool:
    """Windows and macOS always have a desktop, and name it in no variable."""
    return sys.platform in ("darwin", "win32") or bool(os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY"))


def _open_browser(address: str) -> None:
    """In a session of its own, where it can neither write into our output nor be ended by our Ctrl-C."""
    quiet = subprocess.DEVNULL
    command = [sys.executable, "-I", "-m", "webbrowser", "-t", address]
    subprocess.run(command, stdin=quiet, stdout=quiet, stderr=quiet, start_new_session=True)
