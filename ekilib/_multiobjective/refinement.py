"""The default search: keep aiming new points at the widest holes of the front found so far.

Distances are between scores, each divided by its range on the front. A new point minimises the
stacked loss with a tether to the diagonal line through a target in its hole, so it lands there
whether or not the front is convex. This is normal-boundary intersection with a penalty.
"""

from itertools import cycle

import numpy as np
from numpy.linalg import norm
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from ekilib._core.ensemble import widths
from ekilib._core.validate import Array
from ekilib._multiobjective.inner_solvers import Solution, Solver, Tether

STIFFNESS = 10.0  # of a tether, which must exceed the front's curvature times the hole's width
TIE_BREAK = 1e-4  # the others' weight in an end's first run, in case its own score leaves u open
SCOUTS, SORTIES = 5, 3  # searches for a better minimum: side by side, and one after another
FIRST_ROUNDS, WAVE_ROUNDS = 24, 6  # for a point to settle, from the ensemble or its neighbours
FIRST_SHARE = 1 / 2  # of max_evals, at most, for the first points
RESERVE = 1.5  # tries that max_evals must still allow for each missing point
MAX_TRIES = 3  # for each point that is wanted
NEIGHBOURS = 32  # of a point, among which the other side of a hole is sought
WAVE_WIDTH = 0.55  # of the widest hole; a narrower one waits, as that one's halves may come first
SAME = 1 / 8  # of the mean spacing: closer points count as one
UNAIMED = 4  # times that for a first point, which may have slid to an end
BREAK = 2.5  # times the median spacing: a wider hole parts the front
ROUND_OFF = 1e-6  # of a score, relative


class Refinement:
    """The inversions so far. The first l are the *ends*, which minimise one score each."""

    def __init__(self, solver: Solver, n_objectives: int, n_points: int) -> None:
        self.solver, self.tried, self.n_points = solver, solver.solutions, n_points
        self.corners, self.resolution = np.eye(n_objectives), SAME / n_points

    def run(self) -> None:
        """Start new points in waves, while the older ones go on converging."""
        solver, objectives, n = self.solver, self.solver.objectives, self.n_points
        cost, n_first = self._begin(), len(self.tried)
        last = max(solver.max_steps, FIRST_ROUNDS + 2 * WAVE_ROUNDS * (n.bit_length() + 1))
        while objectives.n_rounds < last:
            n_old, kept = len(self.tried), self.kept()
            missing = min(n - len(kept), MAX_TRIES * n + n_first - n_old)
            if missing > 0 and len(kept) > 1:
                self._aim(kept, missing)
            going = self.tried[n_old:] + self._mend_ends(kept)
            steps = (objectives.max_evals - objectives.n_evals) / cost / max(RESERVE * missing, 1)
            if steps > 2 * WAVE_ROUNDS or not going:  # Otherwise new points need the runs.
                going += self.tried[: len(self.corners)] + kept + self._missed(kept)
            if all(solution.asked is None for solution in going):
                return
            solver.advance(going, min(WAVE_ROUNDS, max(steps, 1), last - objectives.n_rounds))

    def kept(self) -> list[Solution]:
        """The first `n_points` that are distinct, and that no other point dominates."""
        found, tol = [s for s in self.tried if s.loss < np.inf], self.solver.tol
        # If a point balances only with a negative weight, a point close by dominates it.
        found = [s for s in found if not (s.converged and s.balance().min() < -STIFFNESS * tol)]
        scores, points = _scores(found), np.array([s.point for s in found])
        best = undominated(scores, 0.0)
        best = best[undominated(scores[best], ROUND_OFF * _ranges(scores[best]))]
        apart = np.maximum(self.resolution * _ranges(scores[best]), ROUND_OFF * scores[best[0]])
        rest, rows = tol * widths(self.solver.objectives.ensemble), [best[0]]
        for i in best:
            limit = apart if found[i].tether.matrix.size else UNAIMED * apart
            is_same = (np.abs(scores[rows] - scores[i]) <= limit).all(axis=1)
            if not np.any(is_same | (np.abs(points[rows] - points[i]) <= rest).all(axis=1)):
                rows.append(i)
        return [found[i] for i in rows[: self.n_points]]

    def gaps(self, kept: list[Solution]) -> dict[tuple[int, int], bool]:
        """The breaks that points were aimed at in vain, and whether all of those converged."""
        scale, gaps = _ranges(_scores(kept)), dict[tuple[int, int], bool]()
        tree = KDTree(sites := _scores(kept) / scale)
        reach = BREAK * np.median(tree.query(sites, [2])[0]) * (len(kept) == self.n_points or 1e-9)
        pieces = connected_components(tree.sparse_distance_matrix(tree, reach))[1]
        for missed in self._missed(kept):
            away = _across(sites - missed.tether.target / scale)  # from the line that it aimed at
            near, *others = norm(away, axis=1).argsort()
            near, far = sorted([near, next((i for i in others if away[i] @ away[near] < 0), near)])
            # A miss may be beyond a surface's edge, if a weight is negative or no point is as good.
            is_beside = missed.balance().min() < 0 or (_scores(kept) > missed.scores).any(1).all()
            if pieces[near] != pieces[far] and not (len(scale) > 2 and is_beside):
                gaps[near, far] = gaps.get((near, far), True) and missed.converged
        return gaps

    def _begin(self) -> float:
        """Settle the ends, the centre and any edges, and return the cost of one step of one."""
        solver, objectives, corners = self.solver, self.solver.objectives, self.corners
        centre, edges = corners.mean(axis=0), (1 - corners)[: len(corners) * (len(corners) > 2)]
        for weights in [*corners + TIE_BREAK, centre, *edges][: self.n_points]:
            solver.start(weights / weights.sum(), [])
        tried, cost = self.tried, max(len(s.asked) for s in self.tried if s.asked is not None)
        n, steps = len(tried), FIRST_SHARE * objectives.max_evals / cost
        n_scouts = int(np.clip(steps / FIRST_ROUNDS - n, 0, SCOUTS)) * solver.warm_start
        # Any of these may be in a false minimum, so they take turns to send out scouts. A scout
        # that does better takes its sender's place, and the loser stays only if it has converged.
        for senders in np.arange(SORTIES * n_scouts).reshape(SORTIES, n_scouts) % n:
            for k, member in zip(senders, cycle(solver.rng.permutation(objectives.ensemble))):
                solver.start(tried[k].weights, [member], may_fail=True, spread=1.0)
            solver.advance(tried, min(FIRST_ROUNDS, steps / n) / SORTIES)
            for i, k in enumerate(senders, -n_scouts):
                if tried[i].loss < (1 - ROUND_OFF) * tried[k].loss:
                    tried[k], tried[i] = tried[i], tried[k]
            tried[n:] = [solution for solution in tried[n:] if solution.converged]
        return cost

    def _missed(self, kept: list[Solution]) -> list[Solution]:
        """The points that were aimed at a hole within the front's range, and are not kept."""
        low, high, is_kept = _scores(kept).min(axis=0), _scores(kept).max(axis=0), set(kept)
        aimed = [s for s in self.tried if s.tether.matrix.size and s not in is_kept]
        return [s for s in aimed if np.all((low <= s.tether.target) & (s.tether.target <= high))]

    def _aim(self, kept: list[Solution], most: int) -> None:
        """Start a point in each of the widest holes. A miss marks its target as tried."""
        known, scale = kept + self._missed(kept), _ranges(_scores(kept))
        sites = np.vstack([_scores(kept), *(s.tether.target for s in known[len(kept) :])])
        near = KDTree(flat := _across(sites / scale)).query(flat, min(len(flat), NEIGHBOURS))[1]
        pairs = np.unique(np.sort([(i, k) for i, row in enumerate(near) for k in row]), axis=0)
        middles, chords = flat[pairs].mean(axis=1), np.subtract(*sites[pairs.T]) / scale
        room, lengths = np.empty(len(pairs)), norm(chords, axis=1)
        # The front's edge may bulge beyond its chords, so only sites on it can fill its holes.
        weighed = np.array([s.weights > 0 for s in known])
        for face in np.unique(faces := weighed[pairs].any(axis=1), axis=0):
            rows = (faces == face).all(axis=1)
            room[rows] = KDTree(flat[(weighed <= face).all(axis=1)]).query(middles[rows])[0]
        # A pair with sites between it has no hole, and one of two misses promises less.
        seen, n_missed = norm(_across(chords), axis=1) + ROUND_OFF, np.sum(pairs >= len(kept), 1)
        worth = (room > seen / 4) * lengths / seen / np.maximum(n_missed, 1)
        least = WAVE_WIDTH * np.max(room * worth)
        spacing = lengths @ ((worth > 0) & (n_missed == 0)) / (self.n_points - 1)
        for _ in range(most):
            if room[k := np.argmax(room * worth)] * worth[k] <= least:
                return
            room = np.minimum(room, norm(middles - middles[k], axis=1))
            one, other = (known[i] for i in pairs[k])
            shares = one.weights + other.weights
            # On a curve, leave a whole number of final spacings to each side.
            parts = 2 if n_missed[k] or len(scale) > 2 else max(2, round(lengths[k] / spacing))
            blend = np.array([parts - parts // 2, parts // 2]) / parts
            start = one.point if n_missed[k] else blend @ [one.point, other.point]
            weights, tether = across_chord(sites[pairs[k]], blend, shares, scale)
            if len(tether.matrix) > self.solver.n_free + 1:  # Too few unknowns to meet all rows.
                along = tether.matrix @ (chords[k] * scale)
                tether = tether._replace(matrix=along[None] @ tether.matrix / norm(along))
            self.solver.start(weights, [start], tether, may_fail=True)

    def _mend_ends(self, kept: list[Solution]) -> list[Solution]:
        """Start an end again, on its own score, from any point that beats it there."""
        again, least = [], self.resolution * _ranges(_scores(kept))
        for i, (end, corner) in enumerate(zip(self.tried, self.corners, strict=False)):
            best = min([*kept, end], key=lambda solution: solution.scores[i])
            if end.weights[i] < 1 or end.scores[i] > best.scores[i] * (1 + ROUND_OFF) + least[i]:
                again.append(new := self.solver.start(corner, [best.point], may_fail=True))
                new.point, new.misfits, new.scores = best.point, best.misfits, best.scores
                new.loss, self.tried[i] = best.scores[i], self.tried.pop()
        return again


def across_chord(ends: Array, blend: Array, shares: Array, scale: Array) -> tuple[Array, Tether]:
    """Weights that rate two points alike, and a tether to the diagonal through a blend of them.

    An objective whose share is zero stays out of both, which keeps to the edge of the front.
    """
    change, target = ends[1] ** 2 - ends[0] ** 2, blend @ ends
    rise, fall = shares @ np.maximum(change, 0), shares @ np.maximum(-change, 0)
    weights = shares * np.where(change > 0, fall, rise) if rise and fall else shares
    weights, across = weights / weights.sum(), _across(np.eye(len(shares))[:, shares > 0]).T
    slope, width = norm(weights * target * scale), norm((ends[1] - ends[0]) / scale)
    return weights, Tether(target, (STIFFNESS * slope / width) ** 0.5 * across / scale)


def undominated(scores: Array, tie: float | Array) -> Array:
    """The rows that no other matches in every column and beats in one, by more than `tie`."""
    beaten = [np.any((scores <= row + tie).all(1) & (scores < row - tie).any(1)) for row in scores]
    return np.flatnonzero(np.logical_not(beaten))


def _scores(solutions: list[Solution]) -> Array:
    return np.array([solution.scores for solution in solutions])


def _ranges(scores: Array) -> Array:
    return np.where(np.ptp(scores, axis=0) > 0, np.ptp(scores, axis=0), 1.0)


def _across(rows: Array) -> Array:
    """The rows without their part along the diagonal."""
    return rows - rows.mean(axis=1, keepdims=True)
