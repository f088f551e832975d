import numpy as np
import pytest

from nodes.channels.known import KnownSensor
from nodes.channels.sensor import SimulatedSensor
from nodes.errors import InputError
from nodes.link.fitted import FittedLink
from nodes.stream import Stream
from nodes.testing import check_node, run_node

AGES = np.arange(0, 12, 0.05)
BITS = np.random.default_rng(0).integers(0, 2, 300).astype(np.uint8)


def released_for(seconds):
    """The response of two mixing chambers to a valve that is open for so long."""
    filled = [1 - (1 + ages) * np.exp(-ages) for ages in (2 * AGES, 2 * (AGES - seconds).clip(0))]
    return filled[0] - filled[1]


def link(**values):
    usual = {"response_step": 0.05, "symbol_period": 1, "reading_interval": 0.13, "measured_pulse": 0.5, "noise": 0.02}
    return FittedLink(response=released_for(0.5).tolist(), **usual | values)


def test_the_made_up_sensor_gives_what_it_always_has():
    count, readings = (
        1777,
        [[6.260941771, 100.544197674], [56.306835313, 283.803116477], [110.997167239, 169.823471069]],
    )
    trace = run_node(SimulatedSensor(period=0.5), Stream("bits"), (np.arange(200) % 7 % 2).astype(np.uint8)).data
    assert len(trace) == count
    np.testing.assert_allclose(trace[[100, 901, -1]], readings, rtol=1e-9)


@pytest.mark.parametrize(("change", "seconds"), [({"pulse_length": 0.2}, 0.2), ({"duty": 0.85}, 0.85)])
def test_a_pulse_of_another_length_is_that_of_the_linear_channel(change, seconds):
    expected = 3 * released_for(seconds)
    np.testing.assert_allclose(link(strength=3, **change).pulse()[: len(AGES)], expected, atol=0.01 * expected.max())


def test_the_noise_has_the_links_deviation_and_correlation():
    sensor = SimulatedSensor(link=link(noise_predictor=[0.9, -0.2], baseline=7))
    noise = run_node(sensor, Stream("bits"), np.zeros(4000, np.uint8)).data[:, 1] - 7
    assert noise.std() == pytest.approx(0.02, rel=0.03)
    assert np.corrcoef(noise[1:], noise[:-1])[0, 1] == pytest.approx(0.9 / 1.2, abs=0.02)


@pytest.mark.parametrize("kind", [SimulatedSensor, KnownSensor])
def test_the_readings_do_not_depend_on_how_the_bits_are_cut(kind):
    check_node(lambda: kind(link=link(scatter=0.1, jitter=0.05, noise_predictor=[0.5])), Stream("bits"), BITS)


@pytest.mark.parametrize(
    ("values", "cause"),
    [
        ({"noise_predictor": [1.1]}, "grow without end"),
        ({"pulse_length": 2}, "cannot exceed"),
        ({"symbol_period": 0.1}, "between readings"),
        ({"measured_pulse": None, "duty": 0.5}, "fit --pulse"),
    ],
)
def test_an_impossible_link_is_refused(values, cause):
    with pytest.raises(InputError, match=cause):
        link(**values)
