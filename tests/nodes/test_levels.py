"""Links of several release levels, node by node."""

import csv
import json

import numpy as np
import pytest

import molstream
from nodes.base import NOTHING
from nodes.channels.particles import ParticleChannel
from nodes.channels.poisson import Channel
from nodes.dsp.alphabet import ON_OFF
from nodes.dsp.filtering import FeedbackLoop, OnOffFeedbackLoop
from nodes.errors import InputError
from nodes.link import Link
from nodes.receivers.dfe import Dfe
from nodes.receivers.linear import Fse, Matched, SymbolRate
from nodes.receivers.sequence import Dfsd, Mlsd
from nodes.receivers.threshold import Threshold
from nodes.sources.transmitter import Transmitter
from nodes.stream import Stream
from nodes.testing import check_node, run_node
from tests.support import ROOT

REFERENCE = ROOT / "tests/reference"
FOUR = Link(levels=4, molecules=1e5)
UNEVEN = [0.1, 0.25, 0.55, 0.9]


def samples_of(link):
    return Stream("samples", width=link.model().width, model=link.model())


def designed(kind, link, **settings):
    node = kind(**settings)
    node.open(samples_of(link))
    return node


def best_prediction(node):
    return node.predict_exact() or node.predict()


@pytest.mark.parametrize("kind", [Fse, Dfe])
def test_coefficients_and_decisions_match_the_reference(kind):
    design = designed(kind, FOUR).filter
    for key, expected in json.loads((REFERENCE / "levels_design.json").read_text())[kind.name].items():
        np.testing.assert_allclose(getattr(design, key), expected, rtol=1e-9)
    counts = np.loadtxt(REFERENCE / "levels_counts.csv", int)
    expected = np.genfromtxt(REFERENCE / "levels_decisions.csv", int, delimiter=",", names=True)[kind.name]
    decided = FOUR.alphabet.to_symbols(molstream.detect(counts, FOUR, kind.name))
    assert np.array_equal(decided[2:-2], expected[2:-2])


@pytest.mark.parametrize(("file", "levels", "least"), [("ber.csv", 2, 10_000), ("levels_ber.csv", 4, 0)])
def test_every_prediction_is_within_15_percent_of_the_reference_counts(file, levels, least):
    kinds = {kind.name: kind for kind in (SymbolRate, Matched, Fse, Dfe, Dfsd, Mlsd)}
    for row in csv.DictReader((REFERENCE / file).read_text().splitlines()):
        if (molecules := int(row["molecules"])) >= least:
            node = designed(kinds[row["receiver"]], Link(levels=levels, molecules=molecules))
            assert best_prediction(node) == pytest.approx(float(row["ber"]), rel=0.15), row


@pytest.mark.parametrize(
    "link",
    [
        Link(levels=8, molecules=6e5, memory=3),
        Link(levels=UNEVEN, molecules=2e5, beta=0.8, memory=4),
        Link(levels=16, molecules=2e5, memory=2, receiver="absorbing"),
    ],
)
def test_counted_rates_agree_with_predictions_on_other_links(link):
    bits, counts = molstream.simulate(link, 240_000)
    for kind, settings in [(Matched, {}), (Fse, {"threshold": "best"}), (Dfe, {}), (Dfsd, {})]:
        tally = molstream.count_errors(bits, molstream.detect(counts, link, kind, **settings))
        expected = best_prediction(designed(kind, link, **settings))
        low, high = tally.interval()
        assert tally.errors > 50
        assert 0.9 * low < expected < 1.1 * high, kind.name


@pytest.mark.parametrize("kind", [Matched, Fse, Dfe])
def test_equalizers_stream_soundly_and_decide_a_clean_channel_to_both_ends(kind):
    link = Link(levels=[0.6, 0.7, 0.85, 1], molecules=1e9, beta=2.5)
    bits, counts = molstream.simulate(link, 1200)
    soft = check_node(kind, samples_of(link), counts.astype(np.uint32))
    if kind is not Matched:
        assert soft == pytest.approx(link.alphabet.levels[link.alphabet.to_symbols(bits)], abs=0.003)
    assert np.array_equal(molstream.detect(counts, link, kind), bits)


def test_the_general_feedback_loop_equals_the_one_for_on_off_keying():
    rng = np.random.default_rng(0)
    feedback, general = rng.normal(0, 0.2, 11), rng.random(500)
    fast = general.copy()
    FeedbackLoop(11, 0.0).run(general, feedback, np.array([0.4]), ON_OFF.levels)
    OnOffFeedbackLoop(11).run(fast, feedback, np.array([0.4]), ON_OFF.levels)
    assert general == pytest.approx(fast, abs=1e-12)


def test_the_threshold_node_repeats_a_close_call_at_every_threshold():
    _, counts = molstream.simulate(FOUR, 4)
    design = designed(Dfe, FOUR).filter
    value = design.forward @ counts.ravel() + design.bias
    for below in range(3):
        for hair in (-1e-12, 1e-12):
            node = Dfe(threshold=[value + hair + i - below for i in range(3)])
            soft = run_node(node, samples_of(FOUR), counts.astype(np.uint32))
            assert run_node(Threshold(), soft.stream, soft.data).data[0] == below + (hair < 0)


def test_the_threshold_node_takes_lists_and_ratios():
    values = np.array([-1, 0.16, 0.17, 0.5, 0.84, 9])
    assert run_node(Threshold(), Stream("soft", levels=4), values).data.tolist() == [0, 0, 1, 2, 3, 3]
    uneven = Threshold(threshold=[0, 0.6, 9])
    assert run_node(uneven, Stream("soft", levels=4), values).data.tolist() == [0, 1, 1, 1, 2, 3]
    ratios = np.array([[-2, -0.1], [-2, 0.1], [0.1, 3], [3, -3]])
    assert run_node(Threshold(), Stream("llr", levels=4, width=2), ratios).data.tolist() == [0, 1, 2, 3]


@pytest.mark.parametrize(("threshold", "cause"), [(0.5, "a list of 3 numbers"), ([0.5, 0.2, 0.8], "rising order")])
def test_thresholds_that_do_not_fit_the_levels_are_refused(threshold, cause):
    with pytest.raises(InputError, match=cause):
        designed(Fse, FOUR, threshold=threshold)


def test_the_transmitter_groups_the_same_bits_into_symbols_and_fills_up_the_last(tmp_path):
    link = Link(levels=8)
    assert np.array_equal(molstream.simulate(link, 1000).bits, molstream.simulate(Link(), 1002).bits)
    (tmp_path / "bits").write_text("11111")
    transmitter = Transmitter(link=link, preamble="01", file=tmp_path / "bits")
    assert transmitter.open(NOTHING) == Stream("bits", length=3, levels=8)
    assert link.alphabet.to_bits(transmitter.read(10)).tolist() == [0, 1, 1, 1, 1, 1, 1, 0, 0]


@pytest.mark.parametrize(
    ("kind", "molecules", "dose"), [(Channel, 1e5, 1), (Channel, 1e10, 3), (ParticleChannel, 1e5, 0.5)]
)
def test_each_symbol_releases_its_share_of_the_pulse(kind, molecules, dose):
    link = Link(levels=UNEVEN, molecules=molecules, memory=3)
    symbols = np.random.default_rng(0).integers(0, 4, 60, np.uint8)
    trace = run_node(kind(link=link, dose=dose), Stream("bits", levels=4), symbols)
    released = dose * np.array(UNEVEN)[[0, 0, *symbols]]
    means = 1 + np.column_stack([np.convolve(released, taps, "valid") for taps in link.model().taps.T]).ravel()
    assert np.mean((trace.data - means) ** 2 / means) == pytest.approx(1, abs=0.3)
    assert trace.stream.model.taps == pytest.approx(dose * link.model().taps)


@pytest.mark.parametrize("kind", [Channel, ParticleChannel])
@pytest.mark.parametrize("wrong", [np.uint8(2), 256, -1, 0.5])
def test_a_channel_refuses_what_is_no_level(kind, wrong):
    channel = kind()
    channel.open(Stream("bits"))
    with pytest.raises(InputError, match=f"symbols 0 to 1, and got {wrong}"):
        channel.process(np.array([wrong]))


@pytest.mark.parametrize("levels", ["four", 4.5, [0, np.nan]])
def test_levels_that_are_neither_a_number_nor_a_list_are_explained(levels):
    with pytest.raises(InputError, match="levels: must be 2, 4, 8 or 16, or a list of shares"):
        Link(levels=levels)


def test_nodes_refuse_another_number_of_levels():
    with pytest.raises(InputError, match="symbols of 2 levels, and the link has 4"):
        Channel(link=FOUR).open(Stream("bits"))
    with pytest.raises(InputError, match="difference tells two levels apart"):
        molstream.detect(np.ones((3, 3)), FOUR, "difference")
