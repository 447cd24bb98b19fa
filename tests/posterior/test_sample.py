"""`sample` against closed forms, quadrature and MCMC, and the verdicts that it gives."""

import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy import stats
from scipy.signal import lfilter

import ekilib as ek
from ekilib import problems

pytestmark = pytest.mark.filterwarnings("error::ekilib.FitWarning")

# From 400,000 runs of emcee: benchmarks/posterior.py.
PELTS_MEAN = np.array([0.546, 0.0277, 0.802, 0.0241, 34.3, 5.91])
PELTS_STD = np.array([0.063, 0.0042, 0.091, 0.0036, 3.0, 0.51])
G = np.array([[10.0, 10.0], [1.0, -1.0]])


def two_unknowns(model, y, variance):
    return ek.InverseProblem(model, y, variance, vectorized=True, prior=([0, 0], 1.0))


def line(fault=lambda u: False, value=np.nan):
    def model(u):
        return np.where(np.reshape(fault(u), (-1, 1)), value, u @ G.T)

    return two_unknowns(model, [0, 0], 0.25)


def gaussian_posterior(matrix, y, noise_cov, mean, cov):
    gain = cov @ matrix.T @ np.linalg.inv(matrix @ cov @ matrix.T + noise_cov)
    return mean + gain @ (y - matrix @ mean), np.sqrt(np.diag(cov - gain @ matrix @ cov))


LINE = gaussian_posterior(G, np.zeros(2), 0.25 * np.eye(2), np.zeros(2), np.eye(2))


def assert_matches(posterior, mean, std, error=0.2, ratio=1.15):
    assert np.all(abs(posterior.mean - mean) < error * std)
    assert np.all(abs(np.log(posterior.std / std)) < np.log(ratio))


def quietly(*args, **kwargs):
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        return ek.sample(*args, **kwargs)


def failed(posterior):
    return {check.name for check in posterior.checks if not check.passed}


@pytest.mark.parametrize(("d", "method"), [(1, "importance"), (20, "importance"), (60, "field")])
def test_a_linear_problem_gives_its_closed_form_in_any_units(d, method):
    rng = np.random.default_rng(d)
    units = 10.0 ** rng.integers(-9, 9, d)
    root, matrix = rng.normal(size=(d, d + 3)), rng.normal(size=(8, d))
    mean, cov, noise_cov = rng.normal(size=d), root @ root.T / d, 0.2 * np.eye(8) + 0.1
    y = matrix @ rng.multivariate_normal(mean, cov)
    prior = mean * units, cov * np.outer(units, units)
    posterior = ek.sample(ek.InverseProblem(matrix / units, y, noise_cov, prior=prior), rng=0)
    assert (posterior.method, posterior.trusted) == (method, True)
    assert_matches(posterior, *(units * gaussian_posterior(matrix, y, noise_cov, mean, cov)))
    spread = posterior.outputs.std(axis=0)
    assert np.all(abs(posterior.outputs.mean(axis=0) - matrix / units @ posterior.mean) < spread)


def test_a_prior_of_low_rank_needs_no_matrix():
    rng = np.random.default_rng(0)
    factor, y = rng.normal(size=(3000, 3)), np.array([0.5, -0.5])
    prior = np.zeros(3000), ek.LowRank(factor)
    posterior = ek.sample(ek.InverseProblem(lambda u: u[:2], y, 0.5, prior=prior), rng=0)
    few = factor[:5] @ factor[:5].T
    mean, std = gaussian_posterior(np.eye(2, 5), y, 0.5 * np.eye(2), np.zeros(5), few)
    assert np.all(abs(posterior.mean[:5] - mean) < 0.15 * std)
    np.testing.assert_allclose(posterior.std[:5], std, rtol=0.1)


@pytest.mark.parametrize(("max_evals", "method"), [(450, "emulator"), (4000, "importance")])
def test_the_pelts_agree_with_mcmc(max_evals, method):
    posterior = ek.sample(problems.pelts(), max_evals, rng=0)
    assert_matches(posterior, PELTS_MEAN, PELTS_STD, 0.3, 1.33)
    assert (posterior.method, posterior.trusted) == (method, True)
    assert posterior.names == ("a", "b", "c", "e", "H0", "L0")


@pytest.mark.parametrize(
    ("model", "y", "variance"),
    [
        (lambda u: u[:, 1] - u[:, 0] ** 2, [-0.5], 0.04),
        (lambda u: u[:, 1] * np.exp(1.5 * u[:, 0]), [0], 0.09),
        (lambda u: u[:, 0], [0.5], 0.0025),
        (lambda u: np.c_[u[:, 0] ** 2, u[:, 1]], [1, 0.3], 0.01),
        (lambda u: np.c_[(u[:, 0] - 0.3) * (u[:, 0] + 1.7), u[:, 1]], [0, 0.3], 0.01),
    ],
    ids=["banana", "funnel", "unidentified", "equal modes", "unequal modes"],
)
@pytest.mark.parametrize("max_evals", [450, 3000])
def test_a_shape_agrees_with_quadrature(model, y, variance, max_evals):
    problem = two_unknowns(model, y, variance)
    grid = np.stack(np.meshgrid(*[np.linspace(-5, 5, 700)] * 2), axis=-1).reshape(-1, 2)
    weights = np.exp(-(problem.misfit(grid) ** 2 + np.sum(grid**2, axis=1)) / 2)
    mean = np.average(grid, axis=0, weights=weights)
    std = np.average((grid - mean) ** 2, axis=0, weights=weights) ** 0.5
    posterior = ek.sample(problem, max_evals, rng=0)
    assert_matches(posterior, mean, std)
    heights = weights / (2 * np.pi * np.sqrt(2 * np.pi * variance) ** len(y))
    assert posterior.log_evidence == pytest.approx(np.log(heights.sum() * (10 / 699) ** 2), abs=0.2)


def test_the_emulators_draws_reach_the_ends_of_a_thin_ridge():
    def model(u):
        return np.c_[50 * (u[:, 1] - u[:, 0] ** 2), u[:, 2:4] @ G.T, u[:, 4:] @ G.T]

    problem = ek.InverseProblem(model, [-25, 0, 0, 0, 0], 1, vectorized=True, prior=([0] * 6, 1))
    b = np.linspace(-4, 4, 2001) ** 2 - 0.5  # along the ridge, whose width is all but zero
    weights = np.exp(-(b + b**2) / 2)
    std = np.sqrt(np.cov(b, aweights=weights))
    widths = [quietly(problem, 240, rng=seed).std[1] / std for seed in range(3)]
    assert 0.85 < np.median(widths) < 1.33


def among_many(model, y, variance, **options):
    """The posterior of one unknown among 19 plain ones, and its mean and width by quadrature."""
    problem = ek.InverseProblem(
        lambda u: np.c_[model(u[:, 0]), u[:, 1:]],
        np.r_[y, np.zeros(19)],
        variance,
        vectorized=True,
        prior=(np.zeros(20), 1.0),
    )
    a = np.linspace(-6, 6, 20_001)
    weights = np.exp(-((y - model(a)) ** 2 / variance + a**2) / 2)
    mean = np.average(a, weights=weights)
    std = np.average((a - mean) ** 2, weights=weights) ** 0.5
    return quietly(problem, **options), mean, std


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(
    ("model", "y", "variance"),
    [(stats.norm.sf, 0.2, 0.0225), (lambda a: np.tanh(8 * a - 12) * (a + 1), 0, 0.01)],
    ids=["a long tail", "a mode with a small basin"],
)
def test_one_odd_unknown_among_many_is_found(model, y, variance, seed):
    options = {"rng": seed, "batch_size": 30 if seed % 2 else None}
    posterior, mean, std = among_many(model, y, variance, **options)
    assert abs(posterior.mean[0] - mean) < 0.2 * std and 0.8 < posterior.std[0] / std < 1.25


def test_bounds_cut_a_gaussian_prior():
    def model(u):
        assert 0 < u[0] < 2
        return u

    posterior = ek.sample(ek.InverseProblem(model, [-1], 1, prior=([0], 1), bounds=(0, 2)), rng=0)
    width = 0.5**0.5
    exact = stats.truncnorm(0.5 / width, 2.5 / width, -0.5, width)
    assert_matches(posterior, exact.mean(), exact.std())
    assert posterior.n_failed == 0


@pytest.mark.parametrize(("stated", "max_evals"), [(1e-6, 3000), (1e6, 3000), (1e6, 450)])
def test_an_unknown_noise_gives_students_t(stated, max_evals):
    y = np.random.default_rng(0).normal(3, 0.5, 10)
    prior = {"level": stats.uniform(-20, 40)}
    problem = ek.InverseProblem(np.ones((10, 1)), y, stated, prior=prior, estimate_noise=True)
    posterior, exact = ek.sample(problem, max_evals, rng=0), stats.t(9, y.mean(), stats.sem(y))
    assert_matches(posterior, exact.mean(), exact.std())
    assert posterior.noise_factor * stated == pytest.approx(y.var(ddof=1), rel=0.1)


@pytest.mark.parametrize("cause", ["a wave", "correlated noise"])
def test_an_unknown_noise_must_look_like_noise(cause):
    x, noise = np.linspace(0, 6, 100), np.random.default_rng(0).normal(0, 0.1, 100)
    y = np.sin(x) + noise if cause == "a wave" else x + lfilter([1], [1, -0.9], noise)
    problem = ek.InverseProblem(np.c_[x**0, x], y, 1.0, prior=([0, 0], 9.0), estimate_noise=True)
    assert failed(quietly(problem, rng=0)) == {"residuals"}


def test_a_noisy_model_gives_the_posterior_of_its_mean():
    rng = np.random.default_rng(0)
    y = rng.normal() + rng.standard_normal(50)
    problem = ek.InverseProblem(lambda u: u + rng.standard_normal(50), y, 1.0, prior=([0], 1.0))
    posterior = ek.sample(problem, rng=0)
    assert posterior.method == "emulator"
    assert_matches(posterior, y.sum() / 51, 51**-0.5)
    assert "repeatable model" in failed(quietly(problem, 300, method="importance", rng=0))


def test_a_chaotic_model_with_a_fixed_seed_counts_as_noisy():
    problem = two_unknowns(lambda u: u @ G.T + 0.5 * np.sin(1e9 * u), [0, 0], 0.25)
    posterior = ek.sample(problem, rng=0)
    assert posterior.method == "emulator"
    assert_matches(posterior, *LINE)


def test_lorenz_gives_narrow_intervals_about_the_truth():
    example = problems.lorenz63(rng=0)
    posterior = ek.sample(example.problem, rng=0)
    assert np.all(abs(posterior.mean - example.truth) < 3 * posterior.std)
    assert np.all(posterior.std < 0.03 * example.truth)


@pytest.mark.parametrize("seed", range(3))
def test_the_emulator_finds_a_mode_behind_a_wall_or_says_so(seed):
    """A process that has not foreseen a run must not vouch for the ground about it."""
    problem = two_unknowns(
        lambda u: np.c_[np.tanh(8 * u[:, 0] - 12) * (u[:, 0] + 1), u[:, 1]], [0, 0.3], 0.01
    )
    posterior = quietly(problem, 270, rng=seed)
    assert not posterior.trusted or np.mean(posterior.draws[:, 0] > 1) > 0.005


def test_the_emulator_runs_the_model_only_where_the_prior_allows():
    radii = []

    def model(u):
        radii.extend(np.linalg.norm(u, axis=1))
        return np.sin(u[:, 0])

    quietly(two_unknowns(model, [0.5], 0.01), 450, rng=0)
    assert max(radii) < 6.5  # one in a million is 5.3, and a scout may stray


def test_an_emulator_that_cannot_follow_the_model_is_not_trusted():
    problem = two_unknowns(lambda u: u + 0.3 * np.sin(300 * u[:, ::-1]), [0, 0], 0.09)
    assert "fresh runs" in failed(quietly(problem, 150, rng=0))


def test_a_model_that_scatters_more_than_the_stated_noise_is_not_trusted():
    rng = np.random.default_rng(0)

    def births(u):
        counts = [np.full(len(u), 20)]
        for _ in range(8):
            counts.append(counts[-1] + rng.poisson(counts[-1] * u[:, 0]))
        return np.transpose(counts[1:])

    prior = {"rate": stats.uniform(0.1, 0.3)}
    problem = ek.InverseProblem(
        births, 20 * 1.25 ** np.arange(1, 9), 9, vectorized=True, prior=prior
    )
    with pytest.warns(ek.FitWarning, match="Real data would scatter as the model does"):
        ek.sample(problem, 450, rng=0)


@pytest.mark.parametrize("method", ["importance", "emulator"])
def test_a_simulator_with_a_fixed_seed_is_not_trusted(method):
    luck = np.random.default_rng(0).random(10)

    def counts(u):
        return stats.poisson.ppf(luck, 50 * np.exp(u / 2))

    problem = ek.InverseProblem(counts, np.full(10, 50), 50, vectorized=True, prior=([0], 1.0))
    assert "steps" in failed(quietly(problem, 150, method=method, rng=0))


def test_outputs_printed_to_enough_digits_are_no_staircase():
    posterior = ek.sample(
        two_unknowns(lambda u: np.round(290 + u @ G.T / 10, 3), [290] * 2, 0.0025), rng=0
    )
    assert posterior.method == "importance" and "steps" in [c.name for c in posterior.checks]
    assert_matches(posterior, *LINE)


@pytest.mark.parametrize("max_evals", [3000, 20_000])
def test_rounded_outputs_do_not_spoil_many_unknowns(max_evals):
    rng = np.random.default_rng(0)
    matrix = rng.normal(size=(60, 40)) / 6
    y = matrix @ rng.normal(size=40) + rng.normal(0, 0.5, 60)
    problem = ek.InverseProblem(
        lambda u: np.round(290 + u @ matrix.T, 1),
        290 + y,
        0.25,
        vectorized=True,
        prior=(np.zeros(40), 1),
    )
    exact = gaussian_posterior(matrix, y, 0.25 * np.eye(60), np.zeros(40), np.eye(40))
    assert_matches(quietly(problem, max_evals, rng=0), *exact, 0.3, 1.33)


@pytest.mark.parametrize(
    ("d", "max_evals", "method"),
    [
        (2, 60, "field"),
        (2, 90, "emulator"),
        (2, 2000, "importance"),
        (42, 1000, "field"),
        (42, 3000, "importance"),
        (42, 20_000, "importance"),
    ],
)
def test_the_budget_picks_the_method(d, max_evals, method):
    problem = ek.InverseProblem(
        lambda u: u + u**3 / 50, np.ones(d), 0.04, vectorized=True, prior=(np.zeros(d), 1)
    )
    posterior = quietly(problem, max_evals, rng=0)
    assert posterior.method == method
    assert posterior.trusted or method != "importance"


@pytest.mark.parametrize("max_evals", [3000, 8000])
def test_a_funnel_of_many_groups_is_right_or_not_trusted(max_evals):
    rng, taus = np.random.default_rng(0), np.linspace(0.01, 3, 2000)
    y, law = rng.normal(0, np.hypot(0.4, 0.22), 40), stats.lognorm(1, scale=0.5)
    weights = law.pdf(taus) * stats.norm.pdf(y[:, None], 0, np.hypot(taus, 0.22)).prod(axis=0)
    prior = {"tau": law} | dict.fromkeys(map(str, range(40)), stats.norm())
    problem = ek.InverseProblem(
        lambda u: u[:, :1] * u[:, 1:], y, 0.22**2, vectorized=True, prior=prior
    )
    posterior = quietly(problem, max_evals, rng=0)
    assert (
        not posterior.trusted or abs(posterior.mean[0] - np.average(taus, weights=weights)) < 0.02
    )


@pytest.mark.parametrize("method", ["importance", "emulator", "field"])
@pytest.mark.parametrize("y", [[0, 3, 0], [9, 9, 0]], ids=["the data disagree", "the prior does"])
def test_a_model_that_cannot_fit_is_not_trusted(method, y):
    with pytest.warns(ek.FitWarning, match="not trusted"):
        posterior = ek.sample(
            two_unknowns(lambda u: u[:, [0, 0, 1]], y, 0.01), 150, method=method, rng=0
        )
    assert not posterior.trusted
    assert failed(posterior) & {"fit", "prior"}


def test_an_answer_in_the_corner_of_a_vague_prior_is_no_conflict():
    prior = {"u": stats.uniform(0, 1e4)}
    assert_matches(ek.sample(ek.InverseProblem([[1.0]], [2], 0.01, prior=prior), rng=0), 2, 0.1)


@pytest.mark.parametrize("seed", range(3))
def test_a_small_budget_finds_both_modes_or_says_so(seed):
    problem = two_unknowns(lambda u: np.c_[u[:, 0] ** 2, u[:, 1]], [1, 0.3], 0.01)
    for max_evals in (60, 100, 150):
        posterior = quietly(problem, max_evals, rng=seed)
        assert not posterior.trusted or 0.35 < np.mean(posterior.draws[:, 0] > 0) < 0.65


@pytest.mark.parametrize(("method", "max_evals"), [("importance", 3000), ("emulator", 450)])
def test_failures_matter_only_where_the_posterior_is(method, max_evals):
    rng = np.random.default_rng(0)
    harmless = line(lambda u: rng.random(len(u)) < 0.1), line(lambda u: u[:, 0] > 1)
    for problem in harmless:
        with pytest.warns(UserWarning, match="model runs failed"):
            posterior = ek.sample(problem, max_evals, method=method, rng=0)
        assert_matches(posterior, *LINE)
    for value in np.nan, 1e20:
        problem = line(lambda u: u[:, 0] > 0.15, value)
        assert "failed runs" in failed(quietly(problem, max_evals, method=method, rng=0))


@pytest.mark.parametrize("method", ["importance", "emulator"])
@pytest.mark.parametrize("penalty", [1e20, 1e300])
def test_a_penalty_far_from_the_posterior_changes_nothing(method, penalty):
    assert_matches(
        ek.sample(
            line(lambda u: u[:, 0] > 1, penalty),
            3000 if method == "importance" else 450,
            method=method,
            rng=0,
        ),
        *LINE,
    )


@pytest.mark.parametrize("method", ["importance", "emulator", "field"])
def test_a_model_that_always_fails_is_an_error_with_its_cause(method):
    def model(u):
        raise OSError("no licence")

    with pytest.raises(ek.ModelError, match="no licence"):
        ek.sample(ek.InverseProblem(model, [0], 1, prior=([0], 1)), method=method, rng=0)


@pytest.mark.parametrize("seed", range(8))
def test_the_runs_are_counted_and_within_the_budget(seed):
    rng, calls = np.random.default_rng(seed), []
    d, method = rng.integers(1, 6), ["auto", "importance", "emulator", "field"][seed % 4]
    max_evals = int({"auto": 63, "importance": 146, "emulator": 120, "field": 63}[method] + seed**2)

    def model(u):
        calls.append(u)
        return np.sin(3 * u) if rng.random() > 0.1 else None

    problem = ek.InverseProblem(model, np.zeros(d), 0.1, prior=(np.zeros(d), 1))
    posterior = quietly(problem, max_evals, method=method, rng=seed)
    assert posterior.n_evals == len(calls) <= max_evals
    assert np.isfinite(posterior.draws).all() and np.all(posterior.std > 0)


def test_a_seed_fixes_the_draws_on_any_executor():
    problem = ek.InverseProblem(np.tanh, [0.5], 0.01, prior={"u": stats.laplace()})
    with ThreadPoolExecutor(2) as pool:
        pooled = ek.sample(problem, 2000, rng=1, executor=pool)
    np.testing.assert_array_equal(pooled.draws, ek.sample(problem, 2000, rng=1).draws)
    assert not np.array_equal(pooled.draws, ek.sample(problem, 2000, rng=2).draws)


@pytest.mark.parametrize(
    ("stated", "options", "message"),
    [
        ({"prior": None}, {}, "has no prior"),
        ({"prior": (0, 1)}, {}, "how many unknowns"),
        ({"prior": ([1, 1], [[2, 1], [1, 2]]), "bounds": (0, None)}, {}, "bounds and a prior with"),
        ({"estimate_prior": True}, {"method": "emulator"}, "expected 'field'"),
        ({"estimate_noise": True, "prior": ([0] * 3, 1)}, {"method": "importance"}, "more data"),
        ({"prior": ([0] * 101, 1)}, {"method": "emulator"}, "at most 100"),
        ({}, {"batch_size": 0}, "batch_size"),
        ({}, {"checkpoint": 3}, "the path of a file"),
        ({}, {"max_evals": 20}, r"max_evals is 20; expected at least \d+"),
        ({}, {"max_evals": 10**9}, "at most"),
        ({}, {"method": "mcmc"}, "expected one of 'auto'"),
    ],
)
def test_what_cannot_be_honoured_is_refused_before_any_run(stated, options, message):
    calls = []
    problem = ek.InverseProblem(calls.append, [0, 0, 0], 1, **{"prior": ([0, 0], 1)} | stated)
    with pytest.raises(ValueError, match=message):
        ek.sample(problem, **options)
    assert not calls
