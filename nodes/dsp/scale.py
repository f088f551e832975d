"""Whether samples are on the scale of a link's counts at all. A wrong unit gives wrong bits and no error."""

import math

import numpy as np

from nodes.dsp.arrays import Array
from nodes.dsp.models import CountModel

_SYMBOLS = 2048
"""Only the first so many are looked at. More would cost time beside a fast detector, and a wrong unit is everywhere."""
_FEWEST_SYMBOLS = 32
"""Fewer counts may be low by chance."""
_FACTOR = 2.0
"""How far the scale may be off. Less would object to a link that is only roughly known; more would miss wrong units."""
_DEVIATIONS = 6.0
"""Of Poisson noise, which are allowed besides."""
_OUTLIERS = 0.01
"""The share of samples that may be too large, as a sensor's glitches are."""


def scale_mismatch(samples: Array, model: CountModel) -> str | None:
    """Why these rows of M samples cannot be the link's counts, or None if they can."""
    values = samples[:_SYMBOLS].ravel()
    if not len(values):
        return None
    highest = _FACTOR * model.largest_mean + _DEVIATIONS * math.sqrt(model.largest_mean + 1)
    if np.count_nonzero(values > highest) > _OUTLIERS * len(values):
        return f"the samples reach {values.max():.3g}, but no sample of the link expects over {model.largest_mean:.3g}"
    peak = model.noise + model.alphabet.shares[-1] * float(model.taps.max())
    if values.max() >= peak / _FACTOR:
        return None
    # No pulse shows. That is right while nothing is sent, if the counts are Poisson with the mean of the noise.
    if len(samples) < _FEWEST_SYMBOLS or _is_poisson(values, model.noise):
        return None
    return f"the samples reach only {values.max():.3g}, but a pulse on the link peaks at {peak:.3g}"


def _is_poisson(values: Array, mean: float) -> bool:
    """Whether the sum of the deviations from `mean`, and that of their squares, are as expected of Poisson counts."""
    deviations, count = values.astype(float) - mean, len(values)
    errors = np.array([deviations.sum(), deviations @ deviations - count * mean])
    variances = count * np.array([mean, mean + 2 * mean**2])
    return bool((np.abs(errors) <= _DEVIATIONS * np.sqrt(variances + 1)).all())
