"""Lorenz's chaotic system of 1963: recover two of its parameters from time averages."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import scipy
from numpy.typing import ArrayLike

from ekilib._core.problem import InverseProblem
from ekilib._core.validate import Array, Seed, as_count, as_floats, as_positive, numpy_generator
from ekilib.problems._runge_kutta import runge_kutta

SIGMA = 10.0
TRUTH = (28.0, 8 / 3)
STEP = 0.02
SPIN_UP = 10.0  # the time that a run gets to forget its start
MAX_DURATION = 1000.0
N_WINDOWS = 400  # runs at the truth, whose scatter is the noise
FIRST, SECOND = [0, 1, 2, 0, 0, 1], [0, 1, 2, 1, 2, 2]  # the factors of xx, yy, zz, xy, xz, yz


@dataclass(frozen=True, eq=False, kw_only=True)
class Lorenz63:
    """The Lorenz problem, with the truth that made its data.

    Attributes
    ----------
    problem : InverseProblem
        The unknowns are "rho" and "beta". The model takes one member, or a whole ensemble.
    truth : ndarray, shape (2,)
        28 and 8/3.
    """

    problem: InverseProblem
    truth: Array

    @staticmethod
    def trajectory(u: ArrayLike, start: ArrayLike, n_steps: int) -> Array:
        """The states (x, y, z) at `start` and after each of `n_steps` steps of 0.02.

        One member, (2,), and one start, (3,), give (n_steps + 1, 3). If either is an array of J
        rows, the result is (n_steps + 1, J, 3).
        """
        members, starts = as_floats(u, "u"), as_floats(start, "start")
        if members.shape[-1:] != (2,) or starts.shape[-1:] != (3,):
            raise ValueError(
                f"u has shape {members.shape} and start {starts.shape}; "
                "expected (2,) or (J, 2), and (3,) or (J, 3)"
            )
        shape = np.broadcast_shapes(members.shape[:-1], starts.shape[:-1])
        states, rates = [np.broadcast_to(starts, (*shape, 3)).T], partial(_rates, *members.T)
        for _ in range(as_count(n_steps, "n_steps")):
            states.append(runge_kutta(rates, states[-1], STEP))
        return np.moveaxis(np.array(states), 1, -1)


def lorenz63(duration: float = 10.0, *, rng: Seed = None) -> Lorenz63:
    """Observe nine time averages of x' = 10 (y - x), y' = x (rho - z) - y, z' = x y - beta z.

    The averages are those of x, y, z, xx, yy, zz, xy, xz and yz. Each run starts at a random state
    and discards its first 10 units of time, so the model is noisy: it gives two outputs for one
    input. The data are one run at the truth, and `noise_cov` is the covariance of 400 others.
    The priors are log-normal: log rho is N(3.3, 0.15^2) and log beta is N(1.2, 0.5^2).

    The system is from E. N. Lorenz, "Deterministic nonperiodic flow", Journal of the Atmospheric
    Sciences 20 (1963).

    Parameters
    ----------
    duration : float
        The time over which a run is averaged, from 1 to 1000.
    rng : int or numpy.random.Generator, optional
        Draws the start of every run: those behind the data, and all that the model makes later.

    Examples
    --------
    >>> example = lorenz63(rng=0)
    >>> first, second = example.problem.evaluate([example.truth, example.truth])
    >>> first.shape, bool(np.allclose(first, second))
    ((9,), False)
    """
    if not 1 <= as_positive(duration, "duration") <= MAX_DURATION:
        raise ValueError(f"duration is {duration}; expected a time from 1 to {MAX_DURATION:.0f}")
    model = _TimeAverages(round(duration / STEP), numpy_generator(rng).spawn(1)[0])
    runs = model(np.tile(TRUTH, (N_WINDOWS + 1, 1)))
    prior = {
        "rho": scipy.stats.lognorm(0.15, scale=np.exp(3.3)),
        "beta": scipy.stats.lognorm(0.5, scale=np.exp(1.2)),
    }
    problem = InverseProblem(model, runs[0], np.cov(runs[1:].T), vectorized=True, prior=prior)
    return Lorenz63(problem=problem, truth=np.array(TRUTH))


def _rates(rho: Array, beta: Array, state: Array) -> Array:
    x, y, z = state
    return np.array([SIGMA * (y - x), x * (rho - z) - y, x * y - beta * z])


@dataclass
class _TimeAverages:
    n_steps: int
    rng: np.random.Generator

    def __call__(self, u: ArrayLike) -> Array:
        rho, beta = np.asarray(u, dtype=float).T
        rates = partial(_rates, rho, beta)
        state = self.rng.normal([0, 0, 25], 8, (*rho.shape, 3)).T
        totals = np.zeros((9, *rho.shape))
        with np.errstate(over="ignore", invalid="ignore"):  # wild parameters give NaN
            for step in range(-round(SPIN_UP / STEP), self.n_steps):
                state = runge_kutta(rates, state, STEP)
                if step >= 0:
                    totals[:3] += state
                    totals[3:] += state[FIRST] * state[SECOND]
        return totals.T / self.n_steps

    def __reduce__(self) -> tuple[Any, ...]:
        """A copy sent to a worker gets its own stream, or all would start from the same state."""
        return _TimeAverages, (self.n_steps, self.rng.spawn(1)[0])
