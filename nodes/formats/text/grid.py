"""A table that is in cells already, from a workbook, a database or a document."""

import math
from collections.abc import Iterable
from itertools import chain, islice

from nodes.errors import InputError
from nodes.formats.common.checker import count_fault
from nodes.formats.common.columns import HEAD_ROWS
from nodes.formats.common.findings import CHUNK, Chunks, Findings
from nodes.formats.common.options import TableOptions
from nodes.formats.common.rates import StatedRate
from nodes.formats.text.cells import Cells, has_data
from nodes.formats.text.layout import find_layout
from nodes.formats.text.rows import Row, RowParser


def read_cells(
    findings: Findings,
    table: Iterable[Cells],
    options: TableOptions,
    place: str,
    names: Cells | None = None,
    rate: StatedRate | None = None,
) -> Chunks:
    """With `names`, the table has no header of its own. `place` is what a row is called in messages."""
    rest, head = iter(table), []
    for row in rest:
        head.append(row if any(row) or names else [])  # Empty cells before the first reading are a margin.
        if has_data(row):
            break
    head += islice(rest, HEAD_ROWS - 1)
    layout = find_layout(head, options, findings, names=names, rate=rate, is_plain=bool(names))
    if place != "row" and sum(map(bool, head[layout.first])) == 1:
        head += rest
        _remark_on_ends(head, place, options, findings)
    parser = RowParser(layout, options, findings, place)
    findings.stream, findings.skipped_lines = parser.stream, layout.first
    rows = (Row(number, cells) for number, cells in enumerate(chain(head[layout.first :], rest), layout.first + 1))
    while batch := list(islice(rows, CHUNK)):
        yield from parser.parse(batch)
    yield from parser.finish()


def _remark_on_ends(cells: list[Cells], place: str, options: TableOptions, findings: Findings) -> None:
    """At either end of one row of readings, an empty cell may be a margin or a missing reading."""
    if not any(cells[0]) and options.counts and place == "cell":
        raise InputError(f"cell 1: {count_fault(math.nan)}; if the empty cell is a margin, delete it")
    for end, cell in (("first", cells[0]), ("last", cells[-1])):
        if not any(cell):
            findings.notes.append(f"The row's empty {end} cell is taken for a margin, and not for a missing reading.")
