"""The driver, which hands out members and takes back their outputs."""

import contextlib
import os
from collections.abc import Callable
from concurrent.futures import Executor
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ekilib._core.free import FreeProblem
from ekilib._core.problem import InverseProblem
from ekilib._core.result import FitWarning, Result
from ekilib._core.validate import Array, Seed, as_choice, as_count, as_generator, warn
from ekilib._methods import build, given, methods
from ekilib._methods._protocol import Setup
from ekilib._policy.stopping import misfit_threshold, rest_tolerance
from ekilib._run.archive import FilePath
from ekilib._run.executors import check_executor
from ekilib._run.loop import CHECK_RUNS, Loop
from ekilib._run.progress import Progress
from ekilib._run.runner import Runner
from ekilib._run.saving import load_run, save_run

Callback = Callable[[Result], object]


class Driver:
    """How a run is carried out. None of this is saved, so `load` takes it afresh."""

    save: Callable[..., None]

    def _connect(
        self,
        loaded: FilePath | None,
        executor: Executor | None = None,
        timeout: float | None = None,
        checkpoint: FilePath | None = None,
        progress: bool = True,
    ) -> None:
        """A script that is started again must not destroy the days of work that it saved."""
        self.executor, self.timeout = check_executor(executor, timeout)
        if not isinstance(checkpoint, str | os.PathLike | None):
            raise ValueError(f"checkpoint is {checkpoint!r}; expected the path of a file")
        is_used = checkpoint and os.path.isfile(checkpoint) and os.path.getsize(checkpoint)
        if checkpoint and is_used and not (loaded and os.path.samefile(checkpoint, loaded)):
            raise ValueError(
                f"checkpoint {os.fspath(checkpoint)!r} exists; expected a new file. Continue "
                f"that run with {type(self).__name__}.load, or delete the file to start afresh"
            )
        self._checkpoint, self._progress = checkpoint, progress

    def _keep(self) -> None:
        if self._checkpoint is not None:
            self.save(self._checkpoint)


class EKI(Driver):
    """An inversion that you drive yourself, for a model that runs elsewhere.

    It takes the arguments of :func:`solve`. Evaluate the rows of :meth:`ask`, and pass the outputs
    to :meth:`tell`, until :attr:`done`; or let :meth:`run` do that.

    Examples
    --------
    >>> problem = InverseProblem(None, y=[3.0], noise_cov=1.0)
    >>> eki = EKI(problem, [[0.0], [2.0]], dt=[1.0], stop=None)
    >>> while not eki.done:
    ...     eki.tell(eki.ask())  # the model is the identity
    >>> eki.result.ensemble.round(12).tolist(), eki.result.reason
    ([[1.5], [2.5]], 'end_time')
    """

    def __init__(
        self,
        problem: InverseProblem,
        ensemble: ArrayLike,
        *,
        method: str = "auto",
        stop: str | float | None = "discrepancy",
        max_steps: int | None = None,
        max_evals: int | None = None,
        tol: float | None = None,
        rng: Seed = None,
        executor: Executor | None = None,
        timeout: float | None = None,
        checkpoint: FilePath | None = None,
        progress: bool = True,
        callback: Callback | None = None,
        **options: Any,
    ) -> None:
        generator = as_generator(rng)
        free, members = FreeProblem.with_members(problem, ensemble, generator, noise_factor=1.0)
        threshold, options = misfit_threshold(stop, free), given(options)
        is_auto = as_choice(method, "method", ["auto", *methods()]) == "auto"
        name = "eki" if is_auto else method
        if isinstance(stop, str) and not methods()[name].stops_at_discrepancy:
            threshold = None
        setup = Setup(
            free, members.shape, rest_tolerance(tol, members), threshold, stop is not None
        )
        limit = None if max_steps is None else as_count(max_steps, "max_steps", least=0)
        is_auto = is_auto and isinstance(stop, str) and not options
        loop = Loop.start(
            build(name, setup, options), members.copy(), generator, limit, None, is_auto
        )
        if max_evals is not None:
            loop.max_evals = as_count(max_evals, "max_evals", len(loop.state.asked) + CHECK_RUNS)
        self._attach(loop, callback)
        self._connect(None, executor, timeout, checkpoint, progress)

    def _attach(self, loop: Loop, callback: Callback | None) -> None:
        self._loop, self._free = loop, loop.state.method.setup.problem
        self.problem, self._callback = self._free.stated, callback
        if callback is not None and not callable(callback):
            raise ValueError(f"callback is {callback!r}; expected a function of a Result")
        self._has_warned = loop.state.failures.number > 0

    @property
    def done(self) -> bool:
        """Whether a stopping rule has fired."""
        return self._loop.state.reason is not None

    @property
    def result(self) -> Result:
        """The members last evaluated, and the run so far. Until `done` it is "interrupted"."""
        return self._loop.result()

    def ask(self) -> Array:
        """Return the points to evaluate next. They stay the same until :meth:`tell` succeeds.

        They are the J members, as rows. The stabilised method appends its probes to them, and the
        unscented method asks for its 2d + 1 sigma points. The batch that checks an estimate holds
        two points, repeated so that its shape is like the others' if `max_evals` allows.
        """
        state = self._loop.state
        if state.reason is not None:
            return self._free.to_user(state.method.points).copy()
        return state.asked[np.arange(self._n_asked()) % len(state.asked)]

    def tell(self, outputs: ArrayLike) -> None:
        """Take the model's outputs for the rows of :meth:`ask`, with NaN for a run that failed.

        If it raises, nothing has changed, and you can tell it again.
        """
        state = self._loop.state
        if self.done:
            raise ValueError(f"the run has ended ({state.reason}); expected no more outputs")
        self._loop.tell(self._free.as_outputs(outputs, self._n_asked()).copy(), None, self._keep)
        self._after_step()

    def _n_asked(self) -> int:
        state = self._loop.state
        return int(min(len(state.method.points), self._loop.max_evals - state.n_evals))

    def run(self) -> Result:
        """Evaluate the problem's model until :attr:`done`, or until Ctrl-C, and return the result.

        After Ctrl-C or a :class:`ModelError`, calling it again goes on from the last whole step.
        Set the attribute ``executor`` first if the old one has broken.
        """
        with Progress(self._progress) as bar:
            runner = Runner(self._free, self.executor, self.timeout, bar)
            runner.has_worked = bool(self._loop.records)
            with contextlib.suppress(KeyboardInterrupt):
                self._keep()  # A bad path should show before the slow part.
                self._loop.run(runner.evaluate, bar, self._after_step, self._keep)
        return self.result

    def _after_step(self) -> bool:
        """Report on a step, and return whether the callback asks to stop."""
        state = self._loop.state
        if not self._has_warned:
            self._has_warned = state.failures.number > 0
            state.failures.warn(state.n_evals)
        if state.warning is not None:
            warn(state.warning, FitWarning)
        # A step that proposes to stop is reported once, with the outcome of its check.
        answer = self._callback(self.result) if self._callback and not state.proposal else None
        return isinstance(answer, bool | np.bool_) and bool(answer)

    def save(self, path: FilePath) -> None:
        """Write the run to `path`, at any point. The model and the executor are not saved.

        The file is replaced in one stroke, and holds no pickle.
        """
        save_run(path, self._loop)

    @classmethod
    def load(cls, path: FilePath, forward: Any = None, **options: Any) -> "EKI":
        """Read a saved run, which then continues bit for bit as the original would have.

        Give the model as `forward` to use :meth:`run`; ask and tell need none. A whole problem will
        do too, if it is the saved one. The `options` are `executor`, `timeout`, `checkpoint`,
        `progress` and `callback`, as for :func:`solve`. The `checkpoint` may be `path` or a new
        file. A damaged, foreign or newer file raises a ValueError.
        """
        eki = cls.__new__(cls)
        eki._attach(load_run(path, forward), options.pop("callback", None))
        eki._connect(path, **options)
        return eki
