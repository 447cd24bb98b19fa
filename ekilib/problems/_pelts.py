"""A predator and its prey, and the pelts that the Hudson's Bay Company bought from 1900 to 1920."""

from typing import Any

import numpy as np
import scipy
from numpy.typing import ArrayLike

from ekilib._core.problem import InverseProblem
from ekilib._core.validate import Array
from ekilib.problems._runge_kutta import runge_kutta

# fmt: off
HARES = (30, 47.2, 70.2, 77.4, 36.3, 20.6, 18.1, 21.4, 22, 25.4, 27.1,
         40.3, 57, 76.6, 52.3, 19.5, 11.2, 7.6, 14.6, 16.2, 24.7)
LYNX = (4, 6.1, 9.8, 35.2, 59.4, 41.7, 19, 13, 8.3, 9.1, 7.4,
        8, 12.3, 19.5, 45.7, 51.1, 29.7, 15.8, 9.7, 10.1, 8.6)
# fmt: on
NOISE_STD = 0.25
STEPS_PER_YEAR = 4


def pelts() -> InverseProblem:
    """Fit the Lotka-Volterra equations to 21 years of hare and lynx pelts, in thousands.

    The model is H' = (a - b L) H and L' = (e H - c) L, with time in years. The six unknowns are
    named "a", "b", "c", "e", "H0" and "L0", the last two being the populations in 1900. The 42
    data are the logarithms of the counts, the hares' first, each with a standard deviation of 0.25.

    The priors of a and c are N(1, 0.5^2), and those of b and e are N(0.05, 0.05^2), all cut at
    zero. H0 and L0 are log-normal about 30 and 5, with sigma = 1. The model takes one member, or
    a whole ensemble.

    The counts are the Hudson's Bay Company's. They, the model and the priors of the four rates
    are as in Bob Carpenter's case study for Stan, "Predator-Prey Population Dynamics: the
    Lotka-Volterra model in Stan" (2018).

    Examples
    --------
    >>> problem = pelts()
    >>> print(f"{problem.misfit([0.54, 0.027, 0.80, 0.024, 34.6, 5.8]):.1f}")
    5.7
    """
    prior = {
        "a": _positive_normal(1.0, 0.5),
        "b": _positive_normal(0.05, 0.05),
        "c": _positive_normal(1.0, 0.5),
        "e": _positive_normal(0.05, 0.05),
        "H0": scipy.stats.lognorm(1.0, scale=30.0),
        "L0": scipy.stats.lognorm(1.0, scale=5.0),
    }
    y = np.log(HARES + LYNX)
    return InverseProblem(_log_counts, y, NOISE_STD**2, vectorized=True, prior=prior)


def _positive_normal(mean: float, std: float) -> Any:
    return scipy.stats.truncnorm(-mean / std, np.inf, loc=mean, scale=std)


def _log_counts(u: ArrayLike) -> Array:
    """Integrate the logarithms, so that no step makes a population negative.

    The steps are too long for a few wild draws of the prior, whose outputs may not be finite.
    """
    a, b, c, e, hares, lynx = np.asarray(u, dtype=float).T
    growth, coupling = np.array([a, -c]), np.array([-b, e])

    def rates(logs: Array) -> Array:
        return growth + coupling * np.exp(logs[::-1])

    with np.errstate(all="ignore"):
        yearly = [np.log([hares, lynx])]
        for _ in HARES[1:]:
            logs = yearly[-1]
            for _ in range(STEPS_PER_YEAR):
                logs = runge_kutta(rates, logs, 1 / STEPS_PER_YEAR)
            yearly.append(logs)
    return np.concatenate(np.swapaxes(yearly, 0, 1)).T
