"""One process a node gives what one process in all gives, from the first bit to the last."""

import csv
import math
import os
import signal
import threading

import psutil
import pytest
import zmq

import molstream
from pipeline.config.schema import Config
from pipeline.launcher.run import start
from tests.pipeline.runs import AWKWARD, chain, counts, free_endpoints, shortest, undisturbed
from tests.support import ROOT, molstream_json, wait_for


def test_the_default_run_agrees_with_the_reference_and_with_one_process():
    run = molstream_json("run")
    assert len({node["pid"] for node in run["nodes"].values()}) == 14
    with (ROOT / "tests/reference/ber.csv").open() as file:
        reference = {row["receiver"]: float(row["ber"]) for row in csv.DictReader(file) if row["molecules"] == "20000"}
    assert run["results"].keys() == reference.keys()
    for name, figures in run["results"].items():
        expected = reference[name] * 10**7
        assert figures["bits"] == 10**7
        assert abs(figures["errors"] - expected) < 6 * math.sqrt(expected)
        assert figures["interval"][0] < figures["ber"] < figures["interval"][1]
    assert run["results"]["fse"]["predicted"] == pytest.approx(0.002766328596979472)
    assert counts(molstream.run()) == counts(run["results"])


@pytest.mark.parametrize("bits", [0, 2])
def test_a_clean_channel_gives_exactly_its_bits_without_error(launch, bits):
    results = launch(chain("compare", "link.molecules=1e8", "link.beta=20", f"tx.bits={bits}")).finish()["results"]
    assert list(counts(results).values()) == [(bits, 0)] * 6


def test_a_slow_branch_behind_a_tiny_queue_loses_nothing(launch):
    nodes = {
        "tx": {"type": "transmitter", "bits": 20_001, "endpoint": free_endpoints(1)[0]},
        "slow": {"type": "slow", "input": "tx"},
        "meter": {"type": "ber_meter", "input": ["slow", "tx"], "reference": "tx"},
    }
    results = launch({"plugins": AWKWARD, "transport": {"block": 100, "credit": 1}, "nodes": nodes}).finish()["results"]
    assert counts(results) == {"slow": (20_001, 0), "tx": (20_001, 0)}


def test_a_delay_far_longer_than_the_queues_does_not_lock_the_fork(launch):
    tables = chain("mlsd", "detector.delay=2000", "tx.bits=6000", "transport.block=31", "transport.credit=1")
    assert counts(launch(tables).finish()["results"]) == counts(undisturbed(tables, 6000))


def test_a_stopped_detector_holds_the_source_back_and_loses_nothing(launch):
    tables = chain("mlsd", "tx.bits=none")
    run = launch(tables)
    nodes = run.past(3_000_000)["nodes"]
    os.kill(nodes["detector"]["pid"], signal.SIGSTOP)
    began = run.client.status()["seconds"]

    def after(seconds):
        status = run.until(lambda status: status["seconds"] > began + seconds)
        return status["nodes"]["tx"]["index"], [
            psutil.Process(node["pid"]).memory_info().rss for node in nodes.values()
        ]

    (early_index, early_memory), (late_index, late_memory) = after(1.5), after(2.5)
    assert late_index == early_index
    assert all(late - early < 1 << 20 for early, late in zip(early_memory, late_memory, strict=True))
    os.kill(nodes["detector"]["pid"], signal.SIGCONT)
    run.past(late_index)
    last = run.stop()
    assert counts(last["results"]) == counts(undisturbed(tables, last["nodes"]["tx"]["index"]))


@pytest.mark.parametrize("receiver", ["mlsd", "fse"])
def test_on_a_slow_link_each_decision_comes_within_its_delay(launch, tmp_path, receiver):
    path = tmp_path / "bits.txt"
    shorter = ["detector.delay=2"] if receiver == "mlsd" else []
    run = launch(
        chain(
            receiver,
            "tx.bits=none",
            "tx.rate=10",
            *shorter,
            out={"type": "file_sink", "input": "detector", "path": str(path)},
        )
    )
    delay = run.past(0)["results"]["detector"]["delay"]
    assert delay == (2 if receiver == "mlsd" else 1)
    run.client.set({"tx.rate": 1e-6})  # the next symbol is now days away, so it cannot be what pushes a decision out
    sent = wait_for(lambda: (n := run.client.status()["nodes"])["tx"]["index"] - n["out"]["index"] == delay and n)
    wait_for(lambda: len(path.read_text().strip()) >= sent["tx"]["index"] - delay)
    assert run.stop()["results"]["detector"]["bits"] == len(path.read_text().strip())


def test_a_run_starts_from_a_process_with_sockets_and_threads():
    tables = shortest(bits=50_000)
    release = threading.Event()
    thread = threading.Thread(target=release.wait)
    thread.start()
    with zmq.Context() as context, context.socket(zmq.PULL) as pull, context.socket(zmq.PUSH) as push:
        push.connect(f"tcp://127.0.0.1:{pull.bind_to_random_port('tcp://127.0.0.1')}")
        with start(Config.from_dict(tables)) as run:
            outcome = run.wait().checked()
        push.send(b"still ours")
        assert pull.recv() == b"still ours"
    release.set()
    assert counts(outcome.results) == counts(undisturbed(tables, 50000))
