"""The flow for a linear model, whose whitened residual is r - H (u - m_0)."""

import numpy as np

from ekilib._continuous.integrate import Frozen, first_crossing, unit_weights
from ekilib._continuous.model import Model
from ekilib._core.ensemble import anomalies, mean_of
from ekilib._core.kalman import kalman_increments
from ekilib._core.least_squares import significant_svd
from ekilib._core.validate import Array
from ekilib._run.paths import Path


def flow_gains(t: float | Array, s: Array) -> Array:
    """(1 - (1 + 2 t s^2)^(-1/2)) / s, without cancellation for small t s^2."""
    return -np.expm1(-0.5 * np.log1p(2 * t * s**2)) / s


class ClosedForm:
    """The classical flow, solved exactly by one SVD, Y = W diag(s) V^T. A state is a time."""

    def __init__(self, model: Model) -> None:
        problem, ensemble = model.problem, model.start
        self._ensemble, directions = ensemble, anomalies(ensemble)
        responses = model.responses(directions).astype(float, copy=False)
        residual = model.residual(mean_of(ensemble))
        v, s, wt = _truncated_svd(responses, np.finfo(ensemble.dtype).eps)
        self._s, self._directions = s, v.T.astype(ensemble.dtype) @ directions
        self._mean_part, self._own_parts = wt @ residual, -(len(ensemble) ** 0.5) * v * s
        self._data_residual, self._data_modes = residual[: problem.y.size], wt[:, : problem.y.size]

    def members(self, t: float) -> Array:
        """u_0 + E V diag(gains) W^T r, for each member and its residual r."""
        amounts = (self._mean_part + self._own_parts) * flow_gains(t, self._s)
        return self._ensemble + amounts.astype(self._ensemble.dtype) @ self._directions

    def misfit(self, t: float) -> float:
        fitted = (self._mean_part * flow_gains(t, self._s) * self._s) @ self._data_modes
        return float(np.linalg.norm(self._data_residual - fitted))

    def follow(self, times: Array, threshold: float) -> Path:
        stop = self._stopping_time(times[-1], threshold) if threshold > 0 else None
        path = Path(reason="end_time" if stop is None else "discrepancy")
        for t in times if stop is None else [*times[times < stop], stop]:
            path.record(t, t, self.misfit(t))
        return path

    def _stopping_time(self, end: float, threshold: float) -> float | None:
        """Search forwards, as under a prior the misfit may fall and then rise again."""
        early = late = 0.0
        while self.misfit(late) > threshold:
            if late == end or self._s.size == 0:
                return None
            early, late = late, min(max(1.2 * late, 1e-3 / self._s[0] ** 2), end)
        return first_crossing(self.misfit, early, late, threshold, 1e-12) if late > 0 else 0.0


class FactoredSystem:
    """The stabilised flow for S = L L^T, in as few coordinates as it needs.

    The members stay in m_0 + span[E, L]. If that is smaller than the whole space, the state holds
    coordinates in an orthonormal basis of it, and no step's cost depends on d or K.
    """

    def __init__(self, model: Model, ensemble: Array, root: Array, beta: float) -> None:
        self._ensemble, self._beta, mean = ensemble, beta, mean_of(ensemble)
        problem, self.start = model.problem, ensemble - mean
        if len(ensemble) + len(root) < mean.size:
            self._basis = _orthonormal_rows(np.vstack([self.start, root]))
        else:
            self._basis = np.eye(mean.size)
        self.start, root = self.start @ self._basis.T, root @ self._basis.T
        columns = np.vstack([model.responses(self._basis), model.residual(mean)])
        # A QR factorisation of [H, r] drops all but a few rows, and keeps the norm of r - H z.
        self._data = _few_rows(columns.T[: problem.y.size])
        self._has_prior = problem.has_prior
        whole = _few_rows(np.vstack([self._data, columns.T[problem.y.size :]]))
        self._fit = _Observation(whole[:, :-1], root)
        self._target = self._fit.rotation @ whole[:, -1]
        if beta != 0:
            shrinking, self._growing = _signed_roots(whole[:, :-1], beta)
            self._shrink = _Observation(shrinking, root)
        self._root, directions = root, anomalies(self.start)
        self.weights = unit_weights(directions, root)
        self.rate = np.sum((directions @ whole[:, :-1].T) ** 2) + abs(beta) * np.sum(directions**2)

    def members(self, state: Array) -> Array:
        return self._ensemble + (state - self.start) @ self._basis

    def freeze(self, state: Array) -> Frozen:
        mean, directions, scale = mean_of(state), anomalies(state), len(state) ** 0.5
        images = np.vstack([directions, mean]) @ self._fit.matrix.T
        responses, residual = images[:-1], self._target - images[-1]
        misfit = np.linalg.norm(self._data @ np.append(-mean, 1) if self._has_prior else residual)

        def step(dt: float) -> Array:
            if self._beta == 0:
                residuals = residual - scale * responses
                return state + self._fit.increments(directions, responses, residuals, dt)
            # The mean feels A and the deviations feel A - beta I: implicitly where that is
            # positive, and explicitly where it is not, as no inverse need exist there.
            move = self._fit.increments(directions, responses, residual[None], dt)
            seen = directions @ self._shrink.matrix.T
            change = self._shrink.increments(directions, seen, -seen, dt)
            if len(self._growing):
                both = np.vstack([directions, self._root])
                forces = (directions + change) @ self._growing.T @ self._growing
                change += dt * np.linalg.multi_dot([forces, both.T, both])
            return state + move + scale * change

        return Frozen(float(misfit), step)


class _Observation:
    """Kalman steps with the covariance C + S, for data rotated so that H S H^T is diagonal."""

    def __init__(self, matrix: Array, root: Array) -> None:
        w, s, vt = np.linalg.svd(matrix @ root.T, full_matrices=len(matrix) > len(root))
        s[s <= 1e-15 * len(matrix) * s.max(initial=0.0)] = 0.0
        missing = (0, len(matrix) - s.size)
        self.rotation, self.matrix = w.T, w.T @ matrix
        self._variances = np.pad(s**2, missing)  # the diagonal of H S H^T
        self._cross = np.pad(s[:, None] * (vt @ root), (missing, (0, 0)))  # H S

    def increments(self, directions: Array, responses: Array, residuals: Array, dt: float) -> Array:
        """(C + S) H^T (H (C + S) H^T + I / dt)^-1 r for each residual r.

        The ensemble takes its usual step, with H S H^T counted as more noise. S then acts on the
        residual that is left.
        """
        damping = (1 + dt * self._variances) ** -0.5
        both, size = np.hstack([directions, responses]), directions.shape[1]
        moves = kalman_increments(both, responses * damping, residuals * damping, dt)
        left = residuals - moves[:, size:]
        return moves[:, :size] + (left * (dt * damping**2)) @ self._cross


def _signed_roots(matrix: Array, beta: float) -> tuple[Array, Array]:
    """P and N with H^T H - beta I = P^T P - N^T N."""
    _, s, vt = np.linalg.svd(matrix)
    values = np.pad(s**2, (0, len(vt) - s.size)) - beta
    roots = np.sqrt(np.abs(values))[:, None] * vt
    return roots * (values > 0)[:, None], roots[values < 0]


def _truncated_svd(rows: Array, eps: float) -> tuple[Array, Array, Array]:
    """The thin SVD, without the singular values that are round-off at the precision `eps`."""
    return significant_svd(rows, eps * 4 * min(rows.shape) ** 0.5)


def _orthonormal_rows(rows: Array) -> Array:
    """An orthonormal basis of the rows' span, in which a column of zeros stays exactly zero."""
    lengths = np.linalg.norm(rows, axis=1, keepdims=True)
    basis = _truncated_svd(rows / np.where(lengths > 0, lengths, 1.0), np.finfo(float).eps)[2]
    basis[:, ~rows.any(axis=0)] = 0.0
    return basis if len(basis) else np.zeros((1, rows.shape[1]))


def _few_rows(matrix: Array) -> Array:
    if len(matrix) <= matrix.shape[1]:
        return matrix
    return np.asarray(np.linalg.qr(matrix, mode="r"))
