"""The fast path for text: many regular lines at once. It gives what `RowParser` would, or declines."""

import re
from decimal import Decimal

import numpy as np

from nodes.dsp.arrays import Array, Floats
from nodes.formats.common.numbers import are_counts
from nodes.formats.text.dialect import LONE, Dialect
from nodes.formats.text.rows import RowParser

_IRREGULAR = ("#", "%", "//", "\0", "\x1a", "\x1b")
_TIME_OF_DAY = r"(?:[01]\d|2[0-3]):[0-5]\d:[0-5]\d(?:\.\d{1,9})?"
_TIMES_OF_DAY = re.compile(rf"(?:{_TIME_OF_DAY}\n)++")
_DATES = re.compile(rf"(?:20\d\d-\d\d-\d\d[T ]{_TIME_OF_DAY}Z?\n)++")
_EXACT = 1 << 53


def parse_regular(lines: list[str], dialect: Dialect, parser: RowParser) -> Floats | None:
    """None unless each line is a reading that needs no remark."""
    plain = _plain(lines, dialect, parser)
    if plain is None or parser.blanks:
        return None
    try:
        items = _timed(plain, dialect, parser) if parser.timed else _load(plain, dialect, parser, None)["reading"]
    except (ValueError, ArithmeticError):
        return None
    values = items[:, 1] if parser.timed else items
    if np.isinf(values).any() or (parser.options.counts and not are_counts(values).all()):
        return None
    if parser.timed:
        parser.clock.latest = float(items[-1, 0])
    return items


def _plain(lines: list[str], dialect: Dialect, parser: RowParser) -> list[str] | None:
    """The lines without quotes and with decimal points, where that is a matter of replacing characters."""
    layout, text = parser.layout, "\n".join(lines)
    if dialect.stamped or dialect.labels or not text.isascii() or any(mark in text for mark in _IRREGULAR):
        return None
    if dialect.worded_headers and any(map(dialect.is_comment, lines)):
        return None
    plain = text
    if '"' in text:
        ends = re.escape(dialect.separator or " \t") + "\n"
        if not re.fullmatch(rf'(?:(?:"[^"{ends}]++"|[^"{ends}]*+)[{ends}])++', text + "\n"):
            return None
        plain = plain.replace('"', "")
    marks = {layout.notation.mark, layout.time_notation.mark if parser.timed else layout.notation.mark}
    if "," in marks:
        if "." in text or len(marks) > 1 or dialect.separator == ",":
            return None
        plain = plain.replace(",", ".")
    return None if not plain.strip() else lines if plain is text else plain.split("\n")


def _load(lines: list[str], dialect: Dialect, parser: RowParser, time_type: type | None) -> Array:
    choice = parser.layout.choice
    fields: list[tuple[str, type | str]] = [(str(index), "S1") for index in range(parser.layout.width)]
    fields[choice.readings.number - 1] = ("reading", float)
    if choice.times and time_type:
        fields[choice.times.number - 1] = ("time", time_type)
    separator = None if dialect == LONE else dialect.separator
    table = np.loadtxt(lines, np.dtype(fields), comments=None, delimiter=separator, ndmin=1)
    if len(table) != len(lines):
        raise ValueError("a line is blank")
    return table


def _timed(lines: list[str], dialect: Dialect, parser: RowParser) -> Floats:
    """Times are subtracted from the origin exactly, in the cheapest type that allows it."""
    clock, times = parser.clock, parser.layout.choice.times
    origin = clock.origin
    if origin is None or times is None:
        raise ValueError("the clock has not started")
    if times.is_clock:
        table = _load(lines, dialect, parser, object)
        elapsed = _since(origin * 10**9, _nanoseconds(table["time"].tolist())) / 1e9
    elif not origin:
        table = _load(lines, dialect, parser, float)
        elapsed = table["time"]
    else:
        table, elapsed = _from_origin(lines, dialect, parser, origin)
    seconds = elapsed / clock.per_second
    if not (np.isfinite(seconds).all() and seconds[0] >= clock.latest and (seconds[1:] >= seconds[:-1]).all()):
        raise ValueError("a time is missing or runs backwards")
    return np.column_stack([seconds, table["reading"]])


def _from_origin(lines: list[str], dialect: Dialect, parser: RowParser, origin: Decimal) -> tuple[Array, Floats]:
    table = _load(lines, dialect, parser, object)
    cells = table["time"].tolist()
    digits = "".join(cells)
    if digits.isdigit() and origin == int(origin):
        return table, _since(origin, np.array(cells, np.int64)).astype(float)
    if "_" in digits:  # Python's own way to group digits
        raise ValueError("not a number")
    return table, np.array([float(Decimal(cell) - origin) for cell in cells])


def _nanoseconds(cells: list[str]) -> Array:
    text = "\n".join(cells) + "\n"
    if _TIMES_OF_DAY.fullmatch(text):
        cells = ["1970-01-01T" + cell for cell in cells]
    elif _DATES.fullmatch(text):
        cells = text.replace("Z", "").splitlines()
    else:
        raise ValueError("not in the ISO form")
    return np.array(cells, "datetime64[ns]").view(np.int64)


def _since(origin: Decimal, ticks: Array) -> Array:
    if origin != int(origin) or max(abs(int(end) - int(origin)) for end in (ticks.min(), ticks.max())) >= _EXACT:
        raise ValueError("the difference would be rounded")
    return ticks - int(origin)
