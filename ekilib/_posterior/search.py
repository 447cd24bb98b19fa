"""Find the posterior's modes, by damped Kalman steps from many starts side by side.

Each start keeps d members close about its centre z. They give the slopes S of the residual,
r(z + move) = r - move @ S, and with them the Kalman update on the data and the prior together:

    precision = S @ S.T + np.eye(d)
    move = np.linalg.solve(precision + np.eye(d) / dt, S @ r - z)

This is the Levenberg-Marquardt method, as refit is. It needs less accuracy than a fit does, and
ends with the Laplace approximation N(z, precision^-1) at each mode. A trial point and its members
run in one batch, so a step is one round.
"""

from dataclasses import dataclass, field

import numpy as np
from scipy.spatial.distance import cdist

from ekilib._core.linear_model import LinearModel
from ekilib._core.validate import Array
from ekilib._policy.damping import Trial, damped_step
from ekilib._policy.failures import are_tame, sizes_of
from ekilib._posterior.target import Runs, Target

FIRST_SPREAD = 0.05  # of a start's Gaussian, in prior deviations
SPREAD = 0.2  # of the members, in that Gaussian's deviations: enough to step over round-off
AT_REST = 0.02  # a fall in the loss that is not worth another step, at the best mode
MAX_REFUSALS = 3  # trials in a row that bring no such fall
USUAL_STEPS = 15
REACH = 4  # deviations of the main mode, at which its tails are tried
ACROSS = np.linspace(-2.5, 2.5, 6)  # the values that each unknown takes in a scan
NEGLIGIBLE = 15.0  # a mode whose log mass is this far below the heaviest's does not matter


@dataclass(eq=False)
class Site:
    """A point, and the model's linearisation there. The Gaussian's covariance is root.T @ root."""

    z: Array
    root: Array
    slopes: Array | None = None
    loss: float = np.inf
    dt: float = 1.0
    refusals: int = 0
    arrivals: int = 1  # starts that ended here
    residual: Array = field(init=False)
    model: LinearModel = field(init=False)  # of the data and the prior together, in d numbers

    @property
    def log_mass(self) -> float:
        """Laplace's estimate of the posterior's mass about here, up to a constant."""
        return float(np.log(np.diag(self.root)).sum() - self.loss)

    def distance(self, z: Array) -> float:
        """In this Gaussian's deviations."""
        return float(np.linalg.norm((z - self.z) @ self.model.slopes))

    def members(self, z: Array, rng: np.random.Generator) -> Array:
        """The point z, and d members about it."""
        return np.vstack([z, z + SPREAD * rng.choice([-1, 1], (len(z), 1)) * self.root])

    def settle(self, members: Array, residuals: Array, target: Target) -> None:
        """Move to the first of `members`. Where another failed, the old slope stands."""
        self.z, self.residual, d = members[0], residuals[0], target.n_unknowns
        self.loss, sizes = float(target.loss(self.z, self.residual)), sizes_of(residuals)
        steps, changes = members[1:] - self.z, self.residual - residuals[1:]
        failed = ~are_tame(sizes[1:], usual=sizes[:1])
        changes[failed] = 0 if self.slopes is None else steps[failed] @ self.slopes
        self.slopes = np.linalg.lstsq(steps, changes)[0]
        data = np.vstack([self.slopes, self.residual]) / target.noise_size(self.residual)
        factor = np.linalg.qr(np.vstack([data.T, np.column_stack([np.eye(d), -self.z])]), "r")[:d]
        factor *= np.sign(np.diag(factor))[:, None]  # which makes it Cholesky's, and unique
        self.model = LinearModel(factor[:, d], factor[:, :d].T)
        self.root = np.linalg.inv(factor[:, :d]).T

    def step(self) -> tuple[Array, Trial]:
        """The next point to try. No move is longer than a draw of the prior is."""
        move, trial = damped_step(self.model, self.dt)
        while trial.square > len(move):
            move, trial = damped_step(self.model, trial.dt / 4)
        return self.z + move, trial


@dataclass
class Search:
    """Starts that wait, descents under way, those at rest, and each (z, residual) on the way."""

    waiting: list[Array] = field(default_factory=list)
    active: list[Site] = field(default_factory=list)
    modes: list[Site] = field(default_factory=list)
    path: list[tuple[Array, Array]] = field(default_factory=list)

    @property
    def ends(self) -> list[Site]:
        """The modes, and any unfinished descent that got lower than all: the heaviest first."""
        lowest = min((mode.loss for mode in self.modes), default=np.inf)
        ends = self.modes + [site for site in self.active if site.loss < lowest - 1]
        return sorted(ends, key=lambda site: -site.log_mass)


def loneliest(z: Array) -> Array:
    """Order rows, which come with the best first, by their distance from any better one.

    Those that lead are likely to lie in basins of their own.
    """
    gaps = cdist(z, z)
    gaps[np.triu_indices(len(z))] = np.inf
    return np.argsort(-gaps.min(axis=1), kind="stable")


def descend(target: Target, search: Search, budget: int) -> Runs[Search]:
    """Go on with the search, until its starts or the `budget` of runs are spent."""
    d, rng, reserve = target.n_unknowns, target.rng, target.remaining - budget
    while (steps_left := (target.remaining - reserve) // (d + 1)) > 0:
        # Take on as many starts as are likely to finish, and then enough to fill the last batch.
        n = target.at_least(max(steps_left // USUAL_STEPS, len(search.active), 1) * (d + 1))
        while search.waiting and len(search.active) < n // (d + 1):
            search.active.append(Site(search.waiting.pop(0), FIRST_SPREAD * np.eye(d)))
        search.active.sort(key=lambda site: site.loss)
        if not (active := search.active[:steps_left]):
            break
        steps = [(site.z, None) if site.slopes is None else site.step() for site in active]
        members = np.array([s.members(z, rng) for s, (z, _) in zip(active, steps, strict=True)])
        residuals = yield from target.residuals(members.reshape(-1, d))
        found = zip(active, steps, members, residuals.reshape(len(active), d + 1, -1), strict=True)
        for site, (z, trial), points, rows in found:
            loss = float(target.loss(z, rows[0]))
            has_fallen = loss < site.loss - _slight(loss, search.modes)
            site.refusals = 0 if has_fallen else site.refusals + 1
            if trial is not None:
                site.dt = trial.next_step(site.loss - loss)
            if loss < site.loss:
                site.settle(points, rows, target)
                search.path.append((site.z, site.residual))
        going = [s for s in active if s.loss < np.inf and not _has_arrived(s, search.modes)]
        search.active[: len(active)] = going
    return search


def scan(target: Target, search: Search) -> Runs[list[Site]]:
    """Move one unknown at a time from the main mode, which in many dimensions no draw does.

    Runs in the mode's tails join the path. Runs across the prior may show a dip in the loss, on
    the chord between two neighbours. Descents start at those dips, which are returned.
    """
    top, d = search.ends[0], target.n_unknowns
    cov = top.root.T @ top.root
    moves = REACH * cov / np.sqrt(np.diag(cov))[:, None]
    lines = np.where(np.eye(d, dtype=bool), ACROSS[:, None, None], top.z)
    z = np.vstack([*lines, top.z + moves, top.z - moves])
    residuals = yield from target.residuals(z)
    search.path += zip(z, residuals, strict=True)
    rows = np.c_[z, residuals][: lines.size // d]
    ends, chords = rows[:-d], rows[d:] - rows[:-d]
    shares = -np.vecdot(ends, chords) / np.vecdot(chords, chords)
    points, guesses = np.hsplit(ends + shares[:, None] * chords, [d])
    is_dip = (target.loss(points, guesses) < top.loss + NEGLIGIBLE) & (shares > 0) & (shares < 1)
    is_dip &= cdist(points, [mode.z for mode in search.ends]).min(axis=1) > 1
    dips = [Site(point, FIRST_SPREAD * np.eye(d)) for point in points[is_dip]]
    search.active = dips + search.active
    return dips


def _slight(loss: float, modes: list[Site]) -> float:
    """A fall that is not worth a step. A false minimum, far above the best, needs no polish."""
    height = loss - min(mode.loss for mode in modes) if modes and loss < np.inf else 0
    return AT_REST * max(height / 2, 1)


def _has_arrived(site: Site, modes: list[Site]) -> bool:
    """Whether the site has joined a known mode, or come to rest at a new one."""
    goal = site.z + site.model.residual @ site.root
    for mode in modes:
        if site.loss > mode.loss - 1 and min(mode.distance(site.z), mode.distance(goal)) < 1:
            mode.arrivals += 1
            return True
    if site.distance(goal) ** 2 / 2 > _slight(site.loss, modes) and site.refusals < MAX_REFUSALS:
        return False
    modes.append(site)
    return True
