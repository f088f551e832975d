import json
import re

import numpy as np
import pytest
from scipy.special import erfc

import molstream
from molstream import InputError, Link
from nodes.channels.particles import ParticleChannel
from nodes.link import TrueLink
from nodes.link.caveats import assumed_caveats, link_caveats
from nodes.stream import Stream
from pipeline.config.registry import BUILT_IN_RECEIVERS
from tests.support import ROOT

REFERENCE = {entry["name"]: entry for entry in json.loads((ROOT / "tests/reference/responses.json").read_text())}
MICRO = {"diffusion": 7.94e-11, "distance": 1e-5, "receiver_radius": 5e-6, "symbol_period": 0.2}
ABSORBING = MICRO | {"receiver": "absorbing", "molecules": 300, "samples_per_symbol": 1, "noise": 0}
PIPE = REFERENCE["pipe, Taylor"]["link"]


@pytest.mark.parametrize("name", REFERENCE)
def test_taps_match_the_reference(name):
    taps = np.array(REFERENCE[name]["taps"])
    assert abs(Link(**REFERENCE[name]["link"]).model().taps - taps).max() < 1e-5 * taps.max()


@pytest.mark.parametrize("rate", [0.01, 5, 300])
@pytest.mark.parametrize("period", [1e-2, 1, 1e3])
def test_the_integral_over_degradation_matches_the_closed_form(rate, period):
    link = Link(**ABSORBING | {"degradation": rate, "symbol_period": period, "memory": 50})
    times = period * np.arange(1, 51)
    x, y = 5e-6 / np.sqrt(4 * 7.94e-11 * times), np.sqrt(rate * times)
    absorbed = 300 / 4 * (np.exp(-2 * x * y) * erfc(x - y) + np.exp(2 * x * y) * erfc(x + y))
    taps = np.diff(absorbed, prepend=0)
    assert abs(link.model().taps.ravel() - taps).max() < 2e-5 * taps.max()


@pytest.mark.parametrize("name", REFERENCE)
def test_the_peak_time_is_where_the_response_peaks(name):
    physics = Link(**REFERENCE[name]["link"]).physics
    times = physics.peak_time * np.array([0.99, 1, 1.01])
    assert physics.response(times, times[0] / 1e4).argmax() == 1


@pytest.mark.parametrize("name", REFERENCE)
def test_particles_agree_with_each_formula(name):
    molecules = 10_000 if "Taylor" in name else 200_000
    link = Link(**REFERENCE[name]["link"] | {"molecules": molecules, "noise": 0, "delay": 0.01})
    channel = ParticleChannel(link=link)
    channel.open(Stream("bits"))
    counts, taps = channel.process(np.eye(link.memory, dtype=np.uint8)[0]), link.model().taps.ravel()
    assert (abs(counts - taps) < 4 * np.sqrt(taps) + 0.01 * taps.max()).all()


@pytest.mark.parametrize("name", REFERENCE)
def test_every_receiver_works_on_each_response(name):
    link = Link(**REFERENCE[name]["link"]).changed({"symbol_period": None, "beta": 3, "molecules": 1e5})
    bits, samples = molstream.simulate(link, 2000)
    for receiver in BUILT_IN_RECEIVERS:
        assert molstream.count_errors(bits, molstream.detect(samples, link, receiver)).rate < 0.2, receiver


def test_a_delay_lets_an_equalizer_find_a_late_pulse():
    assert "link.delay" in assumed_caveats(Link(**PIPE))["late"]
    link = Link(**PIPE, delay=1.5)
    bits, samples = molstream.simulate(link, 2000)
    assert molstream.count_errors(bits, molstream.detect(samples, link, "fse")).rate < 0.01
    assert not assumed_caveats(link)


@pytest.mark.parametrize(
    ("link", "topic", "words"),
    [
        (ABSORBING, "cut", "31% of a pulse .* KEY = "),
        (ABSORBING, "counts", "multinomial"),
        (MICRO | {"flow": [0, 0]}, "sphere", "concentration"),
        (MICRO | {"receiver_radius": 1e-7, "symbol_period": 1e-3}, "faint", "the default flow"),
        (PIPE | {"diffusion": 2e-11}, "pipe", "particle_channel"),
        (PIPE | {"delay": 2.0}, "cut", "before link.delay"),
    ],
)
def test_a_poor_model_is_noted(link, topic, words):
    assert re.search(words, link_caveats(Link(**link), "KEY")[topic])


def test_a_good_model_is_not():
    assert link_caveats(Link(), "") == link_caveats(Link(**ABSORBING, tail=8000, arrivals="multinomial"), "") == {}


@pytest.mark.parametrize(
    ("link", "message"),
    [
        (MICRO, "flow: no molecule .* the default flow"),
        ({"absorption_rate": 1e-5}, 'absorption_rate: .* receiver = "passive"'),
        ({"arrivals": "multinomial"}, 'arrivals: .* receiver = "passive"'),
        ({"receiver": "absorbing", "concentration": "exact"}, 'concentration: .* receiver = "absorbing"'),
        ({"receiver": "absorbing", "flow": [1, 0]}, 'flow: .* receiver = "absorbing"'),
        ({"pipe_radius": 1}, 'pipe_radius: .* receiver = "passive"'),
        ({"receiver": "pipe"}, 'pipe_radius: is required beside receiver = "pipe"'),
        (PIPE | {"flow": [1, 1]}, 'flow: .* receiver = "pipe"'),
        (PIPE | {"receiver_length": 1}, "receiver_length: .* distance"),
        ({"taps": [[1]], "degradation": 1}, "degradation: .* taps"),
        ({"taps": [[1], [1]], "tail": 1}, "tail: and memory"),
        ({"levels": 4, "probability_of_one": 0.3}, "probability_of_one: .* levels"),
        ({"wander": 2e-7}, "wander: .* distance"),
        ({"receiver": "absorbign"}, "did you mean 'absorbing'"),
    ],
)
def test_keys_that_contradict_each_other_are_both_named(link, message):
    with pytest.raises(InputError, match=message):
        Link(**link)


def test_the_true_link_keeps_the_symbol_period():
    link = Link(molecules=1e4)
    true = TrueLink.of(link, {"distance": 4e-7})
    assert (true.period, true.molecules, true.distance) == (link.period, 1e4, 4e-7)
    assert TrueLink.of(link, {"distance": 4e-7, "beta": 3}).period == pytest.approx(2 * link.period)
    assert TrueLink.of(Link(flow=[1e-3, 0]), {"receiver": "absorbing"}).absorbs
    assert TrueLink.of(link, {"taps": [[1, 2]]}).model().taps.tolist() == [[1, 2]]
    with pytest.raises(InputError, match="distance: has no effect beside taps"):
        TrueLink.of(Link(taps=[[1]]), {"distance": 1e-6})
    with pytest.raises(InputError, match=r"levels: .* link.levels"):
        TrueLink.of(link, {"levels": 4})
