import json

import numpy as np
import pytest

from nodes.dsp.models import CountModel, SensorModel
from nodes.stream import Block, Mark, Stream
from pipeline.web.histogram import KEPT, Histogram
from pipeline.web.signals import Signals

BITS, SOFT = Stream("bits"), Stream("soft", threshold=0.43)


def node(gives, *inputs, reference=None):
    return {"gives": gives, "input": list(inputs), "reference": reference, "state": "running"}


def test_each_symbol_is_counted_once_under_its_sent_bit_on_its_side_of_the_threshold():
    random = np.random.default_rng(1)
    sent = random.integers(0, 2, 3000).astype(np.uint8)
    soft = Block(0, (sent + random.normal(0, 0.3, 3000)).astype(np.float32), SOFT)
    histogram = Histogram()
    for start in range(0, 3000, 100):  # overlapping glimpses, and a reference that ends early
        histogram.add(soft.between(start, start + 512), Block(0, sent[:2500], BITS).between(start - 9, start + 600))
    bins = histogram.binned(0.43)
    cut = (0.43 - bins["first"]) / bins["width"]
    assert cut == pytest.approx(round(cut))
    known, below = soft.data[:2500], slice(round(cut))
    assert sum(bins["ones"][below]) == np.sum(known[sent[:2500] == 1] < 0.43) > 0
    assert sum(bins["zeros"][below]) == np.sum(known[sent[:2500] == 0] < 0.43)
    assert (sum(bins["unknown"]), bins["total"]) == (500, 3000)


def test_a_histogram_is_bounded_and_starts_afresh_after_a_change():
    histogram, changed = Histogram(), SOFT.but(revision=1)
    histogram.add(Block(0, np.zeros(3 * KEPT), SOFT), None)
    assert histogram.binned(0.43)["total"] == KEPT
    histogram.add(Block(3 * KEPT, np.zeros(100), changed), None)
    assert histogram.binned(0.43) is None
    histogram.add(Block(3 * KEPT + 50, np.ones(100), changed), None)
    assert histogram.binned(0.43)["total"] == 50


@pytest.mark.parametrize("values", [[0.0], [-5.0] * 9, [0, np.nan, np.inf, 1], [0.5] * 2000 + [1e30], [1e9, 1e9 + 1]])
def test_awkward_values_give_few_bins_and_all_finite_ones_are_counted(values):
    histogram = Histogram()
    histogram.add(Block(0, np.array(values, float), SOFT), None)
    bins = histogram.binned(0.43)
    assert sum(bins["unknown"]) == np.isfinite(values).sum()
    assert len(bins["unknown"]) < 70


def test_a_sequence_detector_shows_the_sample_at_the_peak_in_whole_counts():
    samples = Stream("samples", width=2, model=CountModel(np.array([[1.0, 9.0], [2.0, 1.0]]), 1.0))
    nodes = {
        "tx": node("bits"),
        "s": node("samples", "tx"),
        "d": node("bits", "s"),
        "m": node(None, "d", reference="tx"),
    }
    bits = Block(7, np.array([0, 1, 1], np.uint8), BITS)
    signals = Signals()
    blocks = {"d": bits, "s": Block(7, np.array([[50, 1], [50, 3], [50, 3]]), samples)}
    signals.add(blocks, nodes, {})  # the transmitter was too slow to answer, which does not make its bits unknown
    signals.add(blocks | {"tx": bits.between(7, 8)}, nodes, {})
    signals.add(blocks | {"tx": bits}, nodes, {})
    shown = signals.shown["detectors"]["d"]
    bins = shown["histogram"]
    assert (shown["soft"], shown["threshold"], shown["signal"], bins["width"]) == (False, None, "s", 1)
    assert bins["zeros"][int(1 - bins["first"])] == 1
    assert bins["ones"][int(3 - bins["first"])] == 2


def test_a_tracked_sensor_with_missing_samples_is_plain_json_and_its_response_moves():
    def glimpse(gain):
        model = SensorModel(np.array([[-gain]]), np.zeros(1), np.ones(1), np.zeros((1, 1)), np.array([[0.9]]))
        return {
            "port": Block(0, np.array([[0.0, 7.0], [0.1, np.nan]]), Stream("trace", timed=True)),
            "tracker": Block(0, np.array([[7.0], [np.nan]], np.float32), Stream("samples", model=model)),
        }

    signals, nodes = Signals(), {"port": node("trace"), "tracker": node("samples", "port")}
    for gain in (1.0, 2.0):
        signals.add(glimpse(gain), nodes, {})
        signals.add({}, nodes, {})  # nobody answered in time
        shown = json.loads(json.dumps(signals.shown, allow_nan=False))["signals"]
        assert shown["tracker"]["response"]["taps"] == pytest.approx(-gain * 0.9 ** np.arange(8))
        assert (list(shown), shown["tracker"]["values"]) == (["tracker"], [7.0, None])


CHAIN = {"s": node("samples"), "d": node("bits", "s")}


def glimpse(samples_from, bits_from, marks=()):
    return {
        "s": Block(samples_from, np.zeros((50, 1)), Stream("samples")),
        "d": Block(bits_from, np.zeros(50, np.uint8), BITS).with_marks(marks),
    }


def test_samples_and_bits_of_different_moments_are_not_shown_together_unless_a_node_is_stuck():
    signals = Signals()
    signals.add(glimpse(0, 0), CHAIN, {})
    signals.add(glimpse(9000, 5000), CHAIN, {})
    assert (signals.shown["signals"]["s"]["start"], signals.shown["detectors"]["d"]["decided"]["start"]) == (0, 0)
    for _ in range(8):
        signals.add(glimpse(9000, 5000), CHAIN, {})
    assert signals.shown["signals"]["s"]["start"] == 9000


def test_a_lane_of_a_few_decisions_is_passed_over_but_the_last_glimpse_is_always_shown():
    def long_glimpse(samples_from, bits_from):
        samples = Block(samples_from, np.zeros((512, 1)), Stream("samples"))
        return {"s": samples, "d": Block(bits_from, np.zeros(512, np.uint8), BITS)}

    signals = Signals()
    signals.add(long_glimpse(1000, 1000), CHAIN, {})
    signals.add(long_glimpse(9000, 8500), CHAIN, {})
    assert signals.shown["signals"]["s"]["start"] == 1000
    signals.add(long_glimpse(9000, 8500), CHAIN, {}, is_last=True)
    assert signals.shown["signals"]["s"]["start"] == 9000


def test_packets_and_doubts_become_spans_and_a_decoder_gets_no_lane():
    marks = [
        Mark(4, "packet_end", {"verdict": "good"}),
        Mark(10, "packet"),
        Mark(20, "doubt", {"length": 5, "reason": "r"}),
    ]
    blocks, signals = glimpse(0, 0, marks), Signals()
    signals.add(blocks | {"c": blocks["d"]}, CHAIN | {"c": node("bits", "d") | {"clock": "c"}}, {})
    assert list(signals.shown["detectors"]) == ["d"]
    spans = signals.shown["detectors"]["d"]["decided"]["spans"]
    assert [(s["kind"], s["first"], s["end"], s.get("text")) for s in spans] == [
        ("packet", None, 5, "good"),
        ("packet", 10, 50, None),
        ("doubt", 20, 25, "r"),
    ]
