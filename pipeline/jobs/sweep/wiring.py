"""The part of a config that a sweep measures."""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from nodes.base import Source
from nodes.errors import InputError
from pipeline.config.receivers import receiver_head, receiver_tables
from pipeline.config.schema import Config

Tables = dict[str, Any]
Receivers = Mapping[str, tuple[str, Mapping[str, Any]]]
"""For each name, a type and its settings."""


class Probe(NamedTuple):
    """How a meter measures one node."""

    reference: str
    skip: int


def probes(config: Config) -> dict[str, Probe]:
    found: dict[str, Probe] = {}
    for meter in _meters(config):
        spec = config.nodes[meter]
        for name in spec.inputs:
            found.setdefault(name, Probe(spec.reference or "", int(spec.settings.get("skip", 0))))
    return found


def sources(config: Config) -> list[str]:
    return [name for name, spec in config.nodes.items() if issubclass(spec.kind, Source)]


def is_simulated(config: Config) -> bool:
    """Whether its sources can give any number of fresh bits. A recording or a file of bits is measured once."""
    specs = [config.nodes[name] for name in sources(config)]
    return all(spec.type == "transmitter" and "file" not in spec.settings for spec in specs)


def feeding(config: Config, names: Iterable[str]) -> Tables:
    """The link and the plug-ins, with these nodes and all that they read."""
    needed = set(names)
    for name, spec in reversed(config.nodes.items()):
        if name in needed:
            needed.update(spec.producers)
    tables = config.to_dict()
    nodes = {name: table for name, table in tables["nodes"].items() if name in needed}
    return {key: tables[key] for key in ("plugins", "link") if key in tables} | {"nodes": nodes}


def measured_part(config: Config, receivers: Receivers) -> Config:
    """Without the sinks that write files, and with the given receivers, if any, in place of its own."""
    if not config.nodes:  # a link alone
        tables = config.to_dict() | {"nodes": Config.load(None).to_dict()["nodes"]}
        config = Config.from_dict(tables, config.origin)
    if not _meters(config):
        raise InputError(f"{config.origin}: nodes: a sweep needs a ber_meter, to tell it which bits were sent")
    return Config.from_dict(
        _rewired(config, receivers) if receivers else feeding(config, _meters(config)), config.origin
    )


def _meters(config: Config) -> list[str]:
    return [name for name, spec in config.nodes.items() if spec.reference]


def _rewired(config: Config, receivers: Receivers) -> Tables:
    meter, own = _meters(config)[0], probes(config)
    heads = [head for name in own if (head := receiver_head(config, name))]
    if not heads:
        raise InputError(f"{config.origin}: nodes.{meter}: it measures no receiver that another could replace")
    (samples,) = config.nodes[heads[0]].inputs
    tables = feeding(config, [samples, config.nodes[meter].reference or "", *own.keys() & receivers.keys()])
    nodes = tables["nodes"]
    for name, (kind, settings) in receivers.items():
        if name in own:
            continue
        if name in nodes or name == meter:
            raise InputError(f"{config.origin}: nodes.{name}: is not a measured receiver, but has the name of one")
        alike = [config.nodes[head].settings for head in heads if config.nodes[head].type == kind]
        merged = {**(alike[0] if len(alike) == 1 else {}), **settings}
        given = {key: value for key, value in merged.items() if value is not None}
        nodes |= receiver_tables(config.registry, kind, name, samples, given, [*nodes, *receivers, meter])
    nodes[meter] = config.to_dict()["nodes"][meter] | {"input": list(receivers)}
    return tables
