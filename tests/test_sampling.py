"""The samplers, against the Gaussian posterior in closed form."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import ekilib as ek

G = np.array([[1.0, 2.0], [0.5, -1.0], [3.0, 1.0]])
Y = np.array([1.0, -2.0, 0.5])
NOISE = np.array([[1.0, 0.3, 0.0], [0.3, 0.5, 0.1], [0.0, 0.1, 4.0]])
PRIOR = np.array([1.0, -1.0]), np.array([[1.0, -0.4], [-0.4, 0.5]])
DATA_ONLY = ek.InverseProblem(G, Y, NOISE)
WITH_PRIOR = ek.InverseProblem(G, Y, NOISE, prior=PRIOR)
BASE = ek.InverseProblem([[1.0]], 3, 1)


def posterior(mean, cov, matrix=G, y=Y, noise=NOISE):
    gain = cov @ matrix.T @ np.linalg.inv(matrix @ cov @ matrix.T + noise)
    return mean + gain @ (y - matrix @ mean), cov - gain @ matrix @ cov


def moment_errors(draws, mean, cov):
    """First and second moments, less those of N(0, I), in the posterior's own coordinates."""
    z = np.linalg.solve(np.linalg.cholesky(cov), (draws.reshape(-1, 2) - mean).T).T
    return np.array([*z.mean(0), *((z**2).mean(0) - 1), (z[:, 0] * z[:, 1]).mean()])


def assert_unbiased(errors, largest_standard_error):
    """The mean over independent repeats is within four standard errors of zero."""
    standard_error = np.std(errors, axis=0, ddof=1) / np.sqrt(len(errors))
    assert standard_error.max() < largest_standard_error
    assert np.all(np.abs(np.mean(errors, axis=0)) < 4 * standard_error)


@pytest.mark.parametrize("square_root", [False, True])
@pytest.mark.parametrize("steps", [1, 4, [0.01, 0.09, 0.9]])
def test_esmda_samples_the_posterior_to_one_per_cent(steps, square_root):
    rng = np.random.default_rng(0)
    errors = []
    for _ in range(30):
        start = rng.multivariate_normal(*PRIOR, 10_000)
        draws = ek.esmda(DATA_ONLY, start, steps, square_root=square_root, rng=rng)
        errors.append(moment_errors(draws, *posterior(*PRIOR)))
    assert_unbiased(errors, 0.01)


@pytest.mark.parametrize("seed", range(20))
def test_square_root_is_exact_for_the_ensembles_own_moments(seed):
    rng = np.random.default_rng(seed)
    d, k, j = rng.integers(2, 9, 3)
    matrix, y, variances = rng.normal(size=(k, d)), rng.normal(size=k), rng.uniform(0.1, 2, k)
    start, steps = rng.normal(size=(j, d)), rng.dirichlet(np.ones(3))
    end = ek.esmda(ek.InverseProblem(matrix, y, variances), start, steps, square_root=True)
    mean, cov = posterior(start.mean(0), np.cov(start.T, bias=True), matrix, y, np.diag(variances))
    assert_allclose(end.mean(0), mean, atol=1e-11)
    assert_allclose(np.cov(end.T, bias=True), cov, atol=1e-11)


def test_esmda_with_bounds_is_exact_for_a_log_normal_prior():
    problem = ek.InverseProblem(lambda u: G @ np.log(u), Y, NOISE, bounds=(0, None))
    logs = np.random.default_rng(0).multivariate_normal(*PRIOR, 6)
    end = np.log(ek.esmda(problem, np.exp(logs), square_root=True))
    mean, cov = posterior(logs.mean(0), np.cov(logs.T, bias=True))
    assert_allclose(end.mean(0), mean)
    assert_allclose(np.cov(end.T, bias=True), cov)


def test_a_constant_parameter_survives_the_transform_exactly():
    problem = ek.InverseProblem(lambda u: u[1], 3, 1, bounds=(0, None))
    assert np.all(ek.esmda(problem, [[7, 1], [7, 2], [7, 3]], rng=0)[:, 0] == 7)


def test_solve_takes_the_same_perturbed_steps():
    start = np.random.default_rng(0).multivariate_normal(*PRIOR, 20)
    result = ek.solve(DATA_ONLY, start, method="perturbed", dt=[0.25] * 4, stop=None, rng=1)
    assert_allclose(result.ensemble, ek.esmda(DATA_ONLY, start, rng=1))


def aldi_errors(problem, target, n_members, n_steps, **options):
    """Moment errors in 20 long stretches of a run that starts far from the posterior."""
    rng = np.random.default_rng(0)
    start = rng.normal(5, 1, (n_members, 2))
    path = ek.aldi(problem, start, 200 + n_steps, dt=0.1, rng=rng, **options)[201:]
    return np.array([moment_errors(part, *target) for part in np.split(path, 20)])


def test_aldi_samples_the_posterior_to_two_per_cent():
    assert_unbiased(aldi_errors(WITH_PRIOR, posterior(*PRIOR), 100, 3000), 0.02)


def test_aldi_without_a_prior_samples_the_likelihood():
    cov = np.linalg.inv(G.T @ np.linalg.solve(NOISE, G))
    target = cov @ G.T @ np.linalg.solve(NOISE, Y), cov
    assert_unbiased(aldi_errors(DATA_ONLY, target, 100, 3000), 0.02)


def test_the_correction_matters_for_five_members():
    target = posterior(*PRIOR)
    assert_unbiased(aldi_errors(WITH_PRIOR, target, 5, 10_000), 0.06)
    uncorrected = aldi_errors(WITH_PRIOR, target, 5, 2000, correction=False)
    assert np.all(uncorrected.mean(0)[2:4] < -0.4)  # variances over 40 % too small


@pytest.mark.parametrize("width", [1e-3, 1e8])
def test_aldi_recovers_from_a_start_of_the_wrong_width(width):
    rng = np.random.default_rng(0)
    path = ek.aldi(WITH_PRIOR, width * rng.normal(size=(200, 2)), 400, dt=0.1, rng=rng)
    assert np.abs(moment_errors(path[200:], *posterior(*PRIOR))).max() < 0.15


SAMPLERS = {
    "perturbed": lambda problem, start: ek.esmda(problem, start, rng=1),
    "square root": lambda problem, start: ek.esmda(problem, start, square_root=True),
    "aldi": lambda problem, start: ek.aldi(problem, start, 5, rng=1)[-1],
}
each_sampler = pytest.mark.parametrize("sample", SAMPLERS.values(), ids=SAMPLERS)
START = [[0], [2], [1], [5]]


@each_sampler
def test_units_and_origin_do_not_matter(sample):
    start, scale = np.random.default_rng(0).normal(size=(6, 2)), np.array([1e-6, 1e6])
    rescaled = ek.InverseProblem(lambda u: G @ (u / scale - 3), Y, NOISE)
    assert_allclose(sample(rescaled, (start + 3) * scale) / scale - 3, sample(DATA_ONLY, start))


@each_sampler
def test_ordinary_oddities_of_input(sample):
    def untidy(u):
        output = float(u[0])
        u[:] = np.nan
        return output

    start = np.array(START, dtype=float)
    start.flags.writeable = False
    assert_array_equal(sample(ek.InverseProblem(untidy, 3, 1), start), sample(BASE, START))
    assert sample(BASE, start.astype(np.float32)).dtype == np.float32
    assert np.isfinite(sample(ek.InverseProblem(lambda u: 5, 3, 1), start)).all()


@each_sampler
@pytest.mark.parametrize("column", [0, 1])
def test_a_constant_parameter_stays_and_changes_nothing(sample, column):
    problem = ek.InverseProblem(lambda u: u[1 - column], 3, 1)
    end = sample(problem, np.insert(START, column, 7, axis=1))
    assert np.all(end[:, column] == 7)
    assert_allclose(end[:, [1 - column]], sample(BASE, START))


@each_sampler
def test_many_observations_need_no_square_matrix(sample):
    problem = ek.InverseProblem(np.ones((100_000, 1)), np.full(100_000, 3), 100_000)
    assert np.abs(sample(problem, START) - 3).max() < 6


@each_sampler
def test_a_failed_member_is_named(sample):
    with pytest.warns(UserWarning, match="member 3 gave the output nan"):
        end = sample(ek.InverseProblem(lambda u: np.nan if u[0] == 5 else u, 3, 1), START)
    assert np.abs(end - 2).max() < 4


@pytest.mark.filterwarnings("ignore:.*model runs failed")
def test_aldi_keeps_out_of_where_the_model_fails():
    problem = ek.InverseProblem(lambda u: np.where(u > 0, u, np.nan), 0, 1, vectorized=True)
    draws = ek.aldi(problem, np.linspace(-1, 2, 100)[:, None], 1500, dt=0.01, rng=0)[300:-1]
    assert draws.min() > 0
    assert abs(draws.mean() - np.sqrt(2 / np.pi)) < 0.1  # of the half-normal distribution


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: ek.esmda(WITH_PRIOR, np.eye(2)), "count twice"),
        (lambda: ek.esmda(BASE, START, 0), "steps is 0"),
        (lambda: ek.esmda(BASE, START, [0.5, 0.4]), "sum 0.9"),
        (lambda: ek.esmda(BASE, START, [1.5, -0.5]), "least entry -0.5"),
        (lambda: ek.esmda(BASE, [[0, 1, 2]]), r"shape \(1, 3\)"),
        (lambda: ek.aldi(ek.InverseProblem([[1]], 3, 1, bounds=(-1, 9)), START), "has bounds"),
        (lambda: ek.aldi(BASE, [[0], [2]]), "2 members"),
        (lambda: ek.aldi(BASE, [[1]] * 4), "span 0"),
        (lambda: ek.aldi(WITH_PRIOR, np.outer(range(9), [1, 2])), "span 1"),
        (lambda: ek.aldi(BASE, START, dt=0), "dt is 0"),
        (lambda: ek.aldi(BASE, START, 2.5), "n_steps is 2.5"),
        (lambda: ek.aldi(G, START), "expected an InverseProblem"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(ValueError, match=message):
        call()
