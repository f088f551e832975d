"""The two ends of a link, in this process, over real sockets."""

import itertools
from collections import deque

import msgpack
import numpy as np
import pytest
import zmq

from nodes.limits import MAX_MESSAGE_BYTES, WARMUP
from nodes.stream import Block, Stream
from pipeline.transport.inlet import Inlet
from pipeline.transport.outlet import Outlet
from pipeline.transport.wire import WireError

BITS = Stream("bits")


def pack(kind, **fields):
    return msgpack.packb({"v": 1, "type": kind, **fields})


def block(start, data=b"\0\1", **fields):
    return pack("block", **{"start": start, "dtype": "u1", "data": data} | fields)


@pytest.fixture
def router():
    context = zmq.Context()
    context.rcvtimeo = 60_000
    socket = context.socket(zmq.ROUTER)
    socket.bind("tcp://127.0.0.1:*")
    yield socket
    context.destroy(linger=0)


def asking_inlet(router, start):
    """An inlet that has asked a producer played by hand, and a function that delivers that producer's messages."""

    def dial():
        socket = router.context.socket(zmq.DEALER)
        socket.maxmsgsize = 2 * MAX_MESSAGE_BYTES
        return socket

    def deliver(raw):
        router.send_multipart([identity, raw])
        ready = dict(zmq.zmq_poll([(inlet.socket, zmq.POLLIN), (inlet.monitor, zmq.POLLIN)], 60_000))
        inlet.receive() if inlet.socket in ready else inlet.watch()

    inlet = Inlet(dial, lambda: router.last_endpoint.decode(), "reader", deque(), credit=1)
    while not inlet.connected and inlet.monitor.poll(60_000):
        inlet.watch()
    identity, _ = router.recv_multipart()
    deliver(pack("stream", stream={"kind": "bits"}))
    inlet.ask(start, keep=start)
    return inlet, deliver


BAD_MESSAGES = {
    "index 256 was due and 258 came": lambda: block(258),
    "index 256 was due and 0 came": lambda: block(0),
    "beyond the credit": lambda: block(256),
    "protocol version 2": lambda: block(256, v=2),
    "not one whole msgpack value": lambda: block(256)[:-1],
    "ended at index 257, but 256 came": lambda: pack("end", index=257),
    "ended at index 255, but 256 came": lambda: pack("end", index=255),
    "kind of a stream": lambda: pack("stream", stream={"kind": "soft"}),
    "bytes is over the limit": lambda: block(256, bytes(MAX_MESSAGE_BYTES)),
    "far over the limit": lambda: block(256, bytes(2 * MAX_MESSAGE_BYTES)),
}


@pytest.mark.parametrize("cause", BAD_MESSAGES)
def test_a_consumer_names_what_is_wrong_with_a_message(router, cause):
    inlet, deliver = asking_inlet(router, 0)
    deliver(block(0, bytes(256)))
    with pytest.raises(WireError, match=cause):
        deliver(BAD_MESSAGES[cause]())
    assert [queued.end for queued in inlet.queue] == [256]


def test_a_stream_may_end_before_the_index_that_was_asked_for(router):
    inlet, deliver = asking_inlet(router, 5000)
    deliver(pack("end", index=10))
    assert (inlet.ended, inlet.peer_error) == (True, None)


class Reader:
    """A consumer played by hand."""

    def __init__(self, outlet, name, **hello):
        self._outlet, self._socket = outlet, outlet.socket.context.socket(zmq.DEALER)
        self._socket.connect(outlet.socket.last_endpoint.decode())
        self.say("hello", name=name, **hello)

    def say(self, kind, **fields):
        self._socket.send(pack(kind, **fields))
        assert self._outlet.socket.poll(60_000)
        self._outlet.receive()

    def heard(self):
        """All that it was sent. A refusal, which this provokes, shows that no more is on its way."""
        self.say("bye")
        messages = iter(lambda: msgpack.unpackb(self._socket.recv()), None)
        return list(itertools.takewhile(lambda message: "cannot send" not in str(message.get("error")), messages))


def outlet_of(router, consumers, blocks):
    outlet = Outlet(router, consumers)
    outlet.open(0, [])
    outlet.put(Block(WARMUP * number, np.ones(WARMUP, np.uint8), BITS) for number in range(blocks))
    return outlet


def test_a_producer_sends_as_far_as_the_credit_and_ends_only_after_the_last_block(router):
    outlet = outlet_of(router, ["reader"], blocks=3)
    outlet.end(None)
    reader = Reader(outlet, "reader")
    reader.say("ask", start=5, until=WARMUP, keep=5)
    assert [(message["type"], message.get("start")) for message in reader.heard()] == [("stream", None), ("block", 5)]
    reader.say("ack", until=2 * WARMUP + 1, keep=5)
    assert [message.get("start", "end") for message in reader.heard()] == [WARMUP, 2 * WARMUP, "end"]


def test_a_producer_holds_what_the_slowest_consumer_keeps_even_while_that_is_away(router):
    outlet = outlet_of(router, ["fast", "slow"], blocks=5)
    Reader(outlet, "fast").say("ask", start=4 * WARMUP, until=0, keep=4 * WARMUP)
    assert outlet.outbox.first == 0
    Reader(outlet, "slow").say("ask", start=3 * WARMUP, until=0, keep=2 * WARMUP - 1)
    assert outlet.outbox.first == WARMUP
    again = Reader(outlet, "slow")
    assert outlet.keep == 2 * WARMUP - 1
    again.say("ask", start=WARMUP - 1, until=WARMUP, keep=0)
    assert "no longer held" in again.heard()[-1]["error"]


def test_only_a_consumer_that_asks_for_packed_bits_gets_them(router):
    outlet = outlet_of(router, ["new", "old"], blocks=0)
    readers = [Reader(outlet, "new", packed=True), Reader(outlet, "old")]
    outlet.describe(BITS)
    for reader in readers:
        reader.say("ask", start=0, until=1, keep=0)
    outlet.put([Block(0, np.ones(WARMUP, np.uint8), BITS)])
    assert [reader.heard()[-1]["dtype"] for reader in readers] == ["b1", "u1"]
