import tracemalloc

import msgpack
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from nodes.dsp.models import SensorModel
from nodes.limits import MAX_MEMORY, MAX_MESSAGE_BYTES, MAX_SAMPLES_PER_SYMBOL
from nodes.link import Link
from nodes.stream import Block, Stream
from pipeline.transport import wire
from pipeline.transport.outbox import Outbox

LARGEST = np.ones((MAX_MEMORY, MAX_SAMPLES_PER_SYMBOL))
LARGEST_MODEL = SensorModel(LARGEST, LARGEST[0], LARGEST[0], LARGEST, LARGEST.T.copy())


def through(block):
    return wire.decode_block(wire.decode(wire.encode_block(block, described=True)), Stream("soft"))


@pytest.mark.parametrize(
    "block",
    [
        Block(1 << 40, np.array([0, 1, 1], np.uint8), Stream("bits", receiver="µ", revision=3, length=0)),
        Block(5, np.arange(12, dtype=np.uint16).reshape(3, 4)[:, :3], Stream("samples", 3, model=Link().model())),
        Block(0, np.array([[0.1, np.nan]]), Stream("trace", timed=True)),
        Block(0, np.array([0.25], np.float32), Stream("soft", threshold=0.0, fed_back=True)),
        Block(0, LARGEST, Stream("samples", MAX_SAMPLES_PER_SYMBOL, model=LARGEST_MODEL)),
    ],
    ids=lambda block: block.stream.kind,
)
def test_a_block_arrives_as_it_left(block):
    arrived = through(block)
    assert (arrived.start, arrived.stream, arrived.data.dtype) == (block.start, block.stream, block.data.dtype)
    assert np.array_equal(arrived.data, block.data, equal_nan=True)


def test_the_bytes_of_version_1():
    raw = wire.encode_block(Block(7, np.array([1, 258], np.uint16), Stream("trace")), described=False)
    assert msgpack.unpackb(raw) == {"v": 1, "type": "block", "start": 7, "dtype": "u2", "data": b"\1\0\2\1"}


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"dtype": "O"}, "unknown dtype"),
        ({"dtype": "f8"}, "whole number of items"),
        ({"data": b"\2"}, "must be 0 or 1"),
        ({"data": b"\0\2"}, "must be 0 or 1"),
        ({"start": -1}, "`start`"),
        ({"start": True}, "`start`"),
        ({"type": "pickle"}, "unknown type"),
        ({"stream": {"kind": "samples", "width": 1 << 40}}, "width cannot be"),
        ({"stream": {"kind": "trace", "model": {"family": "counts", "taps": [[1], [1, 2]], "noise": 1}}}, "model"),
    ],
)
def test_a_malformed_block_is_named(fields, cause):
    raw = msgpack.packb({"v": 1, "type": "block", "start": 0, "dtype": "u1", "data": b"\1"} | fields)
    with pytest.raises(wire.WireError, match=cause):
        wire.decode_block(wire.decode(raw), Stream("bits"))


@pytest.mark.parametrize(
    "raw",
    [
        b"\xdd\xff\xff\xff\xff",
        b"\xc6\xff\xff\xff\xff",
        b"\xdf\xff\xff\xff\xff",
        b"\x91" * 100_000,
        b"\xdc\x04\x00" + (b"\xdc\x04\x00" + b"\x90" * 1024) * 1024,
    ],
    ids=["array", "bytes", "map", "depth", "swelling"],
)
def test_the_sender_does_not_size_an_allocation(raw):
    tracemalloc.start()
    with pytest.raises(wire.WireError):
        wire.decode(raw)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1 << 20


def test_a_message_may_be_as_large_as_the_limit():
    def message(size):
        return wire.encode("block", start=0, dtype="u1", data=bytes(size))

    room = MAX_MESSAGE_BYTES - (len(message(1 << 20)) - (1 << 20))
    assert len(wire.decode(message(room))["data"]) == room
    with pytest.raises(wire.WireError, match="over the limit"):
        wire.decode(message(room + 1))


def test_a_block_over_the_limit_is_sent_in_parts():
    data = np.arange(MAX_MESSAGE_BYTES // 4, dtype=float)
    outbox = Outbox(3)
    outbox.add(Block(0, data, Stream("soft")))
    assert np.array_equal(np.concatenate([through(part).data for part in outbox.between(0, len(data))]), data[3:])


@settings(max_examples=400, derandomize=True, deadline=None, database=None)
@given(st.lists(st.tuples(st.integers(0, 400), st.integers(0, 255)), min_size=1, max_size=4))
def test_damaged_bytes_give_a_block_or_a_wire_error(damage):
    stream = Stream("samples", 3, period=1.0, model=Link(memory=2).model())
    raw = bytearray(wire.encode_block(Block(0, np.ones((2, 3), np.uint8), stream), described=True))
    for place, value in damage:
        raw[place % len(raw)] = value
    try:
        block = wire.decode_block(wire.decode(bytes(raw)), stream)
    except wire.WireError as error:
        assert "message" in str(error) or "malformed" in str(error)
    else:
        assert block.data.shape[1:] == block.stream.item_shape


@pytest.mark.parametrize(("count", "levels", "dtype"), [(5003, 2, "b1"), (5003, 4, "u1"), (9, 2, "u1")])
def test_many_bits_are_packed_for_a_consumer_that_asks(count, levels, dtype):
    block = Block(3, np.random.default_rng(1).integers(0, levels, count, np.uint8), Stream("bits", levels=levels))
    message = wire.decode(wire.encode_block(block, described=False, packed=True))
    assert message["dtype"] == dtype
    assert np.array_equal(wire.decode_block(message, block.stream).data, block.data)
    with pytest.raises(wire.WireError, match="count"):
        wire.decode_block(message | {"dtype": "b1", "count": 8 * len(message["data"]) + 1}, block.stream)
