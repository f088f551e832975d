"""JSON documents, Parquet files and SQLite databases."""

import json
import sqlite3
from contextlib import closing

import numpy as np
import pytest

from nodes.errors import InputError
from nodes.formats.containers import document, table
from tests.nodes.formats.support import DATES, TIMED, TIMES, VALUES, read_file

ROWS = TIMED.tolist()
RECORDS = [{"time": time, "ec": value} for time, value in ROWS]


@pytest.fixture
def frame():
    return pytest.importorskip("pandas").DataFrame({"time": DATES, "ec": VALUES})


@pytest.mark.filterwarnings("ignore:.*epoch")
@pytest.mark.parametrize("orient", ["records", "columns", "index", "split", "table", "values"])
@pytest.mark.parametrize("dates", ["iso", "epoch"])
@pytest.mark.parametrize("indent", [None, 2])
def test_json_as_pandas_writes_it(tmp_path, frame, orient, dates, indent):
    for each in [frame] + [frame.set_index("time")] * (orient not in ("records", "values")):
        each.to_json(tmp_path / "a", orient=orient, date_format="iso" if orient == "table" else dates, indent=indent)
        items, report = read_file(tmp_path / "a")
        assert (items.tolist(), report["format"]) == (ROWS, "json")


@pytest.mark.parametrize(
    "content",
    [
        {"device": {"id": 7, "gains": [1]}, "result": {"feeds": RECORDS}},
        {"t": TIMES.tolist(), "ec": VALUES.tolist(), "gain": 3},
        [{"time": str(time), "data": {"ec": str(value), "ok": True}} for time, value in ROWS],
        {"time": TIMES.tolist(), "channels": {"ec": VALUES.tolist()}},
        [{"name": "ec", "points": ROWS}],
        {"series": [{"columns": ["time", "ec"], "values": ROWS}]},
        dict(zip(DATES.astype(str).tolist(), VALUES.tolist(), strict=True)),
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_json_as_programs_write_it(tmp_path, content, encoding):
    (tmp_path / "a").write_text(json.dumps(content, indent=1), encoding)
    assert read_file(tmp_path / "a")[0].tolist() == ROWS


@pytest.mark.parametrize("form", ["```json\n{}\n```\n", "// run 3\n{}"])
def test_a_document_under_a_comment_or_in_a_fence(tmp_path, form):
    (tmp_path / "a").write_text(form.format(json.dumps(RECORDS)))
    assert read_file(tmp_path / "a")[0].tolist() == ROWS


def test_a_document_may_state_its_rate_and_lack_a_reading(tmp_path):
    (tmp_path / "a").write_text('{"meta": {"sample_rate": 8}, "samples": [null, 4, NaN, 5, 3]}')
    items, report = read_file(tmp_path / "a")
    np.testing.assert_array_equal(items, [np.nan, 4, np.nan, 5, 3])
    assert report["rate"] == 8


@pytest.mark.parametrize("count", [4, 4000])
@pytest.mark.parametrize(("end", "kind"), [(",\n", "text"), ("\n]\n", "json")])
def test_a_list_that_a_logger_never_closed_is_read_by_its_lines(tmp_path, count, end, kind):
    (tmp_path / "a").write_text("[\n" + ",\n".join(f'{{"time": {n}, "ec": {n % 3}}}' for n in range(count)) + end)
    items, report = read_file(tmp_path / "a")
    assert (items.tolist(), report["format"]) == ([[n, n % 3] for n in range(count)], kind)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (json.dumps(RECORDS)[:-9], "is not a readable JSON file"),
        (json.dumps(RECORDS, indent=1).replace("7.0", "7.0 7"), "is not a readable JSON file.*line 12"),
        ("[" * 10**5, "is not a readable JSON file"),
        ('{"name": "probe"}', "holds no readings"),
        ("data = " + json.dumps(RECORDS * 9), "many values of 'ec' on one line"),
    ],
    ids=["cut", "damaged", "deep", "empty", "in a script"],
)
def test_a_document_that_is_refused(tmp_path, text, cause):
    (tmp_path / "a").write_text(text)
    with pytest.raises(InputError, match=cause):
        read_file(tmp_path / "a")


@pytest.mark.parametrize("more", [{}, {"note": "rinsed"}, {"sensor": "ec"}])
def test_parquet(tmp_path, frame, more):
    pytest.importorskip("pyarrow")
    frame = frame.assign(**more).astype(dict.fromkeys(more, "category"))
    zoned = frame.assign(time=frame.time.dt.tz_localize("Asia/Tokyo"))
    elapsed = frame.assign(time=frame.time - frame.time[0])
    for each in (frame, frame.set_index("time").rename_axis(None), zoned, elapsed, frame[::-1]):
        each.to_parquet(tmp_path / "a")
        assert read_file(tmp_path / "a")[0].tolist() == ROWS


def database(path, name="log", mode="DELETE"):
    connection = sqlite3.connect(path)
    quoted = '"' + name.replace('"', '""') + '"'
    connection.executescript(f"""
        PRAGMA journal_mode = {mode};
        CREATE TABLE settings (name, gain);
        INSERT INTO settings VALUES ('probe', 2);
        CREATE VIEW endless AS WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n) SELECT i FROM n;
        CREATE TABLE {quoted} (id INTEGER PRIMARY KEY AUTOINCREMENT, time, "e""c", raw);
        CREATE INDEX by_value ON {quoted} ("e""c", time, raw);
    """)
    connection.executemany(f"INSERT INTO {quoted} VALUES (NULL, ?, ?, x'ff00')", ROWS)
    connection.commit()
    return connection


@pytest.mark.parametrize("mode", ["DELETE", "WAL"])
def test_a_database_is_left_as_it_is_and_its_names_are_text(tmp_path, mode):
    path, name = tmp_path / "run #1 100%.db", 'log"; DROP TABLE settings; --'
    database(path, name, mode).close()
    before = path.read_bytes()
    for settings in ({}, {"sheet": name}, {"column": 'e"c'}):
        assert read_file(path, **settings)[0].tolist() == ROWS
    assert (list(tmp_path.iterdir()), path.read_bytes()) == ([path], before)
    with pytest.raises(InputError, match="no such table"):
        read_file(path, sheet="endless")


def test_rows_that_are_still_in_a_running_loggers_journal_are_read(tmp_path):
    with closing(database(tmp_path / "a", mode="WAL")):
        assert read_file(tmp_path / "a")[0].tolist() == ROWS


def test_each_has_a_limit(tmp_path, frame, monkeypatch):
    pytest.importorskip("pyarrow")
    database(tmp_path / "db").close()
    frame.to_parquet(tmp_path / "parquet")
    (tmp_path / "json").write_text(json.dumps(RECORDS))
    monkeypatch.setattr(table, "MAX_CELLS", 7)
    for name in ("db", "parquet", "json"):
        with pytest.raises(InputError, match="more than 7 cells"):
            read_file(tmp_path / name)
    monkeypatch.setattr(document, "MAX_DOCUMENT_BYTES", 9)
    with pytest.raises(InputError, match="is a JSON document of over"):
        read_file(tmp_path / "json")
