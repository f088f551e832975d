"""A link as `fit` measures it on a testbed: in seconds and in the sensor's own units."""

import math
from collections.abc import Mapping
from typing import Any, Literal, Self

import numpy as np
from pydantic import Field, field_validator, model_validator

from nodes.dsp.arrays import Floats
from nodes.settings import SettingError, Settings

VERSION = 1
MOST_READINGS = 1024
"""In a simulated symbol."""

_SMOOTHING = 0.01
"""Keeps the measured curve's noise from growing when a pulse is shortened. More blurs the shorter pulse."""
_SETTLING = 1 << 14
"""Readings within which slow noise must forget a disturbance."""


class FittedLink(Settings):
    """The keys of a `[link]` table that has a `response`."""

    version: int = Field(VERSION, ge=1)
    """Of this format."""
    response: tuple[float, ...] = Field(min_length=2, max_length=1 << 14)
    """What one full pulse adds to the reading, from its arrival on."""
    response_step: float = Field(gt=0)
    """Seconds between those values."""
    symbol_period: float = Field(gt=0)
    """In seconds."""
    reading_interval: float = Field(gt=0)
    """Seconds between readings."""
    baseline: float = 0.0
    """The reading at rest."""
    drift: float = Field(0.0, ge=0)
    """How far that swings either way."""
    drift_period: float = Field(1000.0, gt=0)
    """Seconds in which it swings to and fro."""
    noise: float = Field(0.0, ge=0)
    """Its standard deviation at rest."""
    noise_growth: float = Field(0.0, ge=0)
    """The share by which the noise's variance grows with each pulse height of signal."""
    noise_predictor: tuple[float, ...] = Field((), max_length=64)
    """The weights by which correlated noise follows from its last values, newest first."""
    white_share: float = Field(0.0, ge=0, le=1)
    """The share of the noise's variance that is independent of that."""
    scatter: float = Field(0.0, ge=0, le=1)
    """The standard deviation of a pulse's size, as a share of it."""
    jitter: float = Field(0.0, ge=0)
    """That of its arrival, in seconds."""
    strength: float = Field(1.0, gt=0)
    """A factor on the response."""
    measured_pulse: float | None = Field(None, gt=0)
    """Seconds that the release lasted when the response was measured."""
    pulse_length: float | None = Field(None, gt=0)
    """Seconds that it lasts now. Left out, it is as measured."""
    duty: float | None = Field(None, gt=0, le=1)
    """The same as a share of the symbol period."""
    levels: Literal[2, 4, 8, 16] = 2
    """Release levels, in equal steps."""

    @field_validator("version")
    @classmethod
    def _is_known(cls, version: int) -> int:
        if version > VERSION:
            raise ValueError(f"is {version}; this molstream reads links up to version {VERSION}, so upgrade it")
        return version

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if not any(self.response):
            raise SettingError("response", "is all zeros")
        if self.pulse_length and self.duty:
            raise SettingError("pulse_length", "give pulse_length or duty, not both")
        if (self.pulse_length or self.duty) and not self.measured_pulse:
            raise SettingError("measured_pulse", "is needed to change a pulse's length; `fit --pulse S` saves it")
        if (self.pulse_length or 0) > self.symbol_period * (1 + 1e-9):
            raise SettingError("pulse_length", f"cannot exceed the symbol period of {self.symbol_period:g} s")
        if self.symbol_period < self.reading_interval:
            raise SettingError("symbol_period", f"is shorter than the {self.reading_interval:g} s between readings")
        if self.symbol_period > self.longest_period:
            raise SettingError("symbol_period", f"may hold at most {MOST_READINGS:,} readings")
        if self.noise_predictor and np.abs(np.roots([1, *-np.array(self.noise_predictor)])).max(initial=0) >= 1:
            raise SettingError("noise_predictor", "makes the noise grow without end")
        return self

    @property
    def longest_period(self) -> float:
        return MOST_READINGS * self.reading_interval

    @property
    def height(self) -> float:
        """The furthest that the measured pulse moves the reading, with its sign."""
        return max(self.response, key=abs)

    @property
    def innovation(self) -> float:
        """The standard deviation of what the predictor cannot foresee, as a share of the correlated noise's."""
        spectrum = np.abs(np.fft.fft([1, *-np.array(self.noise_predictor)], _SETTLING)) ** -2
        return float(spectrum.mean() ** -0.5)

    def pulse(self) -> Floats:
        """The response at this strength and length of a release, `response_step` apart.

        The channel is taken as linear, so the measured release is divided out of the spectrum, and the new one put in.
        """
        measured: Floats = self.strength * np.array(self.response)
        step = self.response_step
        length = self.duty * self.symbol_period if self.duty else self.pulse_length
        if not length or not self.measured_pulse or math.isclose(length, self.measured_pulse, rel_tol=1e-3):
            return measured
        count = len(measured) + max(0, math.ceil((length - self.measured_pulse) / step))
        frequencies = np.fft.rfftfreq(4 * count, step)
        old, new = (
            seconds / self.measured_pulse * np.sinc(seconds * frequencies) * np.exp(-1j * np.pi * seconds * frequencies)
            for seconds in (self.measured_pulse, length)
        )
        change = new * old.conj() / (np.abs(old) ** 2 + (_SMOOTHING * self.measured_pulse * frequencies) ** 2)
        return np.asarray(np.fft.irfft(np.fft.rfft(measured, 4 * count) * change)[:count])


def is_fitted(table: Any) -> bool:
    """Whether a config's `[link]` is a fitted one."""
    return isinstance(table, Mapping) and isinstance(table.get("response"), list | tuple)
