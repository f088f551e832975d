"""The command that decodes a recording or a live sensor."""

from pathlib import Path
from typing import Annotated, Any

import typer

from nodes.errors import InputError, RunError
from pipeline.cli.interrupts import Interrupts
from pipeline.cli.options import AsJson, Overwrite, Plugins, print_json
from pipeline.cli.view import NoBrowser, Port, Web, page_for, showing_decoding


def _option(metavar: str, text: str, **more: Any) -> Any:
    return typer.Option(metavar=metavar, help=text, **more)


# The options for reading an input, which other commands share.
Input = Annotated[
    str, typer.Argument(metavar="FILE", help="A log or recording, - for standard input, a serial port or tcp://...")
]
Rate = Annotated[float | None, _option("HZ", "Readings a second, where they have no times.")]
TimeUnit = Annotated[str | None, _option("s|ms|us", "The unit of times that are plain numbers.")]
Column = Annotated[
    str | None, _option("NAME|N", "The readings' column, variable or observer, or A,B for two. Numbers count from 1.")
]
TimeColumn = Annotated[str | None, _option("NAME|N", "The times' column, or 0 for none.")]
Sheet = Annotated[
    str | None, _option("NAME|N", "A sheet, table, TDMS group, file in an archive or AcCoRD realization.")
]
Follow = Annotated[bool, typer.Option("--follow", help="Wait for more lines at the end of the file.")]
Realtime = Annotated[bool, typer.Option("--realtime", help="Replay at the pace of the measurement.")]
Record = Annotated[Path | None, _option("FILE", "Save the readings and the options as SigMF, to decode them again.")]
NodeSettings = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="A node's setting: source.baud=9600, tracker.memory=7."),
]


def decode(
    source: Input,
    link: Annotated[
        str | None, _option("CONFIG", "A link from `fit` to start from, or the known link of counts.")
    ] = None,
    period: Annotated[float | None, _option("S", "Nominal seconds a symbol, within 3%. Left out, it is found.")] = None,
    preamble: Annotated[
        str | None, _option("BITS", "The first 8 or more bits sent: a file, or a literal of 0 and 1.")
    ] = None,
    start: Annotated[float | None, _option("S", "Seconds from the first reading to the first bit; no search.")] = None,
    packets: Annotated[bool, typer.Option("--packets", help="Give every packet in the input.")] = False,
    senders: Annotated[
        str | None, _option("FILE", "Give the packets of the senders in this TOML file. --period is then a chip.")
    ] = None,
    levels: Annotated[int | None, _option("Q", "Release levels of a sensor's link, if more than two.")] = None,
    positions: Annotated[int | None, _option("Q", "Each symbol is a pulse at one of Q positions.")] = None,
    species: Annotated[int | None, _option("Q", "Each symbol is a pulse of one of Q kinds of molecule.")] = None,
    strict: Annotated[bool, typer.Option("--strict", help="Exit with status 1 unless the verdict is good.")] = False,
    rate: Rate = None,
    time_unit: TimeUnit = None,
    column: Column = None,
    time_column: TimeColumn = None,
    sheet: Sheet = None,
    follow: Follow = False,
    realtime: Realtime = False,
    detector: Annotated[str, _option("RECEIVER", "Which receiver decides.")] = "mlsd",
    compare: Annotated[bool, typer.Option("--compare", help="Run the other receivers too.")] = False,
    truth: Annotated[str | None, _option("BITS", "All bits sent, to count errors after the preamble.")] = None,
    length: Annotated[
        int | None, _option("N", "Bits in the message or in each packet, with the preamble.", min=1)
    ] = None,
    out: Annotated[Path | None, _option("FILE", "Write the bits as one line, from the preamble's first.")] = None,
    text: Annotated[bool, typer.Option("--text", help="Read the bits after the preamble as UTF-8 text.")] = False,
    plot: Annotated[Path | None, _option("FILE", "Draw trace, response and margins: .png, .svg or .pdf.")] = None,
    record: Record = None,
    web: Web = False,
    port: Port = 0,
    no_browser: NoBrowser = False,
    overrides: NodeSettings = None,
    plugins: Plugins = None,
    overwrite: Overwrite = False,
    as_json: AsJson = False,
) -> None:
    """Decode a sensor's trace and judge the result, or decode counts over a known link (--link)."""
    interrupts = Interrupts()
    from pipeline.jobs.decode.graph import SOURCE
    from pipeline.jobs.decode.request import Request
    from pipeline.jobs.decode.session import Session
    from pipeline.views.decode import print_decoding
    from pipeline.views.decode_packets_plot import readings_figure
    from pipeline.views.decode_progress import watching
    from pipeline.views.figures import claim_figure, save_figure

    reading = {"rate": rate, "time_unit": time_unit, "column": column, "time_column": time_column, "sheet": sheet}
    request = Request(
        input=source, link=link, period=period, preamble=preamble, start=start, levels=levels,
        positions=positions, species=species, packets=packets or senders is not None, senders=senders,
        reading=reading | {"follow": follow or None, "realtime": realtime or None},
        detector=detector, compare=compare, truth=truth, length=length, out=out, text=text, plot=plot, record=record,
        overrides=tuple(overrides or ()), plugins=tuple(plugins or ()), overwrite=overwrite, is_steered=web,
    )  # fmt: skip
    if plot:
        claim_figure(plot, overwrite)
    page, session = page_for(web, port, no_browser), Session(request)
    with showing_decoding(page, session.handle, interrupts):
        with watching(session.request, session.graph.is_live, as_json, lambda: interrupts.count > 0) as watcher:
            try:
                summary = session.run(watcher)
            except (InputError, RunError):
                if plot and (readings := session.collector.drawn.get(SOURCE)):
                    save_figure(readings_figure(request.origin, readings), plot)
                raise
        if plot:
            from pipeline.views.decode_plot import decoding_figure

            save_figure(decoding_figure(summary, session.graph, session.collector), plot)
        if as_json:
            print_json(summary)
        else:
            print_decoding(summary, with_bits=not (out or session.graph.is_live))
        if session.failure:
            raise session.failure
    if strict and summary.get("verdict", "good") != "good":
        raise RunError(f"the verdict is {summary['verdict']}. {summary['reason']}")
