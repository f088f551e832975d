"""What a sender's packets look like: a preamble, then one of two chip patterns for each bit."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import astuple, dataclass
from functools import cached_property
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np

from nodes.dsp.arrays import Array, Floats
from nodes.errors import InputError, suggestion
from nodes.limits import MAX_PACKET_CHIPS, MAX_SENDERS, MIN_PREAMBLE_CHIPS


@dataclass(frozen=True)
class Sender:
    """A packet is the chips of `preamble`, then those of `zero` or `one` for each of `bits` payload bits."""

    name: str
    preamble: str
    zero: str
    one: str
    bits: int

    def __post_init__(self) -> None:
        for key in ("preamble", "zero", "one"):
            _check_chips(key, getattr(self, key))
        if len(self.zero) != len(self.one):
            raise InputError(f"zero has {len(self.zero)} chips and one has {len(self.one)}; they must be equally long")
        if self.zero == self.one:
            raise InputError("zero and one are the same chips, so no bit could be told from another")
        if len(self.preamble) < MIN_PREAMBLE_CHIPS or len(set(self.preamble)) == 1:
            raise InputError(f"the preamble needs at least {MIN_PREAMBLE_CHIPS} chips, with both 0 and 1 among them")
        if type(self.bits) is not int or self.bits < 1:
            raise InputError(f"bits must be the payload's length, a whole number from 1 (got {self.bits!r:.40})")
        if self.length > MAX_PACKET_CHIPS:
            raise InputError(f"a packet would have {self.length:,} chips; the limit is {MAX_PACKET_CHIPS:,}")

    @property
    def code_length(self) -> int:
        """L: chips a bit."""
        return len(self.zero)

    @property
    def length(self) -> int:
        """Chips a packet."""
        return len(self.preamble) + self.bits * self.code_length

    @cached_property
    def preamble_chips(self) -> Floats:
        return _as_numbers(self.preamble)

    @cached_property
    def midpoint(self) -> Floats:
        """(one + zero) / 2. The chips of a bit b = ±1 are `midpoint + b * swing`."""
        return (_as_numbers(self.one) + _as_numbers(self.zero)) / 2

    @cached_property
    def swing(self) -> Floats:
        """(one - zero) / 2."""
        return _as_numbers(self.one) - self.midpoint

    def chips(self, signs: Array) -> Floats:
        """The packet for bits given as ±1. A sign between these, the mean of an uncertain bit, gives the mean chips."""
        return np.concatenate((self.preamble_chips, (self.midpoint + np.outer(signs, self.swing)).ravel()))


class Transmission(NamedTuple):
    """What a simulated sender does, as a stream describes it: packets at even intervals."""

    sender: Sender
    interval: int
    """Chips from the start of one packet to that of the next."""
    start: int = 0
    """The chip at which the first begins."""
    packets: int | None = None
    """How many there are, where that is known."""

    def to_plain(self) -> list[Any]:
        return [astuple(self.sender), *self[1:]]


def senders_from(tables: Mapping[str, Any]) -> list[Sender]:
    """The senders of a senders file, from its `[senders.NAME]` tables by name."""
    senders = []
    for name, table in tables.items():
        try:
            senders.append(Sender(name, **_checked_keys(table)))
        except InputError as error:
            raise InputError(f"sender {name!r}: {error}") from None
    check_together(senders)
    return senders


def transmissions_from(plain: Any) -> tuple[Transmission, ...]:
    """Check a list of `Transmission.to_plain` that came from outside."""
    with suppress(TypeError, ValueError):
        found = tuple(Transmission(Sender(*sender), *timing) for sender, *timing in plain)
        counts = [count for _, interval, start, packets in found for count in (interval - 1, start, packets or 0)]
        if all(type(count) is int and count >= 0 for count in counts):
            return found
    raise InputError(f"a stream's senders cannot be {plain!r:.40}")


def check_together(senders: Sequence[Sender]) -> None:
    """Refuse senders that cannot share a channel."""
    if not 1 <= len(senders) <= MAX_SENDERS:
        raise InputError(f"there are {len(senders)} senders; at least 1 is needed, and the limit is {MAX_SENDERS}")
    for first, second in combinations(senders, 2):
        both = f"the senders {first.name!r} and {second.name!r}"
        if first.name == second.name:
            raise InputError(f"two senders have the name {first.name!r}")
        if first.code_length != second.code_length:
            raise InputError(
                f"{both} have codes of {first.code_length} and {second.code_length} chips; all must be equally long"
            )
        if first.preamble == second.preamble and {first.zero, first.one} == {second.zero, second.one}:
            raise InputError(f"{both} have the same preamble and codes, so their packets cannot be told apart")


def _checked_keys(table: Any) -> dict[str, Any]:
    """Spaces and line breaks in chips are dropped, since they make long ones easier to read."""
    keys = ("preamble", "zero", "one", "bits")
    if not isinstance(table, Mapping):
        raise InputError(f"must be a table [senders.NAME] with the keys {', '.join(keys)}")
    for key in table:
        if key not in keys:
            raise InputError(f"unknown key {key!r}; {suggestion(key, keys)}")
    for key in keys:
        if key not in table:
            raise InputError(f"the key {key!r} is missing")
    return {key: "".join(value.split()) if isinstance(value, str) else value for key, value in table.items()}


def _check_chips(key: str, chips: object) -> None:
    if not isinstance(chips, str) or not chips:
        raise InputError(f'{key} must be chips in quotes, such as "0110" (got {chips!r:.40})')
    for place, character in enumerate(chips, 1):
        if character not in "01":
            raise InputError(f"{key} may hold only 0 and 1, and its character {place} is {character!r}")


def _as_numbers(chips: str) -> Floats:
    return np.array([chip == "1" for chip in chips], float)
