"""The fields of a saved run, by name. docs/saved-runs.md describes them."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ekilib._core.covariance import LowRank
from ekilib._core.free import FreeProblem
from ekilib._core.prior import describe_laws, restore_laws
from ekilib._core.problem import InverseProblem
from ekilib._core.result import Record
from ekilib._core.validate import as_ensemble
from ekilib._methods import methods
from ekilib._methods._protocol import Setup
from ekilib._policy.failures import Failures
from ekilib._run.archive import FilePath, damaged, read_state, write_state
from ekilib._run.loop import Loop, Proposal, State
from ekilib._run.older_runs import upgraded
from ekilib._run.restarts import Ending, Plan

PROBLEM = ("y", "noise_cov", "vectorized", "prior", "bounds", "estimate_noise")
STATED = ("y", "noise_cov", "prior", "named_prior", "bounds", "estimate_noise", "estimate_prior")
RUN = [name for name in State._fields if name != "method"]
RECORDS = {"plan": Plan, "failures": Failures, "proposal": Proposal, "best": Ending}
HISTORY = ("times", "means", "misfits", "spreads")
GENERATORS = ("PCG64", "PCG64DXSM", "MT19937", "Philox", "SFC64")


def save_run(path: FilePath, loop: Loop) -> None:
    """Write everything but the model."""
    method, generator = loop.state.method, loop.rng.bit_generator.state
    if generator["bit_generator"] not in GENERATORS:
        raise ValueError(f"rng uses {generator['bit_generator']}; saving expects {GENERATORS}")
    setup, name = method.setup, {kind: name for name, kind in methods().items()}[type(method)]
    stopping = {"threshold": setup.threshold, "tol": setup.tol, "stops_early": setup.stops_early}
    state = {
        "problem": describe_problem(setup.problem),
        "start": {"anchor": setup.problem.anchor, "shape": setup.shape},
        "noise_factor": setup.problem.noise_factor,
        "stopping": stopping | {"max_steps": loop.max_steps, "max_evals": loop.max_evals},
        "method": {
            "name": name,
            "options": method.options,
            "fields": _fields(method, method.SAVED),
        },
        "run": _fields(loop.state, RUN),
        "history": {key: np.array([r[i] for r in loop.records]) for i, key in enumerate(HISTORY)},
        "rng": generator,
    }
    write_state(path, state)


def load_run(path: FilePath, forward: Any) -> Loop:
    """Read what `save_run` wrote, and attach the model `forward`."""
    version, state = read_state(path)
    try:
        state = upgraded(state, version)
        loop = _as_loop(state, restore_problem(None, state["problem"]))
    except (AttributeError, IndexError, KeyError, TypeError, ValueError) as error:
        raise damaged(path, error) from None
    if forward is None:
        return loop
    problem = with_model(forward, state["problem"], path)
    as_ensemble(loop.state.ensemble, FreeProblem(problem, None, 1.0).n_unknowns)
    return _as_loop(state, problem)


def with_model(forward: Any, stored: dict[str, Any], path: FilePath) -> InverseProblem:
    """The stored problem with a model, or with that of a whole problem, which must be the same."""
    if isinstance(forward, InverseProblem):
        given = FreeProblem(forward, None, 1.0, estimates_prior=True)
        _require_same(describe_problem(given), stored, path)
        forward, stored = forward.forward, stored | {"vectorized": forward.vectorized}
    return restore_problem(forward, stored)


def describe_problem(free: FreeProblem) -> dict[str, Any]:
    fields = {field: getattr(free.stated, field) for field in PROBLEM}
    if free.is_standard:
        fields |= {"prior": None, "bounds": None}
    if free.stated.estimate_prior:  # Only a sampler takes such a problem.
        fields["estimate_prior"] = True
    laws = describe_laws(free.stated.prior) if free.is_standard else None
    return fields | {"named_prior": laws, "labels": free.labels}


def restore_problem(forward: Any, stored: dict[str, Any]) -> InverseProblem:
    fields = {field: stored[field] for field in PROBLEM}
    fields["estimate_prior"] = stored.get("estimate_prior", False)
    if stored["named_prior"] is not None:
        fields["prior"] = restore_laws(stored["named_prior"])
    return FreeProblem.labelled(InverseProblem(forward, **fields), stored["labels"])


def _require_same(given: dict[str, Any], stored: dict[str, Any], path: FilePath) -> None:
    def agree(a: Any, b: Any) -> bool:
        if isinstance(a, LowRank) and isinstance(b, LowRank):
            return agree(a.factor, b.factor)
        if isinstance(a, tuple | list) and isinstance(b, tuple | list):
            return len(a) == len(b) and all(map(agree, a, b))
        if not (isinstance(a, np.ndarray) and isinstance(b, np.ndarray)):
            return type(a) is type(b) and a == b
        # One number may stand for a vector, and another machine may round differently.
        is_like = a.shape == b.shape or {a.ndim, b.ndim} == {0, 1}
        return is_like and np.allclose(a, b, rtol=1e-12, atol=0)

    for field in STATED:
        if not agree(given.get(field), stored.get(field)):
            raise ValueError(
                f"the problem's {field.removeprefix('named_')} is not the one saved in {path}; "
                "expected the same problem. To use other data, start a new run; "
                "to keep the saved data, pass the model alone"
            )


def _as_loop(state: dict[str, Any], problem: InverseProblem) -> Loop:
    start, stopping = state["start"], state["stopping"]
    free = FreeProblem(problem, start["anchor"], state["noise_factor"])
    setup = Setup(
        free, start["shape"], stopping["tol"], stopping["threshold"], stopping["stops_early"]
    )
    method = methods()[state["method"]["name"]](setup, **state["method"]["options"])
    vars(method).update(_restored(state["method"]["fields"], method.SAVED, method.RECORDS))
    generator = getattr(np.random, GENERATORS[GENERATORS.index(state["rng"]["bit_generator"])])()
    generator.state = state["rng"]
    return Loop(
        State(method=method, **_restored(state["run"], RUN, RECORDS)),
        [Record(*entry) for entry in zip(*(state["history"][k] for k in HISTORY), strict=True)],
        np.random.Generator(generator),
        stopping["max_steps"],
        stopping["max_evals"],
    )


def _fields(owner: Any, names: Sequence[str]) -> dict[str, Any]:
    """Some attributes, with each named tuple as a mapping."""
    values = {name: getattr(owner, name) for name in names}
    return {k: v._asdict() if hasattr(v, "_asdict") else v for k, v in values.items()}


def _restored(fields: dict[str, Any], names: Sequence[str], records: dict[str, Any]) -> Any:
    values = {name: fields[name] for name in names}
    return {k: records[k](**v) if isinstance(v, dict) else v for k, v in values.items()}
