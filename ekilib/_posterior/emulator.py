"""The method "emulator", for scarce runs or a noisy model.

Every run is kept. Each round:

1. Fit a Gaussian process to the residuals (gaussian_process.py), which implies a posterior
   (emulated.py).
2. Draw from that (tempering.py).
3. Run the model at some draws, at wider points, and at scouts, which look for other modes.
4. Test the answer by the log weights of those runs. Stop once two rounds in a row confirm it.

One run of a noisy model cannot give a log weight, as the answer is for its mean output. So each
point is run several times, the whole budget is used, and a process of half the runs is tested by
one of the other half.
"""

import numpy as np

from ekilib._core.validate import Array
from ekilib._policy.checks import Check
from ekilib._posterior import checks
from ekilib._posterior.emulated import Emulated, Table
from ekilib._posterior.gaussian_process import Kernel
from ekilib._posterior.probe import NUDGE, TEST_RUNS, Probe
from ekilib._posterior.target import N_DRAWS, N_SHOWN, Answer, Runs, Target

ROUND, LEAST_ROUND = 30, 24  # runs: by default, and at the least where batches are small
FEWEST_ROUNDS, NOISY_ROUNDS, MOST_ROUNDS = 6, 12, 20  # into which the budget is divided
MAX_UNKNOWNS = 100  # beyond which fitting the kernel takes too long
LEAST_RUNS = 230  # before a confirmed answer ends the search for other modes
N_PARTICLES, N_SHAPING = 200, 6000  # draws in each round, and those that prepare the last
LOST = 10.0  # a spread of the log weights at which scouts are worth more than draws
MORE_RUNS = (
    "The emulator does not yet match the model where the posterior lies. Raise max_evals, or "
    "choose parameters in which the model is smoother."
)


def least_evals(n_unknowns: int) -> int:
    """Enough for a first process and one round, though seldom for an answer to be trusted."""
    return max(3 * ROUND, 20 * (n_unknowns + 1)) - TEST_RUNS


def widest_batch(max_evals: int) -> int:
    return max(max_evals // FEWEST_ROUNDS, ROUND)


def round_size(target: Target, n_rounds: int = MOST_ROUNDS) -> int:
    least = ROUND if target.batch_size == 1 else LEAST_ROUND
    return target.at_least(max(least, target.remaining // n_rounds))


def run(target: Target, start: Probe) -> Runs[Answer]:
    """Draw from the posterior of the model's mean output."""
    d, is_noisy = target.n_unknowns, not start.repeats.passed
    size = round_size(target, NOISY_ROUNDS if is_noisy else MOST_ROUNDS)
    n = min(size, max(ROUND, 4 * d)) if is_noisy else size
    table = Table(start.z, start.residuals, np.ones(len(start.z), bool))
    while len(table.z) < max(1.5 * ROUND, 5 * d) and target.remaining >= size + LEAST_ROUND:
        z, residuals, _ = yield from _run(target, target.rng.standard_normal((n, d)), size)
        table = table.joined(z, residuals, np.ones(n, bool))
    kernels, log_weights, found = [Kernel.first(d)] * 2, [np.zeros(0)], list[Check]()
    while True:
        model = Emulated(target, table, kernels)
        kernels = [model.near.kernel, model.whole.kernel]
        draws, log_mass = model.draw(max(N_PARTICLES, n))
        target.so_far = target.answer(draws, model.residuals(draws), [])
        edge = model.loss(draws).max()
        if target.remaining < LEAST_ROUND:
            break
        n, size = min(n, target.remaining), min(size, target.remaining)
        n_draws, n_wider = n // (2 if checks.spread(log_weights[-1]) < LOST else 3), n // 6
        scouts, log_unseen = model.scouts(n - n_draws - n_wider)
        z = np.vstack([model.best, draws[1:n_draws], model.wider(n_wider), scouts])
        z, residuals, each = yield from _run(target, z, size)
        table = table.joined(z, residuals, np.arange(n) >= n_draws + n_wider)
        # Any run that the answer or the model puts within the posterior takes part in the test.
        true, emulated = target.loss(z, residuals), model.loss(z)
        log_weights.append((emulated - true)[np.minimum(true, emulated) <= edge])
        found = [*_checks(model, table, edge, is_noisy), checks.unexplored(log_unseen - log_mass)]
        if not is_noisy:
            found.append(checks.fresh_runs(max(log_weights[-2:], key=checks.spread), MORE_RUNS))
            if len(table.z) >= LEAST_RUNS and all(check.passed for check in found):
                break
    draws, log_mass = model.draw(N_DRAWS, N_SHAPING)
    if is_noisy:
        found += _noisy_checks(model, draws[:N_SHOWN], edge, *each)
    return target.answer(draws, model.residuals(draws[:N_SHOWN]), found, log_mass)


def _run(target: Target, z: Array, size: int) -> Runs[tuple[Array, Array, tuple[Array, Array]]]:
    """Spend `size` runs on z, for the points, their mean residuals, and each run that worked."""
    n, copies = len(z), np.arange(size) % len(z)
    points = z[copies]
    # The nudge upsets a chaotic model whose seed is fixed.
    points[n:] += NUDGE * target.rng.standard_normal(points[n:].shape)
    residuals = yield from target.residuals(points, replaceable=True)
    ok = np.isfinite(residuals[:, 0])
    shares = copies[ok] == np.arange(n)[:, None]
    with np.errstate(invalid="ignore"):
        means = shares @ residuals[ok] / shares.sum(axis=1, keepdims=True)
    return points[:n], means, (points[ok], residuals[ok])


def _checks(model: Emulated, table: Table, edge: float, is_noisy: bool) -> list[Check]:
    """The tests of the best point, and of the runs that failed within the loss `edge`."""
    target, (z, residuals, _) = model.target, table
    i = target.loss(z, residuals).argmin()
    best = (model.best, model.residuals(model.best[None])[0]) if is_noisy else (z[i], residuals[i])
    found, inside = checks.best_point(target, *best), model.loss(z) <= edge
    if (failed := table.failed()[inside]).any():
        found.append(checks.failures(z[inside], np.where(failed, -np.inf, 0), failed))
    return found


def _noisy_checks(
    model: Emulated, draws: Array, edge: float, z: Array, residuals: Array
) -> list[Check]:
    halves = [model.process(model.rows[i::2], model.near.kernel) for i in (0, 1)]
    log_weights = (model.loss(draws, halves[0]) - model.loss(draws, halves[1])) / 2**0.5
    errors = (residuals - model.residuals(z))[model.loss(z) <= edge] / model.unit
    return [
        checks.fresh_runs(log_weights, MORE_RUNS),
        checks.within_noise(errors, model.residuals(draws), model.target.n_unknowns),
    ]
