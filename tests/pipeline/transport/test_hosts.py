"""Nodes run by separate commands, over TCP."""

import os
import shutil
import subprocess

import msgpack
import pytest
import zmq
import zmq.auth
from zmq.utils.monitor import recv_monitor_message

from pipeline.config.schema import Config
from pipeline.transport.addresses import bindable
from tests.pipeline.runs import chain, counts, free_endpoints, undisturbed
from tests.support import molstream


def test_nodes_start_in_any_order_and_one_may_be_late(launch):
    tables = chain("mlsd", "tx.bits=300000")
    for node, endpoint in zip(tables["nodes"].values(), free_endpoints(5), strict=True):
        node["endpoint"] = endpoint
    runs = {name: launch(tables, node=name) for name in ("meter", "channel", "detector", "tx")}
    runs["detector"].until(lambda status: status["nodes"]["detector"].get("waiting_for") == ["sampler"])
    runs["channel"].until(lambda status: status["nodes"]["channel"].get("waiting_for") == ["sampler"])
    runs["sampler"] = launch(tables, node="sampler")
    results = {name: run.finish()["results"] for name, run in runs.items()}
    assert counts(results["meter"]) == counts(undisturbed(tables, 300_000))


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
    desk = launch(split(*free_endpoints(2)))
    desk.until(lambda status: status["nodes"]["sampler"].get("waiting_for") == ["channel"])
    assert desk.stop()["index"] == 0


def test_addresses_beyond_loopback_need_keys_or_consent(tmp_path):
    for overrides, cause in [
        (["tx.endpoint=tcp://127.0.0.1:5555", "tx.listen=tcp://*:5555"], "needs keys"),
        (["tx.endpoint=tcp://*:5555"], "put this one under `listen`"),
        (["tx.host=lab"], "nodes.tx.endpoint: is required"),
    ]:
        assert cause in molstream("run", "fse", *(f"--set={item}" for item in overrides), status=2).stderr
    assert "molstream keys lab" in molstream("run", "two_hosts", "--host", "lab", status=2, cwd=tmp_path).stderr


def test_a_client_with_an_unlisted_key_gets_no_data(launch, tmp_path):
    molstream("keys", "lab", "main", "stranger", "--out", tmp_path / "keys")
    assert (tmp_path / "keys/lab.key_secret").stat().st_mode & 0o077 == 0
    assert "exists" in molstream("keys", "lab", "--out", tmp_path / "keys", status=2).stderr
    endpoints = free_endpoints(2)
    tables = split(*endpoints, ("tx.bits", 100_000)) | {"security": {"keys": "keys", "allow": ["lab", "main"]}}
    lab = launch(tables, "--host", "lab")

    with zmq.Context() as context, context.socket(zmq.DEALER) as client:
        client.linger = 0
        client.curve_publickey, client.curve_secretkey = zmq.auth.load_certificate(
            tmp_path / "keys/stranger.key_secret"
        )
        client.curve_serverkey = zmq.auth.load_certificate(tmp_path / "keys/lab.key")[0]
        with client.get_monitor_socket(zmq.EVENT_HANDSHAKE_FAILED_AUTH | zmq.EVENT_HANDSHAKE_SUCCEEDED) as monitor:
            client.connect(endpoints[0])
            client.send(msgpack.packb({"v": 1, "type": "hello", "name": "meter"}))
            assert recv_monitor_message(monitor)["event"] == zmq.EVENT_HANDSHAKE_FAILED_AUTH
            assert not client.poll(0)
            client.disable_monitor()

    strangers = [f"--set={name}.host=stranger" for name in ("sampler", "equalizer", "detector", "meter")]
    refused = launch(tables, "--host", "stranger", *strangers)
    assert refused.finish(status=1)["index"] == 0
    assert "refused our key" in refused.log

    shutil.copytree(tmp_path / "keys", tmp_path / "stale")
    shutil.copy(tmp_path / "keys/stranger.key", tmp_path / "stale/lab.key")
    misled = launch(tables, f"--set=security.keys={tmp_path / 'stale'}")
    assert misled.finish(status=1)["index"] == 0
    assert "our copy of its host's public key" in misled.log
    assert counts(launch(tables).finish()["results"]) == counts(undisturbed(tables, 100_000))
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
    cut_at = desk.past(100_000)["seconds"]
    ip("-n", two_namespaces[0], "link", "set", "cable", "down")
    stalled = desk.until(lambda status: status["seconds"] > cut_at + 5)
    assert stalled["nodes"]["meter"]["speed"] < 1e4
    ip("-n", two_namespaces[0], "link", "set", "cable", "up")
    desk.advance(100_000)
    # Where the kernel lets us, also tear the connections down, so that TCP cannot be what saves the stream.
    subprocess.run(["ip", "netns", "exec", two_namespaces[1], "ss", "--kill", "--tcp"], capture_output=True)
    desk.advance(100_000)
    results = desk.stop()["results"]
    assert counts(results) == counts(undisturbed(tables, lab.finish()["nodes"]["tx"]["index"]))
