"""Importance sampling, against an independent implementation, exact rates and plain counting."""

import csv
import itertools

import numpy as np
import pytest
from scipy.stats import poisson

from nodes.dsp.importance.tally import WeightedTally
from nodes.errors import InputError
from pipeline.config.plan import Plan
from pipeline.config.schema import Config
from pipeline.jobs.sweep.rare import estimate, trials_for
from pipeline.jobs.sweep.runner import run_study
from tests.support import ROOT
from tests.sweeps import read_results, study

pytestmark = pytest.mark.usefixtures("here")


def rare_row(receiver, values, **rule):
    return run_study(study("tx.seed=1", receivers=[receiver], values=values, rare=True, **rule)).rows[0]


def test_the_lowest_rates_of_the_reference():
    lines = (ROOT / "tests/reference/rare.csv").read_text(encoding="utf-8").splitlines()
    reference = {row["receiver"]: float(row["ber"]) for row in csv.DictReader(lines) if row["molecules"] == "90000"}
    rows = run_study(study("link.molecules=9e4", receivers=reference, errors=1000, rare=True)).rows
    assert {row["receiver"]: row["ber"] for row in rows} == pytest.approx(reference, rel=0.15, abs=0)
    assert {(row["method"], row["warning"], row["stopped_by"]) for row in rows} == {
        ("importance sampling", None, "errors")
    }


def test_intervals_hold_an_exact_rate_about_95_times_in_100():
    config = Config.from_dict({"link": {"taps": [[200], [20]]}})
    config = study("tx.seed=1", config=config, receivers=["fse:span=0"], rare=True).config
    design = Plan(config).nodes["fse:span=0_soft"].filter
    most_for_0 = np.ceil((0.5 - design.bias) / design.forward[0]) - 1
    tails = (poisson.sf, poisson.cdf)
    exact = np.mean([tails[s](most_for_0, 1 + 200 * s + 20 * past) for s, past in itertools.product((0, 1), (0, 1))])
    assert exact < 1e-10
    trials = trials_for(config, "fse:span=0")
    low, high = np.array([estimate(trials, 4000, seed).bit.interval() for seed in range(200)]).T
    assert 0.92 <= np.mean((low <= exact) & (exact <= high)) < 1


def test_several_levels_give_the_exact_rates_of_bits_and_symbols():
    means, counts = 1 + 1500 * np.array([0, 0.2, 0.55, 1]), np.arange(3000)
    likelihoods = poisson.pmf(counts, means[:, None])
    wrong_symbols = (likelihoods * (likelihoods.argmax(axis=0) != np.arange(4)[:, None])).sum() / 4
    config = Config.from_dict({"link": {"taps": [[1500]], "levels": [0, 0.2, 0.55, 1]}})
    (row,) = run_study(study("tx.seed=1", config=config, receivers=["mlsd"], rare=True)).rows
    assert wrong_symbols < 1e-15
    assert (row["symbol_error_rate"], row["ber"]) == pytest.approx((wrong_symbols, wrong_symbols / 2), rel=0.08, abs=0)


@pytest.mark.parametrize(
    ("receiver", "values"),
    [
        ("dfe", {"link.beta": 0.5, "link.memory": 8, "link.molecules": 5e4}),  # errors come in bursts
        ("dfsd:lambda=1", {"link.molecules": 2e4, "link.noise": 0}),
        ("matched", {"link.beta": 1, "link.memory": 2, "channel.true_memory": 9, "link.molecules": 8e4}),
        ("symbol_rate", {"link.molecules": 3000}),  # so common that nothing is tilted
    ],
)
def test_it_agrees_with_counting(receiver, values):
    (counted,) = run_study(study("tx.seed=1", receivers=[receiver], values=values, errors=4000)).rows
    assert counted["stopped_by"] == "errors"
    assert rare_row(receiver, values)["ber"] == pytest.approx(counted["ber"], rel=0.1)


def test_rivals_that_have_not_merged_when_a_decision_is_due_are_tilted_too():
    """The rate is that found with a tilt for each of the 54 rivals of four symbols. Merged ones alone give 1.5e-14."""
    row = rare_row("dfsd:lambda=4,delay=3", {"link.beta": 0.6, "link.memory": 10, "link.molecules": 2.5e5})
    assert row["ber"] == pytest.approx(1.86e-14, rel=0.1, abs=0)
    assert row["bits"] < 3e6


def test_resuming_gives_what_a_fresh_sweep_does_and_methods_do_not_mix(tmp_path):
    def sweep(folder, **options):
        return run_study(study("link.molecules=6e4", receivers=["fse", "dfe"], **options), tmp_path / folder)

    sweep("steps", rare=True, bits=40_000)
    assert sweep("steps", rare=True, bits=120_000) == sweep("direct", rare=True, bits=120_000)
    assert read_results(tmp_path / "steps")[0]["method"] == "importance sampling"
    with pytest.raises(InputError, match="method was importance sampling, and is now counting"):
        sweep("steps", errors=0)


@pytest.mark.parametrize(
    ("values", "bits", "warning"),
    [({"link.molecules": 6e4}, 300, "a few trials"), ({"link.molecules": 1e7}, 20_000, "too low for a float")],
)
def test_an_estimate_that_cannot_be_trusted_says_so(values, bits, warning):
    assert warning in rare_row("fse", values, bits=bits)["warning"]


def test_one_heavy_trial_or_unfinished_bursts_are_warned_of():
    errors, never = np.ones(10_000), np.zeros(10_000, bool)
    assert WeightedTally.of(1, errors, errors, never).warning is None
    assert "a few trials" in WeightedTally.of(1, errors, np.append(errors[1:], 600), never).warning
    assert "outlast" in WeightedTally.of(1, errors, errors, np.arange(10_000) < 200).warning
    nothing = WeightedTally.of(1, 0 * errors, errors, never)
    assert (nothing.warning, nothing.interval()) == ("no trial gave an error", (0, 1))


@pytest.mark.parametrize(
    ("receiver", "values", "cause"),
    [
        ("fse", {"channel.type": "particle_channel"}, "particle_channel"),
        ("fse", {"sampler.period": 1e-4}, "samples drift"),
        ("fse", {"sampler.offset": 3e-5}, "reaches into the next symbol"),
        ("mlsd", {"true_link.wander": 1e-8}, "wanders"),
        ("fse", {"tx.pattern": "01"}, "pattern"),
    ],
)
def test_what_cannot_be_tilted_is_refused(receiver, values, cause):
    with pytest.raises(InputError, match=f"--rare cannot measure '{receiver}': .*{cause}"):
        study("tx.seed=1", receivers=[receiver], values=values, rare=True)
