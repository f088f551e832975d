"""A file or a sheet with several tables, one under another. They are chosen among as a workbook's sheets are."""

import sys
from collections.abc import Callable, Sequence
from itertools import islice
from typing import NamedTuple

from nodes.formats.common.columns import is_time_name
from nodes.formats.common.findings import Findings
from nodes.formats.common.options import FileOptions
from nodes.formats.common.sheets import Sheet, choose_sheet
from nodes.formats.text.cells import Cells, Notation, has_data, is_datum, is_words
from nodes.formats.text.dialect import BEGINS_NUMBER

EVERYTHING = range(sys.maxsize)

_MOST_WORDED = 4000
"""Lines that begin with a word. Beyond so many, they are the readings themselves."""


class _Table(NamedTuple):
    start: int
    """The line after the last row of the table before it."""
    first_row: int
    header: list[Cells]


def choose_table(
    lines: Sequence[str],
    split: Callable[[str], Cells],
    options: FileOptions,
    findings: Findings,
    option: str = "--sheet",
) -> range:
    """The lines of the table to read, with what stands above it. EVERYTHING unless there are several."""
    tables = _tables(lines, split)
    if len(tables) < 2:
        return EVERYTHING
    ends = [table.start for table in tables[1:]]
    sheets = [
        Sheet(str(number), end - table.first_row, names=[name for row in table.header for name in row])
        for number, (table, end) in enumerate(zip(tables, [*ends, len(lines)], strict=True), 1)
    ]
    index = choose_sheet(sheets, options, findings, "table", option, share=0.9)
    return range(tables[index].start, [*ends, EVERYTHING.stop][index])


def worded_lines(lines: Sequence[str]) -> list[int]:
    worded = (index for index, line in enumerate(lines) if not (line[:1].isdigit() or BEGINS_NUMBER.match(line)))
    return list(islice(worded, _MOST_WORDED))


def _tables(lines: Sequence[str], split: Callable[[str], Cells]) -> list[_Table]:
    worded = set(worded_lines(lines))
    tables: list[_Table] = []
    for first_row in sorted(index + 1 for index in worded if index + 1 not in worded and index + 1 < len(lines)):
        start, row = first_row, split(lines[first_row])
        while start - 1 in worded:
            start -= 1
        above = [cells for line in lines[start:first_row][-8:] if any(cells := split(line))]
        header = [cells for cells in above[-2:] if _width(cells) >= _width(row) and _is_names(cells)]
        if not has_data(row) or not is_datum(next(filter(None, row))):
            continue
        earlier = [split(line) for line in lines[max(start - 3, 0) : start]]
        is_set_off = not all(map(str.strip, lines[start:first_row]))
        if not tables or (header and _differs(header, row, tables[-1].header, earlier, is_set_off)):
            is_all_above = not tables or (not tables[-1].header and start - tables[-1].first_row < 3)
            if is_all_above:  # A line or two that begin with a number, such as a date, are part of the titles.
                tables.clear()
            tables.append(_Table(0 if is_all_above else start, first_row, header))
    return tables


def _width(row: Cells) -> int:
    return max((index + 1 for index, cell in enumerate(row) if cell), default=0)


def _is_names(row: Cells) -> bool:
    return any(map(is_words, row)) and not any(map(is_datum, row)) and sum(map(bool, row)) > 1


def _differs(
    header: list[Cells], first: Cells, earlier_header: list[Cells], earlier_rows: list[Cells], is_set_off: bool
) -> bool:
    """Whether it begins another table, and is neither the same header again nor a message among the readings."""
    repeated = [name for row in header if row in earlier_header for name in row]
    if header[:1] == earlier_header[:1] or header[-1:] == earlier_header or any(map(is_time_name, repeated)):
        return False
    if _width(header[-1]) == _width(first) and _width(first) not in map(_width, [*earlier_rows, *earlier_header]):
        return True
    before, after = (Notation().reading("".join(row[:1])) for row in ([[], *earlier_rows][-1], first))
    if earlier_header and is_set_off and before is not None and after is not None and after < before:
        return True
    earlier_names = {name for row in earlier_header for name in row if name}
    return bool(earlier_names) and any(name in earlier_names or is_time_name(name) for row in header for name in row)
