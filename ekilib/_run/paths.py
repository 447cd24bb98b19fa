"""A run in continuous time, and its result."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ekilib._core.ensemble import mean_of, spread
from ekilib._core.result import FlowResult, History
from ekilib._core.validate import Array
from ekilib._policy.checks import fit_threshold
from ekilib._run.runner import Runner


@dataclass
class Path:
    """The states at the output times, the ends of all steps, and why the run ended."""

    times: list[float] = field(default_factory=list)
    states: list[Any] = field(default_factory=list)
    misfits: list[float] = field(default_factory=list)
    steps: list[float] = field(default_factory=list)
    reason: str = "end_time"

    def record(self, time: float, state: Any, misfit: float) -> None:
        self.times.append(time)
        self.states.append(state)
        self.misfits.append(misfit)


def flow_result(runner: Runner, path: Path, ensembles: Array, outputs: Array) -> FlowResult:
    """Assemble it, with a run of the model at the last mean. `outputs` are the last ensemble's."""
    problem, times, misfits = runner.problem, np.array(path.times), np.array(path.misfits)
    means, spreads = (np.array([measure(u) for u in ensembles]) for measure in (mean_of, spread))
    misfit = misfits[-1] if problem.is_matrix else problem.misfit(runner.evaluate(means[-1:])[0][0])
    threshold = fit_threshold(problem.y.size)
    return FlowResult(
        mean=means[-1].copy(),
        ensemble=ensembles[-1].copy(),
        outputs=outputs,
        n_evals=runner.n_evals,
        n_rounds=runner.n_rounds,
        reason=path.reason,
        misfit=float(misfit),
        threshold=threshold,
        fits=bool(misfit <= threshold),
        names=problem.stated.names,
        history=History(times=times, means=means, misfits=misfits, spreads=spreads),
        times=times.copy(),
        ensembles=ensembles,
        steps=np.array(path.steps),
    )
