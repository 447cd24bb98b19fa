"""The proposal of importance sampling: a mixture of Student's t laws, and a little of the prior."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import gammaln, softmax

from ekilib._core.validate import Array
from ekilib._posterior.search import NEGLIGIBLE, Site
from ekilib._posterior.weights import resample

PRIOR_SHARE = 0.05  # finds plateaus, where the data say nothing
MAX_MODES = 30


@dataclass(frozen=True, eq=False)
class Student:
    """Draws of N(centre, root.T @ root), stretched at random. Heavy tails keep weights bounded."""

    centre: Array
    root: Array

    @staticmethod
    def about(z: Array) -> "Student":
        """The law with the mean and covariance of some points, before the stretch."""
        cov = np.atleast_2d(np.cov(z.T)) + 1e-15 * np.eye(z.shape[1])
        return Student(z.mean(axis=0), np.linalg.cholesky(cov).T)

    def whiten(self, z: Array) -> Array:
        return (z - self.centre) @ np.linalg.inv(self.root)

    @property
    def freedom(self) -> float:
        """It grows with d, or most draws would miss the thin shell that holds a Gaussian's mass."""
        return 4 + self.centre.size / 2

    def draw(self, n: int, rng: np.random.Generator) -> Array:
        stretch = np.sqrt(self.freedom / rng.chisquare(self.freedom, (n, 1)))
        return self.centre + stretch * rng.standard_normal((n, self.centre.size)) @ self.root

    def log_density(self, z: Array) -> Array:
        nu, d = self.freedom, self.centre.size
        height = gammaln((nu + d) / 2) - gammaln(nu / 2) - d / 2 * np.log(nu * np.pi)
        fall = (nu + d) / 2 * np.log1p(np.sum(self.whiten(z) ** 2, axis=1) / nu)
        return height - np.linalg.slogdet(self.root)[1] - fall

    def towards(self, z: Array, weights: Array, size: float) -> "Student":
        """Blend with the moments of weighted draws that are worth `size` independent ones.

        The law itself counts as about one draw for each number that is fitted.
        """
        d, white = self.centre.size, self.whiten(z)
        weights = weights / weights.sum() * size / (size + 2 + d * d / 2)
        shift = weights @ white
        cov = (weights * white.T) @ white + (1 - weights.sum()) * np.eye(d) - np.outer(shift, shift)
        return Student(self.centre + shift @ self.root, np.linalg.cholesky(cov).T @ self.root)


@dataclass(frozen=True, eq=False)
class Proposal:
    """`parts` with their `shares`. Each part began as its seed, a linearisation of the model."""

    seeds: list[Student]
    parts: list[Student]
    shares: Array

    @staticmethod
    def of(seeds: list[Student]) -> "Proposal":
        return Proposal(seeds, seeds, np.full(len(seeds), 1 / len(seeds)))

    @staticmethod
    def about(sites: list[Site]) -> "Proposal":
        """A part at each of the modes that matter. The heaviest must come first."""
        sites = [s for s in sites[:MAX_MODES] if s.log_mass >= sites[0].log_mass - NEGLIGIBLE]
        seeds = [Student(site.z, site.root) for site in sites]
        return Proposal(seeds, seeds, hedged(softmax([site.log_mass for site in sites])))

    def draw(self, n: int, rng: np.random.Generator) -> Array:
        chosen = resample(self._all_shares(), n, rng)
        z = rng.standard_normal((n, self.parts[0].centre.size))
        for i, part in enumerate(self.parts):
            z[chosen == i] = part.draw(int(np.count_nonzero(chosen == i)), rng)
        return z

    def log_density(self, z: Array) -> Array:
        return np.logaddexp.reduce(self._log_parts(z))

    def nearest(self, z: Array) -> Student:
        """The seed of the part that explains one point best."""
        return self.seeds[self._log_parts(z[None])[:-1].argmax()]

    def refitted(self, z: Array, weights: Array) -> "Proposal":
        """Fit each part to the weighted draws that it explains: one step of the EM algorithm."""
        claims = softmax(self._log_parts(z), axis=0)[:-1] * weights + 1e-100
        totals = claims.sum(axis=1)
        sizes = np.minimum(totals**2 / np.sum(claims**2, axis=1), totals / np.sum(weights**2))
        fits = zip(self.seeds, claims, sizes, strict=True)
        parts = [seed.towards(z, claim, size) for seed, claim, size in fits]
        return replace(self, parts=parts, shares=hedged(totals))

    def joined(self, seed: Student) -> "Proposal":
        share = 1 / (len(self.parts) + 3)
        shares = np.append((1 - share) * self.shares, share)
        return Proposal([*self.seeds, seed], [*self.parts, seed], shares)

    def _all_shares(self) -> Array:
        return np.append((1 - PRIOR_SHARE) * self.shares, PRIOR_SHARE)

    def _log_parts(self, z: Array) -> Array:
        """The log of each part's share times its density, the prior's last: (parts + 1, n)."""
        prior = -(np.sum(z**2, axis=1) + z.shape[1] * np.log(2 * np.pi)) / 2
        densities = [part.log_density(z) for part in self.parts]
        return np.array([*densities, prior]) + np.log(self._all_shares())[:, None]


def hedged(masses: Array) -> Array:
    """Shares in proportion to estimated masses, but none so small that an error in it is final."""
    return 0.9 * masses / masses.sum() + 0.1 / len(masses)
