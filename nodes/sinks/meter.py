"""The error-rate meter."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from pydantic import Field

from nodes.base import Sink, State
from nodes.dsp.arrays import Bits
from nodes.dsp.statistics import Tally
from nodes.ports import Inputs, Port
from nodes.stream import Block


@dataclass
class _Stretch:
    start: int
    receiver: str | None
    revision: int
    tally: Tally = field(default_factory=Tally)


class BerMeter(Sink):
    """Counts the errors of each `input` against `reference`, index by index: in all, and between swaps and changes."""

    class Settings(Sink.Settings):
        skip: int = Field(0, ge=0)
        """Bits at the start that are not counted, such as a preamble."""

    name = "ber_meter"
    input_ports = (Port("input", "bits", many=True), Port("reference", "bits", reference=True))
    settings: Settings

    def reset(self, start: int) -> None:
        # One stretch each from the start, so that an input that never gives a bit is reported too.
        self._stretches = {
            name: [_Stretch(self.settings.skip, stream.receiver, stream.revision)]
            for name, stream in self.input_streams["input"].items()
        }
        self._unmatched: dict[str, int] = {}

    def feed_ports(self, inputs: Inputs) -> list[Block]:
        sent = next(iter(inputs["reference"].values()), None)
        for name, whole in inputs["input"].items():
            self.index = whole.end
            block = whole.between(self.settings.skip, whole.end)
            if sent is None:
                self._unmatched[name] = self._unmatched.get(name, 0) + len(block.data)
            elif len(block.data):
                bits = self.compared_bits(sent.between(block.start, block.end), block)
                self._stretch(name, block).tally.count(*bits)
        return []

    def compared_bits(self, sent: Block, decided: Block) -> tuple[Bits, Bits]:
        """The bits in two blocks that cover the same indices."""
        return sent.data, decided.data

    def _stretch(self, name: str, block: Block) -> _Stretch:
        stretches = self._stretches[name]
        if not stretches[-1].tally.bits:
            stretches.pop()
        if not stretches or stretches[-1].revision != block.stream.revision:
            stretches.append(_Stretch(block.start, block.stream.receiver, block.stream.revision))
        return stretches[-1]

    def report(self) -> dict[str, Any]:
        """Bare counts, because this is called often; `summarize` adds rates and intervals."""
        stretches = {
            name: [vars(stretch) | {"tally": vars(stretch.tally).copy()} for stretch in stretches]
            for name, stretches in self._stretches.items()
        }
        return {"stretches": stretches, "unmatched": dict(self._unmatched)}

    @classmethod
    def results_from(cls, report: Mapping[str, Any]) -> dict[str, dict[str, Any]]:
        return summarize(report)

    def snapshot(self) -> State:
        return self.report()

    def restore(self, state: State) -> None:
        self._unmatched = state["unmatched"]
        self._stretches = {name: _parsed(stretches) for name, stretches in state["stretches"].items()}


def _parsed(stretches: list[dict[str, Any]]) -> list[_Stretch]:
    return [_Stretch(s["start"], s["receiver"], s["revision"], Tally(**s["tally"])) for s in stretches]


def tallies(report: Mapping[str, Any]) -> dict[str, Tally]:
    """The total of each input in a meter's report."""
    return {
        name: sum((s.tally for s in _parsed(stretches)), Tally()) for name, stretches in report["stretches"].items()
    }


def summarize(report: Mapping[str, Any]) -> dict[str, dict[str, Any]]:
    """A meter's report as users see it: for each input its counts, rate and 95% interval, and the same by stretch."""
    results = {}
    for name, total in tallies(report).items():
        stretches = _parsed(report["stretches"][name])
        results[name] = _figures(total) | {
            "receiver": stretches[-1].receiver,
            "unmatched": report["unmatched"].get(name, 0),
            "stretches": [{"start": s.start, "receiver": s.receiver} | _figures(s.tally) for s in stretches],
        }
    return results


def _figures(tally: Tally) -> dict[str, Any]:
    return {"bits": tally.bits, "errors": tally.errors, "ber": tally.rate, "interval": list(tally.interval())}
