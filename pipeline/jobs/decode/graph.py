"""The nodes that decode an input."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

from nodes.base import NOTHING
from nodes.dsp.alphabet import SIZES
from nodes.errors import InputError, suggestion
from nodes.limits import MAX_LEARNT_MEMORY
from nodes.sources.serial_port import is_serial_port
from nodes.stream import Stream
from pipeline.config.files import parse_assignment
from pipeline.config.receivers import parse_receiver, receiver_head, receiver_tables
from pipeline.config.registry import PAPER_RECEIVERS, Registry
from pipeline.config.schema import Config
from pipeline.jobs.decode.request import Request
from pipeline.jobs.decode.senders import read_senders

Tables = dict[str, dict[str, Any]]

SOURCE, TRACKER, DESPREADER, MARGINS = "source", "tracker", "despreader", "margins"
DETECTOR = "detector"
"""The node that a viewer may swap. The receiver that was asked for runs on beside it, under its own name."""
COMPARED = ("difference", "adaptive", *PAPER_RECEIVERS)
JUDGED = "mlsd"
"""The receiver whose decisions the tracker's verdict holds for. Others are compared with it or with the margins."""

_ORIGIN = "decode"
_CHEAP_MEMORY = 7
"""Up to this, the margins behind the estimated error rate cost less than reading the input."""
_LIVE_TRELLIS_DELAY = 5
"""Symbols. With the tracker's live delay, a bit is out within 12; more would decide a weak signal slightly better."""
_OPTIONS = {
    **{f"{SOURCE}.{key}": f"--{key.replace('_', '-')}" for key in ("rate", "time_unit", "column", "time_column")},
    **{f"{TRACKER}.{key}": f"--{key}" for key in ("period", "start", "preamble", "levels", "positions", "species")},
    f"{DESPREADER}.period": "--period",
    "sampler.period": "--period",
    "sampler.offset": "--start",
}


class Graph(NamedTuple):
    config: Config
    front: str
    """The node that the receivers read, or that decides by itself."""
    receivers: list[str]
    """The nodes that decide, each named after its receiver. The one asked for is the first."""
    is_live: bool
    """Readings come at the world's pace, so results are worth showing as they are decided."""
    hidden: tuple[str, ...] = ()
    """The nodes that only help to judge the result, and that a viewer is not shown."""


class GraphBuilder:
    """Starts with the source of a request. Each node that is added takes its settings from the request's overrides."""

    def __init__(self, request: Request) -> None:
        self._request = request
        self._overrides = {_renamed(key): value for key, value in map(parse_assignment, request.overrides)}
        base = Config.load(request.link, plugins=request.plugins) if request.link else _config({}, request.plugins)
        link = [key for key in self._overrides if key.startswith("link.")]
        self.base = base.with_values({key: self._overrides.pop(key) for key in link})
        self._shared = {key: table for key, table in self.base.to_dict().items() if key in ("link", "plugins")}
        sensors = self.base.link.sensors if request.link else 1
        self.nodes: Tables = {SOURCE: _source(request, self.base.registry, sensors) | self.overrides_of(SOURCE)}
        source = _config(self._shared | {"nodes": self.nodes}).build(SOURCE)
        self.stream: Stream = source.describe(NOTHING)
        if self.stream.kind not in ("trace", "samples"):
            raise InputError(
                f"{request.input}: is a recording of {self.stream.kind}; only a trace or samples can be decoded"
            )
        self.is_live = self.stream.live

    def add(self, kind: str, **settings: Any) -> str:
        """A node after the last one, named after its type. Settings that are None are left out."""
        self.nodes[kind] = {"type": kind, "input": list(self.nodes)[-1]} | _given(settings) | self.overrides_of(kind)
        return kind

    def add_tracker(self, frames: bool = False) -> str:
        request = self._request
        return self.add(
            TRACKER, preamble=request.preamble, period=request.period, start=request.start, packets=request.packets,
            length=request.length, levels=request.levels, positions=request.positions, species=request.species,
            frames=frames,
        )  # fmt: skip

    def overrides_of(self, node: str) -> dict[str, Any]:
        keys = [key for key in self._overrides if key.rpartition(".")[0] == node]
        return {key.rpartition(".")[2]: self._overrides.pop(key) for key in keys}

    def config(self) -> Config:
        """With a recorder if one was asked for. Overrides that no node took are refused."""
        request, nodes = self._request, dict(self.nodes)
        if request.record:
            nodes["recorder"] = {
                "type": "recorder",
                "input": SOURCE,
                "path": request.record,
                "overwrite": request.overwrite,
            }
        for key in self._overrides:
            owners = ["link", "detector", *(name for name in nodes if name != MARGINS)]
            raise InputError(f"--set {key}: there is no such node here; {suggestion(key.partition('.')[0], owners)}")
        return _config(self._shared | {"nodes": nodes})


def build(request: Request) -> Graph:
    builder = GraphBuilder(request)
    if request.senders is not None:
        builder.add(DESPREADER, senders=read_senders(request), period=request.period)
        return Graph(builder.config(), DESPREADER, [DESPREADER], builder.is_live)
    front = _add_front_end(builder, request)
    chosen, given = parse_receiver(request.detector)
    known = builder.stream.model or builder.base.link.model()
    is_plain = (request.levels or known.alphabet.size) == 2 and builder.stream.sensors == 1
    is_plain &= not (request.positions or request.species or known.alphabet.own_responses)
    others = (COMPARED if is_plain else PAPER_RECEIVERS) if request.compare else (JUDGED,) if request.packets else ()
    receivers = list(dict.fromkeys([chosen, *others]))
    for name in receivers:
        settings = next((dict(spec.settings) for spec in builder.base.nodes.values() if spec.type == name), {})
        settings |= _live_settings(request, name) if front == TRACKER and builder.is_live else {}
        settings |= builder.overrides_of(name) | (builder.overrides_of("detector") | given if name == chosen else {})
        builder.nodes |= receiver_tables(builder.base.registry, name, name, front, settings)
        if request.is_steered and name == chosen:
            builder.nodes |= receiver_tables(builder.base.registry, name, DETECTOR, front, settings)
    helpers = receivers[:1] if request.compare else receivers
    hidden = (MARGINS, *helpers, *(f"{name}_soft" for name in helpers)) if request.is_steered else ()
    receivers = [DETECTOR, *receivers] if request.is_steered else receivers
    if front == TRACKER:
        is_needed = receivers != [JUDGED] or builder.stream.kind == "samples"
    else:
        is_needed = known.memory * known.alphabet.bits_per_symbol <= _CHEAP_MEMORY or known.memory <= 5
    if (is_needed or request.is_drawn) and not request.packets:
        builder.nodes[MARGINS] = {"type": "map", "input": front, "memory": MAX_LEARNT_MEMORY}
    return Graph(builder.config(), front, receivers, builder.is_live, hidden)


def with_detector(
    request: Request, graph: Graph, config: Config, receiver: str, settings: dict[str, Any]
) -> tuple[Config, list[str]]:
    """The config with another receiver as its `DETECTOR`, and the names of that receiver's nodes."""
    tables, leaving = config.to_dict(), {DETECTOR, receiver_head(config, DETECTOR)}
    usual = _live_settings(request, receiver) if graph.front == TRACKER and graph.is_live else {}
    arriving = receiver_tables(config.registry, receiver, DETECTOR, graph.front, usual | settings)
    staying = {name: table for name, table in tables["nodes"].items() if name not in leaving}
    return _config(tables | {"nodes": staying | arriving}), list(arriving)


def _live_settings(request: Request, receiver: str) -> dict[str, Any]:
    """A packet comes out whole in any case, so its receiver need not hurry."""
    return {"delay": _LIVE_TRELLIS_DELAY} if receiver in ("mlsd", "dfsd", "map") and not request.packets else {}


@contextmanager
def plain_words() -> Iterator[None]:
    """Put a complaint in the user's terms: options, and not a config that they never wrote."""
    try:
        yield
    except InputError as error:
        message = re.sub(rf"^{_ORIGIN}: (?:nodes\.\w+: |nodes\.)?", "", str(error))
        key, colon, cause = message.partition(": ")
        raise InputError(_OPTIONS.get(key, key) + colon + cause) from None


def _add_front_end(builder: GraphBuilder, request: Request) -> str:
    """The nodes between the source and the receivers. Gives the last one's name."""
    stream = builder.stream
    is_searched = stream.kind == "trace" and (request.preamble is not None or request.packets)
    if not request.link and (stream.model is None or is_searched):
        if stream.kind == "samples" and (request.preamble is None or request.packets):
            raise InputError(f"{request.input}: holds samples with no channel; give --preamble BITS or --link CONFIG")
        return builder.add_tracker()
    for option in (option for option in ("positions", "species") if getattr(request, option)):
        raise InputError(f"--{option} is for a sensor's trace; over a known link, link.{option} says so")
    if request.packets:
        raise InputError("--packets is for a sensor's trace, and not for counts over a known link")
    return builder.add("sampler", period=request.period, offset=request.start) if stream.kind == "trace" else SOURCE


def _config(tables: dict[str, Any], plugins: tuple[Path, ...] = ()) -> Config:
    return Config.from_dict({"plugins": list(map(str, plugins))} | tables, _ORIGIN)


def _given(table: dict[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in table.items() if value is not None}


def _renamed(key: str) -> str:
    """The tracker has all the settings of a synchronizer, and does its work."""
    return re.sub(r"^synchronizer\.", f"{TRACKER}.", key.removeprefix("nodes."))


def _source(request: Request, registry: Registry, sensors: int) -> dict[str, Any]:
    """`sensors` are those of a known link. Kinds of molecule have one each too, unless the columns are named."""
    if request.input.startswith(("tcp://", "ipc://")):
        kind, key, noun = "socket_source", "address", "a socket"
    elif is_serial_port(request.input):
        kind, key, noun = "serial_source", "port", "a serial port"
    else:
        kind, key, noun = "file_source", "path", "a file"
    settings = _given(request.reading)
    for option in settings.keys() - registry.find(kind).Settings.model_fields.keys():
        raise InputError(f"--{option.replace('_', '-')} does not apply to {noun}")
    if request.species in SIZES and "column" not in settings:
        sensors = request.species
    source = {"type": kind, key: request.input, "counts": request.link is not None}
    return source | ({"sensors": sensors} if sensors > 1 else {}) | settings
