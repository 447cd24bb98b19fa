"""A stiff integrator with error control: extrapolation of a linearly implicit Euler step."""

from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple, Protocol

import numpy as np
from scipy.optimize import brentq

from ekilib._core.validate import Array
from ekilib._run.paths import Path
from ekilib._run.progress import Progress

MAX_ATTEMPTS = 10_000  # between two output times


class StepFailed(Exception):
    """A trial step could not be completed. A shorter one may succeed."""


class Frozen(NamedTuple):
    """The flow at one state: its misfit, and the first-order step as a function of dt."""

    misfit: float
    step: Callable[[float], Array]


class System(Protocol):
    """The flow in coordinates of its own choice, with one member in each row of a state."""

    start: Array
    weights: Array  # one for each coordinate, so that the error's norm is free of units
    rate: float  # the inverse of the first time scale

    def freeze(self, state: Array) -> Frozen: ...

    def members(self, state: Array) -> Array: ...


def integrate(
    system: System, times: Array, threshold: float, rtol: float, steps: Array | None, bar: Progress
) -> Path:
    """Follow `system` through `times`, or until its misfit falls to `threshold`.

    The steps are chosen to meet `rtol`, unless `steps` lists where they end.
    """
    order = int(np.clip(np.round(1 - np.log10(rtol)), 3, 7))
    path, t, state = Path(), 0.0, system.start
    here = system.freeze(state)
    dt = 0.2 / system.rate if system.rate > 0 else np.inf

    for target in times:
        attempts, trouble = 0, "the ensemble blows up"
        while t < target and here.misfit > threshold:
            attempts += 1
            bar.describe(f"t = {t:.3g} of {times[-1]:g}, misfit {here.misfit:.4g}")
            end = t + dt if steps is None else steps[steps > t].min(initial=np.inf)
            end = min(end, target)
            if attempts > MAX_ATTEMPTS:
                raise ValueError(
                    f"the flow took {MAX_ATTEMPTS} steps and reached only t = {t:.6g}; "
                    "expected a smooth model. Raise rtol, or use solve for a noisy one"
                )
            try:
                new, rougher = _extrapolate(system, here, end - t, order)
                error = _error(system, state, new, rougher, rtol) if steps is None else 0.0
                there = system.freeze(new) if error <= 1 else None
            except StepFailed as failure:
                error, there, trouble = np.inf, None, str(failure)
            if there is None or end < target:  # A step cut short by an output says little.
                dt = (end - t) * min(max(0.8 * (error + 1e-12) ** (-1 / order), 0.2), 5.0)
            if there is not None:
                if there.misfit <= threshold:
                    length, new, there = _stop(system, here, end - t, order, threshold, rtol)
                    end = t + length
                t, state, here = end, new, there
                path.steps.append(t)
            if t < target and (dt <= 1e-13 * t + 1e-300 or (there is None and steps is not None)):
                raise ValueError(
                    f"the flow cannot be continued past t = {t:.3g}, where {trouble}; expected a "
                    "finite, continuous model, and a beta no larger than the least eigenvalue of A"
                )
        path.record(t, state, here.misfit)
        if here.misfit <= threshold:
            path.reason = "discrepancy"
            break
    return path


def first_crossing(
    misfit: Callable[[float], float], early: float, late: float, threshold: float, rtol: float
) -> float:
    """A time just after `misfit` falls to `threshold`, between one above it and one below."""
    below = [late]

    def excess(time: float) -> float:
        value = misfit(time) - threshold * (1 - 1e-11)  # a margin for the caller's round-off
        if value <= 0:
            below.append(time)
        return value

    if excess(late) < 0:
        brentq(excess, early, late, xtol=rtol * late, disp=False)
    return min(below)


def _stop(
    system: System, here: Frozen, dt: float, order: int, threshold: float, rtol: float
) -> tuple[float, Array, Frozen]:
    """Shorten the step that crosses the threshold so that it ends there."""

    @lru_cache(maxsize=3)
    def after(length: float) -> tuple[Array, Frozen]:
        state = _extrapolate(system, here, length, order)[0]
        return state, system.freeze(state)

    def misfit(length: float) -> float:
        return after(length)[1].misfit if length > 0 else here.misfit

    length = first_crossing(misfit, 0.0, dt, threshold, max(0.01 * rtol, 1e-13))
    return length, *after(length)


def _extrapolate(system: System, here: Frozen, dt: float, order: int) -> tuple[Array, Array]:
    """Cross dt in 1, 2, ..., `order` steps, and extrapolate to steps of length zero.

    Returns the results of order `order` and of one order less (Aitken and Neville's scheme).
    """
    row: list[Array] = []
    for count in range(1, order + 1):
        state = here.step(dt / count)
        for _ in range(count - 1):
            state = system.freeze(_finite(state)).step(dt / count)
        previous, row = row, [state]
        for k, coarser in enumerate(previous, start=1):
            row.append(row[-1] + (row[-1] - coarser) * ((count - k) / k))
    return _finite(row[-1]), row[-2]


def _error(system: System, old: Array, new: Array, rougher: Array, rtol: float) -> float:
    """The step's error over its tolerance. The deviations are judged against the spread, however
    small it has become, and the mean against the spread and the distance that it moves."""

    def size(rows: Array) -> float:
        weighted = np.atleast_2d(rows * system.weights)
        return float(np.linalg.norm(weighted)) / len(weighted) ** 0.5

    mean, gap = new.mean(axis=0), new - rougher
    spread, mean_gap = size(new - mean), gap.mean(axis=0)
    moved = size(mean - old.mean(axis=0)) + 0.01 * size(mean - system.start.mean(axis=0))
    round_off = 1e-13 * (size(mean) + spread) + 1e-150
    return max(
        size(gap - mean_gap) / (rtol * spread + round_off),
        size(mean_gap) / (rtol * (spread + moved) + round_off),
    )


def _finite(state: Array) -> Array:
    if not np.abs(state).max() < 1e100:  # beyond which a covariance's square would overflow
        raise StepFailed("the ensemble blows up")
    return state


def unit_weights(*directions: Array) -> Array:
    """One over each coordinate's standard deviation under C + S, or 0 if it cannot move."""
    scale = np.sqrt(sum(np.einsum("ij,ij->j", rows, rows) for rows in directions))
    return 1 / np.where(scale > 0, scale, np.inf)
