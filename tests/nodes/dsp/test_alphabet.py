import json

import numpy as np
import pytest

from nodes.dsp.alphabet import SIZES, Alphabet
from nodes.dsp.models import model_from_plain, model_to_plain
from nodes.dsp.statistics import Tally
from nodes.errors import InputError
from nodes.link import Link


@pytest.mark.parametrize("size", SIZES)
def test_levels_stand_for_their_gray_code_with_the_highest_bit_first(size):
    alphabet, symbols = Alphabet.uniform(size), np.arange(size, dtype=np.uint8)
    text = "".join(f"{i ^ i >> 1:0{alphabet.bits_per_symbol}b}" for i in range(size))
    assert "".join(map(str, bits := alphabet.to_bits(symbols))) == text
    assert alphabet.to_symbols(bits).tolist() == symbols.tolist()
    assert (alphabet.bit_errors.diagonal(1) == 1).all()


def test_moments_and_midpoints_follow_the_shares():
    alphabet = Link(levels=(shares := [0.1, 0.2, 0.6, 0.9])).alphabet
    assert (alphabet.mean, alphabet.variance) == pytest.approx((np.mean(shares), np.var(shares)))
    assert alphabet.midpoints == pytest.approx((0.15, 0.4, 0.75))


@pytest.mark.parametrize(
    ("levels", "cause"),
    [
        (3, "2, 4, 8 or 16 levels, not 3"),
        (10**12, "2, 4, 8 or 16"),
        ([0, 0.5, 1], "not 3"),
        ([0, 1, 2, 3], "from 0 to 1"),
        ([-0.1, 1], "from 0 to 1"),
        ([0, 0.5, 0.5, 1], "greater than the one before"),
    ],
)
def test_a_link_refuses_levels_that_make_no_alphabet(levels, cause):
    with pytest.raises(InputError, match=f"levels: .*{cause}"):
        Link(levels=levels)


def test_the_plain_model_names_its_levels_unless_they_are_on_off():
    assert list(model_to_plain(Link(levels=[0, 1]).model())) == ["family", "taps", "noise"]
    model = Link(levels=8).model()
    assert model_from_plain(json.loads(json.dumps(model_to_plain(model)))) == model != Link().model()


def test_a_tally_of_symbols_equals_that_of_their_bits():
    alphabet, (sent, decided) = Alphabet.uniform(16), np.random.default_rng(0).integers(0, 16, (2, 1000), np.uint8)
    of_symbols, of_bits = Tally(), Tally()
    wrong = sum(of_symbols.count(sent[part], decided[part], 16) for part in (slice(333), slice(333, None)))
    of_bits.count(alphabet.to_bits(sent), alphabet.to_bits(decided))
    assert (of_symbols, wrong) == (of_bits, np.sum(sent != decided))
