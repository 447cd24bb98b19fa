"""Batches, ask and tell, and runs that outlive a crash."""

import warnings
from concurrent.futures import BrokenExecutor, ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import ekilib as ek
from ekilib._posterior import emulated, emulator

pytestmark = pytest.mark.filterwarnings("error::ekilib.FitWarning")

FROZEN = Path(__file__).parents[1] / "data" / "sampler_v1"
TIMES = np.array([0.5, 1, 2, 4])
Y = np.array([1.62, 1.19, 0.77, 0.25])
PRIOR = {"size": stats.lognorm(0.5, scale=2), "rate": stats.uniform(0, 2)}
BUDGETS = {"emulator": 450, "importance": 2000}


def decay(u):
    return u[..., :1] * np.exp(-u[..., 1:] * TIMES)


def problem_of(model=decay, y=Y):
    return ek.InverseProblem(model, y, 0.05**2, vectorized=True, prior=PRIOR)


def counted(sizes, stop_at=None):
    """The model, which lists its batches' sizes and is interrupted in one of them."""

    def model(u):
        sizes.append(len(u))
        if len(sizes) == stop_at:
            raise KeyboardInterrupt
        return decay(u)

    return model


@pytest.fixture(scope="module", autouse=True)
def few_draws():
    """These tests are about the runs, and the emulator spends half its time on the final draws."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(emulator, "N_DRAWS", 1000)
        patch.setattr(emulator, "N_SHAPING", 500)
        yield


@pytest.fixture(scope="module")
def whole():
    return {m: ek.sample(problem_of(), n, batch_size=30, rng=0) for m, n in BUDGETS.items()}


@pytest.mark.parametrize(("batch_size", "expected"), [(None, 30), (16, 16), (50, 50)])
def test_the_emulator_fills_every_batch_and_stops_when_it_is_confirmed(batch_size, expected):
    sizes = []
    posterior = ek.sample(problem_of(counted(sizes)), 450, batch_size=batch_size, rng=0)
    assert set(sizes) == {expected}
    assert posterior.n_rounds == len(sizes) and posterior.n_evals == sum(sizes) <= 350


@pytest.mark.parametrize("seed", range(18))
def test_every_method_fills_every_batch_but_the_last(seed):
    rng, sizes = np.random.default_rng(seed), []
    method, n_batches = [("emulator", 6), ("field", 12), ("importance", 30)][seed % 3]
    d, size, rate = rng.choice([1, 3, 8]), int(rng.integers(2, 45)), rng.choice([0, 0.2])
    max_evals = max(n_batches * size, 20 * d + 70) + int(rng.integers(50))

    def model(u):
        sizes.append(len(u))
        return np.where(rng.random((len(u), 1)) < rate, np.nan, u + seed % 2 * u**3)

    problem = ek.InverseProblem(model, np.ones(d), 0.1, vectorized=True, prior=(np.zeros(d), 1))
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        posterior = ek.sample(problem, max_evals, method=method, batch_size=size, rng=seed)
    assert set(sizes[:-1]) == {size} and sizes[-1] <= size
    assert posterior.n_evals == sum(sizes) <= max_evals and posterior.n_rounds == len(sizes)


@pytest.mark.parametrize(
    ("method", "max_evals"), [("emulator", 450), ("field", 450), ("importance", 3000)]
)
def test_a_cluster_wider_than_the_budget_leaves_rounds_to_learn_from(method, max_evals):
    problem = ek.InverseProblem([[1.0]], [3.0], 1.0, prior=([1.0], 1.0))
    posterior = ek.sample(problem, max_evals, method=method, batch_size=10_000, rng=0)
    assert_allclose([posterior.mean[0], posterior.std[0] ** 2], [2, 0.5], atol=0.08)


@pytest.mark.parametrize("method", BUDGETS)
def test_ask_and_tell_give_the_draws_of_sample(method, whole):
    sampler, sizes = ek.Sampler(problem_of(None), BUDGETS[method], batch_size=30, rng=0), []
    assert not sampler.result.trusted
    while not sampler.done:
        with pytest.raises(ValueError, match="shape"):
            sampler.tell(np.zeros((31, 4)))
        sampler.ask()[:] = 0  # which must be a copy
        sampler.tell(counted(sizes)(sampler.ask()))
    assert_array_equal(sampler.result.draws, whole[method].draws)
    assert set(sizes[:-1]) == {30}
    with pytest.raises(ValueError, match="has ended"):
        sampler.tell(np.zeros((30, 4)))


@pytest.mark.parametrize("method", BUDGETS)
def test_an_interrupted_call_goes_on_from_its_file_with_one_batch_repeated(method, whole, tmp_path):
    sizes, path = [], tmp_path / "runs.npz"
    problem = problem_of(counted(sizes, stop_at=5))
    with pytest.warns(ek.FitWarning, match="stopped after"):
        part = ek.sample(problem, BUDGETS[method], batch_size=30, rng=0, checkpoint=path)
    assert (part.trusted, part.n_rounds) == (False, 4)
    with pytest.raises(ValueError, match="Sampler.load"):
        ek.sample(problem, checkpoint=path)
    resumed = ek.Sampler.load(path, problem, checkpoint=path).run()
    assert_array_equal(resumed.draws, whole[method].draws)
    assert len(sizes) == whole[method].n_rounds + 1


def test_ctrl_c_in_the_emulators_own_work_loses_no_run(whole, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    sizes = []
    with monkeypatch.context() as patch, pytest.warns(ek.FitWarning, match="stopped after 60"):
        patch.setattr(emulated, "temper", interrupt)
        part = ek.sample(problem_of(counted(sizes)), 450, batch_size=30, rng=0)
    assert_array_equal(part.sampler.run().draws, whole["emulator"].draws)
    assert len(sizes) == whole["emulator"].n_rounds


def test_a_pool_that_breaks_late_loses_one_batch():
    class Fragile(ThreadPoolExecutor):
        tasks = 0

        def submit(self, *arguments):
            self.tasks += 1
            if self.tasks == 1950:
                raise BrokenExecutor("a worker died")
            return super().submit(*arguments)

    with Fragile(1) as pool, pytest.raises(ek.ModelError, match="a worker died") as caught:
        ek.sample(problem_of(), 2000, rng=0, executor=pool)
    sampler = caught.value.sampler
    assert sampler.result.n_evals >= 1850
    sampler.executor = None
    assert_array_equal(sampler.run().draws, ek.sample(problem_of(), 2000, rng=0).draws)


def test_a_batch_that_leaves_nothing_to_go_on_can_be_told_again():
    sampler = ek.Sampler(problem_of(None), 450, rng=0)
    sampler.tell(np.full((30, 4), np.nan))
    asked = sampler.ask()
    with pytest.raises(ek.ModelError, match="nothing to go on"):
        sampler.tell(np.full((30, 4), np.nan))
    assert_array_equal(sampler.ask(), asked)
    sampler.tell(decay(asked))
    assert (sampler.result.n_evals, sampler.result.n_failed) == (60, 30)


def test_a_field_of_low_rank_and_unknown_size_is_saved_between_batches(tmp_path):
    rng, path = np.random.default_rng(0), tmp_path / "runs.npz"
    prior = np.zeros(1500), ek.LowRank(rng.normal(size=(1500, 5)))
    y = prior[1].factor[:20] @ rng.normal(size=5)
    problem = ek.InverseProblem(lambda u: u[:20], y, 1.0, prior=prior, estimate_prior=True)
    sampler = ek.Sampler(problem, 200, rng=0)
    while not sampler.done:
        sampler.tell(sampler.ask()[:, :20])
        sampler.save(path)
        sampler = ek.Sampler.load(path, problem)
    assert_array_equal(sampler.result.draws, ek.sample(problem, 200, rng=0).draws)


@pytest.mark.parametrize("method", BUDGETS)
def test_a_file_of_version_1_goes_on_without_repeating_its_runs(method):
    sizes, path = [], FROZEN / f"{method}.npz"
    sampler = ek.Sampler.load(path, counted(sizes))
    n_saved, posterior = sampler.result.n_evals, sampler.run()
    assert n_saved >= 150 and posterior.n_evals == n_saved + sum(sizes) <= BUDGETS[method]
    size, rate = np.meshgrid(np.linspace(1.5, 2.7, 300), np.linspace(0.3, 0.8, 300))
    grid = np.c_[size.ravel(), rate.ravel()]
    weights = PRIOR["size"].pdf(grid[:, 0]) * np.exp(-(problem_of().misfit(grid) ** 2) / 2)
    assert_allclose(posterior.mean, np.average(grid, axis=0, weights=weights), rtol=0.01)


def test_runs_at_other_points_are_never_taken_for_the_ones_needed():
    with pytest.warns(UserWarning, match="not at the points"):
        sampler = ek.Sampler.load(FROZEN / "importance_at_other_points.npz", decay)
    n_saved = sampler.result.n_evals
    assert n_saved > 1000 and sampler.run().n_evals == 2000 + n_saved


def test_a_wrong_file_or_problem_is_refused(tmp_path):
    path, cut = FROZEN / "importance.npz", tmp_path / "cut.npz"
    cut.write_bytes(path.read_bytes()[:-200])
    with pytest.raises(ValueError, match="truncated or damaged"):
        ek.Sampler.load(cut)
    with pytest.raises(ValueError, match="y is not the one saved"):
        ek.Sampler.load(path, problem_of(y=Y + 1))
    with pytest.raises(ValueError, match="written by EKI.save"):
        ek.EKI.load(path)
    with pytest.raises(ValueError, match="written by Sampler.save"):
        ek.Sampler.load(FROZEN.parent / "runs_v1" / "refit_v1.npz")
