import numpy as np
import pytest

import molstream
from benchmarks.population import trials
from nodes.dsp.estimation.verdict import Cause
from nodes.dsp.senders.arrival import TAIL
from nodes.errors import InputError
from nodes.frontend.packets import PacketReader
from nodes.frontend.senders import Despreader
from nodes.stream import Block, Stream
from nodes.testing import check_node, run_node
from tests.senders import CHIP, READINGS, SENDERS, table, trace_of
from tests.sensors import literal
from tests.support import ROOT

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


def test_a_clock_that_wanders_is_followed():
    senders = {"near": SENDERS["near"] | {"bits": 100}}
    trace, payloads = trace_of(ONE, senders)
    trace[:, 0] += CHIP * (1 - np.cos(trace[:, 0] / (350 * CHIP)))
    require_decoded(packets_in(trace, senders, tolerance=0.03), ONE, payloads)


def test_the_hard_trace_with_a_slow_clock_is_right():
    hard = ROOT / "tests/hard"
    found = molstream.decode(hard / "chip_clock.csv", period=1, senders=str(hard / "chip_clock.codes")).packets
    sent = dict(map(str.split, (hard / "chip_clock.bits").read_text().splitlines()))
    assert {packet.sender: literal(packet.payload) for packet in found} == sent


def test_draws_from_the_population_are_right_and_good():
    easy = [outcome for seed in range(7000, 7008) for outcome in trials.senders(seed) if outcome.is_easy]
    assert np.mean([outcome.is_right and outcome.verdict == "good" for outcome in easy]) >= 0.9


@pytest.mark.parametrize("chips", [1, 2.5, 8])
def test_a_jump_of_the_loggers_clock_is_never_falsely_good(chips):
    trace, payloads = trace_of(ONE)
    trace[170 * READINGS :, 0] += chips * CHIP
    (packet,) = packets_in(trace, NEAR, tolerance=0.03)
    assert packet.verdict != "good" or packet.payload.tolist() == payloads[0].tolist()


@pytest.mark.parametrize("cause", [Cause.MISSING, Cause.STUCK])
def test_bits_without_readings_are_doubted_and_the_others_are_right(cause):
    trace, payloads = trace_of(ONE)
    lost = slice((30 + 48 + 8 * 10) * READINGS, (30 + 48 + 8 * 13) * READINGS)
    trace[lost, 1] = trace[lost.start, 1]
    (packet,) = packets_in(np.delete(trace, lost, axis=0) if cause == Cause.MISSING else trace, NEAR)
    assert packet.verdict != "good"
    assert (10, 13, cause) in packet.doubts
    assert np.delete(packet.payload, [10, 11, 12]).tolist() == np.delete(payloads[0], [10, 11, 12]).tolist()


def test_a_sender_with_a_listed_preamble_and_other_codes_is_not_good():
    trace, _ = trace_of(ONE, {"near": SENDERS["far"] | {"preamble": SENDERS["near"]["preamble"]}})
    assert "good" not in [packet.verdict for packet in packets_in(trace, NEAR)]


def test_single_wild_readings_among_many_a_chip_do_no_harm():
    coarse, payloads = trace_of(ONE)
    times = np.arange(0, coarse[-1, 0], CHIP / 16)
    trace = np.column_stack((times, np.interp(times, *coarse.T)))
    trace[700::900, 1] += 2000
    assert [packet.payload.tolist() for packet in packets_in(trace, NEAR)] == [payloads[0].tolist()]
