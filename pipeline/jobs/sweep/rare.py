"""`sweep --rare`: importance sampling through a config's own receiver nodes."""

import copy
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from nodes.base import Node
from nodes.dsp.arrays import Array, Bits
from nodes.dsp.importance.events import rival_paths, threshold_crossings
from nodes.dsp.importance.trials import Trials
from nodes.errors import InputError
from pipeline.config.plan import Plan
from pipeline.config.receivers import receiver_head
from pipeline.config.schema import Config
from pipeline.jobs.sweep.counts import ErrorCounts
from pipeline.jobs.sweep.wiring import Probe

TILTABLE = ("fse", "dfe", "matched", "symbol_rate", "dfsd", "mlsd")
"""The receivers whose ways of going wrong are known. A subclass may go wrong in other ways."""

_BEFORE_THE_RECEIVER = ("sampler", "channel", "transmitter")


def require_tiltable(config: Config, probes: Mapping[str, Probe]) -> None:
    for name, probe in probes.items():
        if obstacle := _obstacle(config, name, probe):
            raise InputError(f"--rare cannot measure {name!r}: {obstacle}; leave out --rare to count its errors")


def _obstacle(config: Config, name: str, probe: Probe) -> str | None:
    head = receiver_head(config, name) or name
    if (kind := config.nodes[head].type) not in TILTABLE:
        return f"it can tilt the counts for {', '.join(TILTABLE)}, and not for {kind}"
    chain = _upstream(config, head)
    for node, wanted in zip(chain, _BEFORE_THE_RECEIVER, strict=False):
        if (found := config.nodes[node].type) != wanted:
            return f"it can tilt only the chain transmitter, channel, sampler, and {node!r} is a {found}"
    sampler, _, transmitter = chain
    if given := list(config.nodes[sampler].settings):
        return f"it draws the link's own samples, and {sampler}.{given[0]} asks for others"
    if given := [key for key in ("pattern", "file") if key in config.nodes[transmitter].settings]:
        return f"it draws random symbols, and {transmitter}.{given[0]} asks for others"
    if transmitter != probe.reference:
        return f"it is compared with {probe.reference!r}, and not with its own transmitter"
    return None


def _upstream(config: Config, name: str) -> list[str]:
    """The nodes before this one, the nearest first."""
    inputs = config.nodes[name].inputs
    return [inputs[0], *_upstream(config, inputs[0])] if inputs else []


def trials_for(config: Config, name: str) -> Trials:
    """The trials that measure one receiver, which `require_tiltable` has accepted."""
    head = receiver_head(config, name) or name
    nodes: dict[str, Any] = Plan(config).nodes
    receiver, settings = nodes[head], nodes[_upstream(config, head)[1]].settings
    link = settings.dosed_link
    channel = replace(link.model(), taps=link.response(settings.memory, link.width))  # longer, perhaps, than assumed
    if head == name:
        events = rival_paths(channel, receiver.assumed, receiver.state_memory, receiver.depth)
        return Trials(events, receiver.assumed.memory, lambda samples: _output(receiver, samples))
    events = threshold_crossings(channel, receiver.filter, nodes[name].thresholds)
    gap = min(len(receiver.filter.feedback), receiver.model.memory - 1)
    return Trials(events, gap, lambda samples: _output(nodes[name], _output(receiver, samples)))


def estimate(trials: Trials, bits: int, seed: int) -> ErrorCounts:
    of_bits, of_symbols = trials.measure(bits, np.random.default_rng(seed))
    return ErrorCounts(of_bits, {"symbol": of_symbols} if of_symbols.bits < of_bits.bits else {})


def _output(designed: Node, items: Array) -> Bits:
    node = copy.copy(designed)  # the threads of a Dask worker share the design, and must not share the running state
    node.index = 0
    node.reset(0)
    return np.concatenate([node.process(items), node.flush()])
