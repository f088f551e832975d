"""The model of a trace that holds several packets, and how well it fits.

The M samples of chip n are regressed on the chips x_p of every packet p, the samples before them and a constant:

    y[n] = sum_p sum_k g_p[k] x_p[n - k] + sum_j A[j] y[n - j] + c + e[n]

The past samples shorten long tails, follow a drifting baseline and whiten the noise. The error e[n] has Student's t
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
from nodes.dsp.senders.arrival import TAPS, Arrival, swing_matrix
from nodes.dsp.senders.design_matrix import DesignMatrix
from nodes.dsp.senders.window import ChipWindow

_DEGREES_OF_FREEDOM = 5.0
"""Of the noise. Fewer ignore outliers better, and waste more of Gaussian noise."""
_SCALE_SPAN = 161
"""Chips over which the noise's scale is averaged. Fewer follow it faster, and less exactly."""
_LEAST_SCALE = 0.02
"""Of the window's average. Lower trusts quiet stretches more, until a noiseless pause outweighs every packet."""
_LEAST_NOISE = 1e-3
"""In any direction of S, as a share of its mean. Samples that are interpolated from the same readings have none."""
_FLAT_PRIOR = 1e3
"""The variance for A and c, which the data always determine."""
_NEIGHBOURS = (0.15, 1, 0.15)
"""How a tap's variance is pooled with those beside it. More suits a smooth response, and less a spike."""


class JointFit:
    """The posterior of the coefficients, given the packets' bits as far as these are known.

    `weights` are the noise precisions of the chips, from an earlier fit. Uncertain bits shrink their packet's taps, as
    variational Bayes has it. A packet with no bit decided is exempt, so that its preamble gives a first response.
    """

    def __init__(self, window: ChipWindow, arrivals: Sequence[Arrival], weights: Floats | None = None) -> None:
        self.window, self.arrivals = window, tuple(arrivals)
        self.weights = window.present.astype(float) if weights is None else weights
        width, taps = window.width, len(arrivals) * TAPS
        design = DesignMatrix(window, arrivals, self.weights)
        products = design.products()
        cross = products[:-width, -width:]

        variances = np.full(len(cross), _FLAT_PRIOR)
        variances[:taps] = np.ravel([arrival.tap_variances for arrival in arrivals])
        penalty = np.diag(1 / variances)
        for number, arrival in enumerate(arrivals):
            if arrival.llrs.any():
                swing, own = swing_matrix(arrival.sender), _taps_of(number)
                penalty[own, own] += swing.T @ swing * (self._bit_weights(arrival) @ (1 - arrival.signs**2))
        self._factor = np.linalg.cholesky(products[:-width, :-width] + penalty)
        self._coefficients = lapack.dpotrs(self._factor, cross, lower=True)[0]

        count = window.present.sum()
        noise = (products[-width:, -width:] - cross.T @ self._coefficients) / count
        noise += np.eye(width) * (_LEAST_NOISE * np.trace(noise) / width + 1e-6)
        whitener = np.linalg.inv(np.linalg.cholesky(noise)).T
        whitened = self._coefficients @ whitener
        self.taps: Floats = whitened[:taps].reshape(-1, TAPS, width)
        """`[p, k, m]`: g, in units in which S is the identity."""
        self.errors: Floats = design.errors(self._coefficients) @ whitener
        """`[n, m]`: e, likewise."""
        self.precisions, log_likelihood = _student(self.errors, self.weights, window)

        occam = width * (np.log(np.diag(self._factor)).sum() + np.log(variances).sum() / 2)
        self.evidence = float(
            log_likelihood
            + count * np.log(np.diag(whitener)).sum()
            - (whitened * (penalty @ whitened)).sum() / 2
            - occam
            - sum(_information(arrival) for arrival in arrivals)
        )
        """About ln p(samples | packets), with taps and bits integrated out, so that a packet must earn its place."""

    def with_arrivals(self, arrivals: Sequence[Arrival]) -> "JointFit":
        """A new fit to the same window, with the noise precisions that this one has found."""
        typical = np.exp(np.log(self.precisions[self.window.present]).mean())
        return JointFit(self.window, arrivals, self.precisions / typical)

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
        variances = convolve1d(squares, _NEIGHBOURS) / convolve1d(np.maximum(gamma, 1e-6), _NEIGHBOURS)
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
        lower = lapack.dpotri(self._factor, lower=True)[0]
        return np.asarray(lower + np.tril(lower, -1).T)

    def _bit_weights(self, arrival: Arrival) -> Floats:
        return self.window.at(self.weights, arrival.bit_starts + arrival.sender.code_length // 2)


def _taps_of(number: int) -> slice:
    return slice(number * TAPS, (number + 1) * TAPS)


def _student(errors: Floats, weights: Floats, window: ChipWindow) -> tuple[Floats, float]:
    """The expected precision of each chip's noise, and the log-likelihood of the whitened errors."""
    nu, width, present = _DEGREES_OF_FREEDOM, errors.shape[1], window.present
    squares = (errors[present] ** 2).sum(axis=1)
    tamed = squares * (nu + width) / (nu + squares * weights[present])
    scales = uniform_filter1d(tamed, _SCALE_SPAN) / width + _LEAST_SCALE
    precisions = np.zeros(len(errors))
    precisions[present] = (nu + width) / (nu * scales + squares)
    return precisions, -float(((nu + width) * np.log1p(squares / (nu * scales)) + width * np.log(scales)).sum()) / 2


def _information(arrival: Arrival) -> float:
    """The divergence of the bits' posterior from fair bits: ln 2 for each that is certain."""
    doubled = 1 + np.concatenate((arrival.signs, -arrival.signs))
    return float(xlogy(doubled, doubled).sum()) / 2
