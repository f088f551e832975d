"""The command that measures the channel in a recording."""

from pathlib import Path
from typing import Annotated

import typer

from pipeline.cli import decode as shared
from pipeline.cli.interrupts import Interrupts
from pipeline.cli.options import AsJson, Overwrite, print_json


def fit(
    source: shared.Input,
    period: Annotated[float | None, typer.Option(metavar="S", help="Nominal seconds a symbol.")] = None,
    truth: Annotated[
        str | None, typer.Option(metavar="BITS", help="All bits sent. Left out, the decoded ones are used.")
    ] = None,
    preamble: Annotated[str | None, typer.Option(metavar="BITS", help="The first bits sent.")] = None,
    levels: Annotated[int | None, typer.Option(metavar="Q", help="Release levels, if more than two.")] = None,
    pulse: Annotated[
        float | None, typer.Option(metavar="S", help="Seconds that each release lasted, so that a sweep can vary that.")
    ] = None,
    duty: Annotated[
        float | None, typer.Option(metavar="SHARE", help="The same as a share of the period, which it then follows.")
    ] = None,
    physics: Annotated[bool, typer.Option("--physics", help="Fit the physical responses too.")] = False,
    known: Annotated[
        list[str] | None, typer.Option(metavar="KEY=VALUE", help="For the physics, in SI units: distance=0.2.")
    ] = None,
    release: Annotated[
        float | None, typer.Option(metavar="S", help="For the physics: seconds from the first reading to the release.")
    ] = None,
    rate: shared.Rate = None,
    time_unit: shared.TimeUnit = None,
    column: shared.Column = None,
    time_column: shared.TimeColumn = None,
    sheet: shared.Sheet = None,
    out: Annotated[Path | None, typer.Option(metavar="LINK.toml", help="Save it as a link.")] = None,
    plot: Annotated[Path | None, typer.Option(metavar="FILE", help="Draw the fit: .png, .svg or .pdf.")] = None,
    overrides: Annotated[
        list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="A setting of the source: source.baud=9600.")
    ] = None,
    overwrite: Overwrite = False,
    as_json: AsJson = False,
) -> None:
    """Measure the channel in a lone pulse, a train of them or a transmission, and save it as a link."""
    interrupts = Interrupts()
    from pipeline.config.files import parse_assignment
    from pipeline.jobs.decode.outputs import check_outputs
    from pipeline.jobs.decode.request import Request
    from pipeline.jobs.decode.session import Watcher
    from pipeline.jobs.fit.saving import save_link
    from pipeline.jobs.fit.session import FitOptions, Unfitted, fit_recording
    from pipeline.views.decode_packets_plot import readings_figure
    from pipeline.views.figures import claim_figure, save_figure
    from pipeline.views.fit import fit_text
    from pipeline.views.fit_plot import fit_figure

    reading = {"rate": rate, "time_unit": time_unit, "column": column, "time_column": time_column, "sheet": sheet}
    request = Request(
        source, period=period, truth=truth, preamble=preamble, levels=levels, reading=reading, out=out, plot=plot,
        overrides=tuple(overrides or ()), overwrite=overwrite,
    )  # fmt: skip
    options = FitOptions(pulse, duty, physics, dict(map(parse_assignment, known or ())), release)
    check_outputs(request)
    if plot:
        claim_figure(plot, overwrite)
    try:
        fitted = fit_recording(request, options, Watcher(lambda: interrupts.count > 0))
    except Unfitted as error:
        if plot and error.readings:
            save_figure(readings_figure(request.origin, error.readings), plot)
        raise
    if out:
        save_link(fitted.link, request.origin, out)
    if plot:
        save_figure(fit_figure(fitted), plot)
    print_json(fitted.summary) if as_json else print(fit_text(fitted.summary))
