"""The evidence: the density of the data, for any factors on the prior's and the noise's covariance.

Once the model is linear, the whitened data less their expected value are Gaussian::

    cov = prior_factor * (root.T @ root + np.diag(ridge)) + noise_factor * np.eye(K)
    log_density = stats.multivariate_normal(cov=cov).logpdf(data)

One decomposition serves every pair of factors, and nothing below forms a K by K matrix.
"""

import numpy as np
import scipy
from scipy.special import logsumexp, softmax

from ekilib._core.least_squares import significant_svd, thin_svd
from ekilib._core.validate import Array

VAGUENESS = np.log(10)  # the scale of a Cauchy prior on a factor's logarithm, within the next limit
WIDEST = np.log(1e30)
N_NODES, N_ZOOMS, NEGLIGIBLE = 101, 4, 12.0  # of the grid; the last is a fall in the log density
N_FACTORS = 1001  # pairs that stand for their posterior


class Spectrum:
    """The covariance above, by the `variances` of its first part along the rows of `axes`.

    The axes span the rows of `root`. Outside that span the ridge is replaced by its average, which
    is the last of the variances. The rows of `root`, and then K for the ridge, have `loadings` on
    the axes.
    """

    def __init__(self, root: Array, ridge: Array) -> None:
        basis = significant_svd(root.T)[0].T
        values, vectors = np.linalg.eigh(basis * ridge @ basis.T)
        of_ridge = vectors * np.sqrt(np.maximum(values, 0)) @ vectors.T
        stacked = np.vstack([root @ basis.T, of_ridge])
        left, sizes, turn = thin_svd(stacked)
        self.loadings = np.vstack([left[: len(root)], basis.T @ left[len(root) :]])
        self.axes, n_outside = turn @ basis, len(ridge) - len(basis)
        outside = max(ridge.sum() - values.sum(), 0) / max(n_outside, 1)
        self.variances = np.append(sizes**2, outside)
        self._counts = np.append(np.ones(len(basis)), n_outside)

    def terms(self, data: Array, factors: Array) -> tuple[Array, Array]:
        """The squared size of `data`, (..., K), and log det(2 pi cov), for `factors`, (..., 2)."""
        along = data @ self.axes.T
        outside = np.sum((data - along @ self.axes) ** 2, axis=-1, keepdims=True)
        total = factors[..., :1] * self.variances + factors[..., 1:]
        size = np.sum(np.concatenate([along**2, outside], axis=-1) / total, axis=-1)
        return size, np.log(2 * np.pi * total) @ self._counts

    def log_density(self, data: Array, factors: Array) -> Array:
        return -np.add(*self.terms(data, factors)) / 2


def integrate_factors(spectrum: Spectrum, data: Array, unknown: Array) -> tuple[Array, float]:
    """Equally likely pairs of factors, (N, 2), and the log evidence with them integrated out.

    The pairs rise in the noise's factor. `unknown` says which of the two are to be estimated. The
    grid runs along the log of their ratio, and closes in on the mass. If both are unknown, each
    ratio has a best common scale, and a second axis crosses that.
    """
    if not unknown.any():
        return np.ones((1, 2)), float(spectrum.log_density(data, np.ones(2)))
    low, high, across = -WIDEST, WIDEST, np.sqrt(2 / data.size) * np.arange(-5, 8, 0.5)
    for _ in range(N_ZOOMS):
        line, cell = np.linspace(low, high, N_NODES, retstep=True)
        logs = line[:, None, None] * np.eye(2)[unknown.argmax()]
        if unknown.all():
            best = np.maximum(spectrum.terms(data, np.exp(logs))[0] / data.size, np.exp(-WIDEST))
            logs, cell = logs + (np.log(best) + across)[..., None], cell * (across[1] - across[0])
        log_p = spectrum.log_density(data, np.exp(logs))
        log_p += scipy.stats.cauchy.logpdf(logs[..., unknown], 0, VAGUENESS).sum(axis=-1)
        (near,) = np.nonzero(log_p.max(axis=1) >= log_p.max() - NEGLIGIBLE)
        low, high = line[np.clip([near[0] - 1, near[-1] + 1], 0, N_NODES - 1)]
    chances = (np.arange(N_FACTORS) + 0.5) / N_FACTORS
    picks = logs.reshape(-1, 2)[np.searchsorted(np.cumsum(softmax(log_p)), chances)]
    return np.exp(picks[np.argsort(picks[:, 1], stable=True)]), float(
        logsumexp(log_p) + np.log(cell)
    )
