import numpy as np
import pytest

from nodes.channels.poisson import Channel
from nodes.channels.sensor import SimulatedSensor
from nodes.dsp.models import CountModel
from nodes.errors import InputError
from nodes.frontend.sampler import Sampler
from nodes.frontend.tracker import Tracker
from nodes.link import Link
from nodes.receivers.sequence import Mlsd
from nodes.stream import Block, Stream
from nodes.testing import check_node
from tests.sensors import KNOWN, TIMED, data_of, front_end, literal, mistakes, random_bits, sensed, through

BITS = random_bits(400)
COUNTS = Stream("samples", width=3)


def counted(bits, molecules=20000):
    """The paper's link, as samples that carry the true model."""
    return through([Block(0, bits, Stream("bits"))], Channel(link={"molecules": molecules}), Sampler())


def tracker(bits=BITS, known=KNOWN, delay=24, **settings):
    return Tracker(preamble=literal(bits[:known]), delay=delay, **settings)


def test_it_streams_a_sensor_soundly():
    trace = sensed(BITS[:130], clock_error=0, readings_per_symbol=3) - (12, 0)
    assert check_node(tracker, TIMED, np.delete(trace, slice(280, 290), axis=0)).shape == (138, 2)


def test_it_streams_counts_soundly_and_leaves_them_as_they_are():
    counts = data_of(counted(BITS))
    assert np.array_equal(check_node(tracker, COUNTS, counts), counts)
    assert np.array_equal(check_node(tracker, Stream("trace", rate=3.0, period=1.0), counts.ravel()), counts)


def test_a_receiver_decides_the_same_however_the_trace_is_cut():
    trace = sensed(BITS, noise=0.3)
    pieces = [Block(start, trace[start : start + 37], TIMED) for start in range(0, len(trace), 37)]
    whole, cut = (data_of(through(blocks, *front_end(BITS), Mlsd())) for blocks in ([Block(0, trace, TIMED)], pieces))
    assert (whole[: len(BITS)] != BITS).any()
    assert np.array_equal(whole, cut)


def test_an_estimate_of_the_papers_link_is_nearly_as_good_as_the_truth():
    """Many short messages, so that the first estimate counts and not only the last."""
    errors = np.zeros(2)
    bits = random_bits(40 * 25_000).reshape(40, -1)
    for sent, counts in zip(bits, data_of(counted(bits.ravel())).reshape(40, -1, 3), strict=True):
        informed = through([Block(0, counts, COUNTS.but(model=Link().model()))], Mlsd())
        learning = through([Block(0, counts, COUNTS)], tracker(sent, 200), Mlsd())
        errors += [np.sum(data_of(blocks)[200:] != sent[200:]) for blocks in (informed, learning)]
    assert errors[0] > 100
    assert errors[1] <= 1.5 * errors[0]


def test_counts_are_followed_as_the_link_fades():
    bits = random_bits(8000)
    means = np.column_stack([np.convolve(bits, taps)[:8000] for taps in Link(molecules=6e4).model().taps.T])
    counts = np.random.default_rng(2).poisson(1 + means * np.geomspace(1, 0.4, 8000)[:, None])
    samples = through([Block(0, counts, COUNTS)], tracker(bits, 200))
    assert samples[-1].stream.model.taps.sum() == pytest.approx(Link(molecules=2.4e4).model().taps.sum(), rel=0.1)
    assert np.mean(data_of(through(samples, Mlsd())) != bits) < 1e-3


def test_counts_in_a_trace_are_known_for_counts():
    counts = np.concatenate((np.random.default_rng(3).poisson(1, 61), data_of(counted(BITS)).ravel()))
    samples = through([Block(0, counts, Stream("trace", rate=3.0, period=1.0))], *front_end(BITS, 200))
    assert isinstance(samples[0].stream.model, CountModel)
    assert np.sum(data_of(through(samples, Mlsd()))[:399] != BITS[:399]) <= 1


@pytest.mark.parametrize(("value", "cause"), [(-1, "negative"), (2.5, "fractional")])
def test_a_count_that_cannot_be_is_named(value, cause):
    counts = data_of(counted(BITS)).astype(float)
    counts[100, 1] = value
    with pytest.raises(InputError, match=f"reading 302 is {value}, and a count of molecules cannot be {cause}"):
        through([Block(0, counts, COUNTS)], tracker())


def test_too_little_to_learn_from_is_named():
    with pytest.raises(InputError, match="20 bits are too short to learn a memory of 9"):
        tracker(known=20, memory=9).describe(COUNTS)
    with pytest.raises(InputError, match="ends after 30 symbols, within the preamble of 64"):
        through(counted(BITS[:30]), tracker())


def test_a_wandering_clock_a_growing_gain_and_a_moving_baseline_are_followed():
    bits = random_bits(1000)
    times, values = sensed(bits, drift=0).T
    values = (values - 100) * np.geomspace(1, 6, len(times)) + times
    times = times + 3 * (times / 1000) ** 2 + 0.5 * np.sin(times / 60)
    assert not len(mistakes(np.column_stack((times, values)), bits))


@pytest.mark.parametrize("missing", ["left out", "empty"])
def test_a_gap_costs_only_its_own_bits_and_is_reported(missing):
    trace = sensed(BITS)
    within = (trace[:, 0] > 12 + 200 * 1.01) & (trace[:, 0] < 12 + 210 * 1.01)
    trace[within, 1] = np.nan
    trace = trace if missing == "empty" else trace[~within]
    assert set(mistakes(trace, BITS)) <= set(range(199, 211))
    nodes = front_end(BITS)
    through([Block(0, trace, TIMED)], *nodes)
    report = nodes[1].report()
    assert report["gaps"] == 1
    assert (report["longest_gap"], report["longest_gap_at"]) == pytest.approx((10.2, 202), abs=0.5)


def test_nothing_is_forgotten_over_a_pause():
    bits = np.concatenate((BITS[:200], np.zeros(200, np.uint8), BITS[200:]))
    assert not len(mistakes(sensed(bits), bits))


def test_a_long_run_holds_few_readings():
    bits = random_bits(2500)
    node = tracker(bits, delay=200)
    node.open(TIMED)
    node.feed(Block(0, sensed(bits, readings_per_symbol=3), TIMED))
    assert node.index > 2200
    assert len(node.snapshot()["reception"]["trace"]["times"]) < 3 * 1300


def test_a_gain_that_falls_twentyfold_is_followed():
    bits = random_bits(700)
    assert not len(mistakes(sensed(bits, drift=1.5), bits))


def test_a_spike_costs_only_the_bits_around_it():
    trace = sensed(BITS, clock_error=0)
    trace[8 * (12 + 200), 1] = 1e4
    assert set(mistakes(trace, BITS)) <= set(range(198, 206))


def test_a_clock_that_swings_by_one_percent_is_followed():
    bits = random_bits(900)
    trace = sensed(bits)
    trace[:, 0] += 0.5 * np.sin(trace[:, 0] * 2 * np.pi / 300)
    assert not len(mistakes(trace, bits))


def test_a_clean_trace_of_counts_loses_next_to_nothing():
    bits = random_bits(30_000)
    trace = through([Block(0, bits, Stream("bits"))], Channel())
    informed, learning = through(trace, Sampler(), Mlsd()), through(trace, tracker(bits, delay=None), Mlsd())
    errors = [np.sum(data_of(blocks)[KNOWN : len(bits) - 1] != bits[KNOWN:-1]) for blocks in (informed, learning)]
    assert errors[1] <= errors[0] + 3


@pytest.mark.parametrize("training", ["preamble", "all"])
def test_only_a_channel_that_is_trained_on_the_preamble_alone_ignores_the_payload(training):
    def taps(payload):
        counts = data_of(counted(np.concatenate((BITS[:200], payload))))
        return through([Block(0, counts, COUNTS)], tracker(known=200, training=training))[-1].stream.model.taps

    assert np.array_equal(taps(random_bits(900, 2)), taps(random_bits(900, 3))) == (training == "preamble")


def test_a_sensors_channel_can_be_trained_on_the_preamble_alone():
    samples = through([Block(0, sensed(BITS), TIMED)], tracker(training="preamble"))
    assert len({block.stream.model.taps.tobytes() for block in samples}) == 1
    assert np.array_equal(data_of(through(samples, Mlsd()))[: len(BITS)], BITS)


@pytest.mark.parametrize(("levels", "count"), [(2, 10), (4, 12), (4, 300)])
def test_with_a_measured_response_a_message_needs_no_preamble(levels, count):
    def trace_of(symbols, **settings):
        sensor = SimulatedSensor(drift=0, clock_error=0, jitter=0, **settings)
        return data_of(through([Block(0, symbols, Stream("bits", levels=levels))], sensor))

    lone = trace_of(np.uint8([levels - 1] + [0] * 40), noise=0, lead_in=0)[:, 1] - 100
    symbols = np.append(levels - 1, np.random.default_rng(5).integers(levels, size=count)).astype(np.uint8)
    node = Tracker(response=lone.tolist(), response_step=1 / 8, levels=levels)
    decided = data_of(through([Block(0, trace_of(symbols, noise=0.01, lead_in=7.4), TIMED)], node, Mlsd()))
    assert decided[: len(symbols)].tolist() == symbols.tolist()
