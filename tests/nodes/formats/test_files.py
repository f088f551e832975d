"""Workbooks, arrays, others' SigMF, and the logs of real laboratories."""

import csv
import datetime
import json
import tarfile

import h5py
import numpy as np
import openpyxl
import pytest
import scipy.io

from nodes.errors import InputError
from nodes.formats.bits import read_bits
from tests.nodes.formats.support import read_file
from tests.support import shared

NAN = np.nan
TIMES, VALUES = np.array([2.0, 2.5, 3.25, 4.0]), np.array([1.5, -2.25, 7.0, 4.0])
TIMED = np.column_stack([TIMES - 2, VALUES])


@pytest.mark.parametrize(
    ("name", "options", "count", "first", "last", "report"),
    [
        ("arduino_serial_monitor_output.txt", {}, 22, [0, 155], [24.338, 171], {"skipped_lines": 20}),
        ("arduino_serial_monitor_output.txt", {"column": "volts"}, 22, [0, 0.76], [24.338, 0.83], {}),
        ("labview_short.lvm", {}, 10, 0.914018, 0.680572, {"rate": 25600, "format": "labview"}),
        ("labview_short.lvm", {"column": "response"}, 10, 1.204792, 1.212775, {"column": "Response (Trigger)"}),
        ("labview_multi_time_column.lvm", {}, 3, [0, -0.035229], [3.90625e-5, -0.034191], {"column": "Voltage"}),
        ("labview_multi_time_column.lvm", {"column": 4}, 3, [0, 0.532608], [3.90625e-5, 0.467541], {}),
        ("labview_with_comments.lvm", {}, 9, [0, 1.833787], [9.723275, 1.717152], {"column": "Pressão ABS. (MPa)"}),
        ("liverpool_NoiseExperimentalData.xlsx", {}, 3064, [0, 1.5687e-12], [478.7, 8.5954e-13], {"column": "Noise"}),
        (
            "liverpool_NoiseExperimentalData.xlsx",
            {"column": "t2"},
            3064,
            [0, 1.8819e-12],
            [478.7, NAN],
            {"missing": 605},
        ),
        ("mq3_Data_100_1_0.25.mat", {}, 792, [0, 0.39589443], [99.95113811, 0.50342131], {"column": "C"}),
        ("tkn_testbed_pulse.mat", {}, 286, 32, 0, {"column": "pulse", "rate": None}),
        ("spion_5_cm_test.csv", {}, 2325, [0, 9.2496e-6], [425.914, 1.51738e-5], {"time_unit": "s"}),
    ],
)
def test_logs_as_laboratories_saved_them(name, options, count, first, last, report):
    items, found = read_file(shared(f"formats/{name}"), **options)
    assert len(items) == found["readings"] == count
    np.testing.assert_allclose([items[0], items[-1]], [first, last], rtol=2e-8)
    assert {key: found[key] for key in report} == report


def test_testbed_recordings_agree_with_a_plain_reading():
    folder = shared("recordings")
    for row in csv.DictReader((folder / "index.csv").read_text().splitlines()):
        path = folder / row["file"]
        items, _ = read_file(path, time_unit=row["time_unit"] or None)
        if path.suffix == ".xlsx":
            expected = np.array(next(openpyxl.load_workbook(path).active.values), float)
        else:
            is_csv = path.suffix == ".csv"
            expected = np.loadtxt(path, delimiter="," if is_csv else "\t", skiprows=int(is_csv), comments="END")
            expected[:, 0] = (expected[:, 0] - expected[0, 0]) / (1 if is_csv else 1000)
        np.testing.assert_array_equal(items, expected)
        assert len(read_bits(folder / row["sent"])) == int(row["preamble_bits"]) + int(row["payload_bits"])


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


def stamped(convert):
    late = datetime.datetime(2024, 1, 2, 23, 59, 57)
    return [[convert(late + datetime.timedelta(seconds=t)), v] for t, v in zip(TIMES, VALUES.tolist(), strict=True)]


@pytest.mark.parametrize(
    "rows",
    [
        [
            ["Run 3"],
            [],
            [None, "Time (s)", "Level"],
            *([None, *row] for row in np.column_stack([TIMES, VALUES]).tolist()),
        ],
        stamped(lambda moment: moment),
        stamped(datetime.datetime.time),
        stamped(lambda moment: moment - datetime.datetime(2024, 1, 2)),
        [[str(cell).replace(".", ",") for cell in row] for row in TIMED.tolist()],
        [["time;level"], *([f"{time};{value}"] for time, value in TIMED.tolist())],
    ],
    ids=["margins", "dates", "times of day", "durations", "numbers as text", "unsplit"],
)
def test_a_workbook_as_people_fill_it(tmp_path, rows):
    items, _ = read_file(workbook(tmp_path / "a.xlsx", About=[["nothing here"]], Data=rows))
    np.testing.assert_array_equal(items, TIMED)


@pytest.mark.parametrize("across", [False, True])
def test_an_empty_cell_takes_its_time(tmp_path, across):
    cells = ["level", 1, 2, None, None, *range(9, 0, -1)]
    path = workbook(tmp_path / "a.xlsx", Data=[cells] if across else [[cell] for cell in cells])
    items, report = read_file(path, rate=1)
    np.testing.assert_array_equal(items, np.array(cells[1:], float))
    assert (report["missing"], report["column"]) == (2, "level")
    with pytest.raises(InputError, match=f"{'column' if across else 'row'} 4: a count is missing"):
        read_file(path, counts=True)


def test_sheets_are_chosen_by_name_or_number(tmp_path):
    path = workbook(tmp_path / "a.xlsx", Setup=[["flow", 5]], First=[[3], [1], [2], [1], [2]], Second=[[6], [4], [5]])
    items, report = read_file(path)
    assert items.tolist() == [3, 1, 2, 1, 2]
    assert report["notes"] == ["Sheet 'First' was read; --sheet chooses another: 'Setup', 'Second'."]
    assert read_file(path, sheet="second")[0].tolist() == read_file(path, sheet=3)[0].tolist() == [6, 4, 5]
    with pytest.raises(InputError, match="no such sheet; there are 'Setup', 'First', 'Second'"):
        read_file(path, sheet="third")


def save_mat73(path, variables):
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in variables.items():
            file[name] = np.atleast_2d(value).T
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")


@pytest.mark.parametrize(
    "save",
    [
        lambda path: np.save(path, np.column_stack([TIMES, VALUES])),
        lambda path: np.save(path, np.stack([TIMES, VALUES]).astype(">f4")),
        lambda path: np.save(path, np.rec.fromarrays([VALUES, TIMES * 1000], names="level,time_ms")),
        lambda path: np.save(path, np.rec.fromarrays([(TIMES * 1e3).astype("M8[ms]"), VALUES], names="when,level")),
        lambda path: scipy.io.savemat(path, {"C": VALUES, "gain": 3, "note": "run 3", "t": TIMES}, appendmat=False),
        lambda path: scipy.io.savemat(path, {"run": {"level": VALUES, "time": TIMES}}, appendmat=False),
        lambda path: scipy.io.savemat(path, {"data": np.column_stack([TIMES, VALUES])}, appendmat=False),
        lambda path: save_mat73(path, {"run/C": VALUES, "run/t": TIMES, "gain": 3}),
    ],
    ids=["columns", "rows", "fields", "dates", "variables", "struct", "matrix", "7.3"],
)
def test_arrays_are_known_by_their_content(tmp_path, save):
    save(tmp_path / "a.npy")
    np.testing.assert_array_equal(read_file(tmp_path / "a.npy")[0], TIMED)


@pytest.mark.parametrize(
    ("array", "options", "message"),
    [
        ([3, 1, -1], {"counts": True}, "reading 3: -1 is negative"),
        ([[0, 5], [2, 5], [1, 5]], {"time_column": 1}, "reading 3: time runs backwards"),
        ([[0, 5], [NAN, 5], [1, 5]], {"time_column": 1}, "reading 2: its time is missing"),
        ([1j, 2j], {}, "no vector or matrix of real numbers"),
        (np.array([{}, {}], object), {}, "is not a readable .npy file"),
        ([1, 2], {"sheet": 1}, "--sheet does not apply"),
        ([1, 2], {"follow": True}, "only a text file can be followed"),
    ],
)
def test_a_faulty_array_is_refused(tmp_path, array, options, message):
    np.save(tmp_path / "a.npy", array)
    with pytest.raises(InputError, match=message):
        read_file(tmp_path / "a.npy", **options)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"PK\x03\x04 cut short", r"is not a readable zip, \.xlsx"),
        (b"\x93NUMPY\x01", "is not a readable .npy"),
        (b"MATLAB 5.0 MAT-file", "is not a readable .mat"),
        (b"MATLAB 7.3 MAT-file", "is not a readable .mat"),
        (b"\xd0\xcf\x11\xe0", r"is not a readable \.xls file"),
        (b"\x1f\x8b\x08", "is not a readable compressed file"),
        (b"RIFF\0\0\0\0WAVEfmt ", "is not a readable WAV"),
        (b"TDSm" + bytes(9), "holds no readings|is not a readable TDMS"),
    ],
)
def test_a_broken_file_is_named(tmp_path, content, message):
    (tmp_path / "log").write_bytes(content)
    with pytest.raises(InputError, match=f"log: .*({message})"):
        read_file(tmp_path / "log")


def test_sigmf_of_other_programs(tmp_path):
    fields = {"core:datatype": "ri16_be", "core:num_channels": 2, "core:sample_rate": 0.5, "core:version": "1.0.0"}
    (tmp_path / "a.sigmf-meta").write_text(json.dumps({"global": fields, "captures": [{"core:header_bytes": 3}]}))
    (tmp_path / "a.sigmf-data").write_bytes(b"hdr" + np.array([[1, -5], [2, 300], [4, 7]], ">i2").tobytes())
    with tarfile.open(tmp_path / "b.sigmf", "w") as archive:
        for path in tmp_path.glob("a.*"):
            archive.add(path, f"a/{path.name}")
    for name in ("a", "a.sigmf-meta", "a.sigmf-data", "b.sigmf"):
        items, report = read_file(tmp_path / name, column=2)
        assert (items.tolist(), report["rate"]) == ([-5, 300, 7], 0.5)
    (tmp_path / "a.sigmf-data").unlink()
    with pytest.raises(InputError, match=r"a\.sigmf-data is missing"):
        read_file(tmp_path / "a.sigmf-meta")
