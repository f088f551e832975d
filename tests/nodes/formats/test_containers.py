"""Binary and compressed files, each written by its own library, and the AcCoRD simulator's output."""

import bz2
import datetime
import gzip
import io
import json
import lzma
import os
import subprocess
import sys
import tarfile
import tempfile
import zipfile
from pathlib import Path

import matio
import nptdms
import numpy as np
import openpyxl
import pandas as pd
import pytest
import scipy.io
from scipy.io import wavfile

from nodes.errors import InputError
from nodes.formats.containers import matlab, packed
from tests.nodes.formats.support import read_file
from tests.support import ROOT

TIMES, VALUES = np.array([0, 0.5, 1.25, 2]), np.array([1.5, -2.25, 7, 4])
TIMED = np.column_stack([TIMES, VALUES])
CSV = b"time_s,v\n0,1.5\n0.5,-2.25\n1.25,7\n2,4\n"
DATES = np.datetime64("2024-03-01T23:59:59") + (TIMES * 1000).astype("m8[ms]")


def cells(*rows):
    array = np.empty((len(rows), len(rows[0])), object)
    for index in np.ndindex(array.shape):
        array[index] = rows[index[0]][index[1]]
    return array


def structs(*elements):
    array = np.empty(len(elements), [("t", object), ("v", object)])
    array[:] = list(elements)
    return array


@pytest.mark.parametrize(
    ("variables", "options"),
    [
        ({"t": TIMES, "v": VALUES, "empty": {}, "none": cells([]), "names": cells(["a", "b"])}, {}),
        ({"log": structs(*zip(TIMES, VALUES, strict=True))}, {}),
        ({"runs": structs((np.arange(9.0), np.ones(9)), (TIMES, VALUES))}, {"column": "runs(2).v"}),
        ({"c": cells([TIMES, VALUES])}, {}),
        ({"c": cells(["level", "time"], *zip(VALUES, TIMES, strict=True))}, {}),
        ({"bits": np.array([1, 0, 1]), "t": TIMES, "v": VALUES}, {}),
    ],
    ids=["empty struct", "struct a reading", "struct a run", "cells of vectors", "cells with a header", "bits too"],
)
def test_matlab_structs_and_cells(tmp_path, variables, options):
    scipy.io.savemat(tmp_path / "a.mat", variables, do_compression=True)
    np.testing.assert_array_equal(read_file(tmp_path / "a.mat", **options)[0], TIMED)


@pytest.mark.filterwarnings("ignore:The .future.infer_string")
@pytest.mark.parametrize("version", ["v7", "v7.3"])
@pytest.mark.parametrize(
    "variables",
    [
        {"log": pd.DataFrame({"who": ["a"] * 4, "level": VALUES, "time": TIMES})},
        {"log": pd.DataFrame({"level": VALUES}, pd.DatetimeIndex(DATES, name="When"))},
        {"when": DATES, "level": VALUES, "note": np.array([["run"]], np.dtypes.StringDType())},
        {"c": cells([TIMES, VALUES])},
    ],
    ids=["table", "timetable", "dates and a string", "cells"],
)
def test_matlab_objects(tmp_path, variables, version):
    matio.save_to_mat(tmp_path / "a.mat", variables, version=version)
    np.testing.assert_array_equal(read_file(tmp_path / "a.mat")[0], TIMED)


def test_without_mat_io_the_numbers_are_read_and_a_table_asks_for_it(tmp_path, monkeypatch):
    matio.save_to_mat(tmp_path / "a.mat", {"t": TIMES, "v": VALUES, "began": DATES[:1]}, version="v7")
    matio.save_to_mat(tmp_path / "b.mat", {"log": pd.DataFrame({"v": VALUES})}, version="v7")
    monkeypatch.setitem(sys.modules, "matio", None)
    items, report = read_file(tmp_path / "a.mat")
    assert (items.tolist(), "pip install mat-io" in report["notes"][0]) == (TIMED.tolist(), True)
    with pytest.raises(InputError, match="pip install mat-io"):
        read_file(tmp_path / "b.mat")


def tdms(path, **properties):
    with nptdms.TdmsWriter(path) as file:
        file.write_segment([nptdms.ChannelObject("Setup", "gain", [2.0])])
        for half in np.split(VALUES, 2):
            file.write_segment([nptdms.ChannelObject("Run", "ai0", half, properties)])


@pytest.mark.parametrize(
    "save",
    [
        lambda path: scipy.io.savemat(path, {"A": VALUES, "Tinterval": 0.25, "Length": 4}, False, format="4"),
        lambda path: scipy.io.savemat(path, {"other": {"fs": 9}, "run": {"v": VALUES, "Fs": 4}}, False),
        lambda path: np.savez_compressed(path, v=VALUES, dt_ms=250, about={"by": "me"}, name="run"),
        lambda path: np.savez(path, v=VALUES, rate=4),
        lambda path: wavfile.write(path, 4, np.column_stack([VALUES, TIMES]).astype("f4")),
        lambda path: tdms(path, wf_increment=0.25),
        lambda path: tdms(path, wf_increment=250.0, wf_xunit_string="ms"),
    ],
    ids=["version 4", "struct", "npz", "npz with a rate", "wav", "tdms", "tdms in ms"],
)
def test_an_even_trace_brings_its_rate(tmp_path, save):
    save(tmp_path / "a.npz")
    items, report = read_file(tmp_path / "a.npz")
    assert (items.tolist(), report["rate"]) == (VALUES.tolist(), 4)


def test_a_wav_file_that_was_cut_short_gives_what_it_holds(tmp_path):
    wavfile.write(tmp_path / "a.wav", 8, np.array([3, -1, 2, 5], "i2"))
    (tmp_path / "a.wav").write_bytes((tmp_path / "a.wav").read_bytes()[:-2])
    assert read_file(tmp_path / "a.wav")[0].tolist() == [3, -1, 2]


def test_tdms_groups_are_sheets_and_a_channel_may_hold_dates(tmp_path):
    with nptdms.TdmsWriter(tmp_path / "a.tdms") as file:
        channels = [("Other", "v", np.ones(9)), ("Run", "v", VALUES), ("Run", "when", DATES.astype("M8[us]"))]
        file.write_segment([nptdms.ChannelObject(*channel) for channel in channels])
    assert "--sheet chooses another: 'Run'" in read_file(tmp_path / "a.tdms")[1]["notes"][0]
    np.testing.assert_allclose(read_file(tmp_path / "a.tdms", sheet="run")[0], TIMED, atol=2e-6)


def zipped(files):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in files.items():
            archive.writestr(name, data)
    return buffer.getvalue()


def tarred(files):
    with tarfile.open(fileobj=(buffer := io.BytesIO()), mode="w") as archive:
        for name, data in files.items():
            (entry := tarfile.TarInfo(name)).size = len(data)
            archive.addfile(entry, io.BytesIO(data))
    return buffer.getvalue()


@pytest.fixture
def scratch(tmp_path, monkeypatch):
    """Where files are unpacked. Nothing may be left in it."""
    (tmp_path / "scratch").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "scratch"))
    yield
    assert sorted(path.name for path in tmp_path.rglob("*")) == ["a", "scratch"]


SIGMF = {
    "r/r.sigmf-meta": json.dumps({"global": {"core:datatype": "rf64_le"}}).encode(),
    "r/r.sigmf-data": VALUES.tobytes(),
}


@pytest.mark.parametrize(
    "data",
    [
        gzip.compress(CSV),
        bz2.compress(CSV),
        lzma.compress(CSV),
        zipped({"../../log.csv": CSV, "__MACOSX/._log.csv": b"\0"}),
        zipped(SIGMF),
        gzip.compress(tarred(SIGMF)),
        lzma.compress(tarred(SIGMF)),
    ],
    ids=["gzip", "bzip2", "xz", "zip", "sigmf.zip", "sigmf.gz", "sigmf.xz"],
)
def test_compressed_files(tmp_path, scratch, data):
    (tmp_path / "a").write_bytes(data)
    assert read_file(tmp_path / "a")[0].reshape(4, -1)[:, -1].tolist() == VALUES.tolist()


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (gzip.compress(CSV + b"2,4\n" * 300), "unpacks to more than"),
        (zipped({"log.csv": CSV + b"2,4\n" * 300}), "unpacks to more than"),
        (gzip.compress(tarred(SIGMF)), "unpacks to more than"),
        (gzip.compress(CSV)[:-9], "is not a readable compressed file"),
        (gzip.compress(gzip.compress(CSV)), "packed twice"),
        (zipped({"a.csv": CSV, "b.csv": CSV}), "but has 'a.csv', 'b.csv'; unpack it"),
    ],
    ids=range(6),
)
def test_what_is_not_unpacked(tmp_path, scratch, monkeypatch, data, message):
    monkeypatch.setattr(packed, "MAX_UNPACKED_BYTES", 1000)
    (tmp_path / "a").write_bytes(data)
    with pytest.raises(InputError, match=message):
        read_file(tmp_path / "a")


@pytest.mark.skipif(sys.platform != "linux", reason="caps memory as Linux does")
def test_unpacking_stops_at_the_limit_in_less_memory_than_that(tmp_path):
    megabyte = gzip.compress(bytes(1 << 20))
    (tmp_path / "a").write_bytes(gzip.compress(b"TDSm") + megabyte * (packed.MAX_UNPACKED_BYTES >> 19))
    script = (
        "import resource; resource.setrlimit(resource.RLIMIT_DATA, (400 << 20, 400 << 20))\n"
        f"from tests.nodes.formats.support import read_file; read_file({str(tmp_path / 'a')!r})"
    )
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
    done = subprocess.run([sys.executable, "-c", script], cwd=ROOT, env=environment, capture_output=True, text=True)
    assert "unpacks to more than 1,024 MiB" in done.stderr


def test_a_large_matlab_variable_is_refused_before_it_is_unpacked_even_in_a_struct(tmp_path, monkeypatch):
    scipy.io.savemat(tmp_path / "a.mat", {"run": {"v": np.zeros(2000)}}, do_compression=True)
    monkeypatch.setattr(matlab, "MAX_CELLS", 1000)
    with pytest.raises(InputError, match="a variable has more than"):
        read_file(tmp_path / "a.mat")


def ods(rows):
    names = " ".join(f'xmlns:{n}="urn:oasis:names:tc:opendocument:xmlns:{n}:1.0"' for n in ("office", "table"))
    body = f'<office:body><office:spreadsheet><table:table table:name="A">{rows}</table:table></office:spreadsheet>'
    return zipped(
        {
            "mimetype": "application/vnd.oasis.opendocument.spreadsheet",
            "META-INF/manifest.xml": "<manifest/>",
            "content.xml": f"<office:document-content {names}>{body}</office:body></office:document-content>",
        }
    )


def ods_row(*cells, repeats=1):
    return f'<table:table-row table:number-rows-repeated="{repeats}">{"".join(cells)}</table:table-row>'


def ods_cell(kind, value, repeats=1):
    key = "value" if kind == "float" else f"{kind}-value"
    content = f'office:value-type="{kind}" office:{key}="{value}"'
    return f'<table:table-cell {content} table:number-columns-repeated="{repeats}"/>'


@pytest.mark.parametrize(
    ("kind", "times"), [("float", TIMES), ("date", DATES), ("time", [f"PT10H00M{time:05.2f}S" for time in TIMES])]
)
def test_a_libreoffice_sheet(tmp_path, kind, times):
    rows = [ods_row(ods_cell(kind, time), ods_cell("float", v)) for time, v in zip(times, VALUES, strict=True)]
    unused = ods_row('<table:table-cell table:number-columns-repeated="1024"/>', repeats=1_048_000)
    (tmp_path / "a").write_bytes(ods("".join(rows) + unused))
    np.testing.assert_array_equal(read_file(tmp_path / "a")[0], TIMED)


@pytest.mark.parametrize(
    ("row", "message"),
    [
        (ods_row(ods_cell("float", 1, 90), repeats=10**6), "has more than 16,777,216 cells"),
        (ods_row(ods_cell("float", 1), '<table:table-cell table:formula="of:=1"/>'), "formulas with no stored value"),
    ],
    ids=["repeats", "formulas"],
)
def test_a_libreoffice_sheet_that_is_refused(tmp_path, row, message):
    (tmp_path / "a").write_bytes(ods(row))
    with pytest.raises(InputError, match=message):
        read_file(tmp_path / "a")


@pytest.mark.parametrize("sheet", ["seconds", "dates"])
def test_an_old_excel_file_in_the_1904_date_system(sheet):
    np.testing.assert_array_equal(read_file(Path(__file__).with_name("written_by_xlwt.xls"), sheet=sheet)[0], TIMED)


def workbook(path, rows, is_1904=False):
    book = openpyxl.Workbook()
    if is_1904:
        book.epoch = openpyxl.utils.datetime.CALENDAR_MAC_1904
    for row in rows:
        book.active.append(row)
    book.save(path)
    return path


@pytest.mark.parametrize("is_1904", [False, True])
def test_times_of_day_may_pass_midnight_in_either_date_system(tmp_path, is_1904):
    path = workbook(tmp_path / "a.xlsx", [[(86399 + time) / 86400, v] for time, v in TIMED.tolist()], is_1904)
    book = openpyxl.load_workbook(path)
    for cell in book.active["A"]:
        cell.number_format = "h:mm:ss.000"
    book.save(path)
    np.testing.assert_array_equal(read_file(path)[0], TIMED)
    dates = zip(DATES.astype(datetime.datetime), VALUES.tolist(), strict=True)
    np.testing.assert_array_equal(read_file(workbook(tmp_path / "b.xlsx", dates, is_1904))[0], TIMED)


def test_unpadded_milliseconds_that_the_spreadsheet_has_parsed(tmp_path):
    ticks, noon = 7 + 133 * np.arange(50), datetime.datetime(2024, 1, 2, 12)
    rows = [[noon + datetime.timedelta(seconds=float(f"{t // 1000}.{t % 1000}")), t % 7] for t in ticks.tolist()]
    items, report = read_file(workbook(tmp_path / "a.xlsx", rows))
    np.testing.assert_allclose(items[:, 0], (ticks - 7) / 1000)
    assert "restored by their order" in report["notes"][0]


def test_formulas_with_no_stored_value_are_named_unless_they_do_not_matter(tmp_path):
    rows = [["time_s", "raw"], *TIMED.tolist()]
    path = workbook(tmp_path / "a.xlsx", [[*row, f"=B{n}*2"] for n, row in enumerate(rows, 1)])
    with pytest.raises(InputError, match="5 formulas with no stored value"):
        read_file(path)
    np.testing.assert_array_equal(read_file(path, column=2, time_column=1)[0], TIMED)
    items, report = read_file(workbook(tmp_path / "b.xlsx", [*rows, ["Mean", "=AVERAGE(B2:B5)"]]))
    assert (items.tolist(), "no stored value" in report["notes"][0]) == (TIMED.tolist(), True)
    with pytest.raises(InputError, match="row 6: has a formula with no stored value"):
        read_file(workbook(tmp_path / "c.xlsx", [*rows, [3, "=B5"]]))


def accord(realizations=1, actors=(1,), molecules=(0,), times=()):
    """Each list of counts begins with its realization, actor and molecule."""
    text = ""
    for realization in range(realizations):
        text += f"Realization {realization}:\n\tActiveActor 0:\n\t\t1 0 1 \n"
        for actor in actors:
            text += f"\tPassiveActor {actor}:\n"
            text += f"\t\tTime:\n\t\t\t{''.join(f'{time:.4e} ' for time in times)}\n" * bool(len(times))
            for molecule in molecules:
                counts = f"{realization} {actor} {molecule} " + "5 " * (len(times) - 3)
                text += f"\t\tMolID {molecule}:\n\t\t\tCount:\n\t\t\t\t{counts}\n"
                text += "\t\t\tPosition:\n\t\t\t\t((1.0e-6, 2.0e-6, 3.0e-6) )\n\t\t\t\t()\n"
        text += "\n"
    return text


@pytest.mark.parametrize(
    ("content", "options", "expected"),
    [
        (accord(), {"counts": True}, [0, 1, 0]),
        (accord(times=[1, 1.5, 3]), {}, [[0, 0], [0.5, 1], [2, 0]]),
        (accord(3, (2, 4)), {"sheet": 0, "column": 4}, [0, 4, 0]),
        (accord(3, (2, 4), (0, 1)), {"sheet": "2", "column": "2:1"}, [2, 2, 1]),
        (accord(3), {}, "holds 3 realizations; choose one with --sheet: 0, 1, 2"),
        (accord(3), {"sheet": 3}, "no such realization"),
        (accord(1, (2, 4)), {}, "several observers; choose one with --column, by its PassiveActor: 2, 4"),
        (accord(1, (2,), (0, 1)), {"column": 2}, "PassiveActor:MolID: 2:0, 2:1"),
        (accord(times=[1, 2]), {}, "has 3 counts but 2 times"),
        (accord().replace("0 1 0", "0 1x 0"), {}, "'1x' is not a number"),
    ],
    ids=range(10),
)
def test_accord_output(tmp_path, content, options, expected):
    (tmp_path / "a.txt").write_text(content)
    if isinstance(expected, str):
        with pytest.raises(InputError, match=expected):
            read_file(tmp_path / "a.txt", **options)
    else:
        assert read_file(tmp_path / "a.txt", **options)[0].tolist() == expected


def test_accords_rounded_times_give_the_exact_rate(tmp_path):
    (tmp_path / "a.txt").write_text(accord(times=0.125 * np.arange(1, 2000)))
    items, report = read_file(tmp_path / "a.txt")
    assert (items.shape, report["rate"]) == ((1999,), 8)
