"""The code against komm, an independent library."""

import numpy as np
import pytest

from nodes.dsp.coding.convolutional import CODES

komm = pytest.importorskip("komm")

LENGTH = 30
PUNCTURING = {"1/2": None, "2/3": [[1, 1], [1, 0]], "3/4": [[1, 1, 0], [1, 0, 1]]}


def peer(name):
    """komm reads a generator from its lowest bit, so 133 and 171 are 155 and 117 there."""
    mother = komm.ConvolutionalCode([[0o155, 0o117]])
    return komm.TerminatedConvolutionalCode(mother, LENGTH, puncturing_matrix=PUNCTURING[name])


def noisy_word(code, rng):
    bits = rng.integers(0, 2, LENGTH, dtype=np.uint8)
    coded = code.encode(bits)
    return bits, 2.0 * coded - 1 + rng.normal(0, 1.2, len(coded))


@pytest.mark.parametrize("name", PUNCTURING)
def test_encoding_and_viterbi_decoding_agree_with_komm(name):
    code, other, rng, wrong = CODES[name], peer(name), np.random.default_rng(1), 0
    viterbi = komm.ViterbiDecoder(other, input_type="soft")
    for _ in range(6):
        bits, llrs = noisy_word(code, rng)
        assert code.encode(bits).tolist() == other.encode(bits).tolist()
        assert code.coded_length(LENGTH) == other.length
        assert code.decode(llrs, LENGTH).tolist() == viterbi.decode(-llrs).tolist()
        wrong += (code.decode(llrs, LENGTH) != bits).any()
    assert wrong, "the noise must be enough for the decoders to agree on errors too"


@pytest.mark.parametrize("name", CODES)
def test_extrinsic_ratios_are_those_of_summing_over_every_codeword(name):
    code = CODES[name]
    words = np.array([code.encode(np.unpackbits(np.uint8([number]))) for number in range(256)])
    llrs = np.random.default_rng(2).normal(0, 2, words.shape[1])
    likelihoods = np.exp(words @ llrs)
    varies = words.any(axis=0)
    expected = np.log(likelihoods @ words[:, varies]) - np.log(likelihoods @ (1 - words[:, varies])) - llrs[varies]
    assert code.extrinsic(llrs, 8)[varies] == pytest.approx(expected, abs=1e-8)
