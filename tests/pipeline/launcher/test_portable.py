"""Without fork and Unix sockets, a run gives the same bits, and keeps strangers out."""

import socket
from pathlib import Path

import msgpack
import psutil
import pytest
import zmq
from filelock import SoftFileLock

from tests.pipeline.runs import AWKWARD, chain, counts, gone, kill_and_recover, undisturbed
from tests.support import ROOT, molstream_json, portable_environment, wait_for


def ports(pid):
    listening = [c.laddr for c in psutil.Process(pid).net_connections() if c.status == psutil.CONN_LISTEN]
    assert {address.ip for address in listening} == {"127.0.0.1"}
    return [address.port for address in listening]


def test_swaps_kills_and_strangers_change_no_bit(launch, runtime_folder, monkeypatch):
    # This process must find and lock folders as the run does, which has neither os.getuid nor fcntl.
    for name, value in {"_USER": None, "FileLock": SoftFileLock, "has_fcntl": False}.items():
        monkeypatch.setattr(f"pipeline.control.folder.{name}", value)
    run = launch(tables := chain("mlsd", "tx.bits=none", "tx.rate=2e4"), env=portable_environment())
    run.past(5000)
    assert not [path for path in Path(runtime_folder).rglob("*") if path.is_socket()]

    with socket.create_connection(("127.0.0.1", *ports(run.process.pid))) as stranger:
        stranger.sendall(msgpack.packb({"v": 1, "type": "stop", "padding": ""}).ljust(32, b"\0"))
        assert stranger.recv(1) == b""
    with zmq.Context() as context, context.socket(zmq.DEALER) as stranger:
        stranger.linger = 0
        with stranger.get_monitor_socket(zmq.EVENT_DISCONNECTED) as refusals:
            stranger.connect(f"tcp://127.0.0.1:{ports(run.pid('tx'))[0]}")
            stranger.send(msgpack.packb({"v": 1, "type": "hello", "name": "meter"}))
            assert refusals.poll(60_000)
            assert not stranger.poll(0)
            stranger.disable_monitor()

    kill_and_recover(run, "channel", "meter", symbols=5000)
    run.past(molstream_json("swap", "detector", "mlsd", env=portable_environment())["index"] + 5000)
    family, last = run.family(), run.stop()
    assert len(last["results"]["detector"]["stretches"]) == 2
    assert counts(last["results"]) == counts(undisturbed(tables, last["nodes"]["tx"]["index"]))
    assert all(map(gone, family))
    assert not list(Path(runtime_folder).iterdir())


@pytest.mark.parametrize(
    ("command", "key"),
    [
        ("run mlsd --inline --set tx.bits=20000 --set link.molecules=8000", "results"),
        ("sweep mlsd --vary link.molecules=6000,8000 --receiver mlsd --bits 1e5 --workers 1", "rows"),
        (f"decode {ROOT}/tests/cases/clean.csv --period 1 --preamble {ROOT}/tests/cases/preamble.bits", "verdict"),
    ],
    ids=["inline", "sweep", "decode"],
)
def test_other_commands_give_the_same_results(command, key, tmp_path):
    results = []
    for name, environment in {"fast": None, "portable": portable_environment()}.items():
        (tmp_path / name).mkdir()
        results.append(molstream_json(*command.split(), env=environment, cwd=tmp_path / name)[key])
    assert results[0] == results[1]


def test_workers_leave_with_a_killed_launcher_even_if_their_node_is_stuck(launch):
    nodes = {"tx": {"type": "transmitter", "pattern": "1"}, "stuck": {"type": "stuck", "input": "tx"}}
    run = launch({"plugins": AWKWARD, "nodes": nodes}, env=portable_environment())
    wait_for(lambda: "stuck\n" in run.log)
    family = run.family()
    assert len(family) == 2
    run.process.kill()
    wait_for(lambda: all(map(gone, family)))
