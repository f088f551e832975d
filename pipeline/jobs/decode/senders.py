"""The senders file of `decode --senders`."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from nodes.dsp.senders.codes import senders_from
from nodes.errors import InputError
from pipeline.config.files import read_tables
from pipeline.jobs.decode.request import Request


def read_senders(request: Request) -> dict[str, Any]:
    """The checked table of each sender, by name. From Python they may be given in place of their file."""
    given = request.senders
    _refuse_other_options(request)
    origin, tables = ("senders", given) if isinstance(given, Mapping) else (given, _tables_in(Path(str(given))))
    try:
        senders_from(tables)
    except InputError as error:
        raise InputError(f"{origin}: {error}") from None
    return dict(tables)


def _tables_in(path: Path) -> dict[str, Any]:
    tables = read_tables(path)
    for key in tables.keys() - {"senders"}:
        raise InputError(f"{path}: unknown key {key!r}; a senders file holds only [senders.NAME] tables")
    if not tables or not isinstance(tables["senders"], dict):
        raise InputError(f"{path}: has no [senders.NAME] table")
    return dict(tables["senders"])


def _refuse_other_options(request: Request) -> None:
    unused = Request(request.input)
    for option in ("link", "preamble", "start", "length", "levels", "positions", "species", "detector", "compare"):
        if getattr(request, option) != getattr(unused, option):
            raise InputError(f"--{option} does not go with --senders, whose file describes the packets")
