"""Links whose symbols have responses of their own, from a config to its results."""

import json

import numpy as np
import pytest

import molstream
from nodes.errors import InputError
from pipeline.config.schema import Config
from pipeline.jobs.design.summary import summarize
from pipeline.views.design import print_design
from pipeline.views.design_plot import design_figure
from tests.support import wait_for


def test_the_shipped_table_is_the_sum_of_two_transmitters_and_meets_its_prediction(capsys):
    config = Config.load("two_by_two")
    neither, second, both, first = config.link.model().responses
    assert not neither.any() and np.array_equal(both, first + second)
    summary = json.loads(json.dumps(summarize(config)))
    assert molstream.run("two_by_two")["detector"]["ber"] == pytest.approx(summary["mlsd"]["ber_predicted"], rel=0.2)
    print_design(summary)
    assert "No figure for symbol_rate, matched, fse, dfe" in capsys.readouterr().out
    assert "4 symbols, 2 sensors" in design_figure(config.link, summary).get_suptitle()


def test_importance_sampling_agrees_with_counting():
    sweep = {"receivers": ["dfe", "mlsd"], "workers": 1, "progress": False}
    counted = molstream.sweep("two_by_two", {"link.noise": [8]}, errors=1500, bits=4e6, **sweep).rows
    tilted = molstream.sweep("two_by_two", {"link.noise": [8]}, rare=True, **sweep).rows
    assert [row["ber"] for row in tilted] == pytest.approx([row["ber"] for row in counted], rel=0.12)


@pytest.mark.parametrize(("receiver", "cause"), [("map", "it knows only"), ("mlsd:delay=2", "needs a delay")])
def test_importance_sampling_says_what_it_cannot_measure(receiver, cause):
    with pytest.raises(InputError, match=cause):
        molstream.sweep("two_by_two", {"link.noise": [8]}, receivers=[receiver], rare=True, progress=False)


@pytest.mark.parametrize(
    ("values", "cause"),
    [
        ({"true_link.species": 4}, "must be as many as link.species"),
        ({"true_link.responses": [[[1]], [[2]]]}, "gives 1 sensors, and link.species gives 2"),
        ({"channel.type": "particle_channel"}, "simulates levels, and this link has species"),
    ],
)
def test_a_channel_that_cannot_simulate_the_link_says_so(values, cause):
    with pytest.raises(InputError, match=cause):
        molstream.run("mlsd", set={"link.species": 2} | values)


def test_a_recording_of_several_sensors_decodes_without_its_link(tmp_path):
    tables, path = Config.load("two_by_two", ["tx.bits=20000", "link.noise=30"]).to_dict(), str(tmp_path / "counts")
    tables["nodes"]["recorder"] = {"type": "recorder", "input": "channel", "path": path}
    recorded = molstream.run(tables)["detector"]
    del tables["nodes"]["recorder"]
    tables["nodes"]["channel"] = {"type": "file_source", "path": f"{path}.sigmf-meta"}
    assert molstream.run(tables | {"link": {"levels": 4}})["detector"]["errors"] == recorded["errors"] > 0


def test_receivers_are_swapped_in_a_live_run_without_losing_a_symbol():
    values = {"link.species": 4, "link.molecules": 2e5, "tx.bits": None, "tx.rate": 20_000}
    with molstream.start("mlsd", set=values) as run:
        for receiver in ("dfe", "map", "dfsd"):
            run.swap("detector", receiver)
            wait_for(lambda wanted=receiver: run.status()["results"].get("detector", {}).get("receiver") == wanted)
        results = run.stop()["results"]["detector"]
    assert results["errors"] == 0
    assert [stretch["receiver"] for stretch in results["stretches"]][-3:] == ["dfe", "map", "dfsd"]


def test_a_notebook_shows_notes_and_why_nothing_is_predicted():
    page = molstream.run("fse", set={"link.positions": 2, "link.memory": 2, "tx.bits": 100})._repr_html_()
    assert "No prediction for detector: the theory of equalizers is for levels" in page and "is cut off" in page
