"""The covariance equation C' = -(C + S) A_beta C - C A_beta (C + S), solved in closed form.

With C(0) = E E^T and F(t) = exp(-t S A_beta), the solution is

    C(t) = F E (I + E^T H E)^-1 (F E)^T,    H(t) = 2 * integral of F^T A_beta F from 0 to t.

It inverts neither C(0) nor S, so both may be singular, and stiffness costs it nothing.
"""

import numpy as np
from scipy.linalg.blas import dtrsm
from scipy.optimize import bisect
from scipy.special import exprel, hyp1f1

from ekilib._core.validate import Array


class Riccati:
    """C(t) up to time `end`, for A = matrix^T matrix, C(0) = start start^T and S = L L^T."""

    def __init__(self, matrix: Array, beta: float, start: Array, L: Array, end: float) -> None:
        self._matrix, self._beta = matrix, beta
        # Each column of `modes` decays under F at its own rate, and their outer products sum to S.
        rates, turn = self._diagonalise(L)
        modes = L @ turn
        fast = np.abs(rates) * end > 1
        self._fast_rates, self._fast_modes = rates[fast, None], modes[:, fast]
        self._slow_rates, self._slow_modes = rates[~fast, None], modes[:, ~fast]
        # Taking the fast modes out of E spares H a difference of terms that grow with t.
        weights = self._form(self._fast_modes, start) / self._fast_rates
        rest = start - self._fast_modes @ weights
        self._curvatures, turn = self._diagonalise(rest)
        self._weights, self._rest = weights @ turn, rest @ turn
        self._couplings = self._form(self._slow_modes, self._rest)
        if not self._exists(end):
            lifetime = bisect(lambda t: self._exists(t) - 0.5, 0, end, xtol=1e-300, maxiter=2000)
            raise ValueError(
                f"the covariance blows up at t = {lifetime:.6g}, as beta = {beta:g} is "
                "above the least eigenvalue of A; expected earlier times or a smaller beta"
            )

    def root(self, t: float) -> Array:
        """A matrix X with C(t) = X X^T."""
        if not (self._fast_rates.size or self._slow_rates.size):  # S = 0: F = I, H = 2 t A_beta
            return self._rest / np.sqrt(1 + 2 * t * self._curvatures)
        moved = (  # F E
            self._rest
            + self._fast_modes @ (_decay(t * self._fast_rates) * self._weights)
            - self._slow_modes @ (t * exprel(-t * self._slow_rates) * self._couplings)
        )
        return dtrsm(1.0, self._core(t), moved.T, lower=True).T  # the core's inverse times moved.T

    def _core(self, t: float) -> Array:
        """The Cholesky factor of I + E^T H E."""
        fast = 1 - _decay(2 * t * self._fast_rates)
        slow = 2 * t**2 * hyp1f1(1, 3, -2 * t * self._slow_rates)  # 2 (exp(x) - 1 - x) / x^2
        core = np.diag(1 + 2 * t * self._curvatures)
        core += self._weights.T @ (fast * self._weights)
        core -= self._couplings.T @ (slow * self._couplings)
        return np.linalg.cholesky(core)

    def _exists(self, t: float) -> bool:
        """H is concave in t, so a core that is positive definite now has always been so."""
        try:
            self._core(t)
        except np.linalg.LinAlgError:
            return False
        return True

    def _form(self, left: Array, right: Array) -> Array:
        """left^T A_beta right."""
        return (self._matrix @ left).T @ (self._matrix @ right) - self._beta * left.T @ right

    def _diagonalise(self, columns: Array) -> tuple[Array, Array]:
        """The eigenpairs of columns^T A_beta columns. The SVD keeps the small ones accurate."""
        _, s, vt = np.linalg.svd(self._matrix @ columns)
        s[s < s.max(initial=0) * len(columns) * np.finfo(float).eps] = 0
        turned = columns @ vt.T
        squares = np.pad(s**2, (0, len(vt) - len(s)))
        values, vectors = np.linalg.eigh(np.diag(squares) - self._beta * turned.T @ turned)
        return values, vt.T @ vectors


def _decay(x: Array) -> Array:
    """exp(-x), held clear of overflow and of the slow subnormal numbers."""
    return np.exp(-np.clip(x, -200, 200))
