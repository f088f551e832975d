"""Workbooks: readings in a column or a row, on any sheet. Their cells are read by the rules for text."""

import re
import zipfile
from collections import Counter
from collections.abc import Iterable
from functools import lru_cache
from pathlib import Path
from typing import Any

from nodes.errors import InputError
from nodes.formats.common.columns import HEAD_ROWS
from nodes.formats.common.findings import Chunks, Findings
from nodes.formats.common.options import FileOptions
from nodes.formats.common.sheets import Sheet, choose_sheet
from nodes.formats.common.times import is_stamp, with_milliseconds_restored
from nodes.formats.containers import ods
from nodes.formats.containers.faults import reading_as
from nodes.formats.containers.table import cell_text, require_few
from nodes.formats.text.cells import UNCOMPUTED, Cells, is_number
from nodes.formats.text.dialect import Dialect, find_dialect
from nodes.formats.text.grid import read_cells
from nodes.formats.text.layout import runs_across, transposed
from nodes.formats.text.tables import choose_table

Loaded = list[tuple[Sheet, list[Cells]]]

_FORMULA = re.compile(rb"<(?:\w+:)?f[ >]")


def read(options: FileOptions, findings: Findings) -> Chunks:
    status = options.path.stat()
    sheets = _load(options.path, findings.format, (status.st_mtime_ns, status.st_size))
    rows = sheets[choose_sheet([sheet for sheet, _ in sheets], options, findings)][1]
    if all(len(row) <= 1 for row in rows):  # a text log, pasted or opened with the wrong separator
        dialect = find_dialect(["".join(row) for row in rows[:HEAD_ROWS]], options)
        rows = [row if row == [UNCOMPUTED] else dialect.split("".join(row)) for row in rows]
    is_across = len(rows) < HEAD_ROWS and runs_across([[cell.replace(UNCOMPUTED, "0") for cell in row] for row in rows])
    if is_across:
        rows = transposed(rows)
    else:
        rows = _one_table(rows, options, findings)
        width = max(map(len, rows), default=0)
        require_few(width * len(rows))
        rows = [row + [""] * (width - len(row)) for row in rows]
    _require_values(rows, options, findings)
    _restore_milliseconds(rows, findings)
    yield from read_cells(findings, rows, options, "column" if is_across else "row")


def _one_table(rows: list[Cells], options: FileOptions, findings: Findings) -> list[Cells]:
    """With the rows above it left blank. `--sheet` has chosen the sheet, so only `--column` can choose the table."""
    lines = ["\t".join(row) for row in rows]
    span = choose_table(lines, Dialect("\t").split, options.model_copy(update={"sheet": None}), findings, "--column")
    return [*([] for _ in range(span.start)), *rows[span.start : span.stop]]


def _require_values(rows: list[Cells], options: FileOptions, findings: Findings) -> None:
    """A column of formulas that were never computed may be the one that the user means, so no other is guessed."""
    uncomputed = Counter(index for row in rows for index, cell in enumerate(row) if cell == UNCOMPUTED)
    is_told = options.column is not None and (options.time_column is not None or options.rate)
    if uncomputed and 2 * max(uncomputed.values()) >= len(rows) and not is_told:
        raise InputError(
            f"has {uncomputed.total():,} formulas with no stored value, as when a script wrote them. Open it in Excel"
            " or LibreOffice and save it again, or read its plain numbers with --column, and --time-column or --rate"
        )
    if uncomputed:
        findings.notes.append(f"{uncomputed.total():,} formulas have no stored value, and are not read.")


def _restore_milliseconds(rows: list[Cells], findings: Findings) -> None:
    for index in (index for index, cell in enumerate(rows[len(rows) // 2] if rows else ()) if is_stamp(cell)):
        stamped = [row for row in rows if is_stamp(row[index])]
        if restored := with_milliseconds_restored([row[index] for row in stamped]):
            findings.notes.append(
                f"The times in column {index + 1} lacked the leading zeros of their milliseconds when the spreadsheet"
                " took them in, so that 32 ms became .320. They are restored by their order."
            )
            for row, cell in zip(stamped, restored, strict=True):
                row[index] = cell


@lru_cache(maxsize=1)
def _load(path: Path, kind: str, _version: tuple[int, int]) -> Loaded:
    """Cached, as a file is read to plan a run, to check it and to run it."""
    with reading_as(f".{kind}"):
        if kind == "ods":
            ods.require_readable(path)
        return _load_xlsx(path) if kind == "xlsx" else _load_other(path)


def _load_xlsx(path: Path) -> Loaded:
    """By openpyxl, which streams a sheet and can tell a formula from an empty cell. calamine does neither."""
    import openpyxl

    with path.open("rb") as file:
        books = [openpyxl.load_workbook(file, read_only=True, data_only=True)]
        if _has_formulas(path):
            books.append(openpyxl.load_workbook(file, read_only=True))
        sheets = []
        for sheet, *with_formulas in zip(*(book.worksheets for book in books), strict=True):
            for each in (sheet, *with_formulas):
                each.reset_dimensions()  # some programs state them wrongly
            rows = _rows(sheet.values)
            for each in with_formulas:
                _mark_uncomputed(rows, each)
            sheets.append(_described(sheet.title, sheet.sheet_state == "visible", rows))
        return sheets


def _has_formulas(path: Path) -> bool:
    with zipfile.ZipFile(path) as archive:
        for name in (name for name in archive.namelist() if "worksheets/" in name):
            with archive.open(name) as sheet:
                tail = b""
                while piece := sheet.read(1 << 20):
                    if _FORMULA.search(tail + piece):
                        return True
                    tail = piece[-16:]
    return False


def _mark_uncomputed(rows: list[Cells], sheet: Any) -> None:
    """Libraries that write formulas store no value for any of them, or 0 for all."""
    places = [(cell.row - 1, cell.column - 1) for row in sheet.rows for cell in row if cell.data_type == "f"]
    stored = {"".join(rows[row][column : column + 1]) for row, column in places}
    if stored == {""} or (stored == {"0"} and len(places) > 1):
        for row, column in places:
            rows[row] += [""] * (column + 1 - len(rows[row]))
            rows[row][column] = UNCOMPUTED


def _load_other(path: Path) -> Loaded:
    """.ods and .xls."""
    from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    sheets = []
    with path.open("rb") as file, CalamineWorkbook.from_filelike(file) as book:
        for about in (about for about in book.sheets_metadata if about.typ == SheetTypeEnum.WorkSheet):
            sheet = book.get_sheet_by_name(about.name)
            rows = _rows(sheet.to_python(skip_empty_area=False))
            sheets.append(_described(about.name, about.visible == SheetVisibleEnum.Visible, rows))
    return sheets


def _described(name: str, is_visible: bool, rows: list[Cells]) -> tuple[Sheet, list[Cells]]:
    numbers = sum(
        cell == UNCOMPUTED or (cell[-1:].isdigit() and (is_number(cell) or len(row) == 1))
        for row in rows
        for cell in row
    )
    return Sheet(name, numbers, is_visible), rows


def _rows(table: Iterable[Iterable[Any]]) -> list[Cells]:
    rows, size = [], 0
    for values in table:
        cells = [cell_text(value) for value in values]
        size += len(cells) + 1
        require_few(size)
        while cells and not cells[-1]:
            cells.pop()
        rows.append(cells)
    return rows
