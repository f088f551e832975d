"""The response to one pulse, by regressing the readings on the releases. With `t[k]` and `s[k]` their times and sizes,

    y(t) = baseline(t) + sum over k of s[k] (1 + scatter[k]) h(t - t[k] - jitter[k]) + e(t)

The response `h` and the baseline are straight lines between knots. Their bends, and each pulse's scatter and jitter,
have priors whose widths are those of most evidence (MacKay's rule), and so are measured too. `Noise` describes `e`.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import block_diag
from scipy.signal import detrend

from nodes.dsp.arrays import Array, Floats
from nodes.dsp.measuring.noise import Noise, roughness
from nodes.dsp.measuring.releases import Releases

_BODY_KNOTS = 160
"""The most knots before the tail. Within that number, they are a reading apart."""
_TAIL_GROWTH = 1.1
"""The factor by which each interval of the tail is longer than the one before."""
_ROUNDS, _PRIOR_ROUNDS = 6, 3
_BEND_FREEDOM = 2.0
"""Bends follow Student's t distribution, so that a sharp rise does not make the whole curve rough."""
_OUTLIER = 4.0
"""Standard deviations beyond which a reading counts less."""
_WHITE_FLOOR = 0.05
"""The share of the noise that is taken as white in any case. With none, a smooth misfit costs next to nothing."""
_REST = 16, 64
"""The fewest and the most readings before a lone pulse on which the noise is measured."""


class Overlaps(NamedTuple):
    """An entry for each reading that each pulse reaches."""

    readings: Array
    pulses: Array
    ages: Floats
    sizes: Floats
    count: int  # type: ignore[assignment]
    """Of all readings."""

    @staticmethod
    def of(releases: Releases) -> "Overlaps":
        times = releases.trace.times
        firsts, ends = times.searchsorted(releases.times), times.searchsorted(releases.times + releases.span, "right")
        readings = np.concatenate([np.arange(first, end) for first, end in zip(firsts, ends, strict=True)])
        pulses = np.arange(len(firsts)).repeat(ends - firsts)
        return Overlaps(readings, pulses, times[readings] - releases.times[pulses], releases.sizes[pulses], len(times))

    def signal(self, heights: Floats) -> Floats:
        """All pulses together, given the response at each entry's age."""
        return np.asarray(np.bincount(self.readings, self.sizes * heights, self.count))

    def by_pulse(self, heights: Floats) -> sparse.csr_array:
        """The same with a column for each pulse."""
        shape = self.count, self.pulses.max() + 1
        return sparse.csr_array((self.sizes * heights, (self.readings, self.pulses)), shape)


@dataclass(frozen=True)
class Measurement:
    """In seconds and in the readings' unit."""

    releases: Releases
    knots: Floats
    response: Floats
    uncertainty: Floats
    """The response's standard error at each knot."""
    baseline: Floats
    signal: Floats
    """What pulses of the usual shape add to each reading."""
    irregularity: Floats
    """What their scatter and jitter add."""
    noise: Noise
    scatter: float | None
    jitter: float | None
    nonlinearity: float | None
    """The share of the signal, by standard deviation, that only the front end's nonlinear terms explain."""

    @property
    def residuals(self) -> Floats:
        return np.asarray(self.releases.trace.values[:, 0] - self.baseline - self.signal - self.irregularity)


class _Prior:
    """For one group of coefficients, the products of `rows` with them are independent, with these precisions."""

    def __init__(self, rows: Floats, deviation: float, is_heavy_tailed: bool = False, is_centred: bool = False) -> None:
        self.rows, self.precision = rows, deviation**-2
        self._weights, self._is_heavy_tailed, self._is_centred = np.ones(len(rows)), is_heavy_tailed, is_centred

    def matrix(self) -> Floats:
        """A centred group has the mean 0, since what all pulses share belongs to the response."""
        own = (self.rows.T * self.precision * self._weights) @ self.rows + 1e-6 * np.eye(len(self.rows.T))
        return np.asarray(own + 1e4 * self.precision * self._is_centred)

    def update(self, coefficients: Floats, covariance: Floats) -> None:
        squares, variances = (self.rows @ coefficients) ** 2, ((self.rows @ covariance) * self.rows).sum(axis=1)
        determined = max(0, np.sum(1 - self.precision * self._weights * variances) - self._is_centred)
        self.precision = float(np.clip((determined + 1e-3) / (self._weights @ squares + 1e-15), 1e-2, 1e10))
        if self._is_heavy_tailed:
            self._weights = (_BEND_FREEDOM + 1) / (_BEND_FREEDOM + self.precision * (squares + variances))


def measure(releases: Releases) -> Measurement:
    trace, overlaps, is_lone = releases.trace, Overlaps.of(releases), len(releases.times) == 1
    centre, unit, step = float(np.median(trace.values)), float(np.ptp(trace.values)), trace.usual_step()
    values, knots = (trace.values[:, 0] - centre) / unit, _knots(releases)
    free = slice(1, None if is_lone else -1)  # The response begins at 0, and ends there unless it is cut short.
    columns = [
        _hats(overlaps.ages, knots, overlaps.readings, overlaps.sizes, len(values))[:, free],
        _hats(trace.times, releases.baseline_knots, np.arange(len(values)), 1.0, len(values)),
    ]
    priors = [_Prior(_bends(len(knots))[:, free], 0.02, True), _Prior(_bends(len(releases.baseline_knots)), 0.02)]
    noise, levels, trust = Noise(max(roughness(values), 1e-5)), np.zeros(len(values)), np.ones(len(values))
    response, random = np.zeros(len(knots)), np.random.default_rng(0)
    for turn in range(_ROUNDS):
        if turn and not is_lone:
            slopes = np.interp(overlaps.ages, knots, np.gradient(response, knots) * step)
            columns[2:] = overlaps.by_pulse(np.interp(overlaps.ages, knots, response)), overlaps.by_pulse(-slopes)
            priors += [_Prior(np.eye(len(releases.times)), width, is_centred=True) for width in (0.05, 0.2)][
                : 4 - len(priors)
            ]
        design, whitener = sparse.hstack(columns, format="csr"), noise.whitener(levels)
        weighting = sparse.diags_array(trust) @ whitener
        groups, covariance = _posterior(weighting @ design, weighting @ values, priors)
        response[free], parts = groups[0], [part @ group for part, group in zip(columns, groups, strict=True)]
        levels = (parts[0] / max(response, key=abs)).clip(0)
        residuals = values - sum(parts)
        trust = np.sqrt(_OUTLIER / np.maximum(np.abs(whitener @ residuals), _OUTLIER))
        # The best fit follows some of the noise. The residuals of a draw from the posterior have all of it.
        draw = np.linalg.cholesky(covariance) @ random.normal(size=len(covariance))
        errors = residuals + design @ draw
        noise = Noise.of(errors, levels, 1.0 if is_lone else _WHITE_FLOOR)
    noise = Noise.of(errors, levels)
    # A free curve through a lone pulse follows slow noise too, so its noise is that of the readings before it.
    rest = values[trace.times < releases.times[0]][-_REST[1] :]
    if is_lone and len(rest) >= _REST[0] and np.ptp(rest):
        noise = Noise.of(detrend(rest), 0 * rest)._replace(growth=noise.growth)
    uncertainty = np.zeros(len(knots))
    uncertainty[free] = np.sqrt(covariance.diagonal()[: len(groups[0])])
    spreads = [None, None] if is_lone else [priors[2].precision ** -0.5, step * priors[3].precision ** -0.5]
    bent = _nonlinear_terms(releases, overlaps, knots, response, parts[0])
    nonlinearity = _share(bent, columns, weighting, covariance, residuals, parts[0]) if releases.period else None
    return Measurement(
        releases, knots, unit * response, unit * uncertainty, centre + unit * parts[1], unit * parts[0],
        unit * sum(parts[2:], 0 * values), noise._replace(deviation=unit * noise.deviation), spreads[0], spreads[1],
        nonlinearity,
    )  # fmt: skip


def _posterior(design: sparse.csr_array, target: Floats, priors: list[_Prior]) -> tuple[list[Floats], Floats]:
    """The coefficients in their groups, and their covariance. The priors are updated on the way."""
    products, scores = (design.T @ design).toarray(), design.T @ target
    ends = np.cumsum([len(prior.rows.T) for prior in priors])
    for _ in range(_PRIOR_ROUNDS):
        precision = products + block_diag(*(prior.matrix() for prior in priors))
        root = np.linalg.inv(np.linalg.cholesky(precision + 1e-12 * np.diag(precision.diagonal())))
        covariance = root.T @ root
        groups = np.split(covariance @ scores, ends[:-1])
        for prior, group, end in zip(priors, groups, ends, strict=True):
            prior.update(group, covariance[end - len(group) : end, end - len(group) : end])
    return groups, covariance + 1e-12 * np.diag(covariance.diagonal())


def _knots(releases: Releases) -> Floats:
    body = min(releases.body, releases.span)
    step = max(min(releases.trace.usual_step(), (releases.period or np.inf) / 4), body / _BODY_KNOTS)
    knots = list(np.arange(0, body - step / 2, step)) or [0.0]
    while knots[-1] + 1.5 * step < releases.span:
        knots.append(knots[-1] + step)
        step = min(step * _TAIL_GROWTH, max(step, releases.span / 12))
    return np.array([*knots, releases.span])


def _hats(places: Floats, knots: Floats, rows: Array, sizes: Floats | float, count: int) -> sparse.csr_array:
    """A column for each knot. Each place shares its size between the two knots around it."""
    left, share = np.divmod(np.interp(places, knots, np.arange(len(knots))), 1)
    columns = np.concatenate((left, np.minimum(left + 1, len(knots) - 1))).astype(int)
    weights = np.concatenate((sizes * (1 - share), sizes * share))
    return sparse.csr_array((weights, (np.tile(rows, 2), columns)), (count, len(knots)))


def _bends(count: int) -> Floats:
    return np.diff(np.eye(count), 2, axis=0)


def _nonlinear_terms(releases: Releases, overlaps: Overlaps, knots: Floats, response: Floats, signal: Floats) -> Floats:
    """The front end's two kinds: a pulse straight after another may differ, and so may one on a high level."""
    follows = np.diff(releases.times, prepend=-np.inf) < 1.5 * (releases.period or 0)
    shapes = (np.interp(overlaps.ages, knots, shape) for shape in (response, np.gradient(response, knots)))
    return np.column_stack([*(overlaps.signal(follows[overlaps.pulses] * shape) for shape in shapes), signal**2])


def _share(
    terms: Floats, columns: list[sparse.csr_array], weighting: sparse.csr_array, covariance: Floats, residuals: Floats,
    signal: Floats,
) -> float:  # fmt: skip
    """What further terms would explain beyond any response and baseline, over the signal."""
    design, weighted = weighting @ sparse.hstack(columns, format="csr"), weighting @ terms
    shared = design.T @ weighted
    information = weighted.T @ weighted - shared.T @ covariance @ shared
    explained = terms @ np.linalg.lstsq(information, weighted.T @ (weighting @ residuals))[0]
    linear = sparse.hstack(columns[:2]).toarray()
    return float((explained - linear @ np.linalg.lstsq(linear, explained)[0]).std() / signal.std())
