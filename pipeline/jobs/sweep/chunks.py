"""The unit of work: a short run with seeds of its own, whose result depends on nothing else."""

import hashlib
import json
from collections.abc import Collection, Mapping
from typing import Any, NamedTuple, TypedDict

from nodes.base import Receiver
from pipeline import __version__
from pipeline.config.schema import Config
from pipeline.jobs.sweep import wiring
from pipeline.jobs.sweep.counts import ErrorCounts
from pipeline.jobs.sweep.study import Point


class Chunk(NamedTuple):
    version: str
    tables: wiring.ConfigTables
    plugins: dict[str, str]
    """The bytes of each plug-in file, in hexadecimal, by its path."""
    probes: dict[str, wiring.Probe]
    bits: int | None
    """To be counted. None for a recording, which is taken as it is."""
    trial_seed: int | None
    """For importance sampling. Without it, errors are counted."""
    own_seeds: Mapping[str, int] = {}
    """The seeds that the config gives. A receiver is prepared with its own, so that every worker prepares the same."""


class ChunkResult(TypedDict, total=False):
    counts: dict[str, ErrorCounts]
    failure: tuple[str, bool]


def seeds(config: Config) -> dict[str, int]:
    """The seed of every node that has one."""
    fields = {name: spec.kind.Settings.model_fields.get("seed") for name, spec in config.nodes.items()}
    return {name: config.nodes[name].settings.get("seed", field.default) for name, field in fields.items() if field}


def make_chunk(point: Point, names: Collection[str], number: int, plugins: dict[str, str]) -> Chunk:
    """Chunk `number` of a point, for the named receivers."""
    config, probes = point.config, {name: point.probes[name] for name in names}
    tables = wiring.measuring(config, probes)
    if not wiring.is_simulated(config):
        return Chunk(__version__, tables, plugins, probes, None, None)
    bits = min(point.chunk_start(number + 1), point.rule.bits) - point.chunk_start(number)
    # A change of any one seed renews bits and noise alike. The choice of receivers changes neither.
    given, nodes = seeds(config), tables["nodes"]
    shared = {name: seed for name, seed in given.items() if not issubclass(config.nodes[name].kind, Receiver)}
    if point.rare:
        return Chunk(__version__, tables, plugins, probes, bits, _hashed([shared, number]))
    for name in given.keys() & nodes.keys():
        nodes[name] = nodes[name] | {"seed": _hashed([shared, name, given[name], number])}
    return Chunk(__version__, tables, plugins, probes, bits, None, given)


def _hashed(parts: list[Any]) -> int:
    return int.from_bytes(hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).digest()[:8]) >> 1
