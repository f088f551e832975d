"""A decoding as a figure: the trace, the decisions and errors on it, the fitted response and the margins."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from nodes.dsp.alphabet import Alphabet
from nodes.dsp.arrays import Array, Bits, Floats
from nodes.dsp.pulse import named_pulses, pulse
from nodes.stream import Block
from pipeline.jobs.decode.collector import SHOWN, BitCollector, Collector
from pipeline.jobs.decode.graph import MARGINS, SOURCE, Graph
from pipeline.jobs.decode.summary import Summary
from pipeline.views.decode_packets_plot import (
    draw_sensors,
    legend_above,
    packets_figure,
    shade_doubts,
    times_and_values,
)
from pipeline.views.figures import BLACK, BLUE, GREY, ORANGE, SKY, VERMILION, literal, new_figure

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_CLOSE_UP = 80
"""Symbols."""
_RESPONSE = 8
_MOST_NAMED = 8
"""Responses in a legend."""
_PREAMBLE: dict[str, Any] = {"color": GREY, "alpha": 0.15, "linewidth": 0}
_ERROR: dict[str, Any] = {"color": VERMILION, "marker": "x", "linestyle": "none", "markersize": 5}


@dataclass
class _Symbols:
    samples: Floats
    """By symbol, sample and sensor."""
    bits: Bits
    margins: Floats
    wrong: Array
    known: int

    def heights(self, places: Array) -> Floats:
        """At which to mark these symbols: on the curve, or between the first two sensors' lanes."""
        return self.samples[places].mean(axis=(1, 2)) if self.samples.shape[2] == 1 else np.full(len(places), -0.5)

    @property
    def close_up(self) -> range:
        """Around the first error, or else the least sure decision."""
        doubts = np.abs(self.margins[self.known :])
        middle = self.wrong[0] if len(self.wrong) else self.known + (doubts.argmin() if len(doubts) else 0)
        first = max(0, min(int(middle) - _CLOSE_UP // 4, len(self.bits) - _CLOSE_UP))
        return range(first, min(first + _CLOSE_UP, len(self.bits)))


def decoding_figure(summary: Summary, graph: Graph, collector: Collector) -> "Figure":
    if not isinstance(collector, BitCollector):
        return packets_figure(summary, collector.drawn.get(SOURCE, []))
    samples, margins = (_joined(collector.drawn[name]) for name in (graph.front, MARGINS))
    alphabet, bits = (
        Alphabet.uniform(collector.drawn[graph.front][0].stream.levels),
        np.frombuffer(collector.first_bits, np.uint8),
    )
    size = alphabet.bits_per_symbol
    known, bits = (
        collector.known // size,
        bits[: min(len(samples), collector.known + SHOWN, len(bits) // size) * size] - ord("0"),
    )
    compared = min(len(bits), len(collector.truth))
    wrong = np.unique(np.flatnonzero(bits[:compared] != collector.truth[:compared]) // size)
    if size > 1:  # of a symbol's bits, the least sure
        margins = np.take_along_axis(margins, np.abs(margins).argmin(axis=1)[:, None], axis=1)[:, 0]
    samples = samples.reshape(len(samples), -1, collector.drawn[graph.front][0].stream.sensors)
    symbols = _Symbols(samples, alphabet.to_symbols(bits), margins, wrong[wrong >= known], known)
    with new_figure(11, 8) as figure:
        panels = figure.subplot_mosaic("TTT;CCC;RMM", gridspec_kw={"hspace": 0.06})
        outcome = (
            f"{summary['errors']:,} wrong of {summary['compared']:,}" if "errors" in summary else f"{summary['bits']:,}"
        )
        verdict = f", judged {summary['verdict']}" if "verdict" in summary else ""
        figure.suptitle(literal(f"{Path(summary['input']).name}: {outcome} bits by {summary['detector']}{verdict}"))
        _draw_trace(panels["T"], summary, collector.drawn[SOURCE], symbols)
        _draw_close_up(panels["C"], symbols)
        _draw_response(panels["R"], collector.drawn[graph.front], known, summary["model"]["kind"] != "known")
        _draw_margins(panels["M"], symbols)
        shade_doubts(panels["M"], summary.get("doubts", ()))
    return figure


def _joined(blocks: list[Block]) -> Array:
    return np.concatenate([block.data for block in blocks])


def _places(samples: Floats) -> Floats:
    """Of all samples, in symbols."""
    return np.linspace(0, len(samples), 2 * len(samples) * samples.shape[1] + 1)[1::2]


def _draw_trace(axes: "Axes", summary: Summary, blocks: list[Block], symbols: _Symbols) -> None:
    start, period = summary.get("fitted_start", 0.0), summary.get("period", 1.0)
    times, values = start + period * _places(symbols.samples), symbols.samples.reshape(-1, symbols.samples.shape[2])
    if "start" in summary:
        measured = times_and_values(blocks)
        if measured[0][-1] > start + period * symbols.known:  # or else only the lead-in was kept
            times, values = (part[measured[0] < times[-1] + 8 * period] for part in measured)
    draw_sensors(axes, times, values, linewidth=0.6)
    if symbols.known:
        axes.axvspan(start, start + period * symbols.known, label="preamble", **_PREAMBLE)
    doubts = [doubt for doubt in summary.get("doubts", ()) if doubt["first"] < len(symbols.bits)]
    shade_doubts(axes, doubts, start, period)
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
        axes.plot(start + period * (symbols.wrong + 0.5), symbols.heights(symbols.wrong), label="error", **_ERROR)
    part = f", to symbol {len(symbols.bits):,}" * (len(symbols.bits) >= SHOWN)
    axes.set(title=f"Trace{part}", xlabel="time (s)" if "start" in summary else "symbol", ylabel="reading")
    axes.margins(x=0)
    legend_above(axes)


def _draw_close_up(axes: "Axes", symbols: _Symbols) -> None:
    shown = symbols.close_up
    samples, bits = symbols.samples[shown], symbols.bits[shown]
    across = axes.get_xaxis_transform()
    ones = [(k, 1) for k, bit in zip(shown, bits, strict=True) if bit]
    axes.broken_barh(ones, (0, 1), color=SKY, alpha=0.25, linewidth=0, transform=across, label="decided 1")
    draw_sensors(
        axes, shown.start + _places(samples), samples.reshape(-1, samples.shape[2]), ".-", linewidth=0.8, markersize=3
    )
    for k, bit in zip(shown, bits, strict=True):
        colour = VERMILION if k in symbols.wrong else GREY if k < symbols.known else BLACK
        axes.text(k + 0.5, 0.98, str(bit), color=colour, transform=across, ha="center", va="top", fontsize=7)
    if len(wrong := np.intersect1d(symbols.wrong, shown)):
        axes.plot(wrong + 0.5, symbols.heights(wrong), label="error", **_ERROR)
    axes.set(title="Samples and decisions", xlabel="symbol", ylabel="reading", xlim=(shown.start, shown.stop))
    axes.margins(y=0.15)
    axes.grid(False)
    legend_above(axes)


def _draw_response(axes: "Axes", blocks: list[Block], known: int, learnt: bool) -> None:
    first = next((block for block in blocks if block.end > known), blocks[-1])
    curves = [(first, "after the preamble", BLUE), (blocks[-1], f"at symbol {blocks[-1].end:,}", ORANGE)]
    assert first.stream.model is not None and blocks[-1].stream.model is not None
    model = blocks[-1].stream.model
    if len(responses := named_pulses(model, max(_RESPONSE, model.memory))) > 1:
        for name, response in responses.items():
            axes.plot(_places(response), response.ravel(), linewidth=1, label=name)
        axes.set(title="Fitted responses" if learnt else "Responses", xlabel="symbols", xlim=(0, None))
        if len(responses) <= _MOST_NAMED:
            axes.legend(loc="upper right", fontsize=7)
        return
    has_changed = not np.array_equal(first.stream.model.taps, blocks[-1].stream.model.taps)
    for block, label, colour in curves if has_changed else curves[:1]:
        assert block.stream.model is not None
        response = pulse(block.stream.model, max(_RESPONSE, block.stream.model.memory)).reshape(-1, block.stream.width)
        axes.plot(_places(response), response.ravel(), ".-", color=colour, linewidth=1, markersize=4, label=label)
    axes.axhline(0, color=BLACK, linewidth=0.6)
    axes.set(title="Fitted response to one 1" if learnt else "Response to one 1", xlabel="symbols", xlim=(0, None))
    if has_changed:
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
