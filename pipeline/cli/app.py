"""The list of commands."""

from typing import Annotated

import typer

from pipeline import __version__
from pipeline.cli import decode, design, evaluate, explain, fit, launch, messages, steer, sweep, view

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None)


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"molstream {__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Streaming receivers for diffusive molecular communication."""


app.command()(launch.run)
app.command()(decode.decode)
app.command()(fit.fit)
app.command()(evaluate.evaluate)
app.command()(messages.send)
app.command()(messages.receive)
app.command()(sweep.sweep)
app.command()(view.view)
app.command()(steer.status)
app.command()(steer.swap)
app.command("set")(steer.set_values)
app.command()(steer.stop)
app.command()(launch.node)
app.command()(launch.keys)
app.command()(design.design)
app.command()(explain.check)
app.command()(explain.nodes)
app.command()(explain.init)
