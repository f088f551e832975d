"""The model of a trace that holds several packets, and how well it fits.

The M samples of chip n are regressed on the chips x_p of every packet p, the samples before them and a constant:

    y[n] = exp(r l[n]) sum_p sum_k g_p[k] x_p[n - k] + sum_j A[j] y[n - j] + c + e[n]

The past samples shorten long tails, follow a drifting baseline and whiten the noise. The coupling r lets a pulse's
effect depend on the level l[n] just before it, as it does if the sensor saturates. The error e[n] has Student's t
distribution, with a covariance S times a scale that changes slowly, since a busy channel is noisier than an idle one.
Tap g_p[k] has the prior N(0, v_p[k] S). The variances v are learnt too, which switches off the taps that hold nothing
(automatic relevance determination).
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy.linalg import lapack
from scipy.ndimage import convolve1d, uniform_filter1d
from scipy.special import xlogy

from nodes.dsp.arrays import Floats
from nodes.dsp.estimation import tuning
from nodes.dsp.estimation.model.ridge import ridge
from nodes.dsp.estimation.summaries import running_mean
from nodes.dsp.senders.arrival import TAPS, Arrival, swing_matrix
from nodes.dsp.senders.design_matrix import DesignMatrix
from nodes.dsp.senders.window import ChipWindow, past_of

_LEAST_SCALE = 0.02
"""Of the noise, as a share of the window's average. Without it a noiseless pause would outweigh every packet."""
_FLAT_PRIOR = 1e-3
"""The precision of A and c, which the data always determine."""


class JointFit:
    """The posterior of the coefficients, given the packets' bits as far as these are known.

    `weights` are the noise precisions of the chips, from an earlier fit. Uncertain bits shrink their packet's taps, as
    variational Bayes has it. A packet with no bit decided is exempt, so that its preamble gives a first response.
    """

    def __init__(
        self, window: ChipWindow, arrivals: Sequence[Arrival], weights: Floats | None = None, coupling: float = 0.0
    ) -> None:
        self.window, self.arrivals = window, tuple(arrivals)
        self.weights = window.present * (1.0 if weights is None else weights)
        self.coupling, self.gains = coupling, np.exp(coupling * window.levels)
        self._design = DesignMatrix(window, arrivals, self.weights, self.gains)
        width, taps, products = window.width, len(arrivals) * TAPS, self._design.products()
        for number, arrival in enumerate(arrivals):
            if arrival.llrs.any():
                swing, own = swing_matrix(arrival.sender), _taps_of(number)
                products[own, own] += swing.T @ swing * (self._bit_weights(arrival) @ (1 - arrival.signs**2))
        cross = products[:-width, -width:]
        prior = np.full(len(cross), _FLAT_PRIOR)
        prior[:taps] = 1 / np.ravel([arrival.tap_variances for arrival in arrivals])
        self._ridge = ridge(products[:-width, :-width], cross, prior)
        self._coefficients = self._ridge.coefficients

        count = window.present.sum()
        squares = products[-width:, -width:] - cross.T @ self._coefficients
        noise = squares / count
        # Samples that are interpolated from the same readings have no noise in some directions.
        noise += np.eye(width) * (tuning.LEAST_NOISE * np.trace(noise) / width + 1e-6)
        self._whitener = np.linalg.inv(np.linalg.cholesky(noise)).T
        whitened = self._coefficients @ self._whitener
        self.taps: Floats = whitened[:taps].reshape(-1, TAPS, width)
        """`[p, k, m]`: g, in units in which S is the identity."""
        self.errors: Floats = self._design.errors(self._coefficients) @ self._whitener
        """`[n, m]`: e, likewise."""
        self.precisions, log_likelihood = _student(self.errors, self.weights, window)

        # What the prior and the uncertain bits add to the sum of squares.
        penalty = np.trace(self._whitener.T @ squares @ self._whitener) - self.weights @ (self.errors**2).sum(axis=1)
        self.evidence = float(
            log_likelihood
            + count * np.log(self._whitener.diagonal()).sum()
            - penalty / 2
            - width * self._ridge.log_volume_ratio(prior)
            - sum(_information(arrival) for arrival in arrivals)
        )
        """About ln p(samples | packets), with taps and bits integrated out, so that a packet must earn its place."""

    def with_arrivals(self, arrivals: Sequence[Arrival]) -> "JointFit":
        """A new fit to the same window, with the noise precisions that this one has found."""
        return JointFit(self.window, arrivals, self.next_weights, self.coupling)

    @cached_property
    def next_weights(self) -> Floats:
        """The precisions over their geometric mean. A chip that is not present has 1, in case it comes to be."""
        present = self.window.present
        return np.where(present, self.precisions / np.exp(np.log(self.precisions[present]).mean()), 1.0)

    def likelier_coupling(self) -> float:
        """A Gauss-Newton step for r. The signal's mean is left out, since the past samples can stand for it."""
        if not self.arrivals:
            return 0.0
        signal = self._design.packet_sum(self.taps.reshape(-1, self.window.width))
        slopes = (signal - running_mean(signal, -TAPS, TAPS)) * self.window.levels[:, None]
        prior = tuning.COUPLING_PRIOR**-2
        score = self.precisions @ (self.errors * slopes).sum(axis=1) - prior * self.coupling
        return self.coupling + float(score / (self.precisions @ (slopes**2).sum(axis=1) + prior))

    def error_slopes(self) -> Floats:
        """`[n, m]`: the derivative of the errors by the time of sampling, in chips.

        Only the part that the packets explain is kept, since the slopes of the noise say nothing of the clock.
        """
        slopes, taps = self.window.slopes, len(self.arrivals) * TAPS
        slopes = (slopes - past_of(slopes) @ self.predictor) @ self._whitener
        slope_taps = lapack.dpotrs(self._ridge.factor[:taps, :taps], self._design.packet_products(slopes), lower=True)[
            0
        ]
        return self._design.packet_sum(slope_taps)

    @property
    def predictor(self) -> Floats:
        """A: `window.past @ predictor` is what the past samples predict."""
        return np.asarray(self._coefficients[len(self.arrivals) * TAPS : -1])

    @cached_property
    def responses(self) -> Floats:
        """`[p, k, m]`: what one chip of each packet adds to the trace, in the trace's units."""
        count, _, width = self.taps.shape
        order = len(self.predictor)
        row = np.hstack((np.zeros((count, order)), self._coefficients[: count * TAPS].reshape(count, TAPS * width)))
        for at in range(0, TAPS * width, width):
            row[:, at + order : at + order + width] += row[:, at : at + order] @ self.predictor
        return row[:, order:].reshape(self.taps.shape) * self.window.scale

    def peak(self, number: int) -> int:
        """The tap at which a packet's response is largest. It is smoothed first, so that a spike does not count."""
        return int(np.abs(convolve1d(self.responses[number].mean(axis=1), [1, 2, 1], mode="constant")).argmax())

    def tap_variances(self, number: int) -> Floats:
        """MacKay's update of a packet's prior: v = g² / gamma, with gamma = 1 - posterior variance / prior variance."""
        gamma = 1 - np.diag(self._covariance)[_taps_of(number)] / self.arrivals[number].tap_variances
        squares = (self.taps[number] ** 2).mean(axis=1)
        variances = squares / np.maximum(gamma, 1e-6)
        return np.asarray(variances + 1e-4 * variances.max() + 1e-6)  # or a tap that is once off would stay off

    def self_support(self, number: int) -> Floats:
        """What each bit adds to its own matched filter's output, by having pulled the taps towards itself.

        It is M w tr(D C Dᵀ) times the bit's mean, with C the taps' covariance. Left in, it would confirm every error.
        """
        arrival, own = self.arrivals[number], _taps_of(number)
        swing = swing_matrix(arrival.sender)
        leverage = self.taps.shape[2] * (swing @ self._covariance[own, own] * swing).sum()
        return np.asarray(leverage * self._bit_weights(arrival) * arrival.signs)

    @cached_property
    def _covariance(self) -> Floats:
        return self._ridge.covariance()

    def _bit_weights(self, arrival: Arrival) -> Floats:
        return self.window.at(self.weights * self.gains**2, arrival.bit_starts + arrival.sender.code_length // 2)


def _taps_of(number: int) -> slice:
    return slice(number * TAPS, (number + 1) * TAPS)


def _student(errors: Floats, weights: Floats, window: ChipWindow) -> tuple[Floats, float]:
    """The expected precision of each chip's noise, and the log-likelihood of the whitened errors."""
    nu, width, present = tuning.CHIP_FREEDOM, errors.shape[1], window.present
    squares = (errors[present] ** 2).sum(axis=1)
    tamed = squares * (nu + width) / (nu + squares * weights[present])
    scales = uniform_filter1d(tamed, tuning.CHIP_CONTEXT) / width + _LEAST_SCALE
    precisions = np.zeros(len(errors))
    precisions[present] = (nu + width) / (nu * scales + squares)
    return precisions, -float(((nu + width) * np.log1p(squares / (nu * scales)) + width * np.log(scales)).sum()) / 2


def _information(arrival: Arrival) -> float:
    """The divergence of the bits' posterior from fair bits: ln 2 for each that is certain."""
    doubled = 1 + np.concatenate((arrival.signs, -arrival.signs))
    return float(xlogy(doubled, doubled).sum()) / 2
