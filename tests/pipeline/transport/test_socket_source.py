import socket
import struct
import subprocess
from pathlib import Path

import msgpack
import numpy as np
import pytest
import zmq

from nodes.errors import InputError
from nodes.formats.sockets.zmtp import GREETING
from nodes.limits import MAX_MESSAGE_BYTES
from nodes.sources import reading
from nodes.stream import Stream
from pipeline.transport.socket_source import SocketSource
from tests.nodes.formats.support import drain, drain_marks, opened, read_file
from tests.support import shared, wait_for

END = msgpack.packb(None)
SYSTEM_PYTHON = "/usr/bin/python3"
FLOWGRAPH = """
import sys, pmt
from gnuradio import blocks, gr, zeromq

values = [pmt.to_pmt(value) for value in ({"gain": 2.5, "on": True}, (1, 2**40, 1j), "text")]
values += [pmt.init_f32vector(2, [1, 2]), pmt.make_vector(2, pmt.PMT_NIL), pmt.from_uint64(7)]
tags = [gr.tag_utils.python_to_tag((900 * n, pmt.intern("key"), v, pmt.PMT_F)) for n, v in enumerate(values)]
graph, pairs = gr.top_block(), []
for address, tagged in zip(sys.argv[1:], (False, True)):
    source = blocks.vector_source_f([n / 4 for n in range(20000)], False, 1, tags)
    pairs.append((source, zeromq.push_sink(gr.sizeof_float, 1, address, 100, tagged)))
    graph.connect(*pairs[-1])
graph.run()
sys.stdin.read()
"""


@pytest.fixture
def address(runtime_folder):
    return f"ipc://{runtime_folder}/sensor"


@pytest.fixture
def listen(address):
    sources = []
    yield lambda **settings: sources.append(opened(SocketSource, **{"address": address} | settings)) or sources[-1]
    for source in sources:
        source.close()


@pytest.fixture
def context():
    context = zmq.Context()
    yield context
    context.destroy(linger=0)


@pytest.fixture
def send(context, address):
    sender = context.socket(zmq.PUSH)

    def send(*messages):
        sender.connect(address)
        for message in messages:
            sender.send(message if isinstance(message, bytes) else msgpack.packb(message))

    return send


def tagged(index, *values):
    return struct.pack(f"=HBQQ{len(values)}f", 0x5FF0, 1, index, 0, *values)


def test_numbers_until_the_end_marker(listen, send):
    source = listen(rate=10)
    assert len(source.read(9)) == 0
    send([1, 2.5], [], 3, [None, 4], END, [5])
    np.testing.assert_array_equal(drain(source), [1, 2.5, 3, np.nan, 4])
    assert (source.output, source.report()["missing"]) == (Stream("trace", rate=10, live=True), 1)


def test_pairs_make_a_timed_trace(listen, send):
    source = listen(time_unit="us")
    send([[2**60, 7]], [[2**60 + 1, 8], [2**60 + 3, 9]], END)
    assert drain(source).tolist() == [[0, 7], [1e-6, 8], [3e-6, 9]]
    assert source.output.timed


def test_a_recording_played_into_a_socket_gives_the_readings_of_the_file(listen, send):
    path = shared("recordings/moma/salt_438ms.txt")
    rows, source = np.loadtxt(path, comments="END").tolist(), listen(time_unit="ms")
    send(*(rows[start : start + 100] for start in range(0, len(rows), 100)), END)
    np.testing.assert_array_equal(drain(source), read_file(path, time_unit="ms")[0])


@pytest.mark.parametrize(
    ("settings", "good", "bad", "message"),
    [
        ({}, [1], msgpack.packb([1.5, 2.5])[:-1], "message 2 is cut short"),
        ({}, [1], b"\xdd\xff\xff\xff\xff", "message 2 is cut short"),
        ({}, [1], b"\x01\x02", "message 2 is not one msgpack value"),
        ({}, [1], ["1"], r"message 2 holds \['1'\]; expected an array"),
        ({}, [1], [True], "message 2 holds"),
        ({}, [1], [[0, 1]], "message 2 has pairs, unlike"),
        ({}, [[5, 1]], [[4, 1]], "reading 2: time runs backwards"),
        ({"counts": True}, [1], [0.5], "reading 2: 0.5 is fractional"),
        ({"format": "raw"}, bytes(4), bytes(6), "message 2 has 6 bytes, which is no whole number of float32"),
        ({"format": "raw", "tags": True}, tagged(0, 1), bytes(40), "message 2 does not begin with"),
        ({"format": "raw", "tags": True}, tagged(9, 1), tagged(0, 1), "did the sender restart"),
        ({"format": "raw", "tags": True}, tagged(0, 1), tagged(1)[:-1] + b"\x01", "tags that are cut short"),
    ],
)
def test_a_faulty_message_is_named_after_the_readings_before_it(listen, send, settings, good, bad, message):
    source, blocks = listen(bind=True, **settings), []
    send(good, bad)
    with pytest.raises(InputError, match=message):
        drain(source, into=blocks)
    assert sum(map(len, blocks)) == 1


def test_the_size_limit_is_a_named_error(listen, send):
    source = listen(format="raw", item_type="float64", bind=True)
    send(bytes(MAX_MESSAGE_BYTES), bytes(MAX_MESSAGE_BYTES + 8))
    assert not drain(source, MAX_MESSAGE_BYTES // 8).any()
    with pytest.raises(InputError, match=f"the limit is {MAX_MESSAGE_BYTES:,}"):
        drain(source)


def test_tags_are_never_read_as_readings(listen, send):
    source = listen(format="raw", item_type="uint8", bind=True)
    send(tagged(0, 1))
    with pytest.raises(InputError, match=r"--set source\.tags=true"):
        drain(source)


def test_a_publisher_is_heard_by_its_key_and_its_losses_keep_their_time(listen, context, address):
    publisher = context.socket(zmq.XPUB)
    publisher.bind(address)
    source = listen(format="raw", tags=True, socket="sub", key="ph")
    wait_for(lambda: source.read(9) is not None and publisher.poll(0))
    for key, frame in [(b"ph", tagged(40, 1, 2)), (b"photo", tagged(0, 9)), (b"ph", tagged(44, 5))]:
        publisher.send_multipart([key, frame])
    items, marks = drain_marks(source, 5)
    np.testing.assert_array_equal(items, [1, 2, np.nan, np.nan, 5])
    assert [mark[:2] for mark in marks] == [(4, "gap")]
    assert "lost on the way" in source.report()["notes"][0]


def test_a_publisher_is_heard_without_being_announced(listen, context, address):
    publisher = context.socket(zmq.XPUB)
    publisher.bind(address)
    source = listen(format="raw")
    assert publisher.recv() == b"\x01"
    publisher.send(struct.pack("2f", 1, 2))
    assert drain(source, 2).tolist() == [1, 2]
    assert "is a PUB socket" in source.report()["notes"][0]


@pytest.mark.parametrize(
    ("kind", "options", "settings", "message"),
    [
        (zmq.PUB, {}, {"socket": "pull"}, "is a PUB socket, which needs --set source.socket=sub"),
        (zmq.REP, {}, {}, "is a 'REP' socket; it must be PUSH or PUB"),
        (zmq.PUSH, {"curve_secretkey": zmq.curve_keypair()[1], "curve_server": True}, {}, "uses 'CURVE' security"),
    ],
)
def test_a_sender_of_the_wrong_kind_is_named(listen, context, address, kind, options, settings, message):
    sender = context.socket(kind)
    for name, value in options.items():
        setattr(sender, name, value)
    sender.bind(address)
    with pytest.raises(InputError, match=message):
        drain(listen(format="raw", **settings))


def test_complex_items_are_read_or_named(listen, address):
    signal = 5 + np.sin(np.arange(200) / 9)
    frame = (signal * np.exp(0.2j)).astype(np.complex64).tobytes()
    for settings, expected in [
        ({}, None),
        ({"item_type": "complex64"}, signal),
        ({"item_type": "complex64", "part": "imag"}, signal * np.sin(0.2)),
    ]:
        source = listen(format="raw", bind=True, **settings)
        with zmq.Context() as context, context.socket(zmq.PUSH) as sender:
            sender.connect(address)
            sender.send(frame)
        items = drain(source, 200)
        assert ("--set source.item_type=complex64" in source.report()["read"]) == (expected is None)
        if expected is not None:
            np.testing.assert_allclose(items, expected, rtol=1e-6)
        source.close()


def test_a_real_signal_is_not_called_complex(listen, send):
    source = listen(format="raw", bind=True)
    send(np.random.default_rng(1).normal(size=400).astype(np.float32).tobytes())
    drain(source, 400)
    assert source.report()["notes"] == []


def test_an_announced_size_is_refused_before_its_bytes_come(listen, address):
    source = listen()
    with socket.socket(socket.AF_UNIX) as sender:
        sender.connect(address.removeprefix("ipc://"))
        sender.sendall(GREETING + b"\x04\x1a\x05READY\x0bSocket-Type\0\0\0\x04PUSH\x02" + (1 << 40).to_bytes(8))
        with pytest.raises(InputError, match=f"message 1 has {1 << 40:,} bytes; the limit is"):
            drain(source)


def test_senders_may_come_and_go_beside_a_stray_connection(listen, address):
    source = listen()
    with socket.socket(socket.AF_UNIX) as stray:
        stray.connect(address.removeprefix("ipc://"))
        stray.sendall(b"GET / HTTP/1.1\r\n\r\n")
        wait_for(lambda: "A connection was ignored" in str(source.report()["notes"]))
    for value in (1, 2):
        with zmq.Context() as context, context.socket(zmq.PUSH) as sender:
            sender.connect(address)
            sender.send(msgpack.packb([value]))
        assert drain(source, 1).tolist() == [value]


def test_a_sender_that_binds_late_or_anew_is_found(listen, address):
    source = listen(format="raw")
    for value in (1, 2):
        with zmq.Context() as context, context.socket(zmq.PUSH) as sender:
            sender.bind(address)
            sender.send(struct.pack("f", value))
            assert drain(source, 1).tolist() == [value]


def test_a_silent_socket_says_what_it_waits_for(listen, send, monkeypatch):
    source = listen()
    assert "waiting" not in source.report()
    monkeypatch.setattr(reading, "_LONG_SILENCE", 0)
    assert "waiting for a ZeroMQ PUSH or PUB sender to connect" in source.report()["waiting"]
    send()
    wait_for(lambda: "which is connected" in source.report()["waiting"])
    send([1])
    drain(source, 1)
    assert "waiting" not in source.report()


def test_gnu_radio_as_the_sender(listen, address):
    if not Path(SYSTEM_PYTHON).exists() or subprocess.run([SYSTEM_PYTHON, "-c", "import gnuradio"]).returncode:
        pytest.skip("needs Debian's gnuradio")
    sources = [listen(address=f"{address}{tags}", format="raw", tags=tags) for tags in (False, True)]
    command = [SYSTEM_PYTHON, "-c", FLOWGRAPH, *(source.settings.address for source in sources)]
    with subprocess.Popen(command, stdin=subprocess.PIPE) as sender:
        try:
            for source in sources:
                np.testing.assert_array_equal(drain(source, 20000), np.arange(20000) / 4)
        finally:
            sender.kill()


def test_silence_ends_it_where_asked(listen):
    assert len(drain(listen(idle_timeout=0.01))) == 0


@pytest.mark.parametrize("host", ["0.0.0.0", "*", "192.0.2.1", "sensor.example", "[::]"])
def test_an_address_beyond_loopback_must_be_asked_for(host):
    with pytest.raises(InputError, match="address: is beyond loopback"):
        SocketSource.Settings.parse({"address": f"tcp://{host}:5555"})
    assert SocketSource.Settings.parse({"address": f"tcp://{host}:5555", "insecure": True}).insecure


def test_a_port_in_use_is_named(listen):
    with socket.create_server(("127.0.0.1", 0)) as server, pytest.raises(InputError, match=r"cannot bind: .* in use"):
        listen(address=f"tcp://localhost:{server.getsockname()[1]}")


def test_binding_takes_over_nothing_and_leaves_nothing(listen, address):
    path, first = Path(address.removeprefix("ipc://")), listen()
    with pytest.raises(InputError, match="another program is listening"):
        listen()
    first.close()
    assert not path.exists()
    path.write_text("results")
    with pytest.raises(InputError, match="a file of that name exists"):
        listen()
    assert path.read_text() == "results"


@pytest.mark.parametrize(
    ("settings", "message", "expected"),
    [
        ({}, [[1, 2], [3, 4]], [[1, 2], [3, 4]]),
        ({}, [[5, 1, 2], [6, 3, 4]], [[0, 1, 2], [1, 3, 4]]),
        ({"format": "raw", "bind": True}, np.arange(4, dtype="f4").tobytes(), [[0, 1], [2, 3]]),
    ],
    ids=["rows", "timed rows", "raw"],
)
def test_a_message_may_hold_several_sensors(listen, send, settings, message, expected):
    source = listen(sensors=2, placeholders="keep", **settings)
    send(message)
    assert drain(source, 2).tolist() == expected
