"""What is known of one receiver at one point: its bit errors, and whatever else its meter counts."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from nodes.dsp.importance.tally import WeightedTally
from nodes.dsp.statistics import Tally

AnyTally = Tally | WeightedTally


@dataclass(frozen=True)
class ErrorCounts:
    bit: AnyTally = field(default_factory=Tally)
    further: Mapping[str, AnyTally | int] = field(default_factory=dict)
    """A tally under the name of its unit, such as "symbol" or "frame", or a plain number under its column's name."""

    @staticmethod
    def of(by_name: Mapping[str, Any]) -> "ErrorCounts":
        """From what a meter's `count` gives."""
        further = {name: n if isinstance(n, AnyTally) else int(n) for name, n in by_name.items() if name != "bit"}
        return ErrorCounts(by_name["bit"], further)

    def __add__(self, other: "ErrorCounts") -> "ErrorCounts":
        if not (self.bit.bits and other.bit.bits):
            return self if self.bit.bits else other
        ours: dict[str, Any] = {"bit": self.bit, **self.further}
        theirs = {"bit": other.bit, **other.further}
        return ErrorCounts.of(ours | {name: ours[name] + n if name in ours else n for name, n in theirs.items()})

    def further_columns(self) -> dict[str, Any]:
        columns: dict[str, Any] = {"warning": self.bit.warning} if isinstance(self.bit, WeightedTally) else {}
        for name, count in self.further.items():
            columns |= {name: count} if isinstance(count, int) else unit_columns(name, count)
        return columns

    def to_plain(self) -> dict[str, Any]:
        further = {name: count if isinstance(count, int) else vars(count) for name, count in self.further.items()}
        return vars(self.bit) | ({"further": further} if further else {})

    @staticmethod
    def from_plain(plain: Mapping[str, Any]) -> "ErrorCounts":
        bit = {key: value for key, value in plain.items() if key != "further"}
        further = plain.get("further", {})
        return ErrorCounts(_tally(bit), {name: n if isinstance(n, int) else _tally(n) for name, n in further.items()})


def effective_errors(tally: AnyTally) -> float:
    """What `--errors` is compared with."""
    return tally.effective_errors if isinstance(tally, WeightedTally) else tally.errors


def unit_columns(unit: str, tally: AnyTally) -> dict[str, Any]:
    names = f"{unit}s", f"{unit}_errors", f"{unit}_error_rate", f"{unit}_low", f"{unit}_high"
    return dict(zip(names, (tally.bits, tally.errors, tally.rate, *tally.interval()), strict=True))


def _tally(plain: Mapping[str, Any]) -> AnyTally:
    kind = WeightedTally if "trials" in plain else Tally
    return kind(**{key: type(getattr(kind, key))(value) for key, value in plain.items()})
