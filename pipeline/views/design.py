"""A link's design on the terminal."""

from collections.abc import Sequence
from typing import Any

from rich.console import Console, RenderableType
from rich.text import Text

from pipeline.jobs.design.summary import EQUALIZERS
from pipeline.views.terminal import table

Summary = dict[str, Any]

_ROWS = 30
_COLUMNS = 8
"""A longer table shows only its middle or its start."""


def time_unit(seconds: float) -> tuple[float, str]:
    """The unit that suits a time: its length in seconds, and its symbol."""
    return next((unit for unit in [(1.0, "s"), (1e-3, "ms"), (1e-6, "µs")] if seconds >= unit[0]), (1e-9, "ns"))


def link_line(summary: Summary) -> str:
    parts = [f"{summary['molecules']:,.10g} molecules" if summary["molecules"] else "given taps"]
    parts += [f"noise {summary['noise']:g}", f"L = {len(summary['taps'])}", f"M = {len(summary['taps'][0])}"]
    for label, seconds in (("peak at", summary["peak_time"]), ("symbol period", summary["symbol_period"])):
        if seconds:
            length, symbol = time_unit(seconds)
            parts.append(f"{label} {seconds / length:.4g} {symbol}")
    return ", ".join(parts)


def print_design(summary: Summary) -> None:
    sections: dict[str, list[RenderableType]] = {
        "Link": [link_line(summary)],
        "Taps: expected counts of one pulse": _taps(summary["taps"]),
        "Coefficients": _coefficients(summary),
        "Predicted error rates": _rates(summary),
    }
    if "needed" in summary:
        sections[f"Fewest molecules for an error rate of {summary['target_ber']:g}"] = [_needed(summary)]
    console = Console(highlight=False, markup=False, emoji=False)
    if not console.is_terminal:
        console.width = 120
    for number, (title, parts) in enumerate(sections.items()):
        console.print(Text("\n" * bool(number) + title, "bold"), *parts, sep="\n")


def _taps(taps: Sequence[Sequence[float]]) -> list[RenderableType]:
    rows = [[str(lag), *(f"{tap:#.4g}" for tap in row[:_COLUMNS])] for lag, row in enumerate(taps[:_ROWS])]
    grid = table(["interval"], [f"m = {m}" for m in range(len(rows[0]) - 1)], rows)
    return [grid, *_left_out(len(taps) > _ROWS or len(taps[0]) > _COLUMNS)]


def _coefficients(summary: Summary) -> list[RenderableType]:
    designs = [summary[receiver] for receiver in EQUALIZERS]
    weights = [dict(zip(map(tuple, design["samples"]), design["forward"], strict=True)) for design in designs]
    places = sorted({place for weight in weights for place in weight})
    shown = sorted(sorted(places, key=lambda place: abs(place[0]))[:_ROWS])
    rows = {f"sample {m} of {f'k{k:+}' if k else 'k'}": [weight.get((k, m)) for weight in weights] for k, m in shown}
    feedback = summary["dfe"]["feedback"]
    for age, weight in enumerate(feedback[:_ROWS], 1):
        rows[f"less decision k-{age}"] = [weight if "feedback" in design else None for design in designs]
    rows["bias"] = [design.get("bias") for design in designs]
    rows["mean squared error"] = [design.get("mse") for design in designs]
    cells = [[label, *("" if value is None else f"{value:.5g}" for value in row)] for label, row in rows.items()]
    return [table([""], list(EQUALIZERS), cells), *_left_out(max(len(places), len(feedback)) > _ROWS)]


def _left_out(any_were: bool) -> list[str]:
    return ["This table is cut short; --json gives every value."] if any_were else []


def _rates(summary: Summary) -> list[RenderableType]:
    rows = []
    for receiver in EQUALIZERS:
        design = summary[receiver]
        if "feedback" in design:
            in_use = ["", f"({_rate(design['ber_right_feedback'])})"]
            at_best = f"({_rate(design['ber_right_feedback_at_best_threshold'])})"
        else:
            in_use = [_rate(design["ber_gaussian"]), _rate(design["ber_exact"])]
            at_best = _rate(design["ber_at_best_threshold"])
        rows.append([receiver, f"{design['threshold']:.4f}", *in_use, f"{design['best_threshold']:.3f}", at_best])
    lines = ["Rates in brackets assume that the decisions fed back are right, so a run makes more errors."]
    if (mlsd := summary["mlsd"]["ber_predicted"]) is not None:
        lines.append(f"mlsd: {_rate(mlsd)} by the sum over error events, which runs high above about 1e-3.")
    headings = ["threshold", "Gaussian", "exact", "best threshold", "exact at best"]
    return [table(["receiver"], headings, rows), *lines, *summary["notes"]]


def _rate(rate: float) -> str:
    return f"{rate:.2e}" if rate > 1e-300 else "about 0"


def _needed(summary: Summary) -> RenderableType:
    rows = []
    for receiver, need in summary["needed"].items():
        if need["factor"] is None:
            amount = "out of reach" if need["method"] else "no figure"
        elif need["molecules"] is None:
            amount = f"{need['factor']:.3g} times the taps"
        else:
            amount = f"{float(format(need['molecules'], '.4g' if need['method'] == 'exact' else '.3g')):,.10g}"
        rows.append([receiver, amount, need["method"] or "", need["basis"]])
    return table(["receiver", "molecules", "figure", "basis"], [], rows)
