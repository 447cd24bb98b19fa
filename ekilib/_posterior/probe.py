"""The first runs: does the model give one output for one input, and does that move smoothly?

Three points in a row that all but coincide are run in two places, to measure the model's scatter.
An output that does not move at all is a staircase, and wider rows measure its steps.
"""

from typing import NamedTuple

import numpy as np
from numpy.linalg import norm

from ekilib._core.validate import Array
from ekilib._policy.checks import Check, scatter
from ekilib._posterior.target import Runs, Target

NUDGE = 1e-5  # in prior deviations: nothing to a smooth model, and enough to upset a chaotic one
WIDER = np.logspace(-4, -1, 4)
MAX_JITTER = 0.05  # in deviations of the noise
SMOOTH = {2: 1e-3, 3: 1e-6}  # of the misfit: the scatter of so many runs that slope may explain
TEST_RUNS = 6
STEP_RUNS = TEST_RUNS * len(WIDER)


class Probe(NamedTuple):
    """The two checks, and the draws of the prior that filled the batch."""

    repeats: Check
    steps: list[Check]
    z: Array
    residuals: Array


def probe(target: Target, n_runs: int, spare: int) -> Runs[Probe]:
    """Make a round of `n_runs`, and for a staircase a second, if the `spare` runs pay for it."""
    d, rng = target.n_unknowns, target.rng
    centres, directions = rng.standard_normal((2, 2, 1, d))
    rows = np.array([[-1], [0], [1]]) * directions
    z = rng.standard_normal((n_runs - TEST_RUNS, d))
    residuals = yield from target.residuals(np.vstack([*(centres / 2 + NUDGE * rows), z]))
    r: Array = residuals[:TEST_RUNS].reshape(2, 3, -1)
    largest = max(_jitter(row[np.isfinite(row[:, 0])]) for row in r)
    repeats = Check(
        "repeatable model",
        bool(largest <= MAX_JITTER),
        f"it jitters by {largest:.2f} deviations of the noise; at most {MAX_JITTER}",
        "The model is noisy or chaotic, and this method takes its jitter for signal. Use "
        "method='emulator', with enough runs for it.",
    )
    is_flat = ~_moves(r).any(axis=0) & _moves(r.reshape(1, TEST_RUNS, -1))[0]
    if not (repeats.passed and is_flat.any()):
        return Probe(repeats, [], z, residuals[TEST_RUNS:])
    height = np.inf
    if spare >= target.at_least(STEP_RUNS):
        wider = centres / 2 + WIDER[:, None, None, None] * rows
        r = (yield from target.residuals(wider.reshape(-1, d))).reshape(len(WIDER), 2, 3, -1)
        first = np.take_along_axis(scatter(r), _moves(r).argmax(axis=0)[None], axis=0)[0]
        height = np.sqrt(6 * np.mean(np.nan_to_num(first[:, is_flat]) ** 2, axis=1).max())
    steps = Check(
        "steps",
        bool(height <= MAX_JITTER),
        f"the outputs jump by {height:.2g} deviations of the noise; at most {MAX_JITTER}",
        "If the model is a simulator with a fixed seed, the answer follows that seed's luck: let "
        "the seed vary. If its outputs are rounded, keep more digits.",
    )
    return Probe(repeats, [steps], z, residuals[TEST_RUNS:])


def _jitter(runs: Array) -> float:
    """The scatter of those runs of a row that worked, less what a smooth model could show."""
    if len(runs) < 2:
        return 0.0
    return max(float(norm(scatter(runs)) - SMOOTH[len(runs)] * norm(runs[0])), 0.0)


def _moves(r: Array) -> Array:
    """Whether each output differs within each row of runs."""
    return np.fmax.reduce(r, axis=-2) > np.fmin.reduce(r, axis=-2)
