"""A sweep's results as users get them: a table that can draw itself, in a file or in a notebook."""

import base64
import html
from pathlib import Path
from typing import TYPE_CHECKING, Any

from pipeline.jobs.sweep.folder import FIGURES, held_open_notes, replacing
from pipeline.jobs.sweep.rare import TILTABLE
from pipeline.jobs.sweep.results import Row, SweepTable
from pipeline.views.figures import png_of, save_figure
from pipeline.views.terminal import rate_text

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class SweepResult(SweepTable):
    """Measured error rates. `pandas.DataFrame(result.rows)` is the table of results.csv."""

    def figure(self) -> "Figure":
        """The error rate against the first varied key, as a matplotlib figure."""
        from pipeline.views.curves import curves_figure

        return curves_figure(self.keys, self.rows)

    @property
    def notes(self) -> list[str]:
        """What a reader of the table should know: a poor model, missing theory, doubtful estimates and mere bounds."""
        notes = list(self.caveats)
        for reason in dict.fromkeys(filter(None, (row.get("no_prediction") for row in self.rows))):
            notes.append(
                f"No theory for {self._names([r for r in self.rows if r.get('no_prediction') == reason])}: {reason}."
            )
        notes += [f"Do not trust {self._name(row)}: {row['warning']}." for row in self.rows if row.get("warning")]
        unseen = [
            row
            for row in self.rows
            if not row["errors"] and "warning" not in row and row["stopped_by"] == "bits" and row["type"] in TILTABLE
        ]
        if unseen:
            notes.append(
                f"No errors were seen for {self._names(unseen)}, so there is only an upper bound."
                " A sweep with --rare, in another folder, measures rates that are too low to count."
            )
        return notes

    def cells(self) -> tuple[list[str], list[str], list[list[str]]]:
        """The table as people read it: the headings of its text, the headings of its figures, and its rows."""
        names = [*self.keys, "receiver"]
        figures = [_figures(row) for row in self.rows]
        rows = [[*(str(row[key]) for key in names), *own.values()] for row, own in zip(self.rows, figures, strict=True)]
        return names, list(figures[0]), rows

    def _repr_html_(self) -> str:
        """What a notebook shows."""
        names, figures, rows = self.cells()
        lines = [_html_row("th", [*names, *figures]), *(_html_row("td", row) for row in rows)]
        image = base64.b64encode(png_of(self.figure())).decode()
        notes = "".join(f"<p>{html.escape(note)}</p>" for note in self.notes)
        return f'<img alt="Error rates" src="data:image/png;base64,{image}"><table>{"".join(lines)}</table>{notes}'

    def _names(self, rows: list[Row]) -> str:
        return self._name(rows[0]) + (f" ({len(rows)} rows in all)" if len(rows) > 1 else "")

    def _name(self, row: Row) -> str:
        return f"{row['receiver']} at " + ", ".join(f"{key}={row[key]}" for key in self.keys)


def _figures(row: Row) -> dict[str, str]:
    """By heading. The errors of tilted trials say nothing to a reader, so they are left to results.csv."""
    figures = {key: f"{row[key]:,}" for key in (("bits",) if "warning" in row else ("bits", "errors"))}
    rate, interval = _rate_text(*(row[key] for key in ("errors", "ber", "low", "high")))
    theory = row["exact"] or row["predicted"]
    figures |= {"rate": f"{rate} (?)" if row.get("warning") else rate, "95% interval": interval}
    figures["theory"] = "-" if theory is None else f"{theory:.2e}".replace("e-0", "e-")
    for unit in (key.removesuffix("_error_rate") for key in row if key.endswith("_error_rate")):
        measured = [row.get(f"{unit}_{part}") for part in ("errors", "error_rate", "low", "high")]
        figures[f"{unit} error rate"] = "-" if None in measured else _rate_text(*measured)[0]
    return figures


def _rate_text(errors: Any, rate: Any, low: Any, high: Any) -> tuple[str, str]:
    return rate_text({"bits": True, "errors": errors, "ber": rate, "interval": (low, high)})


def _html_row(tag: str, cells: list[str]) -> str:
    return "<tr>" + "".join(f"<{tag}>{html.escape(cell)}</{tag}>" for cell in cells) + "</tr>"


def presented(table: SweepTable, folder: Path | None) -> SweepResult:
    """Save the figure in the sweep's folder, if it has one."""
    result = SweepResult(table.keys, table.rows, table.caveats)
    if folder:
        figure = result.figure()
        for name in FIGURES:
            with replacing(folder / name) as partial:
                save_figure(figure, partial)
            figure.set_layout_engine(None)  # finding the layout takes as long as drawing, so the first one is kept
        result = SweepResult(table.keys, table.rows, [*table.caveats, *held_open_notes(folder)])
    return result
