import numpy as np
import pytest

from nodes.channels.poisson import Channel
from nodes.dsp.randomness import RandomBits
from nodes.errors import InputError
from nodes.link import Link
from nodes.stream import Block, Stream
from nodes.testing import check_node

BITS = Stream("bits")


def counted(bits, **settings):
    node = Channel(**settings)
    node.open(BITS)
    return node.process(bits).reshape(len(bits), -1), node.output


def assert_pulse(counts, taps, noise):
    """`counts` are those of lone pulses, ten intervals apart."""
    pulses = counts.reshape(-1, 10, counts.shape[1])
    expected = noise + np.pad(taps, ((0, 10 - len(taps)), (0, 0)))
    assert (abs(pulses.mean(axis=0) - expected) <= 4.5 * np.sqrt(expected / len(pulses))).all()


PULSES = np.tile(np.eye(10, dtype=np.uint8)[0], 20_000)


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"link": {"memory": 1, "samples_per_symbol": 1}},
        {"link": {"receiver": "absorbing"}, "true_memory": 30, "oversample": 2},
        {"link": {"molecules": 1e11}},
        {"link": {"receiver": "absorbing", "levels": [0.1, 0.9]}, "true_memory": 300},
        {"link": {"receiver": "absorbing", "arrivals": "multinomial", "molecules": 500}, "true_memory": 12},
        {"true_link": {"wander": 5e-8, "wander_time": 1e-3}},
    ],
)
def test_streams_soundly(settings):
    counts = check_node(lambda: Channel(**settings), BITS, RandomBits(1).between(0, 5000))
    assert len(counts) == 5000 * Channel(**settings).settings.width


def test_describes_its_trace():
    link = Link()
    assert Channel(oversample=4, true_memory=9).open(Stream("bits", length=10)) == Stream(
        "trace", rate=12 / link.period, period=link.period, length=120, model=link.model()
    )


def test_a_seed_gives_the_same_counts_in_every_release():
    assert counted(np.array([1, 0, 1], np.uint8), seed=2)[0].ravel().tolist() == [8, 20, 13, 12, 5, 9, 12, 11, 14]


def test_mean_counts_are_the_taps():
    counts, stream = counted(PULSES)
    assert counts.dtype == np.uint8
    assert_pulse(counts, stream.model.taps, 1)


def test_the_true_memory_is_hidden_from_receivers():
    counts, stream = counted(PULSES, link={"memory": 2}, true_memory=8)
    assert stream.model.memory == 2
    assert_pulse(counts, Link(memory=8).model().taps, 1)


def test_all_given_taps_are_true():
    taps = [[9, 4], [3, 0], [2, 1]]
    counts, stream = counted(PULSES, link={"taps": taps, "memory": 1, "noise": 0})
    assert stream.model.memory == 1
    assert_pulse(counts, np.array(taps), 0)


def test_oversampled_passive_counts_end_on_the_samples():
    counts, stream = counted(PULSES, oversample=4)
    assert not stream.summed
    assert_pulse(counts[:, 3::4], stream.model.taps, 1)


def test_oversampled_absorbed_counts_add_up_to_the_samples():
    counts, stream = counted(PULSES, link={"receiver": "absorbing", "molecules": 500}, oversample=4)
    assert stream.summed
    assert_pulse(counts.reshape(-1, 3, 4).sum(axis=2), stream.model.taps, 1)


def test_noise_is_unrelated_to_bits_of_the_same_seed():
    bits = RandomBits(7).between(0, 200_000)
    noise = counted(np.zeros_like(bits), seed=7, link={"samples_per_symbol": 1})[0].ravel()
    for sent in (bits, bits[::64], bits[7::64]):
        assert abs(np.corrcoef(sent, noise[: len(sent)])[0, 1]) < 4 / len(sent) ** 0.5


def test_a_changed_link_holds_from_the_next_symbol():
    bits, link = np.ones(200, np.uint8), {"molecules": 1e6, "noise": 3}
    node = Channel()
    node.open(BITS)
    (before,) = node.feed(Block(0, bits[:100], BITS))
    node.change({"link": link})
    (after,) = node.feed(Block(100, bits[100:], BITS))
    assert (after.start, after.stream.revision) == (before.end, before.stream.revision + 1)
    assert after.stream.model == Link(**link).model()
    assert np.array_equal(after.data, counted(bits, link=link)[0][100:].ravel())


@pytest.mark.parametrize("link", [{"memory": 6}, {"samples_per_symbol": 2}, {"taps": [[1.0]]}])
def test_the_shape_of_the_link_cannot_change(link):
    node = Channel()
    node.open(BITS)
    with pytest.raises(InputError, match="cannot change during a run"):
        node.change({"link": link})
    assert node.output.model == Link().model()


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"link": {"taps": [[1.0]]}, "oversample": 2}, "oversample: needs the physics"),
        ({"link": {"taps": [[1.0]]}, "true_memory": 2}, "true_memory: with given taps"),
        ({"true_memory": 4}, r"true_memory: cannot be less than link.memory \(5\)"),
        ({"true_memory": 65537}, "true_memory: "),
        ({"link": {"taps": [[9e8], [9e8]], "memory": 1}}, "the limit is 1e"),
    ],
)
def test_wrong_settings_are_named(settings, message):
    with pytest.raises(InputError, match=message):
        Channel(**settings).open(BITS)
