"""The names of a table's columns, among the titles and settings above it."""

import re
from collections.abc import Sequence
from itertools import pairwise

from nodes.errors import InputError
from nodes.formats.common.columns import is_among
from nodes.formats.common.options import ColumnKeys
from nodes.formats.common.rates import StatedRate, find_rate
from nodes.formats.text.cells import Cells, Notation, has_data, is_datum, is_number, is_words, split_unit
from nodes.formats.text.dialect import Dialect

_HEADER_ROWS = 3
_UNIT_ENDINGS = ("second", "seconds", "sequence", "volts", "units", ":ss")
_WIDEST_SETTINGS = 32


def numbers_as_names(row: Cells, below: Sequence[Cells], width: int, column: ColumnKeys | None) -> Cells | None:
    """The row as a header, if it names its columns by numbers such as wavelengths and has no time of its own."""
    if len(below) < 2 or not width - 2 <= len(row) <= width:
        return None
    if row == list(map(str, range(width))):  # Pandas numbers the columns that have no names.
        return row if width > 1 and all("." in "".join(each) for each in below[:2]) else None
    names = [""] * (width - len(row)) + row
    numbers = [Notation().reading(split_unit(name)[0]) or 0.0 for name in names if is_number(name)]
    if is_datum(names[0]) or not all(is_datum(each[0]) for each in below[:2]) or len(set(numbers)) < len(numbers):
        return None
    is_ordered = numbers in (sorted(numbers), sorted(numbers, reverse=True))
    is_evident = len(numbers) > 1 if is_words(names[0]) else len(numbers) > 2 and is_ordered
    return names if is_evident or (numbers and is_among(names, column)) else None


def find_header(above: Sequence[Cells], numeric: list[int], width: int, dialect: Dialect) -> list[Cells]:
    """The row of names that stands over the columns, and the row of units if there is one."""
    rows = [_as_names(row, dialect) for row in above if any(row)][-_HEADER_ROWS:]

    def fits(row: Cells) -> bool:
        named = sum(index < len(row) and is_words(row[index]) for index in numeric)
        if dialect.separator is None:
            return named > 0 and len(row) == width
        return 2 * named > len(numeric) or (named > 0 and len(row) >= width and not has_data(row))

    header = list(filter(fits, rows))[-2:]
    has_units = bool(header) and all(_is_unit(cell, width) for cell in header[-1][: numeric[-1] + 1])
    return header if has_units else header[-1:]


def _as_names(row: Cells, dialect: Dialect) -> Cells:
    if dialect.stamped:
        return ["time", *_as_names(row[1:], Dialect(dialect.separator))]
    return re.findall(r"\S+(?: [(\[][^)\]]*[)\]])?", " ".join(row)) if dialect.separator is None else row


def _is_unit(cell: str, width: int) -> bool:
    return not cell or cell[0] in "([" or (width > 1 and (len(cell) <= 4 or cell.lower().endswith(_UNIT_ENDINGS)))


def require_a_name_each(above: Sequence[Cells], numeric: list[int]) -> None:
    """Numbers with decimal commas fall apart between commas, into more columns than there are names."""
    names = next((row for row in reversed(above) if any(row)), [])
    if 1 < len(names) < len(numeric) and all(map(is_words, names)):
        raise InputError(
            f"the header names {len(names)} columns, but the rows hold {len(numeric)} numbers. Decimal commas need"
            " another separator; if these are none, choose a column with --column"
        )


def stated_rate(rows: Sequence[Cells]) -> StatedRate | None:
    """An oscilloscope writes a setting's value beside its name, or under it in the row of units."""
    worded = [row[:_WIDEST_SETTINGS] for row in rows if any(cell[:1].isalpha() for cell in row[:_WIDEST_SETTINGS])]
    lines = ["\t".join(row) for row in worded]
    for above, row in pairwise(worded[:_HEADER_ROWS]):
        if is_words(row[0]) and not has_data(above) and not has_data(row[:2]):
            lines += map("\t".join, zip(above, row, strict=False))
    return find_rate(lines)
