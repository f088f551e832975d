"""Rows of cells to readings, one row at a time. Every row becomes a reading, a note or an error."""

import math
from collections.abc import Iterable
from decimal import Decimal
from typing import Any, NamedTuple

import numpy as np

from nodes.errors import InputError
from nodes.formats.common.checker import count_fault
from nodes.formats.common.clock import Clock, backwards
from nodes.formats.common.findings import Chunks, Findings, shown
from nodes.formats.common.options import TableOptions
from nodes.formats.common.times import Stamp, parse_stamp
from nodes.formats.text.cells import (
    UNCOMPUTED,
    Cells,
    Notation,
    is_damaged,
    is_datum,
    is_hedged,
    is_missing,
    is_number,
    is_words,
)
from nodes.formats.text.dialect import ABSENT
from nodes.formats.text.layout import Layout
from nodes.limits import MAX_CELLS, MAX_GAP
from nodes.stream import Stream

Values = tuple[float, ...]
"""The reading of each sensor."""


class Row(NamedTuple):
    number: int
    cells: Cells
    arrival: float = 0.0
    """By our own clock, in seconds."""


class _Suspect(NamedTuple):
    """A reading whose time fell or leapt. The next one shows whether the clock did so, or the row is wrong."""

    row: Row
    stamp: Stamp
    value: Values


class RowParser:
    """Refuses what it cannot read exactly. `place` is what a row is called in messages."""

    def __init__(self, layout: Layout, options: TableOptions, findings: Findings, place: str = "line") -> None:
        self.layout, self.options, self.findings, self._place = layout, options, findings, place
        times = layout.choice.times
        self.timed = times is not None
        head, is_calendar = (times.head, times.is_clock) if times else (np.empty(0), False)
        self.clock = Clock(layout.choice.time_unit, findings, head, is_calendar)
        self.count = 0
        """Readings so far."""
        self.suspect: _Suspect | None = None
        self._leap: _Suspect | None = None
        self._unread: list[Row] | None = [] if layout.choice.is_newest_first else None
        """The rows so far of a table that is read from its end."""
        self.restart_at: float | None = None
        """The seconds at which the clock next starts over, where the file says so."""
        self.stream = Stream("trace", timed=self.timed, rate=layout.choice.rate, sensors=len(layout.notations))
        self._missing = (math.nan,) * self.stream.sensors
        self.skips_blank_lines = options.counts if options.blank_lines is None else options.blank_lines == "skip"
        self.blanks = 0
        """Blank rows since the last reading: they count only if another follows."""
        self._first_blank = 0
        self._are_lines = True
        """They are blank lines, and not rows of empty cells."""
        self._items: list[Values] = []

    @property
    def is_settled(self) -> bool:
        """No row waits for a later one, so the next may be parsed in bulk."""
        return not (self.blanks or self.suspect or self._leap or self._unread is not None or self.clock.begins_astray)

    def parse(self, rows: Iterable[Row], at_once: bool = False) -> Chunks:
        """With `at_once`, a reading after a pause is given without waiting for the next to confirm its time."""
        if self._unread is not None:
            self._unread += rows
            if len(self._unread) * self.layout.width > MAX_CELLS:
                raise InputError(f"has its newest reading first and over {MAX_CELLS:,} cells; put the oldest first")
            return
        fault = None
        try:
            for row in rows:
                self._take(row)
        except InputError as error:
            fault = error
        try:
            if fault or at_once:
                self._accept_leap()
        except InputError as error:
            fault = error
        items, self._items = self._items, []
        if items:
            table = np.array(items, float)
            yield table if table.shape[1] > 1 else table[:, 0]
        if fault:
            raise fault

    def finish(self) -> Chunks:
        unread, self._unread = self._unread or [], None
        yield from self.parse(reversed(unread), at_once=True)
        self._reject_suspect()
        if not self.count and (sensor := self.layout.sensor):
            raise sensor.absent()
        if not self.count and (times := self.layout.choice.times):
            raise InputError(
                f"holds no readings: no {self._place} has both a time in column {times.label} and a reading in column"
                f" {self.layout.choice.readings[0].label}; choose others with --column and --time-column"
            )

    def _reject_suspect(self, is_alone: bool = True) -> None:
        suspect, self.suspect = self.suspect, None
        if suspect and not (is_alone and self._excuses(suspect.row)):
            self._damaged(suspect.row, backwards(self.clock.fall(suspect.stamp)))

    def _excuses(self, stray: Row) -> bool:
        is_excused = self.clock.excuses_stray(self.count, self._name(stray))
        self.findings.skipped_lines += is_excused
        return is_excused

    def _accept_leap(self) -> None:
        leap, self._leap = self._leap, None
        if leap:
            self._place_in_time(*leap)

    def _take(self, row: Row) -> None:
        if not any(row.cells):
            return self._blank(row)
        layout = self.layout
        sensor = layout.sensor
        if sensor and (label := _cell(row, sensor.number)) != ABSENT and not sensor.owns(label):
            return (
                sensor.leave_out(label, self._name(row), self.findings)
                if any(map(is_datum, row.cells))
                else self._skip(row)
            )
        read = []
        for column, notation in zip(layout.choice.readings, layout.notations, strict=True):
            cell = _cell(row, column.number)
            read.append(number := notation.reading(cell) if column.number <= len(row.cells) else None)
            if (number is None or cell == UNCOMPUTED) and (cause := _damage_in(cell, row)):
                return self._damaged(row, cause)
        value = self._values(row, read)
        if value is not None and len(row.cells) > layout.room and _are_stray(row.cells[layout.room :]):
            return self._damaged(row, f"has {len(row.cells)} cells where {layout.room} were expected (decimal commas?)")
        if layout.choice.times:
            return self._take_timed(row, _cell(row, layout.choice.times.number), value)
        if value is None and self.options.counts and cell and any(map(str.isdigit, cell)) and len(cell.split()) < 3:
            return self._damaged(row, f"{shown(cell)} is not a count")
        if value is None and cell and is_hedged(cell):
            self.findings.tally("Not a number, and taken as missing", f"{self._name(row)} ({shown(cell)})")
        elif value is None and not self._is_incomplete(row):
            return self._skip(row)
        return self._add(row, value or self._missing)

    def _values(self, row: Row, read: list[Any]) -> Values | None:
        """None unless some sensor has a reading. The others' are then missing."""
        if None not in read:
            return tuple(read)
        if all(number is None or math.isnan(number) for number in read):
            return None
        self.findings.tally("One sensor has no number, which is taken as missing", self._name(row))
        return tuple(math.nan if number is None else number for number in read)

    def _is_incomplete(self, row: Row) -> bool:
        """Whether a row with no reading is one of the table's all the same, and so takes its time."""
        return self.layout.width > 1 and is_number(row.cells[0])

    def _take_timed(self, row: Row, cell: str, value: Values | None) -> None:
        if value is None:
            return self._skip(row)
        stamp = self._stamp(cell, row)
        if stamp and (fraction := self.layout.choice.fraction):
            cell = _cell(row, fraction.column.number)
            part = Notation("," if "," in cell else ".").plain(cell)
            stamp = stamp._replace(value=stamp.value + Decimal(part) / int(fraction.per_second)) if part else None
        if stamp is None:
            if is_damaged(cell):
                return self._damaged(row, f"{shown(cell)} is not a time like those before it")
            return self._skip(row, "Skipped, having no time" if is_missing(cell) else None)
        if self.clock.begins_astray:
            self.clock.begins_astray = False
            if self._excuses(row):
                return None
        if (leap := self._leap) and self.clock.passes_over(leap.stamp, stamp) and self._excuses(leap.row):
            self._leap = None
        self._accept_leap()
        if self._may_stray(stamp):
            self._leap = _Suspect(row, stamp, value)
            return None
        return self._place_in_time(row, stamp, value)

    def _place_in_time(self, row: Row, stamp: Stamp, value: Values) -> None:
        seconds = self.clock.seconds(stamp, self._name(row))
        if not math.isfinite(seconds):
            return self._damaged(row, f"{shown(str(stamp.value))} is too large for a time")
        if seconds < self.clock.latest:
            return self._went_back(row, stamp, value)
        self._reject_suspect()
        self.clock.latest = seconds
        return self._add(row, value, seconds)

    def _stamp(self, cell: str, row: Row) -> Stamp | None:
        if self.layout.choice.times and self.layout.choice.times.is_clock:
            digits = self.layout.time_notation.fraction_digits
            stamp = parse_stamp(cell, digits)
            if digits and stamp != parse_stamp(cell):
                event = f"Fractions of a second are taken to lack leading zeros, so that .7 is .{7:0{digits}}"
                self.findings.tally(event, f"{self._name(row)} ({shown(cell)})")
            return stamp
        text = self.layout.time_notation.plain(cell)
        return Stamp(Decimal(text)) if text and math.isfinite(float(text)) else None

    def _blank(self, row: Row) -> None:
        is_line = not row.cells
        if self.timed or (is_line and self.layout.width > 1):
            self.findings.skipped_lines += 1
        else:
            self._first_blank = self._first_blank if self.blanks else row.number
            self._are_lines = is_line and (not self.blanks or self._are_lines)
            self.blanks += 1

    def _settle_blanks(self) -> None:
        count, self.blanks, place = self.blanks, 0, f"{self._place} {self._first_blank}"
        if self.options.blank_lines == "skip" or (self._are_lines and self.skips_blank_lines):
            self.findings.skipped_lines += count
            self.findings.tally(
                "Blank, and skipped (--set source.blank_lines=missing lets them take time)", place, count
            )
            return
        if self.options.counts:
            raise InputError(f"{place}: {count_fault(math.nan)}")
        if self._are_lines:
            self.findings.tally(
                "Blank, and taken as missing (--set source.blank_lines=skip ignores them)", place, count
            )
        self._add_missing(count, place)

    def _add_missing(self, count: int, place: str) -> None:
        if count > MAX_GAP:
            raise InputError(f"{place}: more than {MAX_GAP:,} readings in a row are missing")
        self._items += [self._missing] * count
        self.count += count

    def _add(self, row: Row, value: Values, seconds: float | None = None) -> None:
        if self.blanks:
            self._settle_blanks()
        for fault in filter(None, map(count_fault, value)) if self.options.counts else ():
            raise InputError(f"{self._name(row)}: {fault}")
        self._items.append(value if seconds is None else (seconds, *value))
        self.count += 1

    def _name(self, row: Row) -> str:
        return f"{self._place} {row.number}"

    def _skip(self, row: Row, event: str | None = None) -> None:
        self.findings.skipped_lines += 1
        text = " ".join(cell for cell in row.cells[:8] if cell != ABSENT)
        self.findings.tally(event or "Skipped, holding no reading", self._name(row) + f" ({shown(text)})" * bool(text))

    def _damaged(self, row: Row, cause: str) -> None:
        raise InputError(f"{self._name(row)}: {cause}")

    def _went_back(self, row: Row, stamp: Stamp, value: Values) -> None:
        first = self.suspect
        if first is None or stamp.value <= first.stamp.value or not self._may_restart(first.stamp):
            self._reject_suspect(is_alone=False)
            self.suspect = _Suspect(row, stamp, value)
            return
        self.suspect = None
        self.clock.restart(first.stamp, self.count, self._name(first.row), self._pause_before(first.row))
        for each in (first, _Suspect(row, stamp, value)):
            self.clock.latest = max(self.clock.latest, self.clock.seconds(each.stamp, self._name(each.row)))
            self._add(each.row, each.value, self.clock.latest)

    def _may_stray(self, stamp: Stamp) -> bool:
        return self.clock.may_stray(stamp)

    def _may_restart(self, stamp: Stamp) -> bool:
        return (self.restart_at or 0) > self.clock.latest or self.clock.may_have_restarted(stamp)

    def _pause_before(self, row: Row) -> float | None:
        """The seconds between the latest reading and the first after a restart, where they are known."""
        restart_at, self.restart_at = self.restart_at, None
        return restart_at - self.clock.latest if restart_at and restart_at > self.clock.latest else None


def _cell(row: Row, number: int) -> str:
    return row.cells[number - 1] if number <= len(row.cells) else ""


def _damage_in(cell: str, row: Row) -> str | None:
    """Why a cell that holds no reading cannot be passed over."""
    if cell == UNCOMPUTED and not is_words(row.cells[0].replace(UNCOMPUTED, "")):  # unlike a row named "Total"
        return "has a formula with no stored value; open the workbook and save it again"
    if not (cell and is_damaged(cell)):
        return None
    hint = "; --set source.decimal=. or --set source.decimal=, may settle it"
    return f"{shown(cell)} is not a number like those before it{hint * (is_number(cell) and ',' in cell)}"


def _are_stray(cells: Cells) -> bool:
    """Whether cells beyond the table's width are numbers that fell apart, and not a named setting or a remark."""
    return is_number(next((cell for cell in cells if cell), ""))
