"""Node types by name: ours, those of installed packages, and those in a config's plug-in files."""

import hashlib
import pkgutil
import sys
from collections.abc import Iterable
from functools import cache
from pathlib import Path
from types import ModuleType

from nodes.base import Node, Receiver
from nodes.dsp.response import Response, register
from nodes.errors import InputError, suggestion

# By import path, so that a run loads only the nodes that it uses.
BUILT_IN = {
    "transmitter": "nodes.sources.transmitter:Transmitter",
    "file_source": "nodes.sources.file:FileSource",
    "serial_source": "nodes.sources.serial_port:SerialSource",
    "socket_source": "pipeline.transport.socket_source:SocketSource",
    "channel": "nodes.channels.poisson:Channel",
    "particle_channel": "nodes.channels.particles:ParticleChannel",
    "simulated_sensor": "nodes.channels.sensor:SimulatedSensor",
    "known_sensor": "nodes.channels.known:KnownSensor",
    "sampler": "nodes.frontend.sampler:Sampler",
    "synchronizer": "nodes.frontend.synchronizer:Synchronizer",
    "tracker": "nodes.frontend.tracker:Tracker",
    "symbol_rate": "nodes.receivers.linear:SymbolRate",
    "matched": "nodes.receivers.linear:Matched",
    "fse": "nodes.receivers.linear:Fse",
    "dfe": "nodes.receivers.dfe:Dfe",
    "counter": "nodes.receivers.counter:Counter",
    "pilot_estimator": "nodes.receivers.pilots:PilotEstimator",
    "threshold": "nodes.receivers.threshold:Threshold",
    "dfsd": "nodes.receivers.sequence:Dfsd",
    "mlsd": "nodes.receivers.sequence:Mlsd",
    "map": "nodes.receivers.map:Map",
    "difference": "nodes.receivers.difference:Difference",
    "adaptive": "nodes.receivers.adaptive:Adaptive",
    "text_source": "nodes.sources.messages:TextSource",
    "packer": "nodes.coding.packer:Packer",
    "framer": "nodes.coding.framer:Framer",
    "encoder": "nodes.coding.encoder:Encoder",
    "decoder": "nodes.coding.decoder:FrameDecoder",
    "deframer": "nodes.coding.framer:Deframer",
    "message_meter": "nodes.sinks.message_meter:MessageMeter",
    "spreader": "nodes.coding.spreading:Spreader",
    "shared_channel": "nodes.channels.multiple_access:SharedChannel",
    "despreader": "nodes.frontend.senders:Despreader",
    "sender_bits": "nodes.coding.spreading:SenderBits",
    "ber_meter": "nodes.sinks.meter:BerMeter",
    "file_sink": "nodes.sinks.file:FileSink",
    "recorder": "nodes.sinks.recorder:Recorder",
    "external": "pipeline.config.external:External",
}

PAPER_RECEIVERS = ("symbol_rate", "matched", "fse", "dfe", "dfsd", "mlsd")
BUILT_IN_RECEIVERS = (*PAPER_RECEIVERS, "map", "difference", "adaptive", "counter")

ENTRY_POINTS = "molstream.nodes"


class Registry:
    """A name is looked up and never imported as a path, so a name from the control channel can run no new code."""

    def __init__(self, plugins: Iterable[Path] = ()) -> None:
        self._from_files = {name: kind for path in plugins for name, kind in _load(path.resolve()).items()}

    def names(self) -> list[str]:
        return list(dict.fromkeys([*BUILT_IN, *self._from_files, *_installed()]))

    def find(self, name: str) -> type[Node]:
        if name in self._from_files:
            return self._from_files[name]
        path = BUILT_IN.get(name) or _installed().get(name)
        if path is None:
            raise InputError(f"unknown node type {name!r}; {suggestion(name, self.names())}")
        kind: type[Node] = pkgutil.resolve_name(path)
        return kind

    def receivers(self) -> list[str]:
        others = [name for name in self.names() if name not in BUILT_IN]
        return [*BUILT_IN_RECEIVERS, *(name for name in others if issubclass(self.find(name), Receiver))]

    def find_receiver(self, name: str) -> type[Receiver]:
        if (name in BUILT_IN or name in self.names()) and issubclass(kind := self.find(name), Receiver):
            return kind
        raise InputError(f"{name!r} is not a receiver; {suggestion(name, self.receivers())}")


@cache
def _installed() -> dict[str, str]:
    from importlib import metadata  # slow, like the search itself, and a built-in name needs neither

    return {entry.name: entry.value for entry in metadata.entry_points(group=ENTRY_POINTS)}


def _load(path: Path) -> dict[str, type[Node]]:
    try:
        nodes, responses = _execute(path, path.read_bytes())
    except OSError as error:
        raise InputError(f"plug-in {path}: {error.strerror}") from error
    for response in responses:  # Another file may have taken its name since this one was run.
        register(response)
    return nodes


@cache
def _execute(path: Path, source: bytes) -> tuple[dict[str, type[Node]], list[type[Response]]]:
    """Once for each content, so that a notebook sees its edits."""
    # A name of our own, since the file may well be called nodes.py.
    module_name = f"molstream_plugin_{hashlib.sha256(bytes(path)).hexdigest()[:12]}"
    module = sys.modules[module_name] = ModuleType(module_name)
    module.__file__ = str(path)
    try:
        exec(compile(source, path, "exec"), vars(module))  # not the import system, whose cache goes by the second
    except Exception as error:
        raise InputError(f"plug-in {path}: {type(error).__name__}: {error}") from error
    classes = [kind for kind in vars(module).values() if isinstance(kind, type) and kind.__module__ == module_name]
    found = {kind.name: kind for kind in classes if issubclass(kind, Node) and vars(kind).get("name")}
    responses = [kind for kind in classes if issubclass(kind, Response) and vars(kind).get("name")]
    if not found and not responses:
        raise InputError(f'plug-in {path}: it defines no node class with a name, nor a response, such as name = "mine"')
    for name in found.keys() & BUILT_IN.keys():
        raise InputError(f"plug-in {path}: the name {name!r} belongs to a built-in node")
    return found, responses
