"""A link's design as a figure: the response with its sampling instants, and the four filters."""

from typing import TYPE_CHECKING, Any

import numpy as np

from nodes.link import Link
from pipeline.jobs.design.summary import EQUALIZERS
from pipeline.views.design import Summary, link_line, time_unit
from pipeline.views.figures import BLACK, BLUE, GREY, new_figure, receiver_style

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_SHADE = "#f0f0f0"
_INTERVALS = 16
"""Of a long tail only so much is drawn, or the pulse would shrink to a line."""
_CROWDED = 60
"""Points in a panel, beyond which their markers shrink."""


def design_figure(link: Link, summary: Summary) -> "Figure":
    if summary["taps"] is None:
        return _responses_figure(summary)
    width = len(summary["taps"][0])
    layout: list[Any] = [
        ["response", "response", "symbol_rate"],
        ["response", "response", "matched"],
        ["fse", "dfe", "feedback"],
    ]
    with new_figure(10, 6.5) as figure:
        panels = figure.subplot_mosaic(layout, gridspec_kw={"hspace": 0.08, "wspace": 0.04})
        figure.suptitle(link_line(summary))
        _draw_response(panels["response"], link, summary)
        for receiver in EQUALIZERS:
            panels[receiver].sharex(panels["fse"])
            _draw_forward(panels[receiver], receiver, summary[receiver], width)
        _draw_feedback(panels["feedback"], summary["dfe"]["feedback"])
    return figure


def _responses_figure(summary: Summary) -> "Figure":
    """A panel for each sensor, with a curve for each symbol."""
    responses = np.array(summary["responses"])[:, :_INTERVALS]
    symbols, memory, width, sensors = responses.shape
    with new_figure(8, 1.5 + 1.8 * sensors) as figure:
        panels = figure.subplots(sensors, sharex=True, sharey=True, squeeze=False)[:, 0]
        figure.suptitle(link_line(summary))
        for sensor, axes in enumerate(panels):
            for symbol, pulse in enumerate(responses[..., sensor]):
                axes.plot(np.arange(1, memory * width + 1) / width, pulse.ravel(), ".-", label=f"symbol {symbol}")
            axes.set(ylabel=f"count at sensor {sensor}", xlim=(0, None))
        panels[0].legend(ncols=-(-symbols // 4), loc="upper right")
        panels[-1].set_xlabel("symbol periods since the start of its interval")
    return figure


def _draw_response(axes: "Axes", link: Link, summary: Summary) -> None:
    taps = np.array(summary["taps"])
    strongest = int(taps.argmax()) // taps.shape[1]
    taps = taps[: _INTERVALS + 2 * strongest]
    memory, width = taps.shape
    seconds = summary["symbol_period"]
    length, symbol = time_unit(seconds) if seconds else (1, "symbol periods")
    period = (seconds or 1) / length
    for lag in range(0, memory, 2):
        axes.axvspan(lag * period, (lag + 1) * period, color=_SHADE, linewidth=0, zorder=0)
    if link.taps is None:
        times = link.period * memory * np.linspace(0, 1, 1001)[1:] ** 2  # densest at the sharp rise
        curve = link.molecules * link.physics.response(link.delay + times, link.period / width)
        axes.plot(times / length, curve, color=BLUE, linewidth=1.5, label="response to one pulse")
    _stems(axes, period / width * np.arange(1, taps.size + 1), taps.ravel(), BLACK, "o", "sampling instants")
    axes.axhline(summary["noise"], color=GREY, linestyle="--", linewidth=1, label="outside molecules, in each sample")
    shown = "" if memory == len(summary["taps"]) else f", the first {memory} of {len(summary['taps'])}"
    axes.set(xlabel=f"time since release ({symbol}); bands are symbol intervals{shown}", ylabel="expected count")
    axes.set(title="response", xlim=(0, 1.01 * memory * period), ylim=(0, None))
    axes.grid(visible=False, axis="x")
    axes.legend(loc="upper right")


def _draw_forward(axes: "Axes", receiver: str, design: dict[str, Any], width: int) -> None:
    style = receiver_style(receiver)
    axes.axvspan(0, 1, color=_SHADE, linewidth=0, zorder=0)
    _stems(axes, [k + (m + 1) / width for k, m in design["samples"]], design["forward"], **style)
    title = receiver if np.ndim(design["threshold"]) else f"{receiver}, threshold {design['threshold']:.3g}"
    axes.set(title=title, ylabel="forward weight")
    axes.set_xlabel("symbol periods since release")
    axes.locator_params("x", integer=True, nbins=6)


def _draw_feedback(axes: "Axes", feedback: list[float]) -> None:
    _stems(axes, range(1, len(feedback) + 1), feedback, **receiver_style("dfe"))
    axes.set(title="dfe, feedback" if feedback else "dfe, no feedback", xlabel="decisions back", ylabel="weight")
    axes.set_xlim(0.5, max(len(feedback), 1) + 0.5)
    axes.locator_params("x", integer=True, nbins=6, min_n_ticks=1)


def _stems(axes: "Axes", places: Any, values: Any, color: str, marker: str, label: str | None = None) -> None:
    size = 4.5 if len(values) <= _CROWDED else 1.5
    axes.axhline(0, color=GREY, linewidth=0.8)
    axes.vlines(places, 0, values, color=color, linewidth=size / 4.5)
    axes.plot(places, values, linestyle="none", marker=marker, markersize=size, color=color, label=label)
