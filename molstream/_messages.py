"""The commands `send` and `receive` as functions."""

from contextlib import nullcontext
from pathlib import Path

import numpy as np

from nodes.dsp.arrays import Bits
from pipeline.jobs.messages.sending import payload_of, send_symbols, symbols_of
from pipeline.views.messages import showing_transmission


def send(
    message: str | bytes,
    *,
    code: str = "1/2",
    out: str | Path | None = None,
    overwrite: bool = False,
    port: str | None = None,
    period: float | None = None,
    duty: float = 0.5,
    progress: bool = True,
) -> Bits:
    """Frame and code a message, and give its symbols. They are also written to `out`, and sent to a board on `port`.

    >>> len(send("Hello"))
    272
    """
    symbols = symbols_of(payload_of(message), code)
    shown = showing_transmission(len(symbols), period) if port and period and progress else nullcontext(lambda _: None)
    with shown as show:
        path = None if out is None else Path(out)
        send_symbols(symbols, out=path, overwrite=overwrite, port=port, period=period, duty=duty, on_progress=show)
    return np.array(list(symbols), np.uint8)
