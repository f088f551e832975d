"""One decoding, from a request to its summary."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from nodes.dsp.arrays import Bits
from nodes.errors import InputError
from nodes.formats.bits import bits_from
from nodes.frontend.packets import Packet
from nodes.frontend.preamble import read_preamble
from nodes.stream import Block, Mark
from pipeline.config.plan import Plan
from pipeline.jobs.decode.collector import BitCollector, PacketCollector
from pipeline.jobs.decode.graph import DESPREADER, DETECTOR, MARGINS, SOURCE, TRACKER, build, plain_words
from pipeline.jobs.decode.handle import Handle
from pipeline.jobs.decode.interim import as_judged, as_status
from pipeline.jobs.decode.outputs import check_outputs
from pipeline.jobs.decode.presets import measurement_marks, with_fitted_link, with_recorded_options
from pipeline.jobs.decode.request import Request
from pipeline.jobs.decode.senders_truth import true_payloads
from pipeline.jobs.decode.summary import Summary, summarize
from pipeline.runner.inline import InlineRun, OnBlock
from pipeline.runner.outcome import Failure, Outcome

_NEXT_STEPS = "--plot FILE draws what was read. A lone pulse, or a train of them, is measured by `molstream fit`."


@dataclass(frozen=True)
class Watcher:
    """How the caller follows a run, and ends it."""

    should_stop: Callable[[], bool] = bool
    on_open: Callable[[], None] | None = None
    """Called once the input is open: a serial port loses what is sent before."""
    on_step: Callable[[Mapping[str, Any]], None] | None = None
    """Called with the source's report after each block, and while the input is silent."""
    on_bits: Callable[[str], None] | None = None
    on_packet: Callable[[Packet], None] | None = None


class Session:
    """Creating one checks all that can be checked, and opens nothing."""

    collector: BitCollector | PacketCollector

    def __init__(self, request: Request) -> None:
        asked = with_recorded_options(request)
        self.request = request = with_fitted_link(asked)
        self._preamble = _bits("--preamble", request.preamble, bits_from if request.link else read_preamble)
        self._truth = _bits("--truth", request.truth if request.senders is None else None, bits_from)
        check_outputs(asked)
        with plain_words():
            self.graph = build(request)
            self._plan = Plan(self.graph.config)
        self._truth_by_sender: dict[str, list[Bits]] = {}
        if request.truth is not None and request.senders is not None:
            names = list(self.graph.config.nodes[DESPREADER].settings["senders"])
            self._truth_by_sender = true_payloads(request.truth, names)
        self._marks = list(measurement_marks(asked)) if request.record else []
        self.failure: Exception | None = None
        """What ended the input early. The bits until then stand."""
        self.handle = Handle(request, self.graph, self._plan) if request.is_steered else None

    def run(self, watcher: Watcher | None = None) -> Summary:
        """Raises where there is nothing to show, such as when the preamble is not found."""
        watcher, request = watcher or Watcher(), self.request
        known = request, self.graph, self._preamble, self._truth
        self.collector = collector = (
            PacketCollector(*known, watcher.on_packet, self._truth_by_sender)
            if request.packets
            else BitCollector(*known, watcher.on_bits)
        )
        if self.handle:
            packets = collector.packets if isinstance(collector, PacketCollector) else []
            self.handle.assess, self.handle.review = self._assess, lambda findings: as_judged(findings, packets)
        try:
            run, outcome = run_to_end(
                self._plan, collector.take, watcher, lambda: collector.has_enough, self.handle, self._marks
            )
        finally:
            collector.close()
        self.failure = explained(outcome.failure, request) if outcome.failure else None
        is_empty = not collector.scores[self.graph.receivers[0]].bits
        if is_empty and (self.failure or not request.packets):
            raise with_what_was_read(
                self.failure or InputError(f"{request.origin}: ended before its first whole symbol"), outcome
            )
        summary = self._summarize(run, outcome.reports)
        if was_stopped(watcher, self.handle) and not self.graph.is_live:
            summary["notes"].append("Interrupted: the rest of the input was not read.")
        return summary | ({"error": str(self.failure)} if self.failure else {})

    def _assess(self, run: InlineRun) -> dict[str, Any]:
        assert self.handle
        has_bits = self.collector.scores[self.graph.receivers[0]].bits
        if not (has_bits or (run.finished and self.request.packets and all(d.opened for d in run.drivers.values()))):
            return {}
        reports = {name: driver.feeder.report() for name, driver in run.drivers.items()}
        summary = self._summarize(run, reports)
        if not run.finished:  # the job's own notes speak of an input that has ended
            summary["notes"] = [note for report in reports.values() for note in report.get("notes", ())]
        return as_status(summary, self.graph, self.handle.journal)

    def _summarize(self, run: InlineRun, reports: Mapping[str, dict[str, Any]]) -> Summary:
        """Unless the detector was swapped, the summary is that of a decoding that nobody watched."""
        graph, swaps = self.graph._replace(config=run.plan.config), self.handle.swaps if self.handle else []
        is_twin = self.handle is not None and graph.receivers[0] == DETECTOR and not swaps
        graph = graph._replace(receivers=graph.receivers[1:]) if is_twin else graph
        nodes = {name: driver.node for name, driver in run.drivers.items()}
        summary = summarize(self.request, graph, self.collector, nodes, reports)
        own = summary.get("results", {}).pop(DETECTOR, None) if self.handle else None
        if swaps:
            summary["detector"] = " then ".join([graph.receivers[1], *swaps])
            if not (self.request.packets or MARGINS in nodes):  # theory knows the rate of one receiver only
                summary["estimated_ber"] = None
            if own:
                summary["results"][summary["detector"]] = own | {"estimated_ber": summary["estimated_ber"]}
        return summary


def was_stopped(watcher: Watcher, handle: Handle | None) -> bool:
    return watcher.should_stop() or bool(handle and handle.is_stopping)


def run_to_end(
    plan: Plan,
    on_block: OnBlock,
    watcher: Watcher,
    has_enough: Callable[[], bool] = bool,
    handle: Handle | None = None,
    marks: Iterable[Mark] = (),
) -> tuple[InlineRun, Outcome]:
    """The `marks` are put on the source's readings."""

    def take(name: str, block: Block) -> None:
        on_block(name, block)
        if handle:
            handle.take(name, block)

    run = InlineRun(plan, take)
    try:
        for mark in marks:
            run.drivers[SOURCE].node.add_mark(mark.index, mark.name, **mark.values)
        if watcher.on_open and not run.finished:
            watcher.on_open()
        while not run.finished:
            if handle:
                handle.attend(run)
            if has_enough() or was_stopped(watcher, handle):
                run.stop()
            run.step()
            if watcher.on_step and not run.finished:
                watcher.on_step(run.drivers[SOURCE].node.report())
    finally:
        outcome = run.close()
    if handle:
        handle.attend(run, outcome)
    return run, outcome


def explained(failure: Failure, request: Request) -> Exception:
    """Name the input, and not a node that the user never wrote."""
    if failure.node in ("sampler", TRACKER, DESPREADER):
        return Failure(f"{request.origin}: {failure.cause}", failure.bad_input).error()
    return (failure._replace(node=None) if failure.node == SOURCE else failure).error()


def with_what_was_read(error: Exception, outcome: Outcome) -> Exception:
    """When no signal is found, the cause is most often in how the input was read. So that comes first."""
    source, node = outcome.reports.get(SOURCE, {}), outcome.failure and outcome.failure.node
    read = [source["read"]] if source.get("read") and node != SOURCE else []
    notes = [*source.get("notes", ()), *[_NEXT_STEPS] * (node == TRACKER)]
    return type(error)("\n".join([*read, str(error), *(f"note: {note}" for note in notes)]))


def _bits(option: str, given: str | None, read: Callable[[str], Bits]) -> Bits:
    try:
        return np.empty(0, np.uint8) if given is None else read(given)
    except InputError as error:
        raise InputError(f"{option}: {error}") from None
