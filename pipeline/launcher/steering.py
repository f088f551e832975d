"""Changing a live run: swapping a receiver, and setting a value. Both are checked before they begin."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from nodes.base import Node
from nodes.errors import InputError, suggestion
from nodes.feeding import Feeder
from nodes.link import Link
from nodes.ports import Rate, checked_rate
from nodes.stream import Stream
from pipeline.config.plan import Plan
from pipeline.config.receivers import receiver_head, receiver_tables
from pipeline.config.registry import BUILT_IN_RECEIVERS
from pipeline.config.schema import Config
from pipeline.config.tables import LINK_TABLES
from pipeline.launcher.child import Child
from pipeline.launcher.supervisor import Supervisor
from pipeline.runner.warmup import silence
from pipeline.transport.pipe import block_to_plain
from pipeline.worker.orders import Admit, ChangeSettings, DescribeInput, Release, Resume, Retire, WarmUp

_LOAD_SECONDS = 120.0
"""Long enough to compile a receiver's kernels on a slow machine."""
_ADJUSTABLE_LINK = ("molecules", "noise")
_FIXED_IN_TRUE_LINK = {
    "beta",
    "symbol_period",
    "memory",
    "samples_per_symbol",
    "receiver",
    "probability_of_one",
    "tail",
    "positions",
    "species",
}
"""These lay out the streams, or are the transmitter's."""


def swappable(config: Config) -> list[str]:
    """The nodes that give a receiver's decisions."""
    heads = {name: receiver_head(config, name) for name, spec in config.nodes.items() if spec.kind.gives == "bits"}
    return [name for name, head in heads.items() if head and len(config.nodes[head].producers) == 1]


def swap(
    supervisor: Supervisor, name: str, receiver: str, settings: Mapping[str, Any], plugins: list[Path]
) -> dict[str, Any]:
    """The new nodes load on standby. Then the old hands over what it has decided, and they take its address."""
    old = supervisor.plan.config
    if not set(plugins) <= set(old.plugins):
        old = Config.from_dict(old.to_dict() | {"plugins": list(map(str, old.plugins + plugins))}, old.origin)
    name = _deciding_node(old, name)
    head = receiver_head(old, name) or name
    (source,) = old.nodes[head].inputs
    shared = head != name and old.consumers(head) != [name]
    leaving = [_local(supervisor, node) for node in dict.fromkeys([name] if shared else [head, name])]
    config, names = _swapped(old, [child.name for child in leaving], source, receiver, settings)
    plain, dtype = _local(supervisor, head).ask(DescribeInput())
    stream = Stream.from_plain(plain)
    _check_replacement(config, names, stream)
    for child in leaving:
        _require_one_for_one(supervisor.plan.nodes[child.name])
    plan = Plan(config, local=())

    arriving = [Child(node, config) for node in names]
    if not shared:
        arriving[0].asks_as = leaving[0].asks_as
    producer = _local(supervisor, source) if shared else None
    try:
        for child in arriving:
            supervisor.spawn(child)
        block = block_to_plain(silence(stream, dtype))
        for child in arriving:
            child.ask(WarmUp(config.to_dict(), child.name, source, block), _LOAD_SECONDS)
        if producer:
            producer.ask(Admit(arriving[0].asks_as))
        history = leaving[-1].ask(Retire())
    except Exception:
        leaving[-1].send(Resume())
        if producer:
            producer.send(Release(arriving[0].asks_as))
        for child in arriving:
            child.kill()
        raise
    arriving[-1].history = replace(history, swap_settings=dict(settings))
    _replace(supervisor, plan, leaving, arriving)
    if shared:
        supervisor.children[head].order(Release(leaving[0].asks_as))
    return {"node": name, "receiver": receiver, "index": history.takes_over_at}


def _deciding_node(config: Config, name: str) -> str:
    config.require_node(name)
    choices = swappable(config)
    matches = [name] if name in choices else [node for node in choices if receiver_head(config, node) == name]
    if len(matches) != 1:
        raise InputError(f"{name!r} is not a detector; the detectors of this run are {', '.join(choices) or 'none'}")
    return matches[0]


def _local(supervisor: Supervisor, name: str) -> Child:
    if name not in supervisor.children:
        raise InputError(f"{name!r} is run by another command; steer it there")
    return supervisor.children[name]


def _swapped(
    config: Config, leaving: list[str], source: str, receiver: str, settings: Mapping[str, Any]
) -> tuple[Config, list[str]]:
    """The config after the swap, and its new nodes."""
    name, tables = leaving[-1], config.to_dict()
    place = config.nodes[name].wiring.model_dump(include={"host", "endpoint", "listen"}, exclude_defaults=True)
    known = config.registry.find_receiver(receiver).Settings
    for key in settings.keys() - known.accepted_keys():
        raise InputError(f"{receiver} has no setting {key!r}; {suggestion(key, known.model_fields)}")
    new = receiver_tables(config.registry, receiver, name, source, settings, taken=config.nodes.keys() - set(leaving))
    new = {
        node: table | (place if node == name else {"host": place.get("host", "main")}) for node, table in new.items()
    }
    nodes: dict[str, Any] = {}
    for node, table in tables["nodes"].items():
        nodes |= new if node == name else {} if node in leaving else {node: table}
    return Config.from_dict(tables | {"nodes": nodes}, config.origin), list(new)


def _check_replacement(config: Config, names: list[str], stream: Stream) -> None:
    """Design the new nodes for the stream as it is now, which may differ from the plan's."""
    for name in names:
        node = config.build(name)
        with config.blame(f"nodes.{name}"):
            stream = Feeder(node).describe(config.nodes[name].by_port(dict.fromkeys(config.nodes, stream)))
        _require_one_for_one(node)


def _require_one_for_one(node: Node) -> None:
    if checked_rate(node.item_rate) not in (None, Rate()):
        raise InputError(f"{node.name} does not give one item for each symbol, so it cannot be swapped in or out")


def _replace(supervisor: Supervisor, plan: Plan, leaving: list[Child], arriving: list[Child]) -> None:
    with supervisor.lock:
        staying = {name: child for name, child in supervisor.children.items() if child not in leaving}
        everyone = staying | {child.name: child for child in arriving}
        supervisor.children = {name: everyone[name] for name in plan.config.nodes if name in everyone}
        supervisor.plan = plan
        # Consumers that have already left stay released.
        arriving[-1].standing = [order for order in leaving[-1].standing if isinstance(order, Release)]
        for child in arriving:
            child.status = child.status | {"index": arriving[-1].history.takes_over_at}
        for child in leaving:
            child.kill()
        for child in arriving:
            if child.gone.is_set():
                supervisor.spawn(child)
            supervisor.start(child)


def change(supervisor: Supervisor, values: Mapping[str, Any]) -> dict[str, Any]:
    """Set dotted keys. Returns the first symbol to which the change applies, in all and by node."""
    old = supervisor.plan
    by_node: dict[str, dict[str, Any]] = {}
    tables: set[str] = set()
    for dotted, value in values.items():
        owner, key = old.config.resolve(dotted)
        adjustable = adjustable_keys(old.config, owner)
        if key not in adjustable:
            choices = f"of {owner}, these can: {', '.join(adjustable)}" if adjustable else f"nothing of {owner} can"
            raise InputError(f"{dotted} cannot change during a run; {choices}")
        if owner in LINK_TABLES:
            tables.add(owner)
        else:
            by_node.setdefault(owner, {})[key] = value
    plan = Plan(old.config.with_values(values), local=())
    for name in link_users(old):
        for table in tables.intersection(old.nodes[name].adjustable):
            by_node.setdefault(name, {})[table] = plan.config.to_dict()[table]
    if not by_node:
        raise InputError("nothing to set: no node of this run takes its channel from [link]")
    children = [_local(supervisor, name) for name in by_node]
    indices = {child.name: child.ask(ChangeSettings(by_node[child.name], dict(values))) for child in children}
    supervisor.plan = plan
    return {"index": max(indices.values()), "nodes": indices}


def adjustable_keys(config: Config, owner: str) -> list[str]:
    if owner in config.nodes:
        return [key for key in config.nodes[owner].kind.adjustable if key not in LINK_TABLES]
    if owner == "true_link":
        return [key for key in [*Link.model_fields, *config.true_link.parameters] if key not in _FIXED_IN_TRUE_LINK]
    return list(_ADJUSTABLE_LINK) if owner == "link" else []


def link_users(plan: Plan) -> list[str]:
    """The nodes that bring the [link] table into a stream. Those after them follow the stream's description."""
    return [
        name
        for name, node in plan.nodes.items()
        if "link" in node.adjustable and name in plan.streams and node.input.model is None
    ]


def precompile(supervisor: Supervisor, name: str) -> Child:
    """Fill the compile cache with every receiver, at the lowest priority, so that a first swap is as quick as any.

    Returns the process that does so. It ends by itself.
    """
    config = supervisor.plan.config
    head = receiver_head(config, name) or name
    (source,) = config.nodes[head].inputs
    plain, dtype = _local(supervisor, head).ask(DescribeInput())
    block = block_to_plain(silence(Stream.from_plain(plain), dtype))
    spare = Child("spare", config)
    supervisor.spawn(spare)
    for receiver in BUILT_IN_RECEIVERS:
        tables = config.to_dict()
        tables["nodes"][name] = {"type": receiver, "input": source}
        done = spare.request(WarmUp(tables, name, source, block, in_background=True), _LOAD_SECONDS)
    done.add_done_callback(lambda _: spare.kill())
    return spare
