import numpy as np
import pytest

from nodes.channels.multiple_access import SharedChannel
from nodes.errors import InputError
from nodes.link import Link
from nodes.stream import Stream
from nodes.testing import check_node, run_node

BITS = list(np.random.default_rng(1).integers(0, 2, (2, 6000)).astype(np.uint8))
PLACES = {"distances": [5e-7, 7e-7], "starts": [3, 40], "link": {"noise": 4}}


@pytest.mark.parametrize("senders", [1, 2])
def test_counts_are_poisson_around_the_sum_of_each_senders_pulses(senders):
    counts = check_node(lambda: SharedChannel(senders=senders, **PLACES), Stream("bits"), {"input": BITS})
    means = np.full(len(counts), 4.0)
    for bits, distance, start in list(zip(BITS, PLACES["distances"], PLACES["starts"], strict=True))[:senders]:
        taps = Link(distance=distance, symbol_period=Link().period).response(5, 3).ravel()
        arrived = np.convolve(np.kron(bits, [1, 0, 0]), taps)
        means[3 * start : 3 * start + len(arrived)] += arrived
    errors = (counts - means) / np.sqrt(means)
    assert (errors.mean(), errors.var()) == pytest.approx((0, 1), abs=0.04)


def test_a_description_that_comes_again_does_not_disturb_the_counts():
    node = SharedChannel(**PLACES)
    expected = run_node(node, Stream("bits"), {"input": BITS}).data
    node.open(node.input)
    first = node.process([bits[:100] for bits in BITS])
    node.describe(node.input)
    assert [*first, *node.process([bits[100:200] for bits in BITS])] == expected[:600].tolist()


@pytest.mark.parametrize(
    ("settings", "complaint"),
    [
        ({"starts": [1]}, "starts: has 1 values, for 2 inputs"),
        ({"senders": 3}, "only 2 inputs"),
        ({"distances": [5e-7, 1e-8]}, "at distance 2"),
    ],
)
def test_settings_must_suit_the_inputs(settings, complaint):
    with pytest.raises(InputError, match=complaint):
        run_node(SharedChannel(**settings), Stream("bits"), {"input": BITS})
