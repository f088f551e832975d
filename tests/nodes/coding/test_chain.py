import numpy as np
import pytest

from nodes.base import NOTHING
from nodes.coding.decoder import FrameDecoder
from nodes.coding.encoder import Encoder
from nodes.coding.framer import Deframer, Framer
from nodes.coding.packer import Packer
from nodes.dsp.coding.message import Condition, Message, from_rows, to_rows
from nodes.errors import InputError
from nodes.sinks.message_meter import MessageMeter
from nodes.sources.messages import TextSource
from nodes.stream import Block, Mark, Stream
from nodes.testing import check_node, run_node

MESSAGES = [Message(payload) for payload in (b"first", b"", b"\xff\0", b"the last of four")]
ROWS = Stream("messages", width=20)


def checked(make, block):
    check_node(make, block.stream, block.data, marks=block.marks)
    return run_node(make(), block.stream, block.data, block.marks)


def as_llrs(symbols, marks=None):
    return Block(0, 8.0 * symbols.data - 4, Stream("llr")).with_marks(symbols.marks if marks is None else marks)


def encoded(pause=0):
    frames = run_node(Framer(), ROWS, to_rows(MESSAGES, 20))
    return run_node(Encoder(pause=pause), frames.stream, frames.data)


def deframed(llrs):
    frames = run_node(FrameDecoder(), llrs.stream, llrs.data, llrs.marks)
    return run_node(Deframer(), frames.stream, frames.data, frames.marks)


def test_each_node_streams_soundly_and_a_mark_stays_on_its_message():
    sent = Block(0, to_rows(MESSAGES, 20), ROWS).with_marks([Mark(1, "note", {"to": "you"})])
    symbols = checked(lambda: Encoder(pause=5), checked(lambda: Framer(code="3/4"), sent))
    messages = checked(Deframer, checked(FrameDecoder, as_llrs(symbols)))
    assert from_rows(messages.data) == MESSAGES
    assert [mark.index for mark in messages.marks if mark.name == "packet"] == [0, 1, 2, 3]
    assert [mark for mark in messages.marks if mark.name != "packet"] == list(sent.marks)


def test_the_next_packet_or_the_end_of_the_input_ends_a_frame():
    symbols = encoded(pause=30)
    llrs = as_llrs(symbols, [mark for mark in symbols.marks if mark.name == "packet"])
    messages = checked(Deframer, checked(FrameDecoder, llrs))
    assert from_rows(messages.data) == MESSAGES
    assert [mark.index for mark in messages.marks] == [0, 1, 2, 3]


def test_a_damaged_frame_is_one_item_and_harms_no_other():
    llrs = as_llrs(encoded())
    llrs.data[64:272] = np.random.default_rng(1).normal(0, 4, 208)
    first, *rest = from_rows(deframed(llrs).data)
    assert (first.condition, rest) == (Condition.DAMAGED, MESSAGES[1:])


def test_the_deframer_lists_messages_and_never_a_guess():
    frames, deframer = run_node(Framer(), ROWS, to_rows(MESSAGES, 20)), Deframer()
    frames.data[20] ^= 1
    run_node(deframer, frames.stream, frames.data)
    report = deframer.report()["inbox"]
    assert (report["whole"], report["damaged"]) == (3, 1)
    assert [entry["line"][:14] for entry in report["latest"]] == ["(damaged frame", "", r"\xff\x00", "the last of fo"]


def test_the_framer_does_not_vouch_for_a_damaged_message():
    assert not len(run_node(Framer(), ROWS, to_rows([Message(b"guess", Condition.DAMAGED)], 20)).data)


def test_the_encoder_refuses_bits_that_are_no_frames():
    with pytest.raises(InputError, match="put a framer before it"):
        run_node(Encoder(), Stream("bits"), np.zeros(100, np.uint8))


def test_the_packer_makes_messages_of_bits():
    bits = np.unpackbits(np.frombuffer(b"abcdefghi", np.uint8))
    rows = check_node(lambda: Packer(size=3), Stream("bits"), bits)
    assert from_rows(rows) == [Message(b"abc"), Message(b"def"), Message(b"ghi")]


def test_the_text_source_ends_or_repeats():
    once, again = TextSource(texts=["é", ""]), TextSource(texts=["é", ""], repeat=True)
    once.open(NOTHING), again.open(NOTHING, start=1)
    assert (from_rows(once.read(5)), once.read(5)) == ([Message("é".encode()), Message(b"")], None)
    assert [message.payload for message in from_rows(again.read(3))] == [b"", "é".encode(), b""]
    with pytest.raises(InputError, match="texts: a message may have at most"):
        TextSource(texts=["é" * 512])


def test_the_meter_counts_bits_and_lost_and_wrong_frames():
    sent = to_rows([Message(b"\x0f\x0f")] * 4, 20)
    damaged = Condition.DAMAGED
    decided = [Message(b"\x0f\x0f"), Message(b"\x0f\x0f", damaged), Message(b"\x0e", damaged), Message(b"\x0f\x0c")]
    meter, rows = MessageMeter(), to_rows(decided, 20)
    run_node(meter, ROWS, {"input": [rows], "reference": sent})
    (figures,) = meter.results_from(meter.report()).values()
    assert [figures[key] for key in ("bits", "errors", "frames", "frame_errors", "frames_wrong")] == [64, 7, 4, 3, 1]
    counts = meter.count(Block(0, sent, ROWS), Block(0, rows, ROWS))
    assert (counts["bit"].errors, counts["frame"].errors, counts["frames_wrong"]) == (7, 3, 1)
