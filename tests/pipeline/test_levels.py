"""Links of several release levels, from a config to its results."""

import itertools
import json

import numpy as np
import pytest

from nodes.errors import InputError
from nodes.link import Link
from pipeline.config.schema import Config
from pipeline.jobs.design import throughput
from pipeline.jobs.design.receiver import ReceiverChoice
from pipeline.jobs.design.summary import summarize
from pipeline.jobs.design.throughput import fastest_links
from pipeline.runner.inline import run_inline
from pipeline.views.design import print_design
from pipeline.views.design_plot import design_figure


def counted(receiver, link, *overrides):
    overrides = [*(f"link.{key}={json.dumps(value)}" for key, value in link.items()), "tx.bits=1_200_000", *overrides]
    return run_inline(Config.load(receiver, overrides)).results["detector"]


def test_the_best_levels_give_their_rate_in_a_run_and_no_nearby_levels_do_better(capsys):
    config = Config.load("fse", ["link.levels=4", "link.molecules=1e5"])
    summary = summarize(config)
    best = summary["best_levels"]
    result = counted("fse", {"levels": best["shares"], "molecules": 1e5}, f"detector.threshold={best['thresholds']}")
    assert result["ber"] == pytest.approx(best["ber"], rel=0.05)
    assert (result["bits"], result["symbols"]) == (1_200_000, 600_000)
    assert best["ber"] < 0.8 * best["ber_as_given"]
    for level, step in itertools.product((1, 2), (-0.02, 0.02)):
        link = config.link.changed({"levels": list(best["shares"] + step * (np.arange(4) == level))})
        assert ReceiverChoice.of(config, "fse:threshold=best").error_rate(link.model()) > best["ber"]
    print_design(summary)
    assert f"levels = {best['shares']}" in capsys.readouterr().out
    assert "4 levels" in design_figure(config.link, summary).get_suptitle()


def test_the_fastest_link_keeps_its_budget_and_just_meets_its_target(capsys, monkeypatch):
    monkeypatch.setattr(throughput, "SIZES", (2, 4))
    config = Config.load("fse")
    fastest = fastest_links(config, None, 2e-3, 50_000)
    assert fastest["best"]["bits_per_second"] == max(option["bits_per_second"] for option in fastest["options"])
    for option in fastest["options"]:
        link = Link(**option["link"])
        assert link.molecules * np.mean(link.levels) / np.log2(option["levels"]) == pytest.approx(50_000, rel=1e-4)
        assert link.memory * link.period >= config.link.memory * config.link.period
        assert option["bits_per_second"] == pytest.approx(np.log2(option["levels"]) / link.period)
        assert counted("fse", option["link"], "detector.threshold=best")["ber"] == pytest.approx(2e-3, rel=0.08)
    print_design(summarize(config) | {"target_ber": 2e-3, "fastest": fastest})
    assert f"beta = {fastest['best']['link']['beta']}" in capsys.readouterr().out


def test_a_budget_too_small_is_out_of_reach(capsys):
    config = Config.load("fse")
    fastest = fastest_links(config, None, 1e-6, 2000)
    assert [option["levels"] for option in fastest["options"] if not option["link"]] == [2, 4, 8, 16]
    print_design(summarize(config) | {"target_ber": 1e-6, "fastest": fastest})
    assert "No link meets the target" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("link", "receiver", "budget", "cause"),
    [({"taps": [[5]]}, "fse", 1e4, "physics"), ({}, "fse", -1, "positive"), ({}, "difference", 1e4, "no theory")],
)
def test_a_question_that_has_no_answer_is_refused(link, receiver, budget, cause):
    config = Config.from_dict({"link": link})
    with pytest.raises(InputError, match=cause):
        fastest_links(config, receiver, 1e-3, budget)
