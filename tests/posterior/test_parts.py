"""The pieces of `sample`, each against SciPy or the formula that its file opens with."""

import numpy as np
import pytest
from scipy import stats
from scipy.optimize import approx_fprime
from scipy.spatial.distance import cdist

from ekilib._posterior import checks, search, weights
from ekilib._posterior.gaussian_process import GaussianProcess, Kernel
from ekilib._posterior.proposal import PRIOR_SHARE, Proposal, Student
from ekilib._posterior.target import Target
from ekilib._posterior.tempering import temper


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def test_the_proposal_draws_from_the_density_that_it_states(rng):
    parts = [Student(rng.normal(size=3), np.eye(3) + 0.3 * rng.normal(size=(3, 3))) for _ in "ab"]
    proposal = Proposal(parts, parts, np.array([0.2, 0.8]))
    z, prior = proposal.draw(50_000, rng), stats.multivariate_normal(np.zeros(3))
    laws = [stats.multivariate_t(p.centre, p.root.T @ p.root, p.freedom) for p in parts]
    mixed = (1 - PRIOR_SHARE) * (0.2 * laws[0].pdf(z) + 0.8 * laws[1].pdf(z))
    density = mixed + PRIOR_SHARE * prior.pdf(z)
    np.testing.assert_allclose(proposal.log_density(z), np.log(density), rtol=1e-9)
    assert np.mean(prior.pdf(z) / density) == pytest.approx(1, abs=0.03)


@pytest.mark.parametrize("shape", [0.2, 1.0])
def test_the_tail_of_pareto_weights_is_found_and_judged(shape, rng):
    logs = np.log(stats.genpareto(shape).rvs(100_000, rng))
    assert weights.tail_shape(logs) == pytest.approx(shape, abs=0.15)
    assert checks.weights(logs)[1].passed == (shape < 0.7)


def test_resampling_is_within_one_of_the_expected_counts(rng):
    shares = np.append(rng.dirichlet(np.ones(30)), 0)
    counts = np.bincount(weights.resample(shares, 1000, rng), minlength=31)
    assert np.all(abs(counts - 1000 * shares) < 1) and counts[-1] == 0


def test_few_weights_are_held_to_a_lighter_tail():
    logs = np.log(stats.genpareto(0.7).ppf((np.arange(200) + 0.5) / 200))
    assert 1 - 1 / np.log10(200) < weights.tail_shape(logs) < 0.7
    assert not checks.weights(logs)[1].passed


@pytest.mark.parametrize(
    ("shift", "width", "passed"), [(0.2, 1, True), (0.4, 1, False), (0, 0.7, False)]
)
def test_the_log_weights_tell_how_far_an_answer_is_off(shift, width, passed, rng):
    truth, answer = stats.norm(shift), stats.norm(0, width)
    z = answer.rvs(2000, rng)
    assert checks.fresh_runs(truth.logpdf(z) - answer.logpdf(z), "").passed == passed
    assert not checks.fresh_runs(np.r_[np.zeros(5), np.full(20, -np.inf)], "").passed


def test_a_descent_takes_the_kalman_update(rng):
    S, a, z = rng.normal(size=(3, 5)), rng.normal(size=5), rng.normal(size=3)
    site = search.Site(z, np.eye(3), dt=0.05)
    members = site.members(z, rng)
    site.settle(members, a - members @ S, Target(np.ones(3), 5, 0, rng))
    precision = S @ S.T + np.eye(3)
    move = np.linalg.solve(precision + 20 * np.eye(3), S @ site.residual - z)
    np.testing.assert_allclose(site.step()[0], z + move)
    np.testing.assert_allclose(site.root.T @ site.root, np.linalg.inv(precision))


def test_tempering_finds_the_mass_and_the_shares_of_two_narrow_modes(rng):
    laws = [stats.multivariate_normal(centre, 0.01) for centre in ([1, 1], [-1, 0])]

    def loss(z):
        return -np.logaddexp(np.log(6) + laws[0].logpdf(z), np.log(2) + laws[1].logpdf(z))

    z, log_mass = temper(loss, Proposal.of([Student(np.zeros(2), np.eye(2))]), 4000, rng)
    assert np.exp(log_mass) == pytest.approx(8, rel=0.2)
    assert np.mean(z[:, 0] > 0) == pytest.approx(0.75, abs=0.06)
    np.testing.assert_allclose(z[z[:, 0] > 0].std(axis=0), 0.1, rtol=0.1)


def wavy(z):
    return 5 * np.c_[np.sin(z[:, 0] + z[:, 1]), z[:, 0] * z[:, 1], z[:, 1]]


def test_the_process_is_the_formula_that_its_file_opens_with(rng):
    z, new = rng.normal(size=(30, 2)), rng.normal(size=(5, 2))
    values = wavy(z)[:, :1] + rng.normal(0, 0.3, (30, 1))
    process = GaussianProcess(z, values, Kernel.first(2), tame=1)
    precision = np.linalg.inv(2 * np.cov(z.T, bias=True))

    def k(a, b):
        distances = cdist(a @ process.kernel.metric, b @ process.kernel.metric)
        return (1 + distances**2) ** -0.5 + 1 + (a - z.mean(0)) @ precision @ (b - z.mean(0)).T

    plane = np.linalg.lstsq(np.c_[np.ones(30), z], values)[0]
    rest = (values - plane[0] - z @ plane[1:])[:, 0]
    matrices = [k(z, z) + nugget * np.eye(30) for nugget in np.logspace(-6, 3, 19)]
    laws = [
        stats.multivariate_normal(cov=m * (rest @ np.linalg.solve(m, rest)) / 30) for m in matrices
    ]
    best = np.argmax([law.logpdf(rest) for law in laws])
    gain, scale = (
        np.linalg.solve(matrices[best], k(z, new)),
        laws[best].cov[0, 0] / matrices[best][0, 0],
    )
    means, variances = process.predict(new)
    expected = plane[0] + new @ plane[1:] + gain.T @ rest[:, None]
    np.testing.assert_allclose(means @ process.basis.T, expected, rtol=1e-6)
    expected = scale * np.diag(k(new, new) - gain.T @ k(z, new))
    np.testing.assert_allclose(variances[:, 0], expected, rtol=1e-5)


def test_the_slope_of_the_likelihood_is_its_difference_quotient(rng):
    z, start = rng.normal(size=(25, 2)), Kernel.first(2)
    process = GaussianProcess(z, wavy(z) + rng.normal(0, 0.3, (25, 3)), start, tame=0.5)
    change = rng.normal(0, 0.1, 5)
    quotient = approx_fprime(change, lambda x: process._fit(x, start)[0], 1e-6)
    np.testing.assert_allclose(process._fit(change, start)[1], quotient, atol=1e-4)


def test_the_process_can_leave_a_long_kernel_that_takes_a_wall_for_noise():
    """These runs trap a fit that only goes on from its last kernel. Some others trap this one."""

    def wall(z):
        return 10 * np.tanh(8 * z - 12) * (z + 1)

    rng, kernel = np.random.default_rng(1), Kernel(np.array([[0.4]]), -3.0)
    z = np.r_[rng.normal(-1, 0.2, 150), rng.normal(1.5, 0.3, 40)][:, None]
    z, new = z[np.argsort(abs(wall(z[:, 0])))], np.linspace(1.48, 1.52, 9)[:, None]
    for _ in range(2):
        kernel = (process := GaussianProcess(z, wall(z), kernel, 0.5)).kernel
    np.testing.assert_allclose(process.predict(new)[0] @ process.basis.T, wall(new), atol=0.1)


@pytest.mark.parametrize(("noise", "most"), [(0, 0.02), (1, 0.5)])
def test_the_process_follows_a_model_through_its_noise(noise, most, rng):
    z, new = rng.normal(size=(200, 2)), rng.normal(0, 0.7, (200, 2))
    process = GaussianProcess(z, wavy(z) + rng.normal(0, noise, (200, 3)), Kernel.first(2), 0.9)
    assert np.std(process.predict(new)[0] @ process.basis.T - wavy(new)) < most
