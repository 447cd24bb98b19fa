"""The driver of `sample`, which hands out points, keeps every run, and can play them back."""

import contextlib
from collections.abc import Generator
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ekilib._core.free import FreeProblem
from ekilib._core.problem import InverseProblem
from ekilib._core.result import FitWarning, ModelError
from ekilib._core.validate import Array, Seed, as_choice, as_count, as_generator, warn
from ekilib._policy.checks import Check
from ekilib._posterior.choice import METHODS, best_of, candidates
from ekilib._posterior.record import KEPT_COLUMNS, Plan, Record, Round, load_record, save_record
from ekilib._posterior.result import Posterior, as_posterior
from ekilib._posterior.standard import StandardPrior, standardised
from ekilib._posterior.target import Answer, Target, TooManyFailures
from ekilib._run.archive import FilePath
from ekilib._run.driver import Driver
from ekilib._run.progress import Progress
from ekilib._run.runner import Runner

MAX_EVALS = 1_000_000
MAX_OUTPUTS = 300_000_000  # max_evals times K, as every output is kept
LEAST_BATCH, LEAST_BATCHES = 100, 30  # by default a round is cut up, so that a crash loses little
LARGEST = 1e100  # of a residual: a penalty means only "no", and its square must not overflow


class Sampler(Driver):
    """A call of :func:`sample` that you drive yourself, for a model that runs elsewhere.

    It takes the same arguments. Evaluate the rows of :meth:`ask`, and pass the outputs to
    :meth:`tell`, until :attr:`done`; or let :meth:`run` do that.

    Examples
    --------
    >>> problem = InverseProblem(None, y=[3.0], noise_cov=1.0, prior=([1.0], 1.0))
    >>> sampler = Sampler(problem, 450, batch_size=30, rng=0)
    >>> while not sampler.done:
    ...     sampler.tell(sampler.ask())  # the model is the identity
    >>> print(f"{sampler.result.mean[0]:.1f} {sampler.result.n_rounds} {sampler.result.trusted}")
    2.0 8 True
    """

    def __init__(
        self,
        problem: InverseProblem,
        max_evals: int = 3000,
        *,
        method: str = "auto",
        batch_size: int | None = None,
        rng: Seed = None,
        executor: Any = None,
        timeout: float | None = None,
        checkpoint: FilePath | None = None,
        progress: bool = True,
    ) -> None:
        plan = Plan(
            as_count(max_evals, "max_evals"),
            as_choice(method, "method", ["auto", *METHODS]),
            None if batch_size is None else as_count(batch_size, "batch_size"),
            int(as_generator(rng).integers(2**63)),
        )
        self._connect(None, executor, timeout, checkpoint, progress)
        self._attach(problem, Record(plan, []))

    def _attach(self, problem: InverseProblem, record: Record) -> None:
        self.problem, self._record = problem, record
        self._free = FreeProblem(problem, noise_factor=1.0, estimates_prior=True)
        limit = min(MAX_EVALS, MAX_OUTPUTS // problem.y.size)
        if record.plan.max_evals > limit:
            raise ValueError(
                f"max_evals is {record.plan.max_evals}; "
                f"expected at most {limit} for {problem.y.size} data"
            )
        self._prior = standardised(self._free)
        self._posterior: Posterior | None = None
        self._steps: Generator[tuple[Array, Array], Array, Answer] | None = None
        self._first_error: BaseException | None = None
        self._catch_up()

    @property
    def done(self) -> bool:
        """Whether the answer is confirmed, or the budget spent."""
        self._catch_up()
        return self._posterior is not None

    @property
    def result(self) -> Posterior:
        """The posterior. Until `done` it is the best guess so far, and is not trusted."""
        if self._posterior is not None:
            return self._posterior
        z = np.random.default_rng(0).standard_normal((200, self._target.n_unknowns))
        guess = self._target.so_far or Answer(z, np.empty((0, self.problem.y.size)), [])
        said = f"it stopped after {self._record.n_evals} runs, with untested draws"
        check = Check("finished", False, said, "Call run() on this posterior's `sampler` to go on.")
        return as_posterior(replace(guess, checks=[check]), *self._context(), sampler=self)

    def ask(self) -> Array:
        """Return the points to evaluate next, as rows. They stay the same until :meth:`tell`."""
        return np.empty((0, len(self._prior.names))) if self.done else self._asked[1].copy()

    def tell(self, outputs: ArrayLike) -> None:
        """Take the model's outputs for the rows of :meth:`ask`, with NaN for a run that failed.

        If it raises, nothing has changed, and you can tell it again.
        """
        if self.done:
            raise ValueError("the sampling has ended; expected no more outputs")
        self._take(self._free.as_outputs(outputs, len(self._asked[1])).astype(float), None)
        if self.done:
            self._report()

    def run(self) -> Posterior:
        """Evaluate the problem's model until :attr:`done`, or until Ctrl-C, and return the result.

        After Ctrl-C or a :class:`ModelError`, calling it again goes on from the last whole batch.
        Set the attribute ``executor`` first if the old one has broken.
        """
        with Progress(self._progress) as bar, contextlib.suppress(KeyboardInterrupt):
            runner = Runner(self._free, self.executor, self.timeout, bar)
            runner.has_worked = self._record.n_evals > self._record.failures.number
            self._keep()  # A bad path should show before the slow part.
            try:
                while not self.done:
                    self._take(*runner.evaluate(self.ask()))
            except ModelError as error:
                error.sampler = self
                raise
        return self._report()

    def save(self, path: FilePath) -> None:
        """Write every run so far to `path`. The model and the executor are not saved.

        The file is replaced in one stroke, and holds no pickle.
        """
        save_record(path, self._free, self._record)

    @classmethod
    def load(cls, path: FilePath, forward: Any = None, **options: Any) -> "Sampler":
        """Read saved runs and play them back, so that the sampling goes on where it stopped.

        Give the model as `forward` to use :meth:`run`; ask and tell need none. A whole problem will
        do too, if it is the saved one. The `options` are `executor`, `timeout`, `checkpoint` and
        `progress`, as for :func:`sample`. The `checkpoint` may be `path` or a new file. A damaged,
        foreign or newer file raises a ValueError.
        """
        sampler = cls.__new__(cls)
        sampler._connect(path, **options)
        sampler._attach(*load_record(path, forward))
        return sampler

    def _take(self, outputs: Array, error: BaseException | None) -> None:
        """Record a batch and go on. An error undoes that, but Ctrl-C keeps the batch."""
        before, (z, members) = self._record, self._asked
        ok: Any = np.isfinite(outputs).all(axis=1)
        batch = Round(z[:, :KEPT_COLUMNS].copy(), members[:, :KEPT_COLUMNS].copy(), outputs)
        failures = before.failures.after(outputs, ok, error)
        self._record = Record(before.plan, [*before.rounds, batch], failures)
        self._first_error = self._first_error or error
        try:
            self._advance(outputs)
        except Exception:
            self._record = before
            raise
        finally:
            self._keep()

    def _catch_up(self) -> None:
        """Start the algorithm, if it is not running. It reads the recorded runs first."""
        if self._steps is None and self._posterior is None:
            self._steps = self._batches()
            self._advance(None)

    def _advance(self, outputs: Any) -> None:
        steps, self._steps = self._steps, None  # An exception ends a generator for good.
        assert steps is not None
        try:
            self._asked, self._steps = steps.send(outputs), steps
        except StopIteration as end:
            self._posterior = as_posterior(end.value, *self._context())
        except TooManyFailures as error:
            cause = self._record.failures.first or "none failed, but the outputs were huge"
            message = f"{error}, so there is nothing to go on. The first failure: {cause}"
            raise ModelError(message) from self._first_error

    def _batches(self) -> Generator[tuple[Array, Array], Array, Answer]:
        """Cut the algorithm's requests into batches, and yield those that are not on record."""
        plan, unread, problem = self._record.plan, list(self._record.rounds), self.problem
        self._target = target = Target(
            self._prior.variances,
            problem.y.size,
            plan.max_evals,
            np.random.default_rng(plan.seed),
            plan.batch_size or 1,
            problem.estimate_noise,
            problem.estimate_prior,
        )
        runs = best_of(candidates(plan.method, target), target)
        size = plan.batch_size or max(LEAST_BATCH, plan.max_evals // LEAST_BATCHES)
        size = min(size, self._prior.most_rows)
        residuals: Any = None
        while True:
            try:
                z = runs.send(residuals)
            except StopIteration as end:
                if self._record.failures.number == self._record.n_evals:
                    raise TooManyFailures("all model runs failed") from None
                return end.value
            parts = []
            for top in range(0, len(z), size):
                outputs = self._recorded(z[top : top + size], unread)
                if outputs is None:
                    outputs = yield z[top : top + size], self._prior.to_user(z[top : top + size])
                parts.append(outputs)
            residuals = _residuals(self._free, np.vstack(parts))

    def _recorded(self, z: Array, unread: list[Round]) -> Array | None:
        """The outputs at z, if a batch among the `unread` has them. Those up to it are struck off.

        Round-off differs between processors, and an emulator soon magnifies it. Any points serve
        that method, so z is overwritten with the recorded ones.
        """
        for i, batch in enumerate(unread):
            if batch.z.shape != z[:, :KEPT_COLUMNS].shape:
                continue
            points = batch.z if self._target.is_replaceable and batch.z.shape == z.shape else z
            if batch.is_at(self._prior.to_user(points)):
                z[:] = points
                del unread[: i + 1]
                return batch.outputs
        if unread:
            warn(
                f"{sum(len(batch.z) for batch in unread)} saved runs are not at the points that "
                "are now needed, as the version or the processor differs. They stay "
                "on record, and new runs take their place"
            )
            unread.clear()
        return None

    def _context(self) -> tuple[FreeProblem, StandardPrior, Record, str]:
        return self._free, self._prior, self._record, self._target.method

    def _report(self) -> Posterior:
        posterior = self.result
        self._record.failures.warn(posterior.n_evals)
        if failed := [str(check) for check in posterior.checks if not check.passed]:
            warn("\n".join(["the posterior is not trusted.", *failed]), FitWarning)
        return posterior


def _residuals(problem: FreeProblem, outputs: Array) -> Array:
    """Whitened, with a row of NaN for each run that failed."""
    with np.errstate(over="ignore", invalid="ignore"):
        residuals = np.nan_to_num(problem.noise.whiten(problem.y - outputs), nan=LARGEST)
    ok = np.isfinite(outputs).all(axis=1, keepdims=True)
    return np.where(ok, np.clip(residuals, -LARGEST, LARGEST), np.nan)
