"""The fast linear algebra and the trellis, each against the obvious way."""

import itertools

import numpy as np
import pytest
from scipy.special import logsumexp

from nodes.dsp.estimation import tuning
from nodes.dsp.senders.arrival import LEAD, TAPS, Arrival
from nodes.dsp.senders.codes import Sender
from nodes.dsp.senders.design_matrix import DesignMatrix
from nodes.dsp.senders.detection import joint_llrs
from nodes.dsp.senders.regression import JointFit
from nodes.dsp.trellis.reduced import reduced_state_llrs
from tests.senders import SENDERS, trace_of, window_of


def every_pattern(bits):
    return np.array(list(itertools.product((-1.0, 1.0), repeat=bits)))


def exact_llrs(patterns, log_likelihoods):
    return [logsumexp(log_likelihoods[bit > 0]) - logsumexp(log_likelihoods[bit < 0]) for bit in patterns.T]


def delayed(chips, start, window):
    places = np.arange(window.first, window.end)[:, None] - np.arange(TAPS) + LEAD - start
    return np.where((places >= 0) & (places < len(chips)), chips.take(places, mode="clip"), 0)


@pytest.fixture
def fit():
    senders = {name: SENDERS[name] | {"bits": 3} for name in ("near", "far")}
    trace, payloads = trace_of([("near", 30, 4, 0.7), ("far", 35, 3, 1)], senders, noise=3)
    arrivals = [
        Arrival.guess(Sender(name, **senders[name]), start, 3.0 * payload - 1.5)
        for name, start, payload in zip(senders, (30, 36), payloads, strict=True)
    ]
    return JointFit(window_of(trace, first=10, end=110), arrivals, coupling=-0.2).with_arrivals(arrivals)


def test_the_blocks_give_the_products_of_the_whole_design_matrix(fit):
    window = fit.window
    columns = [delayed(arrival.sender.chips(arrival.signs), arrival.start, window) for arrival in fit.arrivals]
    whole = np.hstack((np.hstack(columns) * fit.gains[:, None], window.past, np.ones((100, 1)), window.samples))
    design = DesignMatrix(window, fit.arrivals, fit.weights, fit.gains)
    assert design.products() == pytest.approx(whole.T * fit.weights @ whole)
    coefficients = np.random.default_rng(1).normal(size=(whole.shape[1] - 2, 2))
    assert design.errors(coefficients) == pytest.approx(window.samples - whole[:, :-2] @ coefficients)


def test_the_joint_ratios_are_those_of_trying_every_payload(fit, monkeypatch):
    monkeypatch.setattr(tuning, "STATE_BITS", 6)  # The trellis is then full.

    def signal(signs):
        parts = zip(fit.arrivals, np.reshape(signs, (2, 3)), fit.taps, strict=True)
        linear = sum(delayed(one.sender.chips(own), one.start, fit.window) @ taps for one, own, taps in parts)
        return linear * fit.gains[:, None]

    patterns, whitened = every_pattern(6), fit.errors + signal([arrival.signs for arrival in fit.arrivals])
    costs = np.array([fit.precisions @ ((whitened - signal(signs)) ** 2).sum(axis=1) / 2 for signs in patterns])
    costs += patterns @ np.concatenate([fit.self_support(0), fit.self_support(1)])
    assert np.concatenate(joint_llrs(fit)) == pytest.approx(exact_llrs(patterns, -costs))


def test_taps_beyond_the_state_are_taken_from_the_survivors():
    rng = np.random.default_rng(2)
    sent, taps = rng.choice([-1.0, 1.0], 300), np.tril(rng.normal(size=(300, 10)) * 2)
    taps[:, 0] = 4
    samples = [sum(taps[k, j] * sent[k - j] for j in range(min(k + 1, 10))) for k in range(300)] + rng.normal(size=300)
    assert np.sign(reduced_state_llrs(samples, taps, state_bits=2)).tolist() == sent.tolist()
