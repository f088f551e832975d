"""Ridge regression: the posterior of a linear model's coefficients under a Gaussian prior around zero."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from nodes.dsp.arrays import Floats


class Ridge(NamedTuple):
    coefficients: Floats
    factor: Floats
    """The lower Cholesky factor of their precision."""

    def covariance(self) -> Floats:
        lower = lapack.dpotri(self.factor, lower=True)[0]
        return np.asarray(lower + np.tril(lower, -1).T)

    def log_volume_ratio(self, prior: Floats) -> float:
        """ln of the prior's volume over the posterior's: the Occam factor that each target pays."""
        return float(np.log(self.factor.diagonal()).sum() - np.log(prior).sum() / 2)


def ridge(products: Floats, cross: Floats, prior: Floats) -> Ridge:
    """Solve (Xᵀ W X + diag(prior)) c = Xᵀ W y. `prior` holds precisions, and `cross` may have a column a target."""
    factor = np.linalg.cholesky(products + np.diag(prior))
    return Ridge(lapack.dpotrs(factor, cross, lower=True)[0], np.asarray(factor, float))
