"""The posterior that the runs so far imply, and where it may be incomplete.

One Gaussian process, `near`, learns the better runs closely. Its doubt counts as misfit, which
keeps the answer on ground that it knows. A coarser one, `whole`, learns the runs that explored the
prior. Its doubt counts as noise, which leads scouts to ground where a fit is still possible.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

from ekilib._core.validate import Array
from ekilib._policy.failures import are_tame, sizes_of
from ekilib._posterior.checks import farthest
from ekilib._posterior.gaussian_process import GaussianProcess, Kernel
from ekilib._posterior.importance import shaped
from ekilib._posterior.proposal import Proposal, Student
from ekilib._posterior.search import Search, Site, descend, loneliest
from ekilib._posterior.target import Target, finish, require_survivors
from ekilib._posterior.tempering import temper

NEAR_SHARE = 0.6  # of the runs, and any others that are close
CLOSE = 25.0  # to the least loss
MAX_ROWS = 300  # that a process is fitted to, as its cost grows with their cube
NEAR_TAME, WHOLE_TAME = 0.5, 0.9  # the shares of its runs that a process takes at their word
N_STARTS, N_STEPS = 10, 15  # of the descents on a process
N_SCOUTS = 100  # particles, from which they are picked
STRAY = 0.1  # prior deviations by which a second scout misses each mark, to learn the slopes
BARRED = 1e9  # a rise in the loss that no particle accepts


class Table(NamedTuple):
    """The runs so far. `explores` marks those that were drawn from the prior or sent as scouts."""

    z: Array
    residuals: Array
    explores: Array

    def joined(self, *more: Array) -> "Table":
        return Table(*map(np.concatenate, zip(self, more, strict=True)))

    def failed(self) -> Array:
        """A penalty is told from the exploring runs, as the others may near a perfect fit."""
        sizes = sizes_of(self.residuals)
        return ~are_tame(sizes, usual=sizes[self.explores])


class Emulated:
    """`kernels` are those of the last round's processes. Residuals are learnt in `unit`s."""

    def __init__(self, target: Target, table: Table, kernels: list[Kernel]) -> None:
        self.target, self.table, self.rng = target, table, target.rng
        (z, residuals, explores), d = table, target.n_unknowns
        self._failed = table.failed()
        require_survivors(~self._failed, 2 * d + 4)
        losses = np.where(self._failed, np.inf, target.loss(z, residuals))
        order = np.argsort(losses)[: np.count_nonzero(~self._failed)]
        self.unit = target.noise_size(residuals[order[0]])
        n = max(10 * d, int(NEAR_SHARE * len(order)), int(np.sum(losses < losses.min() + CLOSE)))
        self.rows = _thinned(order[:n], d)
        self.near = self.process(self.rows, kernels[0])
        # A run that was left out comes back if the process takes its point for a good one.
        forecasts = self.loss(z[order])
        if len(misled := order[n:][forecasts[n:] < forecasts.min() + CLOSE]):
            self.rows = _thinned(np.append(self.rows, misled), d)
            self.near = self.process(self.rows, self.near.kernel)
        self._whole_rows = _thinned(order[explores[order] | (np.arange(len(order)) < d)], d)
        self.whole = self.process(self._whole_rows, kernels[1], WHOLE_TAME)
        self.modes = self._descents(self.rows, self.wary)
        self.best = min(self.modes, key=lambda site: site.loss).z

    def process(self, rows: Array, start: Kernel, tame: float = NEAR_TAME) -> GaussianProcess:
        return GaussianProcess(
            self.table.z[rows], self.table.residuals[rows] / self.unit, start, tame
        )

    def residuals(self, z: Array) -> Array:
        """The forecast of the model's."""
        return self.unit * self.near.predict(z)[0] @ self.near.basis.T

    def wary(self, z: Array, process: GaussianProcess | None = None) -> Array:
        """Rows whose squared norm is the squared misfit that the process expects."""
        means, variances = (process or self.near).predict(z)
        return self.unit * np.column_stack([means, np.sqrt(variances.sum(axis=1))])

    def loss(self, z: Array, process: GaussianProcess | None = None) -> Array:
        return self.target.loss(z, self.wary(z, process))

    def draw(self, n: int, n_shaping: int = 0) -> tuple[Array, float]:
        """Draws, and the log of the posterior's mass. Earlier ones may shape where they start."""
        broad = Student.about(z := self.table.z[self.rows])
        if n_shaping:  # Draws of a flatter posterior lead the way to the ends of a thin ridge.
            flatter = temper(lambda z: self.loss(z) / 2, Proposal.of([broad]), n // 2, self.rng)[0]
            z = np.vstack([z, flatter])
        search = Search(modes=self.modes, path=list(zip(z, self.wary(z), strict=True)))
        start = finish(shaped(self.target.copy(2 * n_shaping), search), self.wary)
        return temper(self.loss, start.joined(broad), n, self.rng)

    def wider(self, n: int) -> Array:
        """Points twice as far out as the draws, as many about each mode, and within the prior."""
        parts = [Student(part.centre, 2 * part.root) for part in Proposal.about(self.modes).parts]
        z = Proposal.of(parts).draw(n, self.rng)
        limit = max(farthest(z.shape[1]), np.linalg.norm(self.best) + 1)
        return z / np.maximum(np.linalg.norm(z, axis=1, keepdims=True) / limit, 1)

    def scouts(self, n: int) -> tuple[Array, float]:
        """Points on unknown ground, and the log of the posterior's mass to be expected there.

        Up to half are where descents on the two processes end. The rest are drawn by hope.
        """
        (z, residuals, _), d = self.table, self.target.n_unknowns
        errors = np.linalg.norm(residuals - self.residuals(z), axis=1) / self.unit
        foreseen = errors <= 1 + 2 * np.median(errors[self.rows])
        barred = self.modes[0].loss + BARRED

        def hope(points: Array) -> Array:
            nearest = cdist(points, z, "sqeuclidean").argmin(axis=1)
            (near, doubt), (whole, wide) = (
                self._hopeful(p, points) for p in (self.near, self.whole)
            )
            doubt[~foreseen[nearest]] = np.inf
            radii = np.linalg.norm(points, axis=1)
            is_settled = (doubt < 1) | self._failed[nearest] | (radii > farthest(d))
            hopeless = barred + radii**2 / 2  # With nothing to hope for, scouts follow the prior.
            hopes = np.minimum(np.where(doubt < wide, near, whole), hopeless)
            return np.where(is_settled, hopeless, hopes)

        ends = self._descents(self._whole_rows, lambda z: self.unit * self.whole.predict(z)[0])
        marks = np.array([site.z for site in self.modes + ends])
        marks = marks[hope(marks) < barred]
        prior = Proposal.of([Student(np.zeros(d), np.eye(d))])
        drawn, log_mass = temper(hope, prior, max(N_SCOUTS, n), self.rng)
        beside = marks + STRAY * self.rng.standard_normal(marks.shape)
        return np.vstack([np.vstack([marks, beside])[: n // 2], drawn])[:n], log_mass

    def _hopeful(self, process: GaussianProcess, z: Array) -> tuple[Array, Array]:
        """The loss with the process's doubt counted as noise, and the sum of that doubt."""
        means, variances = process.predict(z)
        loss = self.target.loss(z, self.unit * means / np.sqrt(1 + variances))
        return loss + np.log1p(variances).sum(axis=1) / 2, variances.sum(axis=1)

    def _descents(self, rows: Array, model: Callable[[Array], Array]) -> list[Site]:
        """Where descents on a process end, from the loneliest of its runs."""
        z, budget = self.table.z[rows], N_STEPS * N_STARTS * (self.target.n_unknowns + 1)
        search = Search(list(z[loneliest(z)[:N_STARTS]]))
        return finish(descend(self.target.copy(budget), search, budget), model).ends


def _thinned(rows: Array, d: int) -> Array:
    """Evenly spaced ones, if there are too many. The best alone would all lie in the middle."""
    return rows[np.unique(np.linspace(0, len(rows) - 1, max(MAX_ROWS, 10 * d)).astype(int))]
