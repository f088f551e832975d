import os

import numpy as np
import pytest

from nodes.base import NOTHING
from nodes.errors import InputError, RunError
from nodes.sources import file
from nodes.sources.file import FileSource
from nodes.stream import Stream
from tests.nodes.formats.support import drain, opened, read_file
from tests.support import molstream


@pytest.fixture
def log(tmp_path):
    path = tmp_path / "log.csv"
    path.write_text("Time (ms),ADC\n" + "".join(f"{500 + 250 * n},{'' if n == 3 else n % 7}\n" for n in range(2000)))
    return path


def test_it_says_what_it_understood(log):
    assert FileSource(path=log).describe(NOTHING) == Stream("trace", timed=True)
    assert FileSource(path=log, time_column=0, rate=4).describe(NOTHING) == Stream("trace", rate=4)
    assert read_file(log)[1] == {
        "format": "text",
        "column": "ADC",
        "time_column": "Time (ms)",
        "time_unit": "ms",
        "rate": 4,
        "readings": 2000,
        "missing": 1,
        "skipped_lines": 1,
        "notes": [],
        "read": "Read 2,000 readings (text) from column 'ADC', at 4 a second over 500 s by the times in column"
        " 'Time (ms)' (ms), with values from 0 to 6, 1 of them missing.",
    }


@pytest.mark.parametrize("start", [1, 777, 2000, 3000])
def test_a_restart_continues_from_any_item(log, start):
    whole, report = read_file(log)
    source = opened(FileSource, start, path=log)
    np.testing.assert_array_equal(drain(source).reshape(-1, 2), whole[start:])
    assert source.report() == report


def test_a_fault_is_found_before_a_run_or_else_after_the_readings_before_it(log):
    log.write_text(log.read_text() + "7,1\n6,1\n")
    source, blocks = FileSource(path=log), []
    source.open(NOTHING)
    with pytest.raises(InputError, match=r"log\.csv: line 2002: time runs backwards"):
        source.check()
    with pytest.raises(InputError, match=r"log\.csv: line 2002: time runs backwards"):
        drain(source, into=blocks)
    assert sum(map(len, blocks)) == 2000


@pytest.mark.parametrize(
    ("name", "cause"), [("gone.csv", "No such file"), ("", "Is a directory"), ("x" * 300, "too long")]
)
def test_a_path_that_cannot_be_read_is_named(tmp_path, name, cause):
    with pytest.raises(InputError, match=cause):
        FileSource(path=tmp_path / name).describe(NOTHING)


def test_a_growing_file_is_followed_by_whole_lines(tmp_path):
    path = tmp_path / "log.csv"
    with path.open("w", buffering=1) as logger:
        source = opened(FileSource, path=path, follow=True)
        logger.write("level\n" + "512\n" * 20 + "51")
        assert drain(source, 20).tolist() == [512] * 20
        assert len(source.read(9)) == 0
        logger.write("3\n")
        assert drain(source, 1).tolist() == [513]
    assert source.output == Stream("trace", live=True)
    path.write_text("")
    with pytest.raises(InputError, match="cut short or replaced"):
        source.read(9)


def test_following_ends_after_silence_and_without_half_a_number(tmp_path):
    (tmp_path / "log").write_text("512\n513\n51")
    items, report = read_file(tmp_path / "log", follow=True, idle_timeout=0.01)
    assert items.tolist() == [512, 513]
    assert "'51', was never finished" in report["notes"][0]


def test_a_pipe_is_not_touched_before_the_run_and_never_blocks(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    source = opened(FileSource, path=tmp_path / "pipe")
    assert source.live
    assert len(source.read(9)) == 0
    with (tmp_path / "pipe").open("w", buffering=1) as pipe:
        pipe.write("t,v\n1,5\n2,4\n4,6\n")
        assert drain(source, 3).tolist() == [[0, 5], [1, 4], [3, 6]]
    assert len(drain(source)) == 0
    with pytest.raises(RunError, match="cannot be read again"):
        source.open(NOTHING, 3)


@pytest.mark.parametrize("runner", [[], ["--inline"]], ids=["processes", "inline"])
def test_standard_input_runs_through_a_pipeline(tmp_path, runner):
    (tmp_path / "copy.toml").write_text(
        'nodes.log = {type = "file_source", path = "-"}\n'
        'nodes.out = {type = "file_sink", input = "log", path = "out.csv"}\n'
        'nodes.tape = {type = "recorder", input = "log", path = "tape"}\n'
    )
    molstream("run", tmp_path / "copy.toml", *runner, input="level\n1,5\n2\n0,25\n")
    assert (tmp_path / "out.csv").read_text() == "reading\n1.5\n2.0\n0.25\n"
    assert read_file(tmp_path / "tape")[0].tolist() == [1.5, 2, 0.25]


@pytest.mark.parametrize("settings", [{}, {"time_column": 0, "rate": 4}], ids=["timed", "even"])
def test_real_time_goes_by_the_clock(log, settings, monkeypatch):
    source, now = opened(FileSource, path=log, realtime=True, **settings), 100.0
    monkeypatch.setattr(file.time, "monotonic", lambda: now)
    assert [len(source.read(50)), len(source.read(50)), source.patience()] == [1, 0, 0.25]
    now += 1.1
    assert [len(source.read(50)), len(source.read(50)), source.patience()] == [4, 0, pytest.approx(0.15)]
    source.catching_up = True
    assert len(source.read(50)) == 50


def test_real_time_needs_a_pace(log):
    with pytest.raises(InputError, match="`realtime` needs a `rate`"):
        opened(FileSource, path=log, realtime=True, time_column=0)
