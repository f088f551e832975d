"""A fitted channel as a figure: the readings and the fit, what is left, the response, and the noise's correlation."""

from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from nodes.dsp.measuring.shape import Shape
from nodes.link.fitted import FittedLink
from pipeline.jobs.fit.session import Fitted
from pipeline.views.decode_packets_plot import legend_above
from pipeline.views.figures import BLACK, BLUE, GREEN, GREY, ORANGE, PURPLE, SKY, VERMILION, literal, new_figure

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_LAGS = 32


def fit_figure(fitted: Fitted) -> "Figure":
    measurement, summary = fitted.measurement, fitted.summary
    trace = measurement.releases.trace
    with new_figure(11, 8) as figure:
        panels = figure.subplot_mosaic("TTT;EEE;RRN", height_ratios=(3, 1.5, 3))
        figure.suptitle(literal(f"{Path(summary['input']).name}: {summary['kind']}, SNR {summary['snr_db']:.1f} dB"))
        model = measurement.baseline + measurement.signal + measurement.irregularity
        panels["T"].plot(trace.times, trace.values, color=SKY, linewidth=1.2, label="readings")
        panels["T"].plot(trace.times, model, color=BLACK, linewidth=0.6, label="fit")
        panels["T"].plot(trace.times, measurement.baseline, color=ORANGE, linewidth=0.8, label="baseline")
        panels["T"].set(title="Trace", ylabel="reading", xlim=trace.span)
        legend_above(panels["T"])
        panels["E"].sharex(panels["T"])
        panels["E"].plot(trace.times, measurement.residuals, color=BLUE, linewidth=0.5)
        panels["E"].set(title="Residual", xlabel="time (s)", ylabel="reading")
        _draw_response(panels["R"], fitted)
        lags = trace.usual_step() * np.arange(_LAGS)
        panels["N"].plot(lags, measurement.noise.correlations(_LAGS), ".-", color=BLUE, linewidth=1)
        panels["N"].axhline(0, color=BLACK, linewidth=0.6)
        panels["N"].set(title="Correlation of the noise", xlabel="lag (s)", xlim=(0, None))
    return figure


def link_figure(link: FittedLink) -> "Figure":
    with new_figure(7, 4) as figure:
        axes, pulse = figure.subplots(), link.pulse()
        axes.plot(link.response_step * np.arange(len(pulse)), pulse, color=BLUE, label="response")
        axes.axvspan(0, link.symbol_period, color=GREY, alpha=0.15, linewidth=0, label="one symbol")
        axes.set(title="Response to one pulse", xlabel="time since its arrival (s)", ylabel="reading", xlim=(0, None))
        legend_above(axes)
    return figure


def _draw_response(axes: "Axes", fitted: Fitted) -> None:
    measurement = fitted.measurement
    response, reach = measurement.response, 1.96 * measurement.uncertainty
    shape = Shape.of(measurement.knots, response)
    ages = measurement.knots - shape.arrival
    axes.fill_between(ages, response - reach, response + reach, color=SKY, alpha=0.4, linewidth=0)
    axes.plot(ages, response, color=BLUE, label="measured")
    for formula, colour in zip(fitted.formulas, (VERMILION, GREEN, PURPLE, GREY), strict=False):
        axes.plot(ages, formula.curve, "--" if formula.fits else ":", color=colour, linewidth=1, label=formula.name)
    axes.axhline(0, color=BLACK, linewidth=0.6)
    end = min(ages[-1], 2 * (shape.peak_time + shape.tail)) if shape.tail else ages[-1]
    axes.set(title="Response to one pulse", xlabel="time since its arrival (s)", ylabel="reading", xlim=(ages[0], end))
    axes.legend()
