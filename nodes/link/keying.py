"""From a link's keys to its alphabet, and from one pulse to a response for each symbol on each sensor."""

from collections.abc import Callable
from typing import Annotated, Any

import numpy as np
from pydantic import AfterValidator, NonNegativeFloat, ValidationError, ValidatorFunctionWrapHandler, WrapValidator

from nodes.dsp.alphabet import Alphabet
from nodes.dsp.arrays import Floats
from nodes.errors import InputError
from nodes.limits import MAX_SAMPLES_PER_SYMBOL, MAX_SENSORS

KEYINGS = ("levels", "positions", "species", "responses")
"""The keys of a link that say what a symbol is. It has one of them."""


def level_alphabet(levels: int | tuple[float, ...]) -> Alphabet:
    return Alphabet.uniform(levels) if isinstance(levels, int) else Alphabet(levels)


def keyed_taps(
    pulse: Callable[[float], Floats], positions: int | None, species: int | None, crosstalk: float
) -> Floats:
    """A model's taps. `pulse(lag)` is L rows of M counts, for a release that comes `lag` symbol periods late."""
    if positions:
        return np.stack([pulse(position / positions) for position in range(positions)], axis=1)
    if species:
        sensitivities, taps = np.where(np.eye(species), 1.0, crosstalk), pulse(0.0)
        return np.asarray(np.einsum("lm,qc->lqmc", taps, sensitivities)).reshape(len(taps), species, -1)
    return pulse(0.0)


def _checked_levels(given: object, parse: ValidatorFunctionWrapHandler) -> int | tuple[float, ...]:
    try:
        levels: int | tuple[float, ...] = parse(given)
    except ValidationError:
        raise InputError(f"must be 2, 4, 8 or 16, or a list of shares from 0 to 1 (got {given!r:.60})") from None
    level_alphabet(levels)
    return levels


def _checked_count(symbols: int) -> int:
    return Alphabet.with_own_responses(symbols).size


def _checked_table(given: Any, parse: ValidatorFunctionWrapHandler) -> Any:
    """The table always comes back with an axis for the sensors."""
    try:
        table = np.array(given, float)
    except (TypeError, ValueError, OverflowError):
        table = np.empty(0)
    if table.ndim not in (3, 4) or not table.size:
        raise InputError(
            "must be numbers by symbol, interval and sample, and then by sensor if there are several, with no list"
            " shorter than another"
        )
    table = table.reshape(*table.shape[:3], -1)
    symbols, _, samples, sensors = table.shape
    _checked_count(symbols)
    require_few_samples(samples, sensors)
    return parse(table.tolist())


def require_few_samples(samples: int, sensors: int) -> None:
    if sensors > MAX_SENSORS:
        raise InputError(f"there are {sensors} sensors; the limit is {MAX_SENSORS}")
    if samples * sensors > MAX_SAMPLES_PER_SYMBOL:
        each = f" from each of {sensors} sensors" * (sensors > 1)
        raise InputError(f"a symbol has {samples} samples{each}; the limit is {MAX_SAMPLES_PER_SYMBOL} in all")


Levels = Annotated[int | tuple[float, ...], WrapValidator(_checked_levels)]
SymbolCount = Annotated[int, AfterValidator(_checked_count)]
ResponseTable = Annotated[list[list[list[list[NonNegativeFloat]]]], WrapValidator(_checked_table)]
