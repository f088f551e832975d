"""The messages in any input that `decode` takes."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

from nodes.dsp.coding.message import from_rows
from nodes.errors import InputError
from nodes.frontend.packets import PACKET
from nodes.stream import Block
from pipeline.config.plan import Plan
from pipeline.jobs.decode.graph import SOURCE, TRACKER, Graph, GraphBuilder, plain_words
from pipeline.jobs.decode.handle import Handle
from pipeline.jobs.decode.outputs import BitFile, check_outputs
from pipeline.jobs.decode.presets import measurement_marks, with_fitted_link, with_recorded_options
from pipeline.jobs.decode.request import Request
from pipeline.jobs.decode.session import Watcher, explained, run_to_end, was_stopped

_DEFRAMER = "deframer"


@dataclass(frozen=True)
class ReceivedMessage:
    data: bytes
    start: float | None
    """Seconds from the first reading to the frame's first pulse, where a tracker found it."""

    @property
    def text(self) -> str:
        r"""The data as UTF-8. A byte that is not UTF-8 appears as an escape such as \xff."""
        return self.data.decode("utf-8", "backslashreplace")


@dataclass(frozen=True)
class DamagedFrame:
    start: float | None
    reason: str


@dataclass
class Inbox:
    messages: list[ReceivedMessage] = field(default_factory=list)
    """Those that passed their checksum."""
    damaged: list[DamagedFrame] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    """What was odd about the input, and why no frame was found if none was."""

    def to_plain(self) -> dict[str, Any]:
        messages = [{"text": one.text, "start": one.start, "hex": one.data.hex()} for one in self.messages]
        return {"messages": messages, "damaged": [vars(frame) for frame in self.damaged], "notes": self.notes}


OnArrival = Callable[[ReceivedMessage | DamagedFrame], None]


class MessageSession:
    """Decode's source and tracker, and then map, decoder and deframer. Creating one opens nothing."""

    def __init__(self, request: Request) -> None:
        check_outputs(request)
        self._marks = list(measurement_marks(request)) if request.record else []
        recorded = with_recorded_options(request)  # Of these, only the period bears on frames.
        request = request if request.link else replace(request, period=recorded.period)
        self.request = request = with_fitted_link(request)
        if request.link:
            raise InputError(f"{request.link}: is not a link from `fit`; frames are found in a sensor's trace")
        with plain_words():
            builder = GraphBuilder(request)
            if builder.stream.kind == "samples" and builder.stream.model is None:
                raise InputError(f"{request.origin}: holds samples with no channel; frames are found in a trace")
            samples = builder.add_tracker(frames=True) if builder.stream.kind == "trace" else SOURCE
            builder.add("map")
            builder.add("decoder", samples=samples)
            builder.add(_DEFRAMER)
            self.plan, self.is_live = Plan(builder.config()), builder.is_live
        self.failure: Exception | None = None
        """What ended the input early. The messages until then stand."""
        graph = Graph(self.plan.config, samples, [_DEFRAMER], self.is_live)
        self.handle = Handle(request, graph, self.plan) if request.is_steered else None

    def run(self, watcher: Watcher | None = None, on_arrival: OnArrival = lambda arrival: None) -> Inbox:
        watcher, inbox, out = watcher or Watcher(), Inbox(), BitFile(self.request.out)

        def take(node: str, block: Block) -> None:
            for arrival in arrivals(block) if node == _DEFRAMER else ():
                if isinstance(arrival, ReceivedMessage):
                    inbox.messages.append(arrival)
                    out.write(arrival.data)
                else:
                    inbox.damaged.append(arrival)
                on_arrival(arrival)

        try:
            _, outcome = run_to_end(self.plan, take, watcher, handle=self.handle, marks=self._marks)
        finally:
            out.close()
        self.failure = explained(outcome.failure, self.request) if outcome.failure else None
        source = outcome.reports.get(SOURCE, {})
        if not (inbox.messages or inbox.damaged):
            inbox.notes += filter(None, (source.get("read"), outcome.reports.get(TRACKER, {}).get("reason")))
        inbox.notes += source.get("notes", ())
        if was_stopped(watcher, self.handle) and not self.is_live:
            inbox.notes.append("Interrupted: the rest of the input was not read.")
        return inbox


def arrivals(block: Block) -> list[ReceivedMessage | DamagedFrame]:
    """What a deframer's block holds, without its guesses at damaged frames."""
    starts = {mark.index: mark.values.get("start") for mark in block.marks if mark.name == PACKET}
    return [
        DamagedFrame(starts.get(index), message.fault)
        if message.fault
        else ReceivedMessage(message.payload, starts.get(index))
        for index, message in enumerate(from_rows(block.data), block.start)
    ]
