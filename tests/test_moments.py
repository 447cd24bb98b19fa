"""The moment equations, against a tight explicit solve and against scalar closed forms."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp

import ekilib as ek
from ekilib import problems

SCALAR = ek.InverseProblem([[1.0]], [2.0], 1.0)


def reference(A, b, mean, cov, times, S, beta):
    d = len(mean)

    def velocity(t, state):
        m, C = state[:d], state[d:].reshape(d, d)
        half = (C + S) @ (A - beta * np.eye(d)) @ C
        return np.append((C + S) @ (b - A @ m), -half - half.T)

    start = np.append(mean, cov)
    states = solve_ivp(velocity, (0, times[-1]), start, "DOP853", times, rtol=1e-13, atol=1e-14).y.T
    return states[:, :d], states[:, d:].reshape(-1, d, d)


@pytest.mark.parametrize("alpha, beta", [(1, 0), (1, -1), (0.5, 0), (-1, -2), (0.5, 0.01)])
@pytest.mark.parametrize("seed", range(8))
def test_agrees_with_a_tight_solve_at_every_rank(seed, alpha, beta):
    rng = np.random.default_rng(seed)
    d, K = rng.integers(1, 5, size=2)
    G, y, mean = rng.normal(size=(K, d)), rng.normal(size=K), rng.normal(size=d)
    E, L = (rng.normal(size=(d, rng.integers(d + 1))) for _ in range(2))
    times = [0, 0.1, 1, 2]
    options = {"alpha": alpha, "beta": beta, "inflation_cov": L @ L.T}
    path = ek.moments(ek.InverseProblem(G, y, 2.0), mean, E @ E.T, times, **options)
    S = (1 - alpha) * L @ L.T
    means, covs = reference(G.T @ G / 2, G.T @ y / 2, mean, E @ E.T, times, S, beta)
    assert_allclose(path.means, means, rtol=1e-9, atol=1e-9)
    assert_allclose(path.covs, covs, rtol=1e-10, atol=1e-10)


def test_a_nilpotent_product_of_inflation_and_curvature():
    problem, S = ek.InverseProblem([[1.0, 1.0]], [1.0], 1.0), np.diag([1.0, 0.0])
    start = np.zeros(2), 0.1 * np.eye(2), [0.3, 0.6]
    path = ek.moments(problem, *start, alpha=0, beta=1, inflation_cov=S)
    means, covs = reference(np.ones((2, 2)), np.ones(2), *start, S, 1)
    assert_allclose(path.means, means, atol=1e-9)
    assert_allclose(path.covs, covs, atol=1e-12)


@pytest.mark.parametrize("beta", [0, -1, 0.5])
@pytest.mark.parametrize("variance", [1, 1e-16])
def test_beta_slows_the_mean(beta, variance):
    times = np.array([1e-3, 1, 1e3])
    problem = ek.InverseProblem([[1.0]], [2.0], variance)
    path = ek.moments(problem, [0], [[1]], times, beta=beta / variance)
    growth = 1 + 2 * (1 - beta) * times / variance
    assert_allclose(path.covs[:, 0, 0], 1 / growth, rtol=1e-12)
    assert_allclose(path.means[:, 0], 2 - 2 * growth ** (-0.5 / (1 - beta)), atol=1e-8)


def test_exponential_decay_keeps_its_relative_accuracy():
    times = np.array([1.0, 10.0, 80.0])
    path = ek.moments(SCALAR, [0], [[1]], times, alpha=0.5)
    assert_allclose(path.covs[:, 0, 0], 1 / (3 * np.exp(times) - 2), rtol=1e-12)


@pytest.mark.parametrize("variance", [1e-12, 1e-8, 1])
def test_stiff_problem_with_an_unobserved_direction(variance):
    problem = ek.InverseProblem([[1.0, 1.0]] * 3, [1.0, 2.0, 3.0], variance)
    path = ek.moments(problem, [0, 0], np.eye(2), [100], alpha=0)
    assert_allclose(path.means[0], [1, 1], atol=1e-7)
    assert_allclose(path.covs[0], [[0.5, -0.5], [-0.5, 0.5]], atol=1e-9)


def test_elliptic_problem_without_beta_moves_the_mean_like_a_deviation():
    # With beta = 0, m - u* obeys the deviations' equation. So if C(0) = v v^T for v = m(0) - u*,
    # the integrated mean and the closed-form covariance must keep that relation.
    example = problems.elliptic(rng=0)
    G, v = example.problem.forward, example.sample_prior(1, rng=1)[0]
    problem = ek.InverseProblem(G, G @ example.truth, 1e-4)
    options = {"alpha": 0.1, "inflation_cov": example.prior_cov}
    path = ek.moments(problem, example.truth + v, np.outer(v, v), [1e-4, 1, 1000], **options)
    for error, cov in zip(path.means - example.truth, path.covs, strict=True):
        assert_allclose(np.outer(error, error), cov, atol=1e-6 * cov.max())


@pytest.mark.parametrize("unit", [1e-6, 1e6])
def test_units_do_not_matter(unit):
    G, C, scale = np.array([[1.0, 2.0], [0.0, 1.0]]), np.eye(2) + 0.5, np.array([1, unit])
    plain = ek.moments(ek.InverseProblem(G, [1, 2], 1), [0, 0], C, [2], alpha=0, inflation_cov=C)
    problem, C = ek.InverseProblem(G / scale, [1, 2], 1), C * np.outer(scale, scale)
    scaled = ek.moments(problem, [0, 0], C, [2], alpha=0, inflation_cov=C)
    assert_allclose(scaled.means / scale, plain.means, rtol=1e-8)
    assert_allclose(scaled.covs / np.outer(scale, scale), plain.covs, rtol=1e-8)


def test_stiffness_beyond_double_precision_is_an_error_or_right():
    problem = ek.InverseProblem([[1.0, 1.0]], [2.0], 1e-16)
    try:
        assert_allclose(ek.moments(problem, [0, 0], np.eye(2), [100], alpha=0).means, [[1, 1]])
    except ValueError as error:
        assert "round-off stalls" in str(error)


@pytest.mark.parametrize("alpha", [1, 0])
def test_a_model_that_sees_nothing(alpha):
    path = ek.moments(ek.InverseProblem([[0]], [1], 1), [3], [[2]], [5], alpha=alpha)
    assert_allclose([path.means[0, 0], path.covs[0, 0, 0]], [3, 2])


@pytest.mark.parametrize("end, mean", [(1e-300, 0), (1e40, 2)])
def test_both_ends_of_time(end, mean):
    assert_allclose(ek.moments(SCALAR, [0], [[1]], [end], alpha=0.5).means, [[mean]], atol=1e-9)


def test_a_prior_is_further_data():
    problem = ek.InverseProblem([[1.0]], [2.0], 1.0, prior=([0.0], 1.0))
    assert_allclose(ek.moments(problem, 0, 1, [2]).means, [[1 - 1 / 3]])


@pytest.mark.parametrize("alpha", [1, 0])
def test_time_zero_and_an_unknown_with_no_variance(alpha):
    problem, C = ek.InverseProblem([[1, 1]], [3], 1), np.diag([1, 0])
    path = ek.moments(problem, [0, 7], C, [0, 1], alpha=alpha, inflation_cov=C)
    assert path.means[:, 1].tolist() == [7, 7]
    assert_allclose(path.covs[0], C)
    assert ek.moments(problem, [0, 7], C, [0], alpha=alpha).means.tolist() == [[0, 7]]


@pytest.mark.parametrize("alpha, when", [(1, "0.5,"), (0, "0.346574,")])  # 1/2 and log(2)/2
def test_blow_up_is_an_error_that_gives_its_time(alpha, when):
    with pytest.raises(ValueError, match=f"blows up at t = {when}"):
        ek.moments(SCALAR, [2], [[1]], [0.1, 1e4], alpha=alpha, beta=2)


@pytest.mark.parametrize(
    "change, message",
    [
        ({"cov": [[-1]]}, "^cov has the eigenvalue -1"),
        ({"cov": np.eye(2)}, r"^cov has shape \(2, 2\)"),
        ({"mean": [np.nan]}, "mean holds nan"),
        ({"times": [1, 0.5]}, "increasing"),
        ({"problem": ek.InverseProblem(np.sin, [1], 1)}, "not a matrix"),
        ({"problem": ek.InverseProblem([[1]], [1], 1, bounds=(0, None))}, "bounds"),
    ],
)
def test_refuses(change, message):
    with pytest.raises(ValueError, match=message):
        ek.moments(**{"problem": SCALAR, "mean": [0], "cov": [[1]], "times": [1]} | change)
