"""Molecules that drift, diffuse and decay, followed one by one. No formula for a response is used. SI units."""

import math

import numpy as np

from nodes.dsp.arrays import Array
from nodes.dsp.compiled import kernel
from nodes.dsp.response import AbsorbingSphere, PartlyAbsorbingSphere, PassiveSphere, Pipe, Response

_FINEST_STEP = 0.02
"""Near an absorbing sphere, the deviation of a step as a share of the radius. The surface then looks flat to it."""
_PIPE_STEP = 0.1
"""The deviation of a step across a pipe, as a share of its radius."""


def count_release(
    counts: Array, receiver: Response, molecules: int, step: float, rng: np.random.Generator, delay: float = 0.0
) -> None:
    """Release molecules at the transmitter, and add to `counts[i]` those counted at `delay + (i + 1) * step`."""
    if receiver.degradation:
        lifetimes = (rng.exponential(1 / receiver.degradation, molecules) - delay) / step
    else:
        lifetimes = np.full(molecules, np.inf)
    # Times are in steps from here on, and count from the end of the delay.
    lifetimes, release = np.minimum(lifetimes, len(counts)), -delay / step
    if isinstance(receiver, PassiveSphere):
        start, drift = np.array([-receiver.distance, 0.0, 0.0]), step * np.array([*receiver.flow, 0.0])
        _pass_sphere(counts, lifetimes, release, start, drift, _spread(receiver.diffusion, step), receiver.radius, rng)
    elif isinstance(receiver, AbsorbingSphere):
        rate = receiver.absorption_rate if isinstance(receiver, PartlyAbsorbingSphere) else math.inf
        sphere = receiver.distance, receiver.radius, rate / receiver.diffusion
        _meet_sphere(counts, lifetimes, release, sphere, _spread(receiver.diffusion, step), rng)
    else:
        assert isinstance(receiver, Pipe)
        pipe = receiver.distance, receiver.receiver_length, receiver.pipe_radius, step * receiver.flow[0]
        _pass_pipe(counts, lifetimes, release, pipe, _spread(receiver.diffusion, step), rng)


def _spread(diffusion: float, seconds: float) -> float:
    """The deviation of a molecule's move along one axis."""
    return math.sqrt(2 * diffusion * seconds)


@kernel
def _pass_sphere(
    counts: Array, lifetimes: Array, release: float, start: Array, drift: Array, spread: float, radius: float,
    rng: np.random.Generator,
) -> None:  # fmt: skip
    """Nothing is in a molecule's way, so a Gaussian jump over any time is exact and no finer steps are needed.

    The axes move independently. Each is brought up to date, in one jump, only if those before it leave the molecule a
    chance of being inside.
    """
    position, updated = np.empty(3, np.float64), np.empty(3, np.float64)
    for lifetime in lifetimes:
        for axis in range(3):
            position[axis], updated[axis] = start[axis], release - 1
        for instant in range(int(lifetime)):
            room = radius**2
            for axis in range(3):
                steps = instant - updated[axis]
                position[axis] += steps * drift[axis] + math.sqrt(steps) * spread * rng.standard_normal()
                updated[axis] = instant
                room -= position[axis] ** 2
                if room < 0:
                    break
            else:
                counts[instant] += 1


@kernel
def _meet_sphere(
    counts: Array, lifetimes: Array, release: float, sphere: tuple[float, float, float], spread: float,
    rng: np.random.Generator,
) -> None:  # fmt: skip
    """Only a molecule's gap to the surface matters. Its steps are long while that is wide.

    Between the two ends of a step, the path is a Brownian bridge, whose lowest point can be drawn exactly. The surface
    pushes the path back by the depth that it would have reached, and absorbs it with the probability
    1 - exp(-depth * w / D). `reactivity` is w / D.
    """
    distance, radius, reactivity = sphere
    for lifetime in lifetimes:
        time, gap = release, distance - radius
        while time < lifetime:
            reading = math.floor(time)
            duration = (max(gap / 2, _FINEST_STEP * radius) / spread) ** 2
            end = min(time + duration, reading + 1, lifetime)
            size = spread * math.sqrt(end - time)
            sideways = 2 * size**2 * rng.standard_exponential()
            later = math.sqrt((radius + gap + size * rng.standard_normal()) ** 2 + sideways) - radius
            depth = (math.sqrt((gap - later) ** 2 + 2 * size**2 * rng.standard_exponential()) - gap - later) / 2
            if depth > 0 and depth * reactivity > rng.standard_exponential():
                if reading >= 0:
                    counts[reading] += 1
                break
            time, gap = end, later + max(depth, 0.0)


@kernel
def _pass_pipe(
    counts: Array, lifetimes: Array, release: float, pipe: tuple[float, float, float, float], spread: float,
    rng: np.random.Generator,
) -> None:  # fmt: skip
    """The wall reflects. At the share `off_axis` of the radius, the flow is 2 (1 - off_axis²) times its mean."""
    distance, length, radius, mean_speed = pipe
    for lifetime in lifetimes:
        time, along, off_axis = release, 0.0, math.sqrt(rng.random())
        for reading in range(int(lifetime)):
            duration = reading + 1 - time
            steps = math.ceil(duration * (spread / (_PIPE_STEP * radius)) ** 2)
            size = spread / radius * math.sqrt(duration / steps)
            for _ in range(steps):
                later = math.hypot(off_axis + size * rng.standard_normal(), size * rng.standard_normal())
                later = min(later, 2 - later)
                along += mean_speed * (2 - off_axis**2 - later**2) * duration / steps
                off_axis = later
            time, along = reading + 1.0, along + spread * math.sqrt(duration) * rng.standard_normal()
            counts[reading] += abs(along - distance) <= length / 2
