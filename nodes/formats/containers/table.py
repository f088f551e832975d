"""A plain table of named columns, as a database or a document holds it. Its values are read by the rules for text."""

import datetime
from collections.abc import Iterable, Sequence
from typing import Any

from nodes.errors import InputError
from nodes.formats.common.findings import Chunks, Findings
from nodes.formats.common.options import TableOptions
from nodes.formats.common.rates import StatedRate
from nodes.formats.text.cells import tidy
from nodes.formats.text.grid import read_cells
from nodes.limits import MAX_CELLS


def require_few(cells: int) -> None:
    if cells > MAX_CELLS:
        raise InputError(f"has more than {MAX_CELLS:,} cells; save it as CSV, which is read as a stream")


def read_table(
    names: Sequence[str],
    rows: Iterable[Iterable[Any]],
    options: TableOptions,
    findings: Findings,
    rate: StatedRate | None = None,
) -> Chunks:
    return read_cells(findings, (list(map(cell_text, row)) for row in rows), options, "row", list(names), rate)


def cell_text(value: Any) -> str:
    """A cell as a text log would have it."""
    if isinstance(value, str | int | float):
        return tidy(str(value)).strip()
    if isinstance(value, datetime.timedelta):
        minutes, rest = divmod(value, datetime.timedelta(minutes=1))
        return f"{minutes // 60}:{minutes % 60:02}:{rest.seconds:02}.{rest.microseconds:06}"
    if isinstance(value, datetime.date) and value.year < 1905:  # a time of day that has passed 24 hours
        day_zero = datetime.datetime(1904, 1, 1) if value.year == 1904 else datetime.datetime(1899, 12, 31)
        return cell_text(datetime.datetime.fromisoformat(value.isoformat()) - day_zero)
    return "" if value is None else str(value)
