"""The shape of a table of text cells, learnt from its first rows: header, columns, notation, first reading."""

from collections import Counter
from collections.abc import Sequence
from itertools import takewhile, zip_longest
from typing import NamedTuple

import numpy as np

from nodes.errors import InputError
from nodes.formats.common.choice import Choice, choose
from nodes.formats.common.columns import Column
from nodes.formats.common.findings import Findings, shown
from nodes.formats.common.options import TableOptions
from nodes.formats.common.rates import StatedRate
from nodes.formats.common.sensors import Labels, Sensor, choose_sensor
from nodes.formats.common.times import is_stamp, parse_stamp, unpadded_digits
from nodes.formats.text.cells import (
    Cells,
    Notation,
    evident_mark,
    has_data,
    has_thousands_points,
    is_datum,
    is_hedged,
    is_number,
    is_words,
    split_unit,
)
from nodes.formats.text.dialect import ABSENT, LONE, Dialect, header_length
from nodes.formats.text.header import find_header, numbers_as_names, require_a_name_each, stated_rate
from nodes.limits import MAX_COLUMNS

_NO_READINGS = "holds no readings: no column of numbers was found"
_PANDAS_HEADER = ["", "0"]
"""What pandas writes over an unnamed column."""
_MOST_ROWS_ACROSS = 8


class Layout(NamedTuple):
    choice: Choice
    notations: tuple[Notation, ...]
    """Of each sensor's readings."""
    time_notation: Notation
    width: int
    """Cells in a usual row."""
    room: int
    """Cells that a row may fill with numbers."""
    first: int
    """Rows before the first reading."""
    sensor: Sensor | None = None


def runs_across(rows: Sequence[Cells]) -> bool:
    """Whether a whole table has its readings in a row and not in a column."""
    lengths = [count for row in rows if (count := sum(is_number(cell) or is_stamp(cell) for cell in row))]
    if len(lengths) == 1 == sum(map(any, rows)):
        return lengths[0] > 2
    return bool(lengths) and max(lengths) > max(2 * len(lengths), _MOST_ROWS_ACROSS)


def transposed(rows: Sequence[Cells]) -> list[Cells]:
    """Short rows, such as titles, are left blank."""
    longest = max(map(len, rows))
    kept = [row if 4 * sum(map(bool, row)) > min(longest, 40) else [] for row in rows]
    return [list(cells) for cells in zip_longest(*kept, fillvalue="")]


def find_layout(
    rows: Sequence[Cells],
    options: TableOptions,
    findings: Findings,
    dialect: Dialect = LONE,
    names: Cells | None = None,
    rate: StatedRate | None = None,
    is_plain: bool = False,
) -> Layout:
    """`names` and `rate` are what the file says outside these rows. A plain table has no row but its readings."""
    above = header_length(["\t".join(row[:_MOST_ROWS_ACROSS]) for row in rows])
    data = [row for row in rows[above:] if has_data(row)] or [row for row in rows if has_data(row)]
    if not data:
        raise InputError(_NO_READINGS)
    widths = Counter(map(len, data))
    width = max(widths, key=lambda count: (widths[count], count))
    if width > MAX_COLUMNS:
        raise InputError(f"has {width:,} columns; the limit is {MAX_COLUMNS:,}")
    full = [row for row in data if len(row) >= width]
    numeric = _numeric_columns(full, width)
    if options.column is None and not is_plain:
        numeric = [index for index in numeric if not _holds_settings(full, index)] or numeric
    first, header = (0, []) if is_plain else _top(rows, numeric, width, options, findings, dialect)
    header = header or ([names] if names and (len(names) == width or dialect.worded_headers) else [])
    body = [row for row in rows[first:] if has_data(row)]
    sensor, options = choose_sensor(_labels(rows[first:], header, numeric, width), options, findings)
    if sensor:
        body = [row for row in body if row[sensor.number - 1 : sensor.number] == [sensor.label]] or body
        numeric = [index for index in numeric if index != sensor.number - 1]
    numeric = _filled(numeric, body)
    cells = {index: [row[index] for row in body if index < len(row)] for index in numeric}
    mark = options.decimal or _mark_of_table(list(cells.values()), dialect, findings)
    notations = {index: _notation(cells[index], options.decimal, mark, dialect) for index in numeric}
    rate = rate or (None if is_plain else stated_rate(rows))
    columns = [_column(index, header, cells[index], notations[index], rate) for index in numeric]
    choice = choose(_readable(columns, cells), options, findings)
    time_notation = notations[choice.times.number - 1] if choice.times else Notation()
    if not choice.times and first and width == 1:
        _remark_on_top(rows[:first], rows[first], findings)
    room = max([width, *map(len, header)])
    of_readings = tuple(notations[column.number - 1] for column in choice.readings)
    return Layout(choice, of_readings, time_notation, width, room, first, sensor)


def _top(
    rows: Sequence[Cells], numeric: list[int], width: int, options: TableOptions, findings: Findings, dialect: Dialect
) -> tuple[int, list[Cells]]:
    """The number of rows before the first reading, and those of them that name the columns."""
    is_indented = numeric[:1] == [1] and not next(row for row in reversed(rows) if has_data(row))[0]
    settings = _rows_of_settings(rows) if is_indented else 0
    first = settings + _first_reading(rows[settings:], numeric, dialect)
    first -= bool(first and width == 1 and is_hedged("".join(rows[first - 1])))
    numeric = _filled(numeric, [row for row in rows[first:] if has_data(row)])
    if dialect.separator == "," and not options.says_columns:
        require_a_name_each(rows[:first], numeric)
    if dialect.labels:
        return first, []
    header = find_header(rows[:first], numeric, width, dialect)
    if header and not any(map(has_data, header)):
        return first, header
    for index in [first, *[index for index in range(first) if has_data(rows[index])][-1:]]:
        below = [row for row in rows[index + 1 : index + 9] if has_data(row)]
        if names := numbers_as_names(rows[index], below, width, options.column):
            findings.notes.append(f"The numbers in row {index + 1} are taken for the names of the columns.")
            return max(first, index + 1), [names]
    return first, header


def _filled(numeric: list[int], body: Sequence[Cells]) -> list[int]:
    return [index for index in numeric if any(index < len(row) and row[index] for row in body)] or numeric


def _labels(body: Sequence[Cells], header: Sequence[Cells], numeric: list[int], width: int) -> list[Labels]:
    names = [*(header[0] if header else ()), *[""] * width]
    full = [row for row in body if len(row) >= width and any(map(is_datum, row))]
    return [
        Labels(index + 1, names[index], ["" if row[index] == ABSENT else row[index] for row in full], index in numeric)
        for index in range(width)
    ]


def _mark_of_table(columns: list[Cells], dialect: Dialect, findings: Findings) -> str | None:
    """Between semicolons, 1.234 is as likely to be over a thousand."""
    mark = evident_mark(cell for column in columns for cell in column)
    if mark or dialect.separator != ";" or not any("." in cell and is_number(cell) for c in columns for cell in c):
        return mark
    mark, other, meaning = (
        (",", ".", "thousands") if any(map(has_thousands_points, columns)) else (".", ",", "decimals")
    )
    findings.notes.append(f"Points are taken to set off {meaning}; --set source.decimal={other} says otherwise.")
    return mark


def _remark_on_top(above: Sequence[Cells], first: Cells, findings: Findings) -> None:
    """In a lone column, a first reading that is empty or spoilt looks like part of the header."""
    if _has_free_number(above[-1]):
        findings.notes.append(f"{shown(above[-1][0])} is taken for a header, and not for the first reading.")
    elif len(above) == 2 and any(above[0]) and not above[1]:
        findings.notes.append("The blank under the header is taken for a margin, and not for a missing reading.")
    elif first == [""]:
        findings.notes.append("The empty cell under the header is taken for a missing reading, and not for a margin.")


def _readable(columns: list[Column], cells: dict[int, Cells]) -> list[Column]:
    if readable := [column for column in columns if len(column.head)]:
        return readable
    for cell in (cell for column in cells.values() for cell in column if "," in cell):
        raise InputError(
            f"{shown(cell)} can be read in two ways; --set source.decimal=. or --set source.decimal=, settles it"
        )
    raise InputError(_NO_READINGS)


def _has_free_number(row: Cells) -> bool:
    """As in "about 22": such words may be a name, or else a reading that someone has added to."""
    return any(is_words(cell) and " " in cell and is_number(cell.rpartition(" ")[2]) for cell in row)


def _numeric_columns(rows: Sequence[Cells], width: int) -> list[int]:
    """By the later rows, since settings above the table can outnumber a few readings."""
    late = rows[len(rows) // 2 :]
    found = []
    for index in range(width):
        data = sum(is_datum(row[index]) for row in late)
        words = sum(is_words(row[index]) and not is_stamp(row[index]) for row in late)
        if 3 * data > words or (not words and any(is_datum(row[index]) for row in rows)):
            found.append(index)
    return found


def _holds_settings(rows: Sequence[Cells], index: int) -> bool:
    """An oscilloscope may put its settings beside the first readings: a few numbers, or each after its own name."""
    filled = [number for number, row in enumerate(rows) if is_datum(row[index])]
    if 4 * (filled[-1] + 1) < len(rows):
        return True
    names = [rows[number][index - 1] for number in filled]
    is_over = index > 0 and not (rows[-1][index - 1] or rows[-1][index])
    return is_over and all(map(is_words, names)) and len(set(names)) == len(names)


def _rows_of_settings(rows: Sequence[Cells]) -> int:
    """Named rows on top, with a setting over each channel, where the table itself leaves the first column empty."""
    named = list(takewhile(lambda row: not any(row) or is_words(row[0]), rows))
    return len(named) if sum(map(has_data, named)) > 1 else 0


def _first_reading(rows: Sequence[Cells], numeric: list[int], dialect: Dialect) -> int:
    """The first well-filled row, or rows just above it that are incomplete or damaged."""

    def cells(row: Cells) -> Cells:
        return [row[index] for index in numeric if index < len(row)]

    def is_text(row: Cells) -> bool:
        return any(is_words(cell) and not is_stamp(cell) for cell in cells(row))

    def is_title(row: Cells) -> bool:
        return is_text(row) and not (dialect.labels or is_datum(cells(row)[0]))

    filled = [0 if is_title(row) else sum(map(is_datum, cells(row))) for row in rows]
    if not any(filled):
        raise InputError(_NO_READINGS)
    enough = min(max(filled), 2)
    first = next(index for index, count in enumerate(filled) if count >= enough and has_data(rows[index]))
    if rows[first] == _PANDAS_HEADER:
        return first + 1
    for index in reversed(range(first)):
        row = rows[index]
        is_short = bool(row) and len(row) <= numeric[-1]
        is_rule = any(row) and not "".join(row).strip("-")
        is_spoilt = is_text(row) and any(map(is_datum, cells(row))) and index == first - 1 and _has_free_number(row)
        is_date = len(numeric) == 1 and any(map(parse_stamp, row))
        if is_short or is_rule or is_date or row == _PANDAS_HEADER or (is_text(row) and not is_spoilt):
            break
        if any(cells(row)) or row == [""]:
            first = index
    return first


def _notation(cells: Cells, chosen: str | None, mark_of_table: str | None, dialect: Dialect) -> Notation:
    units = Counter(split_unit(cell)[1] for cell in cells if is_number(cell))
    mark = chosen or evident_mark(cells) or mark_of_table
    if mark is None and any("," in cell for cell in cells):
        mark = {";": ",", ",": "."}.get(dialect.separator or "")
    return Notation(mark, units.most_common(1)[0][0] if units else "", unpadded_digits(cells))


def _column(index: int, header: Sequence[Cells], cells: Cells, notation: Notation, rate: StatedRate | None) -> Column:
    names = tuple(row[index] for row in header if index < len(row) and row[index])
    stamps = [
        float(stamp.value) for cell in cells if ":" in cell and (stamp := parse_stamp(cell, notation.fraction_digits))
    ]
    if 2 * len(stamps) > sum(map(bool, cells)):
        return Column(index + 1, names, np.array(stamps), is_clock=True)
    values = np.array([notation.reading(cell) for cell in cells], float)
    if notation.unit:
        names = (*names, f"({notation.unit})")
    return Column(index + 1, names, values[np.isfinite(values)], rate=rate)
