"""The server, on real runs, with no browser."""

import json
import os
import signal
import socket
import subprocess
import sys
from urllib.parse import urlsplit

import psutil
import pytest

from nodes.errors import InputError
from pipeline.config.schema import Config
from pipeline.control.folder import live_runs
from pipeline.web import hosting
from pipeline.web.hosting import Page
from pipeline.web.watcher import Watcher
from tests.pipeline.runs import chain, counts, undisturbed
from tests.pipeline.web.pages import address_in, address_of, frames, request
from tests.support import MOLSTREAM, molstream, wait_for

ENDLESS = ("tx.bits=none", "tx.rate=20")
UPGRADE = {
    "Connection": "Upgrade",
    "Upgrade": "websocket",
    "Sec-WebSocket-Version": "13",
    "Sec-WebSocket-Key": "A" * 22 + "==",
}


def is_final(frame):
    return frame["final"]


@pytest.fixture
def view():
    """Start `molstream view`, and give its process and address."""
    started = []

    def start(*arguments):
        started.append(subprocess.Popen([*MOLSTREAM, "view", *arguments], stderr=subprocess.PIPE, text=True))
        return started[-1], address_in(started[-1].stderr.readline())

    yield start
    for process in started:
        process.kill()
        process.communicate()


def test_only_our_own_page_with_the_token_is_served_or_obeyed(launch):
    run = launch(chain("matched", *ENDLESS), "--web")
    address = address_of(run)
    port = urlsplit(address).port
    root, token = f"http://127.0.0.1:{port}", urlsplit(address).path.strip("/")
    listening = [link.laddr for link in psutil.Process(run.process.pid).net_connections() if link.status == "LISTEN"]
    assert listening == [("127.0.0.1", port)]

    for path, body, headers in [("", None, {}), ("main.js", None, {}), ("feed", None, UPGRADE), ("stop", {}, {})]:
        for base in (f"{root}/", f"{root}/{token[:-1]}/", f"{root}/{token}0/", f"{root}/%C3%A9/"):
            assert request(base + path, body, **headers).status == 403
        for origin in ("http://elsewhere.example", "null", f"http://127.0.0.1:{port + 1}"):
            assert request(address + path, body, **headers, Origin=origin).status == 403
        for host in ("elsewhere.example", f"127.0.0.1.elsewhere.example:{port}"):
            assert request(address + path, body, **headers, Host=host, Origin=f"http://{host}").status == 403
    for path in ("stop", "../server.py", "%2e%2e/server.py"):
        assert request(address + path).status == 404
    assert run.past(0)["state"] == "running"

    page = request(address, Host="localhost:9000", Origin="http://localhost:9000")  # as forwarded by ssh
    assert page.status == 200
    assert "default-src 'none'" in page.headers["Content-Security-Policy"]
    assert request(address.rstrip("/")).headers["Location"] == f"/{token}/"
    for body in (b"{", b"\xff", b"[" * 50_000, [], {"key": "link.noise", "value": 3}):
        assert request(f"{address}set", body).status == 400
    assert "link.noise" in json.loads(request(f"{address}set", {"key": "link.noise", "value": "-1"}).text)["error"]
    assert "index" in json.loads(request(f"{address}set", {"key": "link.noise", "value": "2e0"}, Origin=root).text)
    assert run.client.controls()["values"]["link.noise"] == 2
    assert json.loads(request(f"{address}stop", {}).text) == {"state": "finished"}
    run.finish()


def test_a_watched_run_counts_the_same_errors_and_a_stalled_page_gets_only_the_end(launch):
    tables = chain("matched", "tx.bits=none", "tx.rate=1e6")
    run = launch(tables, "--web")
    address = address_of(run)
    seen = frames(address, lambda frame: "detector" in frame["detectors"] and len(frame["history"]["points"]) > 0)[-1]
    assert len(seen["signals"]["sampler"]["values"]) == 3 * len(seen["detectors"]["detector"]["decided"]["values"])

    def run_on_and_stop():
        run.advance(600_000)
        run.client.stop()

    first, last = frames(address, is_final, ask=False, meanwhile=run_on_and_stop)
    assert first["history"]["points"][0]["time"] <= seen["status"]["seconds"]  # from before this page opened
    results = run.finish()["results"]
    assert last["status"]["state"] == "finished"
    assert counts({result["name"]: result for result in last["status"]["results"]}) == counts(results)
    assert counts(results) == counts(undisturbed(tables, results["detector"]["bits"]))


def test_the_nodes_are_asked_for_their_streams_only_while_a_page_waits(launch):
    run = launch(chain("matched", *ENDLESS))
    run.past(0)
    watcher, published = Watcher(run.client), []
    watcher.start(published.append)
    wait_for(lambda: len(published) >= 3)
    assert not published[-1].content["signals"]
    watcher.wanted.set()
    assert "sampler" in wait_for(lambda: published[-1].content["signals"])
    assert not watcher.wanted.is_set()
    watcher.close()


def test_view_leaves_the_run_going_and_tells_its_page_why_a_run_failed(launch, view):
    run = launch(chain("matched", *ENDLESS), name="bench")
    run.past(0)
    viewer, address = view()
    assert frames(address, is_final, meanwhile=viewer.terminate)[-1]["status"]["state"] == "detached"
    assert viewer.wait() == 0
    run.advance(1)

    viewer, other = view("--run", "bench")
    assert urlsplit(other).path != urlsplit(address).path

    def interrupt_twice():
        os.kill(run.pid("meter"), signal.SIGSTOP)  # so that it cannot drain
        run.process.terminate()
        run.until(lambda status: status["state"] == "stopping")
        run.process.terminate()

    status = frames(other, is_final, meanwhile=interrupt_twice)[-1]["status"]
    assert (status["state"], status["error"]) == ("failed", "interrupted before the run had drained")
    assert viewer.wait() == 1
    assert status["error"] in viewer.stderr.read()


def test_view_says_when_its_run_has_vanished(launch, view):
    run = launch(chain("matched", *ENDLESS))
    run.past(0)
    viewer, address = view()
    assert frames(address, is_final, meanwhile=run.process.kill)[-1]["status"]["state"] == "lost"
    assert viewer.wait() == 1


def test_what_cannot_be_served_is_refused_before_the_run_starts():
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        assert f"port {port}: Address already in use" in molstream("run", "--web", "--port", port, status=2).stderr
    assert "65535" in molstream("run", "--web", "--port", 70000, status=2).stderr
    assert "leave out --inline" in molstream("run", "--web", "--inline", status=2).stderr
    assert "options of --web" in molstream("run", "--no-browser", status=2).stderr
    assert "no run is live" in molstream("view", status=2).stderr


def test_a_missing_extra_says_how_to_install_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "aiohttp.web", None)
    with pytest.raises(InputError, match="pip install aiohttp"):
        Page(0, browser=False)


@pytest.mark.parametrize(("platform", "expected"), [("win32", True), ("darwin", True), ("linux", False)])
def test_only_linux_needs_a_variable_to_show_that_it_has_a_desktop(monkeypatch, platform, expected):
    with monkeypatch.context() as patch:
        patch.setattr(os, "environ", {})
        patch.setattr(sys, "platform", platform)
        assert hosting._has_display() == expected


def test_a_view_that_comes_late_gets_all_readings_and_what_comes_out_as_the_run_drains(launch, view):
    run = launch(Config.load("testbed", ["log.follow=true"]).to_dict())
    run.until(lambda status: status["nodes"]["log"]["index"] == 1636)
    seen = frames(view()[1], is_final, meanwhile=run.client.stop)
    assert sum(len(trace["values"]) for frame in seen for trace in frame["news"]["traces"]) == 1636
    assert [row["text"] for frame in seen for row in frame["news"]["rows"]] == ["Hello from a simulated sensor!"]
    assert len(seen[-1]["detectors"]["detector"]["decided"]["values"]) == 312


def test_on_a_terminal_a_browser_is_opened_and_a_short_run_waits_for_it(tmp_path):
    browser, opened = tmp_path / "browser", tmp_path / "opened"
    browser.write_text(f'#!/bin/sh\necho chatter\necho "$1" > {opened}\n')
    browser.chmod(0o755)
    opened.touch()
    screen, terminal = os.openpty()
    environment = os.environ | {"BROWSER": str(browser), "DISPLAY": "unused", "TERM": "dumb"}
    command = [*MOLSTREAM, "run", "matched", "--set", "tx.bits=100", "--web", "--json"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=terminal, env=environment) as process:
        address = wait_for(lambda: address_in(opened.read_text()))
        wait_for(lambda: not live_runs())
        assert frames(address, is_final)[-1]["status"]["results"][0]["bits"] == 100
        assert json.loads(process.stdout.read())["state"] == "finished"
    os.close(screen)
    os.close(terminal)
