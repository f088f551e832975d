"""Our nodes against programs that are not molstream, well-behaved and not."""

import ast
import subprocess
import sys
from pathlib import Path

import msgpack
import pytest
import zmq

from tests.pipeline.runs import counts, free_endpoints


def pack(kind, **fields):
    return msgpack.packb({"v": 1, "type": kind, **fields})


@pytest.fixture
def context():
    context = zmq.Context()
    context.rcvtimeo = 60_000
    yield context
    context.destroy(linger=0)


def test_a_node_written_from_the_specification_takes_part(launch):
    script = Path(__file__).with_name("foreign_node.py")
    imports = [
        node for node in ast.walk(ast.parse(script.read_text())) if isinstance(node, ast.Import | ast.ImportFrom)
    ]
    assert {alias.name for node in imports for alias in node.names} == {"sys", "msgpack", "zmq"}
    first, second = free_endpoints(2)
    nodes = {
        "tx": {"type": "transmitter", "bits": 30_001, "endpoint": first},
        "inverter": {"type": "external", "input": "tx", "gives": "bits", "endpoint": second},
        "meter": {"type": "ber_meter", "input": "inverter", "reference": "tx"},
    }
    run = launch({"transport": {"block": 700}, "nodes": nodes})
    subprocess.run([sys.executable, "-I", script, "inverter", first, second], check=True, timeout=90)
    assert counts(run.finish()["results"]) == {"inverter": (30_001, 30_001)}


def test_a_bad_message_is_a_named_error_and_never_a_short_result(launch, context):
    producer = context.socket(zmq.ROUTER)
    endpoint = f"tcp://127.0.0.1:{producer.bind_to_random_port('tcp://127.0.0.1')}"
    nodes = {
        "peer": {"type": "external", "gives": "bits", "endpoint": endpoint},
        "meter": {"type": "ber_meter", "input": "peer", "reference": "peer"},
    }
    run = launch({"nodes": nodes})
    identity, _ = producer.recv_multipart()
    producer.send_multipart([identity, pack("stream", stream={"kind": "bits"})])
    producer.recv_multipart()
    producer.send_multipart([identity, pack("block", start=0, dtype="u1", data=b"\0\1")])
    run.past(1)
    producer.send_multipart([identity, pack("block", start=4, dtype="u1", data=b"\0\1")])
    while msgpack.unpackb(producer.recv_multipart()[1])["type"] != "done":
        pass
    producer.send_multipart([identity, pack("bye")])
    last = run.finish(status=1)
    assert f"node 'meter': from 'peer' at {endpoint}" in run.log
    assert "index 2 was due and 4 came" in run.log
    assert (last["state"], last["results"]["peer"]["bits"]) == ("failed", 2)


def test_a_stray_client_is_told_off_and_a_dropped_one_resumes(launch, context):
    (endpoint,) = free_endpoints(1)
    nodes = {
        "tx": {"type": "transmitter", "bits": 10, "pattern": "0011", "endpoint": endpoint},
        "reader": {"type": "external", "input": "tx"},
    }
    run = launch({"transport": {"block": 4}, "nodes": nodes})

    def dial(*messages):
        client = context.socket(zmq.DEALER)
        client.connect(endpoint)
        for message in messages:
            client.send(message)
        return client

    def hear(client):
        return msgpack.unpackb(client.recv())

    assert "malformed" in hear(dial(b"\xc1"))["error"]
    assert "version 7" in hear(dial(pack("hello", name="reader", v=7)))["error"]
    assert "not a consumer" in hear(dial(pack("hello", name="nobody")))["error"]

    first = dial(pack("hello", name="reader"), pack("ask", start=0, until=1, keep=0))
    assert [hear(first)["type"], hear(first)["data"]] == ["stream", b"\0\0\1\1"]
    first.close(linger=0)
    second = dial(pack("hello", name="reader"), pack("ask", start=3, until=100, keep=3))
    messages = [hear(second) for _ in range(5)]
    assert b"".join(message.get("data", b"") for message in messages) == b"\1\0\0\1\1\0\0"
    assert (messages[-1]["type"], messages[-1]["index"]) == ("end", 10)
    assert run.process.poll() is None  # the end has not been acknowledged
    second.send(pack("done"))
    assert hear(second)["type"] == "bye"
    run.finish()
