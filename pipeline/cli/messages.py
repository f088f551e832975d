"""The commands that send a message and receive it."""

from pathlib import Path
from typing import Annotated

import typer

from nodes.errors import InputError
from pipeline.cli import decode as shared
from pipeline.cli.interrupts import Interrupts
from pipeline.cli.options import AsJson, Overwrite, Plugins, print_json
from pipeline.cli.view import NoBrowser, Port, Web, page_for, showing_decoding


def send(
    text: Annotated[str | None, typer.Argument(metavar="TEXT", help="The message, of up to 1,023 bytes.")] = None,
    file: Annotated[
        Path | None, typer.Option("--file", metavar="FILE", help="Send this file's bytes; - is standard input.")
    ] = None,
    bits: Annotated[
        str | None, typer.Option("--bits", metavar="BITS", help="Send these bits with no frame: a file, or a literal.")
    ] = None,
    random: Annotated[int | None, typer.Option(metavar="N", help="Send so many random bits, with no frame.")] = None,
    seed: Annotated[int, typer.Option(metavar="N", help="Of the random bits.")] = 1,
    pulses: Annotated[int | None, typer.Option(metavar="N", help="Send a lone pulse, or a train of so many.")] = None,
    spacing: Annotated[int, typer.Option(metavar="N", help="Symbols from each of those pulses to the next.")] = 30,
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="Write the symbols as one line of 0 and 1.")] = None,
    port: Annotated[
        str | None,
        typer.Option("--port", metavar="PORT", help="The serial port of a board with the transmitter sketch."),
    ] = None,
    period: Annotated[float | None, typer.Option(metavar="S", help="Seconds a symbol.")] = None,
    duty: Annotated[float, typer.Option(metavar="SHARE", help="The share of a 1 for which the pump runs.")] = 0.5,
    code: Annotated[str, typer.Option(metavar="1/2|2/3|3/4|none", help="The error-correcting code's rate.")] = "1/2",
    simulate: Annotated[
        bool, typer.Option("--simulate", help="Send it through the simulated sensor, and receive it.")
    ] = False,
    link: Annotated[str | None, typer.Option(metavar="FILE", help="Simulate this link from `fit`.")] = None,
    noise: Annotated[
        float | None, typer.Option(metavar="SIZE", help="The simulated noise, in pulse heights: 0.15, or the link's.")
    ] = None,
    log: Annotated[Path | None, typer.Option(metavar="FILE", help="Save the simulated readings as CSV.")] = None,
    overwrite: Overwrite = False,
    as_json: AsJson = False,
) -> None:
    """Send a framed message, or bare bits or pulses: through a board (--port), to a file (--out) or in a simulation."""
    interrupts = Interrupts()
    from nodes.formats.output import claim
    from nodes.formats.overlap import require_unused
    from pipeline.jobs.messages.sending import payload_of, read_payload, send_symbols, symbols_of, unframed
    from pipeline.jobs.messages.simulation import received, save_trace, simulated_trace
    from pipeline.views.messages import print_arrival, print_totals, showing_transmission

    if sum(given is not None for given in (text, file, bits, random, pulses)) != 1:
        raise InputError("give one message: its TEXT, or --file FILE; or else --bits, --random or --pulses")
    if out is None and port is None and not simulate:
        raise InputError("say where to send it: --port PORT with --period S, --out FILE, or --simulate")
    if simulate and port is not None:
        raise InputError("give --port or --simulate, not both")
    if (link or log) and not simulate:
        raise InputError("--link and --log are for --simulate")
    bare = unframed(bits, random, seed, pulses, spacing)
    if bare and simulate and not log:
        raise InputError("there is no frame to receive: add --log FILE, and give that to `decode` or `fit`")
    if random and not out:
        raise InputError("--random needs --out FILE, which saves the bits for --truth")
    outputs = [path for path in (out, log) if path]
    for at, path in enumerate(outputs):
        require_unused(path, [*(Path(given) for given in (file, bits, link) if given), *outputs[:at]])
        claim(path, overwrite)
    payload = b"" if bare else read_payload(file) if file else payload_of(text or "")
    symbols, inbox = bare or symbols_of(payload, code), None
    if simulate:
        trace, period = simulated_trace(symbols, period, noise, link)
        inbox = None if bare else received(trace, period)
        if log:
            save_trace(trace, log)
    with showing_transmission(len(symbols), period or 0.0) as show:
        send_symbols(
            symbols, out=out, overwrite=overwrite, port=port, period=period, duty=duty,
            on_progress=show, should_stop=lambda: interrupts.count > 0,
        )  # fmt: skip
    if as_json:
        sizes = {} if bare else {"bytes": len(payload), "code": code}
        print_json({"symbols": len(symbols)} | sizes | (inbox.to_plain() if inbox else {}))
        return
    target = "the simulated sensor" if simulate else port or out
    framed = "" if bare else f"{len(payload):,} byte{'s' * (len(payload) != 1)} as "
    print(f"sent {framed}{len(symbols):,} symbols to {target}", flush=True)
    if inbox:
        for message in inbox.messages:
            print_arrival(message)
        for frame in inbox.damaged:
            print_arrival(frame)
        print_totals(inbox)


def receive(
    source: shared.Input,
    period: Annotated[
        float | None, typer.Option(metavar="S", help="Nominal seconds a symbol, within 3%. Left out, it is found.")
    ] = None,
    link: Annotated[str | None, typer.Option(metavar="FILE", help="A link from `fit` to start from.")] = None,
    rate: shared.Rate = None,
    time_unit: shared.TimeUnit = None,
    column: shared.Column = None,
    time_column: shared.TimeColumn = None,
    sheet: shared.Sheet = None,
    follow: shared.Follow = False,
    realtime: shared.Realtime = False,
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="Save the whole messages' bytes, joined.")] = None,
    record: shared.Record = None,
    web: Web = False,
    port: Port = 0,
    no_browser: NoBrowser = False,
    overrides: shared.NodeSettings = None,
    plugins: Plugins = None,
    overwrite: Overwrite = False,
    as_json: AsJson = False,
) -> None:
    """Print each whole message in a sensor's log or live readings, and report damaged frames."""
    interrupts = Interrupts()
    from pipeline.jobs.decode.request import Request
    from pipeline.jobs.messages.receiving import MessageSession
    from pipeline.views.decode_progress import watching
    from pipeline.views.messages import print_arrival, print_totals

    reading = {"rate": rate, "time_unit": time_unit, "column": column, "time_column": time_column, "sheet": sheet}
    request = Request(
        input=source, period=period, link=link,
        reading=reading | {"follow": follow or None, "realtime": realtime or None},
        out=out, record=record, overrides=tuple(overrides or ()), plugins=tuple(plugins or ()), overwrite=overwrite,
        is_steered=web,
    )  # fmt: skip
    page, session = page_for(web, port, no_browser), MessageSession(request)
    with showing_decoding(page, session.handle, interrupts):
        with watching(request, session.is_live, True, lambda: interrupts.count > 0) as watcher:
            inbox = session.run(watcher, lambda arrival: print_arrival(arrival, as_json))
        if as_json:
            print_json(inbox.to_plain() | ({"error": str(session.failure)} if session.failure else {}))
        elif inbox.messages or inbox.damaged or not session.failure:
            print_totals(inbox)
        if session.failure:
            raise session.failure
