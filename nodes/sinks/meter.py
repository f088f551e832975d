"""The error-rate meter."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from pydantic import Field

from nodes.base import Sink, State
from nodes.dsp.arrays import Bits
from nodes.dsp.statistics import Tally
from nodes.errors import InputError
from nodes.ports import Inputs, Port
from nodes.stream import Block, Mark, Stream


@dataclass
class _Stretch:
    start: int
    receiver: str | None
    revision: int
    tally: Tally = field(default_factory=Tally)
    symbols: int = 0
    symbol_errors: int = 0
    changes: dict[str, Any] = field(default_factory=dict)
    """The settings whose change began it."""


class BerMeter(Sink):
    """Counts the errors of each `input` against `reference`, index by index: in all, and between swaps and changes.

    Symbols of several levels are compared by the bits of their Gray labels, and also as whole symbols.
    """

    class Settings(Sink.Settings):
        skip: int = Field(0, ge=0)
        """Bits at the start that are not counted, such as a preamble."""

    name = "ber_meter"
    input_ports = (Port("input", "bits", many=True), Port("reference", "bits", reference=True))
    settings: Settings

    def design(self, stream: Stream) -> Stream:
        self.first = math.ceil(self.settings.skip / math.log2(stream.levels))
        """The index of the first symbol that is counted."""
        return stream

    def reset(self, start: int) -> None:
        # One stretch each from the start, so that an input that never gives a bit is reported too.
        self._stretches = {
            name: [_Stretch(self.first, stream.receiver, stream.revision)]
            for name, stream in self.input_streams["input"].items()
        }
        self._unmatched: dict[str, int] = {}

    def feed_ports(self, inputs: Inputs) -> list[Block]:
        sent = next(iter(inputs["reference"].values()), None)
        for name, whole in inputs["input"].items():
            self.index = whole.end
            block = whole.between(self.first, whole.end)
            if sent is None:
                self._unmatched[name] = self._unmatched.get(name, 0) + len(block.data)
            elif len(block.data):
                if (levels := block.stream.levels) != sent.stream.levels:
                    raise InputError(
                        f"{name} gives symbols of {levels} levels, and the reference of {sent.stream.levels};"
                        f" a transmitter with link.levels = {levels} groups bits into such symbols"
                    )
                ours, theirs = self.compared_bits(sent.between(block.start, block.end), block)
                stretch = self._stretch(name, block)
                for mark in whole.marks:
                    stretch.changes = stretch.changes | _changed_settings(mark)
                stretch.symbols += len(ours)
                stretch.symbol_errors += stretch.tally.count(ours, theirs, levels)
        return []

    def compared_bits(self, sent: Block, decided: Block) -> tuple[Bits, Bits]:
        """The bits in two blocks that cover the same indices."""
        return sent.data, decided.data

    def item_bits(self, stream: Stream) -> int:
        """For a sweep: the bits that one item of the reference carries."""
        return stream.levels.bit_length() - 1

    def count(self, sent: Block, decided: Block) -> dict[str, Tally | int]:
        """For a sweep: the errors in two blocks that cover the same indices, by the unit that is counted."""
        bits, symbols = Tally(), Tally()
        bits.count(sent.data, decided.data, sent.stream.levels)
        if sent.stream.levels == 2:
            return {"bit": bits}
        symbols.count(sent.data, decided.data)
        return {"bit": bits, "symbol": symbols}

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
        truths = {name: stream.truth for name, stream in self.input_streams["input"].items()}
        obstacles = {name: truth.obstacle for name, truth in truths.items() if truth and truth.obstacle}
        return {"stretches": stretches, "unmatched": dict(self._unmatched), "obstacles": obstacles}

    @classmethod
    def results_from(cls, report: Mapping[str, Any]) -> dict[str, dict[str, Any]]:
        return summarize(report)

    def snapshot(self) -> State:
        return self.report()

    def restore(self, state: State) -> None:
        self._unmatched = state["unmatched"]
        self._stretches = {name: _parsed(stretches) for name, stretches in state["stretches"].items()}


def _changed_settings(mark: Mark) -> dict[str, Any]:
    changed = mark.values if mark.name == "set" else mark.values.get("settings") if mark.name == "swap" else None
    return dict(changed) if isinstance(changed, Mapping) else {}


def _parsed(stretches: list[dict[str, Any]]) -> list[_Stretch]:
    return [replace(_Stretch(**plain), tally=Tally(**plain["tally"])) for plain in stretches]


def tallies(report: Mapping[str, Any]) -> dict[str, Tally]:
    """The total of each input in a meter's report."""
    return {
        name: sum((s.tally for s in _parsed(stretches)), Tally()) for name, stretches in report["stretches"].items()
    }


def summarize(report: Mapping[str, Any]) -> dict[str, dict[str, Any]]:
    """A meter's report as users see it: for each input its counts, rate and 95% interval, and the same by stretch."""
    results = {}
    for name, plain in report["stretches"].items():
        stretches = _parsed(plain)
        results[name] = _figures(stretches) | {
            "receiver": stretches[-1].receiver,
            "unmatched": report["unmatched"].get(name, 0),
            "no_prediction": report.get("obstacles", {}).get(name),
            "stretches": [
                {"start": s.start, "receiver": s.receiver, "changes": s.changes} | _figures([s]) for s in stretches
            ],
        }
    return results


def _figures(stretches: list[_Stretch]) -> dict[str, Any]:
    tally = sum((s.tally for s in stretches), Tally())
    symbols, wrong = sum(s.symbols for s in stretches), sum(s.symbol_errors for s in stretches)
    of_bits = {"bits": tally.bits, "errors": tally.errors, "ber": tally.rate, "interval": list(tally.interval())}
    return of_bits | {"symbols": symbols, "symbol_errors": wrong, "ser": wrong / symbols if symbols else 0.0}
