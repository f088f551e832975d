"""The link that receivers assume: a config's [link] table."""

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any, Literal, Self

import numpy as np
from pydantic import Field, NonNegativeFloat, model_validator

from nodes.dsp.alphabet import Alphabet
from nodes.dsp.arrays import Floats
from nodes.dsp.models import CountModel, tail_noise
from nodes.dsp.response import RESPONSES, Response, sampled_response
from nodes.errors import InputError
from nodes.limits import MAX_MEMORY, MAX_SAMPLES_PER_SYMBOL, MAX_TRUE_MEMORY
from nodes.link.keying import (
    KEYINGS,
    Levels,
    ResponseTable,
    SymbolCount,
    keyed_taps,
    level_alphabet,
    require_few_samples,
)
from nodes.link.physics import PHYSICAL_KEYS, build_response, effective_keys, named_response, response_keys
from nodes.settings import SettingError, Settings

WANDER_REACH = 4.0
"""Standard deviations at which a wandering distance is clipped. It gets there 0.006% of the time."""

_TOLERATED_BESIDE_TAPS = {"diffusion", "distance", "receiver_radius", "flow", "beta", "symbol_period"}
"""They set the symbol period, by which counts with times are read, so stored configs have them beside `taps`."""


class Link(Settings):
    """A diffusive link. It takes the keys of a config's `[link]` table, in SI units, with the paper's as defaults."""

    molecules: float = Field(20000, gt=0)
    """A: the molecules released for a 1."""
    noise: float = Field(1.0, ge=0)
    """eta: the mean count of outside molecules in a sample."""
    diffusion: float = Field(4.3e-10, gt=0)
    """D: the diffusion coefficient, in m²/s."""
    distance: float = Field(5e-7, gt=0)
    """r: the distance from the transmitter to the receiver's centre, in m."""
    receiver: str = "passive"
    """A "passive" or an "absorbing" sphere, a "pipe", or the name of a response of your own."""
    receiver_radius: float = Field(5e-8, gt=0)
    """R: the radius of the receiving sphere, in m."""
    flow: tuple[float, float] = (3e-3, 3e-3)
    """The flow towards the receiver and across, in m/s. A pipe has [v, 0], and an absorbing sphere none."""
    beta: float = Field(1.5, gt=0)
    """The symbol period, divided by the time at which a pulse peaks."""
    symbol_period: float | None = Field(None, gt=0)
    """The symbol period in seconds, instead of `beta`."""
    memory: int = Field(5, ge=1, le=MAX_MEMORY)
    """L: the number of symbol intervals that a pulse lasts."""
    samples_per_symbol: int = Field(3, ge=1, le=MAX_SAMPLES_PER_SYMBOL)
    """M: the number of counts in each symbol interval."""
    levels: Levels = 2
    """Q: 2, 4, 8 or 16 release levels in equal steps from 0 to `molecules`, or a rising list of shares of it."""
    positions: SymbolCount | None = None
    """Instead of levels: symbol q of Q is a full pulse, released q / Q of the way through its interval."""
    species: SymbolCount | None = None
    """Instead of levels: each symbol is a full pulse of one of Q kinds of molecule, and each kind has a sensor."""
    crosstalk: float = Field(0.0, ge=0, le=1)
    """With `species`, the share of each other kind that a sensor counts."""
    responses: ResponseTable | None = None
    """Instead of levels and the physics: mean counts by symbol, interval, sample and, if there are several, sensor."""
    taps: list[list[NonNegativeFloat]] | None = None
    """A measured response instead of the physics, as rows of M mean counts. Receivers know only `memory` rows."""
    tail: int = Field(0, ge=0, le=MAX_TRUE_MEMORY)
    """Intervals after `memory` that are simulated too, and that receivers count as noise."""
    delay: float = Field(0.0, ge=0)
    """Seconds from a release to the start of its interval at the receiver."""
    probability_of_one: float = Field(0.5, ge=1e-6, le=1 - 1e-6)
    """With two levels, how often the transmitter sends a 1."""
    degradation: float = Field(0.0, ge=0)
    """k: the rate at which molecules decay, per second."""
    concentration: Literal["uniform", "exact"] = "uniform"
    """Inside a passive sphere."""
    absorption_rate: float | None = Field(None, gt=0)
    """w: the reaction rate of a partly absorbing sphere, in m/s."""
    arrivals: Literal["poisson", "multinomial"] = "poisson"
    """The counts of an absorbing receiver."""
    pipe_radius: float | None = Field(None, gt=0)
    """p, in m."""
    receiver_length: float | None = Field(None, gt=0)
    """c: the length of pipe in which molecules are counted, in m."""
    dispersion: Literal["taylor", "laminar"] | None = None
    """A pipe's regime. Left out, it is the nearer one."""
    wander: float = Field(0.0, ge=0)
    """The standard deviation of a distance that wanders, in m."""
    wander_time: float | None = Field(None, gt=0)
    """Seconds in which that distance changes to an independent one. Left out, it is 100 symbols."""
    parameters: dict[str, float] = Field(default_factory=dict)
    """The numbers that a response of your own declares. You may also write each as a key."""

    @model_validator(mode="before")
    @classmethod
    def _gather_parameters(cls, given: Any) -> Any:
        receiver = given.get("receiver") if isinstance(given, Mapping) else None
        if not isinstance(receiver, str) or not isinstance(given.get("parameters", {}), Mapping):
            return given
        own = given.keys() & response_keys(named_response(receiver)).keys() - cls.model_fields.keys()
        others = {key: value for key, value in given.items() if key not in own}
        return (
            others | {"parameters": {**given.get("parameters", {}), **{key: given[key] for key in own}}}
            if own
            else given
        )

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        given = self.model_fields_set
        named_response(self.receiver)
        if "beta" in given and self.symbol_period is not None:
            raise SettingError("beta", "give beta or symbol_period, not both")
        self._check_keying()
        if self.table_key:
            self._check_table(self.table_key)
        else:
            self._check_distance()
        for key, cause in self.idle_keys().items():
            unsaid = key not in given or (not any(self.flow) if key == "flow" else self._is_default(key))
            if not unsaid and not (self.table_key and key in _TOLERATED_BESIDE_TAPS):
                raise SettingError(key, cause)
        key = self.table_key or "molecules"
        try:
            with np.errstate(all="ignore"):
                silent = not self.model().taps.any()
        except SettingError:
            raise
        except (InputError, ArithmeticError) as error:
            raise SettingError("noise" if self.noise > self.molecules else key, str(error)) from None
        if silent:
            key, cause = self.cause_of_silence()
            raise SettingError(key, f"no molecule reaches the receiver on this link: {cause}")
        return self

    def _is_default(self, key: str) -> bool:
        return bool(getattr(self, key) == Link.model_fields[key].get_default(call_default_factory=True))

    def _check_keying(self) -> None:
        chosen = [key for key in KEYINGS if not self._is_default(key)]
        if len(chosen) > 1:
            raise SettingError(chosen[1], f"give only one of {', '.join(KEYINGS)}; this link has {chosen[0]} too")
        if self.taps is not None and self.responses:
            raise SettingError("responses", "give taps or responses, not both")
        if self.taps and self.positions and self.width % self.positions:
            cause = "given taps do not say what lies between them"
            raise SettingError("positions", f"must divide the {self.width} samples in a row of taps, since {cause}")
        if self.crosstalk and self.arrivals == "multinomial":
            raise SettingError("crosstalk", 'counts a molecule at several sensors, and arrivals = "multinomial" once')
        try:
            require_few_samples(self.width if self.species else 1, self.sensors)
        except InputError as error:
            raise SettingError("species", str(error)) from None

    def _check_distance(self) -> None:
        keys = effective_keys(self.receiver)
        for key in self.parameters.keys() - keys:
            raise SettingError("parameters", f'{key!r:.60} has no effect beside receiver = "{self.receiver}"')
        sizes = {"receiver_radius": self.receiver_radius, "receiver_length": (self.receiver_length or 0) / 2}
        for key, size in sizes.items():
            if keys >= {key, "distance"} and size >= self.distance:
                twice = "twice " * (key == "receiver_length")
                raise SettingError(key, f"must be less than {twice}the distance ({self.distance:g} m)")
        gap = self.distance - max((size for key, size in sizes.items() if key in keys), default=0)
        if "wander" in keys and WANDER_REACH * self.wander >= gap:
            raise SettingError(
                "wander", f"must be under {gap / WANDER_REACH:g} m at this distance, or the ends would meet"
            )

    def idle_keys(self) -> dict[str, str]:
        """The keys that change nothing in this link's counts, each with the reason."""
        if self.table_key:
            idle = dict.fromkeys((*PHYSICAL_KEYS, "beta", "symbol_period"), f"has no effect beside {self.table_key}")
        else:
            unused = (key for key in PHYSICAL_KEYS if key not in effective_keys(self.receiver))
            idle = dict.fromkeys(unused, f'has no effect beside receiver = "{self.receiver}"')
        if self.alphabet.size > 2:
            idle["probability_of_one"] = "has no effect beside more than two levels"
        return idle if self.species else idle | {"crosstalk": "has no effect without species"}

    def cause_of_silence(self) -> tuple[str, str]:
        """For a link on which almost nothing is counted: the key that is most likely at fault, and why."""
        if self.table_key:
            return self.table_key, f"all the {self.table_key} are 0"
        physics = self.physics
        past_a_sphere = (math.hypot(*self.flow) - self.flow[0]) * self.distance > 6 * self.diffusion
        if "flow" in effective_keys(self.receiver) and past_a_sphere:
            whose = "the" if "flow" in self.model_fields_set else "the default"
            return "flow", f"{whose} flow of {list(self.flow)} m/s carries them past; for still fluid give [0, 0]"
        if physics.degradation * physics.peak_time > 3:
            return "degradation", "the molecules decay on their way"
        if physics.peak_time > self.delay + self.duration * self.period:
            return "memory", f"a pulse peaks after {physics.peak_time:.3g} s, when memory has ended (are the units SI?)"
        if self.delay > physics.peak_time:
            return "delay", f"a pulse peaks after {physics.peak_time:.3g} s, before the delay is over"
        return "molecules", "are the units SI?"

    def _check_table(self, key: str) -> None:
        given, rows = self.model_fields_set, self._rows
        if len({len(row) for row in rows}) != 1:
            raise SettingError(key, "must be rows of equal length, one row for each symbol interval")
        if "samples_per_symbol" in given and self.samples_per_symbol != self.width:
            raise SettingError(
                "samples_per_symbol", f"is {self.samples_per_symbol}, but {key} has rows of {self.width}"
            )
        if "memory" in given and self.memory > len(rows):
            raise SettingError("memory", f"is {self.memory}, but {key} has only {len(rows)} rows")
        if self.tail and ("memory" not in given or self.memory + self.tail > len(rows)):
            raise SettingError(
                "tail", f"and memory must both be given, and add up to at most the {len(rows)} rows of {key}"
            )
        if "molecules" in given:
            raise SettingError("molecules", f"has no effect beside {key}, which are already counts; scale the {key}")

    @property
    def table_key(self) -> str | None:
        """The key that gives the counts in place of the physics, if one does."""
        return "responses" if self.responses else "taps" if self.taps is not None else None

    @property
    def _rows(self) -> list[Any]:
        """Of a given table: those of one pulse."""
        return self.responses[0] if self.responses else self.taps or []

    @property
    def keying(self) -> str:
        """Which of `levels`, `positions`, `species` and `responses` says what a symbol is."""
        return next((key for key in KEYINGS[1:] if getattr(self, key)), "levels")

    @property
    def sensors(self) -> int:
        """C"""
        return len(self.responses[0][0][0]) if self.responses else self.species or 1

    @property
    def alphabet(self) -> Alphabet:
        symbols, one = self.positions or self.species or len(self.responses or ()), self.probability_of_one
        alphabet = Alphabet.with_own_responses(symbols) if symbols else level_alphabet(self.levels)
        return alphabet if one == 0.5 or alphabet.size > 2 else replace(alphabet, priors=(1 - one, one))

    @property
    def physics(self) -> Response:
        """The entry of the table of responses, filled in from this link."""
        return build_response(dict(self) | self.parameters)

    @property
    def sphere(self) -> Response:
        """Another name for `physics`."""
        return self.physics

    @property
    def absorbs(self) -> bool:
        """Whether a reading counts what arrived since the one before."""
        return RESPONSES[self.receiver].absorbs

    @property
    def period(self) -> float:
        """Tb, in seconds."""
        return self.symbol_period or self.beta * self.physics.peak_time

    @property
    def width(self) -> int:
        """M, which given taps settle."""
        return len(self._rows[0]) if self._rows else self.samples_per_symbol

    @property
    def duration(self) -> int:
        """The symbol intervals that a simulated pulse lasts."""
        return len(self._rows) or self.memory + self.tail

    def response(self, memory: int, width: int, lag: float = 0.0) -> Floats:
        """Expected counts of one pulse, over `memory` intervals of `width` samples. Given taps keep their width.

        The pulse is released `lag` symbol periods after the start of its interval.
        """
        if self.responses:
            raise InputError("a link with a table of responses has no single pulse; see link.model().responses")
        if self.taps:
            taps = np.array(self.taps[:memory], float)
            return np.pad(taps.ravel(), (round(lag * self.width), 0))[: taps.size].reshape(taps.shape)
        delay = self.delay - lag * self.period
        return self.molecules * sampled_response(self.physics, self.period, memory, width, delay)

    def model_taps(self, memory: int, width: int) -> Floats:
        """The same for every symbol and sensor, in the shape of a model's taps."""
        if self.responses:
            table = np.array(self.responses)[:, :memory]
            return table.reshape(*table.shape[:2], -1).swapaxes(0, 1).copy()
        return keyed_taps(partial(self.response, memory, width), self.positions, self.species, self.crosstalk)

    def changed(self, values: Mapping[str, Any]) -> Self:
        """A copy with other values. A key whose value is None is left out."""
        merged = {name: getattr(self, name) for name in self.model_fields_set} | dict(values)
        return self.parse({key: value for key, value in merged.items() if value is not None})

    def scaled(self, factor: float) -> Self:
        """The same link with a pulse so many times as strong."""
        key = self.table_key or "molecules"
        return self.changed({key: (factor * np.array(getattr(self, key))).tolist()})

    def model(self) -> CountModel:
        """The channel as receivers assume it."""
        memory = len(self._rows) if self._rows and "memory" not in self.model_fields_set else self.memory
        taps, tail = np.split(self.model_taps(memory + self.tail, self.width), [memory])
        noise = self.noise + (tail_noise(tail, self.alphabet) if tail.size else 0.0)
        return CountModel(taps, noise, alphabet=self.alphabet, sensors=self.sensors)
