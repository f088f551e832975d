"""What a worker does with a chunk: it runs the nodes and counts their errors, or draws importance-sampling trials."""

import json
import tempfile
from collections import defaultdict
from collections.abc import Collection, Mapping
from contextlib import suppress
from functools import cache, lru_cache
from pathlib import Path
from typing import cast

import numpy as np

from nodes.base import Node, Receiver
from nodes.dsp.importance.trials import Trials
from nodes.errors import InputError, RunError
from nodes.stream import Block
from nodes.testing import joined
from pipeline import __version__
from pipeline.config.plan import Plan
from pipeline.config.registry import BUILT_IN
from pipeline.config.schema import Config
from pipeline.jobs.sweep import rare, wiring
from pipeline.jobs.sweep.chunks import Chunk, ChunkResult, seeds
from pipeline.jobs.sweep.counts import ErrorCounts
from pipeline.runner.inline import InlineRun
from pipeline.runner.outcome import Outcome


def measure(chunk: Chunk) -> ChunkResult:
    try:
        if chunk.version != __version__:
            raise InputError(f"a worker has molstream {__version__}, and this is {chunk.version}")
        plugins = [str(_plugin_file(path, source)) for path, source in chunk.plugins.items()]
        config = Config.from_dict(chunk.tables | {"plugins": plugins}, "sweep")
        if chunk.bits and chunk.trial_seed is not None:
            trials = {name: _trials(_design_of(config, name, seeds(config)), name) for name in chunk.probes}
            return {"counts": {name: rare.estimate(trials[name], chunk.bits, chunk.trial_seed) for name in trials}}
        return {"counts": _counted(config, chunk)}
    except (InputError, RunError) as error:
        return {"failure": (str(error), isinstance(error, InputError))}
    except Exception as error:  # such as a user's detector that gives the wrong shape
        return {"failure": (f"{type(error).__name__}: {error}", False)}


def _design_of(config: Config, name: str, own_seeds: Mapping[str, int]) -> str:
    """All that one receiver's design depends on, as JSON. The seeds of chunks are no part of it."""
    tables = wiring.feeding(config, [name])
    for node, table in tables["nodes"].items():
        table.pop("seed", None)
        if node in own_seeds and issubclass(config.nodes[node].kind, Receiver):
            table["seed"] = own_seeds[node]
    return json.dumps(tables)


@lru_cache(maxsize=512)
def _trials(design: str, name: str) -> Trials:
    """Kept, because fitting them takes as long as a short chunk."""
    return rare.trials_for(Config.from_dict(json.loads(design), "sweep"), name)


@lru_cache(maxsize=512)
def _prepared(design: str, name: str) -> Node:
    """Kept, because a user's receiver may train a network when it is prepared."""
    return Plan(Config.from_dict(json.loads(design), "sweep")).nodes[name]


def _counted(config: Config, chunk: Chunk) -> dict[str, ErrorCounts]:
    probes, bits = chunk.probes, chunk.bits
    own = [name for name, spec in config.nodes.items() if issubclass(spec.kind, Receiver) and spec.type not in BUILT_IN]
    prepared = {name: _prepared(_design_of(config, name, chunk.own_seeds), name) for name in own}
    spans = {name: probe.counted_items(bits) for name, probe in probes.items()}
    bits_to_send = max((spans[name].stop + probe.margin) * probe.item_bits for name, probe in probes.items())
    wanted = {*probes, *(probe.reference for probe in probes.values())}
    blocks = _outputs(config, wanted, bits and bits_to_send, prepared)
    counts = {}
    for name, probe in probes.items():
        sent, decided, span = blocks[probe.reference], blocks[name], spans[name]
        start, end = max(span.start, sent.start, decided.start), min(span.stop, sent.end, decided.end)
        if end - start < (len(span) if bits else 1):
            raise RunError(f"node {name!r} decided only {len(decided.data):,} of {len(sent.data):,} items")
        meter = cast(wiring.Meter, config.build(probe.meter))
        counts[name] = ErrorCounts.of(meter.count(sent.between(start, end), decided.between(start, end)))
    return counts


def _outputs(
    config: Config, names: Collection[str], bits_to_send: int | None, prepared: Mapping[str, Node]
) -> dict[str, Block]:
    """The whole output of each named node, when the transmitters run at full speed."""
    tables = wiring.feeding(config, names)
    for table in (table for table in tables["nodes"].values() if table["type"] == "transmitter"):
        table.pop("rate", None)
        table["bits"] = bits_to_send or table.get("bits")
    plan = Plan(Config.from_dict(tables, config.origin).reusing(prepared))
    kept: dict[str, list[Block]] = defaultdict(list)
    outcome = InlineRun(plan, lambda name, block: kept[name].append(block) if name in names else None).run()
    streams = {name: kept[name][-1].stream if kept[name] else plan.streams[name] for name in names}
    if config.fitted_link and bits_to_send and _found_nothing(outcome):
        for name in (name for name in names if not kept[name]):  # A transmission that was missed reads as zeros.
            kept[name].append(Block(0, np.zeros(bits_to_send, np.uint8), streams[name]))
    else:
        outcome.checked()
    return {
        name: Block(kept[name][0].start if kept[name] else 0, joined(kept[name], stream), stream)
        for name, stream in streams.items()
    }


def _found_nothing(outcome: Outcome) -> bool:
    failure = outcome.failure
    return bool(failure and failure.bad_input and outcome.reports.get(failure.node or "", {}).get("found") == 0)


_loaded: dict[str, str] = {}
_scratch = cache(lambda: tempfile.TemporaryDirectory(prefix="molstream"))


@cache
def _plugin_file(path: str, source: str) -> Path:
    """The user's own file, or a copy where this host lacks it, it has changed, or another version is loaded."""
    content = bytes.fromhex(source)
    with suppress(OSError):
        if Path(path).read_bytes() == content and _loaded.setdefault(path, source) == source:
            return Path(path)
    copy = Path(tempfile.mkdtemp(dir=_scratch().name), Path(path).name)
    copy.write_bytes(content)
    return copy
