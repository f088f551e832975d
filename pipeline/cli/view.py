"""The command that shows a live run in the browser, and the option `--web` of the commands that start one."""

import contextlib
import signal
import sys
import time
from collections.abc import Iterator
from typing import TYPE_CHECKING, Annotated

import typer

from nodes.errors import InputError, RunError
from pipeline.cli.interrupts import Interrupts
from pipeline.cli.options import RunName

if TYPE_CHECKING:
    from pipeline.jobs.decode.handle import Handle
    from pipeline.web.hosting import Page

Web = Annotated[bool, typer.Option("--web", help="Watch and steer it in the browser.")]
Port = Annotated[
    int,
    typer.Option(
        "--port", metavar="PORT", min=0, max=65535, show_default=False, help="The page's port. By default, a free one."
    ),
]
NoBrowser = Annotated[bool, typer.Option("--no-browser", help="Only print the page's address.")]

_VISIT_SECONDS = 60
"""How long the result of a file waits for its page, which nobody could have opened while it was decoded."""


def view(run: RunName = None, port: Port = 0, no_browser: NoBrowser = False) -> None:
    """Watch and steer a live run in the browser. Ctrl-C closes the view, and the run goes on."""
    from pipeline.control.client import connect
    from pipeline.web.hosting import Page

    page = Page(port, browser=not no_browser)
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, signal.default_int_handler)
    with contextlib.suppress(KeyboardInterrupt), page.showing(connect(run)) as watcher:
        watcher.wait()
        if error := watcher.status["error"]:
            raise RunError(error)


def page_for(web: bool, port: int, no_browser: bool) -> "Page | None":
    if not web:
        if port or no_browser:
            raise InputError("--port and --no-browser are options of --web; add it")
        return None
    from pipeline.web.hosting import Page

    return Page(port, browser=not no_browser)


@contextlib.contextmanager
def showing_decoding(page: "Page | None", handle: "Handle | None", interrupts: Interrupts) -> Iterator[None]:
    """The page is told of whatever is raised within."""
    if not (page and handle):
        yield
        return
    with page.showing(handle) as watcher:
        with handle:
            yield
        if not (handle.status()["live"] or watcher.visited.is_set()):
            sys.stdout.flush()
            print(f"waiting up to {_VISIT_SECONDS} s for the page to be opened; Ctrl-C ends that", file=sys.stderr)
            deadline = time.monotonic() + _VISIT_SECONDS
            while not (watcher.visited.wait(0.1) or interrupts.count or time.monotonic() > deadline):
                pass
