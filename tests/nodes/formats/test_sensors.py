"""Several sensors, from the columns of a file."""

import numpy as np
import pytest
from scipy.io import wavfile

from nodes.errors import InputError
from nodes.sinks.file import FileSink
from nodes.sinks.recorder import Recorder
from nodes.stream import Block, Stream
from tests.nodes.formats.support import check_text, read_file

TABLE = np.column_stack((np.arange(700) / 4, np.random.default_rng(0).integers(10, 90, (700, 3)) / 2))


def text(form, header=""):
    return header + "".join(form.format(*row) + "\n" for row in TABLE.tolist())


@pytest.mark.parametrize(
    "content",
    [
        text("{},{},{},{}", "time,a,other,b\n"),
        text("{};{};{};{}", "time;a;other;b\n").replace(".", ","),
        text("t={} a={} other={} b={}"),
        text("{}\t{} mV\t{}\t{} K", "time\ta\tother\tb\n"),
    ],
    ids=["csv", "decimal commas", "labels", "units"],
)
@pytest.mark.parametrize("column", ["b,a", "B, A", ["b", 2], "4,2"])
def test_the_named_columns_are_read_in_their_order(tmp_path, content, column):
    (tmp_path / "log").write_text(content)
    assert read_file(tmp_path / "log", column=column)[0].tolist() == TABLE[:, [0, 3, 1]].tolist()
    check_text(content[:2000].rpartition("\n")[0].encode(), column=column)


def test_arrays_sound_and_untimed_counts_have_columns_too(tmp_path):
    counts = (2 * TABLE[:, 1:3]).astype(np.int16)
    np.savez(tmp_path / "arrays", t=TABLE[:, 0], a=TABLE[:, 1], b=TABLE[:, 2])
    np.savetxt(tmp_path / "counts.csv", counts, "%d", ",")
    wavfile.write(tmp_path / "sound.wav", 100, counts)
    assert read_file(tmp_path / "arrays.npz", column="a,b")[0].tolist() == TABLE[:, :3].tolist()
    assert read_file(tmp_path / "counts.csv", sensors=2, counts=True)[0].tolist() == counts.tolist()
    assert np.corrcoef(read_file(tmp_path / "sound.wav", column="2,1")[0][:, 0], counts[:, 1])[0, 1] > 0.9999


def test_each_sensor_has_its_own_missing_readings(tmp_path):
    rows, expected = [list(map(str, row)) for row in TABLE[:, :3].tolist()], TABLE[:, :3].copy()
    for row, column, cell in (50, 1, ""), (60, 2, "ERR"), (70, 2, "-127"), (80, 1, "9.9E+37"):
        rows[row][column], expected[row, column] = cell, np.nan
    (tmp_path / "log").write_text("time,a,b\n" + "\n".join(map(",".join, rows)))
    np.testing.assert_array_equal(read_file(tmp_path / "log", column="a,b")[0], expected)


def test_a_name_with_a_comma_is_still_one_column(tmp_path):
    (tmp_path / "log").write_text(text("{};{};{};{}", "time;a;b;a, b\n"))
    assert read_file(tmp_path / "log", column="a, b")[0].tolist() == TABLE[:, [0, 3]].tolist()


@pytest.mark.parametrize(("kind", "name"), [(FileSink, "log.csv"), (Recorder, "log.sigmf-meta")])
@pytest.mark.parametrize("timed", [True, False])
def test_what_is_written_is_read_back(tmp_path, kind, name, timed):
    stream, items = Stream("trace", timed=timed, rate=None if timed else 4.0, sensors=3), TABLE[:, 1 - timed :]
    sink = kind(path=tmp_path / name)
    sink.open(stream)
    sink.feed(Block(0, items, stream))
    sink.close()
    assert read_file(tmp_path / name, sensors=3)[0].tolist() == items.tolist()
    last = read_file(tmp_path / name, column=3 if kind is Recorder else "reading_3")[0]
    assert last.reshape(len(TABLE), -1)[:, -1].tolist() == TABLE[:, 3].tolist()


@pytest.mark.parametrize(
    ("content", "options", "cause"),
    [
        (text("{},{},{}", "time,a,b\n"), {"column": "a,a"}, "names a column twice"),
        (text("{},{},{}", "time,a,b\n"), {"column": "a,c"}, "'c': no such column"),
        (text("{},{},{}", "time,a,b\n"), {"column": "a", "sensors": 2}, "names 1 of the 2 sensors"),
        (text("{},{},{},{}", "time,a,b,c\n"), {"sensors": 2}, "needs a column for each of 2 sensors"),
        (text("{0},a,{1}\n{0},b,{2}", "time,sensor,value\n"), {"column": "a,b"}, "columns side by side"),
        (text("{0},{1},{0}1,{2}", "time,a,time,b\n"), {"column": "a,b"}, "times of their own"),
        ("1", {"column": ",".join(map(str, range(1, 18)))}, "1 to 16 columns"),
    ],
    ids=range(7),
)
def test_columns_that_cannot_be_read_together_are_refused(tmp_path, content, options, cause):
    (tmp_path / "log").write_text(content)
    with pytest.raises(InputError, match=cause):
        read_file(tmp_path / "log", **options)
