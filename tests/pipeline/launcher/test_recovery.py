"""A killed node leaves no mark on the results, and one that cannot be saved ends the run cleanly."""

import os
import signal

import numpy as np
import pytest

from pipeline.config.schema import Config
from pipeline.runner.inline import run_inline
from tests.pipeline.runs import AWKWARD, chain, counts, gone, kill_and_recover, undisturbed
from tests.support import wait_for


def test_killing_each_node_in_turn_then_the_fork_server_and_then_all_changes_nothing(launch, tmp_path):
    def with_sink(path):
        sink = {"type": "file_sink", "input": "detector", "path": str(path)}
        tables = chain("dfe", "tx.bits=none", "tx.rate=1e6", mlsd={"type": "mlsd", "input": "sampler"}, out=sink)
        tables["nodes"]["meter"]["input"] = ["detector", "mlsd"]
        return tables

    tables = with_sink(tmp_path / "disturbed.txt")
    run = launch(tables)
    run.past(100_000)
    for name in tables["nodes"]:
        kill_and_recover(run, name)
    run.family()[0].kill()
    kill_and_recover(run, *tables["nodes"])
    last = run.stop()
    assert [node["restarts"] for node in last["nodes"].values()] == [2] * len(tables["nodes"])
    quiet = Config.from_dict(with_sink(tmp_path / "quiet.txt"))
    expected = run_inline(quiet.with_values({"tx.bits": last["nodes"]["tx"]["index"], "tx.rate": None})).results
    assert counts(last["results"]) == counts(expected)
    assert last["results"]["detector"]["interval"] == expected["detector"]["interval"]
    assert (tmp_path / "disturbed.txt").read_bytes() == (tmp_path / "quiet.txt").read_bytes()


def test_a_restarted_node_repeats_its_changes_and_its_handover(launch):
    run = launch(chain("matched", "tx.bits=none", "tx.rate=2000"))
    run.past(300)
    clean_from = run.client.set({"link.molecules": 1e7})["index"]
    run.past(clean_from + 100)
    swapped_at = run.client.swap("detector", "mlsd")["index"]
    for name in ("detector", "channel", "tx", "meter"):
        kill_and_recover(run, name, symbols=100)
    last = run.stop()
    stretches = last["results"]["detector"]["stretches"]
    assert [(s["start"], s["receiver"]) for s in stretches] == [
        (0, "matched"),
        (clean_from, "matched"),
        (swapped_at, "mlsd"),
    ]
    assert stretches[0]["errors"] > 0 == stretches[2]["errors"]
    assert last["results"]["detector"]["bits"] == last["nodes"]["tx"]["index"]


@pytest.mark.parametrize(
    ("dies", "cause", "inline"),
    [
        (True, "keeps failing: it was killed", False),
        (False, "ZeroDivisionError: planted", False),
        (False, "planted", True),
    ],
)
def test_a_node_that_fails_for_good_is_named_and_results_are_kept(launch, tmp_path, dies, cause, inline):
    nodes = {
        "tx": {"type": "transmitter", "pattern": "01"},
        "weak": {"type": "faulty", "input": "tx", "at": 30_000, "dies": dies},
        "out": {"type": "file_sink", "input": "weak", "path": str(tmp_path / "out.txt")},
        "meter": {"type": "ber_meter", "input": "weak", "reference": "tx"},
    }
    run = launch({"plugins": AWKWARD, "transport": {"block": 1000}, "nodes": nodes}, *["--inline"] * inline)
    last = run.finish(status=1)
    assert "error: node 'weak'" in run.log
    assert cause in run.log
    kept = last["results"]["weak"]["bits"]
    assert kept == 30_000 or (dies and 20_000 < kept < 30_000)  # what a killed process had queued dies with it
    assert (tmp_path / "out.txt").read_text().strip().startswith("01" * (kept // 2 - 2000))


def test_a_killed_live_source_ends_the_run_with_its_data_kept(launch, tmp_path):
    path = tmp_path / "out.txt"
    nodes = {"probe": {"type": "device"}, "out": {"type": "file_sink", "input": "probe", "path": str(path)}}
    run = launch({"plugins": AWKWARD, "nodes": nodes})
    status, family = run.past(100), run.family()
    os.kill(status["nodes"]["probe"]["pid"], signal.SIGKILL)
    last = run.finish(status=1)
    assert "node 'probe' was killed" in run.log
    assert "live source" in run.log
    assert last["nodes"]["probe"]["report"] == {"level": None, "last": [1, 1]}
    assert path.read_text().strip() == "1" * last["index"]
    assert last["index"] >= status["index"]
    wait_for(lambda: all(map(gone, family)))


def test_a_sensors_front_end_survives_kills_and_its_receiver_a_swap(launch):
    preamble = "".join(map(str, np.random.default_rng(2).integers(0, 2, 64)))
    nodes = {
        "tx": {"type": "transmitter", "preamble": preamble, "rate": 600},
        "sensor": {"type": "simulated_sensor", "input": "tx", "noise": 0.15},
        "synchronizer": {"type": "synchronizer", "input": "sensor", "period": 1, "preamble": preamble},
        "tracker": {"type": "tracker", "input": "synchronizer", "preamble": preamble, "delay": 24},
        "detector": {"type": "mlsd", "input": "tracker"},
        "meter": {"type": "ber_meter", "input": "detector", "reference": "tx"},
    }
    run = launch(tables := {"nodes": nodes})
    run.past(200)
    for names in (["tracker"], ["synchronizer"], ["sensor", "detector"]):
        kill_and_recover(run, *names, symbols=100)
    run.past(run.client.swap("detector", "mlsd")["index"] + 100)
    last = run.stop()
    assert last["results"]["detector"]["errors"] > 0
    assert counts(last["results"]) == counts(undisturbed(tables, last["nodes"]["tx"]["index"]))
