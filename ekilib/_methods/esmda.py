"""ES-MDA: Kalman steps that add up to t = 1 carry draws from the prior to the posterior."""

from typing import Any

import numpy as np

from ekilib._core.batch import Batch
from ekilib._core.ensemble import anomalies
from ekilib._core.kalman import kalman_increments
from ekilib._core.least_squares import significant_svd
from ekilib._core.localisation import as_taper
from ekilib._core.validate import Array
from ekilib._methods._protocol import Method, Setup
from ekilib._methods.perturbed import perturbed_update
from ekilib._policy.failures import with_failed_redrawn
from ekilib._policy.steps import tempering_step

MAX_ADAPTIVE = 100  # steps
EFFECTIVE = 1 / 2  # the share of the members that each of them leaves effective


class Tempering(Method):
    """Given step `lengths` or adaptive ones, with perturbed data or the ensemble transform."""

    is_over = False

    def __init__(
        self, setup: Setup, *, lengths: Array | None, square_root: bool, localisation: Any
    ) -> None:
        super().__init__(setup)
        if square_root and localisation is not None:
            raise ValueError("localisation is set and square_root is True; expected False")
        self.lengths, self.square_root = lengths, square_root
        self.taper = as_taper(localisation, setup.problem, setup.shape[1])

    def step(self, batch: Batch, rng: np.random.Generator) -> None:
        members, left = batch.survivors(self.points), 1 - self.time
        if self.lengths is None:
            losses = batch.survivors(batch.losses)
            dt = tempering_step(losses, self.time, MAX_ADAPTIVE - self.steps, EFFECTIVE)
            self.is_over = dt == left
        else:
            dt, self.is_over = float(self.lengths[self.steps]), self.steps + 1 == len(self.lengths)
        if self.square_root:
            moved = _square_root_update(members, batch, dt)
        else:
            moved = perturbed_update(members, batch, dt, self.taper, rng)
        self.points = with_failed_redrawn(moved, batch.ok, rng)
        self.steps, self.time = self.steps + 1, self.time + dt


def _square_root_update(members: Array, batch: Batch, dt: float) -> Array:
    """The mean takes the Kalman update, and E becomes E (I + dt Y^T Y)^(-1/2)."""
    directions = anomalies(members)
    responses = -anomalies(batch.survivors(batch.residuals).astype(float, copy=False))
    sources = [batch.survivors(batch.outputs)]
    move = kalman_increments(directions, responses, batch.mean_residual[None], dt, sources)
    v, s, _ = significant_svd(responses, max(responses.shape) * batch.epsilon)
    changes = len(members) ** 0.5 * (1 / np.sqrt(1 + dt * s**2) - 1)
    directions = v.T.astype(members.dtype) @ directions
    moved = (v * changes).astype(members.dtype) @ directions
    moved += move
    return np.add(moved, members, out=moved)
