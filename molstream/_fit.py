"""The command `fit` as a function."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from molstream._decode import _literal
from nodes.dsp.arrays import Floats
from nodes.formats.output import claim
from pipeline.jobs.decode.arrays import with_input
from pipeline.jobs.decode.outputs import check_outputs
from pipeline.jobs.decode.request import Request
from pipeline.jobs.fit.saving import save_link, simulation_tables
from pipeline.jobs.fit.session import FitOptions, Fitted, fit_recording
from pipeline.views.figures import claim_figure, save_figure
from pipeline.views.fit import fit_text
from pipeline.views.fit_plot import fit_figure

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class ChannelFit:
    """What `fit` measured. It prints as the command does, and `summary` holds everything that `--json` gives."""

    def __init__(self, fitted: Fitted) -> None:
        self._fitted, self.summary = fitted, fitted.summary
        self.height: float = self.summary["height"]
        """Above the baseline, in the readings' unit. It is negative if a pulse lowers the reading."""
        self.width: float | None = self.summary["width"]
        """Seconds at half the height."""
        self.rise_time: float = self.summary["rise_time"]
        self.noise: float = self.summary["noise"]
        self.snr_db: float = self.summary["snr_db"]
        self.recommended_period: float | None = self.summary["recommended_period"]
        self.response: Floats = np.array(fitted.link.response)
        self.times: Floats = np.arange(len(self.response), dtype=float) * fitted.link.response_step
        """Of the response, in seconds from a pulse's arrival."""
        self.config: dict[str, Any] = simulation_tables(fitted.link)
        """The tables of the saved link, which `run`, `start` and `sweep` take."""

    def save(self, path: str | Path, overwrite: bool = False) -> None:
        """Write the link, as `--out` does."""
        claim(path, overwrite)
        save_link(self._fitted.link, self.summary["input"], Path(path))

    def plot(self, path: str | Path | None = None, overwrite: bool = False) -> "Figure":
        """The figure of `--plot`. A notebook shows it, and a path saves it."""
        figure = fit_figure(self._fitted)
        if path is not None:
            claim_figure(Path(path), overwrite)
            save_figure(figure, Path(path))
        return figure

    def __repr__(self) -> str:
        return fit_text(self.summary)


def fit(
    source: Any,
    *,
    period: float | None = None,
    truth: Any = None,
    preamble: Any = None,
    levels: int | None = None,
    pulse: float | None = None,
    duty: float | None = None,
    physics: bool = False,
    known: Mapping[str, float] | None = None,
    release: float | None = None,
    out: str | Path | None = None,
    overwrite: bool = False,
    **reading: Any,
) -> ChannelFit:
    """Measure the channel in a lone pulse, a train of them or a transmission. The keywords are the command's options.

    `source`, `truth` and further keywords are as for `decode`. It raises `InputError` if no pulse is found.

    Examples:
        >>> times = np.arange(0, 60, 0.1)
        >>> readings = 5 + 2 * np.exp(-((times - 20) ** 2) / 8) + np.random.default_rng(1).normal(0, 0.02, 600)
        >>> channel = fit((times, readings))
        >>> round(channel.height, 1), round(channel.width, 1)
        (2.0, 4.7)
    """
    request = Request(
        "", period=period, truth=_literal("truth", truth), preamble=_literal("preamble", preamble), levels=levels,
        reading=reading, out=None if out is None else Path(out), overwrite=overwrite,
    )  # fmt: skip
    with with_input(request, source) as request:
        check_outputs(request)
        fitted = fit_recording(request, FitOptions(pulse, duty, physics, known or {}, release))
    if not isinstance(source, str | os.PathLike):
        fitted.summary["input"] = "the readings"
    if request.out:
        save_link(fitted.link, fitted.summary["input"], request.out)
    return ChannelFit(fitted)
