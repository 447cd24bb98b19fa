"""Refit: redraw the ensemble about its best point in every round, to reach the least-squares fit.

As the spread rho shrinks, this is the Levenberg-Marquardt method with a Jacobian that is
regressed on the ensemble. Lengths are in units of the first ensemble's standard deviations.
"""

import numpy as np

from ekilib._core.batch import Batch
from ekilib._core.least_squares import fall
from ekilib._core.linear_model import LinearModel
from ekilib._core.validate import Array
from ekilib._methods._bends import Bends
from ekilib._methods._protocol import Estimate, Method, Setup
from ekilib._policy.damping import Trial
from ekilib._policy.failures import regress
from ekilib._policy.steps import cautious_step

SPREAD = 0.1  # of the members, over the length of the move
SHRINK = 0.01, 0.5  # the least and the most that is left of the spread in a round
UNDAMPED = 1e6  # times the step size: a move that is short even then is short for a good reason
NEARLY = 10  # times the tolerance: a move so short that it has tested the damping at that length
RELEASE = 1e4  # times the step size, after a rest on a slope
PROGRESS = 1e-3  # of the misfit, between two such rests
CLEAR = 100  # round-offs of the centre, which the spread must exceed


def draw_about(centre: Array, widths: Array, n_members: int, rng: np.random.Generator) -> Array:
    """The centre, then members about it in mirrored pairs, which cancel the model's curvature.

    If there are too few for a pair in every direction, as many as possible are mirrored.
    """
    size = centre.size
    n_free = max(size, (n_members - 1) // 2)
    offsets = np.linalg.qr(rng.standard_normal((n_free, size)))[0] * n_free**0.5
    spare = np.zeros((1, size))  # An odd member out repeats the centre, in case that fails.
    pattern = np.vstack([spare, offsets, -offsets, spare])[:n_members]
    return (centre + pattern * widths).astype(centre.dtype)


class Refit(Method):
    """Row 0 of `points` is the trial point, and the rest lie about it."""

    SAVED = (*Method.SAVED, "rho", "dt", "centre", "model", "bends", "model_rho", "trial", "stuck")
    RECORDS = {"model": LinearModel, "bends": Bends, "trial": Trial}
    stops_at_discrepancy = False
    rho: float = 1.0  # the spread of `points`
    dt: float = 0.0  # mu, the step size for a covariance of diag(scale^2); 0 before the first batch
    centre: Array  # the best point so far
    model: LinearModel  # about the centre
    bends: Bends
    model_rho: float = np.inf  # the spread that its slopes came from
    trial: Trial | None = None  # None if the trial point is the centre
    stuck: float = np.inf  # the misfit at which it last came to rest on a slope

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        if setup.shape[0] <= setup.shape[1]:
            raise ValueError(
                f"ensemble has shape {setup.shape}; method 'refit' expects more members than "
                "unknowns (J > d). For a smaller ensemble use 'stabilised'"
            )

    def step(self, batch: Batch, rng: np.random.Generator) -> None:
        """Move from the centre to a trial point, and draw the next ensemble about that."""
        move, floor = self.bends.move(self.model, self.dt), self._floor(batch.epsilon)
        length, point, self.trial = float(np.linalg.norm(move)), self.centre, None
        # Slopes from a spread wider than the move may be why it failed, so measure them again.
        if batch.ok.sum() >= 2 and self.model_rho <= max(length, 2 * floor, self.rho):
            self.trial = Trial(self.dt, self.bends.promise(self.model, move), length**2)
            point = point + (move + self.bends.swerve(self.model, move, self.dt)) * self.scale
        self.rho = max(float(np.clip(SPREAD * length, *np.multiply(SHRINK, self.rho))), floor)
        point = point.astype(self.centre.dtype)
        self.points = draw_about(point, self.rho * self.scale, self.n_members, rng)
        self.steps, self.time = self.steps + 1, self.time + 1

    def observe(self, batch: Batch) -> str | None:
        """Test the trial point, measure the slopes there, and stop if the next move is short."""
        # The best member stands in if the trial point failed. The user's ensemble has none.
        best = 0 if batch.ok[0] and self.rho != 1 else int(batch.losses.argmin())
        trial, gained, teaches = self.trial, np.inf, False
        round_off = batch.round_off(self.model.residual * batch.responds) if trial else 0.0
        if trial is not None:
            gained = fall(self.model.residual, batch.residuals[best]) if batch.ok[best] else -np.inf
            gained = trial.believed(gained, round_off)
            teaches = max(trial.promise, abs(gained)) > round_off
            self.dt = trial.next_step(gained) if teaches else self.dt
        self.dt = self.dt or cautious_step(batch.losses[best], batch.size)
        if batch.ok.sum() >= 2:
            self._measure(batch, best, gained, teaches)
        if self.steps == 0 and not batch.responds.any():
            return "collapsed"
        return self._rest_or_retry(batch) if self._is_at_rest(batch, round_off) else None

    def _is_at_rest(self, batch: Batch, round_off: float) -> bool:
        """A short move proves nothing if the slopes are coarse. Nor does it if the damping is what
        keeps it short, unless that was set by a trial which was itself nearly as short."""
        tol, trial = self.setup.tol, self.trial
        is_lost = trial is not None and trial.promise <= round_off
        is_tested = (
            trial and (is_lost or trial.square < (NEARLY * tol) ** 2) and self.dt <= trial.dt
        )
        move = self.bends.move(self.model, self.dt * (1 if is_tested else UNDAMPED))
        is_short = np.linalg.norm(move) < tol or (is_lost and self.model.promise(move) <= round_off)
        return is_short and self.model_rho <= max(tol**0.5, 2 * self._floor(batch.epsilon))

    def _rest_or_retry(self, batch: Batch) -> str | None:
        """At rest on a slope, forget what held the move back and try again, while that helps."""
        reason, misfit = self.rest(batch), float(np.linalg.norm(self.model.residual))
        if reason == "converged" or misfit > (1 - PROGRESS) * self.stuck:
            return reason
        self.dt = max(RELEASE * self.dt, cautious_step(misfit**2 / 2, batch.size))
        self.stuck, self.bends = misfit, Bends(0 * self.bends.curvature)
        return None

    def start(self, points: Array, rng: np.random.Generator) -> None:
        super().start(points, rng)
        self.centre, self.bends = points[0], Bends(np.zeros((points.shape[1],) * 2))
        self.model = LinearModel(np.zeros(0), np.zeros((points.shape[1], 0)))

    def start_near(
        self, centre: Array, spread: float, points: Array, rng: np.random.Generator
    ) -> None:
        self.start(points, rng)
        self.rho, self.points = spread, draw_about(centre, spread * self.scale, len(points), rng)

    def can_use(self, batch: Batch) -> bool:
        """A trial point may lie where the model is not defined, and we can go back from there."""
        return self.trial is not None or super().can_use(batch)

    def estimate(self, batch: Batch) -> Estimate:
        return Estimate(batch.problem.to_user(self.centre), self.model.residual)

    def linearised(self, batch: Batch) -> tuple[Array, Array, LinearModel]:
        return self.in_scale(self.centre), np.eye(self.centre.size), self.model

    def _measure(self, batch: Batch, best: int, gained: float, teaches: bool) -> None:
        """Regress the residuals about member `best`, which becomes the centre if the loss fell."""
        point, residual = self.points[best], batch.residuals[best].astype(float)
        offsets = self.in_scale((self.points[batch.ok] - point).astype(float))
        model, rank = regress(offsets, batch.residuals[batch.ok], residual)
        move = self.in_scale((point - self.centre).astype(float))
        if teaches and move.any():
            self.bends = self.bends.learn(self.model, move, model, gained)
        elif gained >= 0:
            self.bends = self.bends._replace(surprise=None)
        if gained >= 0 or not move.any():
            # Slopes that miss a direction, as failures may make them, are never trusted.
            self.model_rho = self.rho if rank >= np.count_nonzero(self.scale) else np.inf
            self.centre, self.model = point, model

    def _floor(self, epsilon: float) -> float:
        """The spread below which round-off would spoil the slopes."""
        order = 3 if self.n_members > 2 * self.centre.size else 2  # central or forward differences
        size = float(np.abs(self.in_scale(self.centre)).max())
        return max(epsilon ** (1 / order), CLEAR * epsilon * size)


METHOD = Refit
