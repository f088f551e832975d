"""The command that shows a live run in the browser, and the options that `run --web` shares with it."""

import contextlib
import signal
from typing import Annotated

import typer

from nodes.errors import RunError
from pipeline.cli.options import RunName

Port = Annotated[
    int,
    typer.Option(
        "--port", metavar="PORT", min=0, max=65535, show_default=False, help="The page's port. By default, a free one."
    ),
]
NoBrowser = Annotated[bool, typer.Option("--no-browser", help="Only print the page's address.")]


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
