"""The `sweep` command."""

import sys
from contextlib import redirect_stdout
from pathlib import Path
from typing import Annotated

import typer

from pipeline.cli.options import AsJson, ConfigName, Overrides, Plugins, print_json

Vary = Annotated[
    list[str] | None,
    typer.Option(
        "--vary",
        metavar="KEY=V1,V2,...",
        help="Values of a config key; ranges are START:STOP:STEP and START:STOP:xFACTOR. Repeat it for a grid.",
    ),
]
Receivers = Annotated[
    list[str] | None,
    typer.Option(
        "--receiver",
        "--receivers",
        "--detector",
        metavar="RECEIVER,...",
        help="Such as mlsd,dfe or fse:span=2,threshold=best. By default, those that the config measures.",
    ),
]
Errors = Annotated[
    float | None, typer.Option("--errors", metavar="N", help="Stop at this many errors, or with 0 never. Default 1000.")
]
Bits = Annotated[
    float | None,
    typer.Option("--bits", metavar="N", help="Stop at this many bits. By default, as many as the transmitter sends."),
]
MinBits = Annotated[
    float | None, typer.Option("--min-bits", metavar="N", help="Take this many bits, however many errors they hold.")
]
Rare = Annotated[
    bool, typer.Option("--rare", help="Reach rates too low to count, by importance sampling. --errors is then 2500.")
]
Workers = Annotated[int | None, typer.Option("--workers", metavar="N", help="Local processes. Default, one a core.")]
Scheduler = Annotated[
    str | None, typer.Option("--scheduler", metavar="ADDRESS", help="Use the workers of this Dask scheduler instead.")
]


def sweep(
    config: ConfigName = None,
    vary: Vary = None,
    out: Annotated[Path, typer.Option("--out", metavar="DIR", help="The folder for the results.")] = Path("sweep"),
    receivers: Receivers = None,
    overrides: Overrides = None,
    errors: Errors = None,
    bits: Bits = None,
    min_bits: MinBits = None,
    rare: Rare = False,
    workers: Workers = None,
    scheduler: Scheduler = None,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Start afresh, in place of what DIR holds.")] = False,
    redraw: Annotated[bool, typer.Option("--redraw", help="Show and draw what DIR holds; measure nothing.")] = False,
    plugins: Plugins = None,
    as_json: AsJson = False,
) -> None:
    """Measure error-rate curves. With no arguments, the paper's figure.

    Writes results.csv, the figure and a record. The same command resumes a sweep that was interrupted.
    """
    from pipeline.config.files import parse_assignment
    from pipeline.config.schema import Config
    from pipeline.jobs.sweep.axes import parse_axes, parse_receivers
    from pipeline.jobs.sweep.folder import FILES, stored_table
    from pipeline.jobs.sweep.runner import run_study
    from pipeline.jobs.sweep.study import Study
    from pipeline.views.sweep_curves import presented
    from pipeline.views.sweep_terminal import print_notes, print_table, showing_progress

    axes, chosen = parse_axes(vary or ()), parse_receivers(receivers or ())
    values = dict(map(parse_assignment, overrides or ()))
    try:
        if redraw:
            table = stored_table(out)
        else:
            with redirect_stdout(sys.stderr), showing_progress() as show:  # a plug-in may print
                loaded = Config.load(config, plugins=plugins or ())
                study = Study(loaded, axes, chosen, values, errors, bits, min_bits, rare)
                table = run_study(study, out, overwrite, workers, scheduler, show)
        curves = presented(table, out)
    except KeyboardInterrupt:
        again = "the same command, without --overwrite," if overwrite else "the same command"
        print(f"Interrupted: {again} resumes from what {out} holds.", file=sys.stderr)
        raise typer.Exit(130) from None
    if as_json:
        print_json({"keys": curves.keys, "rows": curves.rows, "files": [str(out / name) for name in FILES]})
    else:
        print_table(curves)
        print(f"Saved in {out}: {', '.join(FILES)}")
    print_notes(curves)
