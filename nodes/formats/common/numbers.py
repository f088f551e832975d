"""Columns of numbers as a trace, and the rules that all readings are held to."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from nodes.dsp.arrays import Array, Floats
from nodes.errors import InputError
from nodes.formats.common.columns import HEAD_ROWS, Column, choose
from nodes.formats.common.findings import CHUNK, Chunks, Findings
from nodes.formats.common.options import TableOptions
from nodes.formats.common.times import PER_SECOND
from nodes.limits import MAX_COUNT
from nodes.stream import Stream


def read_numbers(findings: Findings, arrays: Sequence[tuple[str, Array]], options: TableOptions) -> Chunks:
    """From columns of one dimension, each with a name or none."""
    heads = [np.array(array[:HEAD_ROWS], float) for _, array in arrays]
    columns = [
        Column(number, (name,) if name else (), head[np.isfinite(head)] if np.isfinite(head).any() else np.zeros(1))
        for number, ((name, _), head) in enumerate(zip(arrays, heads, strict=True), 1)
    ]
    choice = choose(columns, options, findings)
    values = arrays[choice.readings.number - 1][1]
    times = arrays[choice.times.number - 1][1] if choice.times else None
    if choice.times and times is not None and len(times) != len(values):
        raise InputError(
            f"{choice.readings.label} has {len(values):,} readings but {choice.times.label} has {len(times):,} times;"
            " choose with --column and --time-column"
        )
    rate = options.rate if times is None else None
    findings.stream = Stream("trace", timed=times is not None, rate=rate, length=len(values))
    checker = Checker(options.counts)
    for start in range(0, len(values), CHUNK):
        items = np.array(values[start : start + CHUNK], float)
        if times is not None:
            items = np.column_stack(
                [_elapsed(times[start : start + CHUNK], times[0]) / PER_SECOND[choice.time_unit], items]
            )
        yield from checker.passed(items)


def _elapsed(times: Array, origin: np.generic) -> Floats:
    """Whole numbers are subtracted as such: nanoseconds since 1970 do not fit a float."""
    exact = np.int64 if times.dtype.kind in "iu" else np.float64
    with np.errstate(all="ignore"):
        return np.asarray(times.astype(exact) - origin.astype(exact), float)


def are_counts(values: Array) -> Array:
    return np.asarray((values >= 0) & (values <= MAX_COUNT) & (values == np.floor(values)))


def count_fault(value: float) -> str | None:
    """Why a reading cannot be a count of molecules."""
    if math.isnan(value):
        return "a count is missing"
    if 0 <= value <= MAX_COUNT and value == int(value):
        return None
    fault = "negative" if value < 0 else "too large" if value > MAX_COUNT else "fractional"
    return f"{value:.15g} is {fault}, so it is no count of molecules (decode a sensor's readings with --period)"


def backwards(seconds: float) -> str:
    return (
        f"time runs backwards, by {seconds:.6g} s. Split the file where a new run begins,"
        " or ignore the times with --time-column 0 and --rate"
    )


class Checker:
    """Holds arrays of readings, or of times and readings, to the rules that text is held to."""

    def __init__(self, counts: bool) -> None:
        self._counts = counts
        self._seen = 0
        self._latest = 0.0

    def passed(self, items: Array) -> Chunks:
        """The items up to the first fault, which is then raised."""
        values = items[:, 1] if items.ndim == 2 else items
        if values.dtype.kind == "f" and np.isinf(values).any():
            items = items.copy()
            values = items[:, 1] if items.ndim == 2 else items
            values[np.isinf(values)] = np.nan
        faults = self._faults(items, values)
        good = min(faults, default=len(items))
        if good:
            yield items[:good]
        self._seen += good
        if faults:
            raise InputError(f"reading {self._seen + 1:,}: {faults[good]}")

    def _faults(self, items: Array, values: Array) -> Mapping[int, str | None]:
        faults: dict[int, str | None] = {}
        if self._counts:
            for index in np.flatnonzero(~are_counts(values))[:1].tolist():
                faults[index] = count_fault(float(values[index]))
        if items.ndim == 2 and len(items):
            with np.errstate(all="ignore"):
                steps = np.diff(items[:, 0], prepend=self._latest)
            for index in np.flatnonzero(~np.isfinite(steps) | (steps < 0))[:1].tolist():
                faults[index] = backwards(-steps[index]) if np.isfinite(steps[index]) else "its time is missing"
            self._latest = float(items[-1, 0])
        return faults
