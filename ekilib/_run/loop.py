"""The loop that runs every method: ask for points, evaluate them, tell the method, and repeat.

A method that stops has only a proposal. The model is run at its estimate, and that run decides
whether the method goes on, another one starts, or the loop ends.
"""

import copy
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ekilib._core.batch import Batch
from ekilib._core.ensemble import mean_of
from ekilib._core.result import History, ModelError, Record, Result
from ekilib._core.validate import Array
from ekilib._methods._protocol import Method
from ekilib._policy import checks
from ekilib._policy.failures import Failures
from ekilib._run import verdict
from ekilib._run.progress import Progress
from ekilib._run.restarts import Ending, Plan, first_noise, noise_factor
from ekilib._run.runner import Evaluation

DEFAULT_STEPS = 100  # for each start
CHECK_RUNS = 2  # the estimate, and a point beside it


class Proposal(NamedTuple):
    """A stop that awaits the run at the estimate."""

    reason: str
    otherwise: str | None  # if that run does not confirm it; None if the method can go on


class State(NamedTuple):
    """What changes in a step. A step builds a new one, so an error spoils nothing."""

    method: Method
    asked: Array  # the points to evaluate next, in the user's units
    ensemble: Array  # the members last evaluated
    outputs: Array
    plan: Plan
    n_evals: int = 0
    n_rounds: int = 0
    failures: Failures = Failures()
    began_fitting: bool = False  # whether most of the first members fitted the data
    fits: bool = False  # whether the latest estimate has been run, and fitted
    proposal: Proposal | None = None
    best: Ending | None = None  # of the starts that have ended
    reason: str | None = None
    warning: str | None = None


@dataclass
class Loop:
    """A run of any method. It records the history, counts failures, and applies the limits."""

    state: State
    records: list[Record]
    rng: np.random.Generator
    max_steps: int | None
    max_evals: float = np.inf

    @classmethod
    def start(
        cls,
        method: Method,
        members: Array,
        rng: np.random.Generator,
        max_steps: int | None,
        near: tuple[Array, float] | None = None,
        is_auto: bool = False,
    ) -> "Loop":
        """Begin at `members`, or `near` a centre, with that fraction of their spread."""
        problem = method.setup.problem
        points = problem.to_free(members)
        if near is None:
            method.start(points, rng)
        else:
            method.start_near(problem.locate(near[0].astype(points.dtype)), near[1], points, rng)
        asked, n = problem.to_user(method.points), method.n_members
        if asked is not method.points and np.array_equal(method.points[:n], points):
            asked[:n] = members  # exactly, without the transform's round-off
        outputs = np.broadcast_to(np.array(np.nan, members.dtype), (n, problem.y.size))
        plan = Plan.for_run(problem, points, is_auto)
        state = State(method=method, asked=asked, ensemble=asked[:n], outputs=outputs, plan=plan)
        return cls(state, [], rng, max_steps)

    def run(
        self,
        evaluate: Callable[[Array], Evaluation],
        bar: Progress,
        after: Callable[[], bool | None] = lambda: False,
        keep: Callable[[], None] = lambda: None,
    ) -> None:
        """Go on until a rule fires, or `after`, which follows every batch, returns True."""
        while self.state.reason is None:
            misfit = f", misfit {self.records[-1].misfit:.4g}" if self.records else ""
            bar.describe(f"step {len(self.records)}{misfit}")
            try:
                self.tell(*evaluate(self.state.asked), keep)
            except ModelError as failure:
                failure.result = self.result()
                raise
            if after():
                return

    def tell(
        self, outputs: Array, error: BaseException | None, keep: Callable[[], None] = lambda: None
    ) -> None:
        """Take a batch's outputs and its first exception. If this raises, nothing has changed."""
        before, count, stream = self.state, len(self.records), self.rng.bit_generator.state
        try:
            self.state = (self._check if before.proposal else self._advance)(outputs, error)
            keep()
        except BaseException:
            self.state, self.rng.bit_generator.state = before, stream
            del self.records[count:]
            raise

    def result(self) -> Result:
        """The run so far, in arrays of the caller's own."""
        state, history = self.state, History.of(self.records, self.state.ensemble.shape[1])
        last = self.records[-1] if self.records else Record(0, mean_of(state.ensemble), np.nan, 0)
        end, problem = state.best, state.method.setup.problem
        if end is None or (state.reason is None and last.misfit < end.misfit):
            fault = None if state.fits else "it is not known to fit"
            end = Ending("", last.mean, state.ensemble, state.outputs, last.misfit, 0, fault)
        factor = noise_factor(problem, end.misfit, end.mean.size)
        return Result(
            mean=end.mean.copy(),
            ensemble=end.ensemble.copy(),
            outputs=end.outputs.copy(),
            n_evals=state.n_evals,
            n_rounds=state.n_rounds,
            reason=state.reason or "interrupted",
            history=history,
            n_failed=state.failures.number,
            first_failure=state.failures.first,
            misfit=float(end.misfit),
            threshold=checks.fit_threshold(problem.y.size) * factor**0.5,
            fits=end.fault is None,
            warning=state.warning,
            tried=state.plan.tried(),
            noise_factor=factor,
            names=problem.stated.names,
        )

    def _advance(self, outputs: Array, error: BaseException | None) -> State:
        """Show the method its outputs. Then it steps, or proposes to stop."""
        method = copy.copy(self.state.method)
        if not self.records and method.setup.problem.stated.estimate_noise:
            method.setup = first_noise(method.setup, outputs)
        problem, threshold = method.setup.problem, method.setup.threshold
        batch = Batch(problem, method.points, self.state.asked, outputs, method.n_members)
        state = self._counted(batch, error)._replace(method=method)
        if not method.can_use(batch):
            return self._give_up(state, batch, error)
        if not self.records:
            began_fitting = verdict.most_members_fit(batch)
            state = state._replace(plan=state.plan.begun(batch), began_fitting=began_fitting)

        reason, estimate = method.observe(batch), method.estimate(batch)
        state, misfit = self._with_members(state, batch), problem.stated_misfit(estimate.residual)
        if estimate.is_measured:
            fault = verdict.measured(problem, estimate.residual, estimate.mean.size)[2]
            state = state._replace(fits=fault is None)
        spread = batch.mean_and_spread[1] if batch.ok.sum() >= 2 else self.records[-1].spread
        self.records.append(Record(state.plan.elapsed + method.time, estimate.mean, misfit, spread))
        # A first ensemble that the model cannot tell apart is worth naming even if it fits.
        is_blind = reason == "collapsed" and method.steps == 0
        has_arrived = threshold is not None and misfit <= threshold and not is_blind
        if reason == "converged" and threshold is not None:
            reason = "stagnated"  # It is at rest above the misfit that it was to reach.
        is_out = method.steps >= (DEFAULT_STEPS if self.max_steps is None else self.max_steps)
        reason = reason or self._limit(state) or ("max_steps" if is_out else None)
        handover = "stagnated" if state.plan.hands_over(method) else None
        proposed = "discrepancy" if has_arrived else reason or handover
        if proposed and estimate.is_measured:
            return self._end(state, proposed, estimate.residual)
        if reason is None:
            method.step(batch, self.rng)
        if proposed is None:
            return state._replace(asked=problem.to_user(method.points))
        asked = checks.with_nudged(estimate.mean, state.ensemble[0])
        return state._replace(asked=asked, proposal=Proposal(proposed, reason))

    def _check(self, outputs: Array, error: BaseException | None) -> State:
        """Judge a proposal by the runs at the estimate. The second stands in if the first fails."""
        assert self.state.proposal is not None
        (reason, otherwise), method = self.state.proposal, self.state.method
        problem, members = method.setup.problem, self.state.asked[np.arange(len(outputs)) % 2]
        batch = Batch(problem, problem.locate(members), members, outputs, len(members))
        state = self._counted(batch, error)._replace(proposal=None)
        runs = batch.residuals[batch.ok if batch.ok.any() else slice(1)].astype(float)
        first, last = pair = runs[[0, min(1, len(runs) - 1)], : problem.y.size]
        is_noisy = bool(batch.ok.any()) and checks.is_noisy(pair)
        if reason == "discrepancy":
            # Independent scatter drops out of the product of two residuals.
            square = first @ (last if is_noisy else first) if batch.ok.any() else np.inf
            is_confirmed = (
                self._was_asked_for(reason) or square <= checks.fit_threshold(first.size) ** 2
            )
        else:
            is_confirmed = not is_noisy
        if is_noisy:  # Refit would take the noise for slopes, and a lucky run for a fit.
            state = state._replace(plan=state.plan._replace(is_auto=False))
        if not is_confirmed:
            handover = "stagnated" if state.plan.hands_over(method) else None
            reason = otherwise or self._limit(state) or handover or ""
        if not reason:
            return state._replace(asked=problem.to_user(method.points))
        return self._end(state, reason, runs[0], is_noisy)

    def _end(self, state: State, reason: str, residual: Array, is_noisy: bool = False) -> State:
        """One start is over, with this residual at its estimate. Begin another, or judge."""
        mean, method = self.records[-1].mean, state.method
        found = verdict.measured(method.setup.problem, residual, mean.size)
        last = Ending(reason, mean, state.ensemble, state.outputs, *found, is_noisy)
        best = state.plan.better(last, state.best)
        plan = state.plan.noted(last, self.records[-1].time)
        state, limit = state._replace(best=best, plan=plan), self._limit(state)
        if following := plan.next_start(method, last, best, self.rng):
            if limit is None:
                asked = following[0].setup.problem.to_user(following[0].points)
                return state._replace(method=following[0], plan=following[1], asked=asked)
            best = best._replace(reason=limit)
        if self._was_asked_for(best.reason):
            warning = None
        elif best.fault is None:
            warning = verdict.why_doubt_fit(best, method, self.records, state.began_fitting)
        else:
            failed = state.failures.number / state.n_evals
            warning = verdict.why_no_fit(best, method, len(plan.misfits), failed)
        return state._replace(reason=best.reason, warning=warning)

    def _was_asked_for(self, reason: str) -> bool:
        """Whether the user chose this end: a misfit of their own, or just so many steps."""
        setup = self.state.method.setup
        if reason == "discrepancy":
            return setup.threshold != checks.fit_threshold(setup.problem.y.size)
        is_counted = reason == "end_time" or (reason == "max_steps" and self.max_steps is not None)
        return is_counted and not setup.stops_early

    def _limit(self, state: State) -> str | None:
        """The reason why the whole run can afford no further batch, if there is one."""
        if state.n_evals + len(state.method.points) + CHECK_RUNS > self.max_evals:
            return "max_evals"
        is_spent = self.max_steps is not None and len(self.records) > self.max_steps
        return "max_steps" if is_spent and state.plan.is_auto else None

    def _counted(self, batch: Batch, error: BaseException | None) -> State:
        state = self.state
        failures = state.failures.after(batch.outputs, batch.ok, error)
        n_evals, n_rounds = state.n_evals + len(batch.outputs), state.n_rounds + 1
        return state._replace(n_evals=n_evals, n_rounds=n_rounds, failures=failures)

    def _give_up(self, state: State, batch: Batch, error: BaseException | None) -> State:
        """A later start that fails is merely over. If the first one fails, the run cannot go on."""
        if state.best is not None:
            return self._end(state, "stagnated", np.full(batch.size, np.inf))
        # A function does not say how many unknowns it takes, so a transpose shows only here.
        n, shape = batch.n_members, state.method.setup.shape
        hint = "" if self.records else f", as rows of an ensemble of shape {shape}"
        first = Failures().after(batch.outputs, batch.ok, error).first
        stop = ModelError(
            f"{n - batch.ok[:n].sum()} of {n} members failed at step {state.method.steps}{hint}; "
            f"expected more to survive. The first failure: {first}"
        )
        stop.result = self.result()
        raise stop from error

    @staticmethod
    def _with_members(state: State, batch: Batch) -> State:
        """The state with this batch's members and outputs. Survivors stand in for the failed."""
        n = batch.n_members
        survivors, rows = np.flatnonzero(batch.ok[:n]), np.arange(n)
        if len(survivors) == n:
            return state._replace(ensemble=batch.members[:n], outputs=batch.outputs[:n])
        if len(survivors) < 2:
            return state
        rows[~batch.ok[:n]] = np.resize(survivors, n - len(survivors))
        return state._replace(ensemble=batch.members[rows], outputs=batch.outputs[rows])
