"""The detector's half of turbo equalization: deciding a packet again with a decoder's beliefs about its bits."""

import numpy as np

from nodes.dsp.alphabet import ON_OFF
from nodes.dsp.arrays import Array, Floats
from nodes.dsp.estimation.inference.fit import Fit
from nodes.dsp.estimation.model.regression import Regression
from nodes.dsp.estimation.trace import Trace

_SUREST = 25.0
"""The largest prior ratio. Beyond it, the posterior is too near 1 for the prior to be taken out again."""
_DOUBTED_TRUST = 0.01


def extrinsic_llrs(samples: Floats, prior_llrs: Floats, doubted: Array, memory: int = 5) -> Floats:
    """What the samples say of each on-off keyed bit, beyond its own prior: ln(P(1) / P(0)) less the prior's ratio.

    `samples` has a row for each symbol, as a tracker gives them. The channel, gain, baseline and timing are fitted
    afresh with the priors, of which some must be large, such as a preamble's. `doubted` symbols count for little.
    """
    count, width = samples.shape
    edges = np.arange(samples.size + 1) / width
    # The trace is a staircase, whose means are the samples.
    trace = Trace(edges.repeat(2)[1:-1], np.array(samples, float).ravel().repeat(2)[:, None])
    prior_llrs = np.clip(prior_llrs, -_SUREST, _SUREST)
    fit = Fit.blank(trace, 0.0, 1.0, count, Regression.blank(ON_OFF, memory, width))
    fit.priors = 1 / (1 + np.exp(np.outer(prior_llrs, (1, -1))))
    fit.trust = np.where(doubted, _DOUBTED_TRUST, 1.0)
    fit.train(trace, fit.priors, memory, width)
    fit.refine(trace, rounds=4)
    logs = np.log(fit.probabilities + 1e-300)
    return np.asarray(logs[:, 1] - logs[:, 0] - prior_llrs)
