"""The baselines of other papers: a plain threshold, an estimate from pilots, and ones of any probability."""

import itertools

import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.stats import poisson

import molstream
from molstream import InputError, Link, Stream
from nodes.dsp.models import CountModel
from nodes.dsp.pilots import estimate_from_pilots
from nodes.receivers.counter import Counter
from nodes.receivers.pilots import PilotEstimator


def designed(link, **settings):
    node = Counter(**settings)
    node.describe(Stream("samples", width=link.width, model=link.model()))
    return node


@pytest.mark.parametrize("one", [0.5, 0.2])
@pytest.mark.parametrize("weights", [[1, 1, 1], [0, 1, 0], [0.1, 0.1, 0]])
def test_the_counters_rate_and_best_threshold_are_those_of_a_direct_sum(weights, one):
    link, unit = Link(probability_of_one=one), max(weights)
    patterns = np.array(list(itertools.product([0, 1], repeat=5)))
    means = (patterns @ link.model().taps + 1) @ (np.array(weights) / unit)
    chances = np.where(patterns, one, 1 - one).prod(axis=1)
    below = poisson.cdf(np.arange(80)[:, None] - 1, means)
    rates = np.where(patterns[:, 0], below, 1 - below) @ chances
    node = designed(link, weights=weights)
    assert node.thresholds == pytest.approx([unit * rates.argmin()])
    for cut in (rates.argmin(), 7, 12):
        assert node.predict_exact(round(unit * cut, 6)) == pytest.approx(rates[cut], rel=2e-3)


def test_the_counter_compares_a_sum_of_molecules():
    link = Link(taps=[[5, 5]])
    assert molstream.detect([[1, 7], [1, 6]], link, "counter", weights=[0.1, 0.1], threshold=0.8).tolist() == [1, 0]
    molstream.check_detector("counter")
    with pytest.raises(InputError, match=r"weights: .* link.samples_per_symbol is 2"):
        designed(link, weights=[1])


@pytest.mark.parametrize(
    ("receiver", "memory"),
    [("mlsd", 5), ("dfsd", 5), ("dfsd", 16), ("map", 5), ("fse:threshold=best", 5), ("counter", 5)],
)
def test_knowing_how_rare_ones_are_saves_errors(receiver, memory):
    link = Link(molecules=3000, probability_of_one=0.1, memory=memory)
    bits, samples = molstream.simulate(link, 50_000)
    assert bits.mean() == pytest.approx(0.1, abs=0.005)
    knowing, not_knowing = (
        molstream.count_errors(bits, molstream.detect(samples, assumed, receiver)).errors
        for assumed in (link, link.changed({"probability_of_one": 0.5}))
    )
    assert knowing < 0.85 * not_knowing


def test_the_estimate_is_the_likeliest_model():
    link = Link(memory=2, samples_per_symbol=1)
    bits, counts = molstream.simulate(link, 40)

    def misfit(values):
        means = values[0] + values[1] * bits[1:] + values[2] * bits[:-1]
        return -poisson.logpmf(counts[1:, 0], means).sum()

    model = estimate_from_pilots(bits, counts, 2, link.alphabet)
    best = minimize(misfit, [1, 1, 1], bounds=[(1e-6, None)] * 3).x
    assert [model.noise, *model.taps.ravel()] == pytest.approx(best, abs=0.02)


def test_the_estimator_streams_soundly_and_ignores_the_taps_that_it_is_told():
    bits, counts = molstream.simulate(Link(), 1500)
    data, last_models = {"input": counts, "reference": bits}, []
    for model in (Link().model(), CountModel(np.full((5, 3), 99.0), 7.0)):
        streams = {"input": Stream("samples", width=3, model=model), "reference": Stream("bits")}
        last_models.append(molstream.run_node(PilotEstimator(data=100), streams, data).stream.model)
    assert last_models[0] == last_models[1] != Link().model()
    assert np.array_equal(molstream.check_node(lambda: PilotEstimator(data=100), streams, data), counts)


def test_more_pilots_approach_the_known_channel_even_under_mismatch():
    common = {"tx.bits": 60_000, "link.molecules": 3e4, "true_link.molecules": 1e4}
    few, many = (molstream.run("pilots", set=common | {"estimator.pilots": n})["detector"] for n in (12, 400))
    assert few["ber"] > 3 * many["ber"]
    assert many["ber"] == pytest.approx(7.1e-3, rel=0.2)
    assert "pilots" in many["no_prediction"]
