"""Nodes run by separate commands, over TCP."""

import os
import shutil
import subprocess

import msgpack
import pytest
import zmq
import zmq.auth
from zmq.utils.monitor import recv_monitor_message

from nodes.errors import InputError
from pipeline.config.schema import Config
from pipeline.launcher.run import start
from pipeline.transport.addresses import bindable
from pipeline.transport.keys import create_keys
from tests.pipeline.runs import AWKWARD, chain, counts, free_endpoints, shortest, undisturbed
from tests.support import molstream


def test_nodes_start_in_any_order_and_one_may_be_late(launch):
    first, second = free_endpoints(2)
    nodes = {
        "tx": {"type": "transmitter", "bits": 300_000, "endpoint": first},
        "late": {"type": "slow", "input": "tx", "endpoint": second},
        "meter": {"type": "ber_meter", "input": "late", "reference": "tx"},
    }
    tables = {"plugins": AWKWARD, "nodes": nodes}
    runs = {name: launch(tables, node=name) for name in ("meter", "tx")}
    for name, run in runs.items():
        run.until(lambda status, name=name: status["nodes"][name].get("waiting_for") == ["late"])
    runs["late"] = launch(tables, node="late")
    results = {name: run.finish()["results"] for name, run in runs.items()}
    assert counts(results["meter"]) == {"late": (300_000, 0)}


def split(first, second, *overrides):
    tables = chain("fse", f"tx.endpoint={first}", f"channel.endpoint={second}", "tx.host=lab", "channel.host=lab")
    return Config.from_dict(tables).with_values(dict(overrides)).to_dict()


def test_a_stop_reaches_the_source_on_the_other_host_after_a_swap_here(launch):
    tables = split(*free_endpoints(2), ("tx.bits", None), ("tx.rate", 1e5))
    lab, desk = launch(tables, "--host", "lab"), launch(tables)
    desk.past(10_000)
    desk.past(desk.client.swap("detector", "fse")["index"])
    results = desk.stop()["results"]
    assert counts(results) == counts(undisturbed(tables, lab.finish()["nodes"]["tx"]["index"]))


def test_a_stop_does_not_wait_for_a_host_that_never_came(launch):
    desk = launch(shortest(pattern="1", host="lab", endpoint=free_endpoints(1)[0]))
    desk.until(lambda status: status["nodes"]["meter"].get("waiting_for") == ["tx"])
    assert desk.stop()["index"] == 0


def test_addresses_beyond_loopback_need_keys_or_consent(tmp_path, monkeypatch):
    for overrides, cause in [
        (["tx.endpoint=tcp://127.0.0.1:5555", "tx.listen=tcp://*:5555"], "needs keys"),
        (["tx.endpoint=tcp://*:5555"], "put this one under `listen`"),
        (["tx.host=lab"], "nodes.tx.endpoint: is required"),
    ]:
        with pytest.raises(InputError, match=cause):
            start(Config.load("fse", overrides))
    monkeypatch.chdir(tmp_path)
    with pytest.raises(InputError, match="molstream keys lab"):
        start("two_hosts", host="lab")


def test_a_client_with_an_unlisted_key_gets_no_data(launch, tmp_path):
    molstream("keys", "lab", "main", "stranger", "--out", tmp_path / "keys")
    assert (tmp_path / "keys/lab.key_secret").stat().st_mode & 0o077 == 0
    with pytest.raises(InputError, match="exists"):
        create_keys(tmp_path / "keys", "lab")
    (endpoint,) = free_endpoints(1)
    tables = shortest(bits=100_000, pattern="01", host="lab", endpoint=endpoint)
    tables["security"] = {"keys": "keys", "allow": ["lab", "main"]}
    lab = launch(tables, "--host", "lab")

    with zmq.Context() as context, context.socket(zmq.DEALER) as client:
        client.linger = 0
        client.curve_publickey, client.curve_secretkey = zmq.auth.load_certificate(
            tmp_path / "keys/stranger.key_secret"
        )
        client.curve_serverkey = zmq.auth.load_certificate(tmp_path / "keys/lab.key")[0]
        with client.get_monitor_socket(zmq.EVENT_HANDSHAKE_FAILED_AUTH | zmq.EVENT_HANDSHAKE_SUCCEEDED) as monitor:
            client.connect(endpoint)
            client.send(msgpack.packb({"v": 1, "type": "hello", "name": "meter"}))
            assert recv_monitor_message(monitor)["event"] == zmq.EVENT_HANDSHAKE_FAILED_AUTH
            assert not client.poll(0)
            client.disable_monitor()

    refused = launch(tables, "--host", "stranger", "--set=meter.host=stranger")
    assert refused.finish(status=1)["index"] == 0
    assert "refused our key" in refused.log

    shutil.copytree(tmp_path / "keys", tmp_path / "stale")
    shutil.copy(tmp_path / "keys/stranger.key", tmp_path / "stale/lab.key")
    misled = launch(tables, f"--set=security.keys={tmp_path / 'stale'}")
    assert misled.finish(status=1)["index"] == 0
    assert "our copy of its host's public key" in misled.log
    assert counts(launch(tables).finish()["results"]) == {"tx": (100_000, 0)}
    lab.finish()


@pytest.mark.parametrize(
    ("host", "resolved", "bound"),
    [("lab", "127.0.1.1", "*"), ("lab", "192.0.2.1", "192.0.2.1"), ("localhost", "127.0.0.1", "127.0.0.1")],
)
def test_a_host_that_calls_itself_loopback_still_listens_to_others(monkeypatch, host, resolved, bound):
    monkeypatch.setattr("socket.gethostbyname", {host: resolved}.get)
    assert bindable(f"tcp://{host}:5601") == f"tcp://{bound}:5601"


@pytest.fixture
def two_namespaces():
    """Two hosts on this machine, joined by a cable and to nothing else."""
    names = [f"molstream-{os.getpid()}-{side}" for side in ("lab", "desk")]
    if not shutil.which("ip") or subprocess.run(["ip", "netns", "add", names[0]], capture_output=True).returncode:
        pytest.skip("needs iproute2 and the right to make network namespaces")
    try:
        ip("netns", "add", names[1])
        ip("link", "add", "cable", "netns", names[0], "type", "veth", "peer", "name", "cable", "netns", names[1])
        for number, name in enumerate(names, 1):
            ip("-n", name, "address", "add", f"192.0.2.{number}/24", "dev", "cable")
            ip("-n", name, "link", "set", "cable", "up")
            ip("-n", name, "link", "set", "lo", "up")
        yield names
    finally:
        for name in names:
            subprocess.run(["ip", "netns", "delete", name], capture_output=True)


def ip(*arguments):
    subprocess.run(["ip", *arguments], check=True)


def test_the_two_host_config_survives_a_partition_and_a_reset(launch, tmp_path, two_namespaces):
    molstream("keys", "lab", "main", cwd=tmp_path)
    changes = [
        "tx.endpoint=tcp://192.0.2.1:5601",
        "channel.endpoint=tcp://192.0.2.1:5602",
        "tx.bits=none",
        "tx.rate=2e5",
    ]
    tables = Config.load("two_hosts", [*changes, f"security.keys={tmp_path / 'keys'}", "link.molecules=8000"]).to_dict()
    lab = launch(tables, "--host", "lab", prefix=["ip", "netns", "exec", two_namespaces[0]])
    desk = launch(tables, prefix=["ip", "netns", "exec", two_namespaces[1]])
    desk.past(100_000)
    ip("-n", two_namespaces[0], "link", "set", "cable", "down")
    desk.until(lambda status: status["nodes"]["meter"]["speed"] < 1e4)
    ip("-n", two_namespaces[0], "link", "set", "cable", "up")
    desk.advance(100_000)
    # Where the kernel lets us, also tear the connections down, so that TCP cannot be what saves the stream.
    subprocess.run(["ip", "netns", "exec", two_namespaces[1], "ss", "--kill", "--tcp"], capture_output=True)
    desk.advance(100_000)
    results = desk.stop()["results"]
    assert counts(results) == counts(undisturbed(tables, lab.finish()["nodes"]["tx"]["index"]))
