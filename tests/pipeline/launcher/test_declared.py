"""Nodes with ports, rates and marks give in a run of processes, however disturbed, what they give in one process."""

import os
import signal

import pytest

from nodes.errors import InputError, RunError
from pipeline.config.plan import Plan
from pipeline.config.schema import Config
from pipeline.runner.inline import InlineRun, run_inline
from tests.pipeline.runs import counts, kill_and_recover
from tests.support import ROOT, manual_files

DECLARING = str(ROOT / "tests/pipeline/launcher/declaring.py")


def node(kind, source=None, **keys):
    return {"type": kind, **({"input": source} if source else {}), **keys}


def config_of(**nodes):
    return Config.from_dict({"plugins": [DECLARING], "transport": {"block": 1000}, "nodes": nodes})


def without(report, *names):
    return report | {"marks": [mark for mark in report["marks"] if mark[1] not in names]}


CODED_LINK = {
    "tx": node("transmitter", rate=10_000),
    "doubter": node("doubter", "tx"),
    "encoder": node("hamming", "doubter"),
    "tripler": node("repeat", "encoder"),
    "near": node("channel", "tripler", seed=2),
    "far": node("channel", "tripler", seed=3),
    "sum": node("adder", first="near", second="far"),
    "sampler": node("sampler", "sum"),
    "detector": node("mlsd", "sampler"),
    "vote": node("majority", "detector"),
    "decoder": node("unhamming", "vote"),
    "blank": node("blank", "decoder"),
    "sieve": node("sieve", "blank"),
    "log": node("log", "blank"),
    "sieve_log": node("log", "sieve"),
    "meter": node("ber_meter", ["decoder", "blank"], reference="tx"),
}


def test_kills_a_swap_and_a_set_change_no_item_and_no_mark(launch, tmp_path):
    manual_files(ROOT / "docs/extending.md", tmp_path)
    plugins = [DECLARING, *(str(tmp_path / name) for name in ("adder.py", "repetition.py", "blank.py"))]
    tables = {"plugins": plugins, "link": {"molecules": 8000}, "nodes": CODED_LINK}
    run = launch(tables | {"nodes": CODED_LINK | {"tape": node("recorder", "blank", path=str(tmp_path / "tape"))}})
    run.past(1000)
    swapped_at = run.client.swap("detector", "mlsd")["index"]
    set_at = run.client.set({"doubter.length": 8})["index"]
    too_long_at = run.client.set({"doubter.note": "é" * 5000})["index"]
    for names in ["detector doubter", "sum vote log", "encoder tripler blank", "decoder sieve tape", "sieve sieve_log"]:
        kill_and_recover(run, *names.split(), symbols=200)
    last = run.stop()

    sent, reports = last["nodes"]["tx"]["index"], {name: node["report"] for name, node in last["nodes"].items()}
    quiet = run_inline(Config.from_dict(tables).with_values({"tx.bits": sent, "tx.rate": None}))
    assert counts(last["results"]) == counts(quiet.results)
    assert 0 < quiet.results["decoder"]["errors"] < quiet.results["blank"]["errors"]
    assert reports["encoder"].get("left_over", 0) == sent % 4
    assert last["results"]["decoder"]["delay"] == 4 * (1 + -(-last["nodes"]["detector"]["delay"] // 21))
    for log in ("log", "sieve_log"):
        assert without(reports[log], "swap", "set") == quiet.reports[log]
    assert sorted(without(reports["log"], "doubt")["marks"], key=repr) == sorted(
        [
            [swapped_at // 21 * 4, "swap", {"receiver": "mlsd"}],
            [set_at // 4 * 4, "set", {"doubter.length": 8}],
            [too_long_at // 4 * 4, "set", {}],
        ],
        key=repr,
    )
    replay = config_of(tape=node("file_source", path=str(tmp_path / "tape.sigmf-meta")), log=node("log", "tape"))
    assert run_inline(replay).reports["log"] == reports["log"]


def test_a_node_restarts_after_the_shorter_of_its_inputs_has_ended(launch):
    config = config_of(
        short=node("transmitter", bits=1001, seed=2),
        marked=node("doubter", "short", length=5),
        tx=node("transmitter", rate=100_000),
        fold=node("fold", parts=["marked", "tx"]),
        log=node("log", ["fold", "short"]),
    )
    run = launch(config.to_dict())
    run.past(10_000)
    for names in (["fold"], ["log"], ["short", "marked", "fold", "log"]):
        pids = {name: run.client.status()["nodes"][name]["pid"] for name in names}
        for pid in pids.values():
            os.kill(pid, signal.SIGKILL)
        run.until(lambda status, pids=pids: all(status["nodes"][name]["pid"] != pid for name, pid in pids.items()))
        run.advance(10_000)
    nodes = run.stop()["nodes"]
    assert (nodes["short"]["index"], nodes["marked"]["index"]) == (1001, 1001)
    quiet = run_inline(config.with_values({"tx.bits": nodes["tx"]["index"], "tx.rate": None}))
    assert nodes["log"]["report"] == quiet.reports["log"]
    assert quiet.reports["log"]["marks"]


def test_nodes_are_killed_after_the_last_item_while_a_consumer_still_lacks_it(launch):
    config = config_of(
        tx=node("transmitter", bits=202, pattern="0111", rate=10),
        marked=node("doubter", "tx", length=1),
        encoder=node("hamming", "marked"),
        decoder=node("unhamming", "encoder"),
        log=node("log", "decoder"),
    )
    run = launch(config.to_dict())
    os.kill(log := run.past(0)["nodes"]["log"]["pid"], signal.SIGSTOP)
    run.client.set({"tx.rate": None})
    ended = run.until(lambda status: status["nodes"]["decoder"]["state"] == "finished")
    for name in ("tx", "marked", "encoder", "decoder"):
        os.kill(ended["nodes"][name]["pid"], signal.SIGKILL)
    os.kill(log, signal.SIGKILL)
    last = run.finish()
    assert (last["index"], last["progress"], last["nodes"]["encoder"]["report"]) == (200, 1.0, {"left_over": 2})
    quiet = run_inline(config.with_values({"tx.rate": None})).reports["log"]
    assert without(last["nodes"]["log"]["report"], "set") == quiet
    assert quiet["marks"][-1][0] == 196


def test_a_node_that_gives_little_lets_its_producer_forget(launch):
    """Its consumer keeps a warm-up of 4096 items, and those stand for more input than a producer may hold."""
    config = config_of(
        tx=node("transmitter", pattern="1"),
        sparse=node("sparse", "tx"),
        marked=node("doubter", "sparse"),
        log=node("log", "marked"),
    ).with_values({"transport.block": 1 << 20})
    run = launch(config.to_dict())
    run.past(100)
    kill_and_recover(run, "sparse", "marked", symbols=200)
    last = run.stop()
    assert last["nodes"]["tx"]["index"] > 300 << 20
    assert last["index"] == -(-last["nodes"]["tx"]["index"] >> 20)
    assert [mark[0] for mark in last["nodes"]["log"]["report"]["marks"]] == list(range(7, last["index"]))


def test_in_one_process_a_fast_source_waits_for_a_slow_one_that_it_is_joined_with():
    config = config_of(
        slow=node("transmitter", rate=1e-3, pattern="1"),
        fast=node("transmitter", pattern="0"),
        between=node("doubter", "fast"),
        log=node("log", ["slow", "between"]),
    )
    run = InlineRun(Plan(config))
    for _ in range(5):
        run.step()
    assert run.drivers["fast"].position == 1000


def test_a_broken_rate_fails_the_run_and_a_port_cannot_share_a_settings_key(tmp_path):
    (tmp_path / "wrong.py").write_text(
        "from molstream import Node, Port, Rate\n"
        "class Liar(Node):\n"
        "    name, takes, gives, item_rate = 'liar', ('bits',), 'bits', Rate(3, 1)\n"
        "    def process(self, block): return block.repeat(2)\n"
        "class Clash(Node): name, input_ports = 'clash', (Port('host', 'bits'),)\n"
    )

    def run(kind):
        nodes = {"tx": node("transmitter", bits=10, pattern="1"), "mine": node(kind, "tx")}
        run_inline(Config.from_dict({"plugins": [str(tmp_path / "wrong.py")], "nodes": nodes}))

    with pytest.raises(RunError, match="10 items went in and 20 came out, but its item_rate says 30"):
        run("liar")
    with pytest.raises(InputError, match="a port named 'host'"):
        run("clash")
