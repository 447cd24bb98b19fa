"""Several inverse problems for one unknown, and the single problem that weights make of them."""

from collections.abc import Iterable, Sequence
from inspect import ismethod
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse.linalg import LinearOperator

from ekilib._core.free import FreeProblem
from ekilib._core.problem import InverseProblem
from ekilib._core.validate import Array, as_choice
from ekilib._run.progress import Progress
from ekilib._run.runner import Runner


class OutOfRuns(BaseException):
    """The next batch would pass `max_evals`. Like Ctrl-C, it is no failure of a model."""


def combine(parts: Sequence[Array], weights: Array, weighting: str) -> Array:
    """Sum whitened residuals or outputs as lambda_i r_i, or stack them as sqrt(lambda_i) r_i."""
    pairs = [(weight, part) for weight, part in zip(weights, parts, strict=True) if weight]
    if weighting == "summed":
        return np.sum([weight * part for weight, part in pairs], axis=0)
    return np.hstack([weight**0.5 * part for weight, part in pairs])


def split(problem: InverseProblem, group: Any) -> tuple[InverseProblem, Array]:
    """The problem for some of the data, without a model, and their positions."""
    try:
        rows = np.arange(problem.y.size)[group]
    except IndexError:
        rows = np.array([])
    if rows.ndim != 1 or not 0 < rows.size == np.unique(rows).size:
        raise ValueError(
            f"a group is {group!r}; expected a slice, a mask or a list of positions that picks "
            f"some of the {problem.y.size} data, each once"
        )
    cov = problem.noise_cov[np.ix_(*[rows] * problem.noise_cov.ndim)]
    bounds = None if problem.names else problem.bounds
    return InverseProblem(None, problem.y[rows], cov, prior=problem.prior, bounds=bounds), rows


class Objectives:
    """The checked problems and their first ensemble. It runs each model once, and counts."""

    def __init__(
        self,
        problems: InverseProblem | Iterable[InverseProblem],
        ensemble: ArrayLike,
        weighting: str,
        executor: Any,
        timeout: float | None = None,
        bar: Progress | None = None,
        rng: np.random.Generator | None = None,
        groups: Iterable[Any] | None = None,
        max_evals: float = np.inf,
    ) -> None:
        if isinstance(problems, Iterable) == (groups is not None):
            raise ValueError(
                f"problems is one {type(problems).__name__}; expected a list of them without "
                "groups, or one InverseProblem with groups"
            )
        given = list(map(FreeProblem, problems if isinstance(problems, Iterable) else [problems]))
        self.bar, self.max_evals = bar or Progress(False), max_evals
        self._runners = {_model(free): Runner(free, executor, timeout, self.bar) for free in given}
        # For each objective: its problem, its model, and which of that model's outputs it reads.
        self.problems = given
        self._sources: list[tuple[Any, Any]] = [(_model(free), slice(None)) for free in given]
        if groups is not None:
            parts = [split(given[0].stated, group) for group in groups]
            self.problems = [FreeProblem(problem) for problem, _ in parts]
            self._sources = [(_model(given[0]), rows) for _, rows in parts]
        if len(self.problems) < 2:
            name = "problems" if groups is None else "groups"
            raise ValueError(f"{name} has length {len(self.problems)}; expected at least 2")
        self.weighting = as_choice(weighting, "weighting", ("stacked", "summed"))
        stated = [free.stated for free in given]
        if isinstance(ensemble, Integral) and rng is not None:
            ensemble = max(given, key=lambda free: free.has_prior).draw(int(ensemble), rng)
        if len({problem.names for problem in stated} - {None}) > 1:
            raise ValueError(
                "the problems' priors have different names; expected one order for all"
            )
        for i, problem in enumerate(stated):
            if problem.forward is None:
                raise ValueError(f"problem {i} has forward=None; expected a model to evaluate")
            free, self.ensemble = FreeProblem.with_members(problem, ensemble)
            free.to_free(self.ensemble)  # which refuses members outside the bounds
        self.data = [free.target(self.ensemble.shape[1]) for free in self.problems]
        sizes = [data.size for data in self.data]
        if weighting == "summed" and len(set(sizes)) > 1:
            raise ValueError(
                f"the residuals have lengths {sizes}, counting priors; weighting 'summed' expects "
                "equal lengths. Use 'stacked'"
            )
        limits = [np.broadcast_arrays(*p.bounds, self.ensemble[0]) for p in stated if p.bounds]
        self.bounds = (np.max(limits, axis=0)[0], np.min(limits, axis=0)[1]) if limits else None
        self.is_linear = all(free.is_linear for free in given)
        self.n_evals, self.n_rounds, self.n_models = 0, 0, len(self._runners)

    def evaluate(self, members: Array) -> tuple[list[Array], BaseException | None]:
        """One round: each objective's whitened outputs, NaN if failed, and the first exception."""
        if self.n_evals + len(members) > self.max_evals:
            raise OutOfRuns
        self.n_evals, self.n_rounds = self.n_evals + len(members), self.n_rounds + 1
        runs = {model: runner.evaluate(members) for model, runner in self._runners.items()}
        with np.errstate(over="ignore", invalid="ignore"):  # A failed member may be infinite.
            parts = [
                free.whiten(free.locate(members), runs[model][0][:, rows])
                for free, (model, rows) in zip(self.problems, self._sources, strict=True)
            ]
        return parts, next((error for _, error in runs.values() if error is not None), None)

    def measure(self, parts: Sequence[Array]) -> tuple[Array, Array]:
        """The (J, l) misfits of the data, and the *scores*, which count the priors too."""
        residuals = [data - part for data, part in zip(self.data, parts, strict=True)]
        of_data = [r[:, : free.y.size] for r, free in zip(residuals, self.problems, strict=True)]
        misfits, scores = ([np.linalg.norm(r, axis=1) for r in rs] for rs in (of_data, residuals))
        return np.transpose(misfits), np.transpose(scores)

    def weighted(self, weights: Array) -> InverseProblem:
        """The problem with unit noise whose loss is the weighted one. Its model may raise."""
        y = combine(self.data, weights, self.weighting)

        def model(members: Array) -> Array:
            parts, error = self.evaluate(members)
            if error is not None:
                raise error
            return combine(parts, weights, self.weighting)

        def apply(columns: Array) -> Array:
            return model(np.atleast_2d(columns.T)).T

        shape = (y.size, self.ensemble.shape[1])
        forward = (
            LinearOperator(shape, apply, matmat=apply, dtype=float) if self.is_linear else model
        )
        return InverseProblem(forward, y, 1.0, vectorized=True, bounds=self.bounds)


def _model(free: FreeProblem) -> tuple[Any, ...]:
    """What two problems have in common if one run serves both."""
    forward = free.stated.forward  # A bound method is a new object each time that it is named.
    identity = forward if ismethod(forward) else id(forward)
    return identity, free.stated.vectorized, free.y.size, free.labels
