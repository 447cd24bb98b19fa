"""Methods whose ensemble stands for the posterior distribution, and not only for a fit."""

from collections.abc import Callable
from concurrent.futures import Executor
from numbers import Integral
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike

from ekilib._core.free import FreeProblem
from ekilib._core.problem import InverseProblem
from ekilib._core.result import FitWarning, ModelError
from ekilib._core.validate import (
    MAX_NUMBERS,
    Array,
    Seed,
    as_choice,
    as_count,
    as_generator,
    as_positive,
    as_vector,
    warn,
)
from ekilib._methods._protocol import Setup
from ekilib._methods.aldi import Langevin
from ekilib._methods.esmda import MAX_ADAPTIVE, Tempering
from ekilib._policy import checks
from ekilib._run.loop import Loop
from ekilib._run.progress import Progress
from ekilib._run.runner import Runner

MAX_STEPS = 10**7
CHECKED = 5  # of esmda's last members, at which the model is run
SETTLING_STEPS = 100  # after which aldi's members should fit
NOISE_SHARE = 0.01  # of the precision that aldi's members see, beyond which a model is too noisy


def esmda(
    problem: InverseProblem,
    ensemble: ArrayLike,
    steps: int | ArrayLike | str = 4,
    *,
    square_root: bool = False,
    localisation: Any = None,
    rng: Seed = None,
    executor: Executor | None = None,
    timeout: float | None = None,
    progress: bool = True,
) -> Array:
    """Carry draws from the prior to the posterior, by Kalman steps that add up to t = 1.

    This is the ensemble smoother with multiple data assimilation (ES-MDA). It is exact for a
    linear model and a Gaussian prior as J grows, and otherwise has a bias that no J removes.

    Parameters
    ----------
    problem : InverseProblem
        With ``bounds`` or a prior by name, the steps are taken in the transformed variables, and
        "linear" and "Gaussian" refer to those.
    ensemble : array_like, shape (J, d), or int
        Draws from the prior, or how many to draw from the problem's. They are all that the method
        knows of it. An array is refused beside a prior (mean, cov), as if that counted twice.
    steps : int, array_like or "adaptive"
        A number of equal steps, up to a million, or step lengths that sum to 1. Each evaluates J
        members. "adaptive" takes up to 100, each as long as leaves half the members effective under
        the weights exp(-dt loss); a nonlinear model needs its short first steps.
    square_root : bool
        False perturbs the data for each member. True shrinks the deviations from the mean
        without random numbers. For a linear model its result has exactly the posterior's mean
        and covariance, for the Gaussian prior with the ensemble's own. Both covariances divide
        by J.
    rng : int or numpy.random.Generator, optional
        Draws the perturbations.
    localisation, executor, timeout, progress
        As for :func:`solve`. Localisation needs ``square_root=False``.

    Returns
    -------
    ndarray, shape (J, d)

    Warns
    -----
    FitWarning
        If the members do not fit the data, so that they cannot be the posterior. The model is run
        at five of them to see.

    Notes
    -----
    A member whose run fails is redrawn, with a warning, as in :func:`solve`. That changes the
    distribution, so a few failures are harmless and many are not.

    After Ctrl-C or a :class:`ModelError`, the exception's ``resume()`` goes on from the last whole
    step and returns the result. It takes a new ``executor`` if the old one has broken. At a prompt
    the exception is ``sys.last_value``.

    Examples
    --------
    The prior N(1, 1) and the observation 3, with variance 1, give the posterior N(2, 1/2).

    >>> problem = InverseProblem([[1.0]], y=[3.0], noise_cov=1.0)
    >>> posterior = esmda(problem, [[0.0], [2.0]], square_root=True)
    >>> print(f"{posterior.mean():.6f} {posterior.var():.6f}")
    2.000000 0.500000
    """
    generator = as_generator(rng)
    free, members = FreeProblem.with_members(problem, ensemble, generator, observes_prior=False)
    if isinstance(problem.prior, tuple) and not isinstance(ensemble, Integral):
        raise ValueError(
            "the problem has a prior, which esmda would count twice; "
            "expected prior=None and an ensemble drawn from the prior, or a number of members"
        )
    lengths, setup = _as_lengths(steps), Setup(free, members.shape)
    method = Tempering(setup, lengths=lengths, square_root=square_root, localisation=localisation)
    loop = Loop.start(method, members, generator, MAX_ADAPTIVE if lengths is None else len(lengths))

    def finish(runner: Runner) -> Array:
        remedy = "steps='adaptive', or " * (lengths is not None) + "ekilib.sample"
        _check_fit(loop, runner.evaluate(loop.state.asked[:CHECKED])[0], remedy)
        return loop.state.asked

    # The last members need no evaluation, so the run ends with the step that makes them.
    return _carry_out(
        loop,
        lambda: cast(Tempering, loop.state.method).is_over,
        finish,
        executor,
        timeout,
        progress,
    )


def aldi(
    problem: InverseProblem,
    ensemble: ArrayLike,
    n_steps: int = 500,
    *,
    dt: float = 0.05,
    correction: bool = True,
    rng: Seed = None,
    executor: Executor | None = None,
    timeout: float | None = None,
    progress: bool = True,
) -> Array:
    """Run the ensemble Kalman sampler, with its correction for a finite ensemble (ALDI).

    The members follow a Langevin equation whose preconditioner is their covariance. They
    forget where they started, so discard the early steps and pool the rest. For a linear model
    the only bias is that of the time step. For a nonlinear one, the ensemble's estimate of the
    gradient adds a bias that no J, `dt` or `n_steps` removes.

    Parameters
    ----------
    problem : InverseProblem
        Its ``prior`` is the prior. Without one the prior is flat, and the data must determine
        every parameter, or the members drift apart for ever. ``bounds`` are refused; a prior by
        name may be bounded.
    ensemble : array_like, shape (J, d), or int
        Any start that spans the parameters, or how many members to draw from the prior, with
        J >= d + 2. A parameter that is the same in every member stays fixed, and does not count.
    n_steps : int
        Each step evaluates J members. The result may hold at most 10^9 numbers.
    dt : float
        The time step. Near the posterior, members forget their past in a time of about 1. The
        step is shortened while the ensemble is more than ``dt ** -0.5`` times too wide.
    correction : bool
        False leaves out the term (d + 1)(u - m)/J, and small ensembles then come out too narrow.
    rng : int or numpy.random.Generator, optional
    executor, timeout, progress
        As for :func:`solve`. A member whose run fails goes back to its last point, with a warning.
        An interrupted call goes on as :func:`esmda` does.

    Returns
    -------
    ndarray, shape (n_steps + 1, J, d)
        The ensemble at the start and after each step.

    Warns
    -----
    FitWarning
        If the model is noisy, which makes the members collapse; two more runs show that. Or if,
        after 100 steps or more, they do not fit the data.

    Examples
    --------
    The prior N(1, 1) and the observation 3, with variance 1, give the posterior N(2, 1/2).

    >>> problem = InverseProblem([[1.0]], y=[3.0], noise_cov=1.0, prior=([1.0], 1.0))
    >>> draws = aldi(problem, np.linspace(-9, -8, 200)[:, None], 1000, rng=0)[300:]
    >>> print(f"{draws.mean():.1f} {draws.var():.1f}")
    2.0 0.5
    """
    generator = as_generator(rng)
    free, members = FreeProblem.with_members(problem, ensemble, generator)
    if problem.bounds is not None and not free.is_standard:
        raise ValueError(
            "the problem has bounds; aldi expects none: state the prior as a mapping from "
            "names to distributions, which may be bounded"
        )
    method = Langevin(Setup(free, members.shape), dt=as_positive(dt, "dt"), correction=correction)
    loop = Loop.start(
        method,
        members,
        generator,
        as_count(n_steps, "n_steps", most=min(MAX_STEPS, MAX_NUMBERS / members.size)),
    )
    path = np.repeat(members[None], n_steps + 1, axis=0)

    def note_step() -> bool:
        now = cast(Langevin, loop.state.method)
        path[now.steps] = loop.state.asked
        if loop.state.failures.number and now.good is not None:
            path[now.steps - 1] = free.to_user(now.good)
        return now.steps == n_steps

    def finish(runner: Runner) -> Array:
        last = loop.state
        pairs = np.stack([last.outputs[:2], runner.evaluate(last.ensemble[:2])[0]], axis=1)
        if np.nansum(free.noise.whiten(checks.scatter(pairs)) ** 2) > NOISE_SHARE * len(members):
            warn(
                "the model is noisy: it gave two outputs for one input. aldi takes the noise for "
                "slope, so its members are too narrow or have collapsed. Try ekilib.sample",
                FitWarning,
            )
        elif n_steps >= SETTLING_STEPS:
            _check_fit(loop, last.outputs, "more steps, or ekilib.sample")
        return path

    return _carry_out(loop, note_step, finish, executor, timeout, progress)


def _carry_out(
    loop: Loop,
    is_over: Callable[[], bool],
    finish: Callable[[Runner], Array],
    executor: Any,
    timeout: float | None,
    progress: bool,
) -> Array:
    """Run the loop and `finish`. An exception that cuts this short can `resume` it."""

    def resume(executor: Any = executor) -> Array:
        with Progress(progress) as bar:
            runner = Runner(loop.state.method.setup.problem, executor, timeout, bar)
            runner.has_worked = bool(loop.records)
            try:
                if not (loop.records and is_over()):
                    loop.run(runner.evaluate, bar, is_over)
                answer = finish(runner)
            except (KeyboardInterrupt, ModelError) as stop:
                vars(stop)["resume"] = resume
                stop.add_note("The finished steps are kept: sys.last_value.resume() goes on.")
                raise
        loop.state.failures.warn(loop.state.n_evals)
        return answer

    return resume()


def _check_fit(loop: Loop, outputs: Array, remedy: str) -> None:
    """Warn of members whose median misfit no posterior's draws would have."""
    setup = loop.state.method.setup
    with np.errstate(over="ignore", invalid="ignore"):
        misfits = setup.problem.misfit(outputs)
    misfit = np.nanmedian(misfits) if np.isfinite(misfits).any() else np.inf
    cause = "The model may be too nonlinear for this method, or it or noise_cov may be wrong"
    if setup.shape[0] <= setup.shape[1]:
        cause, remedy = "They are too few to span the unknowns", "ekilib.sample"
    check = checks.fit(misfit, setup.problem.y.size, f"{cause}. Try {remedy}")
    if not check.passed:
        found = f"the members do not fit the data, so they are not the posterior: {check.found}"
        warn(f"{found}. {check.advice}", FitWarning)


def _as_lengths(steps: int | ArrayLike | str) -> Array | None:
    if isinstance(steps, str):
        as_choice(steps, "steps", ["adaptive"])
        return None
    if isinstance(steps, Integral):
        count = as_count(steps, "steps", most=MAX_STEPS // 10)
        return np.full(count, 1 / count)
    lengths = as_vector(steps, "steps")
    if lengths.min() <= 0 or abs(lengths.sum() - 1) > 1e-6:
        raise ValueError(
            f"steps has the sum {lengths.sum():.7g} and the least entry {lengths.min():.7g}; "
            "expected a whole number, or positive lengths that sum to 1"
        )
    return lengths
