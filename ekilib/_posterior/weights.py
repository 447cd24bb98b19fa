"""Importance weights: what they are worth, and equally weighted draws from them.

weights = np.exp(log_posterior - log_proposal); weights /= weights.sum()
effective_size = 1 / np.sum(weights**2)
"""

import numpy as np
import scipy
from scipy.special import softmax

from ekilib._core.validate import Array

HEAVY = 5.0  # times the mean weight: the proposal is too thin there


def effective_size(log_weights: Array) -> float:
    """The number of independent draws that the weighted ones are worth."""
    return float(1 / np.sum(softmax(log_weights) ** 2))


def capped(log_weights: Array, size: float) -> Array:
    """Weights that sum to 1. If they are worth fewer than `size` draws, the largest are cut."""
    if effective_size(log_weights) < size:
        finite = np.sort(log_weights[np.isfinite(log_weights)])
        log_weights = np.minimum(log_weights, finite[-min(int(size), finite.size)])
    return softmax(log_weights)


def tail_shape(log_weights: Array) -> float:
    """Pareto's k of the largest weights. Their variance is infinite from 0.5, and mean from 1."""
    weights = np.sort(softmax(log_weights))
    n_tail = int(min(len(weights) / 5, 3 * len(weights) ** 0.5))
    excess = weights[-n_tail:] - weights[-n_tail - 1]
    excess = excess[excess > 0]
    if excess.size < 5:
        return np.inf if effective_size(log_weights) < n_tail else 0.0
    with np.errstate(all="ignore"):
        return float(scipy.stats.genpareto.fit(excess / excess.mean(), 0.1, floc=0)[0])


def resample(weights: Array, n: int, rng: np.random.Generator) -> Array:
    """Shuffled indices, each as often as n times its weight, rounded up or down."""
    levels = np.cumsum(weights)
    return rng.permutation(np.searchsorted(levels, (np.arange(n) + rng.random()) / n * levels[-1]))


def moments(z: Array, weights: Array) -> tuple[Array, Array]:
    """The mean and covariance under weights that sum to 1."""
    mean = weights @ z
    return mean, (weights * (z - mean).T) @ (z - mean)
