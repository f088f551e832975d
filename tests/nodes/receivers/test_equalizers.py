import json

import numpy as np
import pytest

import molstream
from nodes.dsp.mmse import Window, mmse_filter
from nodes.dsp.models import CountModel, SensorModel
from nodes.errors import InputError
from nodes.link import Link
from nodes.receivers.dfe import Dfe
from nodes.receivers.linear import Fse, Matched, SymbolRate
from nodes.receivers.threshold import Threshold
from nodes.stream import Block, Stream
from nodes.testing import check_node
from tests.support import ROOT

REFERENCE = ROOT / "tests/reference"
ALL = [SymbolRate, Matched, Fse, Dfe]


def described(model):
    return Stream("samples", width=model.width, model=model)


def designed(kind, model, **settings):
    node = kind(**settings)
    node.open(described(model))
    return node


def signal(taps, bits):
    return np.column_stack([np.convolve(np.append(bits, 0), column)[: len(bits)] for column in taps.T])


def transmit(model, count, seed=0):
    rng = np.random.default_rng(seed)
    bits = rng.integers(0, 2, count)
    return bits, rng.poisson(signal(model.taps, bits) + model.noise).astype(np.uint32)


def soft_values(node, samples):
    return np.concatenate([node.process(samples), node.flush()])


def decide(node, samples):
    slicer = Threshold()
    slicer.open(node.output)
    return slicer.process(soft_values(node, samples))


def plain_equalizer(model, design, level, samples):
    """The equalizer as the model states it, in float64, for the symbols whose windows end within the stream."""
    window = design.window
    padded = np.vstack([np.tile(model.baseline, (window.before, 1)), samples])
    values, decisions = [], [0] * window.feedback
    for k in range(len(samples) - window.after):
        seen = padded[k : k + window.intervals].ravel()
        values.append(design.forward @ seen - design.feedback @ decisions[: window.feedback] + design.bias)
        decisions.insert(0, int(values[-1] >= level))
    return np.array(values)


@pytest.mark.parametrize("entry", json.loads((REFERENCE / "design.json").read_text()), ids=lambda e: e["molecules"])
def test_designs_and_predictions_match_the_reference(entry):
    model = Link(molecules=entry["molecules"]).model()
    symbol_rate, matched, fse, dfe = (designed(kind, model) for kind in ALL)
    found = {
        "fse": {"bias": fse.filter.bias, "mse": fse.filter.mse, "ber_gaussian": fse.predict()},
        "dfe": {"bias": dfe.filter.bias, "mse": dfe.filter.mse, "feedback": dfe.filter.feedback},
        "symbol_rate": {"bias": symbol_rate.filter.bias, "ber_gaussian": symbol_rate.predict()},
    }
    for name, values in found.items():
        for key, value in values.items():
            assert value == pytest.approx(entry[name][key], rel=1e-9), (name, key)
    for node in (matched, fse, dfe):
        assert node.filter.forward == pytest.approx(entry[node.name]["forward"], rel=1e-9)
    assert symbol_rate.filter.forward[1::3] == pytest.approx(entry["symbol_rate"]["forward"], rel=1e-9)
    assert matched.thresholds[0] == pytest.approx(entry["matched"]["threshold"], abs=1e-4)

    best = designed(Fse, model, threshold="best")
    assert fse.predict_exact() == pytest.approx(entry["fse"]["ber_exact"], rel=0.005)
    assert best.thresholds[0] == pytest.approx(entry["fse"]["best_threshold"], abs=0.002)
    assert best.predict_exact() == pytest.approx(entry["fse"]["ber_at_best_threshold"], rel=0.005)


@pytest.mark.parametrize("kind", ALL)
def test_decisions_match_the_reference(kind):
    counts = np.loadtxt(REFERENCE / "counts.csv", np.uint8, skiprows=1).reshape(-1, 3)
    expected = np.genfromtxt(REFERENCE / "decisions.csv", np.uint8, delimiter=",", names=True)[kind.name]
    decisions = decide(designed(kind, Link(molecules=10000).model()), counts)
    assert np.array_equal(decisions[2:-2], expected[2:-2])


SHAPES = [
    (Fse, {}, {}),
    (Fse, {"span": 0}, {"memory": 1, "samples_per_symbol": 1}),
    (Fse, {"span": 4, "threshold": 0.43}, {"samples_per_symbol": 8, "noise": 0}),
    (Fse, {"span": 2}, {"molecules": 1e10, "noise": 1e8}),
    (SymbolRate, {"span": 3, "threshold": "best"}, {"memory": 256, "receiver": "absorbing"}),
    (Matched, {}, {"memory": 256, "noise": 0}),
    (Matched, {}, {"molecules": 1e8, "noise": 9e8}),
    (Dfe, {}, {"molecules": 5000}),
    (Dfe, {"lookahead": 0, "feedback": 0}, {}),
    (Dfe, {"lookahead": 3, "feedback": 9, "threshold": "best"}, {"memory": 2, "samples_per_symbol": 1}),
    (Dfe, {"feedback": 256}, {"memory": 256, "receiver": "absorbing", "molecules": 1e4}),
    (Dfe, {"feedback": 17}, {"memory": 20, "beta": 0.3, "molecules": 1e10}),
]


@pytest.mark.parametrize(("kind", "settings", "link"), SHAPES)
def test_any_shape_streams_soundly_and_equals_the_plain_equalizer(kind, settings, link):
    model = Link(**link).model()
    _, counts = transmit(model, 1500)
    node = designed(kind, model, **settings)
    soft = check_node(lambda: kind(**settings), described(model), counts)
    expected = plain_equalizer(model, node.filter, node.thresholds[0], counts)
    assert soft[: len(expected)] == pytest.approx(expected, rel=3e-7, abs=1e-9)
    assert np.array_equal(decide(node, counts)[: len(expected)], expected >= node.thresholds[0])


@pytest.mark.parametrize("kind", ALL)
@pytest.mark.parametrize("noise", [0, 1])
def test_a_clean_channel_is_decided_without_error_to_both_ends(kind, noise):
    model = Link(molecules=1e7, noise=noise).model()
    settings = {Fse: {"span": 3}, Dfe: {"lookahead": 3}}.get(kind, {})
    for length in range(6):
        for pattern in range(1 << length):
            bits = pattern >> np.arange(length) & 1
            counts = np.round(signal(model.taps, bits) + noise)
            assert decide(designed(kind, model, **settings), counts).tolist() == bits.tolist()


def test_the_last_symbols_get_the_design_for_their_shorter_window():
    model = Link().model()
    _, counts = transmit(model, 20)
    soft = soft_values(designed(Fse, model, span=3), counts)
    for ahead in range(3):
        expected = plain_equalizer(model, mmse_filter(model, Window(3, ahead)), 0.5, counts)
        assert soft[-1 - ahead] == pytest.approx(expected[-1], rel=1e-6)


@pytest.mark.parametrize("kind", ALL)
@pytest.mark.parametrize("scale", [1e-9, -1, 1e6])
def test_a_sensor_of_any_scale_is_whitened_and_decided(kind, scale):
    from scipy.signal import lfilter

    rng = np.random.default_rng(1)
    taps, floor, baseline = scale * np.array([[0.6, 1], [0.3, 0.1]]), np.full(2, scale**2 / 400), np.full(2, 50 * scale)
    model = SensorModel(taps, baseline, floor, taps**2 / 400, predictor=np.full((2, 1), 0.9))
    bits = rng.integers(0, 2, 1000)
    white = rng.normal(baseline + signal(taps, bits), np.sqrt(floor + signal(model.variance_taps, bits)))
    readings = lfilter([1], [1, -0.9], white.ravel()).reshape(-1, 2)
    check_node(kind, described(model), readings)
    for threshold in (None, "best"):
        node = designed(kind, model, threshold=threshold)
        assert np.array_equal(decide(node, readings), bits)
    assert node.predict() is None


@pytest.mark.parametrize("kind", ALL)
def test_a_new_model_or_threshold_takes_over_without_losing_the_past(kind):
    weak, strong = Link(molecules=1e4).model(), Link(molecules=1e6).model()
    _, counts = transmit(strong, 200)
    node = designed(kind, weak)
    node.feed(Block(0, counts[:100], node.input))
    node.change({"threshold": 0.45})
    (block,) = node.feed(Block(100, counts[100:], described(strong)))
    expected = designed(kind, strong, threshold=0.45).process(counts)
    settled = 20 if kind is Dfe else 0  # it remembers wrong decisions made under the wrong model
    assert block.stream.threshold == 0.45
    assert np.array_equal(block.data[settled:], expected[block.start + settled :])


@pytest.mark.parametrize("kind", ALL)
def test_a_pulse_that_arrives_after_the_window_gives_guesses_and_no_failure(kind):
    model = CountModel(np.array([[0.0], [0], [0], [50]]), 0)
    node = designed(kind, model, threshold="best")
    assert np.isfinite(soft_values(node, transmit(model, 10)[1])).all()
    assert kind is Dfe or node.predict() == node.predict_exact() == 0.5


@pytest.mark.parametrize(("kind", "key"), [(Fse, "span"), (SymbolRate, "span"), (Dfe, "lookahead"), (Dfe, "feedback")])
@pytest.mark.parametrize("value", [-1, 10**12])
def test_a_size_beyond_the_limits_is_refused_at_once(kind, key, value):
    with pytest.raises(InputError, match=key):
        designed(kind, Link().model(), **{key: value})


@pytest.mark.parametrize("hair", [-1e-12, 1e-12])
def test_the_threshold_node_repeats_what_the_dfe_fed_back_however_close_the_call(hair):
    model = Link().model()
    _, counts = transmit(model, 4)
    design = designed(Dfe, model).filter
    level = plain_equalizer(model, design, 0.5, counts)[0] + hair
    node = designed(Dfe, model, threshold=level)
    soft, expected = node.process(counts), plain_equalizer(model, design, level, counts)
    assert soft == pytest.approx(expected, rel=1e-6)
    slicer = Threshold()
    slicer.open(node.output)
    assert slicer.process(soft)[0] == slicer.process(soft.astype(float))[0] == (hair < 0)


def test_the_best_threshold_lowers_the_errors_of_the_dfe():
    model = Link().model()
    bits, counts = transmit(model, 300_000)
    usual, best = (np.sum(decide(designed(Dfe, model, threshold=t), counts) != bits) for t in (None, "best"))
    assert best < 0.7 * usual


def test_simulation_confirms_the_exact_rates():
    model = Link(molecules=30000).model()
    bits, counts = molstream.simulate(Link(molecules=30000), 5_000_000)
    counts = counts.astype(np.uint32)
    for threshold, rate in [(0.5, 2.91e-4), ("best", 8.5e-5)]:
        node = designed(Fse, model, threshold=threshold)
        errors = np.sum(decide(node, counts) != bits)
        assert node.predict_exact() == pytest.approx(rate, rel=0.01)
        assert abs(errors - rate * len(bits)) < 3.5 * np.sqrt(errors)
