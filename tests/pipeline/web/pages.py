"""Reaching a run's page as a browser does, without one."""

import asyncio
import http.client
import json
import re
from urllib.parse import urlsplit

import aiohttp

from tests.forked import Forked
from tests.support import wait_for


class Watched:
    """A command with `--web` in the background."""

    def __init__(self, arguments, stem):
        self._printed, self._log = stem.with_suffix(".out"), stem.with_suffix(".log")
        self.process = Forked([*arguments, "--web", "--no-browser"], self._printed, self._log)

    @property
    def log(self):
        return self._log.read_text()

    @property
    def printed(self):
        return self._printed.read_text()

    def finish(self, status=0):
        assert self.process.wait(90) == status, self.log
        assert "Traceback" not in self.log
        return self.printed


def address_in(text):
    found = re.search(r"http://127\.0\.0\.1:\d+/\w+/", text)
    return found and found[0]


def address_of(run):
    def printed():
        assert run.process.poll() is None, run.log
        return address_in(run.log)

    return wait_for(printed)


def request(url, body=None, **headers):
    """GET, or POST where there is a body. The response's `text` has been read."""
    parts = urlsplit(url)
    connection = http.client.HTTPConnection(parts.netloc, timeout=90)
    raw = body if body is None or isinstance(body, bytes) else json.dumps(body)
    connection.request("GET" if body is None else "POST", parts.path, raw, headers)
    response = connection.getresponse()
    response.text = response.read().decode()
    connection.close()
    return response


def frames(address, until, ask=True, meanwhile=lambda: None):
    """The frames of a new page, up to the first of which `until` holds. `meanwhile` is called after the first."""

    async def take():
        async with aiohttp.ClientSession() as session, session.ws_connect(f"{address}feed") as feed:
            await feed.send_str("next")
            taken = [await feed.receive_json(timeout=90)]
            meanwhile()
            while not until(taken[-1]):
                if ask:
                    await feed.send_str("next")
                taken.append(await feed.receive_json(timeout=90))
            return taken

    return asyncio.run(take())
