"""What a sweep gives: a row for each receiver at each point."""

import csv
import io
import json
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from pipeline.jobs.sweep.ledger import Ledger
from pipeline.jobs.sweep.study import Study

if TYPE_CHECKING:
    from matplotlib.figure import Figure

COLUMNS = ("receiver", "bits", "errors", "ber", "low", "high", "predicted", "exact", "type", "stopped_by")

_FORMULA_SIGNS = ("=", "+", "-", "@")


@dataclass(frozen=True)
class Curves:
    """Measured error rates. `pandas.DataFrame(curves.rows)` is the table of results.csv."""

    keys: list[str]
    """The varied keys."""
    rows: list[dict[str, Any]]

    @staticmethod
    def of(study: Study, ledgers: Iterable[Ledger]) -> "Curves":
        return Curves(list(study.axes), [row for ledger in ledgers for row in _rows(ledger)])

    def figure(self) -> "Figure":
        """The error rate against the first varied key, as a matplotlib figure."""
        from pipeline.views.curves import curves_figure

        return curves_figure(self.keys, self.rows)

    def to_csv(self) -> str:
        text, columns = io.StringIO(), [*self.keys, *COLUMNS]
        table = [columns, *([row[column] for column in columns] for row in self.rows)]
        csv.writer(text, lineterminator="\n").writerows(map(_cell, line) for line in table)
        return text.getvalue()


def _rows(ledger: Ledger) -> Iterator[dict[str, Any]]:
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
