"""A sweep's results as users get them: a table that can draw itself, in a file or in a notebook."""

from pathlib import Path
from typing import TYPE_CHECKING

from pipeline.jobs.sweep.folder import FIGURES, replacing
from pipeline.jobs.sweep.results import SweepTable
from pipeline.views.figures import save_figure

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class SweepResult(SweepTable):
    """Measured error rates. `pandas.DataFrame(result.rows)` is the table of results.csv."""

    def figure(self) -> "Figure":
        """The error rate against the first varied key, as a matplotlib figure."""
        from pipeline.views.curves import curves_figure

        return curves_figure(self.keys, self.rows)


def presented(table: SweepTable, folder: Path | None) -> SweepResult:
    """Save the figure in the sweep's folder, if it has one."""
    result = SweepResult(table.keys, table.rows)
    if folder:
        figure = result.figure()
        for name in FIGURES:
            with replacing(folder / name) as partial:
                save_figure(figure, partial)
    return result
