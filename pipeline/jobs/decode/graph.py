"""The nodes that decode an input."""

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

from nodes.base import NOTHING
from nodes.errors import InputError, suggestion
from nodes.limits import MAX_LEARNT_MEMORY
from nodes.stream import Stream
from pipeline.config.files import parse_assignment
from pipeline.config.receivers import receiver_tables
from pipeline.config.registry import PAPER_RECEIVERS, Registry
from pipeline.config.schema import Config
from pipeline.jobs.decode.request import Request

Tables = dict[str, dict[str, Any]]

SOURCE, MARGINS = "source", "margins"
COMPARED = ("difference", "adaptive", *PAPER_RECEIVERS)

_ORIGIN = "decode"
_CHEAP_MEMORY = 7
"""Up to this, the margins behind the estimated error rate cost less than reading the input."""
_OPTIONS = {
    **{f"{SOURCE}.{key}": f"--{key.replace('_', '-')}" for key in ("rate", "time_unit", "column", "time_column")},
    **{f"synchronizer.{key}": f"--{key}" for key in ("period", "start", "preamble")},
    "sampler.period": "--period",
    "sampler.offset": "--start",
}
_SERIAL_PORT = re.compile(r"/dev/(?:tty.|cu\.|serial/|pts/|rfcomm)")


class Graph(NamedTuple):
    config: Config
    samples: str
    """The node that the receivers read."""
    receivers: list[str]
    """The nodes that decide, each named after its receiver. The one asked for is the first."""


def build(request: Request) -> Graph:
    overrides = dict(map(parse_assignment, request.overrides))
    base = Config.load(request.link, plugins=request.plugins) if request.link else _config({}, request.plugins)
    base = base.with_values({key: overrides.pop(key) for key in list(overrides) if key.startswith("link.")})
    shared = {key: table for key, table in base.to_dict().items() if key in ("link", "plugins")}

    nodes = {SOURCE: _source(request, base.registry) | _taken(overrides, SOURCE)}
    stream = _config(shared | {"nodes": nodes}).build(SOURCE).describe(NOTHING)
    for name, table in _front_end(request, stream).items():
        nodes[name] = {"type": name, "input": list(nodes)[-1]} | _given(table) | _taken(overrides, name)
    samples = list(nodes)[-1]

    receivers = list(dict.fromkeys([request.detector, *(COMPARED if request.compare else ())]))
    for name in receivers:
        configured = next((spec.settings for spec in base.nodes.values() if spec.type == name), {})
        settings = configured | _taken(overrides, name) | _taken(overrides, "detector")
        nodes |= receiver_tables(base.registry, name, name, samples, settings)
    if request.plot or "tracker" in nodes or (stream.model or base.link.model()).memory <= _CHEAP_MEMORY:
        nodes[MARGINS] = {"type": "map", "input": samples, "memory": MAX_LEARNT_MEMORY}
    if request.record:
        nodes["recorder"] = {
            "type": "recorder",
            "input": SOURCE,
            "path": request.record,
            "overwrite": request.overwrite,
        }
    for key in overrides:
        owners = [
            "link",
            "detector",
            *(name for name in nodes if name in (SOURCE, "sampler", "synchronizer", "tracker")),
        ]
        raise InputError(f"--set {key}: there is no such node here; {suggestion(key.partition('.')[0], owners)}")
    return Graph(_config(shared | {"nodes": nodes}), samples, receivers)


@contextmanager
def plain_words() -> Iterator[None]:
    """Put a complaint in the user's terms: options, and not a config that they never wrote."""
    try:
        yield
    except InputError as error:
        message = re.sub(rf"^{_ORIGIN}: (?:nodes\.\w+: |nodes\.)?", "", str(error))
        key, colon, cause = message.partition(": ")
        raise InputError(_OPTIONS.get(key, key) + colon + cause) from None


def _config(tables: dict[str, Any], plugins: tuple[Path, ...] = ()) -> Config:
    return Config.from_dict({"plugins": list(map(str, plugins))} | tables, _ORIGIN)


def _given(table: dict[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in table.items() if value is not None}


def _taken(overrides: dict[str, Any], node: str) -> dict[str, Any]:
    """The overrides of one node, which are removed from the rest."""
    keys = [key for key in overrides if key.removeprefix("nodes.").rpartition(".")[0] == node]
    return {key.rpartition(".")[2]: overrides.pop(key) for key in keys}


def _source(request: Request, registry: Registry) -> dict[str, Any]:
    if request.input.startswith(("tcp://", "ipc://")):
        kind, key, noun = "socket_source", "address", "a socket"
    elif _SERIAL_PORT.match(os.path.realpath(request.input)) and request.input != "/dev/stdin":
        kind, key, noun = "serial_source", "port", "a serial port"
    else:
        kind, key, noun = "file_source", "path", "a file"
    settings = _given(request.reading)
    for option in settings.keys() - registry.find(kind).Settings.model_fields.keys():
        raise InputError(f"--{option.replace('_', '-')} does not apply to {noun}")
    return {"type": kind, key: request.input, "counts": request.link is not None} | settings


def _front_end(request: Request, stream: Stream) -> Tables:
    """The nodes between the source and the receivers, by type."""
    if stream.kind not in ("trace", "samples"):
        raise InputError(f"{request.input}: is a recording of {stream.kind}; only a trace or samples can be decoded")
    if request.preamble is not None and not request.link:
        if stream.kind == "samples":
            return {} if stream.model else {"tracker": {"preamble": request.preamble}}
        if request.period is None and stream.period is None:
            raise InputError("--preamble needs --period, the nominal seconds a symbol")
        return {
            "synchronizer": {"preamble": request.preamble, "period": request.period, "start": request.start},
            "tracker": {"preamble": request.preamble},
        }
    if not request.link and stream.model is None:
        raise InputError(
            f"{request.input}: say how it was sent: --period S and --preamble BITS for a sensor's trace,"
            " or --link CONFIG for counts over a known link"
        )
    return {"sampler": {"period": request.period, "offset": request.start}} if stream.kind == "trace" else {}
