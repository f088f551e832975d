"""A link's design on the terminal."""

import json
from collections.abc import Sequence
from itertools import islice
from typing import Any

import numpy as np
from rich.console import Console, RenderableType
from rich.text import Text

from pipeline.jobs.design.summary import EQUALIZERS, SEQUENCE_DETECTORS
from pipeline.views.terminal import table

Summary = dict[str, Any]

_ROWS = 30
_COLUMNS = 8
"""A longer table shows only its middle or its start."""

_FURTHER_RATES = ("ber_at_best_threshold", "ber_gaussian")


def time_unit(seconds: float) -> tuple[float, str]:
    """The unit that suits a time: its length in seconds, and its symbol."""
    return next((unit for unit in [(1.0, "s"), (1e-3, "ms"), (1e-6, "µs")] if seconds >= unit[0]), (1e-9, "ns"))


def _duration(seconds: float) -> str:
    length, symbol = time_unit(seconds)
    return f"{seconds / length:.4g} {symbol}"


def link_line(summary: Summary) -> str:
    keying, pulse = summary["keying"], summary["taps"] or summary["responses"][0]
    table_key = "responses" if keying == "responses" else "taps"
    parts = [f"{summary['molecules']:,.10g} molecules" if summary["molecules"] else f"given {table_key}"]
    if summary["levels"] > 2 or keying != "levels":
        parts.append(f"{summary['levels']} {'symbols' if keying == 'responses' else keying}")
    parts += [f"{summary['sensors']} sensors"] if summary["sensors"] > 1 else []
    parts += [f"noise {summary['noise']:g}", f"L = {len(pulse)}", f"M = {len(pulse[0])}"]
    for label, seconds in (("peak at", summary["peak_time"]), ("symbol period", summary["symbol_period"])):
        if seconds:
            parts.append(f"{label} {_duration(seconds)}")
    return ", ".join(parts)


def print_design(summary: Summary) -> None:
    sections: dict[str, list[RenderableType]] = {"Link": [link_line(summary)]}
    if summary["taps"] is None:
        sections["Responses: expected counts of each symbol"] = _responses(summary["responses"])
        sections["Predicted error rates"] = _sequence_rates(summary)
    else:
        sections["Taps: expected counts of one pulse"] = _taps(summary["taps"])
        sections["Coefficients"] = _coefficients(summary)
        sections["Predicted error rates"] = _rates(summary)
        if summary["levels"] > 2:
            sections["Thresholds"] = [_thresholds(summary)]
    if best := summary.get("best_levels"):
        sections[f"Best levels for {best['receiver']}"] = _best_levels(best)
    if fastest := summary.get("fastest"):
        budget = f"an error rate of {summary['target_ber']:g} and {fastest['molecules_per_bit']:,g} molecules a bit"
        sections[f"Most bits a second for {fastest['receiver']}, at {budget}"] = _fastest(fastest)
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


def _responses(responses: list[Any]) -> list[RenderableType]:
    pulses = np.array(responses).transpose(0, 3, 1, 2)
    rows = [
        [*map(str, place), *(f"{tap:#.4g}" for tap in pulses[place][:_COLUMNS])]
        for place in islice(np.ndindex(pulses.shape[:3]), 2 * _ROWS)
    ]
    grid = table(["symbol", "sensor", "interval"], [f"m = {m}" for m in range(len(rows[0]) - 3)], rows)
    return [grid, *_left_out(len(rows) * (len(rows[0]) - 3) < pulses.size)]


def _sequence_rates(summary: Summary) -> list[RenderableType]:
    rates = {receiver: summary[receiver]["ber_predicted"] for receiver in SEQUENCE_DETECTORS}
    rows = [[receiver, "" if rate is None else _rate(rate)] for receiver, rate in rates.items()]
    method = "These are approximate. --json gives the equalizers' coefficients, and sweep measures their error rates."
    return [table(["receiver"], ["predicted"], rows), method, *summary["notes"]]


def _coefficients(summary: Summary) -> list[RenderableType]:
    designs = [summary[receiver] for receiver in EQUALIZERS]
    weights = [dict(zip(map(tuple, design["samples"]), design["forward"], strict=True)) for design in designs]
    places = sorted({place for weight in weights for place in weight})
    shown = sorted(sorted(places, key=lambda place: abs(place[0]))[:_ROWS])
    rows = {f"sample {m} of {f'k{k:+}' if k else 'k'}": [weight.get((k, m)) for weight in weights] for k, m in shown}
    feedback = summary["dfe"]["feedback"]
    for age, weight in enumerate(feedback[:_ROWS], 1):
        rows[f"less decision k-{age}"] = [weight if design["feedback"] else None for design in designs]
    rows["bias"] = [design.get("bias") for design in designs]
    rows["mean squared error"] = [design.get("mse") for design in designs]
    cells = [[label, *("" if value is None else f"{value:.5g}" for value in row)] for label, row in rows.items()]
    return [table([""], list(EQUALIZERS), cells), *_left_out(max(len(places), len(feedback)) > _ROWS)]


def _left_out(any_were: bool) -> list[str]:
    return ["This table is cut short; --json gives every value."] if any_were else []


def _rates(summary: Summary) -> list[RenderableType]:
    rows = []
    for receiver in EQUALIZERS + SEQUENCE_DETECTORS:
        design = summary[receiver]
        rates = (design.get("ber_exact", design.get("ber_predicted")), *map(design.get, _FURTHER_RATES))
        rows.append([receiver, *("" if rate is None else _rate(rate) for rate in rates)])
        if summary["levels"] == 2 and receiver in EQUALIZERS:
            rows[-1] += [f"{design['threshold']:.4f}", f"{design['best_threshold']:.3f}"]
    headings = ["predicted", "at best threshold", "Gaussian"]
    headings += ["threshold", "best threshold"] if summary["levels"] == 2 else []
    method = (
        "The prediction is exact for the first three, and approximate for the rest. Gaussian is the paper's analysis."
    )
    counter = summary.get("counter", {})
    plain = []
    if counter.get("ber_exact") is not None:
        plain = [
            f"A plain counter, at {json.dumps(counter['threshold'])} molecules, has {_rate(counter['ber_exact'])}."
        ]
    return [table(["receiver"], headings, rows), method, *plain, *summary["notes"]]


def _thresholds(summary: Summary) -> RenderableType:
    rows = [
        [name, _numbers(summary[name]["threshold"]), _numbers(summary[name]["best_threshold"])] for name in EQUALIZERS
    ]
    return table(["receiver", "in use", "best"], [], rows)


def _numbers(values: Sequence[float]) -> str:
    """As a list in a config."""
    return json.dumps([round(value, 4) for value in values])


def _best_levels(best: dict[str, Any]) -> list[RenderableType]:
    lines = [f"levels = {_numbers(best['shares'])}"]
    lines += [f"threshold = {_numbers(best['thresholds'])}"] if best["thresholds"] else []
    return [
        *lines,
        f"The error rate is then {_rate(best['ber'])}, against {_rate(best['ber_as_given'])} as configured.",
    ]


def _fastest(fastest: dict[str, Any]) -> list[RenderableType]:
    rows, notes = [], []
    for option in fastest["options"]:
        if link := option["link"]:
            figures = [_duration(option["symbol_period"]), f"{link['molecules']:,.10g}", _rate(option["ber"])]
            rows.append([str(option["levels"]), f"{float(format(option['bits_per_second'], '.4g')):,.10g}", *figures])
        else:
            rows.append([str(option["levels"]), "out of reach"])
        notes += [f"With {option['levels']} levels, {option['note']}."] if option["note"] else []
    grid = table(["levels"], ["bits a second", "symbol period", "full pulse", "error rate"], rows)
    if not (best := fastest["best"]):
        return [grid, *notes, "No link meets the target: allow more molecules or more errors, or try --receiver dfsd."]
    settings = [f"  {key} = {json.dumps(value)}" for key, value in best["link"].items()]
    cuts = (
        [f'Give {fastest["receiver"]} threshold = "best": {_numbers(best["thresholds"])}.']
        if best["thresholds"]
        else []
    )
    return [grid, *notes, f"{best['levels']} levels carry the most. Put this under [link]:", *settings, *cuts]


def _rate(rate: float) -> str:
    return f"{rate:.2e}" if rate > 1e-300 else "about 0"


def _needed(summary: Summary) -> RenderableType:
    rows = []
    for receiver, need in summary["needed"].items():
        if need["factor"] is None:
            amount = "out of reach" if need["method"] else "no figure"
        elif need["molecules"] is None:
            amount = f"{need['factor']:.3g} times the {'taps' if summary['taps'] else 'responses'}"
        else:
            amount = f"{float(format(need['molecules'], '.4g' if need['method'] == 'exact' else '.3g')):,.10g}"
        rows.append([receiver, amount, need["method"] or "", need["basis"]])
    return table(["receiver", "molecules", "figure", "basis"], [], rows)
