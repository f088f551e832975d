"""The page's server: its files, its feed of frames and its three commands."""

import asyncio
import contextlib
import socket
import threading
import time
from collections.abc import Coroutine, Iterator
from pathlib import Path
from typing import Any, TypeVar

from aiohttp import web

from nodes.errors import InputError, RunError
from pipeline.config.files import parse_value
from pipeline.control.server import MAX_REQUEST_BYTES, Steerable
from pipeline.web.feed import Feed
from pipeline.web.guard import add_headers, guard
from pipeline.web.watcher import Watcher

_T = TypeVar("_T")

_STATIC = Path(__file__).with_name("static")
_TYPES = {".html": "text/html", ".js": "text/javascript", ".css": "text/css", ".svg": "image/svg+xml"}


@contextlib.contextmanager
def serve(run: Steerable, listener: socket.socket, token: str, patience: float) -> Iterator[Watcher]:
    """Serve from other threads. Even a short run is served for `patience` seconds, if no page has come by then."""
    watcher, deadline = Watcher(run), time.monotonic() + patience
    feed = Feed(run, watcher)
    runner = web.AppRunner(_application(run, feed, token), access_log=None, shutdown_timeout=0.5)
    loop = asyncio.new_event_loop()
    thread = threading.Thread(target=loop.run_forever, name="web server", daemon=True)

    def call(work: Coroutine[Any, Any, _T]) -> _T:
        return asyncio.run_coroutine_threadsafe(work, loop).result()

    with contextlib.ExitStack() as undo:
        undo.callback(loop.close)
        thread.start()
        undo.callback(thread.join)
        undo.callback(loop.call_soon_threadsafe, loop.stop)
        call(runner.setup())
        undo.callback(lambda: call(runner.cleanup()))
        call(web.SockSite(runner, listener).start())
        undo.callback(lambda: call(feed.see_off(deadline - time.monotonic())))
        watcher.start(lambda frame: call(feed.publish(frame)))
        undo.callback(watcher.close)
        yield watcher


def _application(run: Steerable, feed: Feed, token: str) -> web.Application:
    files = {path.relative_to(_STATIC).as_posix(): path for path in _STATIC.rglob("*") if path.suffix in _TYPES}

    async def file(request: web.Request) -> web.Response:
        path = files.get(request.match_info["name"] or "index.html")
        if path is None:
            raise web.HTTPNotFound
        return web.Response(body=path.read_bytes(), content_type=_TYPES[path.suffix], charset="utf-8")

    async def add_slash(request: web.Request) -> web.Response:
        raise web.HTTPFound(f"/{token}/")

    async def command(request: web.Request) -> web.Response:
        # A refusal is an answer for the page to show, and no fault of HTTP for a browser's console to log.
        try:
            fields = await _fields(request)
            return web.json_response(await asyncio.to_thread(_carry_out, run, request.match_info["name"], fields))
        except (InputError, RunError) as error:
            return web.json_response({"error": str(error)})

    application = web.Application(middlewares=[guard(token)], client_max_size=MAX_REQUEST_BYTES)
    application.on_response_prepare.append(add_headers)
    application.router.add_get(f"/{token}", add_slash)
    application.router.add_get(f"/{token}/feed", feed.serve)
    application.router.add_post(f"/{token}/{{name:swap|set|stop}}", command)
    application.router.add_get(f"/{token}/{{name:.*}}", file)
    return application


async def _fields(request: web.Request) -> Any:
    try:
        return await request.json()
    except (ValueError, LookupError, RecursionError):
        raise web.HTTPBadRequest(text="A command is a JSON object.") from None


def _carry_out(run: Steerable, command: str, fields: Any) -> dict[str, Any]:
    match command, fields:
        case "swap", {"node": str(node), "receiver": str(receiver)}:
            return run.swap(node, receiver)
        case "set", {"key": str(key), "value": str(text)}:
            return run.set({key: parse_value(text.strip()) if text.strip() else _configured(run, key)})
        case "stop", {}:
            return {"state": run.stop()["state"]}
    raise web.HTTPBadRequest(text=f"These are not the fields of {command}.")


def _configured(run: Steerable, key: str) -> Any:
    """What an emptied field stands for: the value that the run began with, or else the node's default."""
    return run.controls().get("configured", {}).get(key)
