"""The stabilised flow for a linear model when S is known only by its action.

No array is larger than J (d + K), apart from H S H^T where that is small. Where it is not, the
implicit step is solved by conjugate gradients.
"""

from collections.abc import Callable

import numpy as np
from scipy.sparse.linalg import LinearOperator, cg

from ekilib._continuous.integrate import Frozen, StepFailed
from ekilib._continuous.model import Model
from ekilib._core.ensemble import anomalies, mean_of
from ekilib._core.inflation import DENSE_LIMIT, Inflation
from ekilib._core.problem import InverseProblem
from ekilib._core.validate import Array

MAX_ITERATIONS = 500
LinearMap = Callable[[Array], Array]  # applied to each row


def has_transpose(problem: InverseProblem) -> bool:
    """Whether G^T can be applied, which a LinearOperator need not allow."""
    try:
        problem.forward.T @ np.zeros(problem.y.size)
    except NotImplementedError:
        return False
    return True


class OperatorSystem:
    """The flow in the user's coordinates, from products with G, its transpose and S alone."""

    def __init__(self, model: Model, ensemble: Array, inflation: Inflation, rtol: float) -> None:
        self._model, self._inflation = model, inflation
        self.start, self.weights = ensemble, np.ones(1)
        self._tolerance = max(0.01 * rtol, 1e-13)
        directions = anomalies(ensemble)
        responses = self._model.responses(directions)
        self.rate = np.sum(responses**2) + abs(inflation.beta) * np.sum(directions**2)
        self._spectrum = None
        if responses.shape[1] <= DENSE_LIMIT:
            blocks = np.array_split(np.eye(responses.shape[1]), -(-responses.shape[1] // 8))
            self._spectrum = np.linalg.eigh(np.vstack([self._project(rows) for rows in blocks]))

    def members(self, state: Array) -> Array:
        return state

    def freeze(self, state: Array) -> Frozen:
        beta, inflate, count = self._inflation.beta, self._inflation.apply, len(state)
        residual = self._model.residual(mean_of(state))
        directions = anomalies(state)
        responses = self._model.responses(directions)

        def step(dt: float) -> Array:
            rows = np.vstack([responses, residual])
            amounts, left = _woodbury(rows, self._solve(rows, dt), count)
            # Member j has the residual r(m) - sqrt(J) Y_j, and the step is linear in it.
            amounts, left = (part[-1] - count**0.5 * part[:-1] for part in (amounts, left))
            moved = state + amounts @ directions + inflate(self._transpose(left))
            if beta == 0:
                return moved
            spans = anomalies(moved)
            if beta > 0:
                return moved + beta * dt * count**0.5 * (spans @ spans.T @ spans + inflate(spans))
            # The pull is an observation, by H = I, of each member's distance from the mean.
            solved = _conjugate_gradients(inflate, -1 / (beta * dt), spans, self._tolerance)
            amounts, left = _woodbury(spans, solved, count)
            return moved - count**0.5 * (amounts @ spans + inflate(left))

        return Frozen(float(np.linalg.norm(residual[: self._model.problem.y.size])), step)

    def _solve(self, rows: Array, dt: float) -> Array:
        """(H S H^T + I / dt)^-1 times each row."""
        if self._spectrum is None:
            return _conjugate_gradients(self._project, 1 / dt, rows, self._tolerance)
        values, vectors = self._spectrum
        return (rows @ vectors / (values.clip(0) + 1 / dt)) @ vectors.T

    def _project(self, rows: Array) -> Array:
        """H S H^T times each row."""
        return self._model.responses(self._inflation.apply(self._transpose(rows)))

    def _transpose(self, rows: Array) -> Array:
        """H^T times each row."""
        problem, size = self._model.problem, self._model.problem.y.size
        weighted = problem.noise.whiten_transposed(rows[:, :size])
        images = np.asarray(problem.stated.forward.T @ weighted.T).T
        if problem.prior_noise is None:
            return images
        return images + problem.prior_noise.whiten_transposed(rows[:, size:])


def _woodbury(rows: Array, solved: Array, count: int) -> tuple[Array, Array]:
    """a and z for which (C + S) H^T (Y Y^T + N)^-1 r = E a + S H^T z, with N = H S H^T + I / dt.

    `rows` holds the vectors r, the first `count` being the columns of Y; `solved` holds N^-1 r.
    """
    products = rows[:count] @ solved.T
    amounts = np.linalg.solve(np.eye(count) + products[:, :count], products).T
    return amounts, solved - amounts @ solved[:count]


def _conjugate_gradients(apply: LinearMap, shift: float, rows: Array, tolerance: float) -> Array:
    """Solve apply(z) + shift z = r for every row r, as one system in which each has length 1."""
    lengths = np.linalg.norm(rows, axis=1, keepdims=True) + np.finfo(float).tiny

    def shifted(z: Array) -> Array:
        return apply(z.reshape(rows.shape)).ravel() + shift * z

    system = LinearOperator((rows.size,) * 2, shifted, dtype=float)
    solution, failed = cg(system, (rows / lengths).ravel(), rtol=tolerance, maxiter=MAX_ITERATIONS)
    if failed:
        raise StepFailed("conjugate gradients do not converge")
    return solution.reshape(rows.shape) * lengths
