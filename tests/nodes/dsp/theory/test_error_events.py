import numpy as np
import pytest

import molstream
from nodes.dsp.models import CountModel
from nodes.dsp.theory.error_events import error_patterns, sequence_error_rate
from nodes.link import Link


@pytest.mark.parametrize(("molecules", "enumerated"), [(20000, 1.55e-4), (30000, 5.11e-6)])
def test_matches_an_independent_enumeration_of_events(molecules, enumerated):
    assert sequence_error_rate(Link(molecules=molecules).model()) == pytest.approx(enumerated, rel=0.03)


@pytest.mark.parametrize(
    "link",
    [
        {"molecules": 16000},
        {"molecules": 14000, "noise": 0},
        {"molecules": 42000, "beta": 0.5, "memory": 8},
        {"molecules": 2700, "receiver": "absorbing", "memory": 6},
        {"molecules": 12000, "memory": 1},
    ],
)
def test_is_within_a_fifth_of_simulation(link):
    bits, counts = molstream.simulate(link := Link(**link), 1_500_000)
    simulated = molstream.count_errors(bits, molstream.detect(counts, link, "mlsd")).rate
    assert 3e-4 < simulated < 1e-3
    assert sequence_error_rate(link.model()) == pytest.approx(simulated, rel=0.2)


def test_without_noise_or_memory_only_a_pulse_that_never_comes_is_wrong():
    assert sequence_error_rate(CountModel(np.array([[4.0, 5.0]]), 0)) == pytest.approx(np.exp(-9) / 2)


def test_is_exact_where_a_single_count_decides():
    # With means of 0.001 and 8.001, any molecule at all means a 1.
    exact = (1 - np.exp(-0.001) + np.exp(-8.001)) / 2
    assert sequence_error_rate(CountModel(np.array([[8.0]]), 0.001)) == pytest.approx(exact)


def test_a_long_faint_tail_changes_little():
    long, short = (sequence_error_rate(Link(memory=memory).model()) for memory in (17, 5))
    assert long == pytest.approx(short, rel=0.1)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("noise", [0, 1])
def test_falls_from_a_half_to_nothing(noise):
    rates = [sequence_error_rate(Link(molecules=10.0**power, noise=noise).model()) for power in range(-2, 12)]
    assert rates == sorted(rates, reverse=True)
    assert (rates[0], rates[-1]) == (0.5, 0)


def test_error_patterns_are_led_by_single_errors_to_a_neighbouring_level():
    patterns = error_patterns(Link(levels=4, molecules=2e5).model(), 5)
    assert sum(patterns.values()) == pytest.approx(1)
    assert patterns[(1,)] == pytest.approx(patterns[(-1,)], rel=0.1)
    assert patterns[(1,)] > patterns[1, -1] > patterns.get((1, 1), 0)


@pytest.mark.parametrize(
    ("link", "state_memory"),
    [
        (Link(molecules=4000, receiver="absorbing", memory=120), 2),  # the tail adds much noise
        (Link(molecules=45_000, beta=0.5, memory=8), 3),  # and here the states leave out much of the pulse
    ],
)
def test_the_rate_of_dfsd_is_within_15_percent_of_a_count(link, state_memory):
    bits, counts = molstream.simulate(link, 600_000)
    counted = molstream.count_errors(bits, molstream.detect(counts, link, "dfsd", state_memory=state_memory)).rate
    assert sequence_error_rate(link.model(), state_memory) == pytest.approx(counted, rel=0.15)


def test_there_is_no_prediction_for_states_that_miss_most_of_the_pulse():
    model = Link(molecules=270_000, beta=0.3, memory=25).model()
    assert sequence_error_rate(model, 2) is None
    assert sequence_error_rate(model, 4) > 0
