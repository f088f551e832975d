"""A run as `status`, the live table and the web page see it: plain JSON values."""

import math
import os
from collections.abc import Mapping
from typing import Any

from nodes.ports import Rate
from pipeline.config.plan import Plan
from pipeline.runner.inline import InlineRun
from pipeline.runner.journal import Journal
from pipeline.runner.outcome import Outcome, meter_results


def describe_run(plan: Plan, live: Mapping[str, Mapping[str, Any]], journal: Journal) -> dict[str, Any]:
    """`live` has what is known of each node that runs here: at least `pid`, `index` and `report`."""
    config = plan.config
    nodes = {
        name: {"type": spec.type, "input": list(spec.inputs), "reference": spec.reference, "gives": plan.gives(name)}
        | {"pid": None, "index": None, "state": "elsewhere", "delay": plan.nodes[name].delay}
        | {"clock": plan.symbol_clock(name), "found": journal.summary(name)}
        | dict(live.get(name, {}))
        for name, spec in config.nodes.items()
    }
    results = meter_results(config, {name: node["report"] for name, node in live.items()})
    for figures in results.values():
        name = figures["node"]
        figures |= {"predicted": plan.predicted(name), "predicted_best": plan.best_prediction(name)}
        figures["delay"] = _delay(plan, nodes, name)
    for node in nodes.values():
        if node["reference"]:
            node["report"] = {}  # it is all in `results`
    sources = [name for name in live if not config.nodes[name].inputs and not config.is_only_reference(name)]
    ends = [name for name in live if not set(config.consumers(name)) & set(live)]
    last = min(ends, key=lambda name: live[name]["index"], default=None)
    return {
        "nodes": nodes,
        "results": results,
        "index": 0 if last is None else live[last]["index"],
        "unit": "symbol" if last is None else _unit(plan, last),
        "live": any(stream.live for stream in plan.streams.values()),
        "progress": _progress(plan, nodes, sources),
    }


def describe_inline_run(run: InlineRun, name: str, journal: Journal, outcome: Outcome | None) -> dict[str, Any]:
    """The same for a run in this process, which has ended if there is an `outcome`."""
    failure = outcome.failure if outcome else None
    state = "failed" if failure else "finished" if outcome else "running"
    live = {
        node: {"pid": os.getpid(), "state": state, "speed": 0.0, "backlog": 0, "restarts": 0}
        | {"index": driver.node.index, "delay": driver.node.delay, "report": driver.feeder.report()}
        for node, driver in run.drivers.items()
        if driver.opened
    }
    seconds = outcome.seconds if outcome else run.seconds
    error = failure.message if failure else None
    return describe_run(run.plan, live, journal) | {"run": name, "state": state, "error": error, "seconds": seconds}


def _unit(plan: Plan, name: str) -> str:
    """What a node's index counts. A sink counts the items of its input."""
    inputs = plan.config.nodes[name].inputs
    kind = plan.gives(name) or (plan.gives(inputs[0]) if inputs else None)
    return "message" if kind == "messages" else "reading" if kind == "trace" else "symbol"


def _delay(plan: Plan, nodes: Mapping[str, Mapping[str, Any]], name: str) -> int:
    """From the source to this node's output, counted in the symbols of that output."""
    before = max((_delay(plan, nodes, other) for other in nodes[name]["input"]), default=0)
    rate = plan.symbol_rate(name) or Rate()
    return math.ceil(int(nodes[name]["delay"] + before) / rate.takes) * rate.gives


def _progress(plan: Plan, nodes: Mapping[str, Mapping[str, Any]], sources: list[str]) -> float | None:
    """The share done by the node that is furthest behind, where the sources' lengths are known."""
    if not sources or any(name not in plan.streams or plan.streams[name].length is None for name in sources):
        return None
    shares = [
        nodes[name]["index"] / stream.length
        for name, stream in plan.streams.items()
        if stream.length and nodes[name]["index"] is not None and not plan.config.is_only_reference(name)
    ]
    return float(min([1.0, *shares]))
