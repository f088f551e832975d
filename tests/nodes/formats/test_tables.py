"""The shapes of tables: long, newest first, with split or stray times, under one another, or named by numbers."""

import sqlite3

import numpy as np
import openpyxl
import pytest

from nodes.errors import InputError
from nodes.formats.common import numbers
from tests.nodes.formats.support import parse_text, read_file, read_marked, zipped

COUNT = 1200
TIMES = np.arange(COUNT) / 8
VALUES = np.random.default_rng(0).normal(20, 1, COUNT).round(3)
TIMED = np.column_stack([TIMES, VALUES])
STAMPS = (np.datetime64("2025-03-04T23:59:00") + (TIMES * 1000).astype("m8[ms]")).astype(str)


def lines(*columns, separator=","):
    return "".join(separator.join(map(str, row)) + "\n" for row in zip(*columns, strict=True))


@pytest.fixture
def read(tmp_path):
    """The items and the notes of a text, or of named columns saved in some form."""

    def read(content, form="csv", **settings):
        path = tmp_path / f"a.{form}"
        path.unlink(missing_ok=True)
        if isinstance(content, str):
            path.write_text(content)
        elif form == "csv":
            path.write_text(",".join(content) + "\n" + lines(*content.values()))
        elif form == "npz":
            np.savez(path, **content)
        else:
            with sqlite3.connect(path) as database:
                database.execute(f"CREATE TABLE log ({','.join(map(repr, content))})")
                rows = zip(*(np.asarray(column).tolist() for column in content.values()), strict=True)
                database.executemany(f"INSERT INTO log VALUES ({','.join('?' * len(content))})", rows)
            database.close()
        return read_marked(path, **settings)[::2]

    return read


every_form = pytest.mark.parametrize("form", ["csv", "npz", "db"])


@every_form
@pytest.mark.parametrize(("name", "times"), [("time", TIMES), ("ms", 1000 * TIMES + 5000), ("created", TIMES + 1.7e9)])
def test_the_newest_reading_may_come_first(read, form, name, times):
    items, notes = read({"value": VALUES[::-1], name: times[::-1]}, form)
    np.testing.assert_allclose(items, TIMED)
    assert "newest reading comes first" in notes


@pytest.mark.parametrize("times", [TIMES, [stamp[11:] for stamp in STAMPS]], ids=["bare", "over midnight"])
def test_newest_first_without_names(read, times):
    np.testing.assert_allclose(read(lines(times[::-1], VALUES[::-1]))[0], TIMED)


def test_a_signal_that_falls_is_no_clock(read):
    decay = np.exp(-TIMES / 50)
    np.testing.assert_allclose(read({"time": TIMES, "level": decay})[0][:, 1], decay)
    np.testing.assert_allclose(read({"level": decay, "other": VALUES})[0], decay)


@every_form
@pytest.mark.parametrize(
    ("index", "error"),
    [*((i, e) for i in (1, 300, 511, 512, 900) for e in (-0.3, -5000, 0.6, 5000)), (0, 9), (0, -1e9), (1199, -3)],
)
def test_one_stray_time_costs_only_its_own_reading(read, monkeypatch, form, index, error):
    monkeypatch.setattr(numbers, "CHUNK", 512)
    times = TIMES + 9000 + error * (np.arange(COUNT) == index)
    items, notes = read({"time_s": times, "value": VALUES}, form)
    np.testing.assert_allclose(items, np.delete(TIMED, index, 0) - [0.125 * (index == 0), 0], atol=1e-6)
    assert notes.startswith("Left out, having a time that is out of order") and "more" not in notes


@pytest.mark.parametrize("stray", ["00:00:00.000", "22:59:37.500"])
def test_a_stray_time_of_day_is_neither_midnight_nor_the_end_of_summer_time(read, stray):
    times = [stray if index == 300 else stamp[11:] for index, stamp in enumerate(STAMPS)]
    np.testing.assert_allclose(read(lines(times, VALUES))[0], np.delete(TIMED, 300, 0))


@pytest.mark.parametrize("size", [3, 700, 5000])
def test_a_stray_and_a_pause_are_told_apart_however_the_text_is_cut(size):
    times = TIMES + 60 * (np.arange(COUNT) >= 1100) + 7 * (np.arange(COUNT) % 200 == 150)
    items, _, fault = parse_text(lines(times, VALUES).encode(), size)
    assert (items, fault) == (np.column_stack([times, VALUES])[np.arange(COUNT) % 200 != 150].tolist(), None)


@every_form
def test_many_stray_times_are_refused(read, form):
    with pytest.raises(InputError, match="time runs backwards"):
        read({"time_s": TIMES - 0.3 * (np.arange(COUNT) % 20 == 10), "value": VALUES}, form)


@every_form
@pytest.mark.parametrize(
    ("whole", "part", "scale"),
    [("Seconds", "Fractional Seconds", 1), ("stamp.sec", "stamp.nanosec", 10**9), ("time", "ms", 1000)],
)
def test_fractions_of_a_second_in_a_column_of_their_own(read, form, whole, part, scale):
    times = TIMES + 0.375
    items, notes = read({whole: times.astype(int) + 1741107521, part: times % 1 * scale, "ec": VALUES}, form)
    np.testing.assert_allclose(items, TIMED, atol=1e-9)
    assert "is added to the whole seconds" in notes


@pytest.mark.parametrize("name", ["mS", "volume fraction"])
def test_a_reading_is_no_fraction_of_a_second(read, name):
    items, _ = read({"time": np.arange(COUNT), name: VALUES / 100, "level": VALUES}, column="level")
    np.testing.assert_allclose(items[:, 0], np.arange(COUNT))


def long_table(key, labels, order):
    table = {"time": np.repeat(TIMES, 3), key: np.tile(labels, COUNT)}
    table["value"] = np.column_stack([VALUES, VALUES + 1, VALUES + 2]).ravel()
    rows = np.arange(3 * COUNT).reshape(-1, 3).ravel(order)
    return {name: column[rows] for name, column in table.items()}


@pytest.mark.parametrize(
    ("form", "key", "labels", "order"),
    [
        ("csv", "sensor", ["ec", "flow", "pH"], "C"),
        ("csv", "Messstelle", ["ec", "flow", "pH"], "C"),
        ("csv", "variable", ["ec", "flow", "pH"], "F"),
        ("db", "topic", ["lab/ec", "lab/flow", "lab/pH"], "C"),
        ("csv", "channel", [101, 102, 103], "C"),
        ("npz", "sensor_id", [0, 1, 2], "C"),
        ("npz", "sensor_id", [0, 1, 2], "F"),
    ],
)
def test_a_long_table_gives_one_sensor(read, form, key, labels, order):
    table = long_table(key, labels, order)
    items, notes = read(table, form)
    np.testing.assert_allclose(items, TIMED)
    assert repr(str(labels[1])) in notes
    asked = [{"sensor": labels[2], "column": "value"}] + [{"column": labels[2]}] * (form != "npz" or order == "C")
    for settings in asked:
        np.testing.assert_allclose(read(table, form, **settings)[0], np.column_stack([TIMES, VALUES + 2]))
    with pytest.raises(InputError, match="has no column or sensor 'oxygen'; its first rows are of '"):
        read(table, form, column="oxygen")


@pytest.mark.parametrize("row", [0, 2100])
def test_a_sensors_name_may_once_be_spelt_otherwise(read, row):
    table = long_table("sensor", ["ec", "flow", "pH"], "C")
    table["sensor"][row] = "EC."
    np.testing.assert_allclose(read(table)[0], TIMED)


def test_labels_that_may_be_sensors_are_not_merged_in_silence(read):
    _, notes = read({"time": TIMES, "what": np.resize(["ec"] * 7 + ["temp"], COUNT), "value": VALUES})
    assert "marked 'ec', 'temp' are read as one signal" in notes


def test_json_lines_may_be_a_long_table(read):
    rows = zip(*long_table("sensor", ["ec", "flow", "pH"], "C").values(), strict=True)
    text = "".join(f'{{"time": {time}, "sensor": "{sensor}", "value": {value}}}\n' for time, sensor, value in rows)
    np.testing.assert_allclose(read(text, column="flow")[0][:, 1], VALUES + 1)


@pytest.mark.parametrize(
    ("name", "labels"),
    [("pump", ["on", "off"]), ("tag", ["rest"] * 200 + ["run"] * 200), ("sensor", [511, 511, 512, 511, 512, 512])],
)
def test_a_status_does_not_split_a_table(read, name, labels):
    items, _ = read({"time": TIMES, name: np.resize(labels, COUNT), "value": VALUES}, column="value")
    np.testing.assert_allclose(items, TIMED)


@pytest.mark.parametrize("rows", [5, 250, 900])
@pytest.mark.parametrize("other_names", ["time,temp", "time,temp,flow"])
@pytest.mark.parametrize("is_first", [True, False])
def test_one_of_two_tables_is_read(read, rows, other_names, is_first):
    other = f"Before the run\n{other_names}\n" + lines(TIMES[:rows], *[VALUES[:rows] + 5] * other_names.count(","))
    tables = [f"Gain,2\ntime,ec\n{lines(TIMES, VALUES)}", other][:: 1 if is_first else -1]
    for settings in [{"column": "ec"}, {"sheet": 2 - is_first}, {}]:
        np.testing.assert_allclose(read("\n".join(tables), **settings)[0], TIMED)
    items, notes = read("\n".join(tables), column="temp")
    np.testing.assert_allclose(items[:, 1], VALUES[:rows] + 5)
    assert "--sheet chooses another" in notes


def test_a_log_that_begins_in_mid_line_and_later_prints_its_header_is_one_table(read):
    text = f"5\n{lines(TIMES[:99], VALUES[:99])}time,ec\n{lines(TIMES[99:], VALUES[99:])}"
    np.testing.assert_allclose(read(text)[0], TIMED)


def test_a_summary_under_the_readings_is_another_table(read):
    np.testing.assert_allclose(read(f"time,ec\n{lines(TIMES, VALUES)}\npeak,height\n1,22\n2,23\n")[0], TIMED)


def test_a_fault_in_the_second_table_is_on_the_right_line(read):
    with pytest.raises(InputError, match="line 1206: '2x0'"):
        read("time,temp\n0,5\n1,6\n2,5\ntime,ec\n" + lines(TIMES, VALUES) + "999,2x0\n")


def test_a_sheet_may_hold_two_tables(tmp_path):
    book = openpyxl.Workbook()
    for row in [["time", "temp"], *([n, 5 + n % 2] for n in range(9)), [], ["time", "ec"], *TIMED[:99].tolist()]:
        book.active.append(row)
    book.save(tmp_path / "a.xlsx")
    np.testing.assert_allclose(read_file(tmp_path / "a.xlsx")[0], TIMED[:99])
    assert len(read_file(tmp_path / "a.xlsx", column="temp")[0]) == 9


@pytest.mark.parametrize("between", ["time,ec", "Warning, time is not set", "Sensor ready,starting,now", ""])
def test_a_message_or_the_same_header_begins_no_table(read, between):
    text = f"time,ec\n{lines(TIMES[:99], VALUES[:99])}{between}\n{lines(TIMES[99:], VALUES[99:])}"
    np.testing.assert_allclose(read(text)[0], TIMED)


@pytest.mark.parametrize("corner", ["", "\t", "Time\t"])
@pytest.mark.parametrize("times", [STAMPS, TIMES], ids=["dates", "seconds"])
@pytest.mark.parametrize("column", ["550.0", "550", 550, 3])
def test_columns_may_be_named_by_numbers(read, corner, times, column):
    table = lines(times, VALUES + 1, VALUES, VALUES + 2, separator="\t")
    items, notes = read(f"Pixels: 3\n{corner}55.00\t550.0\t600.5\n{table}", column=column)
    np.testing.assert_allclose(items, TIMED)
    assert "names of the columns" in notes


def test_the_numbers_that_pandas_gives_unnamed_columns_are_no_reading(read):
    np.testing.assert_allclose(read("0,1\n" + lines(TIMES, VALUES))[0], TIMED)


@pytest.mark.parametrize("setting", ["Gain {},5", "Gain {}: 5", "Gain {} = 5", "Gain{},5,6,7,8", "# gain {}"])
@pytest.mark.parametrize("rows", [3, 20])
def test_a_short_table_keeps_its_names_under_a_long_header(read, setting, rows):
    header = "".join(setting.format(n) + "\n" for n in range(80))
    text = f"{header}time (ms),temp,ec\n{lines(1000 * TIMES[:rows], VALUES[:rows] + 1, VALUES[:rows])}"
    np.testing.assert_allclose(read(text, column="ec")[0], TIMED[:rows])


def test_an_archive_may_hold_notes_beside_the_readings(tmp_path):
    log, picture = "time,ec\n" + lines(TIMES, VALUES), b"\x89PNG" + bytes(10**5)
    notes = {"README.md": "The pump was rinsed 2 times.\n" * 2000, "meta/time.csv": "a,b\n1,2\n", "rig.png": picture}
    (tmp_path / "a.zip").write_bytes(zipped(notes | {"run.csv": log}))
    items, _, said = read_marked(tmp_path / "a.zip")
    assert items.tolist() == TIMED.tolist() and "File 'run.csv' was read" in said
    (tmp_path / "a.zip").write_bytes(zipped({"one.csv": log, "two.csv": lines(TIMES, VALUES + 1)}))
    with pytest.raises(InputError, match=r"'one.csv', 'two.csv'; choose one with --sheet"):
        read_file(tmp_path / "a.zip")
    np.testing.assert_allclose(read_file(tmp_path / "a.zip", sheet="two")[0][:, 1], VALUES + 1)


@pytest.mark.parametrize(
    "samples",
    [
        *((VALUES * scale).astype(kind) for kind in ("f4", "f8", "c8", ">f4") for scale in (1, 1e-6)),
        *((VALUES * scale).astype("i2") for scale in (1, 2.5, 25, 1000)),
        (VALUES + 107).astype("u1"),
        (4 * (VALUES - 20)).astype("i1"),
        np.zeros(99),
    ],
)
@pytest.mark.parametrize("count", [100, COUNT])
def test_raw_samples_are_named_and_never_read_as_text(tmp_path, samples, count):
    (tmp_path / "a.csv").write_bytes(samples[:count].tobytes())
    with pytest.raises(InputError, match="is binary data"):
        read_file(tmp_path / "a.csv")


def test_a_log_with_noise_before_it_and_zeros_after_it_is_text(tmp_path):
    log = bytes(range(128, 256)) * 3 + b"\n" + lines(TIMES[:60], VALUES[:60]).encode() + bytes(9000)
    (tmp_path / "a").write_bytes(log)
    np.testing.assert_allclose(read_file(tmp_path / "a")[0], TIMED[:60])
