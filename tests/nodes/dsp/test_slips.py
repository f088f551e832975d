import numpy as np
import pytest

from nodes.dsp.slips import align


def bits(count, seed=0):
    return np.random.default_rng(seed).integers(0, 2, count).astype(np.uint8)


def test_dropped_and_added_bits_are_placed_and_counted_once():
    sent = bits(600)
    decided = np.insert(np.delete(sent, [150]), 400, [1, 1])
    decided[[50, 300]] ^= 1
    errors, (first, second) = align(sent, decided)
    assert errors == 5
    assert (first.dropped, second.dropped) == (1, -2)
    assert abs(first.bit - 150) <= 8 and abs(second.bit - 400) <= 8  # Bits may agree by chance.


@pytest.mark.parametrize("rate", [0.02, 0.1, 0.2, 0.35, 0.5])
def test_wrong_bits_alone_are_no_slip(rate):
    for seed in range(20):
        sent, wrong = bits(400, seed), np.random.default_rng(100 + seed).random(400) < rate
        assert align(sent, sent ^ wrong) == (wrong.sum(), [])


def test_symbols_of_several_bits_slip_whole_and_the_preamble_is_not_counted():
    sent = bits(400)
    decided = np.delete(sent, [200, 201])
    decided[:20] ^= 1
    errors, (slip,) = align(sent, decided, first=20, bits_per_symbol=2)
    assert (errors, slip.dropped) == (2, 2)
