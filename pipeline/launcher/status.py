"""A run as `status`, the live table and the web page see it: plain JSON values."""

import math
from collections.abc import Mapping
from typing import Any

from nodes.ports import Rate
from pipeline.config.plan import Plan
from pipeline.runner.outcome import meter_results


def describe_run(plan: Plan, live: Mapping[str, Mapping[str, Any]]) -> dict[str, Any]:
    """`live` has what is known of each node that runs here: at least `pid`, `index` and `report`."""
    config = plan.config
    nodes = {
        name: {"type": spec.type, "input": list(spec.inputs), "reference": spec.reference, "gives": plan.gives(name)}
        | {"pid": None, "index": None, "state": "elsewhere", "delay": plan.nodes[name].delay}
        | {"clock": plan.symbol_clock(name)}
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
    ends = [live[name]["index"] for name in live if not set(config.consumers(name)) & set(live)]
    return {
        "nodes": nodes,
        "results": results,
        "index": min(ends, default=0),
        "progress": _progress(plan, nodes, sources),
    }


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
