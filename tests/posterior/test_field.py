"""The posterior of many unknowns, against dense formulas, exact posteriors and known truths."""

from functools import cache

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.optimize import minimize
from scipy.special import logsumexp, ndtr, softmax

import ekilib as ek
from ekilib import problems
from ekilib._core.linear_model import LinearModel
from ekilib._posterior.approximation_error import ApproximationError, left_out_surprise
from ekilib._posterior.evidence import Spectrum, integrate_factors
from ekilib._posterior.field import least_evals, run
from ekilib._posterior.linearised import Linearised, Truncated
from ekilib._posterior.target import Target, TooManyFailures, finish

BOTH = {"estimate_prior": True, "estimate_noise": True}


def test_a_round_is_the_plain_formula():
    rng, d, n_kept, n_data = np.random.default_rng(0), 7, 4, 9
    errors = rng.normal(1, np.arange(1, n_data + 1), (6, n_data))
    rows, offset = 5 * rng.normal(size=(n_kept, n_data)), 5 * rng.normal(size=n_data)
    error, target = ApproximationError(errors), Target(np.ones(d), n_data, 0, rng)
    posterior = Linearised(Truncated(np.arange(n_kept), LinearModel(offset, -rows)), error, target)

    total = rows.T @ rows + np.cov(errors, rowvar=False) + np.diag(error.ridge + 1)
    gain, innovation = rows @ np.linalg.inv(total), offset + errors.mean(axis=0)
    mean, cov = np.zeros(d), np.eye(d)
    mean[:n_kept] = -gain @ innovation
    cov[:n_kept, :n_kept] -= gain @ rows.T

    draws = posterior.paired_draws(100_000, rng)
    assert_allclose(draws.mean(axis=0), mean, atol=1e-10)
    std = np.sqrt(np.diag(cov))
    assert_allclose(np.cov(draws.T) / np.outer(std, std), cov / np.outer(std, std), atol=0.03)
    expected = stats.multivariate_normal(cov=total).logpdf(innovation)
    assert posterior.log_evidence == pytest.approx(expected)


@pytest.mark.parametrize("shape", [(5, 8), (8, 3)])
def test_cross_validation_is_leaving_each_error_out(shape):
    errors, ridge, scores = np.random.default_rng(0).normal(size=shape), 0.3, []
    for i, error in enumerate(errors):
        others = np.delete(errors, i, axis=0)
        cov = ridge * np.eye(shape[1]) + others.T @ others / len(errors)
        scores.append(np.linalg.slogdet(cov)[1] + error @ np.linalg.solve(cov, error))
    found = left_out_surprise(errors / np.sqrt(len(errors)), np.array([ridge]))
    assert found == pytest.approx([np.mean(scores)])


def test_the_ridge_is_small_only_if_the_probes_span_the_errors():
    rng = np.random.default_rng(0)
    of_rank_three = ApproximationError(rng.normal(size=(30, 3)) @ rng.normal(size=(3, 200)))
    white = ApproximationError(rng.normal(size=(30, 200)))
    assert np.all(of_rank_three.ridge < 1e-4 * of_rank_three.variances)
    assert np.all(white.ridge > 0.3 * white.variances)


@pytest.mark.parametrize("unknown", [(True, False), (False, True), (True, True)])
@pytest.mark.parametrize("n_rows", [4, 20])
def test_the_factors_are_integrated_as_by_a_dense_grid(unknown, n_rows):
    rng = np.random.default_rng(n_rows)
    root = rng.normal(size=(n_rows, 12)) * 0.3 ** np.arange(12) * 30
    data = 3 * rng.normal(size=n_rows) @ root + 0.5 * rng.normal(size=12)
    factors, log_evidence = integrate_factors(Spectrum(root, np.zeros(12)), data, np.array(unknown))

    values, vectors = np.linalg.eigh(root.T @ root)
    line, cell = np.linspace(-15, 15, 301, retstep=True)
    logs = np.stack(np.meshgrid(*[line if u else [0.0] for u in unknown]), -1).reshape(-1, 2)
    std = np.sqrt(np.exp(logs[:, :1]) * np.abs(values) + np.exp(logs[:, 1:]))
    log_p = stats.norm.logpdf(data @ vectors, scale=std).sum(axis=1)
    log_p += (stats.cauchy.logpdf(logs, scale=np.log(10)) + np.log(cell)) @ unknown
    assert log_evidence == pytest.approx(logsumexp(log_p), abs=0.02)
    assert_allclose(np.log(factors).mean(axis=0), softmax(log_p) @ logs, atol=0.05)


def invert(forward, y, noise_std, variances, budget, **options):
    """The answer, the names of its failed checks, and the runs that it took."""
    target = Target(variances, y.size, budget, np.random.default_rng(0), **options)
    answer = finish(run(target), lambda z: (y - forward(z)) / noise_std)
    return answer, {c.name for c in answer.checks if not c.passed}, budget - target.remaining


def observe(forward, truth, noise_std, seed=0):
    y = forward(truth[None])[0]
    return y + noise_std * np.random.default_rng([seed, 1]).standard_normal(y.size)


def prior_draw(d, seed=0):
    return np.random.default_rng([seed, 2]).standard_normal(d)


def linear_posterior(matrix, y, noise_std):
    """The mean and the variances, for the prior N(0, I) and the model z @ matrix."""
    gain = np.linalg.solve(matrix.T @ matrix + noise_std**2 * np.eye(y.size), matrix.T).T
    return gain @ y, 1 - np.sum(gain * matrix, axis=1)


@cache
def rays(length=0.15, n=30):
    """The model in the prior's eigenvectors, and the eigenvalues."""
    example = problems.rays(n, length=length, rng=0)
    variances, vectors = np.linalg.eigh(example.prior_cov)
    return (example.problem.forward @ vectors * np.sqrt(variances)).T, variances


def invert_rays(budget, length=0.15, n=30, size=1.0, seed=0, **options):
    matrix, variances = rays(length, n)
    y = observe(lambda z: z @ matrix, size * prior_draw(n * n, seed), 0.02, seed)
    return *invert(lambda z: z @ matrix, y, 0.02, variances, budget, **options), y


@pytest.mark.parametrize("seed", range(2))
def test_the_rays_are_near_their_exact_posterior(seed):
    (matrix, variances), (answer, failed, _, y) = rays(), invert_rays(394, seed=seed)
    mean, exact = linear_posterior(matrix, y, 0.02)
    shift = (answer.draws.mean(axis=0) - mean) ** 2 @ variances / (exact @ variances)
    width = answer.draws.var(axis=0) @ variances / (exact @ variances)
    assert shift < 0.5**2 and 1 < width < 1.1**2 and not failed


@pytest.mark.parametrize(
    ("options", "check"),
    [({"length": 0.02}, "dropped terms"), ({"size": 1.6}, "fit"), (BOTH, "dropped terms")],
)
def test_rays_that_it_cannot_do_are_not_trusted(options, check):
    assert invert_rays(394, **options)[1] == {check}


@pytest.mark.parametrize(("of_prior", "of_noise"), [(9, 1 / 9), (1 / 9, 9), (1e4, 1e4)])
def test_misstated_scales_are_found(of_prior, of_noise):
    matrix, variances = rays(n=15)
    matrix = matrix[:, ::2]  # 200 data, for 225 unknowns
    y = observe(lambda z: z @ matrix, prior_draw(225), 0.02)
    answer, failed, _ = invert(
        lambda z: of_prior * z @ matrix, y, 0.02 * of_noise, variances, 300, **BOTH
    )
    mean, exact = linear_posterior(matrix, y, 0.02)
    assert np.all(np.abs(of_prior * answer.draws.mean(axis=0) - mean) < 0.5 * np.sqrt(exact))
    assert of_prior**2 * answer.draws.var(axis=0) @ variances == pytest.approx(
        exact @ variances, rel=0.3
    )
    values, vectors = np.linalg.eigh(matrix.T @ matrix)

    def surprise(logs):
        std = np.sqrt(np.exp(logs[0]) * np.abs(values) + np.exp(logs[1]) * 0.02**2)
        return -stats.norm.logpdf(y @ vectors, scale=std).sum()

    found = answer.prior_factor * of_prior**2, answer.noise_factor * of_noise**2
    assert_allclose(found, np.exp(minimize(surprise, [0, 0]).x), rtol=0.1)
    assert not failed


def test_a_linear_model_with_every_term_is_exact_and_stops_early():
    matrix = np.random.default_rng(0).normal(size=(35, 20))
    y = observe(lambda z: z @ matrix, prior_draw(35), 0.1)
    answer, failed, n_runs = invert(lambda z: z @ matrix, y, 0.1, np.ones(35), 20_000)
    mean, variances = linear_posterior(matrix, y, 0.1)
    assert_allclose(answer.draws.mean(axis=0), mean, atol=1e-8)
    assert_allclose(answer.draws.std(axis=0), np.sqrt(variances), rtol=0.1)
    expected = stats.multivariate_normal(cov=matrix.T @ matrix / 0.01 + np.eye(20)).logpdf(y / 0.1)
    assert answer.log_evidence == pytest.approx(expected) and not failed and n_runs < 100


@pytest.mark.parametrize("budget", [300, 3000])
def test_rounded_outputs_do_not_spoil_the_slopes(budget):
    matrix = np.random.default_rng(0).normal(size=(40, 100))
    y = observe(lambda z: 290 + z @ matrix, prior_draw(40), 0.5)
    answer, _, _ = invert(lambda z: np.round(290 + z @ matrix, 1), y, 0.5, np.ones(40), budget)
    mean, variances = linear_posterior(matrix, y - 290, 0.5)
    assert np.all(np.abs(answer.draws.mean(axis=0) - mean) < 0.3 * np.sqrt(variances))
    assert_allclose(answer.draws.std(axis=0), np.sqrt(variances), rtol=0.15)


def separately(function, budget):
    """For y = function(z) + noise: the worst error of a mean and of a width, by quadrature."""
    y, grid = observe(function, prior_draw(40), 0.05), np.linspace(-6, 6, 4001)[:, None]
    answer, failed, n_runs = invert(function, y, 0.05, np.ones(40), budget)
    weights = softmax(-((y - function(grid)) ** 2) / 0.005 - grid**2 / 2, axis=0)
    mean = (weights * function(grid)).sum(axis=0)
    std, draws = np.sqrt((weights * (function(grid) - mean) ** 2).sum(0)), function(answer.draws)
    errors = np.abs([(draws.mean(axis=0) - mean) / std, draws.std(axis=0) / std - 1])
    return *errors.max(axis=1), failed, n_runs


def test_a_mild_curvature_is_confirmed():
    shift, width, failed, _ = separately(lambda z: z + z**2 / 50, 1000)
    assert shift < 0.1 and width < 0.1 and not failed


def test_separate_nonlinear_unknowns_agree_with_quadrature():
    shift, width, _, _ = separately(lambda z: np.exp(z / 2), 2000)
    assert shift < 0.3 and width < 0.25


def test_uniform_priors_are_not_trusted_and_gain_from_more_runs():
    (coarse, _, failed, _), (fine, _, still_failed, n_runs) = (
        separately(ndtr, budget) for budget in (600, 20_000)
    )
    assert "fresh runs" in failed & still_failed and n_runs > 19_000 and fine < coarse


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(("n_groups", "n_readings"), [(40, 1), (60, 4)])
def test_a_scale_among_the_unknowns_is_not_trusted(n_groups, n_readings, seed):
    def forward(z):
        return np.repeat(0.5 * np.exp(z[:, :1]) * z[:, 1:], n_readings, axis=1)

    y = observe(forward, np.r_[-0.2, prior_draw(n_groups, seed)], 0.22, seed)
    answer, failed, _ = invert(forward, y, 0.22, np.ones(n_groups + 1), 1500)
    assert "fresh runs" in failed and "estimate_prior" in answer.checks[0].advice
    assert np.isfinite(answer.draws).all()


def test_that_scale_is_found_as_a_factor_on_the_prior():
    y = observe(lambda z: z, 0.4 * prior_draw(40), 0.22)
    answer, failed, _ = invert(lambda z: z, y, 0.22, np.ones(40), 200, estimate_prior=True)
    assert answer.prior_factor == pytest.approx(np.mean(y**2) - 0.22**2, rel=0.1) and not failed


def test_sample_reports_the_factors_and_the_evidence_in_the_users_units():
    rng, cells = np.random.default_rng(0), np.arange(60)
    cov, matrix = 0.9 ** np.abs(cells - cells[:, None]), rng.normal(size=(40, 60))
    y = matrix @ (3 + 2 * np.linalg.cholesky(cov) @ rng.normal(size=60)) + 0.1 * rng.normal(size=40)

    def log_evidence(factor):
        of_data = factor * matrix @ cov @ matrix.T + 0.01 * np.eye(40)
        return stats.multivariate_normal(3 * matrix.sum(axis=1), of_data).logpdf(y)

    known = ek.sample(ek.InverseProblem(matrix, y, 0.01, prior=(3, 4 * cov)), 6000, rng=0)
    assert known.method == "field" and known.log_evidence == pytest.approx(log_evidence(4))
    unknown = ek.InverseProblem(matrix, y, 0.01, prior=(3, cov), estimate_prior=True)
    factors = np.geomspace(1, 16, 100)
    best = factors[np.argmax([log_evidence(factor) for factor in factors])]
    assert ek.sample(unknown, rng=0).prior_factor == pytest.approx(best, rel=0.05)
    # These data cannot tell the noise from zero, so its factor stays near the stated one.
    unknown = ek.InverseProblem(matrix, y, 0.01, prior=(3, 4 * cov), estimate_noise=True)
    assert 0.1 < ek.sample(unknown, rng=0).noise_factor < 10


def fails_above_zero(z):
    return np.where(z[:, :1] > 0.1, np.nan, z[:, 1:])


@pytest.mark.parametrize(
    ("forward", "variances", "truth", "check"),
    [
        (lambda z: z[:, -1:], 1 / np.arange(1.0, 2001), 1.0, "dropped terms"),
        (lambda z: z.sum(axis=1, keepdims=True), np.ones(600), 0.0, "dropped terms"),
        (lambda z: (z - 0.7) ** 2, np.ones(1), -1.0, "other modes"),
        (lambda z: np.c_[(z[:, :1] - 0.2) ** 2, z[:, 1:]], np.ones(10), -1.5, "other modes"),
        (np.square, np.ones(1), 1.5, "other modes"),
        (lambda z: np.c_[abs(z[:, :1] + 1), z[:, 1:]], np.ones(30), 0.3, "other modes"),
        (lambda z: np.maximum(z, 0), np.ones(1), 0.2, "other modes"),
        (lambda z: np.tanh(3 * z), np.ones(4), 1.0, "fresh runs"),
        (fails_above_zero, np.ones(10), 0.0, "failed runs"),
    ],
)
def test_each_kind_of_trouble_fails_its_check(forward, variances, truth, check):
    y = observe(forward, np.full(len(variances), truth), 0.05)
    assert check in invert(forward, y, 0.05, variances, 600)[1]


@pytest.mark.parametrize("seed", range(5))
def test_two_equal_modes_are_not_trusted(seed):
    y = observe(np.square, np.full(1, 1 + seed / 4), 0.1, seed)
    assert invert(np.square, y, 0.1, np.ones(1), 300)[1]


def test_sums_of_a_wavy_function_are_not_trusted():
    matrix = np.random.default_rng(0).normal(size=(100, 30))
    y = observe(lambda z: np.sin(z) @ matrix, prior_draw(100), 0.1)
    assert "fresh runs" in invert(lambda z: np.sin(z) @ matrix, y, 0.1, np.ones(100), 2000)[1]


def test_a_steep_model_is_followed_to_its_fit_or_not_trusted():
    def forward(z):
        return np.exp(2 * z)

    y = observe(forward, np.full(2, -2.0), 0.001)
    assert_allclose(invert(forward, y, 0.001, np.ones(2), 600)[0].draws.mean(axis=0), -2, atol=0.1)
    assert invert(forward, y, 0.001, np.ones(2), 100)[1]


def test_a_wide_batch_does_not_send_the_search_for_a_start_far_out():
    farthest = []

    def forward(z):
        farthest.append(np.abs(z).max())
        return np.where(z.any(axis=1, keepdims=True), z, np.nan)  # fails at the prior's mean

    answer, _, _ = invert(forward, np.ones(40), 0.5, np.ones(40), 1200, batch_size=30)
    assert_allclose(answer.draws.mean(axis=0), 0.8)
    assert max(farthest) < 6


def test_a_model_that_cannot_fit_is_not_trusted():
    assert invert(lambda z: z[:, [0, 0]], np.array([5.0, -5]), 1, np.ones(40), 200)[1] == {"fit"}


@pytest.mark.parametrize("failure", [np.nan, 1e9, 1e100])
def test_chance_failures_cost_only_runs(failure):
    rng = np.random.default_rng(0)

    def forward(z):
        return np.where(rng.random((len(z), 1)) < 0.2, failure, z)

    answer, failed, _ = invert(forward, np.ones(40), 0.5, np.ones(40), 800)
    assert_allclose(answer.draws.mean(axis=0), 0.8)
    assert not failed


@pytest.mark.parametrize("seed", range(60))
def test_any_budget_and_any_failures_give_finite_draws_or_a_clear_end(seed):
    rng = np.random.default_rng(seed)
    d, n_data = rng.choice([1, 3, 60], size=2)
    matrix, rate = rng.normal(size=(d, n_data)) * (seed % 7 > 0), rng.choice([0, 0, 0.5, 0.9, 1])
    options = dict(zip(BOTH, rng.random(2) < 0.3, strict=True))

    def forward(z):
        outputs = (np.tanh(z) if seed % 2 else z) @ matrix
        return np.where(rng.random((len(z), 1)) < rate, np.nan, outputs)

    try:  # Target raises another error if the budget is overspent.
        answer, _, _ = invert(
            forward, np.ones(n_data), 1, rng.random(d), least_evals(d) + seed, **options
        )
    except TooManyFailures:
        assert rate > 0
    else:
        assert np.isfinite(answer.draws).all() and np.isfinite(answer.residuals).all()
        assert "nan" not in " ".join(check.found for check in answer.checks) and rate < 1
