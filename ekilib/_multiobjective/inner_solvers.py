"""The inner solvers of a Pareto front: from weights to a point, for many points side by side."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from ekilib._continuous.flow import flow
from ekilib._core.ensemble import mean_of, widths
from ekilib._core.free import FreeProblem
from ekilib._core.problem import InverseProblem
from ekilib._core.result import ModelError
from ekilib._core.validate import Array, as_count, as_positive
from ekilib._methods import build
from ekilib._methods._protocol import Setup
from ekilib._multiobjective.objectives import Objectives, combine
from ekilib._multiobjective.sensitivity import linear_sensitivities, weight_step
from ekilib._policy.failures import Failures
from ekilib._run.loop import DEFAULT_STEPS, Loop

WARM_SPREAD = 0.01  # of a run that starts between its neighbours, relative to the first ensemble


class Tether(NamedTuple):
    """Further residuals ``matrix @ (target - scores)``, which hold a point near a line."""

    target: Array
    matrix: Array


@dataclass(eq=False)
class Solution:
    """One inversion. Until it ends, its point is the best member that the models have seen."""

    weights: Array
    tether: Tether
    point: Array
    misfits: Array
    scores: Array
    recipe: Any  # what a second run, at other weights, must share with it
    may_fail: bool  # whether the front can do without it
    loss: float = np.inf
    converged: bool = False
    asked: Array | None = None  # the members that it needs next, until it ends
    loop: Loop | None = None
    estimate: tuple[Any, ...] = ()  # its latest that was run: point, loss, misfits and scores

    def balance(self) -> Array:
        """The weights that take the tether's place: their loss has the same gradient here."""
        pull = self.tether.matrix.T @ self.tether.matrix @ (self.scores - self.tether.target)
        weights = self.weights + pull / np.where(self.scores > 0, self.scores, np.inf)
        return weights / np.abs(weights).sum()


class Solver:
    """Refit or the stabilised iteration, started between the neighbours' points."""

    def __init__(
        self, objectives: Objectives, method: str, tol: float, rng: Any, options: dict[str, Any]
    ) -> None:
        self.objectives, self.method, self.tol, self.rng = objectives, method, tol, rng
        self.max_steps = as_count(options.pop("max_steps", DEFAULT_STEPS), "max_steps", least=0)
        self.warm_start, self.options = options.pop("warm_start", True), options
        self.solutions: list[Solution] = []  # all that were started
        self.failures, self.n_free = Failures(), np.count_nonzero(widths(objectives.ensemble))
        self.difference = np.clip(tol**0.5, 1e-5, 0.1)  # of the weight, for a slope

    def start(
        self,
        weights: Array,
        near: list[Array],
        tether: Tether | None = None,
        may_fail: bool = False,
        spread: float = WARM_SPREAD,
    ) -> Solution:
        """Set up an inversion between the points `near`, or from the first ensemble."""
        middle, start = mean_of(self.objectives.ensemble), None
        centre = mean_of(np.array(near)) if near else middle
        if near and self.warm_start:  # On a bound the transform is flat, so step back from it.
            back = 0 if self.objectives.bounds is None else WARM_SPREAD
            start = centre + back * (middle - centre), spread
        unknown, recipe = np.full(len(weights), np.nan), (start, self.rng.integers(2**63))
        tether = tether or Tether(np.zeros(len(weights)), np.empty((0, len(weights))))
        self.solutions.append(Solution(weights, tether, centre, unknown, unknown, recipe, may_fail))
        return self._begin(self.solutions[-1])

    def solve(self, weights: Array, near: list[Array]) -> Solution:
        """One inversion, to its end."""
        self.advance([solution := self.start(weights, near)])
        return solution

    def advance(self, solutions: Sequence[Solution], n_rounds: float = np.inf) -> None:
        """Run the members of all these inversions in one batch, round after round."""
        objectives, last = self.objectives, self.objectives.n_rounds + n_rounds
        while objectives.n_rounds < last:
            going = {s: s.asked for s in solutions if s.asked is not None}
            if not going:
                return
            ends = np.cumsum([len(asked) for asked in going.values()])
            ends = ends[: max(1, np.sum(objectives.n_evals + ends <= objectives.max_evals))]
            objectives.bar.describe(f"round {objectives.n_rounds + 1}, {len(ends)} points")
            parts, error = objectives.evaluate(np.vstack([*going.values()])[: ends[-1]])
            for (solution, asked), end in zip(going.items(), ends, strict=False):
                self._tell(solution, asked, [part[end - len(asked) : end] for part in parts], error)

    def slope(self, solution: Solution) -> Array:
        """dm/dlambda for two objectives, from a second run that differs only in its weights."""
        h = self.difference if solution.weights[1] >= self.difference else -self.difference
        other = replace(solution, weights=solution.weights + [h, -h], loss=np.inf)
        self.advance([self._begin(other)])
        return (other.point - solution.point) / h

    def _begin(self, solution: Solution) -> Solution:
        objectives, (near, seed) = self.objectives, solution.recipe
        y = self._stack(solution, objectives.data, solution.tether.target)
        problem = InverseProblem(None, y, 1.0, bounds=objectives.bounds)
        free, members = FreeProblem.with_members(problem, objectives.ensemble)
        method = build(self.method, Setup(free, members.shape, self.tol), self.options)
        loop = Loop.start(method, members, np.random.default_rng(seed), self.max_steps, near)
        solution.loop, solution.asked = loop, loop.state.asked
        return solution

    def _stack(self, solution: Solution, parts: Sequence[Array], scores: Array) -> Array:
        weighted = combine(parts, solution.weights, self.objectives.weighting)
        return np.hstack([weighted, scores @ solution.tether.matrix.T])

    def _straightened(self, scores: Array, parts: list[Array]) -> Array:
        """The scores, taken to first order at any probes, or their curvature would tilt a slope."""
        n, scores = len(self.objectives.ensemble), scores.copy()
        for i, (data, part) in enumerate(zip(self.objectives.data, parts, strict=True)):
            if len(part) > n and scores[n, i] > 0:  # Row n is the mean, and the probes follow it.
                scores[n:, i] = (data - part[n:]) @ (data - part[n]) / scores[n, i]
        return scores

    def _tell(self, solution: Solution, asked: Array, parts: list[Array], error: Any) -> None:
        """Pass one inversion its outputs. A member fails if any of the models does."""
        with np.errstate(over="ignore", invalid="ignore"):
            misfits, scores = self.objectives.measure(parts)
            outputs = self._stack(solution, parts, self._straightened(scores, parts))
            y = self._stack(solution, self.objectives.data, solution.tether.target)
            losses = np.linalg.norm(y - outputs, axis=1) + 0 * scores.sum(axis=1)
        ok = np.isfinite(losses)
        outputs[~ok & np.isfinite(outputs).all(axis=1)], losses[~ok] = np.nan, np.inf
        self.failures, loop = self.failures.after(outputs, ok, error), solution.loop
        runs = list(zip(asked.copy(), losses, misfits, scores, strict=True))
        mean, solution.asked = asked[0], None
        if loop is not None:
            try:
                loop.tell(outputs, error)
            except ModelError:
                if solution.may_fail:
                    return
                raise
            mean = loop.records[-1].mean
            solution.asked = loop.state.asked if loop.state.reason is None else None
        for j in np.flatnonzero(ok & (asked == mean).all(axis=1))[:1]:
            solution.estimate = runs[j]
        kept, has_ended = runs[losses.argmin()], solution.asked is None
        if loop is not None and has_ended:
            is_free = bool(loop.state.method.reach() >= self.n_free)
            solution.converged, solution.loop = loop.state.reason == "converged" and is_free, None
        # "Converged" is said of the estimate, so no member that happens to be lower may stand in.
        is_final = has_ended and solution.estimate and np.array_equal(solution.estimate[0], mean)
        if is_final or kept[1] < solution.loss:
            kept = solution.estimate if is_final else kept
            solution.point, solution.loss, solution.misfits, solution.scores = kept


class FlowSolver(Solver):
    """The review's method: the classical flow, always from the first ensemble."""

    def __init__(self, objectives: Objectives, *arguments: Any) -> None:
        super().__init__(objectives, *arguments)
        self.end_time = as_positive(self.options.get("end_time", 10.0), "end_time")
        self.difference = weight_step(objectives.ensemble)

    def slope(self, solution: Solution) -> Array:
        if not self.objectives.is_linear:
            return super().slope(solution)
        return np.subtract(*linear_sensitivities(self.objectives, solution.weights, self.end_time))

    def _begin(self, solution: Solution) -> Solution:
        first, problem = self.objectives.ensemble, self.objectives.weighted(solution.weights)
        steps = solution.recipe if isinstance(solution.recipe, np.ndarray) else None
        run = flow(problem, first, [self.end_time / 4, self.end_time], steps=steps, progress=False)
        # Errors fall like t^(-1/2), so the move since T/4 is about the distance still to go. An
        # ensemble that is at rest but has not shrunk has stalled.
        start, earlier, end = map(FreeProblem(problem).to_free, (first, *run.ensembles))
        left = np.maximum(np.abs(mean_of(end) - mean_of(earlier)), widths(end))
        is_at_rest = np.all(left <= self.tol * widths(start))
        solution.converged = bool(is_at_rest and len(first) > self.n_free)
        solution.asked, solution.recipe = run.mean[None], run.steps
        self.advance([solution])
        return solution
