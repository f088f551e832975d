import numpy as np
import pytest

from nodes.dsp.senders.arrival import TAIL
from nodes.errors import InputError
from nodes.frontend.packets import PacketReader
from nodes.frontend.senders import Despreader
from nodes.stream import Block, Stream
from nodes.testing import check_node, run_node
from tests.senders import CHIP, READINGS, SENDERS, table, trace_of

TIMED = Stream("trace", timed=True)
NEAR = {"near": SENDERS["near"]}
ONE = [("near", 30, 10, 0.7)]


def packets_in(trace, senders=SENDERS, period=CHIP, tolerance=0):
    node = Despreader(senders=senders, period=period, tolerance=tolerance)
    return sorted(PacketReader().take(run_node(node, TIMED, trace)), key=lambda packet: packet.start)


def require_decoded(found, sent, payloads):
    assert [(packet.sender, packet.verdict) for packet in found] == [(name, "good") for name, *_ in sent]
    for packet, (_, start, height, _), payload in zip(found, sent, payloads, strict=True):
        assert packet.payload.tolist() == payload.tolist()
        assert packet.start == pytest.approx(start * CHIP, abs=CHIP)
        assert packet.gain == pytest.approx(height, rel=0.2)


def test_overlapping_packets_are_told_apart_and_a_silent_sender_gives_none():
    sent = [("middle", 20.25, 7, 0.9), ("near", 33.5, 12, 0.6), ("far", 140, 4, 1.2)]
    trace, payloads = trace_of(sent)
    require_decoded(packets_in(trace), sent, payloads)


def test_senders_with_one_preamble_are_told_apart_by_their_codes():
    senders = {name: SENDERS[name] | {"preamble": SENDERS["near"]["preamble"]} for name in ("near", "far")}
    sent = [("far", 20, 8, 0.7), ("near", 110.5, 8, 0.7)]
    trace, payloads = trace_of(sent, senders)
    require_decoded(packets_in(trace, senders), sent, payloads)


@pytest.mark.parametrize(("zero", "one"), [("00", "10"), ("01", "10"), ("1000", "0010")])
def test_plain_manchester_and_pulse_position_packets_may_follow_at_once(zero, one):
    senders = {"a": table("11010010", zero, one)}
    sent = [("a", 0, 10, 0.5), ("a", 24 + 24 * len(zero), 10, 0.5)]
    trace, payloads = trace_of(sent, senders)
    require_decoded(packets_in(trace, senders), sent, payloads)


@pytest.mark.parametrize(("noise", "scale"), [(0, 1), (0.5, -1e-9)])
def test_neither_a_lack_of_noise_nor_the_sensors_scale_and_sign_matter(noise, scale):
    trace, payloads = trace_of(ONE, noise=noise)
    require_decoded(packets_in(trace * [1, scale], NEAR), [("near", 30, 10 * scale, 0.7)], payloads)


def test_a_chip_time_that_is_two_percent_off_is_corrected():
    trace, payloads = trace_of(ONE)
    found = packets_in(trace, NEAR, period=1.02 * CHIP, tolerance=0.03)
    require_decoded(found, ONE, payloads)
    assert found[0].period == pytest.approx(CHIP, rel=1e-3)


def test_noise_a_flat_line_and_an_unlisted_sender_give_no_packet():
    trace, _ = trace_of(ONE)
    noise = np.random.default_rng(2).normal(size=len(trace))
    for readings in (noise, noise.cumsum(), 0 * noise):
        assert packets_in(np.column_stack((trace[:, 0], readings))) == []
    assert packets_in(trace, {"far": SENDERS["far"]}) == []
    assert packets_in(trace[:1]) == packets_in(trace[:0]) == []


def test_a_packet_that_is_cut_short_or_loses_time_is_not_good():
    trace, payloads = trace_of(ONE)
    (cut,) = packets_in(trace[: 180 * READINGS], NEAR)
    assert (cut.verdict, cut.doubts[0].end) == ("failed", 24)
    assert cut.payload[:12].tolist() == payloads[0][:12].tolist()
    trace[200 * READINGS :, 0] += CHIP
    assert [packet.verdict == "good" for packet in packets_in(trace, NEAR)] == [False]


def test_a_packet_is_out_soon_after_its_end_and_old_readings_are_let_go():
    trace, _ = trace_of([*ONE, ("near", 3000, 10, 0.7)])
    node = Despreader(senders=NEAR, period=CHIP, tolerance=0)
    node.open(TIMED)
    due = (30 + 240 + TAIL + 3) * READINGS
    assert sum(len(block.data) for block in node.feed(Block(0, trace[:due], node.input))) == 24
    node.feed(Block(due, trace[due : 2900 * READINGS], node.input))
    assert len(node.snapshot()["receiver"]["trace"]["times"]) < 500 * READINGS


def test_it_streams_soundly():
    senders = {"a": table("11010010", "01", "10", bits=40)}
    trace, payloads = trace_of([("a", 70, 10, 0.5)], senders)
    bits = check_node(lambda: Despreader(senders=senders, period=CHIP * 1.002), TIMED, trace)
    assert bits.tolist() == payloads[0].tolist()


def test_times_in_the_wrong_unit_are_diagnosed():
    trace, _ = trace_of(ONE)
    with pytest.raises(InputError, match="readings come only every 25 s; check the unit of time"):
        packets_in(trace * [1000, 1])
