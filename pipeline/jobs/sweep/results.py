"""What a sweep gives: a table with a row for each receiver at each point."""

import csv
import io
import json
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from pipeline.jobs.sweep.counts import unit_columns
from pipeline.jobs.sweep.ledger import Ledger
from pipeline.jobs.sweep.study import Study, method_name

Row = dict[str, Any]

COLUMNS = ("receiver", "bits", "errors", "ber", "low", "high", "predicted", "exact", "type", "stopped_by")
"""Those that follow the varied keys in every version's results.csv. The method and further counts come after them."""
_TEXT_COLUMNS = ("receiver", "type")

_FORMULA_SIGNS = ("=", "+", "-", "@")


@dataclass(frozen=True)
class SweepTable:
    """Measured error rates. `pandas.DataFrame(table.rows)` is the table of results.csv."""

    keys: list[str]
    """The varied keys."""
    rows: list[Row]
    caveats: Sequence[str] = ()
    """Where the model is a poor one for the link."""

    def to_csv(self) -> str:
        text, columns = io.StringIO(), list(self.rows[0])
        table = [columns, *([row[column] for column in columns] for row in self.rows)]
        csv.writer(text, lineterminator="\n").writerows(map(as_cell, line) for line in table)
        return text.getvalue()


def table_of(study: Study, ledgers: list[Ledger]) -> SweepTable:
    """Every row has every column, with None where it does not apply."""
    with_symbols = any("symbol" in entry.counts.further for ledger in ledgers for entry in ledger.entries.values())
    rows = [row for ledger in ledgers for row in _rows(ledger, with_symbols)]
    empty = {column: None for row in rows for column in row}
    return SweepTable(list(study.axes), [empty | row for row in rows], study.notes)


def table_from_csv(text: str) -> SweepTable:
    """The reverse of `to_csv`. Raises ValueError for anything else."""
    heading, *lines = csv.reader(io.StringIO(text))
    columns = list(map(_text, heading))
    rows = [
        {key: _text(cell) if key in _TEXT_COLUMNS else _value(cell) for key, cell in zip(columns, line, strict=True)}
        for line in lines
        if line
    ]
    keys = columns[: columns.index("receiver")]
    if not (keys and rows and set(COLUMNS) <= set(columns)):
        raise ValueError("rows or columns are missing")
    if not all(isinstance(row[key], int | float) for row in rows for key in ("bits", "errors", "ber", "low", "high")):
        raise ValueError("a count or a rate is not a number")
    return SweepTable(keys, rows)


def _rows(ledger: Ledger, with_symbols: bool) -> Iterator[Row]:
    point = ledger.point
    for name, entry in ledger.entries.items():
        if (tally := entry.counts.bit).bits:
            measured = name, tally.bits, tally.errors, tally.rate, *tally.interval()
            theory, obstacle = ledger.theory.get(name, (None, None)), point.obstacles.get(name)
            notes = point.receiver_type(name), ledger.stopped_by(name) or "unfinished"
            row = point.values | dict(zip(COLUMNS, (*measured, *theory, *notes), strict=True))
            row |= {"method": method_name(point.rare)} | entry.counts.further_columns()
            if with_symbols and point.probes[name].item_bits == 1:  # two levels, beside more: a symbol is a bit
                row |= unit_columns("symbol", tally)
            yield row | ({"no_prediction": obstacle} if obstacle else {})


def as_cell(value: Any) -> Any:
    if isinstance(value, str):
        # A spreadsheet would run it as a formula, and takes an apostrophe to mean text.
        return f"'{value}" if value.lstrip().startswith(_FORMULA_SIGNS) else value
    return json.dumps(value) if isinstance(value, list | bool) else value


def _text(cell: str) -> str:
    return cell[1:] if as_cell(cell[1:]) == cell else cell


def _value(cell: str) -> Any:
    try:
        return json.loads(cell or "null")
    except ValueError:
        return _text(cell)
