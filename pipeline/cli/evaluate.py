"""The command that decodes a whole campaign."""

import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from pipeline.cli.options import AsJson, print_json
from pipeline.cli.sweep import Workers


def _of_decode(metavar: str) -> Any:
    return typer.Option(metavar=metavar, help="As for decode.")


def evaluate(
    inputs: Annotated[
        list[Path], typer.Argument(metavar="INDEX.csv|FOLDER|FILE...", help="An index has a column named file.")
    ],
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder for the results.")] = Path("evaluation"),
    group: Annotated[
        str | None, typer.Option(metavar="COLUMN,...", help="Pool by these. By default, by all that vary.")
    ] = None,
    against: Annotated[str | None, typer.Option(metavar="COLUMN", help="The figure's x axis.")] = None,
    predict: Annotated[str | None, typer.Option(metavar="LINK.toml", help="Draw this fitted link's rates too.")] = None,
    period: Annotated[str | None, _of_decode("S")] = None,
    truth: Annotated[str | None, _of_decode("BITS")] = None,
    preamble: Annotated[str | None, _of_decode("BITS")] = None,
    preamble_bits: Annotated[
        str | None, typer.Option(metavar="N", help="So many of the true bits are the preamble.")
    ] = None,
    link: Annotated[str | None, _of_decode("CONFIG")] = None,
    senders: Annotated[str | None, _of_decode("FILE")] = None,
    start: Annotated[str | None, _of_decode("S")] = None,
    levels: Annotated[str | None, _of_decode("Q")] = None,
    length: Annotated[str | None, _of_decode("N")] = None,
    rate: Annotated[str | None, _of_decode("HZ")] = None,
    time_unit: Annotated[str | None, _of_decode("s|ms|us")] = None,
    column: Annotated[str | None, _of_decode("NAME|N")] = None,
    time_column: Annotated[str | None, _of_decode("NAME|N")] = None,
    sheet: Annotated[str | None, _of_decode("NAME|N")] = None,
    detector: Annotated[str | None, _of_decode("RECEIVER")] = None,
    packets: Annotated[bool, typer.Option("--packets", help="As for decode.")] = False,
    compare: Annotated[bool, typer.Option("--compare", help="Give a row for every receiver.")] = False,
    overrides: Annotated[list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="As for decode.")] = None,
    workers: Workers = None,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Start afresh, in place of what DIR holds.")] = False,
    as_json: AsJson = False,
) -> None:
    """Decode many recordings into one table, with pooled error rates and a figure. The same command resumes.

    An index may have any option of decode as a column. One that is given here holds for all recordings, and may take
    {stem} from the file's name and {COLUMN} from the index, as in --truth {stem}.bits.
    """
    from pipeline.jobs.evaluate import session
    from pipeline.views.evaluate import Evaluation, showing_files

    options = {
        "period": period,
        "truth": truth,
        "preamble": preamble,
        "preamble_bits": preamble_bits,
        "link": link,
        "senders": senders,
        "start": start,
        "levels": levels,
        "length": length,
        "detector": detector,
        "rate": rate,
        "time_unit": time_unit,
        "column": column,
        "time_column": time_column,
        "sheet": sheet,
        "packets": "yes" * packets,
        "compare": "yes" * compare,
        "set": ",".join(overrides or ()),
    }
    columns = None if group is None else [name.strip() for name in group.split(",") if name.strip()]
    given = {key: value for key, value in options.items() if value}
    try:
        with showing_files() as show:
            campaign = session.Campaign(inputs, given, out, columns, against, predict, workers, overwrite)
            evaluation = Evaluation(**vars(session.evaluate(campaign, show)))
    except KeyboardInterrupt:
        print(f"Interrupted: the same command{' without --overwrite' * overwrite} resumes.", file=sys.stderr)
        raise typer.Exit(130) from None
    evaluation.save_figures(out)
    files = (*session.TABLES, *session.FIGURES)
    if as_json:
        print_json({"rows": evaluation.rows, "groups": evaluation.groups, "files": [str(out / name) for name in files]})
    else:
        print(f"{evaluation!r}\nSaved in {out}: {', '.join(files)}")
