"""Members that fail, and members on threads, processes and a local Dask cluster."""

import importlib
import itertools
import multiprocessing
import sys
import threading
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from functools import partial
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import ekilib as ek
from ekilib._run import executors as evaluation
from ekilib._run import progress

pytestmark = pytest.mark.filterwarnings("ignore:.*model runs failed", "ignore:.*passed the timeout")
MEMBERS = [[0.0], [2.0], [99.0]]


@pytest.fixture(scope="module")
def models():
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(Path(__file__).parent / "data")
        yield importlib.import_module("remote_models")


def processes(count=2):
    return ProcessPoolExecutor(count, multiprocessing.get_context("spawn"))


def one_step(model, **options):
    problem = ek.InverseProblem(model, 3, 1)
    return ek.solve(problem, MEMBERS, dt=[1], stop=None, rng=0, **options)


def assert_only_the_third_failed(result, why):
    assert_allclose(result.ensemble[:2], [[1.5], [2.5]])
    assert result.n_failed == 1 and why in result.first_failure


def assert_same_as_serial(model, executor, methods=("perturbed",)):
    problem = ek.InverseProblem(model, [1, 2], 0.01)
    ensemble = np.random.default_rng(0).normal(size=(5, 2))
    for method in methods:
        run = partial(ek.solve, problem, ensemble, method=method, rng=1, max_steps=3)
        assert_array_equal(run(executor=executor).ensemble, run().ensemble)


def test_threads_give_the_serial_result(models):
    with ThreadPoolExecutor(3) as pool:
        assert_same_as_serial(models.curved, pool, ["eki", "perturbed", "stabilised", "refit"])


def test_members_run_at_the_same_time():
    barrier = threading.Barrier(3, timeout=30)

    calls = itertools.count()

    def model(u):
        if next(calls) < 6:  # the two ensembles, and not the check of the estimate
            barrier.wait()
        return u

    with ThreadPoolExecutor(3) as pool:
        assert one_step(model, executor=pool).n_failed == 0


def test_a_vectorized_model_gets_one_row_for_each_task():
    problem = ek.InverseProblem(lambda rows: rows[:, 0], 3, 1, vectorized=True)
    with ThreadPoolExecutor(2) as pool:
        result = ek.solve(problem, [[0], [2]], dt=[1], stop=None, executor=pool)
    assert_allclose(result.ensemble, [[1.5], [2.5]])


def test_a_reused_buffer_is_copied_on_the_worker():
    buffer = np.empty(1)
    with ThreadPoolExecutor(1) as pool:
        result = one_step(lambda u: np.positive(u, out=buffer), executor=pool)
    assert_array_equal(result.ensemble, one_step(lambda u: u).ensemble)


def test_a_hanging_member_fails_and_frees_its_worker():
    release = threading.Event()

    def model(u):
        release.wait(60 if u[0] > 50 else 0)
        return u

    with ThreadPoolExecutor(1) as pool, pytest.warns(UserWarning) as warned:
        result = one_step(model, executor=pool, timeout=0.5)
    release.set()
    assert "may overlap later runs" in str(warned[0].message) and warned[0].filename == __file__
    assert_only_the_third_failed(result, "timeout of 0.5 s")


def test_waiting_in_the_queue_is_not_running(monkeypatch):
    monkeypatch.setattr(evaluation, "GRACE", 0.0)
    with ThreadPoolExecutor(1) as pool:
        pool.submit(time.sleep, 1.5)
        assert one_step(lambda u: u, executor=pool, timeout=0.5).n_failed == 0


def test_a_model_that_exits_is_a_failed_member():
    with ThreadPoolExecutor(1) as pool:
        for executor in (None, pool):
            result = one_step(lambda u: sys.exit(2) if u[0] > 50 else u, executor=executor)
            assert_only_the_third_failed(result, "2")


@pytest.mark.parametrize(
    ("output", "why"), [(None, "found None"), (np.nan, "shape (1,)"), ([], "shape (0,)")]
)
def test_a_simulator_that_gives_up_is_a_failed_member(output, why):
    problem = ek.InverseProblem(lambda u: output if u[0] > 50 else [u[0], 5], [3, 5], 1)
    with ThreadPoolExecutor(1) as pool:
        for executor in (None, pool):
            result = ek.solve(problem, MEMBERS, dt=[1], stop=None, rng=0, executor=executor)
            assert_only_the_third_failed(result, why)


def test_a_model_that_never_gives_a_good_output_is_refused():
    with pytest.raises(ValueError, match=r"returned shape \(2,\); expected y's, \(1,\)"):
        one_step(lambda u: 1 / 0 if u[0] == 0 else [1, 2])


def test_a_run_survives_a_whole_batch_of_short_outputs():
    problem = ek.InverseProblem(lambda u: u if u[0] < 50 else [], 200, 1)
    with pytest.raises(ek.ModelError, match=r"step 1;.*shape \(0,\)") as caught:
        ek.solve(problem, [[0], [2]], dt=1)
    assert_array_equal(caught.value.result.ensemble, [[0], [2]])


def test_a_front_treats_short_outputs_as_it_treats_nan():
    def front(failure):
        problems = [ek.InverseProblem(lambda u: failure if u[0] > 2.5 else u, y, 1) for y in (0, 3)]
        return ek.pareto_front(problems, [[0], [1], [2]], 4, rng=0)

    short, nan = front([]), front(np.nan)
    assert_array_equal(short.points, nan.points)
    assert short.points.max() > 2 and short.n_evals == nan.n_evals


@pytest.mark.parametrize("gives_up", [None, np.nan, np.ones((7, 1))])
def test_a_vectorized_model_that_gives_up_fares_as_with_an_executor(gives_up):
    def model(rows):
        return gives_up if rows.max() > 50 else rows

    problem = ek.InverseProblem(model, 3, 1, vectorized=True)
    assert_only_the_third_failed(ek.solve(problem, MEMBERS, dt=[1], stop=None, rng=0), "outputs")


CALLS = {
    "esmda": lambda p, **options: ek.esmda(p, MEMBERS, rng=0, **options),
    "aldi": lambda p, **options: ek.aldi(p, MEMBERS, 4, rng=0, **options),
    "flow": lambda p, **options: ek.flow(p, MEMBERS, [1e-4], **options).ensemble,
    "particles": lambda p, **options: ek.many_particles(p, MEMBERS, [1e-4], rng=0, **options).mean,
    "front": lambda p, **options: ek.pareto_front([p, p], MEMBERS, 2, rng=0, **options).points,
    "solve": lambda p, **options: ek.solve(p, MEMBERS, rng=0, stop=None, **options).ensemble,
}


@pytest.mark.parametrize("call", CALLS)
def test_every_call_takes_an_executor_and_shows_progress(call, monkeypatch, capsys):
    threads = set()
    problem = ek.InverseProblem(lambda u: threads.add(threading.current_thread()) or u, 3, 1)
    monkeypatch.setattr(progress, "DELAY", 0.0)
    monkeypatch.delenv("EKILIB_PROGRESS", raising=False)
    with ThreadPoolExecutor(2) as pool:
        found = CALLS[call](problem, executor=pool)
    assert threading.current_thread() not in threads and "runs/s" in capsys.readouterr().err
    assert_array_equal(found, CALLS[call](problem, progress=False))
    assert not capsys.readouterr().err


@pytest.mark.parametrize("call", CALLS)
@pytest.mark.parametrize("last_call", [4, 6])  # in mid-step, and between two steps
def test_a_pool_that_is_shut_down_is_an_error_and_no_wait(call, last_call):
    calls = []

    def model(u):
        calls.append(u)
        if len(calls) == last_call:
            pool.shutdown(wait=False, cancel_futures=True)
        return u

    with ThreadPoolExecutor(1) as pool, pytest.raises(ek.ModelError, match="broke") as caught:
        CALLS[call](ek.InverseProblem(model, 3, 1), executor=pool)
    assert call in ("flow", "particles", "front") or caught.value.result.n_evals >= 3


def test_a_transposed_ensemble_shows_in_the_error():
    problem = ek.InverseProblem(lambda u: np.eye(2) @ u, [1, 1], 1)
    with pytest.raises(ek.ModelError, match=r"ensemble of shape \(2, 5\)"):
        ek.solve(problem, np.arange(10.0).reshape(2, 5))


def test_ctrl_c_cancels_the_members_in_the_queue(monkeypatch):
    calls, release = [], threading.Event()

    def interrupt(*args):
        raise KeyboardInterrupt

    monkeypatch.setattr(evaluation, "wait", interrupt)
    with ThreadPoolExecutor(1) as pool:
        pool.submit(release.wait, 60)
        result = one_step(calls.append, executor=pool)
        release.set()
    assert result.reason == "interrupted" and not calls


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"timeout": 1}, "executor is None"),
        ({"executor": 4}, "executor is 4"),
        ({"executor": ThreadPoolExecutor}, "expected a concurrent"),
    ],
)
def test_bad_executor_options(options, message):
    with pytest.raises(ValueError, match=message):
        one_step(lambda u: u, **options)


def test_process_pool(models, monkeypatch):
    with processes() as pool:
        assert_same_as_serial(models.curved, pool)
        assert_only_the_third_failed(one_step(models.hangs, executor=pool, timeout=0.5), "timeout")
        assert_only_the_third_failed(one_step(models.raises_oddly, executor=pool), "7: no mesh")
        with pytest.raises(ek.ModelError, match="(?i)pickle|local object"):
            one_step(lambda u: u, executor=pool)
        if sys.platform != "win32":
            monkeypatch.setattr(evaluation, "GRACE", 0.0)
            result = one_step(models.freezes, executor=pool, timeout=0.5)
            assert_only_the_third_failed(result, "timeout")


def test_a_run_outlives_its_process_pool(models, tmp_path):
    # The members pass 50 after the first step, and the first to do so kills its worker.
    problem = ek.InverseProblem(partial(models.dies_once, tmp_path / "died"), 200, 1)
    start = partial(ek.EKI, problem, [[0], [2]], dt=[1, 1, 1], stop=None)
    with processes(1) as pool, pytest.raises(ek.ModelError, match="executor broke") as caught:
        eki = start(executor=pool)
        eki.run()
    assert caught.value.result.n_evals == 2
    with processes(1) as eki.executor:
        assert_array_equal(eki.run().ensemble, start().run().ensemble)


def test_a_member_that_dask_blames_by_mistake_runs_again():
    last_worker = SimpleNamespace(address="a worker")
    killed = pytest.importorskip("distributed").KilledWorker("task", last_worker, 1)
    queued_behind_the_killer = {2.0}

    def model(u):
        if u[0] > 50 or u[0] in queued_behind_the_killer:
            queued_behind_the_killer.discard(u[0])
            raise killed
        return u

    with ThreadPoolExecutor(1) as pool:
        assert_only_the_third_failed(one_step(model, executor=pool), "KilledWorker")


def test_dask_cluster(models, tmp_path, monkeypatch):
    distributed = pytest.importorskip("distributed")
    loopback = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": 50}
    loopback["scheduler_kwargs"] = {"allowed_failures": 1}
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, **loopback) as cluster,
        distributed.Client(cluster) as client,
    ):
        assert_same_as_serial(models.curved, client.get_executor())
        assert_only_the_third_failed(one_step(models.hangs, executor=client, timeout=1), "timeout")

        # Equal members are run apart, or a noisy model would seem to repeat itself.
        noisy = ek.InverseProblem(lambda u: np.random.default_rng().random(1), 3, 1)
        result = ek.solve(noisy, [[1], [1]], max_steps=0, stop=None, executor=client.get_executor())
        assert result.outputs[0] != result.outputs[1]

        # Dask gives a dead worker's task to another, so nothing is lost.
        result = one_step(partial(models.dies_once, tmp_path / "died"), executor=client)
        assert (tmp_path / "died").exists() and result.n_failed == 0
        assert_array_equal(result.ensemble, one_step(lambda u: u).ensemble)

        # A member that kills every worker it meets is given up.
        result = one_step(models.dies, executor=client.get_executor())
        assert_only_the_third_failed(result, "KilledWorker")

        client.wait_for_workers(2)
        if sys.platform != "win32":  # Dask's futures never say that they are running.
            monkeypatch.setattr(evaluation, "GRACE", 0.0)
            problem, members = ek.InverseProblem(models.freezes, 3, 1), [[99], [99]]
            with pytest.raises(ek.ModelError, match="timeout of 0.3 s"):
                ek.solve(problem, members, executor=client, timeout=0.3)

        threading.Timer(0.5, client.close).start()
        with pytest.raises(ek.ModelError, match="executor broke") as caught:
            one_step(models.hangs, executor=client)
        assert caught.value.result.reason == "interrupted"
