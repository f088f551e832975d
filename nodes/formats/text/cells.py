"""What one cell of a table says: a number, a missing reading, words, or something damaged."""

import math
import re
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from nodes.formats.common.times import is_stamp

Cells = list[str]

UNCOMPUTED = "(a formula with no stored value)"
"""Stands for such a cell of a workbook."""

_PLAIN = re.compile(r"[+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?0*\d{1,4})?", re.ASCII)
_WITH_UNIT = re.compile(r"(.*\d) ?([^\W\d_]{1,4}(?:/[^\W\d_]{1,3})?|%|°[CF]?)")
_GROUPED = {
    mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}(?:[{other} ']\d{{3}})+(?:[{mark}]\d*)?", re.ASCII)
    for mark, other in (".,", ",.")
}
_MISSING = re.compile(
    r"|-+|\?|\.|[+-]?(?:nan|inf|infinity)|n/?a|n\.a\.|null|none|missing|ovf|err|error|timeout"
    r"|#(?:n/a|nv|div/0!|value!|num!|ref!|name\?|null!)",
    re.IGNORECASE,
)
_DAMAGED = re.compile(r"(?:[\W_]*|\S)\d[^\s]*(?: [\d\W]+)*(?: \S{1,3})?")
_HEDGED = re.compile(r'"?(?:about|around|approx\w*|ca|circa|roughly|maybe|perhaps|probably)\.? ?[-+]?\d', re.IGNORECASE)
_TYPOGRAPHY = {
    **{code + 0xFEE0: code for code in range(0x21, 0x7F)},  # full-width forms
    **str.maketrans("\u2212\u2013\u2019\u00a0\u2009\u202f\u3000", "--'    ", "\u200b"),
}
_LONGEST_NUMBER = 400


class Notation(NamedTuple):
    """How a column writes its numbers."""

    mark: str | None = None
    """The decimal mark, where it is known."""
    unit: str = ""
    """What follows each number."""
    fraction_digits: int = 0
    """Of clock times whose fractions of a second lack their leading zeros."""

    def plain(self, cell: str) -> str | None:
        """The cell's number as Python writes numbers, or None if it is not exactly one number."""
        if len(cell) > _LONGEST_NUMBER:
            return None
        if self.unit:
            cell = cell.removesuffix(self.unit).rstrip()
        if self.mark != "," and _PLAIN.fullmatch(cell):
            return cell
        if self.mark:
            return _under(self.mark, cell) or (cell if _PLAIN.fullmatch(cell) else None)
        readings = {_under(mark, cell) for mark in ".,"} - {None}
        return readings.pop() if len(readings) == 1 else None

    def reading(self, cell: str) -> float | None:
        """NaN for a missing reading, and None for a cell that is no reading."""
        if (text := self.plain(cell)) is None:
            return math.nan if is_missing(cell) else None
        value = float(text)
        return value if math.isfinite(value) else math.nan


def _under(mark: str, cell: str) -> str | None:
    if _GROUPED[mark].fullmatch(cell):
        cell = re.sub(rf"[^\d+\-{mark}]", "", cell)
    elif mark == "," and "." in cell:
        return None
    cell = cell.replace(mark, ".")
    return cell if _PLAIN.fullmatch(cell) else None


def tidy(text: str) -> str:
    """Typographic digits, spaces and minus signs as plain ones."""
    return text if text.isascii() else text.translate(_TYPOGRAPHY)


def split_unit(cell: str) -> tuple[str, str]:
    match = _WITH_UNIT.fullmatch(cell) if len(cell) <= _LONGEST_NUMBER else None
    return (match[1], match[2]) if match else (cell, "")


def is_number(cell: str) -> bool:
    """In any notation."""
    number = split_unit(cell)[0]
    return len(cell) <= _LONGEST_NUMBER and bool(_under(".", number) or _under(",", number))


def is_missing(cell: str) -> bool:
    return bool(_MISSING.fullmatch(cell))


def is_damaged(cell: str) -> bool:
    """Whether a cell that is no number was meant for one, unlike a message."""
    return bool(_DAMAGED.fullmatch(cell[:60]))


def is_hedged(cell: str) -> bool:
    """As "about 12": it stands where a value should, so it is neither a header nor a message."""
    return bool(_HEDGED.match(cell))


def is_words(cell: str) -> bool:
    if is_missing(cell) or is_number(cell):
        return False
    return (cell[0].isascii() and cell[0].isalpha()) or not is_damaged(cell)


def evident_mark(cells: Iterable[str]) -> str | None:
    """The decimal mark, by the cells that are numbers under one mark alone."""
    votes = 0
    for cell in cells:
        if ("." in cell or "," in cell) and len(cell) <= _LONGEST_NUMBER:
            number = split_unit(cell)[0]
            votes += bool(_under(".", number)) - bool(_under(",", number))
    return "." if votes > 0 else "," if votes < 0 else None


def has_thousands_points(cells: Sequence[str]) -> bool:
    """As in 950, 1.000, 1.050: whatever writes the zeros of 1.000 as decimals would also write 950.000."""
    return any(re.fullmatch(r"\d{3}", cell) for cell in cells) and any(re.search(r"\.\d\d0$", cell) for cell in cells)


def has_data(cells: Cells) -> bool:
    return any(is_number(cell) for cell in cells)


def is_datum(cell: str) -> bool:
    return is_number(cell) or is_stamp(cell)
