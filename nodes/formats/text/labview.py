"""The header of a LabVIEW measurement file (.lvm). What follows it is an ordinary table."""

from collections.abc import Sequence
from dataclasses import dataclass

from nodes.errors import InputError
from nodes.formats.text.cells import Notation
from nodes.formats.text.dialect import Dialect

_SIGNATURE = "labview measurement"


@dataclass(frozen=True)
class LabviewHeader:
    dialect: Dialect
    decimal: str | None
    rate: float | None
    """Where the table has no times."""
    names: list[str]


def is_labview(lines: Sequence[str]) -> bool:
    return next((line for line in lines if line.strip()), "").strip().lower().startswith(_SIGNATURE)


def read_header(lines: Sequence[str]) -> LabviewHeader:
    comma = any(line.lower().split()[:1] == ["separator,comma"] for line in lines)
    dialect = Dialect("," if comma else "\t", worded_headers=True)
    fields: dict[str, str] = {}
    for cells in map(dialect.split, lines):
        key = cells[0].lower() if cells else ""
        if key == "x_value":
            decimal = fields.get("decimal_separator")
            decimal = decimal if decimal in (".", ",") else None
            step = Notation(decimal).reading(fields.get("delta_x", "")) or 0.0
            has_step = 1e-300 < step < 1e300 and fields.get("x_columns", "").lower() == "no"
            return LabviewHeader(dialect, decimal, 1 / step if has_step else None, cells)
        if len(cells) > 1:
            fields[key] = cells[1]
    raise InputError("begins as a LabVIEW file, but has no X_Value row to name its columns")
