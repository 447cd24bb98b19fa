"""A Gaussian covariance, kept in the cheapest form that can whiten a residual."""

from collections.abc import Sequence
from copy import copy
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, DTypeLike
from scipy.linalg import solve_triangular
from scipy.linalg.lapack import dpocon, dpotrf

from ekilib._core.covariance import written_out
from ekilib._core.validate import Array, as_symmetric


class Noise:
    """The covariance of `size` Gaussian errors: one variance, `size` variances, or a matrix.

    `root` is a square root of it: standard deviations, or a matrix with root @ root.T = cov.
    """

    def __init__(self, cov: ArrayLike, size: int, name: str = "noise_cov") -> None:
        values = written_out(cov, name)
        if values.shape not in ((), (1,), (size,), (size, size)):
            raise ValueError(
                f"{name} has shape {values.shape}; expected one variance, "
                f"({size},) variances or a ({size}, {size}) covariance"
            )
        self.size, self.cov = size, values.astype(float, copy=False)
        self.is_diagonal = values.ndim < 2
        variances = values if self.is_diagonal else np.diag(values)
        valid = np.isfinite(variances) & (variances > 0)
        if np.count_nonzero(valid) < valid.size:
            bad = variances[~valid].flat[0]
            raise ValueError(f"{name} holds the variance {bad}; expected positive, finite ones")
        if self.is_diagonal:
            self.root = np.sqrt(self.cov)
            return
        matrix = as_symmetric(values, name, size).astype(float, copy=False)
        # Whitening mixes each entry into all later ones. Taking the largest variances first keeps
        # a tiny one, whose whitened entry is huge, from drowning the rest in its round-off.
        self._order = np.argsort(-variances, kind="stable")
        self._undo = np.argsort(self._order)
        self._factor, failed = dpotrf(matrix[np.ix_(self._order, self._order)], lower=True)
        # Round-off lets Cholesky pass a singular matrix half the time. So estimate the least
        # eigenvalue too, of the correlations, which have no units.
        scaled = self._factor / np.sqrt(variances[self._order], dtype=float)[:, None]
        if failed or dpocon(scaled, 1.0, "L")[0] < 10 * size**0.5 * np.finfo(values.dtype).eps:
            raise ValueError(
                f"{name} has the eigenvalue {np.linalg.eigvalsh(matrix)[0]:.3g}, which is not "
                "clear of zero; expected a positive definite covariance. One estimated from "
                f"{size} samples or fewer is singular: use more, or only its diagonal, or shrink "
                "it towards that, as 0.9 * cov + 0.1 * np.diag(np.diag(cov))"
            )
        self.root = self._factor[np.ix_(self._undo, self._undo)]

    def whiten(self, rows: Array, *, overwrite: bool = False) -> Array:
        """Apply a square root of the precision to each row, or to one vector.

        With `overwrite`, the result may take the place of `rows`.
        """
        if self.is_diagonal:
            return np.divide(rows, self.root, out=rows if overwrite else None)
        ordered = rows[..., self._order].T
        whitened = solve_triangular(self._factor, ordered, lower=True, check_finite=False)
        return whitened.T[..., self._undo]

    def unwhiten(self, rows: Array) -> Array:
        """Undo `whiten`."""
        return rows * self.root if self.is_diagonal else rows @ self.root.T

    def whiten_transposed(self, rows: Array) -> Array:
        """Apply the transpose of `whiten`, so that the two together give the precision."""
        if self.is_diagonal:
            return self.whiten(rows)
        ordered = rows[..., self._order].T
        solved = solve_triangular(self._factor, ordered, "T", lower=True, check_finite=False)
        return solved.T[..., self._undo]

    def log_root_determinant(self) -> float:
        diagonal = self.root * np.ones(self.size) if self.is_diagonal else np.diag(self.root)
        return float(np.log(diagonal).sum())

    def times(self, factor: float) -> "Noise":
        """This noise with its covariance multiplied by `factor`."""
        return self if factor == 1 else Noise(self.cov * factor, self.size)

    def of_size(self, size: int, entries: slice = slice(None)) -> "Noise":
        """Diagonal noise spread over `size` errors, or some `entries` of them. A matrix stays."""
        if not self.is_diagonal:
            return self
        part = copy(self)
        part.cov, part.root = (np.broadcast_to(a, size)[entries] for a in (self.cov, self.root))
        part.size = part.root.size
        return part


class Observed(NamedTuple):
    """Data `y` with their noise, and the `values` that each member predicts for them."""

    values: Array  # (J, K)
    y: Array
    noise: Noise

    def residuals(self, dtype: DTypeLike = float) -> Array:
        """The whitened residuals."""
        exact = np.result_type(self.y, self.values, dtype)
        if self.noise.is_diagonal and self.values.dtype == dtype and self.values.size > 10**5:
            exact = self.values.dtype  # A large float32 array is not worth a float64 copy.
        residuals = np.subtract(self.y, self.values, dtype=exact, order="C")
        return self.noise.whiten(residuals, overwrite=True).astype(dtype, copy=False)

    def blocks(self, width: int) -> list["Observed"]:
        """Groups of about `width` observations that can be whitened apart."""
        if self.y.size <= width or not self.noise.is_diagonal:
            return [self]
        cuts = (slice(start, start + width) for start in range(0, self.y.size, width))
        return [
            Observed(self.values[:, k], self.y[k], self.noise.of_size(self.y.size, k)) for k in cuts
        ]

    @staticmethod
    def stack(parts: Sequence["Observed"], dtype: DTypeLike = float) -> Array:
        """The whitened residuals of all the parts, side by side."""
        residuals = [part.residuals(dtype) for part in parts]
        return residuals[0] if len(parts) == 1 else np.hstack(residuals)
