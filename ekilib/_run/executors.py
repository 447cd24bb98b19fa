"""Run calls as tasks on an executor, and notice when a task or the executor will never answer."""

import pickle
import threading
import uuid
from collections.abc import Callable, Collection
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Executor, Future, wait
from typing import Any

import numpy as np

from ekilib._core.validate import Array, as_positive

# Seconds, beyond twice the timeout, after which a worker that cannot even report is given up.
GRACE = 30.0
Outcome = tuple[Any, BaseException | None]  # a call's value, or what it raised


def _timed_out(timeout: float | None) -> TimeoutError:
    """The failure of a call that outran its timeout, and that nobody can stop."""
    error = TimeoutError(f"the model did not return within the timeout of {timeout} s")
    vars(error)["is_abandoned"] = True  # which tells it from a model's own TimeoutError
    return error


def check_executor(executor: Any, timeout: float | None) -> tuple[Executor | None, float | None]:
    """Return the executor, taken from a Dask client if need be, and the timeout in seconds."""
    if hasattr(executor, "get_executor"):
        executor = executor.get_executor(pure=False)  # or it hashes the model for each task
    if executor is not None and (isinstance(executor, type) or not hasattr(executor, "submit")):
        raise ValueError(f"executor is {executor!r}; expected a concurrent.futures.Executor")
    if timeout is not None and executor is None:
        raise ValueError(f"timeout is {timeout!r} and executor is None; expected an executor too")
    return executor, None if timeout is None else as_positive(timeout, "timeout")


def attempt(call: Callable[..., Any], *arguments: Any) -> Outcome:
    try:
        return call(*arguments), None
    except (Exception, SystemExit) as error:  # A script wrapped as a model may call sys.exit.
        return None, error


def run_tasks(
    executor: Executor, forward: Any, arguments: list[Array], timeout: float | None, tick: Any
) -> list[Outcome]:
    """Call `forward` on each argument, and `tick` as each ends. May raise BrokenExecutor."""
    futures: list[Future[Any]] = []
    try:
        for argument in arguments:
            # Without a tag of its own, Dask would answer a task with an earlier one's outcome.
            task = _ekilib_task, forward, argument, timeout, uuid.uuid4().hex
            future, refusal = attempt(executor.submit, *task)
            if refusal is not None and (futures or _is_closed(executor, refusal)):
                raise BrokenExecutor(refusal) from refusal
            if refusal is not None:
                raise refusal
            futures.append(future)
        frozen = _wait(executor, futures, timeout, tick)
    finally:
        for future in futures:
            if not future.done():
                attempt(future.cancel)
    outcomes = [(None, _timed_out(timeout)) if f in frozen else attempt(f.result) for f in futures]
    for _, error in outcomes:
        if isinstance(error, BrokenExecutor):
            raise error
    # Dask blames a worker's death on every task that was queued there, so try each of them alone.
    blamed = [j for j, (_, error) in enumerate(outcomes) if type(error).__name__ == "KilledWorker"]
    for j in blamed if len(blamed) > 1 else []:
        [outcomes[j]] = run_tasks(executor, forward, [arguments[j]], timeout, lambda: None)
    return outcomes


def _wait(
    executor: Executor, futures: list[Future[Any]], timeout: float | None, tick: Any
) -> set[Future[Any]]:
    """Wait for the tasks, and return those that are given up."""
    pending, idle = set(futures), 0.0
    # Workers keep their own time. This limit is for a model that freezes its interpreter.
    while pending and (timeout is None or idle < 2 * timeout + GRACE):
        # Short waits, since a long one cannot be interrupted on Windows.
        ended, pending = wait(pending, 0.2, FIRST_COMPLETED)
        # `wait` never reports a future that was cancelled in the queue.
        suspects = ended or pending
        if any(future.cancelled() for future in suspects) or (pending and _is_closed(executor)):
            raise BrokenExecutor("it was shut down in mid-step")
        is_stuck = timeout is not None and not ended and _is_running(executor, pending)
        idle = idle + 0.2 if is_stuck else 0.0
        for _ in ended:
            tick()
    return pending


def _is_closed(executor: Executor, refusal: BaseException | None = None) -> bool:
    client = getattr(executor, "_client", None)  # Dask's executor has no public way to tell.
    if client is not None:
        return client.status in ("closing", "closed")
    return isinstance(refusal, RuntimeError)


def _is_running(executor: Executor, futures: Collection[Future[Any]]) -> bool:
    """Whether a worker holds one of the tasks. Dask's futures never say so, but its client does."""
    client = getattr(executor, "_client", None)
    if client is None:
        return any(future.running() for future in futures)
    held = attempt(client.processing)[0] or {}
    return any("ekilib_task" in str(key) for keys in held.values() for key in keys)


def _ekilib_task(forward: Any, argument: Array, timeout: float | None, tag: str) -> Any:
    """One task. The clock runs on the worker, so that time spent in a queue does not count."""
    outcomes: list[Outcome] = []

    def call() -> None:
        value, error = attempt(forward, argument)
        is_buffer = isinstance(value, np.ndarray | list) or hasattr(value, "iloc")
        outcomes.append((value.copy() if is_buffer else value, error))

    if timeout is None:
        call()
    else:
        # A daemon thread can be abandoned, which frees the worker for the next member.
        thread = threading.Thread(target=call, daemon=True)
        thread.start()
        thread.join(timeout)
    value, error = outcomes[0] if outcomes else (None, _timed_out(timeout))
    if isinstance(error, SystemExit):  # It would end a Dask worker.
        raise RuntimeError(f"the model called sys.exit({error.code!r})")
    if error is None:
        return value
    if (
        attempt(lambda: pickle.loads(pickle.dumps(error)))[1] is not None
    ):  # It would break a process pool.
        raise RuntimeError(f"{type(error).__name__}: {error}")
    raise error
