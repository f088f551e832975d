"""The table of responses: for each kind of receiver, the chance that it counts one released molecule. SI units."""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import ClassVar, dataclass_transform

import numpy as np

from nodes.dsp.arrays import Floats
from nodes.errors import InputError

RESPONSES: dict[str, type["Response"]] = {}
"""Every response that has a name, a user's included."""

_PEAK_SEARCH = np.geomspace(1e-12, 1e8, 20_001)
"""The times, in seconds, among which a peak is first sought. Neighbours are 0.2% apart."""
_DEGRADATION_GRID = np.geomspace(1e-12, 1, 10_001)
"""As shares of the latest time. With neighbours 0.3% apart, the integral over degradation is right to about 1e-6."""
_SMALL_SPHERE = 1e-3
"""A radius, over the width of the cloud, below which the exact formula loses more digits than the uniform one."""


@dataclass_transform(frozen_default=True)
@dataclass(frozen=True, kw_only=True)
class Response:
    """The base class for a response of your own. Give it a `name` and a `probability`.

    `receiver = NAME` in `[link]` then chooses it. Each annotated attribute is filled in from the key of that name in
    `[link]`, which may be a usual one, such as `distance`, or a number of your own.
    """

    name: ClassVar[str] = ""
    absorbs: ClassVar[bool] = False
    """Whether a molecule is removed when it is counted."""

    degradation: float = 0.0
    """Per second. It is applied to every response, so `probability` leaves it out."""

    def __init_subclass__(cls) -> None:
        dataclass(frozen=True)(cls)
        if vars(cls).get("name"):
            register(cls)

    def probability(self, times: Floats) -> Floats:
        """That a molecule is in the receiver at each time after its release; if it `absorbs`, is absorbed by then."""
        raise NotImplementedError

    def response(self, times: Floats, step: float) -> Floats:
        """The probability of being counted by a reading at each time, when the reading before was `step` earlier."""
        if not self.absorbs:
            return np.asarray(self._checked(times) * np.exp(-self.degradation * times))
        by_now, before = np.split(self.absorbed_by(np.concatenate((times, times - step))), 2)
        return np.asarray(np.maximum(by_now - before, 0))

    @property
    def peak_time(self) -> float:
        """When the count is highest, or molecules are absorbed fastest."""
        return _search_peak(self)

    def absorbed_by(self, times: Floats) -> Floats:
        """For a receiver that absorbs. Degradation turns the probability F(t) into the integral of exp(-k t) dF(t)."""
        if not self.degradation:
            return self._checked(times)
        grid = np.union1d(np.append(times, 0).clip(0), times.max() * _DEGRADATION_GRID)
        surviving = np.exp(-self.degradation * (grid[1:] + grid[:-1]) / 2)
        absorbed = np.append(0, np.cumsum(surviving * np.diff(self._checked(grid))))
        return np.asarray(absorbed[grid.searchsorted(times)])

    def _checked(self, times: Floats) -> Floats:
        """`probability`, which is 0 until the release. It may be a user's code, so its faults are named."""
        values, released = np.zeros(len(times)), times > 0
        try:
            with np.errstate(all="ignore"):
                values[released] = self.probability(times[released])
        except (TypeError, ValueError, AttributeError, NameError, NotImplementedError) as error:
            raise InputError(f"the response {self.name} failed: {type(error).__name__}: {error}") from error
        if not (values >= -1e-9).all():
            raise InputError(f"the response {self.name} gives {values.min():g}, which is not a probability")
        return values.clip(0)


def register(kind: type[Response]) -> None:
    """Enter a response in the table. A later one of a user's takes the place of an earlier one of its name."""
    if kind.name in RESPONSES and RESPONSES[kind.name].__module__ == __name__:
        raise InputError(f"the name {kind.name!r} belongs to a built-in response")
    RESPONSES[kind.name] = kind


class PassiveSphere(Response):
    """Counts the molecules inside it, and leaves them there. The concentration inside is taken as uniform."""

    name = "passive"

    diffusion: float
    distance: float
    radius: float
    flow: tuple[float, float]
    """Towards the receiver, and across."""

    def probability(self, times: Floats) -> Floats:
        spread = 4 * self.diffusion * times
        volume = 4 / 3 * math.pi * self.radius**3
        return np.asarray(volume / (math.pi * spread) ** 1.5 * np.exp(-self._squared_miss(times) / spread))

    @property
    def peak_time(self) -> float:
        drift = math.hypot(*self.flow, math.sqrt(4 * self.diffusion * self.degradation)) * self.distance
        return self.distance**2 / (3 * self.diffusion + math.hypot(3 * self.diffusion, drift))

    def _squared_miss(self, times: Floats) -> Floats:
        """The square of the distance from the cloud's centre to the receiver's."""
        return (self.distance - self.flow[0] * times) ** 2 + (self.flow[1] * times) ** 2


class ExactPassiveSphere(PassiveSphere):
    """The Gaussian cloud, integrated over the sphere. With the radius `a` and the miss `d` in units of sqrt(4 D t):

    (erfc(d - a) - erfc(d + a)) / 2 + (exp(-(a + d)²) - exp(-(a - d)²)) / (2 d sqrt(pi))
    """

    def probability(self, times: Floats) -> Floats:
        width = np.sqrt(4 * self.diffusion * times)
        a, d = self.radius / width, np.maximum(np.sqrt(self._squared_miss(times)) / width, 1e-100)
        curvature = np.exp(-((a - d) ** 2)) * np.expm1(-4 * a * d) / (2 * d * math.sqrt(math.pi))
        return np.where(a < _SMALL_SPHERE, super().probability(times), _within(a, d) + curvature)

    @property
    def peak_time(self) -> float:
        return _search_peak(self)


class AbsorbingSphere(Response):
    """Counts and removes each molecule that touches it. There is no flow."""

    name = "absorbing"
    absorbs = True

    diffusion: float
    distance: float
    radius: float

    def probability(self, times: Floats) -> Floats:
        return self.radius / self.distance * _erfc(self._scaled_gap(times))

    @property
    def peak_time(self) -> float:
        return _search_peak(self) if self.degradation else (self.distance - self.radius) ** 2 / (6 * self.diffusion)

    def _scaled_gap(self, times: Floats) -> Floats:
        return (self.distance - self.radius) / np.sqrt(4 * self.diffusion * times)


class PartlyAbsorbingSphere(AbsorbingSphere):
    """Its surface reacts at `w` m/s, and reflects the other molecules. With `x` the gap in units of sqrt(4 D t):

    a / r * w a / (w a + D) * (erfc(x) - exp(-x²) erfcx(x + y)),    y = (w / D + 1 / a) sqrt(D t)
    """

    absorption_rate: float

    def probability(self, times: Floats) -> Floats:
        from scipy.special import erfcx  # slow to import

        reaction = self.absorption_rate * self.radius
        in_the_end = self.radius / self.distance * reaction / (reaction + self.diffusion)
        x = self._scaled_gap(times)
        y = (self.absorption_rate / self.diffusion + 1 / self.radius) * np.sqrt(self.diffusion * times)
        return np.asarray(in_the_end * np.exp(-(x**2)) * (erfcx(x) - erfcx(x + y)))

    @property
    def peak_time(self) -> float:
        return _search_peak(self)


class Pipe(Response):
    """A stretch of a pipe counts the molecules in it. They were released over the pipe's whole cross-section."""

    name = "pipe"

    diffusion: float
    distance: float
    flow: tuple[float, float]
    """The mean speed along the pipe, and 0."""
    pipe_radius: float
    receiver_length: float

    @property
    def mixing(self) -> float:
        """D r / (v p²): the time on the way, in units of the time that a molecule takes to cross the pipe."""
        return self.diffusion * self.distance / (self.flow[0] * self.pipe_radius**2)


class TaylorPipe(Pipe):
    """Molecules have had time to cross the pipe, so they move at the mean speed, and spread as if diffusing faster."""

    def probability(self, times: Floats) -> Floats:
        speed = self.flow[0]
        dispersion = self.diffusion + (self.pipe_radius * speed) ** 2 / (48 * self.diffusion)
        width = np.sqrt(4 * dispersion * times)
        return _within(self.receiver_length / 2 / width, np.abs(self.distance - speed * times) / width)


class LaminarPipe(Pipe):
    """Each molecule keeps to its streamline, so the pulse is spread evenly from 0 to twice the mean speed."""

    def probability(self, times: Floats) -> Floats:
        front, half = 2 * self.flow[0] * times, self.receiver_length / 2
        return np.asarray(np.minimum((self.distance + half) / front, 1) - np.minimum((self.distance - half) / front, 1))


@lru_cache(maxsize=64)
def sampled_response(receiver: Response, period: float, memory: int, width: int, delay: float = 0.0) -> Floats:
    """Row `l`, column `m` is the response at `delay + l * period + (m + 1) * period / width`. It is read-only."""
    step = period / width
    taps = receiver.response(delay + step * np.arange(1.0, memory * width + 1), step).reshape(memory, width)
    taps.flags.writeable = False
    return taps


@lru_cache(maxsize=256)
def _search_peak(receiver: Response) -> float:
    times = _PEAK_SEARCH
    for _ in range(3):
        middles = (times[1:] + times[:-1]) / 2
        heights = np.diff(receiver._checked(times)) / np.diff(times) if receiver.absorbs else receiver._checked(middles)
        best = int((heights * np.exp(-receiver.degradation * middles)).argmax())
        times = np.linspace(times[max(best - 1, 0)], times[min(best + 2, len(middles))], 65)
    return float(middles[best])


def _within(reach: Floats, miss: Floats) -> Floats:
    """The share of a cloud exp(-x²) that lies within `reach` of a point which is `miss` from its centre."""
    return (_erfc(miss - reach) - _erfc(miss + reach)) / 2


def _erfc(values: Floats) -> Floats:
    """The standard library's, since scipy is slow to import."""
    return np.fromiter(map(math.erfc, values.tolist()), float, len(values))
