"""The posterior of many unknowns: a linear model in the leading terms, whose errors count as noise.

One round, from the Gaussian N(mean, cov) that the last round gave::

    centre = residuals(mean)
    slopes = (residuals(mean + step * np.eye(n_kept, d)) - centre) / step
    offset = centre - mean[:n_kept] @ slopes

    probes = rng.multivariate_normal(mean, cov, n_probes)
    errors = residuals(probes) - offset - probes[:, :n_kept] @ slopes
    noise = np.eye(K) + covariance_of(errors)

    gain = slopes @ np.linalg.inv(slopes.T @ slopes + noise)
    mean, cov = np.zeros(d), np.eye(d)
    mean[:n_kept] = -gain @ (offset + errors.mean(axis=0))
    cov[:n_kept, :n_kept] -= gain @ slopes.T

The errors hold what the dropped terms do, and what the model's curvature does. The first probes,
being wide, make the noise large and the move cautious; errors and Gaussian then narrow together.

The last round, which is a linear model's only one, first counts the dropped terms alone as noise.
If fresh runs do not confirm that answer, the rest of the budget goes on probes in every term.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ekilib._core.linear_model import LinearModel
from ekilib._core.validate import Array
from ekilib._policy.damping import Trial
from ekilib._policy.failures import are_tame, sizes_of
from ekilib._policy.steps import LONGEST
from ekilib._posterior import checks, field_checks
from ekilib._posterior.approximation_error import MOST_PROBES, ApproximationError
from ekilib._posterior.field_checks import N_DISTANT
from ekilib._posterior.linearised import Linearised, Truncated
from ekilib._posterior.probe import Probe
from ekilib._posterior.target import Answer, Runs, Target, require_survivors

STEPS = np.array([1, 0.1, 0.01])  # of the differences, in standard deviations of the prior
ROUND_OFF = 1e-9  # a relative flaw in them below which all steps are as good
SPREAD = 0.5  # of the early probes: at full width a steep model's errors stall the rounds
MOST_MOVES = 8  # tries in a round
SLACK = 0.5  # the rise in the loss that a move may cause, as the errors' mean is only estimated
TRIES = 4  # of a point at which the model fails
MOST_ROUNDS = 12
SETTLED = 0.1  # a squared change of the residuals, over the noise's variance
LEAST_ROUND = 24  # runs
LEAST_PROBES = 4
FRESH = 12, 30  # the least and the most runs in a test
DRAWS = 200, 2000
MOST_NUMBERS = 20_000_000  # in one array of points
FEWEST_BATCHES = 12  # into which the budget is divided
ADVICE = (
    "The posterior is not this Gaussian, whose intervals are only a guide. Transform the data or "
    "the unknowns to straighten the model, or give method='importance' 100 runs or more for each "
    "unknown. If one unknown scales all the others, remove it and set estimate_prior=True."
)


def least_evals(n_unknowns: int) -> int:
    """The smallest budget that leaves room for some slopes, some probes and the checks."""
    return 50 + min(n_unknowns, 20)


def widest_batch(max_evals: int) -> int:
    return max_evals // FEWEST_BATCHES


def run(target: Target, start: Probe | None = None) -> Runs[Answer]:
    """Spend half the budget on cheap rounds, if the model is nonlinear, and the rest on one."""
    budget, d, rng, rounds = target.remaining, target.n_unknowns, target.rng, _Rounds(target)
    n_fresh = target.at_least(int(np.clip(budget // 30, *FRESH)))
    cheap = max(target.at_most(budget // 10), LEAST_ROUND, 3 * target.batch_size)
    linear = yield from rounds.choose_step()
    for_tests = n_fresh + (target.at_least(N_DISTANT) if linear else n_fresh)
    for_last = for_tests + max(min(0.4 * budget, 2 * d + 2 * LEAST_ROUND), 4 * target.batch_size)
    for _ in range(0 if linear else MOST_ROUNDS):
        if target.remaining - cheap < for_last or (yield from rounds.approach(cheap)):
            break

    allowance = target.remaining - for_tests
    share = min(allowance // (4 if linear else 3), MOST_PROBES)
    model = yield from rounds.linearise(allowance - (n_fresh if d + n_fresh < allowance else share))
    errors = np.empty((0, target.n_data))
    if len(model.kept) < d:
        allowance = max((target.remaining - for_tests) // (1 if linear else 3), 2 * LEAST_PROBES)
        z, residuals = yield from rounds.probe(model, MOST_PROBES, allowance, spread=0)
        require_survivors(np.ones(len(z), bool))
        errors = residuals - model(z)
    truncation = ApproximationError(errors, rounds.prior_factor, curved=not linear)
    posterior = Linearised(model, truncation, target)
    answer = yield from rounds.test(posterior, truncation, n_fresh)

    if not answer.checks[0].passed and (allowance := target.remaining - n_fresh) >= LEAST_PROBES:
        allowance -= min(allowance // 10, N_DISTANT)
        if widened := (yield from rounds.condition(model, allowance, allowance, spread=1)):
            posterior, answer = widened, (yield from rounds.test(widened, truncation, n_fresh))
    found = [field_checks.fit(posterior), field_checks.dropped_terms(posterior, target.variances)]
    if answer.checks[0].passed:
        far = field_checks.distant_points(posterior, rng)
        ran, residuals, _ = yield from rounds.run(far.__getitem__, len(far), target.remaining)
        found.append(field_checks.other_modes(posterior, far[ran], residuals))
    draws = posterior.paired_draws(int(np.clip(MOST_NUMBERS // (d + target.n_data), *DRAWS)), rng)
    return replace(answer, draws=draws, checks=[*answer.checks, *found])


def is_linear(target: Target) -> Runs[bool]:
    """Whether a few runs along a line find the model linear, but for any rounding."""
    return _Rounds(target).choose_step()


class _Rounds:
    """The latest Gaussian, which is the prior until a round succeeds, and the latest centre."""

    def __init__(self, target: Target) -> None:
        self.target, self.rng = target, target.rng
        self.order = np.argsort(-target.variances, stable=True)
        self.step, self.prior_factor = STEPS[-1], 1.0
        self.usual = np.zeros(0)  # the sizes of the first residuals, to tell a penalty by
        self.posterior: Linearised | None = None
        self.failed_probes = 0.0  # the share of the latest that failed on every try
        self.centre, self.at_centre = np.zeros(target.n_unknowns), np.zeros(0)

    def choose_step(self) -> Runs[bool]:
        """Take the step whose differences agree best on either side of a random point.

        Curvature spoils long steps, and rounded outputs short ones. So the longest is best only if
        the model is linear, which this returns. The batch also holds the prior's mean.
        """
        point, direction = self.rng.standard_normal((2, self.centre.size)) / 2
        line = np.vstack([point + np.r_[0, STEPS, -STEPS][:, None] * direction, self.centre])
        ran, residuals, _ = yield from self.run(line.__getitem__, len(line), 2 * len(line))
        r, self.usual = np.full((len(line), self.target.n_data), np.nan), sizes_of(residuals)
        r[ran] = residuals
        if are_tame(sizes_of(r), self.usual)[-1]:
            self.at_centre = r[-1]
        ahead, behind = np.split(r[1:-1] - r[0], 2)
        with np.errstate(invalid="ignore", divide="ignore"):
            flaws = np.linalg.norm(ahead + behind, axis=1) / np.linalg.norm(ahead - behind, axis=1)
        if np.isfinite(flaws).any():
            self.step = STEPS[np.nanargmin(np.maximum(flaws, ROUND_OFF))]
        return bool(self.step == STEPS[0])

    def approach(self, allowance: int) -> Runs[bool]:
        """Make one cheap round, and say if the noise hides both its move and its errors."""
        target, left_after = self.target, self.target.remaining - allowance
        for_probes = target.at_least(min(allowance // 4, MOST_PROBES))
        model = yield from self.linearise(allowance - for_probes)
        enough = min(20 + 2 * min(target.n_unknowns, target.n_data), MOST_PROBES)
        new = yield from self.condition(model, enough, target.remaining - left_after, SPREAD)
        if new is None:
            return False
        move = np.sum((model(new.mean) - self.at_centre) ** 2)
        return bool(move + new.median[0] * new.error.variances.sum() < SETTLED * new.median[1])

    def linearise(self, allowance: int) -> Runs[Truncated]:
        """Move the centre, and take differences along as many terms as the allowance pays for."""
        step, left_after = self.step * np.sqrt(self.prior_factor), self.target.remaining - allowance

        def stepped(ranks: Array) -> Array:
            points = np.tile(self.centre, (len(ranks), 1))
            points[np.arange(len(ranks)), self.order[ranks]] += step
            return points

        if self.posterior is not None and len(self.posterior.model.kept):
            yield from self._move(self.posterior, allowance // 2)
        elif not self.at_centre.size:
            yield from self._start(min(allowance // 2, MOST_MOVES))
        allowance = self.target.remaining - left_after
        ran, residuals, _ = yield from self.run(stepped, min(len(self.order), allowance), allowance)
        kept, slopes = self.order[ran], (self.at_centre - residuals) / step
        return Truncated(kept, LinearModel(self.at_centre + self.centre[kept] @ slopes, slopes))

    def probe(
        self, model: Truncated, n: int, allowance: int, spread: float
    ) -> Runs[tuple[Array, Array]]:
        """Draws about the centre, `spread` times as wide in the kept terms, and their residuals."""
        d = self.centre.size
        most = max(MOST_NUMBERS // (d + self.target.n_data), LEAST_ROUND)
        n = min(self.target.at_least(n), allowance, most)
        if self.posterior is None:
            z = self.rng.standard_normal((n, d))
        else:
            _, z, factors = self.posterior.draw(n, self.rng)
            z *= np.sqrt(self.prior_factor / factors[:, :1])
        z[:, model.kept] *= spread
        z += self.centre
        ran, residuals, self.failed_probes = yield from self.run(z.__getitem__, n, allowance)
        return z[ran], residuals

    def condition(
        self, model: Truncated, n: int, allowance: int, spread: float
    ) -> Runs[Linearised | None]:
        """Probe the model's errors, and make the next Gaussian if enough of the probes ran."""
        z, residuals = yield from self.probe(model, n, allowance, spread)
        if len(z) < LEAST_PROBES:
            return None
        errors, n_held = residuals - model(z), min(len(z) // 3, MOST_PROBES)
        if len(z) - n_held > len(model.kept) + LEAST_ROUND:
            # Regression averages over curvature and rounding. Probes held out say if it helps.
            terms = np.c_[np.ones(len(z)), z[:, model.kept]]
            fitted = np.linalg.pinv(terms[n_held:]) @ residuals[n_held:]
            held_out = residuals[:n_held] - terms[:n_held] @ fitted
            if held_out.var(axis=0).sum() < errors[:n_held].var(axis=0).sum():
                model, errors = Truncated(model.kept, LinearModel(fitted[0], -fitted[1:])), held_out
        error = ApproximationError(errors, self.prior_factor)
        self.posterior = Linearised(model, error, self.target)
        self.prior_factor = float(self.posterior.median[0])
        self.target.so_far = Answer(self.posterior.paired_draws(DRAWS[0], self.rng), residuals, [])
        return self.posterior

    def test(self, posterior: Linearised, truncation: ApproximationError, n: int) -> Runs[Answer]:
        """Weight fresh draws of the kept terms. Truncation counts as noise, but not curvature."""
        (z, moves, factors), model = posterior.draw(n, self.rng), posterior.model
        z[:, model.kept] += moves[:, model.kept]
        ran, residuals, failed = yield from self.run(z.__getitem__, n, self.target.remaining)
        z, factors = z[ran], factors[ran]
        log_weights = truncation.log_likelihood(residuals, factors)
        log_weights -= posterior.error.log_likelihood(model(z), factors)
        failed = max(failed, self.failed_probes if len(truncation.root) else 0)
        found = [checks.fresh_runs(log_weights, ADVICE), field_checks.failures(failed)]
        # The outputs should show what the dropped terms add.
        added = self.rng.standard_normal((len(z), len(truncation.root))) @ truncation.root
        residuals += truncation.bias + np.sqrt(factors[:, :1]) * added
        # Medians, since data that the field can fit exactly leave the noise a long tail to zero.
        prior, noise = posterior.median.tolist()
        return Answer(z, residuals, found, factors[:, 1], prior, posterior.log_evidence, noise)

    def _start(self, n_tries: int) -> Runs[None]:
        """The model failed at the prior's mean, so begin at a point nearby."""
        z = 0.01 * np.arange(n_tries)[:, None] ** 2 * self.rng.standard_normal(self.centre.size)
        ran, residuals, _ = yield from self.run(z.__getitem__, n_tries, n_tries)
        require_survivors(np.isin(np.arange(n_tries), ran), 1)
        self.centre, self.at_centre = z[ran[0]], residuals[0]

    def _move(self, posterior: Linearised, allowance: int) -> Runs[None]:
        """Go to the Gaussian's mean, or take the best of some damped steps towards it.

        The rest of each step's batch tries shorter ones in the same direction.
        """
        start, loss = self.centre, posterior.loss(self.centre, self.at_centre)
        model, dt, best, n = posterior.about(start), LONGEST, -SLACK, self.target.batch_size
        for _ in range(np.clip(allowance // n, 1, MOST_MOVES)):
            # No move is much longer than the whole way from the prior's mean should be.
            move, points, falls = model.move(dt), np.tile(start, (n, 1)), np.full(n, -np.inf)
            move /= max(np.linalg.norm(move) / (1 + np.sqrt(posterior.informed.sum())), 1)
            shares = np.sqrt(self.prior_factor) * (1 - np.arange(n) / n) ** 2
            points[:, posterior.model.kept] += np.outer(shares, move)
            ran, r, _ = yield from self.run(points.__getitem__, n, n)
            falls[ran] = loss - posterior.loss(points[ran], r)
            if falls.max() > best:
                i = falls[ran].argmax()
                self.centre, self.at_centre, best = points[ran[i]], r[i], falls.max()
            trial, fall = Trial(dt, model.promise(move), float(move @ move)), float(falls[0])
            if best > max(fall, -SLACK) or (dt == LONGEST and fall > trial.promise / 2 - SLACK):
                return
            dt = trial.next_step(fall)

    def run(
        self, points: Callable[[Array], Array], n: int, allowance: int
    ) -> Runs[tuple[Array, Array, float]]:
        """Run the model at points 0 to n - 1, in that order, for as long as the allowance lasts.

        Returns the indices of those that ran, their residuals, and the share that failed every try.
        """
        residuals = np.full((n, self.target.n_data), np.nan)
        ran, tries = np.zeros(n, bool), np.zeros(n, int)
        allowance = min(self.target.at_most(allowance), self.target.remaining)
        while allowance > 0 and len(waiting := np.flatnonzero(~ran & (tries < TRIES))):
            # Keep half in hand for second tries, unless the model has shown that it does not fail.
            size = allowance if 0 < ran.sum() == tries.sum() else (allowance + 1) // 2
            size = min(self.target.at_least(size), allowance, MOST_NUMBERS // self.centre.size or 1)
            batch = waiting[: self.target.at_most(size)]
            residuals[batch] = yield from self.target.residuals(points(batch))
            ran[batch] = are_tame(sizes_of(residuals[batch]), self.usual)
            tries[batch] += 1
            allowance -= self.target.at_least(len(batch))
        failed = np.sum(~ran & (tries == TRIES)) / max(np.count_nonzero(tries), 1)
        return np.flatnonzero(ran), residuals[ran], float(failed)
