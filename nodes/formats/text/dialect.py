"""How a line of text divides into cells."""

import csv
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

from nodes.errors import InputError
from nodes.formats.common.findings import shown
from nodes.formats.common.options import TableOptions
from nodes.formats.common.times import STAMP, is_stamp
from nodes.formats.text.cells import is_missing, is_number, is_words, tidy

COMMENT_MARKS = ("#", "//", "%")

_CLOCK = re.sub(r"\?P<\w+>", "?:", STAMP)
_MONITOR_STAMP = re.compile(rf"\s*(?:\[({_CLOCK})\]:?|({_CLOCK}) ?-?>) ?")
_LEADING_STAMP = re.compile(rf"\s*\[?({_CLOCK})\]?")
_LABELLED = re.compile(
    rf"""(?<![\w.])([^\W\d][\w ()\[\]/°%.-]{{0,40}}?)["']? ?[:=]\s{{0,20}}["']?"""
    rf"""({_CLOCK}(?![^\s,;"'}}])|[^\s,;|"'}}]+(?:,\d+(?![\w:=.]))?)"""
)
_COLOUR = re.compile(r"\x1b\[[\d;]*[A-Za-z]|\x1a")
_TRAILING_COMMENT = re.compile(r"\s(?:#\s|//).*")
_SEPARATOR_HINT = re.compile(r'"?sep=(.)"?', re.IGNORECASE)
_SAMPLE_LINES = 60
_SAMPLE_CHARACTERS = 1000


def is_comment(line: str) -> bool:
    """A spreadsheet's #N/A is none."""
    line = line.lstrip()
    return line.startswith(COMMENT_MARKS) and not is_missing(re.split(r"[,;\t]", line[:12])[0].strip())


@dataclass(frozen=True)
class Dialect:
    separator: str | None = None
    """None for runs of white space."""
    stamped: bool = False
    """A serial monitor has put its clock before each line, and that is the first cell."""
    labels: tuple[str, ...] = ()
    """Cells are written `label: value`, and these are the columns."""
    worded_headers: bool = False
    """Any line that begins with a word is part of a header, as between the segments of a LabVIEW file."""

    def is_comment(self, line: str) -> bool:
        return is_comment(line) or (self.worded_headers and (line[:1].isalpha() or line[:1] == "*" or line.isspace()))

    def split(self, line: str) -> list[str]:
        """No cells for a blank line, or one that has none of the labels."""
        line = _cleaned(line)
        if not line.strip():
            return []
        stamp = []
        if self.stamped:
            match = (_LEADING_STAMP if self.labels else _MONITOR_STAMP).match(line)
            stamp, line = ([match[match.lastindex or 0]], line[match.end() :]) if match else ([""], line)
        if not self.labels:
            return stamp + self._divide(line)
        found = dict(_LABELLED.findall(line))
        return stamp + [found.get(label, ABSENT) for label in self.labels]

    def _divide(self, line: str) -> list[str]:
        if self.separator is None:
            return [cell.strip('"') for cell in line.split()]
        if '"' in line:
            try:
                cells = next(csv.reader([line], delimiter=self.separator, skipinitialspace=True))
            except csv.Error:
                cells = [line]
        else:
            cells = line.split(self.separator)
        return [cell.strip() for cell in cells]


ABSENT = "(absent)"
"""The cell of a label that a line does not have. Being words, it makes the line a message and no missing reading."""

LONE = Dialect("\n")
"""The whole line is one cell."""


def _cleaned(line: str) -> str:
    if "\x1b" in line or "\x1a" in line:
        line = _COLOUR.sub("", line)
    if "#" in line or "//" in line:
        line = _TRAILING_COMMENT.sub("", line)
    return tidy(line)


def find_dialect(lines: Sequence[str], options: TableOptions) -> Dialect:
    """The dialect under which most digits are part of a number or a time."""
    if lines and (hint := _SEPARATOR_HINT.fullmatch(lines[0].strip(" "))) and hint[1] != '"':
        return Dialect(hint[1])
    lines = [_cleaned(line[:_SAMPLE_CHARACTERS]) for line in lines if line.strip() and not is_comment(line)]
    sample = [line for line in lines if re.search(r"\d", line)][-_SAMPLE_LINES:]
    stamped = 2 * sum(bool(_MONITOR_STAMP.match(line)) for line in sample) > len(sample)
    separators = [mark for mark in "\t;|," if any(mark in line.strip(" ") for line in sample)]
    if options.decimal == "," and "," in separators and not any('"' in line for line in sample):
        separators.remove(",")
    dialects = [Dialect(mark, stamped) for mark in (*separators, LONE.separator, None)]
    candidates = _labelled(sample) + [dialect for dialect in dialects if _divides_many(dialect, sample)]
    best = max(candidates, key=lambda dialect: _digits_read(dialect, sample))
    if best.separator == "," and _commas_are_decimal(best, lines, options):
        return Dialect(LONE.separator, stamped)
    return best


def _divides_many(dialect: Dialect, lines: Sequence[str]) -> bool:
    """A separator in a title alone is none."""
    divided = sum(len(dialect.split(line)) > 1 + dialect.stamped for line in lines)
    return dialect.separator == LONE.separator or 3 * divided >= len(lines)


def _labelled(lines: Sequence[str]) -> list[Dialect]:
    pairs = [pair for line in lines for pair in _LABELLED.findall(line)]
    seen = Counter(label for label, value in pairs if is_number(value) or is_stamp(value))
    labels = tuple(label for label, count in seen.items() if 3 * count > max(seen.values()))
    stamped = 2 * sum(bool(_LEADING_STAMP.match(line)) for line in lines) > len(lines)
    return [Dialect(None, stamped, labels)] if labels else []


def _digits_read(dialect: Dialect, lines: Sequence[str]) -> int:
    """Numbers that stand among words, as in a message, do not count."""
    total = 0
    for cells in map(dialect.split, lines):
        read = [cell for cell in cells if is_number(cell) or is_stamp(cell)]
        if dialect.separator or dialect.labels or len(cells) - len(read) <= len(read) + 1 - dialect.stamped:
            total += sum(character.isdigit() for cell in read for character in cell)
        elif dialect.stamped:
            total += sum(character.isdigit() for character in cells[0])
    return total


def _commas_are_decimal(dialect: Dialect, lines: Sequence[str], options: TableOptions) -> bool:
    """Whether lines such as 3,25 hold one number each and not two."""
    rows = [dialect.split(line)[dialect.stamped :] for line in lines]
    data = [row for row in rows if row and is_number(row[0])]
    whole = [",".join(row) for row in data]
    if not data or options.decimal == "." or any("." in text or not is_number(text) for text in whole):
        return False
    if any(", " in line for line in lines[-2:]):
        return False
    pairs = [row for row in data if len(row) == 2 and row[1]]
    header = rows[: rows.index(data[0])][-1:]
    has_times = options.time_column is not None and not options.ignores_times
    if not pairs or has_times or (header and len(header[0]) == 2 and all(header[0])):
        return False
    firsts = [float(row[0]) for row in pairs if row[0].lstrip("+-").isdecimal()]
    if 10 * sum(a < b for a, b in pairwise(firsts)) >= 7 * (len(firsts) - 1):
        return False
    has_one_name = bool(header) and len(header[0]) == 1 and is_words(header[0][0])
    if has_one_name or any(re.fullmatch(r"0\d+|\d+[eE].*", row[1]) for row in pairs):
        return True
    if options.column is not None:
        return False
    raise InputError(
        f"{shown(whole[0])} may be one number or two: choose a column with --column,"
        ' or set decimal = "," (a header line settles it too)'
    )
