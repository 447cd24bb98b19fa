"""The many-particle method, in which each particle meets a few random partners."""

from concurrent.futures import Executor

import numpy as np
from numpy.typing import ArrayLike

from ekilib._core.ensemble import anomalies, mean_of
from ekilib._core.free import FreeProblem
from ekilib._core.problem import InverseProblem
from ekilib._core.result import FlowResult
from ekilib._core.validate import (
    Array,
    Seed,
    all_finite,
    as_count,
    as_generator,
    as_positive,
    as_times,
    require_finite_members,
)
from ekilib._policy.stopping import misfit_threshold
from ekilib._run.paths import Path, flow_result
from ekilib._run.progress import Progress
from ekilib._run.runner import Runner

BLOCK = 2**15  # How many numbers are gathered at a time, so that they stay in the cache.


def partner_velocities(
    members: Array, residuals: Array, n_partners: int, rng: np.random.Generator
) -> Array:
    """For each member j, the mean over random partners k of (u^k - m) <mean r - r^k, r^j>."""
    J, d = members.shape
    pairs = np.hstack([members - mean_of(members), mean_of(residuals) - residuals])
    velocities = np.empty_like(members)
    size = max(1, BLOCK // (n_partners * pairs.shape[1]))
    for first in range(0, J, size):
        own = residuals[first : first + size]
        met = pairs.take(rng.integers(J, size=(len(own), n_partners)), axis=0)
        weights = np.einsum("jki,ji->jk", met[..., d:], own) / n_partners
        velocities[first : first + size] = (weights[:, None] @ met[..., :d])[:, 0]
    return velocities


def stable_step(residuals: Array, n_partners: int) -> float:
    """A tenth of the shortest time scale, allowing for partners that lie far from the mean."""
    squares = np.square(residuals - mean_of(residuals), dtype=float).sum(axis=1)
    if not squares.any():
        return np.inf
    # The mean square is trace(Y^T Y), which bounds the rates of the exact flow. The second term
    # keeps heavy tails, which the partners' noise feeds, from growing without bound.
    return float(0.1 / (squares.mean() + np.average(squares, weights=squares) / n_partners))


def _require_stable(residuals: Array, step: float, t: float) -> None:
    """An explicit step longer than 1 / |Y|^2 carries the particles past their mean."""
    responses = anomalies(residuals)
    if step * np.vdot(responses, responses) <= 1:  # a cheap bound
        return
    rate = np.linalg.norm(responses, 2) ** 2 if all_finite(responses) else np.inf
    if step * rate > 1.5:
        raise ValueError(
            f"the particles would diverge or overshoot at t = {t:.3g}, in an explicit step of "
            f"{step:.3g}; expected a smaller dt, well under {1 / rate:.3g}, or dt=None"
        )


def many_particles(
    problem: InverseProblem,
    ensemble: ArrayLike,
    times: ArrayLike,
    *,
    n_partners: int = 10,
    dt: float | None = None,
    stop: str | float | None = None,
    max_steps: int = 100_000,
    rng: Seed = None,
    executor: Executor | None = None,
    progress: bool = True,
) -> FlowResult:
    """Follow the classical flow with covariances that each particle estimates for itself.

    In every explicit Euler step each particle draws M partners, with replacement, and uses their
    deviations from the mean of all particles. Time and memory are linear in J. The estimate is
    unbiased, and its noise adds an error of the order of sqrt(dt / M) to each path.

    Parameters
    ----------
    problem : InverseProblem
        Linear or not, with or without a prior and bounds. Vectorise the model if J is large.
    ensemble : array_like, shape (J, d), or int
        The particles at t = 0, or how many to draw from the prior.
    times : array_like, shape (T,)
        Increasing times at which results are wanted.
    n_partners : int
        How many partners each particle draws in a step; the book calls it M.
    dt : float, optional
        The longest step. By default it is about 0.1 over the total variance of the whitened
        outputs, less for few partners or heavy tails, and grows as the particles contract. One
        above 1.5 over the largest variance of the whitened outputs is refused.
    stop : "discrepancy", float or None
        A misfit at which to end early, as in :func:`flow`.
    max_steps : int
        The run ends after this many steps at the latest.
    rng : int or numpy.random.Generator, optional
        Draws the partners.
    executor, progress
        As for :func:`solve`. A particle whose run fails ends the call with an error.

    Returns
    -------
    FlowResult
        As from :func:`flow`. If the run ends early, its last entry is for that moment.

    Examples
    --------
    The mean-field limit has mean 1 and variance 1/4 at t = 1.5:

    >>> rng = np.random.default_rng(0)
    >>> problem = InverseProblem([[1.0]], y=[2.0], noise_cov=1.0)
    >>> run = many_particles(problem, rng.normal(size=(5000, 1)), [1.5], dt=0.02, rng=rng)
    >>> bool(abs(run.mean[0] - 1) < 0.05 and abs(run.ensemble.var() - 0.25) < 0.02)
    True
    """
    generator = as_generator(rng)
    free, members = FreeProblem.with_members(problem, ensemble, generator)
    points, times, threshold = free.to_free(members), as_times(times), misfit_threshold(stop, free)
    n_partners, max_steps = as_count(n_partners, "n_partners"), as_count(max_steps, "max_steps")
    path, t, longest = Path(), 0.0, None if dt is None else as_positive(dt, "dt")
    with Progress(progress) as bar:
        runner = Runner(free, executor, bar=bar)
        while True:
            bar.describe(f"t = {t:.3g} of {times[-1]:g}")
            outputs = runner.evaluate_or_raise(members)
            require_finite_members(outputs, "the model's output")
            misfit = float(free.misfit(mean_of(outputs)))
            fits = threshold is not None and misfit <= threshold
            is_over = fits or len(path.steps) == max_steps or t == times[-1]
            if is_over or t == times[len(path.times)]:
                path.record(t, members, misfit)
            if is_over:
                break
            residuals, end = free.residuals(points, outputs), float(times[len(path.times)])
            with np.errstate(over="ignore", invalid="ignore"):
                step = min(longest or stable_step(residuals, n_partners), end - t)
                if longest is not None:
                    _require_stable(residuals, step, t)
                velocities = partner_velocities(points, residuals, n_partners, generator)
                points = points + step * velocities
            if not np.abs(points).max() < np.finfo(points.dtype).max ** 0.4:
                raise ValueError(
                    f"the particles diverged at t = {t:.3g}, in an explicit step of {step:.3g}; "
                    "expected a smaller dt, or more partners"
                )
            t = end if end - t <= step * (1 + 1e-9) else t + step
            members = free.to_user(points)
            path.steps.append(t)
    path.reason = "discrepancy" if fits else "end_time" if t == times[-1] else "max_steps"
    return flow_result(runner, path, np.array(path.states), outputs)
