"""`sweep --rare`: importance sampling through a config's own receiver nodes."""

import copy
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any, cast

import numpy as np

from nodes.base import Node, Receiver, fixed_rate
from nodes.dsp.arrays import Array, Bits
from nodes.dsp.importance.events import rival_paths, threshold_crossings
from nodes.dsp.importance.surrogate import surrogate_events
from nodes.dsp.importance.trials import Trials
from nodes.dsp.models import CountModel, lengthened, shortened
from nodes.errors import InputError
from nodes.limits import MAX_MEMORY
from nodes.ports import Rate
from nodes.receivers.trellis import TrellisReceiver
from pipeline.config.plan import Plan
from pipeline.config.receivers import receiver_head
from pipeline.config.schema import Config
from pipeline.jobs.sweep.counts import ErrorCounts
from pipeline.jobs.sweep.wiring import Probe

_EQUALIZERS, _SEQUENCE_DETECTORS = ("fse", "dfe", "matched", "symbol_rate", "counter"), ("dfsd", "mlsd")
TILTABLE = (*_EQUALIZERS, *_SEQUENCE_DETECTORS)
"""The receivers whose ways of going wrong are known. Those of any other are learnt from its decisions."""
_ANY_RESPONSES = tuple(name for name in TILTABLE if name != "counter")

_AIMED_MEMORY = 32
"""Of a very long response, the intervals that the tilts allow for. The trials themselves have all of it."""


def require_tiltable(plan: Plan, probes: Mapping[str, Probe]) -> None:
    for name in probes:
        if obstacle := _obstacle(plan, name):
            raise InputError(f"--rare cannot measure {name!r}: {obstacle}; leave out --rare to count its errors")


def _obstacle(plan: Plan, name: str) -> str | None:
    """The trials draw the receiver's samples themselves, so they need all that theory needs of those samples."""
    if (head := receiver_head(plan.config, name)) is None:
        return f"it tilts the samples of a receiver, and a {plan.config.nodes[name].type} is none"
    receiver = plan.nodes[head]
    if type(receiver).input_ports or fixed_rate(receiver) != Rate():
        return "it needs a receiver with one input, and one decision for each symbol"
    (samples,) = plan.config.nodes[head].inputs
    truth = plan.streams[samples].truth
    if truth and truth.advance:
        return "the sampler's offset reaches into the next symbol"
    model = plan.streams[samples].model
    if model and model.alphabet.own_responses:
        if plan.config.nodes[head].type not in TILTABLE:
            return f"for symbols with responses of their own it knows only {', '.join(_ANY_RESPONSES)}"
        if isinstance(receiver, TrellisReceiver) and receiver.depth < 2 * receiver.assumed.memory:
            return "for symbols with responses of their own it needs a delay of twice the memory or more"
    return plan.obstacle(samples) or plan.wrong_reference(name)


def trials_for(config: Config, name: str) -> Trials:
    """The trials that measure one receiver, which `require_tiltable` has accepted."""
    head = receiver_head(config, name) or name
    nodes: dict[str, Any] = Plan(config).nodes
    receiver, kind = nodes[head], config.nodes[head].type
    channel, aimed = _true_counts(receiver)
    decide = partial(_decisions, [nodes[each] for each in dict.fromkeys((head, name))])
    if kind in _SEQUENCE_DETECTORS:
        events = rival_paths(aimed, receiver.assumed, receiver.state_memory, receiver.depth)
        return Trials(events, receiver.assumed.memory, decide, channel)
    if kind in _EQUALIZERS:
        events = threshold_crossings(aimed, receiver.filter, nodes[name].thresholds)
        return Trials(events, min(receiver.filter.window.feedback, receiver.model.memory - 1), decide, channel)
    memory = receiver.model.memory
    rivals = rival_paths(aimed, receiver.model, memory, 2 * memory + 3)
    return Trials(rivals, memory, decide, channel, guesses=surrogate_events(aimed, decide, receiver.delay))


def _true_counts(receiver: Receiver) -> tuple[CountModel, CountModel]:
    """Those that the trials draw, and those that the tilts aim at. Neither is shorter than the receiver's model."""
    truth, memory = receiver.input.truth, receiver.model.memory
    assert truth is not None and truth.counts is not None
    is_long = truth.counts.memory > MAX_MEMORY
    drawn = truth.counts.condensed() if is_long else truth.counts
    drawn = replace(drawn, taps=lengthened(drawn.taps, memory))
    return drawn, cast(CountModel, shortened(drawn, max(_AIMED_MEMORY, memory))) if is_long else drawn


def estimate(trials: Trials, bits: int, seed: int) -> ErrorCounts:
    of_bits, of_symbols = trials.measure(bits, np.random.default_rng(seed))
    return ErrorCounts(of_bits, {"symbol": of_symbols} if of_symbols.bits < of_bits.bits else {})


def _decisions(chain: list[Node], items: Array) -> Bits:
    for designed in chain:
        node = copy.copy(designed)  # the threads of a Dask worker share the design, and must not share running state
        node.index = 0
        node.reset(0)
        given = [node.emit(node.process(items)), node.finish()]
        items = np.concatenate([block.data for blocks in given for block in blocks])
    return items
