"""Error-rate curves, drawn from the rows of a sweep."""

import itertools
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.path import Path as MarkerPath
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter
from matplotlib.transforms import ScaledTranslation

from pipeline.views.figures import BLACK, GREY, literal, new_figure, receiver_style

Row = dict[str, Any]
Style = dict[str, Any]

_MOST_CURVES = 8
_MOST_PANELS_A_SIDE = 6
_MOST_LETTERS = 48

_LABELS = {
    "link.molecules": "Molecules in a full pulse, $A$",
    "link.noise": r"Mean count of outside molecules, $\eta$",
    "link.diffusion": "Diffusion coefficient, $D$ (m²/s)",
    "link.distance": "Distance, $r$ (m)",
    "link.receiver_radius": "Receiver radius (m)",
    "link.beta": r"Symbol period over peak time, $\beta$",
    "link.symbol_period": "Symbol period, $T_b$ (s)",
    "link.degradation": "Rate of degradation, $k$ (1/s)",
    "link.probability_of_one": "Probability of a 1",
    "link.wander": "Standard deviation of the distance (m)",
    "link.levels": "Release levels, $Q$",
    "link.positions": "Pulse positions, $Q$",
    "link.species": "Kinds of molecule, $Q$",
    "link.crosstalk": "Crosstalk between sensors",
    "link.memory": "Channel memory, $L$ (symbols)",
    "link.samples_per_symbol": "Samples a symbol, $M$",
}
_EXACT: Style = {"linestyle": "-", "linewidth": 1.0}
_PREDICTED: Style = {"linestyle": (0, (4, 2)), "linewidth": 1.0}
_JOINED: Style = {"linestyle": (0, (1, 1.5)), "linewidth": 1.0}
_MARKER: Style = {"linestyle": "none", "markersize": 5, "markerfacecolor": "none", "markeredgewidth": 1.0}
_ARROW = MarkerPath.make_compound_path(
    MarkerPath([(-0.3, 0), (0.3, 0)]), MarkerPath([(0, 0), (0, -1)]), MarkerPath([(-0.25, -0.6), (0, -1), (0.25, -0.6)])
)
"""It hangs from a bar at the bound."""
_BOUND: Style = _MARKER | {"marker": _ARROW, "markersize": 18}
_UNTRUSTED: Style = {"linestyle": "none", "marker": "$?$", "markersize": 8, "markeredgewidth": 0}
_ARROW_INCHES = 0.085
_SPARE_STYLES = [
    receiver_style(name) for name in ("mlsd", "dfsd", "dfe", "matched", "symbol_rate", "fse", "map", "adaptive")
]


def curves_figure(keys: Sequence[str], rows: list[Row]) -> Figure:
    """The first key runs along the x axis.

    The values of a second key get a curve each, or a panel each if there are many. With three keys, the second gives
    the rows of panels and the third the columns. Any further keys share the rows.
    """
    across, others = keys[0], keys[1:]
    in_panels = len(others) > 1 or len(_grouped(rows, lambda row: _curve_name(row, others))) > _MOST_CURVES
    in_legend = [] if in_panels else others
    panels = _grouped(rows, lambda row: _values(row, others) if in_panels else "")
    cells = _crossed(panels, others) if len(others) > 1 else _wrapped(list(panels))
    lines, columns = (max(places) + 1 for places in zip(*cells.values(), strict=True))
    styles = _styles(_grouped(rows, lambda row: _curve_name(row, in_legend)))
    width, height = (5.2, 4.1) if len(cells) == 1 else (3.2 * columns, 2.9 * lines)
    legend_width = max(1.9, 0.6 + 0.07 * max(len(_short(name)) for name in styles))
    numeric, limits = all(type(row[across]) in (int, float) for row in rows), _rate_limits(rows)
    with new_figure(width + legend_width, max(height, 0.2 * len(styles) + 1.6)) as figure:
        for title, (line, column) in cells.items():
            axes = figure.add_subplot(lines, columns, line * columns + column + 1, yscale="log", ylim=limits)
            axes.set(title=_short(title), xlabel=_axis_label(across))
            axes.set_ylabel("" if column else "Bit error rate")
            place = (_number_axis if numeric else _word_axis)(axes, [row[across] for row in rows])
            placed = [row | {"x": place(row[across]), "curve": _curve_name(row, in_legend)} for row in panels[title]]
            for name, curve in _grouped(placed, lambda row: row["curve"]).items():
                _draw_curve(axes, curve, styles[name], joined=numeric)
            _draw_bounds(axes, [row for row in placed if not row["errors"]], styles)
        if len(cells) < len(panels):
            figure.suptitle(f"The first {len(cells)} of {len(panels)} panels; results.csv has all")
        figure.legend(handles=_legend(styles, rows, numeric), loc="outside right upper")
    return figure


def _axis_label(key: str) -> str:
    if label := _LABELS.get(key.removeprefix("true_")):
        return f"True {label[0].lower()}{label[1:]}" if key.startswith("true_") else label
    return "Pilots, $N$" if key.endswith(".pilots") else _short(key)


def _wrapped(titles: list[str]) -> dict[str, tuple[int, int]]:
    """The row and column of each panel that is shown, in a grid that is about square."""
    shown = titles[: _MOST_PANELS_A_SIDE**2]
    columns = math.ceil(math.sqrt(len(shown))) + (len(shown) == 3)
    return {title: divmod(number, columns) for number, title in enumerate(shown)}


def _crossed(panels: dict[str, list[Row]], keys: Sequence[str]) -> dict[str, tuple[int, int]]:
    """The same where the second of these keys gives the column, and the others the row."""
    lines: dict[str, int] = {}
    columns: dict[str, int] = {}
    cells = {}
    for title, (row, *_) in panels.items():
        line = lines.setdefault(_values(row, [keys[0], *keys[2:]]), len(lines))
        cells[title] = line, columns.setdefault(_values(row, keys[1:2]), len(columns))
    return {title: cell for title, cell in cells.items() if max(cell) < _MOST_PANELS_A_SIDE}


def _grouped(rows: list[Row], name: Callable[[Row], str]) -> dict[str, list[Row]]:
    groups: dict[str, list[Row]] = {}
    for row in rows:
        groups.setdefault(name(row), []).append(row)
    return groups


def _values(row: Row, keys: Sequence[str]) -> str:
    return ", ".join(f"{key.removeprefix('link.')} = {row[key]}" for key in keys)


def _curve_name(row: Row, keys: Sequence[str]) -> str:
    name, kind = row["receiver"], row["type"]
    values = _values(row, keys).removeprefix(f"{name}.")
    return ", ".join(filter(None, [name if kind in name else f"{name} ({kind})", values]))


def _short(text: str) -> str:
    half = _MOST_LETTERS // 2
    return literal(text if len(text) <= _MOST_LETTERS else f"{text[:half]}…{text[-half:]}")


def _styles(curves: dict[str, list[Row]]) -> dict[str, Style]:
    """A receiver's own colour and marker, unless an earlier curve has taken the colour."""
    own = {name: receiver_style(rows[0]["type"]) for name, rows in curves.items()}
    free = [style for style in _SPARE_STYLES if style["color"] not in {taken["color"] for taken in own.values()}]
    spare = itertools.chain(free, ({"color": GREY, "marker": m} for m in itertools.cycle("*phPX<>1234")))
    styles: dict[str, Style] = {}
    for name, style in own.items():
        styles[name] = next(spare) if any(style["color"] == other["color"] for other in styles.values()) else style
    return styles


def _word_axis(axes: Axes, values: list[Any]) -> Callable[[Any], float]:
    """Set up the x axis. Returns the place of a value on it."""
    places = {text: place for place, text in enumerate(dict.fromkeys(map(str, values)))}
    axes.set_xticks(range(len(places)), map(_short, places), rotation=30 * (len("".join(places)) > 40))
    axes.set_xlim(-0.5, len(places) - 0.5)
    return lambda value: places[str(value)]


def _number_axis(axes: Axes, values: list[Any]) -> Callable[[Any], float]:
    distinct = np.unique(np.array(values, float))
    steps = np.diff(distinct)
    if len(distinct) > 2 and distinct[0] > 0 and distinct[-1] >= 10 * distinct[0] and steps.max() > 4 * steps.min():
        axes.set_xscale("log")
        axes.xaxis.set_minor_formatter(NullFormatter())
        if distinct[-1] < 100 * distinct[0]:  # too few powers of ten to read the axis by
            axes.xaxis.set_major_locator(LogLocator(subs=(1, 3)))
            axes.xaxis.set_major_formatter("{x:,g}")
    elif all(type(value) is int for value in values) and abs(distinct).max() < 1e6:
        most: Any = "auto" if axes.get_position().width > 0.5 else 4  # matplotlib expects shorter labels than ours
        axes.xaxis.set_major_locator(MaxNLocator(most, steps=[1, 2, 5, 10], integer=True, min_n_ticks=1))
        axes.xaxis.set_major_formatter("{x:,.0f}")
    return float


def _rate_limits(rows: list[Row]) -> tuple[float, float]:
    """Set by the measurements: theory may run many decades further down."""
    least = min(max(row["low"], row["ber"] / 10) if row["errors"] else row["high"] / 3 for row in rows)
    most = max(row["high"] for row in rows)
    room = max(1.5, (most / least) ** 0.03)  # for a whole marker, however many decades there are
    return min(least / room, most / 10), min(1.0, most * max(2, room))


def _draw_curve(axes: Axes, rows: list[Row], style: Style, joined: bool) -> None:
    rows = sorted(rows, key=lambda row: row["x"])
    x, rate, low, high, predicted, exact = (
        np.array([row[key] for row in rows], float) for key in ("x", "ber", "low", "high", "predicted", "exact")
    )
    seen, colour = rate > 0, style["color"]
    spread = [(rate - low)[seen], (high - rate)[seen]]
    axes.errorbar(x[seen], rate[seen], spread, elinewidth=0.8, zorder=3, **_MARKER, **style)
    if untrusted := [(row["x"], row["ber"]) for row in rows if row["errors"] and row.get("warning")]:
        beside = axes.transData + ScaledTranslation(_ARROW_INCHES, _ARROW_INCHES, axes.figure.dpi_scale_trans)
        axes.plot(*zip(*untrusted, strict=True), color=colour, transform=beside, **_UNTRUSTED)
    lacks_theory = np.isnan(exact) & np.isnan(predicted)
    guide = np.where(seen & (np.convolve(lacks_theory, np.ones(3))[1:-1] > 0), rate, np.nan)  # up to their neighbours
    for rates, line in ((exact, _EXACT), (predicted, _PREDICTED), (guide, _JOINED)) if joined else ():
        axes.plot(x, np.where(rates > 0, rates, np.nan), color=colour, **line)


def _draw_bounds(axes: Axes, rows: list[Row], styles: dict[str, Style]) -> None:
    """Receivers with no errors in the same bits have the same bound, so their arrows stand side by side."""
    for alike in _grouped(rows, lambda row: f"{row['x']} {row['high']}").values():
        for number, row in enumerate(alike):
            aside = ScaledTranslation((number - (len(alike) - 1) / 2) * _ARROW_INCHES, 0, axes.figure.dpi_scale_trans)
            axes.update_datalim([(row["x"], row["high"])])
            colour = styles[row["curve"]]["color"]
            axes.plot(row["x"], row["high"], color=colour, transform=axes.transData + aside, clip_on=False, **_BOUND)
    axes.autoscale_view(scaley=False)


def _legend(styles: dict[str, Style], rows: list[Row], joined: bool) -> list[Line2D]:
    joined = joined and len(rows) > len(styles)
    meanings: list[tuple[str, Style, bool]] = [
        ("measured, with its\n95% interval", _MARKER | {"marker": "|", "markersize": 10}, True),
        ("no errors:\nupper bound", _BOUND, not all(r["errors"] for r in rows)),
        ("not to be trusted", _UNTRUSTED, any(row["errors"] and row.get("warning") for row in rows)),
        ("exact theory", _EXACT, joined and any(row["exact"] for row in rows)),
        ("approximate theory", _PREDICTED, joined and any(row["predicted"] for row in rows)),
        ("guide to the eye", _JOINED, joined and not all(row["exact"] or row["predicted"] for row in rows)),
    ]
    return [
        *(Line2D([], [], label=_short(name), **_MARKER, **style) for name, style in styles.items()),
        Line2D([], [], linestyle="none", label=" "),
        *(Line2D([], [], label=label, color=BLACK, **style) for label, style, used in meanings if used),
    ]
