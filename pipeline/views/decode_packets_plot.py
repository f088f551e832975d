"""Packets as a figure: the trace, each sender's packets on a time line, and the fitted responses."""

from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from nodes.dsp.arrays import Floats
from nodes.stream import Block
from pipeline.jobs.decode.summary import Summary
from pipeline.views.figures import BLACK, BLUE, GREEN, ORANGE, VERMILION, literal, new_figure

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_VERDICTS = {"good": GREEN, "doubtful": ORANGE, "failed": VERMILION}
_DOUBT: dict[str, Any] = {"facecolor": VERMILION, "alpha": 0.25, "linewidth": 0}


def packets_figure(summary: Summary, readings: list[Block]) -> "Figure":
    packets = summary["packets"]
    with new_figure(11, 7) as figure:
        panels = figure.subplot_mosaic("T;P;R", height_ratios=(3, 2, 2.5))
        figure.suptitle(literal(f"{Path(summary['input']).name}: {summary['reason'] if packets else 'no packet'}"))
        trace, line = panels["T"], panels["P"]
        draw_sensors(trace, *times_and_values(readings), linewidth=0.6)
        trace.set(title="Trace", ylabel="reading")
        trace.margins(x=0)
        for packet in packets:
            period = (packet["duration"] - packet["lead_in"]) / packet["symbols"]
            shade_doubts(trace, packet["doubts"], packet["start"] + packet["lead_in"], period)
        legend_above(trace)
        line.sharex(trace)
        _draw_time_line(line, packets)
        responses = summary.get("responses") or ({"last packet": summary["response"]} if packets else {})
        _draw_responses(panels["R"], responses)
    return figure


def readings_figure(name: str, readings: list[Block]) -> "Figure":
    """The trace alone, where nothing was decoded."""
    with new_figure(11, 4) as figure:
        axes, stream = figure.subplots(), readings[-1].stream
        figure.suptitle(literal(f"{Path(name).name}: nothing was decoded"))
        draw_sensors(axes, *times_and_values(readings), linewidth=0.6)
        axes.set(title="Trace", xlabel="time (s)" if stream.timed or stream.rate else "number", ylabel="reading")
        axes.margins(x=0)
    return figure


def times_and_values(blocks: list[Block]) -> tuple[Floats, Floats]:
    if not blocks:
        return np.empty(0), np.empty((0, 1))
    readings, stream = np.concatenate([block.data for block in blocks]), blocks[-1].stream
    times = readings[:, 0] if stream.timed else np.arange(len(readings)) / (stream.rate or 1)
    return times, stream.readings(readings)


def draw_sensors(axes: "Axes", places: Floats, values: Floats, *style: str, **options: Any) -> None:
    """A curve for each column. Several sensors may have any units, so each is then drawn within a lane of its own."""
    if values.shape[1] == 1 or not len(values):
        axes.plot(places, values, *style, color=BLUE, **options)
        return
    lanes = -np.arange(values.shape[1])
    low, high = np.fmin.reduce(values), np.fmax.reduce(values)
    axes.plot(places, lanes + 0.9 * ((values - low) / (high - low + 1e-300) - 0.5), *style, color=BLUE, **options)
    axes.set_yticks(lanes, [f"sensor {1 - lane}" for lane in lanes])


def shade_doubts(axes: "Axes", doubts: Iterable[dict[str, Any]], start: float = 0, period: float = 1) -> None:
    for doubt in doubts:
        axes.axvspan(start + period * doubt["first"], start + period * doubt["end"], label="in doubt", **_DOUBT)


def legend_above(axes: "Axes") -> None:
    """With each label once."""
    handles, labels = axes.get_legend_handles_labels()
    if by_label := dict(zip(labels, handles, strict=True)):
        axes.legend(
            by_label.values(),
            by_label,
            loc="lower right",
            bbox_to_anchor=(1, 1),
            ncols=8,
            borderaxespad=0,
            borderpad=0.2,
        )


def _draw_time_line(axes: "Axes", packets: list[Summary]) -> None:
    senders = sorted({packet["sender"] or "" for packet in packets})
    for number, packet in enumerate(packets, 1):
        row, verdict = senders.index(packet["sender"] or ""), packet["verdict"]
        axes.barh(row, packet["duration"], 0.6, packet["start"], color=_VERDICTS[verdict], alpha=0.6, label=verdict)
        if len(packets) <= 40:
            axes.text(packet["start"] + packet["duration"] / 2, row, str(number), ha="center", va="center")
    axes.set_yticks(range(len(senders)), [literal(sender) for sender in senders])
    axes.set(title="Packets", xlabel="time (s)", ylim=(max(len(senders), 1) - 0.4, -0.6))
    axes.grid(False, axis="y")
    legend_above(axes)


def _draw_responses(axes: "Axes", responses: dict[str, list[list[float]]]) -> None:
    for name, rows in responses.items():
        response = np.array(rows)
        places = (np.arange(response.size) + 0.5) * len(response) / response.size
        axes.plot(places, response.ravel(), ".-", linewidth=1, markersize=4, label=literal(name))
    axes.axhline(0, color=BLACK, linewidth=0.6)
    axes.set(title="Fitted response to one pulse", xlabel="periods", ylabel="reading", xlim=(0, None))
    legend_above(axes)
