"""Step sizes that follow the members' losses."""

import numpy as np
from scipy.optimize import brentq

from ekilib._core.validate import Array

LONGEST = 1e100
LOG_SHORTEST = -720  # exp of this is all but zero


def cautious_step(loss: float, n_observations: int) -> float:
    """The step that pretends just enough noise to explain this loss."""
    return n_observations / max(2 * float(loss), n_observations / LONGEST)


def controlled_step(losses: Array, n_observations: int, time: float) -> float:
    """The data-misfit controller of Iglesias and Yang (2021), continued past t = 1.

    Theirs is max(K / (2 mean), sqrt(K / (2 variance))) of the members' losses, cut to land on
    t = 1. Ours is also at least the time elapsed, since errors fall only like t^(-1/2).
    """
    with np.errstate(divide="ignore", over="ignore"):
        step = max(cautious_step(losses.mean(), n_observations), time)
        by_variance = np.sqrt(n_observations / (2 * losses.var()))
    # The variance vanishes with the spread, and without the cut it would allow any step.
    return float(min(max(step, by_variance), 1 - time) if time < 1 else min(step, LONGEST))


def tempering_step(losses: Array, time: float, steps_left: int, share: float) -> float:
    """The longest step whose weights exp(-dt loss) leave this `share` of the members effective."""
    excess = losses - losses.min()

    def surplus(log_dt: float) -> float:
        weights = np.exp(-np.exp(log_dt) * excess)
        return float(weights.sum() ** 2 / (weights @ weights) - share * len(weights))

    if steps_left == 1 or surplus(np.log(1 - time)) >= 0:
        return 1 - time
    dt = float(np.exp(brentq(surplus, LOG_SHORTEST, np.log(1 - time))))
    # Never so short that growing at the same rate would fail to reach t = 1 in the steps left.
    return min(max(dt, time ** (1 - 1 / steps_left) - time), 1 - time)
