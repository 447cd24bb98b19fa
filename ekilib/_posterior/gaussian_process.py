"""A Gaussian process for the residuals r(z), fitted to the runs Z, R that have been made.

For one component of the residuals, with k(a, b) = 1 / sqrt(1 + |(a - b) @ metric|^2):

    gain = np.linalg.solve(k(Z, Z) + nugget * np.eye(n), k(Z, z))
    mean, variance = gain.T @ R, scale * (1 - np.sum(gain * k(Z, z), axis=0))

All components share the kernel, so one eigendecomposition serves them. Each has its own scale and
nugget, and the nugget takes up a model's noise. A plane is fitted first, so that a linear model is
exact. Runs whose residuals lie far from the best ones count as noisy, since a model that is tame
near the data may be wild elsewhere.
"""

from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize
from scipy.spatial.distance import cdist

from ekilib._core.validate import Array

MAX_COMPONENTS = 40
NUGGETS = np.logspace(-10, 3, 27)
NEGLIGIBLE = 0.3  # noise deviations: a component that curves less has little say in the kernel
FIRST_STEPS, STEPS = 18, 6  # of the optimiser. Each round goes on from the last one's kernel.
SHORTER = 8  # times the last kernel, for a second place to start from
WILDNESS = -20, 2  # the range of its logarithm
WILD_STEP = 5  # in that logarithm, which the optimiser takes for a unit step
WILDEST = 30  # a distance over the usual one, beyond which a run is no less trusted


class Kernel(NamedTuple):
    """`metric` maps z to units of the correlation length. `wildness` scales the far runs' noise."""

    metric: Array
    log_wildness: float
    is_fitted: bool = True

    @staticmethod
    def first(d: int) -> "Kernel":
        """Under which two draws of the prior are well correlated."""
        return Kernel(np.eye(d) / (2 * d**0.5), -4.0, False)


class GaussianProcess:
    """The rows of `z` and `residuals` come with the best first.

    `start` is an earlier kernel, and `tame` the share of the runs that do not count as far.
    """

    def __init__(self, z: Array, residuals: Array, start: Kernel, tame: float) -> None:
        n, d = z.shape
        distances = np.linalg.norm(residuals - residuals[: n // 3 + 1].mean(axis=0), axis=1)
        far = np.maximum(distances / (np.quantile(distances, tame) + 1e-100), 1)
        self._wild = (np.minimum(far, WILDEST) - 1) ** 4
        self._centre, self._z = z.mean(axis=0), z - z.mean(axis=0)
        self._whiten = np.linalg.pinv(np.linalg.qr(self._z / n**0.5, mode="r")) / d**0.5
        self._terms, say = self._plane_terms(self._z), far[:, None] ** -2
        plane = np.linalg.lstsq(say * self._terms, say * residuals)[0]
        curved = residuals - self._terms @ plane
        axes = np.linalg.svd(say * curved, full_matrices=False)[2][:MAX_COMPONENTS]
        self.basis = np.linalg.qr(np.vstack([axes, plane]).T)[0]
        self._plane, self._curved = plane @ self.basis, curved @ self.basis
        sizes = np.mean((say * self._curved) ** 2, axis=0) + 1e-12
        self._votes = sizes / (sizes + NEGLIGIBLE**2)
        self._votes /= self._votes.sum()

        # The likelihood has a false optimum, at which a long kernel takes a steep wall for noise.
        starts = start, start._replace(metric=SHORTER * start.metric)
        start = min(starts, key=lambda kernel: self._fit(np.zeros(1 + d * d), kernel)[0])
        limits = (np.array(WILDNESS) - start.log_wildness) / WILD_STEP
        change = minimize(
            self._fit,
            np.zeros(1 + d * d),
            (start,),
            "L-BFGS-B",
            jac=True,
            bounds=[tuple(limits)] + [(None, None)] * d**2,
            options={"maxfun": STEPS if start.is_fitted else FIRST_STEPS},
        ).x
        self._fit(change, start)

    def predict(self, z: Array) -> tuple[Array, Array]:
        """The mean and variance of each component. The residuals are ``mean @ basis.T``."""
        z, metric = z - self._centre, self.kernel.metric
        terms = self._plane_terms(z)
        near = _correlation(z @ metric, self._z @ metric)
        near += terms @ self._terms.T
        along = near @ self._vectors
        prior = 1 + np.sum(terms**2, axis=1, keepdims=True)
        variances = self._scales * np.maximum(prior - along**2 @ self._inverses, 0)
        return terms @ self._plane + along @ self._solved, variances

    def _plane_terms(self, z: Array) -> Array:
        return np.column_stack([np.ones(len(z)), z @ self._whiten])

    def _fit(self, change: Array, start: Kernel) -> tuple[float, Array]:
        """Condition on the runs. Returns minus their log likelihood, and its slope in `change`."""
        n, d = self._z.shape
        stretch = np.eye(d) + change[1:].reshape(d, d)
        self.kernel = Kernel(start.metric @ stretch, start.log_wildness + WILD_STEP * change[0])
        before, x = self._z @ start.metric, self._z @ self.kernel.metric
        smooth = _correlation(x, x)
        wild = np.exp(self.kernel.log_wildness) * self._wild
        values, self._vectors = np.linalg.eigh(smooth + self._terms @ self._terms.T + np.diag(wild))
        along, spectra = self._vectors.T @ self._curved, np.maximum(values, 0) + NUGGETS[:, None]
        scales = (1 / spectra) @ along**2 / n + 1e-30
        costs = np.log(scales) + np.log(spectra).mean(axis=1, keepdims=True)
        best = costs.argmin(axis=0)
        self._inverses, self._scales = 1 / spectra[best].T, scales[best, np.arange(len(best))]
        self._solved = along * self._inverses

        # The slope of the cost in each entry of the kernel matrix, and then the chain rule.
        fitted = self._vectors @ self._solved * np.sqrt(self._votes / self._scales)
        slopes = self._vectors * (self._inverses @ self._votes) @ self._vectors.T
        slopes = (slopes - fitted @ fitted.T) / n
        pull = -slopes * smooth * smooth**2
        in_metric = 2 * before.T @ (pull.sum(axis=1)[:, None] * x - pull @ x)
        slope = np.append(WILD_STEP * np.diag(slopes) @ wild, in_metric)
        # A standard normal prior on the change keeps a few runs from wrecking the kernel.
        cost = costs.min(axis=0) @ self._votes + change @ change / n
        return cost, slope + 2 * change / n


def _correlation(a: Array, b: Array) -> Array:
    squares = 1 + cdist(a, b, "sqeuclidean")
    return np.reciprocal(np.sqrt(squares, out=squares), out=squares)
