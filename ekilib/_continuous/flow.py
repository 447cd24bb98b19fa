"""Ensemble Kalman inversion in continuous time, classical and stabilised."""

from concurrent.futures import Executor
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ekilib._continuous.integrate import StepFailed, System, integrate
from ekilib._continuous.linear import ClosedForm, FactoredSystem
from ekilib._continuous.matrix_free import OperatorSystem, has_transpose
from ekilib._continuous.model import Model
from ekilib._continuous.nonlinear import NonlinearSystem
from ekilib._core.free import FreeProblem
from ekilib._core.inflation import DENSE_LIMIT, Inflation
from ekilib._core.problem import InverseProblem
from ekilib._core.result import FlowResult
from ekilib._core.validate import (
    Seed,
    as_count,
    as_generator,
    as_positive,
    as_times,
    as_vector,
    warn,
)
from ekilib._policy.stopping import misfit_threshold
from ekilib._run.paths import flow_result
from ekilib._run.progress import Progress
from ekilib._run.runner import Runner

DEFAULT_MODES = 20


def flow(
    problem: InverseProblem,
    ensemble: ArrayLike,
    times: ArrayLike,
    *,
    alpha: float = 1.0,
    beta: float = 0.0,
    inflation_cov: Any = None,
    stop: str | float | None = None,
    rtol: float = 1e-3,
    n_modes: int | None = None,
    steps: ArrayLike | None = None,
    executor: Executor | None = None,
    progress: bool = True,
    rng: Seed = None,
) -> FlowResult:
    r"""Follow an ensemble along the continuous-time limit of the iteration, from t = 0.

    With :math:`S = (1 - \alpha)\Sigma`, each member obeys

    .. math::

        \frac{du^j}{dt} &= \bigl(C_{\mathcal G} + S\,D\mathcal{G}(m)^\top\bigr) \\
        &\qquad \Gamma\,\bigl(y - \mathcal{G}(u^j)\bigr) \\
        &\quad + \beta\,(C + S)(u^j - m).

    The classical flow of a linear model is evaluated in closed form. Every other case is
    integrated, in double precision, by a stiff method with error control.

    Parameters
    ----------
    problem : InverseProblem
        A prior counts as further observations. With bounds the equation, and so `inflation_cov`,
        holds for the transformed variables.
    ensemble : array_like, shape (J, d), or int
        The members at t = 0, or how many to draw from the prior, with `rng`.
    times : array_like, shape (T,)
        Increasing times at which the ensemble is wanted.
    alpha : float
        At most 1. Below 1 it adds :math:`S` to the ensemble's covariance.
    beta : float
        Below 0 it pulls the members towards their mean.
    inflation_cov : array_like, LowRank, sparse matrix or LinearOperator, optional
        One variance, d variances, or a positive semi-definite (d, d) matrix :math:`\Sigma`. The
        default is the identity.
    stop : "discrepancy" or float, optional
        End at the first time at which the data's misfit falls to this threshold. As in
        :func:`solve`, a prior switches "discrepancy" off, and a number always applies.
    rtol : float
        The error allowed in one step, relative to the ensemble's spread and the mean's move.
    n_modes : int, optional
        Replace :math:`\Sigma` by this many of its leading eigenvectors. A model that is a function
        is evaluated once more for each mode at every stage.
    steps : array_like, optional
        The ``steps`` of an earlier result, to be repeated without error control. Two runs with
        the same steps differ smoothly, as a finite difference in a parameter requires.
    executor, progress
        As for :func:`solve`. A flow cannot do without a member: an output that is not finite makes
        it try a shorter step, and an exception in the model ends it.
    rng : int or numpy.random.Generator, optional

    Returns
    -------
    FlowResult
        Its ``reason`` is "end_time" or "discrepancy".

    Raises
    ------
    ValueError
        If the solution blows up, as it can when `beta` exceeds an eigenvalue of :math:`A`.

    Notes
    -----
    Time and memory are linear in d for a matrix-free model. :class:`LowRank` is much the fastest
    form of a large :math:`\Sigma`. An operator with more than 1,024 rows is applied exactly if the
    model is linear and has a transpose. Otherwise its 20 leading modes stand in for it, with a
    warning unless you set `n_modes`; an identity of that size has none, and is refused.

    Examples
    --------
    >>> problem = InverseProblem([[1.0]], y=[3.0], noise_cov=1.0)
    >>> flow(problem, [[0.0], [2.0]], [0, 1.5]).ensembles[-1].round(6).tolist()
    [[1.5], [2.5]]
    >>> flow(problem, [[0.0], [2.0]], [100], stop=0.5).times.round(6).tolist()
    [7.5]
    """
    free, members = FreeProblem.with_members(problem, ensemble, as_generator(rng), dtype=float)
    wanted, rtol = as_times(times), as_positive(rtol, "rtol")
    if rtol >= 1:
        raise ValueError(f"rtol is {rtol}; expected a relative error below 1")
    threshold = misfit_threshold(stop, free) or -np.inf
    inflation = Inflation(alpha, beta, inflation_cov, members.shape[1])
    n_modes = None if n_modes is None else as_count(n_modes, "n_modes")
    grid = None if steps is None or np.size(steps) == 0 else as_vector(steps, "steps")
    if grid is not None and np.any(np.diff(grid, prepend=0) <= 0):
        raise ValueError(f"steps has the entries {grid}; expected positive, increasing times")
    bar = Progress(progress)
    model = Model(Runner(free, executor, bar=bar), members)
    system: ClosedForm | System
    try:
        with bar, np.errstate(over="ignore", invalid="ignore"):  # A trial step may overflow.
            if model.problem.is_linear and inflation.is_classical:
                system = ClosedForm(model)
                path = system.follow(wanted, threshold)
            else:
                system = _choose_system(model, inflation, n_modes, rtol)
                path = integrate(system, wanted, threshold, rtol, grid, bar)
        ensembles = np.empty((len(path.times), *members.shape), members.dtype)
        for entry, t, state in zip(ensembles, path.times, path.states, strict=True):
            points = system.members(state).astype(members.dtype, copy=False)
            entry[...] = members if t == 0 else free.to_user(points)
        outputs = model.evaluate(ensembles[-1])
    except StepFailed as failure:
        raise ValueError(f"{failure}; expected finite numbers") from None
    return flow_result(model.runner, path, ensembles, outputs)


def _choose_system(model: Model, inflation: Inflation, n_modes: int | None, rtol: float) -> System:
    """The cheapest form of the equations that the model and S allow."""
    ensemble = model.start.astype(float, copy=False)
    if inflation.root is None and n_modes is None:
        if model.problem.is_linear and has_transpose(model.problem.stated):
            return OperatorSystem(model, ensemble, inflation, rtol)
        root = inflation.top_modes(DEFAULT_MODES)
        warn(
            f"inflation_cov is an operator with more than {DENSE_LIMIT} rows and the model has no "
            f"transpose, so only its {DEFAULT_MODES} leading modes are used; set n_modes to choose"
        )
    elif inflation.root is not None and (n_modes is None or n_modes >= len(inflation.root)):
        root = inflation.root
    else:
        root = inflation.top_modes(n_modes or DEFAULT_MODES)
    form = FactoredSystem if model.problem.is_linear else NonlinearSystem
    return form(model, ensemble, root, inflation.beta)
