"""The part of a config that a sweep measures."""

import math
import sys
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple, Protocol, cast, runtime_checkable

from nodes.base import Node, Receiver, Source
from nodes.dsp.statistics import Tally
from nodes.errors import InputError
from nodes.limits import MAX_MEMORY, WARMUP
from nodes.stream import Block, Stream
from pipeline.config.plan import Plan
from pipeline.config.receivers import receiver_head, receiver_tables
from pipeline.config.registry import BUILT_IN
from pipeline.config.schema import Config
from pipeline.config.tables import LINK_TABLES

ConfigTables = dict[str, Any]
Receivers = Mapping[str, tuple[str, Mapping[str, Any]]]
"""For each name, a type and its settings."""

_FITTED_MARGIN = 96
"""Symbols. On a fitted link each chunk is one transmission, eight times as long, so a slip spoils only its own."""


@runtime_checkable
class Meter(Protocol):
    """What a sweep asks of a node that compares its `input` streams with a reference."""

    def item_bits(self, stream: Stream) -> int:
        """The bits that one item of the reference carries."""

    def count(self, sent: Block, decided: Block) -> Mapping[str, Tally | int]:
        """Compare two blocks that cover the same indices, and change no state.

        The tally under "bit" gives the error rate. Any other tally, and any plain number, gives further columns.
        """


class Probe(NamedTuple):
    """How a meter measures one node."""

    meter: str
    reference: str
    item_bits: int
    skip: int
    """Items at the start that the meter does not count."""
    margin: int
    """Items at each end of a chunk that are not counted: the first meet a silent channel, and the last a flush.

    For a sender of packets, one packet is enough, and covers the part of a packet that is never sent.
    """

    def counted_items(self, bits: int | None) -> range:
        """The indices that hold so many bits. None stands for all of a recording."""
        if bits is None:
            return range(self.skip, sys.maxsize)
        first = max(self.skip, self.margin)
        return range(first, first + math.ceil(bits / self.item_bits))


def probes(plan: Plan) -> dict[str, Probe]:
    """For each measured node. One that sends nothing at this point, such as a sender switched off, has none."""
    found = {}
    for name, meter in _measured(plan.config).items():
        node, reference = plan.nodes[meter], plan.config.nodes[meter].reference or ""
        if name not in plan.streams or reference not in plan.streams:
            raise InputError(f"{plan.config.origin}: nodes.{meter}: a sweep cannot run the external nodes before it")
        decided, sent = plan.streams[name], plan.streams[reference]
        if decided.length != 0 or sent.length == 0:
            item_bits = cast(Meter, node).item_bits(sent)
            margin = max((packets.sender.bits for packets in decided.senders), default=math.ceil(WARMUP / item_bits))
            margin = _FITTED_MARGIN if plan.config.fitted_link else max(margin, _longest_tail(plan))
            found[name] = Probe(meter, reference, item_bits, getattr(node, "first", 0), margin)
    return found


def _longest_tail(plan: Plan) -> int:
    """Symbols until a channel with a very long response has filled up, or 0 without one."""
    memories = [getattr(node.settings, "true_memory", None) or 0 for node in plan.nodes.values()]
    longest = max([plan.config.true_link.duration, *memories])
    return longest if longest > MAX_MEMORY else 0


def measuring(config: Config, chosen: Mapping[str, Probe]) -> ConfigTables:
    """The part of a config that measures the chosen nodes: their meters, and all that those then read."""
    tables = feeding(config, [*chosen, *(probe.reference for probe in chosen.values())])
    every = config.to_dict()["nodes"]
    for meter in dict.fromkeys(probe.meter for probe in chosen.values()):
        tables["nodes"][meter] = every[meter] | {"input": [name for name in chosen if chosen[name].meter == meter]}
    return tables


def sources(config: Config) -> list[str]:
    return [name for name, spec in config.nodes.items() if issubclass(spec.kind, Source)]


def is_simulated(config: Config) -> bool:
    """Whether its sources can give any number of fresh bits. A recording or a file of bits is measured once."""
    specs = [config.nodes[name] for name in sources(config)]
    return all(spec.type == "transmitter" and "file" not in spec.settings for spec in specs)


def feeding(config: Config, names: Iterable[str]) -> ConfigTables:
    """The link and the plug-ins, with these nodes and all that they read."""
    needed = set(names)
    for name, spec in reversed(config.nodes.items()):
        if name in needed:
            needed.update(spec.producers)
    tables = config.to_dict()
    nodes = {name: table for name, table in tables["nodes"].items() if name in needed}
    return {key: tables[key] for key in ("plugins", *LINK_TABLES) if key in tables} | {"nodes": nodes}


def measured_part(config: Config, receivers: Receivers) -> Config:
    """Without the sinks that write files, and with the given receivers, if any, in place of its own."""
    if not config.nodes and not config.fitted_link:  # a link alone
        tables = config.to_dict() | {"nodes": Config.load(None).to_dict()["nodes"]}
        config = Config.from_dict(tables, config.origin)
    if not _meters(config):
        raise InputError(f"{config.origin}: nodes: a sweep needs a ber_meter, to tell it which bits were sent")
    return Config.from_dict(
        _rewired(config, receivers) if receivers else feeding(config, _meters(config)), config.origin
    )


def _meters(config: Config) -> list[str]:
    return [name for name, spec in config.nodes.items() if spec.reference and issubclass(spec.kind, Meter)]


def _measured(config: Config) -> dict[str, str]:
    """For each node that a meter reads, the first such meter."""
    found: dict[str, str] = {}
    for meter in _meters(config):
        for name in config.nodes[meter].inputs:
            found.setdefault(name, meter)
    return found


def deciding_receiver(config: Config, name: str) -> str | None:
    """The nearest receiver upstream of a node, or the node itself. A decoder, say, may lie between them."""
    spec = config.nodes[name]
    if issubclass(spec.kind, Receiver):
        return name
    return next(filter(None, (deciding_receiver(config, producer) for producer in spec.inputs)), None)


def _rewired(config: Config, receivers: Receivers) -> ConfigTables:
    meter, own = _meters(config)[0], _measured(config)
    heads = {name: head for name in own if (head := deciding_receiver(config, name))}
    if not heads:
        raise InputError(f"{config.origin}: nodes.{meter}: it measures no receiver that another could replace")
    measured, head = next(iter(heads.items()))
    samples, every = config.nodes[head].inputs[0], config.to_dict()["nodes"]
    replaced, after = _after_receiver(config, head, measured)
    besides = {producer for node in after for producer in config.nodes[node].producers} - {replaced, *after}
    tables = feeding(config, [samples, config.nodes[meter].reference or "", *besides, *own.keys() & receivers.keys()])
    nodes = tables["nodes"]
    for name, (kind, settings) in receivers.items():
        if name in own:
            continue
        if name in nodes or name == meter:
            raise InputError(f"{config.origin}: nodes.{name}: is not a measured receiver, but has the name of one")
        alike = [config.nodes[head].settings for head in heads.values() if config.nodes[head].type == kind]
        merged = {**(alike[0] if len(alike) == 1 else {}), **settings}
        given = {key: value for key, value in merged.items() if value is not None}
        # Each receiver gets its own copy of the nodes after it, and the last of them takes the receiver's name.
        names = {node: name if node == measured else f"{name}_{node}" for node in (replaced, *after)}
        if config.nodes[replaced].kind.gives == "bits":
            nodes |= receiver_tables(
                config.registry, kind, names[replaced], samples, given, [*nodes, *receivers, meter]
            )
        else:
            nodes[names[replaced]] = given | {"type": kind, "input": samples}
        for node in after:
            ports = {port.name: [names.get(n, n) for n in feeds] for port, feeds in config.nodes[node].ports.items()}
            nodes[names[node]] = every[node] | ports
    nodes[meter] = every[meter] | {"input": list(receivers)}
    return tables


def _after_receiver(config: Config, head: str, measured: str) -> tuple[str, list[str]]:
    """The node that gives a receiver's output, which may be its threshold, and those from there to a measured one."""
    chain = [head]
    for name in feeding(config, [measured])["nodes"]:
        if set(config.nodes[name].producers) & set(chain):
            chain.append(name)
    thresholded = len(chain) > 1 and receiver_head(config, chain[1]) == head
    return (chain[1], chain[2:]) if thresholded else (head, chain[1:])


def designed_plugins(plan: Plan) -> dict[str, Node]:
    """A plan's receivers that are not built in. Preparing one may take long, so it is done once for each link."""
    own = {name: node for name, node in plan.nodes.items() if plan.config.nodes[name].type not in BUILT_IN}
    return {name: node for name, node in own.items() if isinstance(node, Receiver)}
