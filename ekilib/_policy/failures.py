"""Runs that say nothing: how they are told, counted and replaced."""

from typing import NamedTuple

import numpy as np

from ekilib._core.ensemble import anomalies, mean_of
from ekilib._core.linear_model import LinearModel
from ekilib._core.validate import Array, warn

WILD = 1e4  # times the typical response: a penalty or a blow-up, and no slope


class Failures(NamedTuple):
    """How many runs have failed, and how the first one did."""

    number: int = 0
    first: str | None = None

    def after(self, outputs: Array, ok: Array, error: BaseException | None) -> "Failures":
        """With one more batch, whose first exception was `error`."""
        if ok.all():
            return self
        member = int(ok.argmin())
        worst = outputs[member, np.abs(outputs[member]).argmax()]
        cause = f"member {member} gave the output {worst}"
        cause = cause if error is None else f"{type(error).__name__}: {error}"
        return Failures(self.number + int(np.count_nonzero(~ok)), self.first or cause)

    def warn(self, n_evals: int) -> None:
        """The one warning that a call gives for all its failed runs."""
        if self.number:
            warn(f"{self.number} of {n_evals} model runs failed ({self.first}), and were left out")


def are_tame(sizes: Array, usual: Array, needed: int = 1) -> Array:
    """Which runs did not fail, given the sizes of their responses and of some `usual` ones.

    One huge output, such as a penalty, would ruin a regression, so it fails as NaN does. The
    `needed` smallest of the usual sizes count as tame, and so do a quarter of them.
    """
    moving = np.sort(usual[usual > 0])
    if len(moving) < needed:
        return np.isfinite(sizes)
    return sizes <= WILD * moving[max(needed - 1, len(moving) // 4)]


def sizes_of(residuals: Array) -> Array:
    """For `are_tame`. A residual below the noise is luck, and sets no scale."""
    return 1 + np.linalg.norm(residuals, axis=1)


def regress(offsets: Array, residuals: Array, residual: Array) -> tuple[LinearModel, int]:
    """The model that best fits the tame runs at `offsets` from a point, and its rank."""
    changes, lengths = residual - residuals, np.abs(offsets).max(axis=1)
    rates = np.abs(changes).max(axis=1) / np.where(lengths > 0, lengths, np.inf)
    tame = are_tame(rates, rates, offsets.shape[1])
    slopes, _, rank, _ = np.linalg.lstsq(offsets[tame], changes[tame])
    return LinearModel(residual, slopes), int(rank)


def with_failed_redrawn(moved: Array, ok: Array, rng: np.random.Generator) -> Array:
    """The survivors, and for each failed member a draw from their Gaussian, within their span."""
    if len(moved) == len(ok):
        return moved
    draws = rng.standard_normal((len(ok) - len(moved), len(moved)), moved.dtype)
    points = np.empty((len(ok), moved.shape[1]), moved.dtype)
    points[ok], points[~ok] = moved, mean_of(moved) + draws @ anomalies(moved)
    return points
