"""Which column holds the times and which the readings, for tables of any format."""

import math
import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from nodes.dsp.arrays import Floats
from nodes.errors import InputError
from nodes.formats.common.findings import Findings, shown
from nodes.formats.common.options import TableOptions
from nodes.formats.common.rates import StatedRate
from nodes.formats.common.times import epoch_unit, unit_in, words_of

HEAD_ROWS = 500
"""Rows of numbers from which a layout is learnt."""

_TIME_WORDS = {"time", "times", "timestamp", "timestamps", "datetime", "elapsed", "epoch", "clock", "zeit", "temps"}
_TIME_NAMES = {"t", "ts", "tick", "ticks", "uptime", "monotonic", "ms", "millis", "micros"}
_TIME_NAMES |= {"milliseconds", "microseconds", "sec", "secs", "second", "seconds"}
_INDEX_WORDS = {"index", "idx", "i", "n", "k", "no", "nr", "id", "row", "line", "sample", "number", "unnamed"}
_READING_WORDS = {"reading", "readings", "value", "values", "signal", "count", "counts", "sensor", "adc"}
_ENOUGH_TO_TELL = 8
_MOST_LISTED = 12


@dataclass(frozen=True, eq=False)
class Column:
    number: int
    """From 1."""
    names: tuple[str, ...]
    """What stands above it: a name, perhaps a unit."""
    head: Floats
    """Its first values, without the missing ones."""
    is_clock: bool = False
    """It holds dates or times of day, and `head` is in seconds."""
    rate: StatedRate | None = None

    @property
    def name(self) -> str:
        return " ".join(self.names) or str(self.number)

    @property
    def label(self) -> str:
        return shown(self.name) if self.names else self.name

    @property
    def rises(self) -> bool:
        """Nearly always, so that times with a fault are still taken for times, and the fault is reported."""
        later, earlier, steps = self.head[1:], self.head[:-1], len(self.head) - 1
        wraps = (earlier < 2**16) & (later < earlier - 2**15) & (later >= -(2**15))  # often, if it has 16 bits
        ups, downs = (later > earlier).sum(), ((later < earlier) & ~wraps).sum()
        return bool(3 * ups >= steps and downs <= (steps + 16) // 20)

    @property
    def always_rises(self) -> bool:
        return len(self.head) >= _ENOUGH_TO_TELL and bool((self.head[1:] > self.head[:-1]).all())

    @property
    def counts_rows(self) -> bool:
        return not self.is_clock and bool((self.head[1:] == self.head[:-1] + 1).all())

    @property
    def named_time(self) -> bool:
        own = [name.rpartition(".")[2] or name for name in self.names[:1]]  # of a struct's field, the last part
        if any(name == "t" or name.lower() == "x_value" for name in own):  # a capital T may be a temperature
            return True
        is_short_name = any(_TIME_NAMES & set(words_of(name)[:1]) for name in own)
        return self.is_named(_TIME_WORDS) or (is_short_name and self.rises)

    @property
    def is_constant(self) -> bool:
        return bool(self.head.min() == self.head.max())

    def is_named(self, words: set[str]) -> bool:
        return bool(words & set(words_of(" ".join(self.names))))


@dataclass(frozen=True)
class Choice:
    readings: Column
    times: Column | None
    time_unit: str
    rate: float | None = None
    """Where there are no times."""


def choose(columns: Sequence[Column], options: TableOptions, findings: Findings) -> Choice:
    """Follow the options, then the names, then the values. What remained a guess is noted in the findings."""
    readings = None if options.column is None else _find(columns, options.column, "--column")
    others = [column for column in columns if column is not readings]
    if options.time_column is None:
        times = _guess_times(others, options) if len(columns) > 1 else None
    elif options.ignores_times:
        times = None
    else:
        times = _find(columns, options.time_column, "--time-column")
    if readings is None:
        readings = _guess_readings([column for column in others if column is not times], options, findings)
    if times and times.names and options.time_column is None:
        times = _own_times(readings, times, others)
    if readings is times or readings.is_clock:
        raise InputError(f"column {readings.label} holds the times; choose that of the readings with --column")
    findings.column = readings.name
    if times is None:
        return Choice(readings, None, "s", _rate(readings.rate, options, findings))
    if options.rate:
        findings.notes.append(f"The rate is not used, as column {times.label} has times.")
    findings.time_column, findings.time_unit = times.name, _time_unit(times, options, findings)
    return Choice(readings, times, findings.time_unit)


def _own_times(readings: Column, times: Column, columns: Sequence[Column]) -> Column:
    """Each channel may have times of its own: in the same struct or table, or under the same name to its left."""
    parent = readings.name.rpartition(".")[0]
    kin = [c for c in columns if parent and (c.is_clock or c.named_time) and c.name.rpartition(".")[0] == parent]
    namesakes = [c for c in reversed(columns) if c.names == times.names and c.number < readings.number]
    return next((column for column in [*([] if times in kin else kin), *namesakes] if column is not readings), times)


def _rate(stated: StatedRate | None, options: TableOptions, findings: Findings) -> float | None:
    """Counts are taken a sample each unless the format itself has a rate: their `dt` may be a simulation's step."""
    if stated is None or (stated.name and options.counts):
        return options.rate
    if options.rate and not math.isclose(options.rate, stated.rate, rel_tol=1e-3):
        findings.notes.append(f"The rate is {options.rate:g} a second, as asked, though the file says {stated.rate:g}.")
    elif stated.name and not options.rate:
        source = f"the file's {shown(stated.name)}"
        findings.notes.append(f"The rate, {stated.rate:g} a second, is taken from {source}; --rate says otherwise.")
    return options.rate or stated.rate


def _folded(name: str) -> str:
    return "".join(re.findall(r"[^\W_]", unicodedata.normalize("NFKC", name).casefold()))


def _find(columns: Sequence[Column], key: int | str, option: str) -> Column:
    wanted = _folded(str(key))
    by_name = isinstance(key, str)
    for matches in (
        [c for c in columns if by_name and key in (c.name, *c.names)],
        [c for c in columns if str(c.number) == str(key)],
        [c for c in columns if by_name and wanted in map(_folded, (c.name, *c.names))],
        [c for c in columns if by_name and any(wanted == _folded(re.split(r"[(\[/_]", n)[0]) for n in c.names)],
        [c for c in columns if by_name and re.search(rf"[ .]{re.escape(str(key))}$", c.name, re.IGNORECASE)],
    ):
        if len(matches) > 1:
            raise InputError(f"{option} {key!r} fits several columns: {_listed(matches)}; give its number")
        if matches:
            return matches[0]
    raise InputError(f"{option} {key!r}: no such column of numbers; there are {_listed(columns)}")


def _listed(columns: Sequence[Column]) -> str:
    labels = [f"{c.number} ({c.label})" if c.names else c.label for c in columns[:_MOST_LISTED]]
    return ", ".join(labels + ["…"] * (len(columns) > _MOST_LISTED))


def _is_index(column: Column) -> bool:
    return column.counts_rows and column.is_named(_INDEX_WORDS) and not column.named_time


def _guess_times(columns: Sequence[Column], options: TableOptions) -> Column | None:
    named = [c for c in columns if c.named_time and not (c.is_constant and len(c.head) >= _ENOUGH_TO_TELL)]
    if evident := [column for column in columns if column.is_clock or column in named]:
        return max(evident, key=lambda column: len(np.unique(column.head)))  # the finest clock
    rising = [c for c in columns if c.always_rises or (c is columns[0] and c.rises and not c.is_named(_READING_WORDS))]
    rising = [column for column in rising if not _is_index(column)]
    if len(rising) == len(columns) and options.column is None:
        rising = rising[:-1]  # one must be the readings
    uneven = [column for column in rising if not column.counts_rows]
    return next(
        iter(uneven if options.rate or options.counts or any(c.rate for c in columns) else uneven + rising), None
    )


def _guess_readings(columns: Sequence[Column], options: TableOptions, findings: Findings) -> Column:
    found = [column for column in columns if not (column.is_clock or (column.named_time and column.always_rises))]
    if not found:
        raise InputError("has times but no column of readings")
    found = [c for c in found if not (c.named_time or _is_index(c) or (c.counts_rows and c.always_rises))] or found
    likely = [c for c in found if not c.always_rises and not c.is_constant] or found
    likely = [column for column in likely if column.is_named(_READING_WORDS)] or likely
    if options.counts and len(likely) > 1:
        raise InputError(f"the counts may be in any of the columns {_listed(likely)}; choose one with --column")
    if others := [column for column in found if column is not likely[0]]:
        findings.notes.append(f"Column {likely[0].label} was read; --column chooses another: {_listed(others)}.")
    return likely[0]


def _are_spreadsheet_days(times: Column) -> bool:
    """Dates since 2000, counted from 1900 or 1904, under ten seconds apart. In seconds, that is faster than 8 kHz."""
    first, last = float(times.head[0]), float(times.head[-1])
    return 35064 < first < 73051 and 0 < last - first < 1.2e-4 * len(times.head)


def _time_unit(times: Column, options: TableOptions, findings: Findings) -> str:
    if times.is_clock:
        return "s"
    stated = unit_in(" ".join(times.names))
    if options.time_unit and stated and stated != options.time_unit:
        findings.notes.append(f"Times are taken in {options.time_unit}, as asked, though the header says {stated}.")
    unit = options.time_unit or stated or epoch_unit(float(times.head[0]))
    if unit is None and _are_spreadsheet_days(times):
        findings.notes.append("The times are taken as a spreadsheet's day numbers; --time-unit says otherwise.")
        return "days"
    if unit is None:
        findings.notes.append("The times have no unit and are taken in seconds; --time-unit says otherwise.")
    return unit or "s"
