"""Any prior as a map from z ~ N(0, I) to the user's units."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import scipy

from ekilib._core.bounds import Bounds
from ekilib._core.covariance import LowRank, covariance_root, principal_axes
from ekilib._core.free import FreeProblem
from ekilib._core.prior import Marginals
from ekilib._core.validate import Array

MAX_NUMBERS = 50_000_000  # in one array of members


class StandardPrior(NamedTuple):
    """`to_user` maps rows of z to members. `variances` are as in `Target`."""

    to_user: Callable[[Array], Array]
    variances: Array
    names: tuple[str, ...]

    @property
    def most_rows(self) -> int:
        """How many members to hold at once. A low rank lets short rows of z make long ones."""
        return max(MAX_NUMBERS // len(self.names), 1)


def unnamed(n_unknowns: int) -> tuple[str, ...]:
    """The names of parameters whose prior gives them none."""
    return tuple(f"u[{i}]" for i in range(n_unknowns))


def standardised(problem: FreeProblem) -> StandardPrior:
    """Refuses a problem that has no prior, or one that no such map stands for."""
    prior, bounds, d = problem.stated.prior, problem.stated.bounds, problem.n_unknowns
    if prior is None:
        raise ValueError(
            "the problem has no prior; expected prior={name: a scipy.stats distribution, ...} or "
            "prior=(mean, cov). For bounds alone, give each parameter a stats.uniform"
        )
    if d is None:
        raise ValueError(
            "the prior is two single numbers, which do not say how many unknowns there are; "
            "expected a mean with one entry for each"
        )
    if problem.is_standard:
        return StandardPrior(problem.to_user, np.ones(d), tuple(prior))
    names, mean = unnamed(d), np.broadcast_to(prior[0], d).astype(float)
    cov: Any = prior[1] if isinstance(prior[1], LowRank) else prior[1].astype(float)
    if not isinstance(cov, LowRank) and cov.ndim == 2 and np.count_nonzero(cov) == d:
        cov = np.diag(cov)
    is_bounded = bounds is not None and np.isfinite(bounds).any()
    if len(cov.shape) == 2:
        if is_bounded:
            raise ValueError(
                "the problem has bounds and a prior with correlations; sample expects one of the "
                "two. Put the prior on unbounded variables, such as logarithms"
            )
        modes, variances = _modes(cov, d)
        return StandardPrior(lambda z: mean + z @ modes, variances, names)
    std, variances = np.sqrt(cov), np.ones(d)
    if bounds is None or not is_bounded:
        return StandardPrior(lambda z: mean + z * std, variances, names)
    limits = (np.array(bounds).reshape(2, -1) - mean) / std
    laws = zip(names, np.broadcast(*limits, mean, std), strict=True)
    cut = Marginals({name: scipy.stats.truncnorm(*law) for name, law in laws})
    inside = Bounds(bounds)
    return StandardPrior(lambda z: inside.strictly_inside(cut.to_user(z)), variances, names)


def _modes(cov: Array | LowRank, d: int) -> tuple[Array, Array]:
    """Rows whose outer products sum to `cov`, and their shares of its correlation matrix."""
    root = (
        cov.factor.T.astype(float)
        if isinstance(cov, LowRank)
        else covariance_root(cov, "the prior", d)
    )
    std = np.linalg.norm(root, axis=0)
    scaled = root / np.where(std > 0, std, 1)
    if not isinstance(cov, LowRank):
        return root, np.sum(scaled**2, axis=1)
    axes = principal_axes(scaled)
    return axes * std, np.sum(axes**2, axis=1)
