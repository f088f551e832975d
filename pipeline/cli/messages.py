"""The commands that send a message and receive it."""

from pathlib import Path
from typing import Annotated

import typer

from nodes.errors import InputError
from pipeline.cli.interrupts import Interrupts
from pipeline.cli.options import AsJson, Overwrite, print_json


def send(
    text: Annotated[str | None, typer.Argument(metavar="TEXT", help="The message, of up to 1,023 bytes.")] = None,
    file: Annotated[
        Path | None, typer.Option("--file", metavar="FILE", help="Send this file's bytes; - is standard input.")
    ] = None,
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="Write the symbols as one line of 0 and 1.")] = None,
    port: Annotated[
        str | None,
        typer.Option("--port", metavar="PORT", help="The serial port of a board with the transmitter sketch."),
    ] = None,
    period: Annotated[float | None, typer.Option(metavar="S", help="Seconds a symbol.")] = None,
    duty: Annotated[float, typer.Option(metavar="SHARE", help="The share of a 1 for which the pump runs.")] = 0.5,
    code: Annotated[str, typer.Option(metavar="1/2|2/3|3/4|none", help="The error-correcting code's rate.")] = "1/2",
    overwrite: Overwrite = False,
    as_json: AsJson = False,
) -> None:
    """Frame and code a message, and send it through a board (--port) or write its symbols (--out)."""
    interrupts = Interrupts()
    from pipeline.jobs.messages.sending import payload_of, read_payload, send_symbols, symbols_of
    from pipeline.views.messages import showing_transmission

    if (text is None) == (file is None):
        raise InputError("give one message: its TEXT, or --file FILE")
    if out is None and port is None:
        raise InputError("say where to send it: --port PORT with --period S, or --out FILE")
    payload = read_payload(file) if file else payload_of(text or "")
    symbols = symbols_of(payload, code)
    with showing_transmission(len(symbols), period or 0.0) as show:
        send_symbols(
            symbols, out=out, overwrite=overwrite, port=port, period=period, duty=duty,
            on_progress=show, should_stop=lambda: interrupts.count > 0,
        )  # fmt: skip
    if as_json:
        print_json({"bytes": len(payload), "symbols": len(symbols), "code": code})
    else:
        print(f"sent {len(payload):,} bytes as {len(symbols):,} symbols to {port or out}")
