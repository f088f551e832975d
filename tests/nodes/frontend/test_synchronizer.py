import numpy as np
import pytest

from nodes.errors import InputError
from nodes.frontend.synchronizer import Synchronizer
from nodes.stream import Block, Stream
from nodes.testing import check_node
from tests.sensors import KNOWN, TIMED, literal, random_bits, sensed, through

BITS = random_bits(200)
PREAMBLE = literal(BITS[:KNOWN])
EARLY = 0.25
"""In symbols: the start is put this far before the pulse."""


def found(trace, stream=TIMED, **settings):
    node = Synchronizer(**{"preamble": PREAMBLE} | settings)
    through([Block(0, trace, stream)], node)
    return node.report()


@pytest.mark.parametrize("lead_in", [5, 600], ids=["restarted after the find", "restarted in the search"])
def test_it_streams_soundly_and_passes_on_every_reading(lead_in):
    trace = sensed(BITS, lead_in=lead_in, readings_per_symbol=3)
    output = check_node(lambda: Synchronizer(preamble=PREAMBLE), TIMED, trace)
    assert output[0, 0] < -4
    assert np.array_equal(output[:, 1], trace[-len(output) :, 1])


@pytest.mark.parametrize("clock_error", [-0.03, 0, 0.03])
@pytest.mark.parametrize("lead_in", [0, 40.5])
def test_start_and_period_are_found(clock_error, lead_in):
    match = found(sensed(BITS, clock_error=clock_error, lead_in=lead_in))
    assert match["start"] == pytest.approx(lead_in - EARLY, abs=0.4)
    assert match["period"] == pytest.approx(1 + clock_error, abs=0.003)


@pytest.mark.parametrize(("scale", "offset"), [(-1, 0), (1e-12, 0), (1e9, -1e15)])
def test_scale_offset_and_polarity_do_not_matter(scale, offset):
    trace = sensed(BITS)
    assert found(trace * (1, scale) + (0, offset)) == pytest.approx(found(trace), rel=1e-4)


def test_a_preamble_is_found_among_other_bits_and_at_its_first_copy():
    trace = sensed(np.concatenate((random_bits(300, seed=5), BITS, BITS)))
    assert found(trace)["start"] == pytest.approx(12 + 300 * 1.01 - EARLY, abs=0.4)


def test_readings_without_times_are_timed_by_their_rate():
    values = sensed(BITS, jitter=0)[:, 1]
    values[200:204] = np.nan
    assert found(values, Stream("trace", rate=80.0), period=0.1)["start"] == pytest.approx(1.2 - EARLY / 10, abs=0.04)
    with pytest.raises(InputError, match="give their rate"):
        found(values, Stream("trace"), period=0.1)


def test_a_given_start_is_the_only_place_looked_at():
    trace = sensed(np.concatenate((BITS, BITS)))
    assert found(trace, start=215)["start"] == pytest.approx(214 - EARLY, abs=0.4)
    with pytest.raises(InputError, match="not found: nothing near 100 s"):
        found(trace, start=100)


@pytest.mark.parametrize("kind", ["white", "wandering", "level", "periodic"])
def test_noise_is_not_taken_for_a_preamble(kind):
    times, white = np.arange(4000) / 4, np.random.default_rng(6).normal(size=4000)
    values = {"white": white, "wandering": white.cumsum(), "level": 0 * white, "periodic": np.sin(times * 2.2)}[kind]
    with pytest.raises(InputError, match="the preamble was not found"):
        found(np.column_stack((times, values)))


def test_a_wrong_preamble_is_not_found_even_if_it_is_much_like_the_right_one():
    trace = sensed(BITS)
    with pytest.raises(InputError, match="not found: nothing in"):
        found(trace, preamble=literal(random_bits(KNOWN, seed=7)))
    with pytest.raises(InputError, match=r"not found: .* resembles it, but carries other bits"):
        found(trace, preamble=literal(BITS[:150] ^ (np.arange(150) % 6 == 0)))


@pytest.mark.parametrize(("preamble", "cause"), [("1011001", "7 bits are too short"), ("0" * 16, "only zeros")])
def test_a_preamble_that_cannot_mark_a_start_is_refused(preamble, cause):
    with pytest.raises(InputError, match=f"preamble: .*{cause}"):
        Synchronizer(preamble=preamble).describe(TIMED)


def test_a_trace_that_is_too_short_or_runs_backwards_is_explained():
    trace = sensed(BITS)
    with pytest.raises(InputError, match="check the period and the unit of time"):
        found(trace[:200])
    with pytest.raises(InputError, match="990 times closer together than --period says"):
        found(trace / (1000, 1))
    with pytest.raises(InputError, match="time runs backwards"):
        found(np.concatenate((trace[:100], trace[50:])))


def test_a_long_search_holds_few_readings():
    node, trace = Synchronizer(preamble=PREAMBLE), sensed(BITS, lead_in=2000, readings_per_symbol=2)
    node.open(TIMED)
    for piece in np.array_split(trace[:3900], 10):
        node.process(piece)
    assert len(node.snapshot()["reception"]["trace"]["times"]) < 2 * 900
