"""LibreOffice's and Excel's workbooks."""

import datetime
from pathlib import Path

import numpy as np
import openpyxl
import pytest

from nodes.errors import InputError
from tests.nodes.formats.support import DATES, TIMED, TIMES, VALUES, read_file, zipped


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
