from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_context
from threading import Event

import numpy as np
import pytest
from scipy.optimize import lsq_linear
from scipy.sparse import csr_array
from scipy.sparse.linalg import aslinearoperator

import ekilib as ek
from ekilib.problems import elliptic, fonseca_fleming

MATRICES, DATA = [np.eye(2), np.diag([1.0, 4.0])], [np.zeros(2), np.array([1.0, 4.0])]
ENSEMBLE = np.random.default_rng(0).normal(0.5, 0.5, (8, 2))
METHODS = ["refit", "stabilised", "flow"]


def pair(model=np.array, **keywords):
    return [ek.InverseProblem(model(G), y, 1.0, **keywords) for G, y in zip(MATRICES, DATA)]  # noqa: B905


def minimisers(front):
    first = front.weights[:, 0]
    return np.column_stack([1 - first, 16 * (1 - first) / (16 - 15 * first)])


def to_the_end(method):
    return {"method": method, "rng": 0} | ({"end_time": 1e20} if method == "flow" else {})


@pytest.mark.parametrize("unit", [1e3, 1e-3])
@pytest.mark.parametrize("grid", ["refine", "uniform", "march"])
@pytest.mark.parametrize("method", METHODS)
def test_two_objectives_reach_their_analytic_minimisers_in_any_units(method, grid, unit):
    problems = pair(lambda G: G / unit)
    front = ek.pareto_front(problems, unit * ENSEMBLE, 7, grid=grid, **to_the_end(method))
    np.testing.assert_allclose(front.points / unit, minimisers(front), rtol=0, atol=1e-6)
    np.testing.assert_allclose(front.misfits.T, [p.misfit(front.points) for p in problems])
    assert front.converged.all() and front.complete and front.method == method
    assert front.weights.shape == (7, 2) and np.all(np.diff(front.weights[:, 0]) > 0)


@pytest.mark.parametrize("unit", [1e3, 1e-3])
@pytest.mark.parametrize("grid", ["refine", "uniform"])
@pytest.mark.parametrize("n_objectives", [3, 5])
def test_more_objectives_reach_their_analytic_minimisers(n_objectives, grid, unit):
    rng = np.random.default_rng(n_objectives)
    slopes, targets = rng.uniform(0.5, 3, n_objectives), rng.normal(size=(n_objectives, 2))
    problems = [
        ek.InverseProblem(lambda u, c=c: c * u / unit, c * a, 1.0)
        for c, a in zip(slopes, targets, strict=True)
    ]
    front = ek.pareto_front(problems, unit * ENSEMBLE, 13, grid=grid, rng=0)
    shares = front.weights * slopes**2
    expected = shares @ targets / shares.sum(axis=1, keepdims=True)
    np.testing.assert_allclose(front.points / unit, expected, rtol=0, atol=1e-6)
    assert front.misfits.shape == (13, n_objectives) and front.converged.all()


@pytest.mark.parametrize("method", METHODS)
def test_summed_weights_give_a_point_that_stacked_weights_beat(method):
    rotation = [[0.0, -1.0], [1.0, 0.0]]
    problems = [ek.InverseProblem(np.eye(2), [0, 0], 1), ek.InverseProblem(rotation, [0, 1], 1)]
    for weighting, point, misfit in [("summed", [0.5, 0.5], 0.5**0.5), ("stacked", [0.5, 0], 0.5)]:
        front = ek.pareto_front(problems, ENSEMBLE, 3, weighting=weighting, **to_the_end(method))
        np.testing.assert_allclose(front.points[1], point, atol=1e-6)
        np.testing.assert_allclose(front.misfits[1], misfit, atol=1e-6)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("form", [np.array, csr_array, aslinearoperator])
def test_priors_correlated_noise_and_unequal_lengths(method, form):
    rng = np.random.default_rng(1)
    Gs, ys = [rng.normal(size=(K, 2)) for K in (1, 3)], [rng.normal(size=K) for K in (1, 3)]
    covs, mean = [np.array([[0.3]]), np.eye(3) + 0.5], np.array([1.0, -1.0])
    cases = list(zip(Gs, ys, covs, strict=True))
    problems = [ek.InverseProblem(form(G), y, cov, prior=(mean, 2.0)) for G, y, cov in cases]
    front = ek.pareto_front(problems, ENSEMBLE, 4, **to_the_end(method))
    for weights, point in zip(front.weights, front.points, strict=True):
        A = np.tensordot(weights, [G.T @ np.linalg.solve(cov, G) for G, _, cov in cases], 1)
        b = weights @ [G.T @ np.linalg.solve(cov, y) for G, y, cov in cases]
        np.testing.assert_allclose(
            point, np.linalg.solve(A + np.eye(2) / 2, b + mean / 2), atol=1e-6
        )


@pytest.mark.parametrize("grid", ["refine", "uniform", "march"])
@pytest.mark.parametrize("method", ["refit", "stabilised"])
def test_every_point_obeys_the_bounds_of_both_problems(method, grid):
    seen = []

    def model(G):
        return lambda u: seen.append(u) or G @ u

    problems = [pair(model, bounds=(0.2, None))[0], pair(model, bounds=(None, [0.7, 9]))[1]]
    ensemble = np.random.default_rng(0).uniform(0.25, 0.65, (8, 2))
    front = ek.pareto_front(problems, ensemble, 9, grid=grid, method=method, rng=0)
    assert np.min(seen) > 0.2 and np.max(seen, axis=0)[0] < 0.7
    for weights, point in zip(front.weights, front.points, strict=True):
        roots = np.repeat(weights**0.5, 2)
        G, y = roots[:, None] * np.vstack(MATRICES), roots * np.hstack(DATA)
        np.testing.assert_allclose(point, lsq_linear(G, y, (0.2, [0.7, 9]), "bvls").x, atol=5e-3)


def test_the_flow_keeps_to_bounds():
    ensemble = np.random.default_rng(0).uniform(0.25, 0.65, (8, 2))
    front = ek.pareto_front(pair(bounds=(0.2, 0.7)), ensemble, 3, method="flow", end_time=1e3)
    assert 0.2 < front.points.min() < 0.25 and 0.65 < front.points.max() < 0.7


@pytest.mark.parametrize(("method", "is_matrix"), [("flow", True), *((m, False) for m in METHODS)])
def test_a_march_moves_by_delta(method, is_matrix):
    model = np.array if is_matrix else lambda G: G.dot  # Only the flow tells them apart.
    options = {"end_time": 100} if method == "flow" else {"rng": 0}
    front = ek.pareto_front(
        pair(model), ENSEMBLE, 99, grid="march", delta=0.02, method=method, **options
    )
    moves = np.linalg.norm(np.diff(front.points, axis=0), axis=1)
    np.testing.assert_allclose(moves[:-1], 0.02, rtol=0.06)  # an Euler step is first order
    assert front.complete and front.weights[-1, 0] == 1


def test_a_march_says_when_its_points_run_out():
    with pytest.warns(UserWarning, match="used its 5 points and reached only the weight 0.04"):
        front = ek.pareto_front(pair(), ENSEMBLE, 5, grid="march", delta=0.0101, rng=0)
    assert not front.complete and len(front.points) == 5


def test_order_starts_with_the_ends_and_the_centre():
    front = ek.pareto_front(pair(), ENSEMBLE, 9, rng=0)
    assert front.weights[front.order[:3], 0].tolist() == [1, 0, 0.5]
    assert sorted(front.order) == list(range(9))


@pytest.mark.parametrize("grid", ["refine", "march"])
@pytest.mark.parametrize("method", METHODS)
def test_n_evals_counts_every_member_that_a_model_saw(method, grid):
    log = []
    problems = [
        ek.InverseProblem(
            lambda U, i=i: log.append((i, U)) or U @ MATRICES[i], y, 1, vectorized=True
        )
        for i, y in enumerate(DATA)
    ]
    front = ek.pareto_front(problems, ENSEMBLE, 4, grid=grid, method=method, rng=0)
    shared = sum(
        len(U)
        for (i, U), (k, V) in zip(log, log[1:], strict=False)
        if (i, k) == (0, 1) and np.array_equal(U, V)
    )
    assert front.n_evals == sum(len(U) for _, U in log) - shared


@pytest.mark.parametrize(
    ("n_members", "options"),
    [
        (8, {"method": "flow"}),
        (8, {"max_steps": 1}),
        (8, {"method": "stabilised", "max_steps": 3}),
        (2, {"method": "flow", "end_time": 1e20}),
        (2, {"method": "stabilised", "alpha": 1.0}),
    ],
)
def test_a_run_that_ends_short_of_the_minimiser_is_not_called_converged(n_members, options):
    front = ek.pareto_front(pair(), ENSEMBLE[:n_members], 3, rng=0, **options)
    assert np.abs(front.points - minimisers(front)).max() > 1e-6
    assert not front.converged.any()


def test_a_looser_tolerance_costs_less():
    example = fonseca_fleming()
    ensemble = example.sample_ensemble(5, rng=0)
    loose, tight = (
        ek.pareto_front(example.problems, ensemble, 9, tol=t, rng=0) for t in (1e-3, None)
    )
    assert loose.n_evals < 0.8 * tight.n_evals
    np.testing.assert_allclose(loose.points, tight.points, atol=0.01)


def test_without_warm_starts_each_point_is_a_run_of_solve():
    options = dict(
        method="stabilised", dt=[0.5, 1.0], alpha=0.3, beta=-1, inflation_cov=np.eye(2) + 1
    )
    front = ek.pareto_front(pair(), ENSEMBLE, 3, warm_start=False, **options)
    both = ek.InverseProblem(np.vstack(MATRICES), np.hstack(DATA), 2.0)
    np.testing.assert_allclose(front.points[1], ek.solve(both, ENSEMBLE, stop=None, **options).mean)


def test_few_members_fall_back_to_stabilisation_and_leave_their_span():
    rng = np.random.default_rng(0)
    examples = [elliptic(64, noise_std=0.1, rng=rng) for _ in range(2)]
    G, x, cov = examples[0].problem.forward, examples[0].x, examples[0].prior_cov
    ys = [e.problem.y + G @ (3 * np.sin(k * x)) for e, k in zip(examples, (2, 3), strict=True)]
    problems = [ek.InverseProblem(G, y, 0.01, prior=(np.zeros(64), cov)) for y in ys]
    ensemble = examples[0].sample_prior(5, rng)
    front = ek.pareto_front(problems, ensemble, 4, inflation_cov=cov, tol=1e-2, rng=rng)
    classical = ek.pareto_front(problems, ensemble, 4, method="flow", end_time=1e6)

    def errors(front):
        gain = cov @ G.T @ np.linalg.inv(G @ cov @ G.T + 0.01 * np.eye(64))
        exact = front.weights @ ys @ gain.T
        return np.linalg.norm(front.points - exact, axis=1) / np.linalg.norm(exact, axis=1)

    assert front.method == "stabilised" and front.converged.all()
    assert errors(front).max() < 1e-2 and errors(classical).min() > 0.1


@pytest.mark.parametrize("method", METHODS)
def test_an_executor_and_a_careless_model_change_nothing(method):
    def careless(G):
        def model(u):
            output = G @ u
            u[:] = np.nan
            return output

        return model

    ensemble = ENSEMBLE.copy()
    ensemble.flags.writeable = False
    serial = ek.pareto_front(pair(lambda G: G.dot), ensemble, 3, method=method, rng=3)
    with ThreadPoolExecutor(2) as pool:
        pooled = ek.pareto_front(pair(careless), ensemble, 3, method=method, rng=3, executor=pool)
    np.testing.assert_array_equal(pooled.points, serial.points)
    assert pooled.n_evals == serial.n_evals


def test_a_process_pool_gives_the_serial_front():
    example = fonseca_fleming()
    arguments = (example.problems, example.sample_ensemble(5, rng=0), 3)
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        pooled = ek.pareto_front(*arguments, tol=1e-3, rng=0, executor=pool)
    np.testing.assert_array_equal(
        pooled.points, ek.pareto_front(*arguments, tol=1e-3, rng=0).points
    )


@pytest.mark.parametrize("method", METHODS)
def test_float32_and_a_fixed_parameter_are_kept(method):
    ensemble = np.column_stack([ENSEMBLE[:, 0], np.full(8, 7)]).astype(np.float32)
    options = to_the_end(method) | (
        {"inflation_cov": np.diag([1, 0])} if method == "stabilised" else {}
    )
    front = ek.pareto_front(pair(np.float32), ensemble, 4, **options)
    assert front.points.dtype == np.float32 and np.all(front.points[:, 1] == 7)
    np.testing.assert_allclose(front.points[:, 0], front.weights[:, 1], atol=5e-3)


def fragile(G, crashes):
    def model(u):
        if u[0] == ENSEMBLE[2, 0]:
            crashes.append(u)
            raise OSError("the mesh is tangled")
        return G @ u

    return model


@pytest.mark.parametrize("method", ["refit", "stabilised"])
def test_failed_members_are_survived_counted_and_reported_once(method):
    crashes = []
    problems = pair(lambda G: fragile(G, crashes))
    with pytest.warns(UserWarning, match="failed .*mesh is tangled") as caught:
        front = ek.pareto_front(problems, ENSEMBLE, 4, method=method, rng=0)
    assert len(caught) == 1 and front.n_failed == len(crashes) / 2 >= 3  # in both models
    assert str(caught[0].message).startswith(f"{front.n_failed} of {front.n_evals} ")
    np.testing.assert_allclose(front.points, minimisers(front), rtol=0, atol=1e-6)


def test_the_flow_passes_on_the_exception_of_a_member():
    with pytest.raises(OSError, match="mesh is tangled"):
        ek.pareto_front(pair(lambda G: fragile(G, [])), ENSEMBLE, 3, method="flow")


def test_a_member_that_hangs_fails_at_the_timeout():
    release = Event()

    def hanging(G):
        return lambda u: (u[0] == ENSEMBLE[2, 0] and release.wait(30), G @ u)[1]

    with ThreadPoolExecutor(2) as pool, pytest.warns(UserWarning, match="timeout"):
        front = ek.pareto_front(pair(hanging), ENSEMBLE, 2, executor=pool, timeout=0.5, rng=0)
    release.set()
    np.testing.assert_allclose(front.points, minimisers(front), atol=1e-6)


@pytest.mark.parametrize("broken", [0, 1])
def test_a_model_that_always_fails_shows_its_exception(broken):
    problems = pair()
    problems[broken] = ek.InverseProblem(lambda u: 1 / 0, [0, 0], 1.0)
    with pytest.raises(ek.ModelError, match="ZeroDivisionError"):
        ek.pareto_front(problems, ENSEMBLE, 3, rng=0)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.filterwarnings("ignore:the front has 1 of 5 points")
def test_constant_models_leave_the_mean_where_it_is(method):
    problems = [ek.InverseProblem(lambda u: 5, y, 1) for y in (0, 1)]
    front = ek.pareto_front(problems, [[0], [2], [1]], 5, method=method, rng=0)
    np.testing.assert_array_equal(front.misfits, [[5, 4]] * 5)
    assert np.all((front.points >= 0) & (front.points <= 2))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"problems": pair()[0]}, "one InverseProblem; expected a list"),
        ({"problems": pair()[:1]}, "length 1; expected at least 2"),
        ({"problems": [np.eye(2)] * 2}, "ndarray; expected an InverseProblem"),
        ({"problems": pair(lambda G: None)}, "problem 0 has forward=None"),
        ({"problems": pair(bounds=(5, None))}, "inside the bounds"),
        ({"problems": pair(lambda G: np.sum)}, r"returned shape \(1,\)"),
        ({"problems": pair() * 2, "grid": "march"}, "length 4; grid 'march' expects 2"),
        (
            {"problems": [pair()[0], ek.InverseProblem([[1, 1]], 0, 1)], "weighting": "summed"},
            r"lengths \[2, 1\]",
        ),
        ({"ensemble": ENSEMBLE.T}, r"shape \(2, 8\); expected \(J, 2\)"),
        ({"n_points": 1}, "n_points is 1; expected a whole number, at least 2"),
        ({"weighting": "mean"}, "weighting is 'mean'"),
        ({"grid": "even"}, "grid is 'even'"),
        ({"method": "eki"}, "method is 'eki'"),
        ({"tol": 0}, "tol is 0"),
        ({"max_evals": 0.5}, "max_evals is 0.5"),
        ({"groups": [[0], [1]]}, "one list; expected .* one InverseProblem with groups"),
        ({"problems": pair()[0], "groups": [[0]]}, "groups has length 1"),
        ({"delta": 0.1}, "delta is set and grid is 'refine'"),
        ({"delta": -1, "grid": "march"}, "delta is -1"),
        ({"alpha": 0.5}, "alpha is set and method is 'refit'"),
        ({"method": "flow", "end_time": -1}, "end_time is -1"),
        ({"executor": 4}, "executor is 4"),
        ({"rng": "seed"}, "rng is 'seed'"),
    ],
)
def test_bad_input_is_named(changes, message):
    with pytest.raises(ValueError, match=message):
        ek.pareto_front(**{"problems": pair(), "ensemble": ENSEMBLE, "n_points": 4} | changes)
