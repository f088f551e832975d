"""The commands `send` and `receive` as functions."""

import json
from collections.abc import Mapping
from contextlib import nullcontext
from pathlib import Path
from typing import Any

import numpy as np

from molstream._decode import _literal
from nodes.dsp.arrays import Bits
from nodes.errors import InputError
from pipeline.jobs.decode.arrays import with_input
from pipeline.jobs.decode.request import Request
from pipeline.jobs.messages.receiving import Inbox, MessageSession, OnArrival
from pipeline.jobs.messages.sending import payload_of, send_symbols, symbols_of, unframed
from pipeline.views.messages import showing_transmission


def send(
    message: str | bytes | None = None,
    *,
    bits: Any = None,
    random: int | None = None,
    seed: int = 1,
    pulses: int | None = None,
    spacing: int = 30,
    code: str = "1/2",
    out: str | Path | None = None,
    overwrite: bool = False,
    port: str | None = None,
    period: float | None = None,
    duty: float = 0.5,
    progress: bool = True,
) -> Bits:
    """Frame and code a message, and give its symbols. They are also written to `out`, and sent to a board on `port`.

    In place of a message, it sends with no frame the given `bits`, so many `random` ones, or so many `pulses` that are
    `spacing` symbols apart.

    Examples:
        >>> len(send("Hello"))
        272
        >>> send(pulses=2, spacing=3).tolist()
        [1, 0, 0, 1, 0, 0]
    """
    if sum(given is not None for given in (message, bits, random, pulses)) != 1:
        raise InputError("give one of a message, bits, random and pulses")
    symbols = unframed(_literal("bits", bits), random, seed, pulses, spacing) or symbols_of(payload_of(message), code)
    shown = showing_transmission(len(symbols), period) if port and period and progress else nullcontext(lambda _: None)
    with shown as show:
        path = None if out is None else Path(out)
        send_symbols(symbols, out=path, overwrite=overwrite, port=port, period=period, duty=duty, on_progress=show)
    return np.array(list(symbols), np.uint8)


def receive(
    source: Any,
    *,
    period: float | None = None,
    link: str | Path | None = None,
    on_arrival: OnArrival = lambda arrival: None,
    set: Mapping[str, Any] | None = None,
    **reading: Any,
) -> Inbox:
    """The `messages` and `damaged` frames in a sensor's readings. It returns when the input ends.

    `source` is any input that the command takes, an array of values (with `rate`), or a pair `(times, values)`.
    `on_arrival` is called with each message or damaged frame as it completes. Further keywords are settings of the
    source, such as `time_unit` or `idle_timeout`. `set` has those of other nodes, such as `{"decoder.turbo": 0}`.
    """
    overrides = tuple(f"{key}={json.dumps(value)}" for key, value in (set or {}).items())
    request = Request("", link=str(link) if link else None, period=period, reading=reading, overrides=overrides)
    with with_input(request, source) as request:
        session = MessageSession(request)
        inbox = session.run(on_arrival=on_arrival)
        if session.failure and not (inbox.messages or inbox.damaged):
            raise session.failure
    if session.failure:
        inbox.notes.append(f"The input ended early: {session.failure}")
    return inbox
