"""Which algorithm suits a problem and its budget."""

from dataclasses import replace
from typing import Any

import numpy as np

from ekilib._posterior import emulated, emulator, field, importance
from ekilib._posterior.probe import TEST_RUNS, probe
from ekilib._posterior.target import Answer, Runs, Target

METHODS: dict[str, Any] = {"importance": importance, "emulator": emulator, "field": field}
PLENTY, PLENTY_EACH = 2000, 50  # the runs that "importance" needs: in all, and for each unknown


def candidates(method: str, target: Target) -> list[str]:
    """The methods that could run, the best first. Refuses before any model run if there is none."""
    d, budget, names = target.n_unknowns, target.remaining, [method]
    if method == "auto":
        # Correlations leave few terms that matter, which keeps "field" ahead for longer.
        each = PLENTY_EACH * (2 if np.ptp(target.variances) else 1)
        names = ["importance"] * (budget >= max(PLENTY, each * d))
        names += ["emulator", "field"] if _is_learnable(d) else ["field", "emulator"]
    if target.estimate_prior or (target.estimate_noise and target.n_data <= d):
        if "field" not in names:
            raise ValueError(
                f"method is {method!r}; expected 'field', which alone can estimate the prior, or "
                f"the noise without more data than unknowns (there are {target.n_data} and {d})"
            )
        names = ["field"]
    if d > emulator.MAX_UNKNOWNS and not (names := [n for n in names if n != "emulator"]):
        raise ValueError(
            f"there are {d} unknowns; method 'emulator' expects at most {emulator.MAX_UNKNOWNS}"
        )
    least = {name: METHODS[name].least_evals(d) + TEST_RUNS for name in names}
    if budget < min(least.values()):
        raise ValueError(
            f"max_evals is {budget}; "
            f"expected at least {min(least.values())} for method {method!r} and {d} unknowns"
        )
    return [name for name in names if least[name] <= budget]


def best_of(names: list[str], target: Target) -> Runs[Answer]:
    """Probe the model, and run the first of the methods that suits it."""
    budget, workers = target.remaining, target.batch_size

    def choose(name: str) -> None:
        """A method learns from one round for the next, so its batches can be only so wide."""
        target.method, target.batch_size = name, min(workers, METHODS[name].widest_batch(budget))

    choose(names[0])
    n_runs = emulator.round_size(target) if names[0] == "emulator" else target.at_least(TEST_RUNS)
    least = METHODS[names[0]].least_evals(target.n_unknowns)
    found = yield from probe(target, n_runs, budget - n_runs - least)
    if not found.repeats.passed and "emulator" in names:
        choose("emulator")
    elif names[0] == "importance" and names[1:]:
        # Steps spoil the slopes of a descent, and a linear model has an exact answer.
        is_rough = not all(check.passed for check in found.steps)
        if is_rough or (names[1] == "field" and (yield from field.is_linear(target))):
            choose(names[1])
    answer = yield from METHODS[target.method].run(target, found)
    repeats = [found.repeats] * (target.method != "emulator")
    return replace(answer, checks=[*repeats, *found.steps, *answer.checks])


def _is_learnable(n_unknowns: int) -> bool:
    """Whatever the budget, a Gaussian process learns from only so many runs."""
    return emulator.least_evals(n_unknowns) * emulated.NEAR_SHARE <= emulated.MAX_ROWS
