"""What is kept for viewers: whole where it matters, and bounded however long the run."""

import tracemalloc

import numpy as np
import pytest

from nodes.dsp.estimation.verdict import graded
from nodes.frontend.packets import packet_marks, start_mark
from nodes.stream import Block, Stream
from pipeline.config.plan import Plan
from pipeline.config.schema import Config
from pipeline.runner.journal import KEPT_FINDINGS, Journal
from pipeline.runner.tap import KEPT_READINGS

BITS, TRACE = Stream("bits", receiver="mlsd"), Stream("trace", timed=True)
OPENING = {"start": 3.5, "period": 1.0, "gain": 2.0, "preamble": 8}


@pytest.fixture
def journal():
    return Journal(Plan(Config.load("testbed")))


def bits_of(data):
    return np.unpackbits(np.frombuffer(data, np.uint8))


@pytest.mark.parametrize("size", [1, 7, 1000])
def test_packets_are_found_once_however_the_stream_is_cut_or_repeated(journal, size):
    bits = bits_of(b"\xf0Hi\0\0\xf0\x99\xff\0")
    marks = packet_marks(0, 24, graded(0.0), **OPENING) + packet_marks(40, 24, graded(0.3), sender="b", **OPENING)
    whole = Block(0, bits, BITS).with_marks(marks)
    for first in range(0, len(bits), size):
        journal.take("detector", whole.between(first - 5, first + size))  # as after a restart
    found = [(p["serial"], p["sender"], p["verdict"], p["bits"], p["text"]) for p in journal.findings()]
    assert found == [(0, None, "good", "0100100001101001", "Hi"), (1, "b", "failed", "1001100111111111", None)]
    assert [packet["serial"] for packet in journal.findings(1)] == [1]
    assert journal.summary("detector")["packets"] == {"good": 1, "failed": 1}


def test_an_endless_transmission_shows_its_latest_text_on_byte_boundaries(journal):
    bits = np.append(bits_of(b"\xf0" + b"abcde" * 400), np.ones(3, np.uint8))
    journal.take("detector", Block(0, bits, BITS).with_marks([start_mark(0, **OPENING)]))
    latest = journal.summary("detector")["latest"]
    assert (latest["length"], len(latest["bits"])) == (16003, 4096)
    assert latest["text"].endswith("abcdeabcde")


def test_memory_is_level_once_the_limits_are_reached_and_all_packets_are_still_counted(journal):
    packets, readings = KEPT_FINDINGS, KEPT_READINGS // KEPT_FINDINGS + 1

    def memory_after(numbers):
        for number in numbers:
            marks = packet_marks(16 * number, 16, graded(0.0), **OPENING)
            journal.take("detector", Block(16 * number, np.ones(16, np.uint8), BITS).with_marks(marks))
            journal.take("log", Block(readings * number, np.ones((readings, 2)), TRACE))
        return tracemalloc.get_traced_memory()[0]

    tracemalloc.start()
    try:
        full, later = memory_after(range(packets)), memory_after(range(packets, 3 * packets // 2))
    finally:
        tracemalloc.stop()
    assert later < 1.05 * full
    assert journal.summary("detector")["packets"] == {"good": 3 * packets // 2}
    assert (len(journal.findings()), len(journal.output("log").data)) == (KEPT_FINDINGS, KEPT_READINGS)
