"""Options that a request takes from elsewhere: those saved in a recording, and those of a fitted link."""

import json
import os
from collections.abc import Iterator
from contextlib import closing, suppress
from dataclasses import replace
from datetime import datetime
from pathlib import Path
from typing import Any

from nodes.errors import InputError
from nodes.formats.bits import bits_from
from nodes.formats.common.findings import Findings
from nodes.formats.common.options import FileOptions
from nodes.formats.readers import read_file
from nodes.formats.recording.reader import is_sigmf
from nodes.limits import MAX_MARK_BYTES
from nodes.link.fitted import FittedLink, is_fitted
from nodes.settings import SettingError
from nodes.stream import Mark
from pipeline.config.files import locate, parse_assignment, read_tables
from pipeline.jobs.decode.request import Request
from pipeline.jobs.decode.senders import read_senders

MEASUREMENT, OPTION = "measurement", "option"
"""The marks on a recording's first reading."""

_SAVED: dict[str, Any] = {
    "period": int | float,
    "start": int | float,
    "levels": int,
    "positions": int,
    "species": int,
    "length": int,
    "packets": bool,
    "text": bool,
    "link": str,
    "preamble": str,
    "truth": str,
    "senders": str | dict,
    "detector": str,
    "overrides": list,
}
"""The options that bear on the bits, with their types. Plug-ins are left out, so that a recording runs no code."""


def measurement_marks(request: Request) -> Iterator[Mark]:
    """When and where the readings were taken, and each option that was given."""
    date = datetime.now().astimezone().isoformat(timespec="seconds")
    reading = {key: value for key, value in request.reading.items() if isinstance(value, str | int | float)}
    yield Mark(0, MEASUREMENT, {"date": date, "input": request.origin, "reading": reading})
    for name in (name for name in _SAVED if getattr(request, name) != getattr(Request(""), name)):
        forms = (form for form in _forms(request, name) if len(json.dumps(form)) < MAX_MARK_BYTES - 64)
        if (value := next(forms, None)) is not None:
            yield Mark(0, OPTION, {name: value})


def _forms(request: Request, name: str) -> Iterator[Any]:
    """An option's value, in the form that depends on no other file, and then in one that is shorter."""
    value = getattr(request, name)
    if name == "overrides":  # The source and the recorder are other nodes when it is played again.
        value = [each for each in value if not each.removeprefix("nodes.").startswith(("source.", "recorder."))]
    elif name == "senders":
        yield read_senders(request)
    elif name == "preamble" or (name == "truth" and request.senders is None):
        yield "".join(map(str, bits_from(value)))
    yield str(Path(value).absolute()) if name in ("link", "preamble", "truth", "senders") and _is_file(value) else value


def with_recorded_options(request: Request) -> Request:
    """A recording's own options stand in for those that are left out, unless another kind of decoding is asked for."""
    saved, unset = _recorded_options(Path(request.input)), Request("")
    if any(getattr(request, name) and name not in saved for name in ("link", "senders")):
        return request
    if request.preamble and "senders" in saved:
        return request
    overrides = (*map(str, saved.pop("overrides", ())), *request.overrides)
    missing = {name: value for name, value in saved.items() if getattr(request, name) == getattr(unset, name)}
    return replace(request, **missing, overrides=overrides)


def _recorded_options(path: Path) -> dict[str, Any]:
    """An input that cannot be read has none. Its source will say why."""
    findings = Findings()
    with suppress(InputError, OSError, ValueError):
        if is_sigmf(path):
            with closing(read_file(FileOptions.parse({"path": path}), findings)) as chunks:
                next(chunks, None)
    saved = {name: value for mark in findings.marks if mark.name == OPTION for name, value in mark.values.items()}
    saved = {name: value for name, value in saved.items() if isinstance(value, _SAVED.get(name, ()))}
    if "link" in saved and "plugins" in read_tables(locate(saved["link"])):
        del saved["link"]  # It would run code that the user has not named.
    return saved


def with_fitted_link(request: Request) -> Request:
    """If the link is a fitted one, the input is a sensor's trace, and the tracker starts from that link's response."""
    if not request.link or not is_fitted(table := read_tables(locate(request.link)).get("link")):
        return request
    if request.senders is not None:
        raise InputError("--link does not go with --senders, whose file describes the packets")
    own = [each for each in request.overrides if each.startswith("link.")]
    changes = {key.removeprefix("link."): value for key, value in map(parse_assignment, own)}
    changes |= {key: value for key, value in (("symbol_period", request.period), ("levels", request.levels)) if value}
    try:
        link = FittedLink.parse(
            {key: value for key, value in {**(table or {}), **changes}.items() if value is not None}
        )
    except SettingError as error:
        raise InputError(f"{request.link}: link.{error}") from None
    start = f"tracker.response={link.pulse().tolist()}", f"tracker.response_step={link.response_step}"
    overrides = (*start, *(each for each in request.overrides if each not in own))
    return replace(request, link=None, period=link.symbol_period, levels=link.levels, overrides=overrides)


def _is_file(value: Any) -> bool:
    return isinstance(value, str) and os.path.lexists(value)
