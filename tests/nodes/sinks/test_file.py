from pathlib import Path

import numpy as np
import pytest

from nodes.errors import InputError, RunError
from nodes.formats.bits import read_bits
from nodes.sinks.file import FileSink
from nodes.sinks.recorder import Recorder
from nodes.stream import Block, Stream
from tests.nodes.formats.support import read_file

RANDOM = np.random.default_rng(1)
BITS = Block(0, RANDOM.integers(0, 2, 1000, np.uint8), Stream("bits"))
REALS = np.append(RANDOM.normal(size=998) * 10.0 ** RANDOM.integers(-20, 20, 998), [np.nan, 1.0])


def write(path, block, **settings):
    sink = FileSink(path=path, **settings)
    sink.open(block.stream)
    for start in range(0, block.end, 300):
        sink.feed(block.between(start, start + 300))
    sink.close()
    return path


def test_symbols_of_several_levels_are_saved_and_read_as_their_bits(tmp_path):
    block, recorder = (
        Block(0, np.array([0, 1, 2, 3], np.uint8), Stream("bits", levels=4)),
        Recorder(path=tmp_path / "a"),
    )
    recorder.open(block.stream)
    recorder.feed(block)
    recorder.close()
    assert write(tmp_path / "bits", block).read_text() == "00011110\n"
    assert read_bits(tmp_path / "a").tolist() == read_bits(tmp_path / "bits").tolist()


def test_bits_are_one_line(tmp_path):
    assert write(tmp_path / "bits", BITS).read_text() == "".join(map(str, BITS.data)) + "\n"


@pytest.mark.parametrize(
    ("stream", "data", "rate"),
    [
        (Stream("trace", rate=1 / 3), REALS, 1 / 3),
        (Stream("trace"), RANDOM.poisson(300, 1000).astype(np.uint16), None),
        (Stream("trace", timed=True), np.column_stack([np.arange(1000) / 7, REALS]), pytest.approx(7)),
        (Stream("samples", width=2, period=0.5), REALS.reshape(-1, 2), 4),
        (Stream("soft", period=0.5), REALS.astype(np.float32), 2),
    ],
)
def test_other_kinds_read_back_exactly(tmp_path, stream, data, rate):
    items, report = read_file(write(tmp_path / "out.csv", Block(0, data, stream)))
    np.testing.assert_array_equal(items.reshape(data.shape), data)
    assert (report["rate"], report["notes"]) == (rate, [])


@pytest.mark.parametrize("saved_at", [0, 400])
def test_each_block_is_written_through_and_a_restart_writes_nothing_twice(tmp_path, saved_at):
    first, second = FileSink(path=tmp_path / "bits"), FileSink(path=tmp_path / "bits")
    first.open(BITS.stream)
    first.feed(BITS.between(0, saved_at))
    state = first.snapshot()
    first.feed(BITS.between(saved_at, 401))
    assert len(read_bits(tmp_path / "bits")) == 401
    second.describe(BITS.stream)
    second.restore(state)
    second.feed(BITS.between(saved_at, 1000))
    second.close()
    np.testing.assert_array_equal(read_bits(tmp_path / "bits"), BITS.data)
    assert second.report()["items"] == 1000


def test_nothing_is_overwritten_unasked(tmp_path):
    late = FileSink(path=tmp_path / "bits")
    late.open(BITS.stream)
    (tmp_path / "bits").write_text("results")
    for attempt in (lambda: write(tmp_path / "bits", BITS), lambda: late.feed(BITS)):
        with pytest.raises(InputError, match="--overwrite"):
            attempt()
    assert (tmp_path / "bits").read_text() == "results"
    assert len(read_bits(write(tmp_path / "bits", BITS, overwrite=True))) == 1000


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs Linux's always full device")
def test_a_full_disk_is_named():
    with pytest.raises(RunError, match="/dev/full: No space left"):
        write("/dev/full", BITS)
