"""LabVIEW measurement files (.lvm): an ordinary table, cut into segments by headers that say when each began."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

from nodes.dsp.arrays import Floats
from nodes.errors import InputError
from nodes.formats.common.findings import Findings
from nodes.formats.common.rates import StatedRate
from nodes.formats.common.segments import Segments
from nodes.formats.common.times import parse_stamp
from nodes.formats.text.cells import Notation
from nodes.formats.text.dialect import Dialect
from nodes.formats.text.rows import RowParser
from nodes.limits import MAX_MAGNITUDE

_SIGNATURE = "labview measurement"
_TAGS = ("decimal_separator", "x_columns", "multi_headings", "x0", "delta_x", "date", "time")


@dataclass(frozen=True)
class FileHeader:
    dialect: Dialect
    decimal: str | None
    rate: StatedRate | None
    """That of the first channel, where the table has no times."""
    names: list[str]
    may_recur: bool


def is_labview(lines: Sequence[str]) -> bool:
    return next((line for line in lines if line.strip()), "").strip().lower().startswith(_SIGNATURE)


def read_header(lines: Sequence[str]) -> FileHeader:
    comma = any(line.lower().split()[:1] == ["separator,comma"] for line in lines)
    dialect = Dialect("," if comma else "\t", worded_headers=True)
    tags: dict[str, str] = {}
    for cells in map(dialect.split, lines):
        if _ends_header(cells, tags, 1):
            decimal = tags.get("decimal_separator")
            decimal = decimal if decimal in (".", ",") else None
            step = _step(tags, decimal) if tags.get("x_columns", "").lower() == "no" else None
            may_recur = tags.get("multi_headings", "").lower() != "no"
            return FileHeader(dialect, decimal, StatedRate(1 / step) if step else None, cells, may_recur)
    raise InputError("begins as a LabVIEW file, but has no X_Value row to name its columns")


def _ends_header(cells: list[str], tags: dict[str, str], column: int) -> bool:
    """Keeps the value that a line of a header has for one column, or else for the first channel."""
    tag = cells[0].lower() if cells else ""
    if tag in _TAGS and len(cells) > 1:
        tags[tag] = cells[column] if column < len(cells) and cells[column] else cells[1]
    return tag == "x_value"


def _number(text: str, decimal: str | None) -> float | None:
    value = Notation(decimal).reading(text)
    return value if value is not None and abs(value) < MAX_MAGNITUDE else None


def _step(tags: dict[str, str], decimal: str | None) -> float | None:
    step = _number(tags.get("delta_x", ""), decimal)
    return step if step and step > 1 / MAX_MAGNITUDE else None


class _SegmentHeaders:
    """Turns the lines of each segment's header into a start and a step, for the channel in one column."""

    def __init__(self, header: FileHeader, column: int, findings: Findings) -> None:
        self.segments = Segments(findings)
        self.step = 1 / header.rate.rate if header.rate else 0.0
        self.start = 0.0
        """Seconds from the first segment to the latest, by the headers."""
        self._header, self._column = header, column
        self._tags: dict[str, str] = {}
        self._x0: float | None = None
        self._moment: float | None = None

    def take(self, line: str, readings_before: int) -> None:
        if not _ends_header(self._header.dialect.split(line), self._tags, self._column):
            return
        tags, decimal = self._tags, self._header.decimal
        stamp = parse_stamp(f"{tags.get('date', '')} {tags.get('time', '')}".strip())
        x0, moment = _number(tags.get("x0", ""), decimal), float(stamp.value) if stamp else None
        by_x0 = 0.0 if x0 is None or self._x0 is None else x0 - self._x0
        by_clock = 0.0 if moment is None or self._moment is None else moment - self._moment
        # With relative times X0 moves on from segment to segment. With absolute times it stays, and Time moves on.
        interval = by_x0 if by_x0 > 0 else by_x0 + by_clock
        self._x0, self._moment, self.start = x0, moment, self.start + interval
        self.step = _step(tags, decimal) or self.step
        if self._header.rate:
            self.segments.begin(readings_before, self.step, interval or None)


class Timing:
    """Gives a table's readings the times that its segments' headers state.

    The trace is even where one rate describes it. That takes a look at `all_lines`, which a pipe does not allow.
    """

    def __init__(self, header: FileHeader, parser: RowParser, all_lines: Callable[[], Iterable[str]] | None) -> None:
        self._parser, column = parser, parser.layout.choice.readings[0].number - 1
        self._headers = _SegmentHeaders(header, column, parser.findings)
        self._adds_times = False
        if header.rate and not parser.timed and not parser.options.ignores_times:
            step = _even_step(header, column, all_lines()) if all_lines else None
            self._adds_times = step is None and (header.may_recur or all_lines is not None)
            if self._adds_times:
                parser.findings.stream = parser.stream.but(timed=True, rate=None)
            elif step and not parser.options.rate:
                parser.findings.stream = parser.stream.but(rate=1 / step)

    def take_header_line(self, line: str) -> None:
        self._headers.take(line, self._parser.count + self._parser.blanks)
        self._parser.restart_at = self._headers.start

    def timed(self, items: Floats) -> Floats:
        return self._headers.segments.timed(items) if self._adds_times and len(items) else items


def _even_step(header: FileHeader, column: int, lines: Iterable[str]) -> float | None:
    """None if there is a pause or a change of rate."""
    headers, readings = _SegmentHeaders(header, column, Findings()), 0
    for line in lines:
        if line[:1].isalpha():
            headers.take(line, readings)
            if not headers.segments.is_even:
                return None
        elif line[:1] == header.dialect.separator and not line.isspace():
            readings += 1
    return headers.step
