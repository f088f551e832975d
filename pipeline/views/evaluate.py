"""An evaluation as users get it: its progress, its pooled rates, and a figure of them."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TimeRemainingColumn

from pipeline.jobs.evaluate.scoring import Row
from pipeline.jobs.evaluate.session import FIGURES, Tables, as_number
from pipeline.jobs.sweep.folder import replacing
from pipeline.views.decode import line
from pipeline.views.figures import literal, new_figure, receiver_style, save_figure
from pipeline.views.terminal import rate_text, table

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_LINE_SECONDS = 5.0
"""Between lines of progress in a log."""
_FAILURES_SHOWN = 8


class Evaluation(Tables):
    """What `evaluate` found: `rows` for each file and receiver, and `groups` with their pooled rates."""

    def figure(self) -> "Figure":
        """The pooled error rate against one column, beside the prediction if there is one."""
        points = [point for point in self.points if "ber" in point]
        is_numeric = all(as_number(point[self.against]) is not None for point in points)
        curves: dict[str, list[Row]] = {}
        for point in points:
            others = list(point)[1 : list(point).index("receiver")]
            name = ", ".join([point["receiver"], *(f"{column} {point[column]}" for column in others)])
            place = as_number(point[self.against]) if is_numeric else literal(point[self.against][-40:])
            curves.setdefault(name, []).append(point | {"x": place})
        with new_figure(7, 4.1) as figure:
            axes = figure.subplots()
            label = "Symbol period (s)" if self.against == "period" else literal(self.against)
            axes.set(xlabel=label, ylabel="Bit error rate", yscale="log")
            for name, curve in curves.items():
                _draw_points(axes, literal(name), curve, receiver_style(name))
            for receiver in dict.fromkeys(row["receiver"] for row in self.predictions) if is_numeric else ():
                rows = [row for row in self.predictions if row["receiver"] == receiver and row["errors"]]
                places, rates, lows, highs = ([row[key] for row in rows] for key in ("x", "ber", "low", "high"))
                colour = receiver_style(receiver)["color"]
                axes.plot(places, rates, ".--", color=colour, linewidth=1, label=f"{literal(receiver)}, predicted")
                axes.fill_between(places, lows, highs, color=colour, alpha=0.12, linewidth=0)
            axes.tick_params(axis="x", labelrotation=0 if is_numeric else 90)
            if curves:
                axes.set_ylim(min(point["ber"] or point["high"] for point in points) / 10, 1)
                figure.legend(loc="outside right upper")
            else:
                axes.set_title("No errors were counted, since no decoded recording has true bits")
        return figure

    def save_figures(self, folder: Path) -> None:
        figure = self.figure()
        for name in FIGURES:
            with replacing(folder / name) as partial:
                save_figure(figure, partial)

    def __repr__(self) -> str:
        names, shown = [*self.grouped_by, "receiver"], ["files", "undecoded", "bits", "errors"]
        extra = [key for key in ("slips", "packets", "found", "false", "good") if key in self.groups[0]]
        predicted = ["predicted"] * ("predicted" in self.groups[0])
        rows = [
            [
                *(line("", group[key]).strip() for key in names),
                *("-" if group.get(key) is None else f"{group[key]:,}" for key in (*shown, *extra)),
                *(rate_text(group | {"interval": (group["low"], group["high"])}) if group.get("bits") else ("-", "-")),
                *(f"{group[key]:.2e}".replace("e-0", "e-") if group[key] else "-" for key in predicted),
            ]
            for group in self.groups
        ]
        console = Console(highlight=False, width=200, color_system=None, force_jupyter=False)
        with console.capture() as captured:
            headings = [line("", name).strip().replace("[", r"\[") for name in names]
            console.print(table(headings, [*shown, *extra, "rate", "95% interval", *predicted], rows))
        failures = [line("failed", f"{row['file']}: {row['reason']}") for row in self.rows if not row["bits"]]
        more = [f"{len(failures) - _FAILURES_SHOWN:,} more were not decoded."] * (len(failures) > _FAILURES_SHOWN)
        return "\n".join([captured.get().rstrip(), *failures[:_FAILURES_SHOWN], *more])


def _draw_points(axes: "Axes", name: str, points: list[Row], style: dict[str, str]) -> None:
    """A point with no errors is an arrow that hangs from its upper bound."""
    rates = [point["ber"] or point["high"] for point in points]
    below = [point["ber"] - point["low"] if point["errors"] else point["high"] / 3 for point in points]
    above = [point["high"] - rate for point, rate in zip(points, rates, strict=True)]
    places, is_bound = [point["x"] for point in points], [not point["errors"] for point in points]
    axes.errorbar(places, rates, [below, above], uplims=is_bound, fmt="none", color=style["color"], elinewidth=0.8)
    counted = [point for point in points if point["errors"]]
    axes.plot(
        [point["x"] for point in counted], [point["ber"] for point in counted], linestyle="none", label=name,
        markerfacecolor="none", color=style["color"], marker=style["marker"],
    )  # fmt: skip


@contextmanager
def showing_files() -> Iterator[Callable[[int, int], None]]:
    """Gives a function that takes the recordings done and their total: a bar on a terminal, and lines in a log."""
    console, due = Console(stderr=True, highlight=False), 0.0

    def print_line(done: int, total: int) -> None:
        nonlocal due
        if time.monotonic() >= due or done == total:
            due = time.monotonic() + _LINE_SECONDS
            print(f"{done:,} of {total:,} recordings", file=sys.stderr)

    if console.is_jupyter or not console.is_interactive:
        yield print_line
        return
    with Progress(BarColumn(), MofNCompleteColumn(), TimeRemainingColumn(), console=console, transient=True) as bar:
        task = bar.add_task("")
        yield lambda done, total: bar.update(task, completed=done, total=total)
