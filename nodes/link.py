"""The physical link: a config's [link] table."""

from typing import Literal, Self

import numpy as np
from pydantic import (
    Field,
    NonNegativeFloat,
    ValidationError,
    ValidatorFunctionWrapHandler,
    field_validator,
    model_validator,
)

from nodes.dsp.alphabet import Alphabet
from nodes.dsp.arrays import Floats
from nodes.dsp.models import CountModel
from nodes.dsp.response import AbsorbingSphere, PassiveSphere, sampled_response
from nodes.errors import InputError
from nodes.limits import MAX_MEMORY, MAX_SAMPLES_PER_SYMBOL
from nodes.settings import SettingError, Settings


class Link(Settings):
    """A diffusive link. It takes the keys of a config's `[link]` table, in SI units, with the paper's as defaults."""

    molecules: float = Field(20000, gt=0)
    """A: the molecules released for a 1. The paper gives no value, so the default is our choice."""
    noise: float = Field(1.0, ge=0)
    """eta: the mean count of outside molecules in a sample. The paper gives no value, so the default is our choice."""
    diffusion: float = Field(4.3e-10, gt=0)
    """D: the diffusion coefficient, in m²/s."""
    distance: float = Field(5e-7, gt=0)
    """r: the distance from the transmitter to the receiver's centre, in m."""
    receiver: Literal["passive", "absorbing"] = "passive"
    """Whether the receiving sphere lets molecules through or absorbs them."""
    receiver_radius: float = Field(5e-8, gt=0)
    """R: the radius of the receiving sphere, in m."""
    flow: tuple[float, float] = (3e-3, 3e-3)
    """The speeds of the flow towards the receiver and across, in m/s. An absorbing receiver has no flow."""
    beta: float = Field(1.5, gt=0)
    """The symbol period, divided by the time at which a pulse peaks."""
    symbol_period: float | None = Field(None, gt=0)
    """The symbol period in seconds, instead of `beta`."""
    memory: int = Field(5, ge=1, le=MAX_MEMORY)
    """L: the number of symbol intervals that a pulse lasts."""
    samples_per_symbol: int = Field(3, ge=1, le=MAX_SAMPLES_PER_SYMBOL)
    """M: the number of counts in each symbol interval."""
    levels: int | tuple[float, ...] = 2
    """Q: 2, 4, 8 or 16 release levels in equal steps from 0 to `molecules`, or a rising list of shares of it."""
    taps: list[list[NonNegativeFloat]] | None = None
    """A measured response instead of the physics, as rows of M mean counts. Receivers know only `memory` rows."""

    @field_validator("levels", mode="wrap")
    @classmethod
    def _make_an_alphabet(cls, given: object, parse: ValidatorFunctionWrapHandler) -> int | tuple[float, ...]:
        try:
            levels: int | tuple[float, ...] = parse(given)
        except ValidationError:
            raise InputError(f"must be 2, 4, 8 or 16, or a list of shares from 0 to 1 (got {given!r:.60})") from None
        _alphabet(levels)
        return levels

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        given = self.model_fields_set
        if "beta" in given and self.symbol_period is not None:
            raise SettingError("beta", "give beta or symbol_period, not both")
        if self.taps is not None:
            self._check_taps(self.taps)
        elif self.receiver_radius >= self.distance:
            raise SettingError("receiver_radius", f"must be less than the distance ({self.distance:g} m)")
        elif self.receiver == "absorbing" and "flow" in given and any(self.flow):
            raise SettingError("flow", "an absorbing receiver is modelled without flow; leave it out")
        key = "molecules" if self.taps is None else "taps"
        try:
            with np.errstate(all="ignore"):
                silent = not self.model().taps.any()
        except (InputError, ArithmeticError) as error:
            raise SettingError("noise" if self.noise > self.molecules else key, str(error)) from None
        if silent:
            raise SettingError(key, "no molecule reaches the receiver on this link (are the units SI?)")
        return self

    def _check_taps(self, taps: list[list[float]]) -> None:
        given = self.model_fields_set
        if len({len(row) for row in taps}) != 1:
            raise SettingError("taps", "must be rows of equal length, one row for each symbol interval")
        if "samples_per_symbol" in given and self.samples_per_symbol != len(taps[0]):
            raise SettingError(
                "samples_per_symbol", f"is {self.samples_per_symbol}, but taps has rows of {len(taps[0])}"
            )
        if "memory" in given and self.memory > len(taps):
            raise SettingError("memory", f"is {self.memory}, but taps has only {len(taps)} rows")
        if "molecules" in given:
            raise SettingError("molecules", "has no effect beside taps, which are already counts; scale the taps")

    @property
    def alphabet(self) -> Alphabet:
        return _alphabet(self.levels)

    @property
    def sphere(self) -> PassiveSphere | AbsorbingSphere:
        if self.receiver == "absorbing":
            return AbsorbingSphere(self.diffusion, self.distance, self.receiver_radius)
        return PassiveSphere(self.diffusion, self.distance, self.receiver_radius, self.flow)

    @property
    def period(self) -> float:
        """Tb, in seconds."""
        return self.symbol_period or self.beta * self.sphere.peak_time

    @property
    def width(self) -> int:
        """M, which given taps settle."""
        return len(self.taps[0]) if self.taps else self.samples_per_symbol

    def response(self, memory: int, width: int) -> Floats:
        """Expected counts of one pulse, over `memory` intervals of `width` samples. Given taps keep their width."""
        if self.taps:
            return np.array(self.taps[:memory], float)
        return self.molecules * sampled_response(self.sphere, self.period, memory, width)

    def scaled(self, factor: float) -> Self:
        """The same link with a pulse so many times as strong."""
        if self.taps is None:
            return self.changed({"molecules": factor * self.molecules})
        return self.changed({"taps": (factor * np.array(self.taps)).tolist()})

    def model(self) -> CountModel:
        """The channel as receivers assume it."""
        memory = len(self.taps) if self.taps and "memory" not in self.model_fields_set else self.memory
        return CountModel(self.response(memory, self.width), self.noise, alphabet=self.alphabet)


def _alphabet(levels: int | tuple[float, ...]) -> Alphabet:
    return Alphabet.uniform(levels) if isinstance(levels, int) else Alphabet(levels)
