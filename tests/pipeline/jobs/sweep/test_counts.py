"""What is counted: chunks, their seeds and edges, and the stopping rule."""

import random

import numpy as np
import pytest

import molstream
from nodes.dsp.statistics import Tally
from nodes.errors import InputError, RunError
from pipeline.config.schema import Config
from pipeline.jobs.sweep.chunks import make_chunk
from pipeline.jobs.sweep.counts import ErrorCounts
from pipeline.jobs.sweep.ledger import Ledger
from pipeline.jobs.sweep.measure import measure
from pipeline.jobs.sweep.runner import run_study
from tests.sweeps import read_results, study

chunk_start = study("link.noise=1", receivers=["fse"]).points[0].chunk_start

EDGY = """
import numpy as np
from molstream import Detector

class Edgy(Detector):
    "Right on a clean link, except just after the start and in the flush."
    name, delay = "edgy", 100

    def reset(self, start):
        self.held = np.empty(0, bool)

    def process(self, block):
        held = np.concatenate([self.held, block[:, 0] > 0])
        ready, self.held = held[:-100], held[-100:]
        return ready ^ (self.index + np.arange(len(ready)) < 1000)

    def flush(self):
        return ~self.held
"""


def with_plugin(folder, source):
    (folder / "mine.py").write_text(source)
    return Config.from_dict({"plugins": ["mine.py"], "link": {"taps": [[100]], "noise": 0}}, folder=folder)


def counts(curves):
    return {row["receiver"]: (row["bits"], row["errors"], row["stopped_by"]) for row in curves.rows}


def test_no_two_nodes_or_chunks_share_a_seed():
    points = study("tx.seed=1,2", "channel.seed=1,2", receivers=["fse"], bits=1e12).points
    chunks = [make_chunk(point, ["fse"], number, {}) for point in points for number in range(20)]
    seeds = {chunk.tables["nodes"][name]["seed"] for chunk in chunks for name in ("tx", "channel")}
    assert len(seeds) == 2 * len(chunks)


@pytest.mark.parametrize("bits", [1, chunk_start(1), chunk_start(2) + 1])
def test_the_budget_is_exact_and_edges_are_not_counted(here, tmp_path, bits):
    curves = run_study(study("tx.seed=1", config=with_plugin(tmp_path, EDGY), receivers=["edgy"], bits=bits))
    assert counts(curves) == {"edgy": (bits, 0, "bits")}


def test_receivers_share_their_noise_and_stop_by_themselves(here):
    def measured(*receivers):
        return counts(run_study(study("link.molecules=1e4", receivers=receivers, errors=500)))

    together = measured("matched", "mlsd", "dfsd:state_memory=5")
    assert together["mlsd"] == together["dfsd:state_memory=5"] == measured("mlsd")["mlsd"]
    assert together["matched"][0] == chunk_start(1)
    assert together["mlsd"][0] == chunk_start(2)
    assert all(errors >= 500 and cause == "errors" for _, errors, cause in together.values())


def test_the_order_in_which_chunks_return_decides_nothing():
    (point,) = study("link.noise=1", receivers=["fse", "mlsd"], errors=100, bits=1e9).points
    sizes = np.diff([chunk_start(number) for number in range(31)]).tolist()
    replies = [
        (number, {"fse": ErrorCounts(Tally(n, 30)), "mlsd": ErrorCounts(Tally(n, 7))}) for number, n in enumerate(sizes)
    ]
    for seed in range(20):
        ledger = Ledger(point)
        for number, tallies in random.Random(seed).sample(replies, len(replies)):
            ledger.add(number, tallies)
        assert [entry.counts.bit for entry in ledger.entries.values()] == [
            Tally(chunk_start(4), 120),
            Tally(chunk_start(15), 105),
        ]


def test_one_point_can_keep_many_workers_busy():
    ledger = Ledger(study("link.noise=1", receivers=["fse"], errors=100, bits=1e12).points[0])
    assert (ledger.next_chunk(), ledger.next_chunk()) == (0, None)
    ledger.add(0, {"fse": ErrorCounts(Tally(chunk_start(1), 0))})
    assert [ledger.next_chunk() for _ in range(500)] == list(range(1, 501))


def test_levels_count_bits_and_symbols(here):
    two, eight = run_study(study("link.levels=2,8", receivers=["fse"], errors=0, bits=40_000)).rows
    assert (two["bits"], two["symbols"], two["symbol_errors"]) == (40_000, 40_000, two["errors"])
    assert (eight["bits"], eight["symbols"]) == (40_002, 13_334)
    assert eight["ber"] == pytest.approx(eight["exact"], rel=0.05)
    assert eight["errors"] / 3 < eight["symbol_errors"] < eight["errors"]
    assert eight["symbol_low"] < eight["symbol_error_rate"] == eight["symbol_errors"] / 13_334 < eight["symbol_high"]


COUNTING_METER = """
from nodes.dsp.statistics import Tally
from nodes.sinks.meter import BerMeter

class Ones(BerMeter):
    name = "ones"

    def count(self, sent, decided):
        return super().count(sent, decided) | {"word": Tally(len(sent.data) // 8, 1), "ones": decided.data.sum()}
"""


def test_a_meters_further_counts_become_columns_and_resume(here, tmp_path):
    (tmp_path / "ones.py").write_text(COUNTING_METER)
    config = Config.load("mlsd", ["meter.type=ones", "tx.pattern='0001'"], [tmp_path / "ones.py"])
    for bits in (40_000, 48_000):
        (row,) = run_study(study("link.molecules=1e5", config=config, bits=bits), tmp_path / "out").rows
    assert (row["words"], row["word_errors"], row["word_error_rate"], row["ones"]) == (6000, 2, 2 / 6000, 12_000)
    assert read_results(tmp_path / "out")[0]["ones"] == "12000"


def test_a_sender_that_is_switched_off_has_no_row_and_a_margin_is_one_packet():
    one, three = study("channel.senders=1,3", config="senders").points
    assert (list(one.probes), list(three.probes)) == (["a"], ["a", "b", "c"])
    assert (one.probes["a"].margin, one.chunk_start(1)) == (100, 800)


def test_messages_give_the_share_of_frames_lost(here):
    rows = run_study(study("link.molecules=1e4", config="messages", bits=192 * 50)).rows
    assert [(row["receiver"], row["frames"], row["frames_wrong"]) for row in rows[:1]] == [("coded", 50, 0)]
    assert all(0 < row["frame_low"] < row["frame_errors"] / 50 < row["frame_high"] < 1 for row in rows)


def test_pacing_and_file_sinks_are_left_out(here, tmp_path):
    tables = Config.load("fse", ["tx.rate=1"]).to_dict()
    tables["nodes"]["out"] = {"type": "file_sink", "input": "detector", "path": "bits.txt"}
    curves = run_study(study("link.noise=1", config=Config.from_dict(tables, folder=tmp_path), bits=1000))
    assert curves.rows[0]["bits"] == 1000
    assert not list(tmp_path.iterdir())


def test_a_recording_is_measured_once_and_whole(here, tmp_path):
    link = molstream.Link(molecules=8000)
    bits, samples = molstream.simulate(link, 5000)
    np.savetxt(tmp_path / "counts.csv", samples.ravel(), "%d")
    np.savetxt(tmp_path / "sent.txt", bits, "%d")
    tables = Config.load("dfsd", ["link.molecules=8000", "meter.skip=100"]).to_dict()
    tables["nodes"]["tx"] = {"type": "transmitter", "file": "sent.txt"}
    tables["nodes"]["channel"] = {"type": "file_source", "path": "counts.csv"}
    curves = run_study(study("detector.state_memory=1,3", config=Config.from_dict(tables, folder=tmp_path)))
    for row, memory in zip(curves.rows, (1, 3), strict=True):
        wrong = (bits != molstream.detect(samples, link, "dfsd", state_memory=memory))[100:].sum()
        assert (row["bits"], row["errors"], row["stopped_by"]) == (4900, wrong, "end")

    tables["nodes"]["channel"]["follow"] = True
    with pytest.raises(InputError, match="live source"):
        study("link.noise=1", config=Config.from_dict(tables, folder=tmp_path))


@pytest.mark.parametrize(
    ("fault", "cause"), [("1 / 0", r"ZeroDivisionError.*mine.py"), ("ready[:5]", "'edgy' decided only")]
)
def test_a_faulty_detector_is_named_with_its_point(here, tmp_path, fault, cause):
    config = with_plugin(tmp_path, EDGY.replace("return ready ^", f"return {fault} #"))
    with pytest.raises(RunError, match=f"at tx.seed=3: .*{cause}"):
        run_study(study("tx.seed=3", config=config, receivers=["edgy"]), tmp_path / "out")
    assert not list((tmp_path / "out").iterdir())


def test_a_worker_runs_the_plug_in_that_it_was_sent(tmp_path):
    (point,) = study("tx.seed=1", config=with_plugin(tmp_path, EDGY), receivers=["edgy"], bits=1000).points

    def errors(source):
        chunk = make_chunk(point, ["edgy"], 0, {str(tmp_path / "mine.py"): source.encode().hex()})
        return measure(chunk)["counts"]["edgy"].bit.errors

    assert errors(EDGY) == 0
    (tmp_path / "mine.py").write_text(inverted := EDGY.replace("> 0", "== 0"))
    assert errors(inverted) == 1000
    (tmp_path / "mine.py").unlink()
    assert errors(inverted + "\n") == 1000


def test_a_worker_of_another_version_refuses():
    chunk = make_chunk(study("link.noise=1").points[0], ["fse"], 0, {})
    assert "a worker has molstream" in measure(chunk._replace(version="0.0"))["failure"][0]
