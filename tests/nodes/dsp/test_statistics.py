from functools import cache

import numpy as np
import pytest
from scipy.stats import binomtest

import molstream
from nodes.dsp.statistics import Tally
from pipeline.jobs.sweep.study import StoppingRule

BURSTY = {
    "mlsd": ({"molecules": 30_000, "beta": 0.5, "memory": 8}, {}),
    "dfe": ({"taps": [[150]] * 6}, {"feedback": 5, "lookahead": 0}),
    "dfsd": ({"taps": [[110]] * 4}, {"state_memory": 1}),
}


@cache
def mistakes(receiver):
    """Where a real receiver errs, on a link that makes it propagate its errors."""
    keys, settings = BURSTY[receiver]
    link = molstream.Link(**keys)
    bits, samples = molstream.simulate(link, 6_000_000)
    return bits ^ molstream.detect(samples, link, receiver, **settings)


def tally_of(wrong):
    tally = Tally()
    tally.count(np.zeros_like(wrong), wrong)
    return tally


def coverage(intervals, rate):
    return np.mean([low <= rate <= high for low, high in intervals])


def test_counts_do_not_depend_on_cuts():
    rng = np.random.default_rng(1)
    wrong = (rng.random(20_000) < 0.03).astype(np.uint8)
    tally = Tally()
    for part in np.split(wrong, np.sort(rng.integers(0, len(wrong), 300))):
        tally.count(np.zeros_like(part), part)
    assert tally == tally_of(wrong)
    assert (tally.bits, tally.errors) == (20_000, wrong.sum())


@pytest.mark.parametrize(("errors", "margin"), [(0, 1), (1, 1.6), (10, 1.15), (100, 1.02)])
def test_lone_errors_get_little_more_than_the_exact_binomial_interval(errors, margin):
    wrong = np.zeros(1_000_000, np.uint8)
    wrong[: errors * 1000 : 1000] = 1
    (low, high), exact = tally_of(wrong).interval(), binomtest(errors, len(wrong)).proportion_ci()
    assert low == pytest.approx(exact.low, rel=1e-3)
    assert 0.999 < high / exact.high < margin + 0.001


def test_extreme_counts():
    assert Tally().interval() == (0, 1)
    assert tally_of(np.ones(1000, np.uint8)).interval() == pytest.approx((1 - 3.7e-3, 1), abs=1e-4)
    assert Tally(10**12).interval() == pytest.approx((0, 3.69e-12), rel=1e-3)


@pytest.mark.parametrize("expected", [8, 20, 30, 50, 200])
@pytest.mark.parametrize("receiver", BURSTY)
def test_intervals_cover_the_rate_of_bursty_receivers(receiver, expected):
    wrong = mistakes(receiver)
    rate = wrong.mean()
    length = int(expected / rate)
    tallies = [tally_of(wrong[start : start + length]) for start in range(0, len(wrong) - length, length)]
    seen = [tally for tally in tallies if tally.errors]  # with none, the bound is on the rate of bursts
    luck = 2 * np.sqrt(0.05 * 0.95 / len(seen))
    assert coverage([tally.interval() for tally in seen], rate) > 0.95 - luck
    assert tally_of(wrong).dispersion > 1.8, "the receiver is not bursty enough to test this"


def test_many_errors_get_an_interval_no_wider_than_their_spread():
    parts = [tally_of(part) for part in np.split(mistakes("dfe"), 60)]
    widths = [np.ptp(tally.interval()) for tally in parts]
    assert np.mean(widths) == pytest.approx(2 * 1.96 * np.std([tally.rate for tally in parts]), rel=0.3)


@pytest.mark.parametrize("target", [10, 100])
@pytest.mark.parametrize("receiver", BURSTY)
def test_intervals_cover_under_the_stopping_rule(receiver, target):
    wrong, rule = mistakes(receiver), StoppingRule(target, 10**9, 0)
    intervals, start, tally, size = [], 0, Tally(), 512
    while start + size <= len(wrong):  # doubling chunks, as in a sweep, but shorter
        tally, start, size = tally + tally_of(wrong[start : start + size]), start + size, 2 * size
        if rule.stopped_by(tally):
            intervals.append(tally.interval())
            tally, size = Tally(), 512
    assert coverage(intervals, wrong.mean()) > 0.95 - 2 * np.sqrt(0.05 * 0.95 / len(intervals))


@pytest.mark.parametrize("bits", [257, 267, 513, 600])
def test_a_short_last_batch_does_not_inflate_the_interval(bits):
    tally = Tally()
    tally.count(np.zeros(bits, np.uint8), (np.arange(bits) % 8 == 3).astype(np.uint8))
    low, high = (Tally() + tally).interval()
    assert 0.08 < low < high < 0.19


def test_adding_tallies_closes_the_first_one_s_open_batch():
    assert Tally(300, 5, 4, 3) + Tally(260, 2, 1, 1) == Tally(560, 7, 4 + 3**2 + 1, 1)
