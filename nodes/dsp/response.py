"""Expected counts of one released molecule, for the two receivers of the literature. SI units."""

import math
from dataclasses import dataclass

import numpy as np

from nodes.dsp.arrays import Floats


@dataclass(frozen=True)
class PassiveSphere:
    """Counts the molecules inside it, and leaves them there."""

    diffusion: float
    distance: float
    radius: float
    flow: tuple[float, float]
    """Towards the receiver, and across."""

    @property
    def peak_time(self) -> float:
        drift = math.hypot(*self.flow) * self.distance
        return self.distance**2 / (3 * self.diffusion + math.hypot(3 * self.diffusion, drift))

    def response(self, times: Floats, step: float) -> Floats:
        """The probability of being inside at each time."""
        spread = 4 * self.diffusion * times
        miss = (self.distance - self.flow[0] * times) ** 2 + (self.flow[1] * times) ** 2
        volume = 4 / 3 * math.pi * self.radius**3
        return np.asarray(volume / (math.pi * spread) ** 1.5 * np.exp(-miss / spread))


@dataclass(frozen=True)
class AbsorbingSphere:
    """Counts and removes each molecule that touches it. There is no flow."""

    diffusion: float
    distance: float
    radius: float

    @property
    def peak_time(self) -> float:
        return (self.distance - self.radius) ** 2 / (6 * self.diffusion)

    def response(self, times: Floats, step: float) -> Floats:
        """The probability of being absorbed in the `step` before each time."""
        return np.array([self._absorbed_by(time) - self._absorbed_by(time - step) for time in times])

    def _absorbed_by(self, time: float) -> float:
        if time <= 0:
            return 0.0
        gap = self.distance - self.radius
        return self.radius / self.distance * math.erfc(gap / math.sqrt(4 * self.diffusion * time))


def sampled_response(receiver: PassiveSphere | AbsorbingSphere, period: float, memory: int, width: int) -> Floats:
    """Row `l`, column `m` is the response at `l * period + (m + 1) * period / width`."""
    step = period / width
    return receiver.response(step * np.arange(1.0, memory * width + 1), step).reshape(memory, width)
