"""How a line of text divides into cells."""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import pairwise

from nodes.errors import InputError
from nodes.formats.common.findings import shown
from nodes.formats.common.options import TableOptions
from nodes.formats.common.sensors import may_name_sensors
from nodes.formats.common.times import STAMP, is_stamp
from nodes.formats.text.cells import Notation, is_missing, is_number, is_words, tidy

COMMENT_MARKS = ("#", "//", "%")
STARTS_NUMBER = re.compile(r"(?<![^\s,;|:=\"'>\[(])[-+\u2212]?[.,]?\d")
BEGINS_NUMBER = re.compile(r"""[\s,;|"'(\[]*+[-+\u2212]?[.,]?\d""")

_CLOCK = re.sub(r"\?P<\w+>", "?:", STAMP)
_MONITOR_STAMP = re.compile(rf"\s*(?:\[({_CLOCK})\]:?|({_CLOCK}) ?-?>) ?")
_LEADING_STAMP = re.compile(rf"\s*\[?({_CLOCK})\]?")
_LABELLED = re.compile(
    rf"""(?<![\w.])([^\W\d][\w ()\[\]/°%.-]{{0,40}}?)["']? ?[:=]\s{{0,20}}["']?"""
    rf"""({_CLOCK}(?![^\s,;"'}}])|[^\s,;|"'}}]+(?:,\d+(?![\w:=.]))?)"""
)
_ESP_LOG = re.compile(r"(?<!\S)[EWIDV] \(([^()\s]+)\) ([^:]{1,40}):(.*)")
"""ESP-IDF's log line: a level, milliseconds since boot or a clock time, a tag, and a message."""
_FREE_NUMBER = re.compile(r"(?<![^\s,;|:=(])(?:[-+]?\d[^\s,;|:=)]*+|-?nan\b|-?inf\b)(?![:=])")
_TUPLE = re.compile(r"\s*(?:\((?=.*,)|\[)([^()\[\]]*?),?\s*[)\]],?\s*")
"""A Python tuple or list. Without a comma, round brackets may be a spreadsheet's way to write a negative number."""
_TERMINAL_CODE = re.compile(r"\x1b\[[\d;]*[A-Za-z]|\x1b\][^\x1b]*\x1b\\|(?:\u241b|\^\[)?\[[01](?:;3\d)?m|\x1a")
"""Colours and window titles. Some terminals save the escape character as a picture, or leave it out."""
_TRAILING_COMMENT = re.compile(r"\s(?:#\s|//).*")
_SEPARATOR_HINT = re.compile(r'"?sep=(.)"?', re.IGNORECASE)
_MOST_REPEATS = 8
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
    bracketed: bool = False
    """Each line is a tuple, as CircuitPython prints them for a plotter."""
    is_esp_log: bool = False
    """The labels are those of ESP-IDF's log lines, and the first is that of the log's own time."""
    worded_headers: bool = False
    """Any line that begins with a word is part of a header, as between the segments of a LabVIEW file."""

    def is_comment(self, line: str) -> bool:
        return is_comment(line) or (self.worded_headers and (line[:1].isalpha() or line[:1] == "*" or line.isspace()))

    def split(self, line: str) -> list[str]:
        """A blank line has no cells."""
        line = _cleaned(line)
        if not line.strip():
            return []
        if self.is_esp_log:
            found = _logged(line)
            has_reading = any(label in found for label in self.labels[1:])
            return [found.get(label, ABSENT) if has_reading else ABSENT for label in self.labels]
        stamp = []
        if self.stamped:
            match = (_LEADING_STAMP if self.labels else _MONITOR_STAMP).match(line)
            stamp, line = ([match[match.lastindex or 0]], line[match.end() :]) if match else ([""], line)
        if not self.labels:
            return stamp + self._divide(line)
        found = dict(_LABELLED.findall(line))
        return stamp + [found.get(label, ABSENT) for label in self.labels]

    def _divide(self, line: str) -> list[str]:
        if self.bracketed and (match := _TUPLE.fullmatch(line)):
            line = match[1]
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
    if "[" in line or "\x1b" in line or "\x1a" in line:
        line = _TERMINAL_CODE.sub("", line)
    if "#" in line or "//" in line:
        line = _TRAILING_COMMENT.sub("", line)
    return tidy(line)


def _logged(line: str) -> dict[str, str]:
    """The time and the numbers of ESP-IDF's log line. A number's label is the line's tag and the words before it."""
    if not (entry := _ESP_LOG.search(line)):
        return {}
    stamp, tag, message = entry.groups()
    found, end = {"time" if ":" in stamp else "time (ms)": stamp}, 0
    for number in _FREE_NUMBER.finditer(message):
        words = re.split("[,;|]", message[end : number.start()])[-1].strip(" \t:=()")
        label, end = f"{tag} {words}".strip(), number.end()
        found[f"{label} {len(found)}" if label in found else label] = number[0]
    return found


def header_length(lines: Sequence[str]) -> int:
    """The lines down to a row of names that stands under settings, which can outnumber a short table's rows; or 0."""
    labels: set[str] = set()
    numeric, length, last = 0, 0, ""
    for index, line in enumerate(lines):
        if BEGINS_NUMBER.match(line):
            is_under_names = last and not re.search(r"[,;|:=\t]\s*[-+]?[.,]?\d", last)
            length = index if is_under_names and len(labels) > 3 * numeric and index + 1 < len(lines) else length
            numeric, last = numeric + 1, ""
        elif line.strip():
            labels.add(re.split(r"[,;|:=\t]", line.strip())[0])
            last = line
    return length if 2 * len(labels) > sum(map(bool, map(str.strip, lines))) - numeric else 0


def find_dialect(lines: Sequence[str], options: TableOptions) -> Dialect:
    """The dialect under which most digits are part of a number or a time."""
    if lines and (hint := _SEPARATOR_HINT.fullmatch(lines[0].strip(" "))) and hint[1] != '"':
        return Dialect(hint[1])
    lines = [_cleaned(line[:_SAMPLE_CHARACTERS]) for line in lines if line.strip() and not is_comment(line)]
    sample = [line for line in lines[header_length(lines) :] if re.search(r"\d", line)][-_SAMPLE_LINES:]
    entries = [list(entry.items()) for entry in map(_logged, sample) if len(entry) > 1]
    if 2 * len(entries) > len(sample) and (labels := _usual_labels(pair for entry in entries for pair in entry[1:])):
        return Dialect(labels=(entries[-1][0][0], *labels), is_esp_log=True)
    stamped = 2 * sum(bool(_MONITOR_STAMP.match(line)) for line in sample) > len(sample)
    separators = [mark for mark in "\t;|," if any(mark in line.strip(" ") for line in sample)]
    if options.decimal == "," and "," in separators and not any('"' in line for line in sample):
        separators.remove(",")
    bracketed = 2 * sum(bool(_TUPLE.fullmatch(_MONITOR_STAMP.sub("", line))) for line in sample) > len(sample)
    dialects = [Dialect(mark, stamped, bracketed=bracketed) for mark in (*separators, LONE.separator, None)]
    candidates = _labelled(sample) + [dialect for dialect in dialects if _divides_many(dialect, sample)]
    best = max(candidates, key=lambda dialect: _digits_read(dialect, sample))
    if best.separator == "," and not bracketed and _commas_are_inside_numbers(best, lines, options):
        return Dialect(LONE.separator, stamped)
    return best


def _divides_many(dialect: Dialect, lines: Sequence[str]) -> bool:
    """A separator in a title alone is none."""
    divided = sum(len(dialect.split(line)) > 1 + dialect.stamped for line in lines)
    return dialect.separator == LONE.separator or 3 * divided >= len(lines)


def _usual_labels(pairs: Iterable[tuple[str, str]]) -> tuple[str, ...]:
    seen = Counter(label for label, value in pairs if is_number(value) or is_stamp(value))
    return tuple(label for label, count in seen.items() if 3 * count > max(seen.values()))


def _labelled(lines: Sequence[str]) -> list[Dialect]:
    pairs = [pair for line in lines for pair in _LABELLED.findall(line)]
    labels = _usual_labels(pairs)
    if labels and sum(label == labels[-1] for label, _ in pairs) > _MOST_REPEATS * len(lines):
        raise InputError(f"has many values of {shown(labels[-1])} on one line; give each record a line of its own")
    naming = Counter(label for label, _ in pairs if labels and label not in labels and may_name_sensors(label))
    labels += tuple(label for label, count in naming.items() if 2 * count > len(lines))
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


def _commas_are_inside_numbers(dialect: Dialect, lines: Sequence[str], options: TableOptions) -> bool:
    """Whether lines such as 3,25 hold one number each and not two."""
    rows = [dialect.split(line)[dialect.stamped :] for line in lines]
    data = [row for row in rows if row and is_number(row[0])]
    whole = [",".join(row) for row in data]
    if not data or any("." in text or not is_number(text) for text in whole):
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
    if options.decimal == ".":
        return has_one_name and all(map(Notation(".").plain, whole))
    if has_one_name or any(re.fullmatch(r"0\d+|\d+[eE].*", row[1]) for row in pairs):
        return True
    if options.says_columns:
        return False
    raise InputError(
        f"{shown(whole[0])} may be one number or two: choose a column with --column,"
        " or --set source.decimal=, (a header line settles it too)"
    )
