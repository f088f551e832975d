"""What a channel really does: a config's [link] table with its [true_link] laid over it."""

from collections.abc import Mapping
from typing import Any, Self

from pydantic import Field

from nodes.dsp.truth import TrueCounts
from nodes.limits import MAX_TRUE_MEMORY
from nodes.link.assumed import Link
from nodes.link.keying import KEYINGS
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
        key = next((key for key in KEYINGS if key in changes), link.keying)
        if true.alphabet.size != link.alphabet.size:
            raise SettingError(key, f"must be as many as link.{link.keying}, which are {link.alphabet.size}")
        if true.alphabet.own_responses != link.alphabet.own_responses:
            raise SettingError(key, f"cannot take the place of link.{link.keying}")
        if true.sensors != link.sensors:
            raise SettingError(key, f"gives {true.sensors} sensors, and link.{link.keying} gives {link.sensors}")
        return true

    def model(self) -> TrueCounts:
        return self.readings(1)

    def readings(self, oversample: int) -> TrueCounts:
        """The mean counts when there are so many readings for each sample."""
        taps = self.model_taps(self.duration, self.width * oversample)
        noise = self.noise / oversample if self.absorbs else self.noise
        return TrueCounts(taps, noise, alphabet=self.alphabet, sensors=self.sensors)


def _inherited(link: Link, changes: Mapping[str, Any]) -> dict[str, Any]:
    """The keys of `link` that still mean something beside the changes."""
    values = {key: getattr(link, key) for key in link.model_fields_set - {"beta", "tail", "parameters"}}
    values |= link.parameters | {"symbol_period": link.period, "memory": min(link.duration, MAX_TRUE_MEMORY)}
    dropped = set(link.idle_keys()) - {"symbol_period"}
    if changes.get("responses") is not None:
        dropped = {*PHYSICAL_KEYS, *link.parameters, "memory", "samples_per_symbol", "taps", *KEYINGS, "crosstalk"}
    elif changes.get("taps") is not None:
        dropped = {*PHYSICAL_KEYS, *link.parameters, "memory", "samples_per_symbol"}
    elif isinstance(receiver := changes.get("receiver"), str):
        dropped = {*PHYSICAL_KEYS, *link.parameters, "taps"} - effective_keys(receiver)
        values["samples_per_symbol"] = link.width
    return {key: value for key, value in values.items() if key not in dropped}
