"""The tests that an answer must pass, on runs of the model at that answer."""

from dataclasses import dataclass
from math import comb

import numpy as np
from scipy.special import chdtri

from ekilib._core.free import FreeProblem
from ekilib._core.validate import Array

FALSE_ALARMS = 0.01  # the share of true answers that the test of fit refuses
CORRELATED = 2.58  # standard errors, which the residuals' correlation passes once in 200 times
EXACT = 1e-12  # a squared misfit, over the data's own, that is a solver's error and not noise
NUDGE = 1e-4  # of a member's anomaly: nothing to a smooth model, and enough to upset a chaotic one
JITTER = 0.035  # of the misfit: the scatter under that nudge which shows a model to be noisy


@dataclass(frozen=True)
class Check:
    """One test of an answer.

    Attributes
    ----------
    name : str
    passed : bool
    found : str
        What was measured, and what was needed.
    advice : str
        What a failure means, and what to try.
    """

    name: str
    passed: bool
    found: str
    advice: str

    def __str__(self) -> str:
        found = f"{self.name}: {self.found}."
        return f"Passed {found}" if self.passed else f"FAILED {found} {self.advice}"


def fit_threshold(n_observations: int) -> float:
    """The misfit that the truth exceeds once in a hundred times."""
    return float(chdtri(n_observations, FALSE_ALARMS)) ** 0.5


def fit(misfit: float, n_observations: int, advice: str) -> Check:
    """An answer should fit no worse than the truth does."""
    limit = fit_threshold(n_observations)
    found = f"the misfit is {misfit:.3g}, and a fit needs {limit:.3g} or less"
    return Check("fit", bool(misfit <= limit), found, advice)


def noise_like(residual: Array, advice: str, exact: float = 0.0) -> Check:
    """Where the noise's size is unknown, a fit leaves neighbouring residuals uncorrelated.

    A squared misfit up to `exact` passes, as it holds no noise to test.
    """
    size, limit = float(residual @ residual), CORRELATED / residual.size**0.5
    correlation = float(residual[1:] @ residual[:-1]) / size if exact < size < np.inf else 0.0
    found = f"neighbouring residuals have the correlation {correlation:.2f}"
    found += f", and those that look like noise at most {limit:.2f}"
    return Check("residuals", bool(size < np.inf) and correlation < limit, found, advice)


def exact_fit(problem: FreeProblem) -> float:
    """The squared misfit below which a residual is the solver's error, and not the data's noise."""
    y = problem.noise.whiten(problem.y)
    return EXACT * max(float(np.sum((y - np.median(y)) ** 2)), EXACT * float(y @ y), 1e-188)


def with_nudged(estimate: Array, member: Array) -> Array:
    """The two points at which an estimate is checked: itself, and one that all but coincides."""
    return np.array([estimate, estimate + NUDGE * (member - estimate)])


def scatter(runs: Array) -> Array:
    """Each output's noise, from two or three runs in a row, (..., n, K), that all but coincide.

    A smooth model's differences vanish, the second far sooner than the first. Those of a noisy
    model do not, and nor do those of a chaotic one whose seed is fixed.
    """
    order = runs.shape[-2] - 1
    return np.diff(runs, order, axis=-2)[..., 0, :] / comb(2 * order, order) ** 0.5


def is_noisy(runs: Array) -> bool:
    """Whether the residuals at those two points scatter enough to mislead a fit."""
    return bool(np.linalg.norm(scatter(runs)) > JITTER * max(float(np.linalg.norm(runs[0])), 1))
