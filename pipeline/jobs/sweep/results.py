"""What a sweep gives: a table with a row for each receiver at each point."""

import csv
import io
import json
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

from pipeline.jobs.sweep.ledger import Ledger

Row = dict[str, Any]

COLUMNS = ("receiver", "bits", "errors", "ber", "low", "high", "predicted", "exact", "type", "stopped_by")
_TEXT_COLUMNS = ("receiver", "type")

_FORMULA_SIGNS = ("=", "+", "-", "@")


@dataclass(frozen=True)
class SweepTable:
    """Measured error rates. `pandas.DataFrame(table.rows)` is the table of results.csv."""

    keys: list[str]
    """The varied keys."""
    rows: list[Row]

    def to_csv(self) -> str:
        text, columns = io.StringIO(), [*self.keys, *COLUMNS]
        table = [columns, *([row[column] for column in columns] for row in self.rows)]
        csv.writer(text, lineterminator="\n").writerows(map(_cell, line) for line in table)
        return text.getvalue()


def table_of(keys: Iterable[str], ledgers: Iterable[Ledger]) -> SweepTable:
    return SweepTable(list(keys), [row for ledger in ledgers for row in _rows(ledger)])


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


def _rows(ledger: Ledger) -> Iterator[Row]:
    for name, count in ledger.counts.items():
        if (tally := count.tally).bits:
            measured = name, tally.bits, tally.errors, tally.rate, *tally.interval()
            theory = ledger.theory.get(name, (None, None))
            notes = ledger.point.receiver_type(name), ledger.stopped_by(name) or "unfinished"
            yield ledger.point.values | dict(zip(COLUMNS, (*measured, *theory, *notes), strict=True))


def _cell(value: Any) -> Any:
    if isinstance(value, str):
        # A spreadsheet would run it as a formula, and takes an apostrophe to mean text.
        return f"'{value}" if value.lstrip().startswith(_FORMULA_SIGNS) else value
    return json.dumps(value) if isinstance(value, list | bool) else value


def _text(cell: str) -> str:
    return cell[1:] if _cell(cell[1:]) == cell else cell


def _value(cell: str) -> Any:
    try:
        return json.loads(cell or "null")
    except ValueError:
        return _text(cell)
