"""The command that shows a link's design."""

from pathlib import Path
from typing import Annotated

import typer

from pipeline.cli.options import AsJson, ConfigName, Overrides, Overwrite, Plugins, print_json


def design(
    config: ConfigName = None,
    overrides: Overrides = None,
    target_ber: Annotated[
        float | None, typer.Option(metavar="RATE", help="Find the fewest molecules that give this error rate.")
    ] = None,
    plot: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Draw the response and the filters: .png, .svg or .pdf.")
    ] = None,
    overwrite: Overwrite = False,
    plugins: Plugins = None,
    as_json: AsJson = False,
) -> None:
    """Show a link's taps, its equalizers' coefficients and the predicted error rates."""
    from pipeline.config.schema import Config
    from pipeline.jobs.design.summary import summarize
    from pipeline.views.design import print_design
    from pipeline.views.design_plot import design_figure
    from pipeline.views.figures import claim_figure, save_figure

    loaded = Config.load(config, overrides or (), plugins or ())
    if plot:
        claim_figure(plot, overwrite)
    summary = summarize(loaded)
    if target_ber is not None:
        from pipeline.jobs.design.target import molecules_needed

        summary |= {"target_ber": target_ber, "needed": molecules_needed(loaded, target_ber)}
    if plot:
        save_figure(design_figure(loaded.link, summary), plot)
    print_json(summary) if as_json else print_design(summary)
