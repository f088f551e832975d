"""A decoding as a figure: the trace, the decisions and errors on it, the fitted response and the margins."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from nodes.dsp.arrays import Array, Bits, Floats
from nodes.dsp.pulse import pulse
from nodes.stream import Block
from pipeline.jobs.decode.collector import Collector
from pipeline.jobs.decode.graph import MARGINS, SOURCE, Graph
from pipeline.jobs.decode.summary import Summary
from pipeline.views.figures import BLACK, BLUE, GREY, ORANGE, SKY, VERMILION, literal, new_figure

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_CLOSE_UP = 80
"""Symbols."""
_RESPONSE = 8
_PREAMBLE: dict[str, Any] = {"color": GREY, "alpha": 0.15, "linewidth": 0}
_ERROR: dict[str, Any] = {"color": VERMILION, "marker": "x", "linestyle": "none", "markersize": 5}


@dataclass
class _Symbols:
    samples: Floats
    bits: Bits
    margins: Floats
    wrong: Array
    known: int

    @property
    def close_up(self) -> range:
        """Around the first error, or else the least sure decision."""
        doubts = np.abs(self.margins[self.known :])
        middle = self.wrong[0] if len(self.wrong) else self.known + (doubts.argmin() if len(doubts) else 0)
        first = max(0, min(int(middle) - _CLOSE_UP // 4, len(self.bits) - _CLOSE_UP))
        return range(first, min(first + _CLOSE_UP, len(self.bits)))


def decoding_figure(summary: Summary, graph: Graph, collector: Collector) -> "Figure":
    samples, margins = (_joined(collector.drawn[name]) for name in (graph.samples, MARGINS))
    bits = np.frombuffer(collector.first_bits, np.uint8) - ord("0")
    known, compared = len(collector.preamble), min(len(bits), len(collector.truth))
    wrong = known + np.flatnonzero(bits[known:compared] != collector.truth[known:compared])
    symbols = _Symbols(samples, bits, margins, wrong, known)
    with new_figure(11, 8) as figure:
        panels = figure.subplot_mosaic("TTT;CCC;RMM", gridspec_kw={"hspace": 0.06})
        outcome = (
            f"{summary['errors']:,} wrong of {summary['compared']:,}" if "errors" in summary else f"{summary['bits']:,}"
        )
        figure.suptitle(literal(f"{Path(summary['input']).name}: {outcome} bits by {summary['detector']}"))
        _draw_trace(panels["T"], summary, collector.drawn[SOURCE], symbols)
        _draw_close_up(panels["C"], symbols)
        _draw_response(panels["R"], collector.drawn[graph.samples], known, summary["model"]["kind"] != "known")
        _draw_margins(panels["M"], symbols)
    return figure


def _joined(blocks: list[Block]) -> Array:
    return np.concatenate([block.data for block in blocks])


def _places(samples: Floats) -> Floats:
    """Of all samples, in symbols."""
    return np.linspace(0, len(samples), 2 * samples.size + 1)[1::2]


def _legend(axes: "Axes") -> None:
    if axes.get_legend_handles_labels()[0]:
        axes.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=4, borderaxespad=0, borderpad=0.2)


def _draw_trace(axes: "Axes", summary: Summary, blocks: list[Block], symbols: _Symbols) -> None:
    start, period = summary.get("fitted_start", 0.0), summary.get("period", 1.0)
    times, values = start + period * _places(symbols.samples), symbols.samples.ravel()
    if "start" in summary:
        readings, stream = _joined(blocks), blocks[-1].stream
        measured = readings.T if stream.timed else (np.arange(len(readings)) / (stream.rate or 1), readings)
        if measured[0][-1] > start + period * symbols.known:  # or else only the lead-in was kept
            times, values = (part[measured[0] < times[-1] + 8 * period] for part in measured)
    axes.plot(times, values, color=BLUE, linewidth=0.6)
    if symbols.known:
        axes.axvspan(start, start + period * symbols.known, label="preamble", **_PREAMBLE)
    shown = symbols.close_up
    axes.axvspan(
        start + period * shown.start,
        start + period * shown.stop,
        color=ORANGE,
        alpha=0.15,
        linewidth=0,
        label="close-up",
    )
    if len(symbols.wrong):
        axes.plot(
            start + period * (symbols.wrong + 0.5), symbols.samples[symbols.wrong].mean(axis=1), label="error", **_ERROR
        )
    part = f", to bit {len(symbols.bits):,}" * (len(symbols.bits) < summary["bits"])
    axes.set(title=f"Trace{part}", xlabel="time (s)" if "start" in summary else "symbol", ylabel="reading")
    axes.margins(x=0)
    _legend(axes)


def _draw_close_up(axes: "Axes", symbols: _Symbols) -> None:
    shown = symbols.close_up
    samples, bits = symbols.samples[shown], symbols.bits[shown]
    across = axes.get_xaxis_transform()
    ones = [(k, 1) for k, bit in zip(shown, bits, strict=True) if bit]
    axes.broken_barh(ones, (0, 1), color=SKY, alpha=0.25, linewidth=0, transform=across, label="decided 1")
    axes.plot(shown.start + _places(samples), samples.ravel(), ".-", color=BLUE, linewidth=0.8, markersize=3)
    for k, bit in zip(shown, bits, strict=True):
        colour = VERMILION if k in symbols.wrong else GREY if k < symbols.known else BLACK
        axes.text(k + 0.5, 0.98, str(bit), color=colour, transform=across, ha="center", va="top", fontsize=7)
    if len(wrong := np.intersect1d(symbols.wrong, shown)):
        axes.plot(wrong + 0.5, symbols.samples[wrong].mean(axis=1), label="error", **_ERROR)
    axes.set(title="Samples and decisions", xlabel="symbol", ylabel="reading", xlim=(shown.start, shown.stop))
    axes.margins(y=0.15)
    axes.grid(False)
    _legend(axes)


def _draw_response(axes: "Axes", blocks: list[Block], known: int, learnt: bool) -> None:
    first = next((block for block in blocks if block.end > known), blocks[-1])
    curves = [(first, "after the preamble", BLUE), (blocks[-1], f"at bit {blocks[-1].end:,}", ORANGE)]
    for block, label, colour in curves if learnt else curves[:1]:
        assert block.stream.model is not None
        response = pulse(block.stream.model, max(_RESPONSE, block.stream.model.memory)).reshape(-1, block.stream.width)
        axes.plot(_places(response), response.ravel(), ".-", color=colour, linewidth=1, markersize=4, label=label)
    axes.axhline(0, color=BLACK, linewidth=0.6)
    axes.set(title="Fitted response to one 1" if learnt else "Response to one 1", xlabel="symbols", xlim=(0, None))
    if learnt:
        low, high = axes.get_ylim()
        axes.set_ylim(low, high + 0.3 * (high - low))  # room for the legend
        axes.legend(loc="upper right")


def _draw_margins(axes: "Axes", symbols: _Symbols) -> None:
    margins = symbols.margins
    axes.plot(margins, ".", color=BLUE, markersize=2.5)
    if symbols.known:
        axes.axvspan(0, symbols.known, **_PREAMBLE)
    axes.plot(symbols.wrong, margins[symbols.wrong], **_ERROR)
    axes.axhline(0, color=BLACK, linewidth=0.6)
    axes.set_yscale("symlog", linthresh=10)
    axes.yaxis.set_major_formatter("{x:g}")
    reach = 1.5 * max(10, np.abs(margins).max())
    axes.set_ylim(-reach, reach)
    axes.set(title="Decision margins", xlabel="symbol", ylabel="log odds of a 1", xlim=(0, len(margins)))
