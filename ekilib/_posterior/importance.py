"""The method "importance", for a model that repeats itself and plenty of runs.

Find the modes, draw from a mixture about them, and weight each draw by the true posterior:

    z = proposal.draw(n)
    weights = np.exp(-loss(z)) / proposal.density(z)

A few short rounds shape the mixture. Only the last, long round gives the answer, so the draws that
are judged had no say in the proposal. Their weights correct the answer, and test it.
"""

import numpy as np
from scipy.special import logsumexp

from ekilib._core.validate import Array
from ekilib._policy.failures import are_tame, sizes_of
from ekilib._posterior import checks
from ekilib._posterior.probe import Probe
from ekilib._posterior.proposal import Proposal, Student
from ekilib._posterior.search import Search, Site, descend, loneliest, scan
from ekilib._posterior.target import (
    N_DRAWS,
    N_SHOWN,
    Answer,
    Runs,
    Target,
    TooManyFailures,
    require_survivors,
)
from ekilib._posterior.weights import HEAVY, capped, effective_size, resample

SEARCH_SHARE = 0.45  # of the runs. Shaping takes at most half of the rest.
EXTENSIONS = 3  # of the search by an eighth, while it has not settled
MAX_SCOUTS = 1000  # draws of the prior, from which the starts are picked
SCAN_ROOM = 30  # runs for each unknown, with fewer than which the axes are not scanned
MAX_ROUNDS = 8  # of shaping
FEWEST_BATCHES = 30  # into which the budget is divided, as a descent takes a dozen
EFFICIENT = 0.5  # draws that are worth this share of their number need no better proposal


def least_evals(n_unknowns: int) -> int:
    """Enough for one short descent and a few draws, though not for an answer to be trusted."""
    return 20 * (n_unknowns + 2)


def widest_batch(max_evals: int) -> int:
    return max_evals // FEWEST_BATCHES


def run(target: Target, start: Probe) -> Runs[Answer]:
    """Draw from the posterior, with every run that is left."""
    search, usual = yield from _searched(target, start)
    proposal = yield from shaped(target, search)
    z = proposal.draw(target.remaining, target.rng)
    residuals = yield from target.residuals(z)
    losses, failed = target.loss(z, residuals), ~are_tame(sizes_of(residuals), usual)
    require_survivors(~failed)
    log_weights = -losses - proposal.log_density(z)
    i = losses.argmin()
    points = [(losses[i], z[i], residuals[i]), *((s.loss, s.z, s.residual) for s in search.ends)]
    _, best, at_best = min(points, key=lambda point: point[0])
    found = [*checks.best_point(target, best, at_best), checks.search(search)]
    found += checks.weights(log_weights)
    if failed.any():
        found.append(checks.failures(z, log_weights, failed))
    chosen = resample(_usable(log_weights, target), max(N_DRAWS, len(z)), target.rng)
    log_mass = logsumexp(log_weights) - np.log(len(z))
    return target.answer(z[chosen], residuals[chosen[:N_SHOWN]], found, log_mass)


def _usable(log_weights: Array, target: Target) -> Array:
    """Weights so uneven that a few draws take all would give widths near zero, so cut them."""
    return capped(log_weights, 10 + 2 * target.n_unknowns)


def _searched(target: Target, start: Probe) -> Runs[tuple[Search, Array]]:
    """Descend from the better half of some prior draws: in turn the best, and the loneliest.

    The sizes of the draws' residuals come with the search, to tell a penalty by.
    """
    budget = int(SEARCH_SHARE * target.remaining)
    n = target.at_most(min(budget // 6, MAX_SCOUTS))
    residuals = yield from target.residuals(z := target.rng.standard_normal((n, target.n_unknowns)))
    z, residuals = np.vstack([start.z, z]), np.vstack([start.residuals, residuals])
    losses = target.loss(z, residuals)
    best = np.argsort(losses)[: (np.count_nonzero(np.isfinite(losses)) + 1) // 2]
    require_survivors(np.isfinite(losses), 1)
    order = list(dict.fromkeys(np.c_[best, best[loneliest(z[best])]].ravel()))
    search = yield from descend(target, Search(list(z[order])), budget - n)
    if not search.ends:
        raise TooManyFailures("the model failed at the start of every descent")
    dips = (yield from scan(target, search)) if target.remaining >= SCAN_ROOM * z.shape[1] else []
    for _ in range(EXTENSIONS):
        if set(dips) & set(search.active) or not checks.search(search).passed:
            yield from descend(target, search, target.at_most(budget // 8))
    search.path += zip(z[best], residuals[best], strict=True)
    return search, sizes_of(residuals)


def shaped(target: Target, search: Search) -> Runs[Proposal]:
    """A part at each mode, fitted to rounds of weighted draws, and more parts where those fail."""
    d, rng, proposal = target.n_unknowns, target.rng, Proposal.about(search.ends)
    least, n_modes = max(50 + 5 * d, 2 * target.batch_size), len(proposal.parts)
    n_rounds = min(target.remaining // 2 // least, MAX_ROUNDS)
    n = target.remaining // 2 // max(n_rounds, 1)
    n_new = int(np.clip(n // (4 * d), 1, 4))
    # The search's path carries no weight, but it may have crossed ground that the draws miss.
    z, residuals = (np.array(column) for column in zip(*search.path, strict=True))
    drawn, used = slice(len(z), None), []
    for _ in range(n_rounds):
        used.append(proposal)
        z = np.vstack([z, proposal.draw(target.at_most(n - target.at_least(n_new * d)), rng)])
        residuals = np.vstack([residuals, (yield from target.residuals(z[len(residuals) :]))])
        losses = target.loss(z, residuals)
        # All rounds together are one sample from the average of their proposals.
        pooled = logsumexp([old.log_density(z[drawn]) for old in used], axis=0) - np.log(len(used))
        log_weights = -losses[drawn] - pooled
        require_survivors(np.isfinite(log_weights))
        weights = _usable(log_weights, target)
        chosen = drawn.start + resample(weights, N_SHOWN, rng)
        target.so_far = target.answer(z[chosen], residuals[chosen], [])
        proposal = proposal.refitted(z[drawn], weights)
        log_mean = logsumexp(log_weights) - np.log(len(weights))
        typical = weights @ np.where(weights > 0, losses[drawn], 0)
        heights = np.where(losses < typical + 5 + 2 * d**0.5, -losses - log_mean, -np.inf)
        proposal = yield from _widened(target, proposal, z, residuals, heights, n_new)
        is_unchanged = len(proposal.parts) == n_modes
        if is_unchanged and effective_size(log_weights) > max(EFFICIENT * len(weights), 100):
            break
    return proposal


def _widened(
    target: Target, proposal: Proposal, z: Array, residuals: Array, heights: Array, most: int
) -> Runs[Proposal]:
    """New parts at the points where the proposal falls furthest short of the log `heights`."""
    covered, sites, members = proposal, list[tuple[int, Site]](), list[Array]()
    while len(sites) < most:
        excess = heights - covered.log_density(z)
        if excess[i := int(excess.argmax())] < np.log(HEAVY):
            break
        # Until the model has been linearised there, the nearest part's shape stands in.
        root = proposal.nearest(z[i]).root
        covered = covered.joined(Student(z[i], root))
        sites.append((i, Site(z[i], root / 4)))
        members.append(sites[-1][1].members(z[i], target.rng))
    if sites:
        about = yield from target.residuals(np.vstack([rows[1:] for rows in members]))
        for (i, site), rows, found in zip(sites, members, np.split(about, len(sites)), strict=True):
            site.settle(rows, np.vstack([residuals[i], found]), target)
            proposal = proposal.joined(Student(site.z, site.root))
    return proposal
