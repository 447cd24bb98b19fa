"""The closed equations for the mean and the covariance of a linear problem."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.integrate import ODEintWarning, odeint
from scipy.linalg import qr

from ekilib._continuous.linear import flow_gains
from ekilib._core.covariance import covariance_root
from ekilib._core.free import FreeProblem
from ekilib._core.inflation import Inflation
from ekilib._core.least_squares import significant_svd
from ekilib._core.problem import InverseProblem
from ekilib._core.validate import Array, as_point, as_times
from ekilib._meanfield.riccati import Riccati

TOLERANCE = 1e-11  # in each step, which leaves about nine digits at the end
MAX_STEPS = 20_000  # between two times; a sound run needs a few hundred for each decade


@dataclass(frozen=True, eq=False, kw_only=True)
class Moments:
    """The mean and the covariance over time.

    Attributes
    ----------
    times : ndarray, shape (T,)
    means : ndarray, shape (T, d)
    covs : ndarray, shape (T, d, d)
    """

    times: Array
    means: Array
    covs: Array


def moments(
    problem: InverseProblem,
    mean: ArrayLike,
    cov: ArrayLike,
    times: ArrayLike,
    *,
    alpha: float = 1.0,
    beta: float = 0.0,
    inflation_cov: Any = None,
) -> Moments:
    r"""Solve the moment equations of a linear problem.

    With :math:`\tilde C = C + (1 - \alpha)\Sigma` and :math:`A_\beta = A - \beta I` they are

    .. math::

        m' &= -\tilde C (Am - b), \\
        C' &= -\tilde C A_\beta C - C A_\beta \tilde C.

    They hold exactly for an ensemble of any size and for the mean-field density. The covariance
    comes from a closed form. So does the classical mean; the stabilised one comes from a stiff
    integrator, to about nine digits.

    Parameters
    ----------
    problem : InverseProblem
        Its forward model is a matrix, and it has no bounds. A prior enters A and b.
    mean : array_like, shape (d,)
        The mean at t = 0, or one number for all its entries.
    cov : array_like, shape (d, d)
        The covariance at t = 0, which may be singular; or one variance, or d of them.
    times : array_like, shape (T,)
        Increasing times at which results are wanted.
    alpha, beta, inflation_cov
        The stabilisation, as in :func:`flow`. The defaults give the classical equations.

    Returns
    -------
    Moments

    Raises
    ------
    ValueError
        If `cov` is indefinite, or if a positive `beta` makes the covariance blow up by the last
        time. The message gives the time of the blow-up.

    Examples
    --------
    >>> problem = InverseProblem([[1.0]], y=[2.0], noise_cov=1.0)
    >>> path = moments(problem, mean=[0.0], cov=[[1.0]], times=[0, 1.5])
    >>> path.means.round(6).tolist(), path.covs.round(6).tolist()
    ([[0.0], [1.0]], [[[1.0]], [[0.25]]])
    """
    field = MeanField(problem, alpha, beta, inflation_cov, "moments")
    times = as_times(times)
    means, root = field.solve(field.as_mean(mean), field.as_root(cov), times)
    covs = np.array([x @ x.T for x in map(root, times)])
    return Moments(times=times, means=means, covs=covs)


class MeanField:
    """A linear problem with its stabilisation: the velocity -(C + S)(A u - b - beta (u - m))."""

    def __init__(
        self, problem: InverseProblem, alpha: float, beta: float, inflation_cov: Any, caller: str
    ) -> None:
        matrix, vector = _independent_rows(*FreeProblem(problem).linear_system(caller))
        self.matrix, self.vector, self.size = matrix, vector, matrix.shape[1]
        self.A, self.b = matrix.T @ matrix, matrix.T @ vector
        inflation = Inflation(alpha, beta, inflation_cov, self.size)
        self.beta, self.is_classical = inflation.beta, inflation.is_classical
        self.A_beta = self.A - self.beta * np.eye(self.size)
        self.S = inflation.dense().astype(float)
        self.L = self.as_root(self.S) if inflation.root is None else inflation.root.T.astype(float)

    def as_mean(self, mean: ArrayLike) -> Array:
        return as_point(mean, "mean", self.size).astype(float)

    def as_root(self, cov: ArrayLike) -> Array:
        """A matrix E with cov = E E^T, and as many columns as cov's rank."""
        return covariance_root(cov, "cov", self.size).T.astype(float)

    def classical_means(self, mean: Array, start: Array, times: Array) -> Array:
        """m(t) = m + E V diag[(1 - (1 + 2 t s^2)^-1/2) / s] W^T r, for Y = W diag(s) V^T."""
        w, s, vt = significant_svd(self.matrix @ start)
        gains = flow_gains(times[:, None], s)
        return mean + (gains * (w.T @ (self.vector - self.matrix @ mean))) @ vt @ start.T

    def solve(
        self, mean: Array, start: Array, times: Array
    ) -> tuple[Array, Callable[[float], Array]]:
        """The means at `times`, and a function that gives a root of C(t), from C(0) = E E^T."""
        root = Riccati(self.matrix, self.beta, start, self.L, times[-1]).root
        if self.is_classical:
            return self.classical_means(mean, start, times), root

        # The unknown is the move from `mean`. Its size is judged by how far the data pull.
        both = np.hstack([start, self.L])
        reach, pull = np.linalg.norm(both, axis=1), self.classical_means(mean, both, times) - mean
        scale = reach * np.max(np.abs(pull) / (reach + 1e-300)) + 1e-100
        residual = self.vector - self.matrix @ mean

        def velocity(t: float, move: Array) -> Array:
            E, descent = root(t), (residual - self.matrix @ move) @ self.matrix  # b - A m
            return E @ (descent @ E) + self.L @ (descent @ self.L)

        def jacobian(t: float, move: Array) -> Array:
            return -((E := root(t)) @ E.T + self.S) @ self.A

        return mean + solve_stiff(velocity, jacobian, 0 * mean, times, scale), root


def solve_stiff(
    velocity: Callable[[float, Array], Array],
    jacobian: Callable[[float, Array], Array],
    start: Array,
    times: Array,
    scale: Array,
) -> Array:
    """Solve an equation from t = 0, by LSODA. Values below `scale` get absolute accuracy only."""
    times = np.where(times < 1e-150, 0, times)  # LSODA squares them, and gives NaN on underflow.
    limits = {"rtol": TOLERANCE, "atol": TOLERANCE * scale, "mxstep": MAX_STEPS}
    limits |= {"tcrit": times[-1:], "tfirst": True}  # Past the end, the covariance may blow up.
    try:
        with warnings.catch_warnings(action="error", category=ODEintWarning):
            return odeint(velocity, start, [0, *times], Dfun=jacobian, **limits)[1:]
    except ODEintWarning:
        raise ValueError(
            f"round-off stalls the moment equations short of t = {times[-1]:g}; "
            "expected earlier times or a better conditioned problem"
        ) from None


def _independent_rows(matrix: Array, vector: Array) -> tuple[Array, Array]:
    """A system with the same A and b, less the part of the data that no u can fit.

    Round-off would let that part push the mean along directions which the data do not see.
    """
    order = np.argsort(-np.abs(matrix).max(axis=1))  # Large rows first, for accuracy.
    norms = np.linalg.norm(matrix, axis=0)
    norms[norms == 0] = 1
    q, r, columns = qr(matrix[order] / norms, mode="economic", pivoting=True)
    kept = np.abs(np.diag(r)) > max(matrix.shape) * np.finfo(float).eps
    return r[kept][:, np.argsort(columns)] * norms, vector[order] @ q[:, kept]
