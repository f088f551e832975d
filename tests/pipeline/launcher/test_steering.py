"""Swapping and setting in a live run."""

import importlib
import itertools

import numpy as np
import pytest

from nodes.errors import InputError
from nodes.formats.bits import read_bits
from pipeline.config.registry import PAPER_RECEIVERS
from pipeline.config.schema import Config
from pipeline.launcher.run import start
from pipeline.runner.inline import run_inline
from tests.pipeline.runs import AWKWARD, chain, command, counts, undisturbed
from tests.support import ROOT, manual_files, molstream, wait_for


def all_decisions(bits):
    """What the transmitter sent, and what each receiver decides when it is left alone."""
    blocks = {}
    config = Config.from_dict(chain("compare", f"tx.bits={bits}"))
    run_inline(config, lambda name, block: blocks.setdefault(name, []).append(block.data))
    return {name: np.concatenate(blocks[name]) for name in ("tx", *PAPER_RECEIVERS)}


def every_change_of(receivers):
    """An order in which each is replaced once by each, itself included (de Bruijn's sequence)."""
    order = []
    for place, first in enumerate(receivers):
        order += [first, *(name for second in receivers[place + 1 :] for name in (first, second))]
    return [*order, receivers[0]]


def test_after_every_possible_swap_each_index_was_decided_once_by_the_receiver_of_its_stretch(launch, tmp_path):
    sink = {"type": "file_sink", "input": "detector", "path": str(tmp_path / "bits.txt")}
    first, *others = order = every_change_of(PAPER_RECEIVERS)
    assert len(set(itertools.pairwise(order))) == len(others) == len(PAPER_RECEIVERS) ** 2
    run = launch(chain(first, "tx.bits=none", "tx.rate=5e4", out=sink))
    run.past(0)
    client, rng = run.client, np.random.default_rng(5)
    plan = [(0, first)]
    for receiver in others:
        if rng.random() < 0.25:
            run.past(plan[-1][0] + rng.integers(3000))
        plan.append((client.swap("detector", receiver)["index"], receiver))
    last = run.stop()
    total = last["nodes"]["tx"]["index"]
    alone, decided = all_decisions(total), read_bits(tmp_path / "bits.txt")
    ends = [start for start, _ in plan[1:]] + [total]
    stretches = [(start, end, receiver) for (start, receiver), end in zip(plan, ends, strict=True) if end > start]
    assert len(stretches) > len(others) / 2
    assert np.array_equal(decided, np.concatenate([alone[receiver][start:end] for start, end, receiver in stretches]))
    assert [(s["start"], s["bits"], s["receiver"], s["errors"]) for s in last["results"]["detector"]["stretches"]] == [
        (start, end - start, receiver, np.count_nonzero(decided[start:end] != alone["tx"][start:end]))
        for start, end, receiver in stretches
    ]


def test_a_swap_at_full_speed_for_the_same_receiver_changes_no_count(launch):
    run = launch(tables := chain("dfe", "tx.bits=none"))
    run.past(0)
    for _ in range(2):
        run.past(run.client.swap("detector", "dfe")["index"])
    last = run.stop()
    assert counts(last["results"]) == counts(undisturbed(tables, last["nodes"]["tx"]["index"]))


def test_an_equalizer_that_feeds_others_too_stays(launch):
    tables = chain("fse", "tx.bits=none", "tx.rate=2e5", other={"type": "threshold", "input": "equalizer"})
    tables["nodes"]["meter"]["input"] = ["detector", "other"]
    run = launch(tables)
    run.past(10_000)
    run.past(run.client.swap("detector", "mlsd")["index"] + 10_000)
    last = run.stop()
    assert [node["type"] for node in last["nodes"].values()].count("fse") == 1
    assert [s["receiver"] for s in last["results"]["detector"]["stretches"]] == ["fse", "mlsd"]
    assert counts(last["results"])["other"] == counts(undisturbed(tables, last["nodes"]["tx"]["index"]))["other"]


def test_what_cannot_work_is_refused_and_the_run_goes_on(launch, tmp_path):
    run = launch(tables := chain("dfsd", "link.memory=40", "tx.bits=none", "tx.rate=1e5"), "--plugin", *AWKWARD)
    pid = run.past(0)["nodes"]["detector"]["pid"]
    marker, plugin = tmp_path / "imported", tmp_path / "evil.py"
    plugin.write_text(f"open({str(marker)!r}, 'w')")
    refusals = {
        ("detector", "mlsd"): "dfsd",
        ("detector", "broken"): "IndexError",
        ("detector", "halving"): "cannot be swapped in or out",
        ("detector", "mlds"): "did you mean 'mlsd'",
        ("detector", "channel"): "not a receiver",
        ("detector", "os:system"): "not a receiver",
        ("detector", f"{plugin}:Mine"): "not a receiver",
        ("detektor", "fse"): "did you mean 'detector'",
        ("sampler", "fse"): "not a detector",
    }
    for (node, receiver), cause in refusals.items():
        with pytest.raises(InputError, match=cause):
            run.client.swap(node, receiver)
    for settings, cause in [({"delay": -1}, "delay"), ({"type": "recorder"}, "no setting 'type'")]:
        with pytest.raises(InputError, match=cause):
            run.client.swap("detector", "dfsd", settings)
    for key, value, cause in [
        ("link.memory", 3, "cannot change"),
        ("link.molecules", -1, "greater than 0"),
        ("detector.type", "fse", "cannot change"),
        (".plugins", [str(plugin)], "link.plugins"),
    ]:
        with pytest.raises(InputError, match=cause):
            run.client.set({key: value})
    assert run.advance(1000)["nodes"]["detector"]["pid"] == pid
    last = run.stop()
    assert not marker.exists()
    assert counts(last["results"]) == counts(undisturbed(tables, last["nodes"]["tx"]["index"]))


def test_receivers_follow_a_change_of_the_link_or_the_threshold(launch):
    run = launch(chain("fse", "link.molecules=5000", "tx.bits=none", "tx.rate=1e6"))
    run.past(400_000)
    starts, changes = [], [{"link.molecules": 20000}, {"detector.threshold": 0.434}, {"link.noise": 100}]
    for values in changes:
        starts.append(run.client.set(values)["index"])
        run.past(starts[-1] + 400_000)
    assert run.client.controls()["values"] == {
        "link.molecules": 20000,
        "link.noise": 100,
        "tx.rate": 1e6,
        "equalizer.threshold": 0.434,
    }
    result = run.stop()["results"]["detector"]
    # The equalizer looks one symbol ahead, so a new link reaches the decision before it.
    assert [s["start"] for s in result["stretches"]] == [0, starts[0] - 1, starts[1], starts[2] - 1]
    assert [s["changes"] for s in result["stretches"]] == [{}, *changes]
    expected = [7.525e-2, 1.971e-3, 9.81e-4, result["predicted"]]
    assert [s["ber"] for s in result["stretches"]] == pytest.approx(expected, rel=0.25)


def test_the_commands_steer_a_run_from_another_terminal(launch):
    with pytest.raises(InputError, match="no run is live"):
        command("status")
    run = launch(chain("matched", "tx.bits=none", "tx.rate=1000"))
    run.past(0)
    assert "equalizer matched running" in " ".join(molstream("status").stdout.split())
    index = command("swap", "equalizer", "mlsd:delay=9")["index"]
    assert command("set", "tx.rate=5000", "link.noise=2")["index"] > index
    with pytest.raises(InputError, match="did you mean 'run0'"):
        command("status", "--run", "run")
    nodes = command("status", "--run", "run0")["nodes"]
    assert (nodes["detector"]["type"], nodes["detector"]["delay"], "equalizer" in nodes) == ("mlsd", 9, False)
    stopped = command("stop")
    assert stopped["results"] == run.finish()["results"]
    swapped = stopped["results"]["detector"]["stretches"][1]
    assert (swapped["start"], swapped["changes"]["delay"]) == (index, 9)


def test_a_class_can_be_swapped_in_from_python(tmp_path, monkeypatch):
    manual_files(ROOT / "docs/extending.md", tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    leak = importlib.import_module("mine").Leak
    with start(Config.from_dict(chain("matched", "tx.bits=none", "tx.rate=1e4"))) as run:
        with pytest.raises(InputError, match="put it at the top level of a file"):
            run.swap("detector", type("Local", (leak,), {}))
        index = run.swap("detector", leak, {"share": 0.3})["index"]
        wait_for(lambda: run.status()["index"] > index)
        assert run.stop()["results"]["detector"]["receiver"] == "leak"


def test_the_scope_shows_the_same_symbols_of_every_stream_at_any_speed(launch):
    run = launch(chain("fse", "link.molecules=1e7", "tx.bits=none", "tx.rate=500"))
    for rate, index in [(500, 300), (None, 1_000_000)]:
        run.past(0)
        run.client.set({"tx.rate": rate})
        run.past(index)
        scope = wait_for(lambda: len(blocks := run.client.scope(64)) == 5 and blocks)
        assert len({scope[name].start for name in ("tx", "sampler", "equalizer", "detector")}) == 1
        assert np.array_equal(scope["tx"].data[:64], scope["detector"].data[:64])
        assert scope["sampler"].data[:64].shape == (64, 3)
        assert scope["sampler"].stream.model.taps.shape == (5, 3)


def test_the_scope_shows_what_was_sent_for_every_symbol_that_was_sampled_or_decided(launch):
    run = launch(chain("mlsd", "tx.bits=none", "tx.rate=500"))
    for index in range(300, 900, 37):  # so that it looks between the reports of one node and of the next
        run.past(index)
        for _ in range(20):
            scope = wait_for(lambda: len(blocks := run.client.scope(64)) == 4 and blocks)
            assert scope["tx"].end >= max(scope["sampler"].end, scope["detector"].end)
