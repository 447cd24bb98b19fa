"""What an algorithm of `sample` is given, and what it gives back.

An algorithm works on variables z whose prior is N(0, I), and sees the model only as whitened
residuals r(z). So the posterior's density is proportional to exp(-|r(z)|^2 / 2 - |z|^2 / 2),
whatever the user's units, prior and noise.

It is a generator ``run(target, probe) -> Runs[Answer]``, which pauses while the model runs:

    residuals = yield from target.residuals(z)

What it asks for depends only on `target.rng` and on the residuals so far, so a saved table of runs
can be played back to it.
"""

from collections.abc import Callable, Generator
from dataclasses import dataclass, replace
from typing import TypeAlias, TypeVar

import numpy as np

from ekilib._core.validate import Array
from ekilib._policy.checks import Check

N_DRAWS, N_SHOWN = 4000, 1000  # in an answer, and of those with their residuals

T = TypeVar("T")
Runs: TypeAlias = Generator[Array, Array, T]  # yields points, is sent residuals, and returns a T


@dataclass(eq=False)
class Target:
    """A posterior in the variables z, and a budget of model runs.

    For a prior with correlations, z holds the coefficients of the modes of its correlation matrix,
    and `variances` are the eigenvalues, in any order. For independent parameters they are all 1.
    """

    variances: Array
    n_data: int
    remaining: int  # model runs
    rng: np.random.Generator
    batch_size: int = 1  # every request is a multiple of it, unless it takes the last runs
    estimate_noise: bool = False
    estimate_prior: bool = False
    method: str = ""  # the algorithm that is running
    so_far: "Answer | None" = None  # what an interrupted call returns
    is_replaceable: bool = False

    @property
    def n_unknowns(self) -> int:
        return len(self.variances)

    def copy(self, max_evals: int) -> "Target":
        """The same posterior with another budget, as for a model that costs nothing."""
        return replace(self, remaining=max_evals, batch_size=1)

    def at_most(self, n: int) -> int:
        """The most runs, up to n, that make whole batches. Less than one batch stays as it is."""
        return n - n % self.batch_size or n

    def at_least(self, n: int) -> int:
        """The fewest runs, from n, that make whole batches."""
        return n + -n % self.batch_size

    def residuals(self, z: Array, *, replaceable: bool = False) -> Runs[Array]:
        """Run the model at n points, (n, d), for residuals (n, K). A failed run's are NaN.

        Draws of the prior fill the last batch. If the points are `replaceable`, those of a saved
        run may be written over them.
        """
        if (n := len(z)) > self.remaining:
            raise RuntimeError(f"{n} model runs were asked for, with {self.remaining} left")
        if idle := min(self.at_least(n), self.remaining) - n:
            z = np.vstack([z, self.rng.standard_normal((idle, self.n_unknowns))])
        self.remaining, self.is_replaceable = self.remaining - len(z), replaceable
        return (yield z)[:n] if n else np.empty((0, self.n_data))

    def loss(self, z: Array, residuals: Array) -> Array:
        """Minus the log of the posterior's density, up to a constant. Infinite for a failed run.

        An unknown factor on the noise is integrated out, under a prior that is flat in its log.
        """
        with np.errstate(over="ignore"):
            squares = np.sum(residuals**2, axis=-1)
        if self.estimate_noise:
            squares = self.n_data * np.log(np.maximum(squares, np.finfo(float).tiny))
        return np.where(np.isnan(squares), np.inf, (squares + np.sum(z**2, axis=-1)) / 2)

    def noise_size(self, residual: Array) -> float:
        """The noise's standard deviation over the stated one, if `residual` were the best fit's."""
        size = float(np.linalg.norm(residual)) / self.n_data**0.5
        return max(size, 1e-100) if self.estimate_noise else 1.0

    def answer(
        self, draws: Array, residuals: Array, checks: list[Check], log_mass: float | None = None
    ) -> "Answer":
        """`log_mass` is the log of the integral of exp(-loss), which an unknown noise leaves open.

        Given a point, that noise's factor is the squared misfit over a draw of chi-squared.
        """
        if self.estimate_noise:
            factors = np.sum(residuals**2, axis=1) / self.rng.chisquare(self.n_data, len(residuals))
            return Answer(draws, residuals, checks, np.maximum(factors, 1e-200))
        constant = (self.n_data + self.n_unknowns) / 2 * np.log(2 * np.pi)
        return Answer(draws, residuals, checks, log_evidence=log_mass and log_mass - constant)


class TooManyFailures(Exception):
    """So many runs failed that there is nothing to go on. `sample` adds the first one's cause."""


def require_survivors(ok: Array, least: int = 2) -> None:
    """Give up unless `least` of the runs worked."""
    if np.count_nonzero(ok) < least:
        raise TooManyFailures(f"only {np.count_nonzero(ok)} of {len(ok)} model runs worked")


@dataclass(frozen=True, eq=False)
class Answer:
    """Equally weighted `draws` of z, (N, d), and the algorithm's checks of them.

    `residuals`, (M, K), belong to any M points that stand for the posterior. They give the
    predictive plot, each with its own of the `noise_factors`, (M,) or one number. `log_evidence` is
    the log density of the whitened data, with its constant -K/2 log(2 pi).
    """

    draws: Array
    residuals: Array
    checks: list[Check]
    noise_factors: Array | float = 1.0
    prior_factor: float = 1.0
    log_evidence: float | None = None
    noise_factor: float | None = None  # the one to report, if not the harmonic mean of those above


def finish(runs: Runs[T], model: Callable[[Array], Array]) -> T:
    """Drive an algorithm to its end, with a function from points to residuals."""
    try:
        z = next(runs)
        while True:
            z = runs.send(model(z))
    except StopIteration as end:
        return end.value
