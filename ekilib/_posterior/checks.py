"""The tests behind `trusted`. Each says what it found, and what to try if it fails."""

import numpy as np
from scipy.spatial import KDTree
from scipy.special import chdtri, expit, softmax

from ekilib._core.validate import Array
from ekilib._policy import checks as shared
from ekilib._policy.checks import Check
from ekilib._posterior.search import Search
from ekilib._posterior.target import Target
from ekilib._posterior.weights import HEAVY, effective_size, moments, tail_shape

LEAST_SIZE, AMPLE_SIZE = 200, 1000  # the first pins a mean to 0.07 deviations
LEAST_SHARE = 0.4  # a proposal that fits worse than this often misses the ends of a ridge
MAX_TAIL_SHAPE = 0.7
LEAST_ARRIVALS = 8  # all go to the same one of two modes with equal basins once in 128 times
MINOR = 4.0  # a mode whose log mass is this far below the heaviest's need not be found twice
MAX_LOST_SHIFT = 0.1
MAX_SPREAD = 0.3  # a mean 0.3 deviations off gives this, and so does a width 1.33 times too small
LEAST_FRESH = 10
MAX_UNEXPLORED = 0.01
MAX_SCATTER = 1.5


def spread(log_weights: Array) -> float:
    """Their standard deviation, without those of failed runs. Too few have none that is finite."""
    finite = log_weights[np.isfinite(log_weights)]
    return float(finite.std(ddof=1)) if finite.size >= LEAST_FRESH else np.inf


def fresh_runs(log_weights: Array, advice: str) -> Check:
    """The one test of an answer. Draw from it, run the model, and take the true log density less
    the answer's. These log weights are all alike if and only if it is right where it has mass.
    """
    found, n = spread(log_weights), np.isfinite(log_weights).sum()
    said = f"the log weights of {n} spread by {found:.2g}; at most {MAX_SPREAD}"
    said = said if n >= LEAST_FRESH else f"only {n} could be tested; at least {LEAST_FRESH}"
    return Check("fresh runs", found <= MAX_SPREAD, said, advice)


def best_point(target: Target, z: Array, residual: Array) -> list[Check]:
    """The tests of the most probable point. Any misfit will do if the noise's size is unknown."""
    fit = shared.fit(
        float(np.linalg.norm(residual)),
        residual.size,
        "No point was found that fits the data. Check the model, the prior and noise_cov, or "
        "raise max_evals to search further.",
    )
    return [prior(z)] if target.estimate_noise else [fit, prior(z)]


def farthest(n_unknowns: int) -> float:
    """The norm of z that the prior rules out. A vague prior often needs its outer thousandth."""
    return float(chdtri(n_unknowns, 1e-6)) ** 0.5


def prior(z: Array) -> Check:
    found, limit = np.linalg.norm(z), farthest(z.size)
    return Check(
        "prior",
        bool(found <= limit),
        f"the best point is {found:.2g} prior deviations out; at most {limit:.2g}",
        "The data ask for values that the prior all but rules out. Check the units and the prior.",
    )


def search(result: Search) -> Check:
    """Modes that only one start found are the sign of others that none did (Good and Turing)."""
    main = [mode for mode in result.modes if mode.log_mass > result.ends[0].log_mass - MINOR]
    n_ended, n_main = (sum(mode.arrivals for mode in modes) for modes in (result.modes, main))
    needed = LEAST_ARRIVALS + sum(mode.arrivals == 1 for mode in main) * LEAST_ARRIVALS // 2
    return Check(
        "search",
        n_main >= needed,
        f"{n_main} of {n_ended} descents reached {len(main)} main mode{'s' * (len(main) != 1)}; "
        f"at least {needed}",
        "That is too few to rule out another mode. Raise max_evals.",
    )


def unexplored(log_ratio: float) -> Check:
    """The mass that an emulator expects on ground that it does not know, over the answer's."""
    share = float(expit(log_ratio))
    return Check(
        "other modes",
        share <= MAX_UNEXPLORED,
        f"{share:.1%} of the posterior may lie where no run has been; at most {MAX_UNEXPLORED:.0%}",
        "There may be another mode, or a long tail. Raise max_evals.",
    )


def within_noise(errors: Array, means: Array, n_unknowns: int) -> Check:
    """A noisy model's own `errors`, along the directions in which the unknowns move its `means`."""
    moved = np.linalg.svd(means - means.mean(axis=0), full_matrices=False)[2][:n_unknowns]
    size = float(np.mean((errors @ moved.T) ** 2)) ** 0.5 if len(errors) else np.inf
    return Check(
        "scatter",
        size <= MAX_SCATTER,
        f"the model scatters {size:.2g} times as much as noise_cov says; at most {MAX_SCATTER}",
        "Real data would scatter as the model does, so the intervals are too narrow. Add the "
        "covariance of repeated runs to noise_cov. If the data are a longer average than one run "
        "is, average the model likewise.",
    )


def weights(log_weights: Array) -> list[Check]:
    """The test of fresh runs, for an answer that their weights correct.

    Log weights with the spread s leave n draws worth n exp(-s^2), so a wider spread will do if
    there are draws to spare. The second check asks whether heavier weights are still to come.
    """
    n = len(log_weights)
    limit = min(1 - 1 / np.log10(max(n, 10)), MAX_TAIL_SHAPE)  # a short tail is poorly measured
    size, shape = effective_size(log_weights), tail_shape(log_weights)
    needed = np.clip(LEAST_SHARE * np.isfinite(log_weights).sum(), LEAST_SIZE, AMPLE_SIZE)
    largest = softmax(log_weights).max() * n
    advice = (
        "Raise max_evals, or choose parameters in which the posterior is less curved: "
        "plots.corner shows its shape."
    )
    return [
        Check(
            "effective size",
            bool(size >= needed),
            f"{size:.0f} of {n} weighted draws, as for log weights that spread by "
            f"{max(np.log(n / size), 0) ** 0.5:.2f}; at least {needed:.0f}",
            f"The weighted draws are too few, or too uneven. {advice}",
        ),
        Check(
            "tail of the weights",
            bool(shape <= limit or largest <= HEAVY),  # even weights have no tail to fit
            f"Pareto k {shape:.2f}, largest {largest:.1f} times the mean; "
            f"at most {limit:.2f}, or {HEAVY:.0f} times",
            f"The posterior reaches where the draws seldom go. {advice}",
        ),
    ]


def failures(z: Array, log_weights: Array, failed: Array) -> Check:
    """Lend each failed draw its nearest neighbour's weight, and see whether the answer moves.

    It does not if runs fail at random, or only where the posterior has no mass.
    """
    mean, cov = moments(z, softmax(log_weights))
    scale = np.sqrt(np.diag(cov)) + 1e-12
    white = (z - mean) / scale
    values, axes = np.linalg.eigh(cov / np.outer(scale, scale))
    white = white @ axes / np.sqrt(np.maximum(values, 1e-12))
    filled = log_weights.copy()
    filled[failed] = log_weights[~failed][KDTree(white[~failed]).query(white[failed])[1]]
    new_mean, new_cov = moments(z, softmax(filled))
    shifts = np.abs([new_mean - mean, np.sqrt(np.diag(new_cov)) - scale]) / scale
    return Check(
        "failed runs",
        bool(shifts.max() <= MAX_LOST_SHIFT),
        f"they could move the answer by {shifts.max():.2f} deviations; at most {MAX_LOST_SHIFT}",
        "The model fails where the posterior has mass, and the draws leave that part out. Mend "
        "the model, or if those values are impossible, say so in the prior.",
    )
