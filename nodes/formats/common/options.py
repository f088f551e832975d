"""What a user may say about a table of readings, where it does not speak for itself."""

from pathlib import Path
from typing import Literal

from pydantic import Field, field_validator

from nodes.base import Source
from nodes.limits import MAX_SENSORS
from nodes.stream import Stream

ColumnKeys = int | str | tuple[int | str, ...]


def listed_keys(column: ColumnKeys | None) -> tuple[int | str, ...]:
    """One for each sensor, if commas part names. A reader first looks for a column whose own name has the commas."""
    if isinstance(column, str):
        return tuple(filter(None, map(str.strip, column.split(",")))) or (column,)
    return () if column is None else column if isinstance(column, tuple) else (column,)


class ReadingOptions(Source.Settings):
    """Those that every source of measured data has."""

    rate: float | None = Field(None, gt=0)
    """Readings a second, where there are no times."""
    counts: bool = False
    """The readings count molecules: refuse any that is negative, fractional or missing."""
    placeholders: Literal["missing", "keep"] = "missing"
    """Whether a code such as 9.9E+37 or -127, or one lone value far outside the signal, is a missing reading."""
    sensors: int = Field(1, ge=1, le=MAX_SENSORS)
    """How many readings come at each time, from as many sensors. A list of columns says so too."""

    def guess(self) -> Stream:
        """The likeliest description of an input that cannot be looked at yet."""
        return Stream("trace", rate=self.rate, sensors=self.sensors)


class TableOptions(ReadingOptions):
    column: int | str | tuple[int | str, ...] | None = None
    """The readings' column, by name or number from 1, or one for each sensor, as in "a,b". Left out, it is found."""
    sensor: int | str | None = None
    """In a table with a row for each sensor's reading, the sensor to read. `column` takes its name too."""
    time_column: int | str | None = None
    """The times' column: a name or a number from 1, or 0 where there is none. Found by itself where left out."""
    time_unit: Literal["s", "ms", "us", "ns"] | None = None
    """Of times that are plain numbers. Left out, it is the unit in the header, or else seconds."""
    decimal: Literal[".", ","] | None = None
    """The decimal mark, where the numbers leave it open (1,234)."""
    blank_lines: Literal["missing", "skip"] | None = None
    """Whether a blank line among readings without times is a missing reading, which takes its time, or nothing."""

    @field_validator("column", "time_column")
    @classmethod
    def _counts_from_one(cls, value: ColumnKeys | None) -> ColumnKeys | None:
        if isinstance(value, int) and value < 0:
            raise ValueError("columns are numbered from 1")
        if value == () or len(listed_keys(value)) > MAX_SENSORS:
            raise ValueError(f"must name 1 to {MAX_SENSORS} columns, one for each sensor")
        return value[0] if isinstance(value, tuple) and len(value) == 1 else value

    @property
    def says_columns(self) -> bool:
        """Whether the user has said enough to rule out that a line holds just one number."""
        return self.column is not None or self.sensors > 1

    def guess(self) -> Stream:
        has_times = self.rate is None and not self.counts if self.time_column is None else not self.ignores_times
        sensors = len(listed_keys(self.column)) or self.sensors
        return Stream("trace", timed=has_times, rate=None if has_times else self.rate, sensors=sensors)

    @property
    def ignores_times(self) -> bool:
        return self.time_column is not None and str(self.time_column).lower() in ("0", "none")


class FileOptions(TableOptions):
    path: Path
    """The file, or "-" for standard input."""
    sheet: int | str | None = None
    """A sheet, table, TDMS group or file in an archive, by name or number from 1; or an AcCoRD realization."""
    follow: bool = False
    """At the end of a text file, wait for more lines, as a logger writes them."""
    idle_timeout: float | None = Field(None, gt=0)
    """End after this many seconds without new data, when following a file or reading a pipe."""
