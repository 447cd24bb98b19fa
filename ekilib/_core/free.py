"""A problem as the methods see it: in free variables, with whitened residuals."""

from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from ekilib._core.covariance import LowRank
from ekilib._core.labels import Labels, require_order
from ekilib._core.noise import Observed
from ekilib._core.problem import InverseProblem
from ekilib._core.validate import MAX_NUMBERS, Array, as_count, as_ensemble, require_finite_members


class FreeProblem:
    """The least-squares problem behind an `InverseProblem`, and the only reader of its insides.

    *Members* are in the user's units, and *points* are the same rows in free variables, which have
    no bounds. A residual is whitened, with the prior's after the data's. A parameter that has not
    moved from the member `anchor` keeps that member's exact value. The noise's covariance is the
    stated one times `noise_factor`, which only a caller that estimates it may give.
    """

    def __init__(
        self,
        problem: InverseProblem,
        anchor: Array | None = None,
        noise_factor: float | None = None,
        *,
        estimates_prior: bool = False,
    ) -> None:
        if not isinstance(problem, InverseProblem):
            raise ValueError(f"problem is a {type(problem).__name__}; expected an InverseProblem")
        if problem.estimate_noise and noise_factor is None:
            raise ValueError(
                "the problem has estimate_noise=True, and this call needs the noise; expected a "
                "known noise_cov. Run solve first, and multiply noise_cov by its noise_factor"
            )
        if problem.estimate_prior and not estimates_prior:
            raise ValueError(
                "the problem has estimate_prior=True, and this call needs the prior's size; "
                "expected a known prior. Run sample first, and multiply the prior's covariance "
                "by its prior_factor"
            )
        self.stated, self.y, self.noise_factor = problem, problem.y, noise_factor or 1.0
        self.noise, self.labels = problem._noise.times(self.noise_factor), problem._labels
        self.n_unknowns, self.prior_noise = problem._n_unknowns, problem._prior_noise
        self._transform = problem._transform
        self.is_matrix = problem._is_matrix
        self.is_linear = self.is_matrix and self._transform is None
        self.has_prior = problem.prior is not None
        self.is_standard = problem.names is not None  # whether the points' prior is N(0, I)
        self.anchor = None if anchor is None else anchor.copy()
        self._free_anchor = None if anchor is None else self.locate(anchor.copy())

    @classmethod
    def with_members(
        cls,
        problem: InverseProblem,
        ensemble: ArrayLike,
        rng: np.random.Generator | None = None,
        *,
        dtype: DTypeLike | None = None,
        noise_factor: float | None = None,
        observes_prior: bool = True,
    ) -> tuple["FreeProblem", Array]:
        """The problem anchored at a first ensemble, and that ensemble, checked but not copied.

        With `rng`, a whole number draws that many members from the prior.
        """
        free = cls(problem, None, noise_factor)
        if observes_prior:
            free.require_precision()
        if isinstance(ensemble, Integral) and rng is not None:
            ensemble = free.draw(int(ensemble), rng)
        require_order(ensemble, problem.names, "ensemble", "the prior")
        members = as_ensemble(ensemble, free.n_unknowns)
        free = cls(problem, np.asarray(members[0], dtype), noise_factor)
        if not observes_prior:
            free.has_prior, free.prior_noise = False, None
        return free, members

    @staticmethod
    def labelled(problem: InverseProblem, labels: Labels) -> InverseProblem:
        """Give a problem that was read from a file the pandas labels that its data had."""
        problem._labels = labels
        return problem

    def require_precision(self) -> None:
        """Refuse a prior that cannot be written as further observations."""
        if self.has_prior and self.prior_noise is None:
            raise ValueError(
                "the prior's covariance is a LowRank with fewer columns than rows, which has no "
                "inverse; expected a positive definite one. Use sample, or leave the prior out and "
                "start from kl_ensemble(mean, cov, J)"
            )

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        """Members from the prior, which is cut off at any bounds."""
        if not self.has_prior or self.n_unknowns is None:
            found = "a prior without a length" if self.has_prior else "no prior"
            raise ValueError(
                f"ensemble is {count} and the problem has {found}; expected a (J, d) array, or a "
                "prior to draw from that has a name or a mean for each parameter"
            )
        count = as_count(count, "ensemble", least=2, most=MAX_NUMBERS / 10 / self.n_unknowns)
        if self.is_standard:
            return self.to_user(rng.standard_normal((count, self.n_unknowns)))
        mean, cov = self.stated.prior
        root = cov.factor if isinstance(cov, LowRank) else getattr(self.prior_noise, "root", None)
        lower, upper = self.stated.bounds or (-np.inf, np.inf)
        assert root is not None
        members, size = np.empty((0, mean.size)), root.shape[1] if root.ndim == 2 else mean.size
        for _ in range(1000):
            normals = rng.standard_normal((count, size))
            drawn = mean + (normals @ root.T if root.ndim == 2 else normals * root)
            members = np.vstack([members, drawn[((drawn > lower) & (drawn < upper)).all(axis=1)]])
            if len(members) >= count:
                return members[:count]
        raise ValueError(
            "under one in 1,000 of the prior's draws lie inside the bounds; expected more. "
            "Pass an ensemble, or state the prior as a mapping of stats.truncnorm"
        )

    def to_free(self, members: Array) -> Array:
        """The points for (J, d) members, which must lie inside the bounds."""
        return members if self._transform is None else self._transform.to_free(members)

    def locate(self, members: Array) -> Array:
        """The same without the checks, for one member or several that a run has made itself."""
        if self._transform is None:
            return members
        return self._transform.locate(np.atleast_2d(members)).reshape(members.shape)

    def to_user(self, points: Array) -> Array:
        """The members for one point or several."""
        if self._transform is None:
            return points
        members = self._transform.to_user(points)
        if self.anchor is None or self._free_anchor is None:
            return members
        unmoved = points == self._free_anchor.astype(points.dtype)
        return np.where(unmoved, self.anchor.astype(points.dtype), members)

    def observed(self, points: Array, outputs: Array) -> list[Observed]:
        """What the points predict: the data, and then the prior as d further observations."""
        parts = [Observed(outputs, self.y, self.noise)]
        if self.prior_noise is not None and self.is_standard:
            parts.append(Observed(points, np.zeros(points.shape[-1]), self.prior_noise))
        elif self.prior_noise is not None:
            mean = np.broadcast_to(self.stated.prior[0], points.shape[-1])
            parts.append(Observed(self.to_user(points), mean, self.prior_noise.of_size(mean.size)))
        return parts

    def residuals(self, points: Array, outputs: Array, dtype: DTypeLike = float) -> Array:
        """The whitened residuals of one point or several."""
        return Observed.stack(self.observed(points, outputs), dtype)

    def whiten(self, points: Array, outputs: Array) -> Array:
        """The whitened predictions, so that a residual is `target` less these."""
        return np.hstack([p.noise.whiten(p.values) for p in self.observed(points, outputs)])

    def target(self, n_unknowns: int) -> Array:
        """The whitened data, and the prior's whitened mean."""
        parts = self.observed(np.zeros(n_unknowns), self.y)
        return np.hstack([part.noise.whiten(part.y) for part in parts])

    def misfit(self, outputs: Array) -> Array:
        """The norm of the data's whitened residual, for one output or several."""
        return np.linalg.norm(self.noise.whiten(self.y - outputs), axis=-1)

    def stated_misfit(self, residual: Array) -> float:
        """The norm of the data's part of a residual, for the noise as the user stated it."""
        return float(np.linalg.norm(residual[: self.y.size])) * self.noise_factor**0.5

    def as_output(self, value: Any) -> Array:
        """A copy, with shape (K,), of what the model returned for one member."""
        return self.stated._as_output(value)

    def as_outputs(self, values: Any, n_members: int) -> Array:
        """What the model returned for `n_members`, with shape (J, K). It may share memory."""
        return self.stated._as_outputs(values, n_members)

    def linear_system(self, caller: str) -> tuple[Array, Array]:
        """The dense matrix and vector for which the residual is vector - matrix @ u."""
        if not self.is_linear:
            found = "a prior by name" if self.is_standard else "bounds"
            found = found if self.is_matrix else "a forward model that is not a matrix"
            raise ValueError(f"the problem has {found}; {caller} expects a matrix and no bounds")
        self.require_precision()
        identity = np.eye(self.stated.forward.shape[1])
        outputs = require_finite_members(self.stated.evaluate(identity), "the model's output")
        return self.whiten(identity, outputs).T, self.target(len(identity))
