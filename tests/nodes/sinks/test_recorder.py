import json
import subprocess
from pathlib import Path

import numpy as np
import pytest
import sigmf

from nodes.dsp.models import CountModel, SensorModel
from nodes.errors import InputError
from nodes.sinks.recorder import Recorder
from nodes.sources.file import FileSource
from nodes.stream import Block, Mark, Stream
from pipeline.config.schema import Config
from pipeline.runner.inline import run_inline
from tests.nodes.formats.support import opened, read_file
from tests.support import MOLSTREAM, ROOT, wait_for


def counts(scale, revision=0):
    model = CountModel(scale * np.array([[1.0, 3.0], [0.5, 0.25]]), 1.0)
    return Stream("trace", rate=0.5, period=4.0, model=model, revision=revision)


def tracked(gain):
    model = SensorModel(np.full((1, 2), gain), np.zeros(2), np.ones(2), np.zeros((1, 2)), np.full((2, 1), 0.1))
    return Stream("samples", width=2, period=0.01, model=model)


def numbered(*parts):
    starts = np.cumsum([0, *(len(data) for data, _ in parts)]).tolist()
    return [Block(start, data, stream) for start, (data, stream) in zip(starts, parts, strict=False)]


WIDENING = numbered(
    (np.array([3, 255, 0, 7], np.uint8), counts(10)),
    (np.array([300, 65535], np.uint16), counts(1000, 1)),
    (np.array([1, 2], np.uint8), counts(10, 2)),
)
MARKS = [Mark(0, "packet", {"sender": "é"}), Mark(4, "gap", {}), Mark(4, "a", {"index": [0.1]}), Mark(7, "end", {})]
MARKED = [block.with_marks(MARKS) for block in WIDENING]
STREAMS = {
    "marked": MARKED,
    "levels": numbered((np.array([3, 0, 2], np.uint8), Stream("bits", levels=4))),
    "llr": numbered((np.array([-2.5, 1.0]), Stream("llr"))),
    "bits": numbered((np.array([1, 0, 1], np.uint8), Stream("bits", period=0.5, receiver="mlsd"))),
    "widening": WIDENING,
    "timed": numbered((np.array([[0, 1.5], [0.1, np.nan], [1e6, -3]]), Stream("trace", timed=True))),
    "tracked": numbered(*((np.full((3, 2), n / 3), tracked(1 + n / 7)) for n in range(50))),
    "soft": numbered((np.array([0.1], np.float32), Stream("soft", threshold=0.5)), (np.array([2**40]), Stream("soft"))),
}


def record(path, blocks, close=True, **settings):
    recorder = Recorder(path=path, **settings)
    recorder.open(blocks[0].stream)
    for block in blocks:
        recorder.feed(block)
    if close:
        recorder.close()
    return recorder


def assert_replays(path, blocks, start=0):
    source, replayed = opened(FileSource, start, path=path), []
    while (data := source.read(1000)) is not None:
        replayed += source.emit(data)
    expected = [block.between(start, block.end) for block in blocks if block.end > start]
    for got, wanted in zip(replayed, expected, strict=True):
        assert (got.start, got.stream) == (wanted.start, wanted.stream.but(length=blocks[-1].end))
        assert got.marks == wanted.marks
        np.testing.assert_array_equal(got.data, wanted.data, strict=True)
    return source.report()


@pytest.mark.filterwarnings("error::UserWarning", "error::DeprecationWarning")
@pytest.mark.parametrize("name", STREAMS)
def test_any_stream_is_valid_sigmf_and_replays_exactly(tmp_path, name):
    blocks = STREAMS[name]
    record(tmp_path / "run.1", blocks)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["run.1.sigmf-data", "run.1.sigmf-meta"]
    recording = sigmf.fromfile(tmp_path / "run.1.sigmf-meta", autoscale=False)
    recording.validate()
    np.testing.assert_allclose(recording.read_samples(), np.concatenate([block.data for block in blocks]), rtol=1e-6)
    assert assert_replays(tmp_path / "run.1.sigmf-meta", blocks)["notes"] == []
    assert_replays(tmp_path / "run.1", blocks, start=blocks[-1].end - 1)


@pytest.mark.parametrize("start", [4, 5])
def test_marks_are_annotations_and_a_restarted_reader_gives_each_once(tmp_path, start):
    record(tmp_path / "a", MARKED)
    annotations = sigmf.fromfile(tmp_path / "a.sigmf-meta").get_annotations()
    assert [(each["core:sample_start"], each["core:label"]) for each in annotations] == [mark[:2] for mark in MARKS]
    assert_replays(tmp_path / "a", MARKED, start)


def test_other_programs_are_told_a_rate_under_1_hz(tmp_path):
    record(tmp_path / "a", WIDENING)
    assert sigmf.fromfile(tmp_path / "a.sigmf-meta").get_global_field("core:sample_rate") == 0.5


def test_a_wild_value_is_replayed_as_it_was_recorded(tmp_path):
    blocks = numbered((np.array([20.0, 21.0] * 30 + [-127, 9.9e37, 20]), Stream("trace")))
    record(tmp_path / "a", blocks)
    assert_replays(tmp_path / "a", blocks)


def test_version_1_stays_readable():
    assert_replays(ROOT / "tests/reference/version_1.sigmf-meta", WIDENING)


def test_an_empty_stream_is_a_recording_too(tmp_path):
    record(tmp_path / "a", [Block(0, np.empty(0, np.uint8), Stream("bits"))])
    source = opened(FileSource, path=tmp_path / "a")
    assert (source.output.kind, source.read(9)) == ("bits", None)


@pytest.mark.parametrize("closed", [False, True])
@pytest.mark.parametrize("saved_after", [0, 1, 2])
def test_a_restart_records_nothing_twice(tmp_path, saved_after, closed):
    first, second = Recorder(path=tmp_path / "a"), Recorder(path=tmp_path / "a")
    first.open(WIDENING[0].stream)
    states = [(first.snapshot(), first.feed(block))[0] for block in MARKED]
    if closed:
        first.close()
    else:  # A process that is killed lets go of its files.
        first._writer._journal.close(), first._writer._data.close()
    second.describe(WIDENING[0].stream)
    second.restore(states[saved_after])
    for block in MARKED[saved_after:]:
        second.feed(block)
    second.close()
    assert_replays(tmp_path / "a", MARKED)


def test_torn_writes_leave_the_whole_items(tmp_path):
    record(tmp_path / "a", MARKED, close=False)
    unwritten_item = b'{"core:sample_start": 8, "core:label": "a", "molstream:values": {}}\n'
    for ending, torn in {"data": b"\x01", "journal": unwritten_item + b'{"core:sample_st'}.items():
        with (tmp_path / f"a.sigmf-{ending}").open("ab") as file:
            file.write(torn)
    assert "never closed" in assert_replays(tmp_path / "a", MARKED)["notes"][0]


@pytest.mark.parametrize("failing", ["a.sigmf-meta", "a.sigmf-data"])
def test_a_crash_while_the_type_widens_loses_nothing(tmp_path, monkeypatch, failing):
    recorder, replace = record(tmp_path / "a", WIDENING[:1], close=False), Path.replace

    def crash(path, target):
        if target.name == failing:
            raise SystemExit
        return replace(path, target)

    monkeypatch.setattr(Path, "replace", crash)
    with pytest.raises(SystemExit):
        recorder.feed(WIDENING[1])
    assert_replays(tmp_path / "a", WIDENING[:1])


def test_a_recording_opens_after_its_run_is_killed(tmp_path):
    (tmp_path / "run.toml").write_text(
        'nodes.tx = {type = "transmitter", pattern = "110", rate = 1e5}\n'
        'nodes.tape = {type = "recorder", input = "tx", path = "a"}\n'
    )
    data = tmp_path / "a.sigmf-data"
    with subprocess.Popen([*MOLSTREAM, "run", "--inline", tmp_path / "run.toml"], stderr=subprocess.DEVNULL) as run:
        try:
            seen = wait_for(lambda: data.exists() and data.stat().st_size > 1000 and data.stat().st_size)
        finally:
            run.kill()
    bits, report = read_file(tmp_path / "a")
    assert len(bits) >= seen
    np.testing.assert_array_equal(bits, np.resize([1, 1, 0], len(bits)))
    assert "never closed" in report["notes"][0]


def test_replay_gives_the_same_decisions_with_no_link_configured(tmp_path):
    def decisions(nodes, **link):
        nodes["sampler"] = {"type": "sampler", "input": "trace"}
        nodes["fse"] = {"type": "fse", "input": "sampler"}
        nodes["bits"] = {"type": "threshold", "input": "fse"}
        blocks = []
        config = Config.from_dict({"link": link, "nodes": nodes}, folder=tmp_path)
        run_inline(config, lambda name, block: blocks.extend([block.data] * (name == "bits")))
        return np.concatenate(blocks).tolist()

    live = {
        "tx": {"type": "transmitter", "bits": 3000, "seed": 1},
        "trace": {"type": "channel", "input": "tx", "seed": 2},
        "tape": {"type": "recorder", "input": "trace", "path": "a"},
    }
    expected = decisions(live, molecules=7000, samples_per_symbol=4)
    assert decisions({"trace": {"type": "file_source", "path": "a.sigmf-meta"}}) == expected
    assert len(expected) == 3000


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda meta: meta["global"].update({"molstream:version": 2}), "version 2; this molstream reads up to 1"),
        (lambda meta: meta["global"].update({"molstream:items": 9}), "holds 8 items, but 9 were recorded"),
        (lambda meta: meta["global"].update({"core:datatype": "rq7"}), "core:datatype cannot be 'rq7'"),
        (lambda meta: meta["global"].update({"core:dataset": "../b"}), "must name a file beside"),
        (lambda meta: meta["captures"].reverse(), "must begin at 0 and be in order"),
        (lambda meta: meta["captures"][1].update({"molstream:type": "uint8"}), "not what its metadata describes"),
        (lambda meta: meta["captures"][1]["molstream:stream"].update(kind="soft"), "disagree on the kind"),
        (lambda meta: meta.pop("global"), "is not SigMF metadata"),
    ],
)
def test_a_newer_or_damaged_recording_is_refused(tmp_path, damage, message):
    record(tmp_path / "a", WIDENING)
    meta = json.loads((tmp_path / "a.sigmf-meta").read_text())
    damage(meta)
    (tmp_path / "a.sigmf-meta").write_text(json.dumps(meta))
    with pytest.raises(InputError, match=message):
        read_file(tmp_path / "a")


def test_nothing_is_overwritten_unasked(tmp_path):
    record(tmp_path / "a", WIDENING)
    with pytest.raises(InputError, match="--overwrite"):
        record(tmp_path / "a.sigmf-data", STREAMS["bits"])
    assert_replays(tmp_path / "a", WIDENING)
    record(tmp_path / "a", STREAMS["bits"], overwrite=True)
    assert_replays(tmp_path / "a", STREAMS["bits"])


@pytest.mark.parametrize("realtime", [False, True])
def test_a_replay_is_live_only_if_it_is_paced(tmp_path, realtime):
    record(tmp_path / "run", numbered((np.arange(3.0), Stream("trace", rate=1e6, live=True))))
    assert "live" not in (tmp_path / "run.sigmf-meta").read_text()
    source = opened(FileSource, path=tmp_path / "run", realtime=realtime)
    assert source.output.live is realtime
    assert [block.stream.live for block in source.emit(source.read(1))] == [realtime]


def test_a_recording_is_whole_though_its_metadata_was_held_open_at_the_end(tmp_path, held_open):
    recorder = record(tmp_path / "run", MARKED, close=False)
    held_open(tmp_path / "run.sigmf-meta")
    recorder.close()
    assert_replays(tmp_path / "run", MARKED)
    assert not list(tmp_path.glob("*.draft"))
