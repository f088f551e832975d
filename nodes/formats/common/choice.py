"""Which column holds the times and which the readings, and in what order the rows stand, for tables of any format."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from nodes.errors import InputError
from nodes.formats.common.columns import ENOUGH_TO_TELL, Column, find_column, find_readings, list_columns
from nodes.formats.common.findings import Findings, shown
from nodes.formats.common.options import TableOptions
from nodes.formats.common.rates import StatedRate
from nodes.formats.common.times import PER_SECOND, epoch_unit, unit_in, words_of

_INDEX_WORDS = {"index", "idx", "i", "n", "k", "no", "nr", "id", "row", "line", "sample", "number", "unnamed"}
_READING_WORDS = {"reading", "readings", "value", "values", "signal", "count", "counts", "sensor", "adc"}
_FRACTION_WORDS = {"fraction", "fractions", "fractional", "frac", "subsecond", "subseconds", "subsec"}


@dataclass(frozen=True)
class Fraction:
    """A column with the fractions of a second that the times lack."""

    column: Column
    per_second: float


@dataclass(frozen=True)
class Choice:
    readings: tuple[Column, ...]
    """One for each sensor."""
    times: Column | None
    time_unit: str
    rate: float | None = None
    """Where there are no times."""
    fraction: Fraction | None = None
    is_newest_first: bool = False
    """The rows must be read from the last to the first. The columns' heads are in that order already."""


def choose(columns: Sequence[Column], options: TableOptions, findings: Findings) -> Choice:
    """Follow the options, then the names, then the values. What remained a guess is noted in the findings."""
    backwards = [replace(column, head=column.head[::-1]) for column in columns]
    if is_newest_first := _is_newest_first(columns, backwards, options):
        findings.notes.append("The newest reading comes first, so the rows are read from the last to the first.")
        columns = backwards
    readings, others = _asked_readings(columns, options)
    times, fraction = _times(columns, options)
    if not readings:
        unused = [column for column in others if column not in (times, fraction and fraction.column)]
        readings = _guess_readings(unused, options, findings)
    if times and times.names and options.time_column is None and not fraction:
        times = _shared_times(readings, times, others)
    for column in (column for column in readings if column is times or column.is_clock):
        raise InputError(f"column {column.label} holds the times; choose that of the readings with --column")
    if options.sensors not in (1, len(readings)):
        raise InputError(f"--column names {len(readings)} of the {options.sensors} sensors; name one for each, as A,B")
    findings.column = ", ".join(column.name for column in readings)
    if times is None:
        if len({column.rate and column.rate.rate for column in readings}) > 1:
            raise InputError(
                f"the columns {list_columns(readings)} have different rates, so they cannot be read together"
            )
        return Choice(tuple(readings), None, "s", _rate(readings[0].rate, options, findings))
    if options.rate:
        findings.notes.append(f"The rate is not used, as column {times.label} has times.")
    if fraction:
        findings.notes.append(f"Column {fraction.column.label} is added to the whole seconds of column {times.label}.")
        times = replace(times, head=times.head + fraction.column.head / fraction.per_second)
    findings.time_column, findings.time_unit = times.name, "s" if fraction else _time_unit(times, options, findings)
    return Choice(tuple(readings), times, findings.time_unit, None, fraction, is_newest_first)


def _asked_readings(columns: Sequence[Column], options: TableOptions) -> tuple[list[Column], list[Column]]:
    """The columns that `--column` names, and the others."""
    readings = [] if options.column is None else find_readings(columns, options.column)
    return readings, [column for column in columns if column not in readings]


def _times(columns: Sequence[Column], options: TableOptions) -> tuple[Column | None, Fraction | None]:
    others = _asked_readings(columns, options)[1]
    if options.ignores_times or (options.time_column is None and len(columns) == 1):
        return None, None
    is_asked = options.time_column is not None
    times = (
        find_column(columns, options.time_column or 0, "--time-column") if is_asked else _guess_times(others, options)
    )
    for whole in filter(_has_whole_seconds, [times] if times and is_asked else others if len(columns) > 2 else []):
        for fraction in filter(None, (_fraction(whole, part) for part in others if part is not whole)):
            if times in (None, whole, fraction.column) or (times and times.counts_rows):
                return whole, fraction
    return times, None


def _has_whole_seconds(column: Column) -> bool:
    is_time = column.is_clock or column.named_time or unit_in(column.name) == "s"
    return is_time and not (column.head % 1).any()


def _fraction(whole: Column, part: Column) -> Fraction | None:
    """Under a unit alone, the column must also order the readings within each second: mS may be millisiemens."""
    unit = unit_in(part.name)
    per_second = PER_SECOND[unit] if unit in ("ms", "us", "ns") else 1.0
    if len(whole.head) != len(part.head) or part.head.min() < 0 or part.head.max() >= per_second:
        return None
    steps, is_same_second = np.diff(part.head), np.diff(whole.head) == 0
    orders = is_same_second.sum() > 2 and (steps[is_same_second] > 0).mean() > 0.95 and (steps < 0).any()
    is_named = part.is_named(_FRACTION_WORDS) and (bool(unit) or part.named_time or len(words_of(part.name)) == 1)
    return Fraction(part, per_second) if is_named or orders else None


def _is_newest_first(columns: Sequence[Column], backwards: Sequence[Column], options: TableOptions) -> bool:
    """A column without a name must be the first and fall at every row, since a signal may fall too."""
    falling = {column.number for column in columns if column.falls}
    times = _times(backwards, options)[0] if falling else None
    if times is None or times.number not in falling:
        return False
    if times.is_clock or times.named_time or epoch_unit(float(times.head[0])) or options.time_column is not None:
        return True
    is_timed_otherwise = options.rate or options.counts or times.rate or _times(columns, options)[0]
    return times is backwards[0] and times.always_rises and not (times.names or is_timed_otherwise)


def _shared_times(readings: Sequence[Column], times: Column, columns: Sequence[Column]) -> Column:
    first, *others = (_own_times(column, times, columns) for column in readings)
    if not all(np.array_equal(first.head, other.head) for other in others):
        raise InputError(f"the columns {list_columns(readings)} have times of their own; choose one with --time-column")
    return first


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


def _is_index(column: Column) -> bool:
    return column.counts_rows and column.is_named(_INDEX_WORDS) and not column.named_time


def _guess_times(columns: Sequence[Column], options: TableOptions) -> Column | None:
    named = [c for c in columns if c.named_time and not (c.is_constant and len(c.head) >= ENOUGH_TO_TELL)]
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


def _guess_readings(columns: Sequence[Column], options: TableOptions, findings: Findings) -> list[Column]:
    found = [column for column in columns if not (column.is_clock or (column.named_time and column.always_rises))]
    if not found:
        raise InputError("has times but no column of readings")
    found = [c for c in found if not (c.named_time or _is_index(c) or (c.counts_rows and c.always_rises))] or found
    likely = [c for c in found if not c.always_rises and not c.is_constant] or found
    named = [column for column in likely if column.is_named(_READING_WORDS)]
    if options.sensors > 1:
        for each in (each for each in (found, likely, named) if len(each) == options.sensors):
            return each
        raise InputError(
            f"needs a column for each of {options.sensors} sensors, and has {list_columns(found)};"
            " name them with --column A,B"
        )
    likely = named or likely
    if options.counts and len(likely) > 1:
        raise InputError(f"the counts may be in any of the columns {list_columns(likely)}; choose one with --column")
    if likely[0].always_rises and len(found) > 1:
        findings.suspicion = f"Column {likely[0].label} only rises, as times do; --column chooses another."
    if others := [column for column in found if column is not likely[0]]:
        findings.notes.append(f"Column {likely[0].label} was read; --column chooses another: {list_columns(others)}.")
    return likely[:1]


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
