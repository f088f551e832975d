"""One decoding, from a request to its summary."""

from collections.abc import Callable

import numpy as np

from nodes.base import Source
from nodes.dsp.arrays import Bits
from nodes.errors import InputError
from nodes.formats.bits import bits_from
from nodes.frontend.preamble import read_preamble
from pipeline.config.plan import Plan
from pipeline.jobs.decode.collector import Collector
from pipeline.jobs.decode.graph import SOURCE, build, plain_words
from pipeline.jobs.decode.outputs import check_outputs
from pipeline.jobs.decode.request import Request
from pipeline.jobs.decode.summary import Summary, summarize
from pipeline.runner.inline import InlineRun
from pipeline.runner.outcome import Failure


class Session:
    """Creating one checks all that can be checked, and opens nothing."""

    def __init__(self, request: Request) -> None:
        self.request = request
        self._preamble = _bits("--preamble", request.preamble, bits_from if request.link else read_preamble)
        self._truth = _bits("--truth", request.truth, bits_from)
        check_outputs(request)
        with plain_words():
            self.graph = build(request)
            self._plan = Plan(self.graph.config)
        self.failure: Exception | None = None
        """What ended the input early. The bits until then stand."""

    @property
    def is_live(self) -> bool:
        """Readings come at the world's pace, so bits are worth showing as they are decided."""
        source, reading = self._plan.nodes[SOURCE], self.request.reading
        return (isinstance(source, Source) and source.live) or bool(reading.get("follow") or reading.get("realtime"))

    def run(
        self,
        should_stop: Callable[[], bool] = bool,
        on_open: Callable[[], None] | None = None,
        on_bits: Callable[[str], None] | None = None,
    ) -> Summary:
        """Raises where there is nothing to show, such as when the preamble is not found.

        `on_open` is called once the input is open: a serial port loses what is sent before.
        """
        self.collector = Collector(self.request, self.graph, self._preamble, self._truth, on_bits)
        run = InlineRun(self._plan, self.collector.take)
        try:
            if on_open and not run.finished:
                on_open()
            while not run.finished:
                if self.collector.has_enough or should_stop():
                    run.stop()
                run.step()
        finally:
            outcome = run.close()
            self.collector.close()
        self.failure = self._explain(outcome.failure) if outcome.failure else None
        if not self.collector.first_bits:
            error = self.failure or InputError(f"{self._origin}: ended before its first whole symbol")
            notes = outcome.reports.get(SOURCE, {}).get("notes", ())  # they often hold the cause
            raise type(error)("\nnote: ".join((str(error), *notes)))
        nodes = {name: driver.node for name, driver in run.drivers.items()}
        summary = summarize(self.request, self.graph, self.collector, nodes, outcome.reports)
        if should_stop() and not self.is_live:
            summary["notes"].append("Interrupted: the rest of the input was not read.")
        return summary | ({"error": str(self.failure)} if self.failure else {})

    @property
    def _origin(self) -> str:
        return "standard input" if self.request.input == "-" else self.request.input

    def _explain(self, failure: Failure) -> Exception:
        """Name the input, and not a node that the user never wrote."""
        node, _, cause = failure.message.partition(": ")
        if node in ("node 'sampler'", "node 'synchronizer'", "node 'tracker'"):
            return failure._replace(message=f"{self._origin}: {cause}").error()
        return failure._replace(message=cause if node == f"node {SOURCE!r}" else failure.message).error()


def _bits(option: str, given: str | None, read: Callable[[str], Bits]) -> Bits:
    try:
        return np.empty(0, np.uint8) if given is None else read(given)
    except InputError as error:
        raise InputError(f"{option}: {error}") from None
