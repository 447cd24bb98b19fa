"""The method "unscented": a Gaussian is carried by 2d + 1 points, with no random numbers.

Each step doubles the covariance and then takes the Kalman update with the noise doubled (Huang,
Schneider and Stuart, 2022). For a linear model the precision obeys P <- (P + P_posterior) / 2, so
the Gaussian forgets where it started and tends to the posterior, with the error halved each time.
"""

import numpy as np

from ekilib._core.batch import Batch
from ekilib._core.ensemble import anomalies, mean_of, rank_of, widths
from ekilib._core.kalman import kalman_increments
from ekilib._core.validate import Array
from ekilib._methods._protocol import Estimate, Method

MAX_RETREATS = 5  # in a row
RETREAT = 0.25  # what is left of a move that ended where the model fails


def sigma_points(mean: Array, root: Array) -> Array:
    """The mean, and a pair along each row of `root`. Their covariance is root.T @ root."""
    offsets = (len(root) + 0.5) ** 0.5 * root
    return np.vstack([mean, mean + offsets, mean - offsets]).astype(mean.dtype)


class Unscented(Method):
    """Its points are the sigma points, so they have the Gaussian's mean and covariance."""

    SAVED = (*Method.SAVED, "root", "move", "change", "retreats")
    root: Array  # a row for each direction that the first ensemble spans
    move: Array | None = None  # of the mean, in the last step
    change: float = np.inf  # of the mean in units of the spread, or of the spread, if that is more
    retreats: int = 0  # in a row, from a mean at which the model failed

    def start(self, points: Array, rng: np.random.Generator) -> None:
        self.scale, rank = widths(points), max(rank_of(points), 1)
        self._place(mean_of(points), self._fewest_rows(anomalies(points), rank))

    def can_use(self, batch: Batch) -> bool:
        """After a step we can go back from points that failed, but not for ever."""
        may_retreat = self.move is not None and self.retreats < MAX_RETREATS
        return may_retreat or bool(batch.ok[0] and batch.ok.sum() >= 2)

    def estimate(self, batch: Batch) -> Estimate:
        residual = batch.residuals[0] if batch.ok[0] else np.full(batch.size, np.inf)
        return Estimate(batch.members[0].copy(), residual)

    def observe(self, batch: Batch) -> str | None:
        if self.steps == 0 and not batch.responds.any():
            return "collapsed"
        if not (batch.ok[0] and self.change < self.setup.tol**0.75):
            return None
        is_lowest = batch.losses[0] <= batch.losses.min() + self.setup.tol
        return "converged" if is_lowest and self.setup.threshold is None else "stagnated"

    def step(self, batch: Batch, rng: np.random.Generator) -> None:
        mean, self.steps, self.time = self.points[0], self.steps + 1, self.time + 1
        self.retreats = 0 if batch.ok[0] and batch.ok.sum() >= 2 else self.retreats + 1
        if self.retreats:
            assert self.move is not None
            self._place(mean - (1 - RETREAT) * self.move, RETREAT**0.5 * self.root)
            self.move, self.change = RETREAT * self.move, np.inf
            return
        # A point that failed says that the Gaussian is too wide there. Its mirror stands in for it.
        ok, weight = batch.ok[1:].reshape(2, -1), (2 / self.n_members) ** 0.5
        residuals = np.where(batch.ok[:, None], batch.residuals, batch.residuals[0]).astype(float)
        ahead, behind = (weight * (residuals[0] - residuals[1:])).reshape(2, len(self.root), -1)
        shrink = np.where(ok.all(axis=0), 1.0, 0.5)[:, None]
        ahead, behind = ahead - behind * ~ok[0, :, None], behind - ahead * ~ok[1, :, None]
        directions = np.vstack([shrink * self.root, -shrink * self.root])
        responses = np.vstack([shrink * ahead, shrink * behind])
        self.move = kalman_increments(directions, responses, residuals[:1], 0.5)[0]
        # The new covariance is E (I + Y^T Y / 2)^-1 E^T.
        v, s, _ = np.linalg.svd(responses, full_matrices=len(responses) > batch.size)
        rows = (v.T @ directions) / np.hypot(1, np.pad(s, (0, len(v) - len(s))) / 2**0.5)[:, None]
        before, after = (np.linalg.norm(root, axis=0) for root in (self.root, rows))
        # Without a prior, a direction that the data do not see widens for ever.
        settling = np.abs(after - before) if batch.problem.has_prior else 0.0
        changes = np.maximum(np.abs(self.move), settling) / np.where(after > 0, after, np.inf)
        self.change = float(changes.max())
        self._place(mean + self.move.astype(mean.dtype), self._fewest_rows(rows, len(self.root)))

    def reach(self) -> float:
        return len(self.root)

    def _place(self, mean: Array, root: Array) -> None:
        self.root, self.points = root, sigma_points(mean, root)
        self.n_members = len(self.points)

    def _fewest_rows(self, rows: Array, count: int) -> Array:
        """A triangular root with the same covariance, which changes smoothly from step to step."""
        moving = self.in_scale(rows)[:, self.scale > 0]
        if count < moving.shape[1]:
            basis = np.linalg.svd(moving, full_matrices=False)[0][:, :count]
        else:
            basis = np.linalg.qr(moving)[0] if moving.size else np.eye(len(rows), 1)
        return basis.T @ rows


METHOD = Unscented
