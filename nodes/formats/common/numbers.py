"""Columns of numbers as a trace."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from nodes.dsp.arrays import Array, Floats
from nodes.errors import InputError
from nodes.formats.common.checker import Checker
from nodes.formats.common.choice import Choice, choose
from nodes.formats.common.clock import Clock
from nodes.formats.common.columns import HEAD_ROWS, Column, list_columns
from nodes.formats.common.findings import CHUNK, Chunks, Findings
from nodes.formats.common.options import TableOptions
from nodes.formats.common.rates import StatedRate
from nodes.formats.common.segments import Run, Segments
from nodes.formats.common.sensors import Labels, Sensor, choose_sensor, may_name_sensors
from nodes.stream import Stream

_CONTEXT = 2
"""Readings on either side of a chunk, by which a stray time at its edge is known."""


class Series(NamedTuple):
    name: str
    """Empty where it has none."""
    values: Array
    """Numbers, dates or durations, in one dimension. Only slices are taken, so it may lie on disk."""
    rate: StatedRate | None = None
    runs: Sequence[Run] = ()
    """Where the file has segments with a start and a step of their own."""


def read_numbers(variables: Sequence[Series], options: TableOptions, findings: Findings) -> Chunks:
    columns = [_column(number, variable) for number, variable in enumerate(variables, 1)]
    sensor, options = choose_sensor([_labels(column) for column in columns if not column.is_clock], options, findings)
    if sensor:
        variables = _rows_of(sensor, variables, findings)
        columns = [_column(n, variable) for n, variable in enumerate(variables, 1) if n != sensor.number]
    choice = choose(columns, options, findings)
    if choice.is_newest_first:
        variables = [variable._replace(values=variable.values[:][::-1]) for variable in variables]
    readings, segments = [variables[column.number - 1] for column in choice.readings], Segments(findings)
    length = len(readings[0].values)
    if any((len(each.values), each.runs) != (length, readings[0].runs) for each in readings):
        cause = "differ in their lengths or their segments, so they cannot be read together"
        raise InputError(f"the columns {list_columns(choice.readings)} {cause}")
    for run in () if choice.times else readings[0].runs:
        segments.begin(*run)
    is_timed = bool(choice.times) or not segments.is_even
    findings.stream = Stream(
        "trace", timed=is_timed, rate=None if is_timed else choice.rate, length=length, sensors=len(readings)
    )
    if choice.times:
        yield from _timed(choice, choice.times, variables, options, findings)
        return
    checker = Checker(options.counts, findings)
    for start in range(0, length, CHUNK):
        columns_read = [_floats(each.values[start : start + CHUNK]) for each in readings]
        for items in checker.passed(np.column_stack(columns_read) if readings[1:] else columns_read[0], timed=False):
            yield items if segments.is_even else segments.timed(items)


def _timed(
    choice: Choice, column: Column, variables: Sequence[Series], options: TableOptions, findings: Findings
) -> Chunks:
    readings = [variables[each.number - 1].values for each in choice.readings]
    values, times = readings[0], variables[column.number - 1].values
    if len(times) != len(values):
        raise InputError(
            f"{choice.readings[0].label} has {len(values):,} readings but {column.label} has {len(times):,} times;"
            " choose with --column and --time-column"
        )

    def ticks(part: slice, origin: slice) -> Floats:
        elapsed = _elapsed(times[part], times[origin])
        if choice.fraction:
            parts = variables[choice.fraction.column.number - 1].values
            elapsed += _elapsed(parts[part], parts[origin]) / choice.fraction.per_second
        return elapsed

    clock = Clock(choice.time_unit, findings, ticks(slice(HEAD_ROWS), slice(1)))
    skipped = int(clock.begins_astray and clock.excuses_stray(0, "reading 1"))
    origin, kind = slice(skipped, skipped + 1), times[:1].dtype.kind
    first = 0.0 if kind in "Mm" else float(times[skipped])
    checker = Checker(options.counts, findings, choice.time_unit, first, kind == "M")
    for start in range(skipped, len(values), CHUNK):
        before = min(_CONTEXT, start - skipped)
        part, own = slice(start - before, start + CHUNK + _CONTEXT), slice(before, before + CHUNK)
        items = np.column_stack([ticks(part, origin), *(_floats(each[part]) for each in readings)])
        strays = [index - before for index in _strays(items[:, 0], clock) if own.start <= index < own.stop]
        excused = [index for index in strays if clock.excuses_stray(start + index, f"reading {start + index + 1:,}")]
        yield from checker.passed(np.delete(items[own], excused, 0) if excused else items[own], timed=True)


def _strays(ticks: Floats, clock: Clock) -> Iterator[int]:
    """Where time falls, the reading on either side of the fall without which the others are in order."""
    for index in np.flatnonzero(ticks[1:] < ticks[:-1]).tolist():
        earlier, high, low = ticks[max(index - 1, 0)], ticks[index], ticks[index + 1]
        if earlier <= low and clock.is_leap((high - earlier) / clock.per_second):
            yield index
        elif high <= ticks[index + 2] if index + 2 < len(ticks) else not clock.may_wrap(high - low):
            yield index + 1


def _labels(column: Column) -> Labels:
    head = [f"{value:.15g}" for value in column.head.tolist()] if may_name_sensors(column.name) else []
    return Labels(column.number, column.name, head, is_numeric=True)


def _rows_of(sensor: Sensor, variables: Sequence[Series], findings: Findings) -> list[Series]:
    numbers, rows = np.unique(variables[sensor.number - 1].values[:], return_inverse=True)
    labels = [f"{number:.15g}" for number in numbers.tolist()]
    if sensor.label not in labels:
        raise sensor.absent()
    for label, first, count in zip(labels, *np.unique(rows, return_index=True, return_counts=True)[1:], strict=True):
        sensor.leave_out(label, f"reading {first + 1:,}", findings, int(count))
    is_own = rows == labels.index(sensor.label)
    return [
        each._replace(values=each.values[:][is_own]) if len(each.values) == len(rows) else each for each in variables
    ]


def _column(number: int, variable: Series) -> Column:
    stored = variable.values[:HEAD_ROWS]
    is_clock = stored.dtype.kind in "Mm"
    head = _elapsed(stored, stored[:1]) if is_clock else _floats(stored)
    head = head[np.isfinite(head)] if np.isfinite(head).any() else np.zeros(1)
    return Column(number, (variable.name,) if variable.name else (), head, is_clock, variable.rate)


def _floats(values: Array) -> Floats:
    with np.errstate(all="ignore"):
        return np.array(values, float)


def _elapsed(times: Array, origin: Array) -> Floats:
    """Dates and durations become seconds. Whole numbers are subtracted as such: nanoseconds since 1970 fit no float."""
    if times.dtype.kind in "Mm":
        return np.asarray((times - origin) / np.timedelta64(1, "s"))
    exact = np.int64 if times.dtype.kind in "iu" else np.float64
    with np.errstate(all="ignore"):
        return np.asarray(times.astype(exact) - origin.astype(exact), float)
