"""A channel's taps and noise, estimated from the counts of known symbols."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from nodes.dsp.alphabet import Alphabet
from nodes.dsp.arrays import Array
from nodes.dsp.models import CountModel

_ROUNDS = 30
"""Of the EM algorithm, which starts from least squares. More rounds change an error rate by less than its scatter."""


def estimate_from_pilots(symbols: Array, counts: Array, memory: int, alphabet: Alphabet) -> CountModel:
    """The maximum-likelihood model, for Poisson counts `g` with the means `n = noise + S h` and no negative tap.

    Row `k` of S holds the last L pilots, so the counts of the first L - 1 pilots are not used. Each round of the EM
    algorithm multiplies an unknown by the mean of `g / n` over the counts to which it adds.
    """
    pilots = sliding_window_view(alphabet.levels[symbols], memory)[:, ::-1]
    counts = counts[memory - 1 :].astype(float)
    # This is half a molecule in all. A mean of zero would make a detector rule out the path that was sent.
    least = 0.5 / counts.size
    start = np.linalg.lstsq(np.column_stack((np.ones(len(pilots)), pilots)), counts)[0]
    noise, taps = max(float(start[0].mean()), least), np.maximum(start[1:], least)
    released = np.maximum(pilots.sum(axis=0), np.finfo(float).tiny)[:, None]
    for _ in range(_ROUNDS):
        ratios = counts / (noise + pilots @ taps)
        noise, taps = max(noise * float(ratios.mean()), least), taps * (pilots.T @ ratios) / released
    return CountModel(taps, noise, alphabet=alphabet)
