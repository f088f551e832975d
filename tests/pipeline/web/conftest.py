import contextlib
import os
import shutil
import signal
import tty

import pytest
from playwright.sync_api import expect, sync_playwright

from tests.pipeline.web.pages import Watched, address_of

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
expect.set_options(timeout=90_000)


@pytest.fixture(scope="module")
def browser():
    if not CHROMIUM:
        pytest.skip("needs Chromium on the PATH (Debian: apt install chromium)")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=CHROMIUM, args=["--disable-background-networking"])


@pytest.fixture
def visit(browser):
    """Open a run's page. Afterwards it must have logged nothing, and fetched nothing from anywhere else."""
    page, complaints, fetched, addresses = browser.new_page(), [], [], []
    page.set_default_timeout(90_000)
    page.on("console", lambda message: complaints.append(message.text))
    page.on("pageerror", lambda error: complaints.append(error.stack))
    page.on("request", lambda request: fetched.append(request.url))

    def go(run):
        addresses.append(address_of(run))
        page.goto(addresses[-1])
        return page

    yield go
    page.close()
    assert not complaints
    assert all(url.startswith(tuple(addresses)) for url in fetched)


@pytest.fixture
def watch(tmp_path):
    """Start any command with `--web`. Whatever is left of it is killed afterwards."""
    started = []

    def start(*arguments):
        started.append(Watched(arguments, tmp_path / f"watched{len(started)}"))
        return started[-1]

    yield start
    for command in started:
        with contextlib.suppress(ProcessLookupError):
            os.killpg(command.process.pid, signal.SIGKILL)
        command.process.wait()


class Sensor:
    """A board on a pseudo-terminal, which prints the lines of a log when it is told to."""

    def __init__(self):
        self.device, self.terminal = os.openpty()
        tty.setraw(self.terminal)
        self.port = os.ttyname(self.terminal)

    def send(self, lines):
        with open(self.device, "w", closefd=False) as device:
            device.writelines(f"{line}\r\n" for line in lines)


@pytest.fixture
def sensor():
    board = Sensor()
    yield board
    os.close(board.device)
    os.close(board.terminal)
