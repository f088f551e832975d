"""What a channel really does: a config's [link] table with its [true_link] laid over it."""

from collections.abc import Mapping
from typing import Any, Self

from pydantic import Field

from nodes.dsp.truth import TrueCounts
from nodes.limits import MAX_TRUE_MEMORY
from nodes.link.assumed import Link
from nodes.link.physics import PHYSICAL_KEYS, effective_keys
from nodes.settings import SettingError


class TrueLink(Link):
    """A link whose `memory` is all that is simulated, and may be longer than any receiver could use."""

    memory: int = Field(5, ge=1, le=MAX_TRUE_MEMORY)

    @classmethod
    def of(cls, link: Link, changes: Mapping[str, Any]) -> Self:
        """The symbol period stays that of `link` unless it is changed itself. A `beta` goes by the assumed peak."""
        for key in changes.keys() & {"tail"}:
            raise SettingError(key, "is what receivers assume, so it belongs in [link]; here, give the whole memory")
        values = _inherited(link, changes) | dict(changes)
        if "beta" in changes and "symbol_period" not in changes:
            values["symbol_period"] = link.changed({"symbol_period": None, "beta": values.pop("beta")}).period
        true = cls.parse(values)
        for key in changes.keys() & true.idle_keys().keys() - {"beta", "symbol_period"}:
            raise SettingError(key, true.idle_keys()[key])
        if true.alphabet.size != link.alphabet.size:
            raise SettingError("levels", f"must be as many as link.levels, which are {link.alphabet.size}")
        return true

    def model(self) -> TrueCounts:
        return self.readings(1)

    def readings(self, oversample: int) -> TrueCounts:
        """The mean counts when there are so many readings for each sample."""
        taps = self.response(self.duration, self.width * oversample)
        return TrueCounts(taps, self.noise / oversample if self.absorbs else self.noise, alphabet=self.alphabet)


def _inherited(link: Link, changes: Mapping[str, Any]) -> dict[str, Any]:
    """The keys of `link` that still mean something beside the changes."""
    values = {key: getattr(link, key) for key in link.model_fields_set - {"beta", "tail", "parameters"}}
    values |= link.parameters | {"symbol_period": link.period, "memory": min(link.duration, MAX_TRUE_MEMORY)}
    dropped = set(link.idle_keys()) - {"symbol_period"}
    if changes.get("taps") is not None:
        dropped = {*PHYSICAL_KEYS, *link.parameters, "memory", "samples_per_symbol"}
    elif isinstance(receiver := changes.get("receiver"), str):
        dropped = {*PHYSICAL_KEYS, *link.parameters, "taps"} - effective_keys(receiver)
        values["samples_per_symbol"] = link.width
    return {key: value for key, value in values.items() if key not in dropped}
