"""Deciding the bits of all packets together.

Given the responses, the whitened trace is r = H b + noise, where column i of H is the signature of bit b[i] = ±1. With
all senders' bits in order of time, G = Hᵀ W H is banded. Factor G + I = Fᵀ F with F lower triangular. Then

    u = F⁻ᵀ Hᵀ W r

is the output of a whitened matched filter, and the likeliest bits minimise |u - F b|². The added I changes nothing,
since bᵀb is constant, and it moves each bit's energy into its first taps. This is one binary channel with interference
that changes from step to step, so one small trellis serves any number of senders.
"""

from dataclasses import replace

import numpy as np
from scipy.linalg import blas, cholesky_banded, lapack

from nodes.dsp.arrays import Array, Floats
from nodes.dsp.compiled import kernel
from nodes.dsp.estimation import tuning
from nodes.dsp.senders.arrival import LEAD, swing_matrix
from nodes.dsp.senders.regression import JointFit
from nodes.dsp.trellis.reduced import reduced_state_llrs


def iterate(fit: JointFit, rounds: int) -> JointFit:
    """Expectation maximisation: decide the bits given the responses, then fit the responses given the bits."""
    for _ in range(rounds):
        arrivals = [
            replace(arrival, llrs=llrs, tap_variances=fit.tap_variances(number))
            for number, (arrival, llrs) in enumerate(zip(fit.arrivals, joint_llrs(fit), strict=True))
        ]
        fit = JointFit(fit.window, arrivals, fit.next_weights, fit.likelier_coupling())
    return fit


def joint_llrs(fit: JointFit) -> list[Floats]:
    """For each packet, the log-likelihood ratios of its bits. Those outside the window get 0."""
    arrivals = fit.arrivals
    if not arrivals:
        return []
    signatures = np.array([swing_matrix(a.sender) @ taps for a, taps in zip(arrivals, fit.taps, strict=True)])
    owners = np.repeat(np.arange(len(arrivals)), [arrival.sender.bits for arrival in arrivals])
    starts = np.concatenate([arrival.bit_starts for arrival in arrivals]) - LEAD - fit.window.first
    # Latest first, because LAPACK factors G as L Lᵀ, and F is Lᵀ with both its axes reversed.
    order = np.argsort(-starts, kind="stable")
    order = order[(starts[order] > -signatures.shape[1]) & (starts[order] < len(fit.errors))]
    llrs, starts = np.zeros(len(starts)), starts[order]
    if not len(order):
        return [np.zeros(arrival.sender.bits) for arrival in arrivals]
    overlapping = np.searchsorted(-starts, signatures.shape[1] - starts) - np.arange(len(starts))
    band, matched = np.zeros((overlapping.max(), len(starts))), np.zeros(len(starts))
    # Dividing each chip by its gain gives all the bits of a packet one signature.
    precisions, errors = fit.precisions * fit.gains**2, fit.errors / fit.gains[:, None]
    _correlate(signatures, owners[order], starts, precisions, errors, band, matched)

    # The errors are r - H E[b], so G E[b] is added to get Hᵀ W r.
    signs = np.concatenate([arrival.signs for arrival in arrivals])[order]
    matched += blas.dsbmv(len(band) - 1, 1.0, band, signs, lower=True)
    matched -= np.concatenate([fit.self_support(number) for number in range(len(arrivals))])[order]
    band[0] += 1
    factor = cholesky_banded(band, lower=True, check_finite=False)
    whitened = lapack.dtbtrs(factor, matched, uplo="L")[0]

    llrs[order] = reduced_state_llrs(whitened[::-1], factor.T[::-1], tuning.STATE_BITS)[::-1]
    return np.split(llrs, np.cumsum([arrival.sender.bits for arrival in arrivals[:-1]], dtype=int))


@kernel
def _correlate(
    signatures: Floats, owners: Array, starts: Array, weights: Floats, errors: Floats, band: Floats, matched: Floats
) -> None:
    """Add G[i + d, i] to `band[d, i]`, and Hᵀ W e to `matched`. The bits' starts fall as i rises."""
    _, length, width = signatures.shape
    for i in range(len(starts)):
        for n in range(max(starts[i], 0), min(starts[i] + length, len(weights))):
            for m in range(width):
                matched[i] += weights[n] * signatures[owners[i], n - starts[i], m] * errors[n, m]
        for j in range(i, min(i + len(band), len(starts))):
            total = 0.0
            for n in range(max(starts[i], 0), min(starts[j] + length, len(weights))):
                product = 0.0
                for m in range(width):
                    product += signatures[owners[i], n - starts[i], m] * signatures[owners[j], n - starts[j], m]
                total += weights[n] * product
            band[j - i, i] = total
