"""Excel workbooks (.xlsx): readings in a column or a row, on any sheet."""

import datetime
import warnings
import zipfile
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple

from nodes.errors import InputError
from nodes.formats.common.columns import HEAD_ROWS
from nodes.formats.common.findings import Chunks, Findings, shown
from nodes.formats.common.options import FileOptions
from nodes.formats.text.cells import is_number, tidy
from nodes.formats.text.dialect import find_dialect
from nodes.formats.text.layout import Cells, runs_across, transposed
from nodes.formats.text.rows import read_cells
from nodes.limits import MAX_CELLS

_BYTES_IN_CELL = 64
_TOO_LARGE = f"has more than {MAX_CELLS:,} cells; save it as CSV, which is read as a stream"


class Sheet(NamedTuple):
    name: str
    visible: bool
    rows: list[Cells]
    numbers: int


def read(options: FileOptions, findings: Findings) -> Chunks:
    status = options.path.stat()
    rows = _choose(_load(options.path, (status.st_mtime_ns, status.st_size)), options.sheet, findings).rows
    if all(len(row) <= 1 for row in rows):  # a text log, pasted or opened with the wrong separator
        dialect = find_dialect(["".join(row) for row in rows[:HEAD_ROWS]], options)
        rows = [dialect.split("".join(row)) for row in rows]
    if len(rows) < HEAD_ROWS and runs_across(rows):
        yield from read_cells(findings, transposed(rows), options, "column")
    else:
        width = max(map(len, rows), default=0)
        if width * len(rows) > MAX_CELLS:
            raise InputError(_TOO_LARGE)
        padded = [row + [""] * (width - len(row)) for row in rows]
        yield from read_cells(findings, padded, options, "row")


def _choose(sheets: list[Sheet], key: int | str | None, findings: Findings) -> Sheet:
    if key is not None:
        wanted = str(key).strip().casefold()
        named = [sheet for sheet in sheets if sheet.name.strip().casefold() == wanted]
        numbered = [sheet for number, sheet in enumerate(sheets, 1) if str(number) == wanted]
        for sheet in named + numbered:
            return sheet
        raise InputError(f"--sheet {key!r}: no such sheet; there are {_listed(sheets)}")
    filled = [sheet for sheet in sheets if sheet.numbers]
    if not filled:
        raise InputError("holds no readings: no sheet has numbers")
    filled = [sheet for sheet in filled if sheet.visible] or filled
    most = max(sheet.numbers for sheet in filled)
    chosen = next(sheet for sheet in filled if 4 * sheet.numbers > most)  # not a page of settings
    if others := [sheet for sheet in filled if sheet is not chosen]:
        findings.notes.append(f"Sheet {shown(chosen.name)} was read; --sheet chooses another: {_listed(others)}.")
    return chosen


def _listed(sheets: list[Sheet]) -> str:
    return ", ".join(shown(sheet.name) for sheet in sheets)


@lru_cache(maxsize=1)
def _load(path: Path, _version: tuple[int, int]) -> list[Sheet]:
    """Cached, as a file is read to plan a run, to check it and to run it."""
    import openpyxl

    try:
        with path.open("rb") as file, warnings.catch_warnings(action="ignore"):
            if sum(member.file_size for member in zipfile.ZipFile(file).infolist()) > MAX_CELLS * _BYTES_IN_CELL:
                raise InputError(_TOO_LARGE)
            return [_sheet(sheet) for sheet in openpyxl.load_workbook(file, read_only=True, data_only=True).worksheets]
    except InputError:
        raise
    except Exception as error:  # openpyxl lets through whatever its parsers raise
        raise InputError(f"is not a readable .xlsx workbook ({type(error).__name__}: {error})") from error


def _sheet(sheet: Any) -> Sheet:
    sheet.reset_dimensions()  # some programs state them wrongly
    rows, size = [], 0
    for values in sheet.values:
        size += len(values) + 1
        if size > MAX_CELLS:
            raise InputError(_TOO_LARGE)
        cells = [_text(value) for value in values]
        while cells and not cells[-1]:
            cells.pop()
        rows.append(cells)
    numbers = sum(cell[-1:].isdigit() and (is_number(cell) or len(row) == 1) for row in rows for cell in row)
    return Sheet(sheet.title, sheet.sheet_state == "visible", rows, numbers)


def _text(value: Any) -> str:
    """A cell as a text log would have it, so that both are read by the same rules."""
    if isinstance(value, datetime.timedelta):
        minutes, rest = divmod(value, datetime.timedelta(minutes=1))
        return f"{minutes // 60}:{minutes % 60:02}:{rest.seconds:02}.{rest.microseconds:06}"
    if isinstance(value, datetime.datetime) and value.year < 1901:  # a time of day that has passed 24 hours
        return _text(value - datetime.datetime(1899, 12, 31))
    return "" if value is None else tidy(str(value)).strip()
