"""The unit of work: a short run with seeds of its own, whose result depends on nothing else."""

import hashlib
import json
import tempfile
from collections import defaultdict
from collections.abc import Collection
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import TypedDict

from nodes.base import Receiver
from nodes.dsp.statistics import Tally
from nodes.errors import InputError, RunError
from nodes.limits import WARMUP
from nodes.stream import Block, Stream
from nodes.testing import joined
from pipeline import __version__
from pipeline.config.schema import Config
from pipeline.jobs.sweep import wiring
from pipeline.runner.inline import run_inline

FIRST_BITS = 1 << 15
LARGEST_BITS = 1 << 22
_DOUBLINGS = (LARGEST_BITS // FIRST_BITS).bit_length() - 1


class Chunk(TypedDict):
    version: str
    tables: wiring.Tables
    plugins: dict[str, str]
    """The bytes of each plug-in file, in hexadecimal, by its path."""
    probes: dict[str, tuple[str, int]]
    bits: int | None
    """To be counted. None for a recording, which is taken as it is."""


class Reply(TypedDict, total=False):
    tallies: dict[str, dict[str, int]]
    failure: tuple[str, bool]


def chunk_start(number: int) -> int:
    """Bits in the chunks before this one. Sizes double at first, since a high error rate needs few bits."""
    return FIRST_BITS * ((1 << min(number, _DOUBLINGS)) - 1) + LARGEST_BITS * max(0, number - _DOUBLINGS)


def seeds(config: Config) -> dict[str, int]:
    """The seed of every node that has one."""
    fields = {name: spec.kind.Settings.model_fields.get("seed") for name, spec in config.nodes.items()}
    return {name: config.nodes[name].settings.get("seed", field.default) for name, field in fields.items() if field}


def make_chunk(config: Config, names: Collection[str], number: int, budget: int, plugins: dict[str, str]) -> Chunk:
    """Chunk `number` of a point, for the named receivers."""
    probes = {name: probe for name, probe in wiring.probes(config).items() if name in names}
    tables = wiring.feeding(config, [*probes, *(probe.reference for probe in probes.values())])
    bits = None
    if wiring.is_simulated(config):
        bits = min(chunk_start(number + 1), budget) - chunk_start(number)
        _reseed(tables["nodes"], config, number)
    return {"version": __version__, "tables": tables, "plugins": plugins, "probes": dict(probes), "bits": bits}


def _reseed(nodes: wiring.Tables, config: Config, number: int) -> None:
    """A change of any one seed renews bits and noise alike. The choice of receivers changes neither."""
    given = seeds(config)
    shared = {name: seed for name, seed in given.items() if not issubclass(config.nodes[name].kind, Receiver)}
    for name in given.keys() & nodes.keys():
        text = json.dumps([shared, name, given[name], number], sort_keys=True)
        nodes[name] = nodes[name] | {"seed": int.from_bytes(hashlib.sha256(text.encode()).digest()[:8]) >> 1}


def measure(chunk: Chunk) -> Reply:
    """What a worker does."""
    try:
        if chunk["version"] != __version__:
            raise InputError(f"a worker has molstream {__version__}, and this is {chunk['version']}")
        return {"tallies": {name: vars(tally) for name, tally in _tallies(chunk).items()}}
    except (InputError, RunError) as error:
        return {"failure": (str(error), isinstance(error, InputError))}
    except Exception as error:  # such as a user's detector that gives the wrong shape
        return {"failure": (f"{type(error).__name__}: {error}", False)}


def _tallies(chunk: Chunk) -> dict[str, Tally]:
    probes, bits = chunk["probes"], chunk["bits"]
    # The first bits meet a silent channel and the last are decided blind, so neither are counted.
    first = {name: skip if bits is None else max(skip, WARMUP) for name, (_, skip) in probes.items()}
    config = _config(chunk, bits and max(first.values()) + bits + WARMUP)
    blocks = _outputs(config, {*probes, *(reference for reference, _ in probes.values())})
    tallies = {}
    for name, (reference, _) in probes.items():
        sent, decided = blocks[reference], blocks[name]
        start = max(first[name], sent.start, decided.start)
        end = min(sent.end, decided.end, first[name] + bits if bits else sent.end)
        tallies[name] = tally = Tally()
        tally.count(sent.between(start, end).data, decided.between(start, end).data)
        if tally.bits < (bits or 1):
            raise RunError(f"node {name!r} decided only {len(decided.data):,} of {len(sent.data):,} bits")
    return tallies


def _config(chunk: Chunk, length: int | None) -> Config:
    """With transmitters that send `length` bits, at full speed."""
    nodes = {name: dict(table) for name, table in chunk["tables"]["nodes"].items()}
    for table in (table for table in nodes.values() if table["type"] == "transmitter"):
        table.pop("rate", None)
        table["bits"] = length or table.get("bits")
    plugins = [str(_plugin_file(path, source)) for path, source in chunk["plugins"].items()]
    return Config.from_dict(chunk["tables"] | {"plugins": plugins, "nodes": nodes}, "sweep")


def _outputs(config: Config, names: Collection[str]) -> dict[str, Block]:
    kept: dict[str, list[Block]] = defaultdict(list)
    run_inline(config, lambda name, block: kept[name].append(block) if name in names else None)
    bits = Stream("bits")
    return {name: Block(kept[name][0].start if kept[name] else 0, joined(kept[name], bits), bits) for name in names}


_loaded: dict[str, str] = {}
_scratch = cache(lambda: tempfile.TemporaryDirectory(prefix="molstream"))


@cache
def _plugin_file(path: str, source: str) -> Path:
    """The user's own file, unless this host lacks it, or the sweep or this process has read another version."""
    content = bytes.fromhex(source)
    with suppress(OSError):
        if Path(path).read_bytes() == content and _loaded.setdefault(path, source) == source:
            return Path(path)
    copy = Path(tempfile.mkdtemp(dir=_scratch().name), Path(path).name)
    copy.write_bytes(content)
    return copy
