"""The command that shows a link's design."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from nodes.errors import InputError
from pipeline.cli.options import AsJson, ConfigName, Overrides, Overwrite, Plugins, print_json

if TYPE_CHECKING:
    from nodes.link.fitted import FittedLink


def design(
    config: ConfigName = None,
    overrides: Overrides = None,
    target_ber: Annotated[
        float | None, typer.Option(metavar="RATE", help="Find the fewest molecules that give this error rate.")
    ] = None,
    molecules_per_bit: Annotated[
        float | None,
        typer.Option(
            metavar="COUNT",
            help="With --target-ber: find the levels and period that carry the most bits a second on this mean budget.",
        ),
    ] = None,
    receiver: Annotated[
        str | None,
        typer.Option(
            "--receiver",
            "--detector",
            metavar="RECEIVER",
            help="The one to choose levels and period for. Default: the config's only receiver, or else fse.",
        ),
    ] = None,
    plot: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Draw the response and the filters: .png, .svg or .pdf.")
    ] = None,
    overwrite: Overwrite = False,
    plugins: Plugins = None,
    as_json: AsJson = False,
) -> None:
    """Show a link's taps, its equalizers' coefficients, the predicted error rates and the best levels."""
    from pipeline.config.schema import Config
    from pipeline.jobs.design.summary import summarize
    from pipeline.views.design import print_design
    from pipeline.views.design_plot import design_figure
    from pipeline.views.figures import claim_figure, save_figure

    if molecules_per_bit is not None and target_ber is None:
        raise InputError("--molecules-per-bit needs the error rate to be met: add --target-ber, such as 1e-3")
    loaded = Config.load(config, overrides or (), plugins or ())
    if plot:
        claim_figure(plot, overwrite)
    if loaded.fitted_link:
        _design_fitted(loaded.fitted_link, target_ber, molecules_per_bit, plot, as_json)
        return
    summary = summarize(loaded, receiver)
    if target_ber is not None and molecules_per_bit is not None:
        from pipeline.jobs.design.throughput import fastest_links

        summary |= {"target_ber": target_ber, "fastest": fastest_links(loaded, receiver, target_ber, molecules_per_bit)}
    elif target_ber is not None:
        from pipeline.jobs.design.target import molecules_needed

        summary |= {"target_ber": target_ber, "needed": molecules_needed(loaded, target_ber)}
    if plot:
        save_figure(design_figure(loaded.link, summary), plot)
    print_json(summary) if as_json else print_design(summary)


def _design_fitted(
    link: "FittedLink", target_ber: float | None, molecules_per_bit: float | None, plot: Path | None, as_json: bool
) -> None:
    from pipeline.jobs.design.fitted import summarize_fitted
    from pipeline.views.figures import save_figure
    from pipeline.views.fit import design_text
    from pipeline.views.fit_plot import link_figure

    if molecules_per_bit is not None:
        raise InputError("--molecules-per-bit needs a link that counts molecules, and this is a fitted sensor's")
    summary = summarize_fitted(link, target_ber)
    if plot:
        save_figure(link_figure(link), plot)
    print_json(summary) if as_json else print(design_text(summary))
