"""Draw from a density that is cheap to evaluate, by sequential Monte Carlo.

Particles start as draws of a broad law, and the power on the ratio of the two densities rises from
0 to 1. At each rise they are weighted, resampled, and spread out again by Metropolis moves.
"""

from collections.abc import Callable

import numpy as np
from scipy.special import softmax

from ekilib._core.validate import Array
from ekilib._policy.steps import tempering_step
from ekilib._posterior.proposal import Proposal
from ekilib._posterior.weights import resample

EFFECTIVE = 1 / 3  # the share of the particles that each rise leaves effective
MOVES, LAST_MOVES = 3, 5  # at each power below 1, and at 1
MAX_STAGES = 40


def temper(
    loss: Callable[[Array], Array], start: Proposal, n: int, rng: np.random.Generator
) -> tuple[Array, float]:
    """Return n draws of the density exp(-loss), and the log of its integral. `loss` is finite."""

    def scored(z: Array) -> Array:
        base = start.log_density(z)
        return np.array([base, loss(z) + base])

    z = start.draw(n, rng)
    scores, power, log_mass = scored(z), 0.0, 0.0
    for stages_left in range(MAX_STAGES, 0, -1):
        rise = tempering_step(scores[1], power, stages_left, EFFECTIVE)
        is_last, power = rise == 1 - power, power + rise
        log_mass += np.logaddexp.reduce(-rise * scores[1]) - np.log(n)
        kept = resample(softmax(-rise * scores[1]), n, rng)
        z, scores = z[kept], scores[:, kept]
        for _ in range(LAST_MOVES if is_last else MOVES):
            # Half try a fresh draw of `start`. Half move along the difference of two others.
            lengths = np.minimum(10 ** rng.uniform(-1.5, 0.3, (n, 1)), 1)
            is_fresh = rng.random(n) < 0.5
            trial = z + lengths * (z[rng.permutation(n)] - z[rng.permutation(n)])
            trial[is_fresh] = start.draw(int(is_fresh.sum()), rng)
            new = scored(trial)
            log_odds = ~is_fresh * (new[0] - scores[0]) - power * (new[1] - scores[1])
            moved = -rng.exponential(size=n) < log_odds
            z, scores = np.where(moved[:, None], trial, z), np.where(moved, new, scores)
        if is_last:
            break
    return z, float(log_mass)
