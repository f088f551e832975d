"""The fast path for text: many regular lines at once. It gives what `RowParser` would, or declines."""

import re
from collections.abc import Callable
from contextlib import suppress
from decimal import Decimal
from functools import partial
from typing import Any

import numpy as np

from nodes.dsp.arrays import Array, Floats
from nodes.formats.common.checker import are_counts
from nodes.formats.text.dialect import LONE, Dialect
from nodes.formats.text.rows import RowParser
from nodes.formats.text.template import DATE, TIME_OF_DAY, cells_by_template

Load = Callable[[type], Any]
"""Gives an array "reading_N" for each sensor and, where there are times, "time" in the type asked for."""

_IRREGULAR = ("#", "%", "//", "\0", "\x1a", "\x1b")
_TIMES_OF_DAY = re.compile(rf"(?:{TIME_OF_DAY}\n)++")
_DATES = re.compile(rf"(?:{DATE}{TIME_OF_DAY}Z?\n)++")
_EXACT = 1 << 53


def parse_regular(lines: list[str], dialect: Dialect, parser: RowParser) -> Floats | None:
    """None unless each line is a reading that needs no remark, and the last does not leap ahead in time."""
    if not parser.is_settled or parser.layout.choice.fraction:
        return None
    with suppress(ValueError, ArithmeticError):
        if plain := _plain(lines, dialect, parser):
            return _accepted(partial(_load, plain, dialect, parser), parser)
    with suppress(ValueError, ArithmeticError):
        if cells := cells_by_template(lines, dialect, parser.layout):
            return _accepted(partial(_convert, cells), parser)
    return None


def _accepted(load: Load, parser: RowParser) -> Floats:
    items: Floats = _timed(load, parser) if parser.timed else _items(load(float), parser)
    values = parser.stream.readings(items)
    if np.isinf(values).any() or (parser.options.counts and not are_counts(values).all()):
        raise ValueError("a reading needs a remark")
    if parser.timed:
        if parser.clock.is_leap(items[-1, 0] - (items[-2, 0] if len(items) > 1 else parser.clock.latest)):
            raise ValueError("only the next line shows whether the last time is a stray")
        parser.clock.latest = float(items[-1, 0])
    parser.count += len(items)
    return items


def _items(table: Array, parser: RowParser, *times: Floats) -> Floats:
    columns = [*times, *(table[f"reading_{sensor}"] for sensor in range(parser.stream.sensors))]
    return np.column_stack(columns) if len(columns) > 1 else columns[0]


def _convert(cells: dict[str, list[str]], time_type: type) -> dict[str, Array]:
    return {key: np.array(column, time_type if key == "time" else float) for key, column in cells.items()}


def _plain(lines: list[str], dialect: Dialect, parser: RowParser) -> list[str] | None:
    """The lines without quotes and with decimal points, where that is a matter of replacing characters."""
    layout, text = parser.layout, "\n".join(lines)
    if (
        dialect.stamped
        or dialect.labels
        or dialect.bracketed
        or not text.isascii()
        or any(mark in text for mark in _IRREGULAR)
    ):
        return None
    if dialect.worded_headers and any(map(dialect.is_comment, lines)):
        return None
    plain = text
    if '"' in text:
        ends = re.escape(dialect.separator or " \t") + "\n"
        if not re.fullmatch(rf'(?:(?:"[^"{ends}]++"|[^"{ends}]*+)[{ends}])++', text + "\n"):
            return None
        plain = plain.replace('"', "")
    marks = {notation.mark for notation in (*layout.notations, *[layout.time_notation] * parser.timed)}
    if "," in marks:
        if "." in text or len(marks) > 1 or dialect.separator == ",":
            return None
        plain = plain.replace(",", ".")
    return None if not plain.strip() else lines if plain is text else plain.split("\n")


def _load(lines: list[str], dialect: Dialect, parser: RowParser, time_type: type) -> Array:
    choice = parser.layout.choice
    fields: list[tuple[str, type | str]] = [(str(index), "S1") for index in range(parser.layout.width)]
    for number, column in enumerate(choice.readings):
        fields[column.number - 1] = (f"reading_{number}", float)
    if choice.times:
        fields[choice.times.number - 1] = ("time", time_type)
    if sensor := parser.layout.sensor:
        fields[sensor.number - 1] = ("sensor", object)
    separator = None if dialect == LONE else dialect.separator
    table = np.loadtxt(lines, np.dtype(fields), comments=None, delimiter=separator, ndmin=1)
    if len(table) != len(lines):
        raise ValueError("a line is blank")
    if sensor:
        table = table[table["sensor"] == sensor.label] if set(table["sensor"]) <= sensor.known else table[:0]
        if not len(table):
            raise ValueError("a row is of an unknown sensor, or none is of ours")
    return table


def _timed(load: Load, parser: RowParser) -> Floats:
    """Times are subtracted from the origin exactly, in the cheapest type that allows it."""
    clock, times = parser.clock, parser.layout.choice.times
    origin = clock.origin
    if origin is None or times is None:
        raise ValueError("the clock has not started")
    if times.is_clock:
        table = load(object)
        elapsed = (
            _since(origin * 10**9, _nanoseconds(table["time"].tolist(), parser.layout.time_notation.fraction_digits))
            / 1e9
        )
    elif not origin:
        table = load(float)
        elapsed = table["time"]
    else:
        table, elapsed = _from_origin(load, origin)
    seconds = elapsed / clock.per_second
    if not (np.isfinite(seconds).all() and seconds[0] >= clock.latest and (seconds[1:] >= seconds[:-1]).all()):
        raise ValueError("a time is missing or runs backwards")
    return _items(table, parser, seconds)


def _from_origin(load: Load, origin: Decimal) -> tuple[Array, Floats]:
    table = load(object)
    cells = table["time"].tolist()
    digits = "".join(cells)
    if digits.isdigit() and origin == int(origin):
        return table, _since(origin, np.array(cells, np.int64)).astype(float)
    if "_" in digits:  # Python's own way to group digits
        raise ValueError("not a number")
    return table, np.array([float(Decimal(cell) - origin) for cell in cells])


def _nanoseconds(cells: list[str], fraction_digits: int) -> Array:
    text = "\n".join(cells) + "\n"
    if fraction_digits and re.search(rf"\.\d{{1,{fraction_digits - 1}}}(?!\d)", text):
        raise ValueError("a fraction lacks its leading zeros")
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
