import json
import math

import numpy as np
import pytest

from nodes.errors import InputError
from pipeline.config.schema import Config
from pipeline.jobs.design import target
from pipeline.jobs.design.search import crossing
from pipeline.jobs.design.summary import summarize
from pipeline.jobs.design.target import molecules_needed
from pipeline.runner.inline import run_inline
from pipeline.views.design import print_design
from pipeline.views.design_plot import design_figure


@pytest.fixture(autouse=True)
def short_simulations(monkeypatch):
    monkeypatch.setattr(target, "_WORK", target._WORK / 20)


def measured(receiver, molecules, bits):
    config = Config.load(receiver, [f"link.molecules={molecules}", f"tx.bits={bits}", "tx.seed=77", "channel.seed=78"])
    return run_inline(config).results["detector"]["ber"]


@pytest.mark.parametrize(
    ("rate", "bits", "by_simulation"), [(1e-2, 1_000_000, "simulated"), (3e-5, 10_000_000, "approximate")]
)
def test_a_run_with_the_molecules_found_has_the_wanted_rate(rate, bits, by_simulation):
    for receiver, need in molecules_needed(Config.load(None), rate).items():
        assert need["method"] == ("exact" if receiver in ("symbol_rate", "matched", "fse") else by_simulation)
        assert abs(measured(receiver, need["molecules"], bits) / rate - 1) < 0.02 + 5 / math.sqrt(rate * bits), receiver


def test_a_floor_is_reported_and_given_taps_are_scaled(capsys):
    config = Config.from_dict({"link": {"taps": [[4], [8], [6]], "noise": 0}})
    needs = molecules_needed(config, 1e-3)
    assert (needs["matched"]["factor"], needs["matched"]["molecules"]) == (None, None)
    assert needs["mlsd"]["molecules"] is None
    print_design(summarize(config) | {"target_ber": 1e-3, "needed": needs})
    shown = capsys.readouterr().out
    assert "out of reach" in shown
    assert "levels off at 0.25" in shown  # zeros come as 0, 6, 8 or 14, and ones as 4, 10, 12 or 18
    assert f"{needs['mlsd']['factor']:.3g} times the taps" in shown


@pytest.mark.parametrize("rate", [0, -1, 0.5, math.nan])
def test_a_senseless_target_is_refused(rate):
    with pytest.raises(InputError, match="target error rate"):
        molecules_needed(Config.load(None), rate)


@pytest.mark.parametrize("start", [1e-9, 1, 1e12])
def test_the_search_finds_a_crossing_from_either_side_and_gives_up_at_a_floor(start):
    assert crossing(lambda x: math.exp(-x) / 2, 1e-6, start, 1e9, 1e-6) == pytest.approx(math.log(5e5), rel=1e-5)
    assert crossing(lambda x: 1.1e-6 + math.exp(-x) / 3, 1e-6, start, 1e9, 1e-6) is None


def test_the_config_s_own_receivers_are_designed_and_the_others_take_defaults():
    overrides = ["equalizer.feedback=0", "equalizer.lookahead=2", "detector.threshold=best", "channel.true_memory=9"]
    summary = summarize(Config.load("dfe", overrides))
    assert (len(summary["dfe"]["forward"]), summary["dfe"]["feedback"]) == (9, [])
    assert summary["dfe"]["threshold"] == summary["dfe"]["best_threshold"] < summary["fse"]["threshold"] == 0.5
    assert "true_memory of 9" in summary["notes"][0]


def test_a_memory_beyond_mlsd_is_shown_without_it(capsys):
    config = Config.load(None, ["link.memory=40"])
    summary = json.loads(json.dumps(summarize(config), allow_nan=False))
    assert summary["mlsd"]["ber_predicted"] is None
    assert summary["fse"]["ber_exact"] == pytest.approx(1.97e-3, rel=0.02)
    print_design(summary)
    assert "use dfsd" in " ".join(capsys.readouterr().out.split())


@pytest.mark.parametrize("link", [{}, {"receiver": "absorbing"}, {"taps": [[1, 5], [2, 0]]}])
def test_the_figure_marks_each_tap_and_its_curve_passes_through_them(link):
    config = Config.from_dict({"link": link})
    lines = {line.get_label(): line for line in design_figure(config.link, summarize(config)).axes[0].lines}
    times, taps = lines["sampling instants"].get_data()
    assert np.array_equal(taps, config.link.model().taps.ravel())
    if "taps" not in link:
        assert np.interp(times, *lines["response to one pulse"].get_data()) == pytest.approx(taps, rel=0.01)


def test_the_molecules_needed_are_those_on_the_true_link():
    values = ["link.tail=20", "true_link.distance=5.2e-7"]
    needed = molecules_needed(Config.load("fse", values), 1e-2)["fse"]["molecules"]
    counted = run_inline(Config.load("fse", [*values, f"link.molecules={needed}", "tx.bits=500_000"])).results
    assert counted["detector"]["ber"] == pytest.approx(1e-2, rel=0.05)


def test_counts_that_are_not_poisson_get_no_figures():
    config = Config.load("absorbing")
    summary = summarize(config)
    assert (summary["fse"]["ber_exact"], summary["mlsd"]["ber_predicted"]) == (None, None)
    assert "Poisson arrivals" in summary["notes"][-1]
    assert {need["molecules"] for need in molecules_needed(config, 1e-2).values()} == {None}
