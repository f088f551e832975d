"""The command that decodes a recording or a live sensor."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, TextIO

import typer

from pipeline.cli.interrupts import Interrupts
from pipeline.cli.options import AsJson, Overwrite, Plugins, print_json

if TYPE_CHECKING:
    from pipeline.jobs.decode.session import Session


def _option(metavar: str, text: str, **more: Any) -> Any:
    return typer.Option(metavar=metavar, help=text, **more)


def decode(
    source: Annotated[
        str, typer.Argument(metavar="FILE", help="A log or recording, - for standard input, a serial port or tcp://...")
    ],
    link: Annotated[str | None, _option("CONFIG", "Decode counts over the known link of this config.")] = None,
    period: Annotated[float | None, _option("S", "Nominal seconds a symbol, within 3%.")] = None,
    preamble: Annotated[str | None, _option("BITS", "The first bits sent: a file, or a literal of 0 and 1.")] = None,
    start: Annotated[float | None, _option("S", "Seconds from the first reading to the first bit; no search.")] = None,
    rate: Annotated[float | None, _option("HZ", "Readings a second, where they have no times.")] = None,
    time_unit: Annotated[str | None, _option("s|ms|us", "The unit of times that are plain numbers.")] = None,
    column: Annotated[str | None, _option("NAME|N", "The readings' column, by name or number from 1.")] = None,
    time_column: Annotated[str | None, _option("NAME|N", "The times' column, or 0 for none.")] = None,
    sheet: Annotated[str | None, _option("NAME|N", "The sheet of a workbook.")] = None,
    follow: Annotated[bool, typer.Option("--follow", help="Wait for more lines at the end of the file.")] = False,
    realtime: Annotated[bool, typer.Option("--realtime", help="Replay at the pace of the measurement.")] = False,
    detector: Annotated[str, _option("RECEIVER", "Which receiver decides.")] = "mlsd",
    compare: Annotated[bool, typer.Option("--compare", help="Run the other receivers too.")] = False,
    truth: Annotated[str | None, _option("BITS", "All bits sent, to count errors after the preamble.")] = None,
    length: Annotated[int | None, _option("N", "Stop after so many bits, the preamble included.", min=1)] = None,
    out: Annotated[Path | None, _option("FILE", "Write the bits as one line, from the preamble's first.")] = None,
    text: Annotated[bool, typer.Option("--text", help="Read the bits after the preamble as UTF-8 text.")] = False,
    plot: Annotated[Path | None, _option("FILE", "Draw trace, response and margins: .png, .svg or .pdf.")] = None,
    record: Annotated[Path | None, _option("FILE", "Save the readings as SigMF, to decode them again.")] = None,
    overrides: Annotated[
        list[str] | None,
        typer.Option("--set", metavar="KEY=VALUE", help="A node's setting: source.baud=9600, tracker.memory=7."),
    ] = None,
    plugins: Plugins = None,
    overwrite: Overwrite = False,
    as_json: AsJson = False,
) -> None:
    """Decode a sensor's trace (--period and --preamble), or counts over a known link (--link)."""
    interrupts = Interrupts()
    from pipeline.jobs.decode.request import Request
    from pipeline.jobs.decode.session import Session
    from pipeline.views.decode import print_decoding
    from pipeline.views.figures import claim_figure, save_figure

    reading = {"rate": rate, "time_unit": time_unit, "column": column, "time_column": time_column, "sheet": sheet}
    request = Request(
        input=source, link=link, period=period, preamble=preamble, start=start,
        reading=reading | {"follow": follow or None, "realtime": realtime or None},
        detector=detector, compare=compare, truth=truth, length=length, out=out, text=text, plot=plot, record=record,
        overrides=tuple(overrides or ()), plugins=tuple(plugins or ()), overwrite=overwrite,
    )  # fmt: skip
    if plot:
        claim_figure(plot, overwrite)
    session = Session(request)
    summary = _run(session, interrupts, sys.stderr if as_json else sys.stdout)
    if plot:
        from pipeline.views.decode_plot import decoding_figure

        save_figure(decoding_figure(summary, session.graph, session.collector), plot)
    if as_json:
        print_json(summary)
    else:
        print_decoding(summary, "" if out or session.is_live else session.collector.first_bits.decode())
    if session.failure:
        raise session.failure


def _run(session: "Session", interrupts: Interrupts, screen: TextIO) -> dict[str, Any]:
    """The bits of a live input go to the screen as they are decided."""
    if not session.is_live:
        return session.run(lambda: interrupts.count > 0)
    summary = session.run(
        lambda: interrupts.count > 0,
        on_open=lambda: print("listening; Ctrl-C ends the input and decodes what has come", file=sys.stderr),
        on_bits=lambda bits: print(bits, end="", file=screen, flush=True),
    )
    print(file=screen)
    return summary
