"""Frames to the open pages, over WebSockets."""

import asyncio
import contextlib
import json
from dataclasses import dataclass, field

from aiohttp import web

from pipeline.control.server import Steerable
from pipeline.web.history import RateCurves
from pipeline.web.news import Bookmark
from pipeline.web.watcher import Frame, Watcher

_FAREWELL_SECONDS = 5.0
"""Long enough for a page that has just opened to take a whole trace."""


@dataclass(eq=False)
class _Page:
    socket: web.WebSocketResponse
    asking: bool = False
    frame: Frame | None = None
    bookmark: Bookmark = field(default_factory=Bookmark)


class Feed:
    """A page asks for each frame and is given the newest, so nothing piles up for one that is slow or hidden.

    Only the final frame is sent unasked.
    """

    def __init__(self, run: Steerable, watcher: Watcher) -> None:
        self._run, self._wanted, self._visited = run, watcher.wanted, watcher.visited
        self._frame: Frame | None = None
        self._pages: set[_Page] = set()
        self._news = asyncio.Condition()

    async def publish(self, frame: Frame) -> None:
        self._frame = frame
        await self._notify()

    async def serve(self, request: web.Request) -> web.WebSocketResponse:
        page = _Page(web.WebSocketResponse(max_msg_size=64, compress=False))
        await page.socket.prepare(request)
        self._pages.add(page)
        self._visited.set()
        sending = asyncio.create_task(self._send_frames(page))
        try:
            async for _ in page.socket:
                page.asking = True
                self._wanted.set()
                await self._notify()
        finally:
            sending.cancel()
            self._pages.remove(page)
            await self._notify()
        return page.socket

    async def see_off(self, patience: float) -> None:
        """Wait for the pages to take the final frame and hang up; and `patience` seconds, if none has come yet."""
        with contextlib.suppress(TimeoutError):
            async with self._news:
                if not self._visited.is_set():
                    await asyncio.wait_for(self._news.wait_for(self._visited.is_set), patience)
                await asyncio.wait_for(self._news.wait_for(lambda: not self._pages), _FAREWELL_SECONDS)

    async def _send_frames(self, page: _Page) -> None:
        while not (page.frame and page.frame.final):
            async with self._news:
                frame = await self._news.wait_for(lambda: self._due(page))
            assert frame
            history = frame.curves.since(page.frame.curves if page.frame else RateCurves())
            page.asking, page.frame = False, frame
            news = await asyncio.to_thread(page.bookmark.advance, self._run, frame.status)
            with contextlib.suppress(ConnectionError):  # `serve` hears of it too
                await page.socket.send_str(json.dumps(frame.content | news | {"history": history}, allow_nan=False))

    def _due(self, page: _Page) -> Frame | None:
        frame = self._frame
        return frame if frame and frame is not page.frame and (page.asking or frame.final) else None

    async def _notify(self) -> None:
        async with self._news:
            self._news.notify_all()
