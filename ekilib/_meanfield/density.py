"""The mean-field density of a linear problem: on a grid, and exactly."""

import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ekilib._core.problem import InverseProblem
from ekilib._core.validate import Array, as_count, as_floats, as_times, as_vector, require_finite
from ekilib._meanfield.finite_volumes import Scheme, grid_moments
from ekilib._meanfield.moments import MeanField, Moments, solve_stiff

RESOLVED_CELLS = 3  # The least standard deviation, in cells, that the scheme can follow.
BORDER_SHARE = 1e-4  # The share of the mass that may lie in the outermost cells.
MASS_ERROR = 0.05  # The share by which the exact density's values may miss its mass.


@dataclass(frozen=True, eq=False, kw_only=True)
class Densities(Moments):
    """A density on a grid over time, with its moments.

    Attributes
    ----------
    times : ndarray, shape (T,)
    densities : ndarray, shape (T, n1) or (T, n1, n2)
    means : ndarray, shape (T, d)
    covs : ndarray, shape (T, d, d)
    """

    densities: Array


def density(
    problem: InverseProblem,
    f0: ArrayLike | Callable[..., ArrayLike],
    axes: Sequence[ArrayLike],
    times: ArrayLike,
    *,
    alpha: float = 1.0,
    beta: float = 0.0,
    inflation_cov: Any = None,
    max_steps: int = 100_000,
) -> Densities:
    r"""Solve the mean-field equation by finite volumes, for one or two unknowns.

    With :math:`\tilde C = C + (1 - \alpha)\Sigma`, and m and C the moments of f, it is

    .. math::

        \partial_t f &= \nabla \cdot (\tilde C\, g f), \\
        g &= Au - b - \beta (u - m).

    The scheme conserves mass, keeps f non-negative and is of second order on smooth densities.

    Parameters
    ----------
    problem : InverseProblem
        Its forward model is a matrix, and it has no bounds. A prior enters A and b.
    f0 : array_like or callable
        The density at t = 0: its values on the grid, with "ij" indexing, or a function
        ``f0(u1)`` or ``f0(u1, u2)`` of arrays. Its mass need not be one, and is kept.
    axes : sequence of array_like
        The evenly spaced cell centres, one array for each unknown.
    times : array_like, shape (T,)
        Increasing times at which results are wanted.
    alpha, beta, inflation_cov
        The stabilisation, as in :func:`flow`.
    max_steps : int
        The scheme is explicit. A stiff run that needs more steps than this between two of the
        `times` is an error.

    Returns
    -------
    Densities

    Warns
    -----
    UserWarning
        Once the standard deviation in some direction is under three cells, and once more than
        1e-4 of the mass lies in the outermost cells. Later results are not to be trusted.

    Examples
    --------
    >>> problem = InverseProblem([[1.0]], y=[2.0], noise_cov=1.0)
    >>> u = np.linspace(-6, 6, 400)
    >>> run = density(problem, np.exp(-(u**2) / 2), [u], times=[1.5])
    >>> run.means.round(2).tolist(), run.covs.round(2).tolist()
    ([[1.0]], [[[0.25]]])
    """
    field, centres, f = _as_start(problem, f0, axes, alpha, beta, inflation_cov, "density")
    times, max_steps = as_times(times), as_count(max_steps, "max_steps")
    scheme, t, frames, said = Scheme(field, centres), 0.0, [], set[str]()
    for end in times:
        for _ in range(max_steps + 1):
            for fault in _faults(f, scheme):
                if fault not in said:
                    warnings.warn(f"at t = {t:.3g} {fault}", stacklevel=2)
                    said.add(fault)
            if t == end:
                break
            dt = scheme.step(f, end - t)
            t = end if dt == end - t else min(t + dt, end)
        else:
            raise ValueError(
                f"{max_steps} steps reached only t = {t:.3g}; expected to reach {end:g}. "
                "Ask for earlier times, raise max_steps, or use exact_density"
            )
        frames.append(f.copy())
    means, covs = map(np.array, zip(*(grid_moments(f, centres) for f in frames), strict=True))
    return Densities(times=times, densities=np.array(frames), means=means, covs=covs)


def exact_density(
    problem: InverseProblem,
    f0: Callable[..., ArrayLike],
    axes: Sequence[ArrayLike],
    times: ArrayLike,
    *,
    alpha: float = 1.0,
    beta: float = 0.0,
    inflation_cov: Any = None,
) -> Densities:
    r"""Evaluate the exact solution of the equation that :func:`density` approximates.

    Every particle moves by one affine map, :math:`u \mapsto m(t) + P(t)(u - m_0)`, so

    .. math::

        f(t, u) &= f_0(u_0) / \det P(t), \\
        u_0 &= m_0 + P(t)^{-1}(u - m(t)).

    Parameters
    ----------
    problem, axes, times, alpha, beta, inflation_cov
        As in :func:`density`.
    f0 : callable
        The density at t = 0, as a function ``f0(u1)`` or ``f0(u1, u2)`` of arrays. Its moments
        come from the midpoint rule on the grid, which must cover and resolve it.

    Returns
    -------
    Densities
        The values at the cell centres. The moments are those of :func:`moments`.

    Warns
    -----
    UserWarning
        If the grid does not hold `f0`, or once the values miss the mass by more than 5 %.

    Examples
    --------
    By t = 1.5 this Gaussian has moved to u = 1, and is twice as high:

    >>> problem = InverseProblem([[1.0]], y=[2.0], noise_cov=1.0)
    >>> u = np.linspace(-8, 8, 161)
    >>> f = exact_density(problem, lambda u: np.exp(-(u**2) / 2), [u], [1.5]).densities[0]
    >>> round(float(u[f.argmax()]), 6), round(float(f.max()), 6)
    (1.0, 2.0)
    """
    if not callable(f0):
        raise ValueError(f"f0 is a {type(f0).__name__}; expected a function, to use off the grid")
    field, centres, f = _as_start(problem, f0, axes, alpha, beta, inflation_cov, "exact_density")
    times, scheme, d = as_times(times), Scheme(field, centres), field.size
    for fault in _faults(f, scheme):
        warnings.warn(f"at t = 0 {fault}", stacklevel=2)
    mean, cov = grid_moments(f, centres)
    means, root = field.solve(mean, field.as_root(cov), times)

    def shear(t: float) -> Array:
        return -((E := root(t)) @ E.T + field.S) @ field.A_beta

    # P' = shear P, for P in units of cells, so that one tolerance suits all its entries.
    units = np.outer(scheme.widths, 1 / scheme.widths)
    maps = solve_stiff(
        lambda t, p: (shear(t) @ p.reshape(d, d)).ravel(),
        lambda t, p: np.kron(shear(t), np.eye(d)),
        np.eye(d).ravel(),
        times,
        1e-6 * units.ravel(),
    ).reshape(-1, d, d)
    points = np.stack(np.meshgrid(*centres, indexing="ij"), axis=-1)
    frames = []
    for t, m, P in zip(times, means, maps, strict=True):
        if (shrink := np.linalg.svd(P / units, compute_uv=False)[-1]) < 1e-10:
            raise ValueError(
                f"by t = {t:g} the density has shrunk to {shrink:.0e} of its width or less, which "
                "no grid can show; expected earlier times. Use moments to go on"
            )
        origins = mean + (points - m) @ np.linalg.inv(P).T
        frames.append(_as_values(f0(*np.moveaxis(origins, -1, 0)), f.shape) / np.linalg.det(P))
    masses = np.sum(frames, axis=tuple(range(1, d + 1))) / f.sum()
    for k in np.flatnonzero(np.abs(masses - 1) > MASS_ERROR)[:1]:
        warnings.warn(
            f"at t = {times[k]:.3g} the values at the cell centres add up to {masses[k]:.3g} of "
            "the mass, as the grid no longer resolves or covers the density; use a finer or wider "
            "grid, or moments",
            stacklevel=2,
        )
    covs = np.array([x @ x.T for x in map(root, times)])
    return Densities(times=times, densities=np.array(frames), means=means, covs=covs)


def _faults(f: Array, scheme: Scheme) -> Iterator[str]:
    """The ways in which the grid fails to hold these values."""
    cov = grid_moments(f, scheme.axes)[1] / np.outer(scheme.widths, scheme.widths)
    if abs(np.linalg.eigvalsh(cov)[0]) ** 0.5 < RESOLVED_CELLS:
        yield (
            "the grid no longer resolves the density, whose standard deviation is under "
            f"{RESOLVED_CELLS} cells; use a finer grid"
        )
    if f[(slice(1, -1),) * f.ndim].sum() < (1 - BORDER_SHARE) * f.sum():
        yield "mass has reached the border of the grid, which it cannot cross; use a wider grid"


def _as_start(
    problem: InverseProblem, f0: Any, axes: Any, alpha: float, beta: float, cov: Any, caller: str
) -> tuple[MeanField, list[Array], Array]:
    """The checked equation, cell centres and first values."""
    count = len(axes) if hasattr(axes, "__len__") else 0
    if count not in (1, 2):
        raise ValueError(
            f"axes has {count} entries; expected a list of one or two arrays of cell centres, "
            f"as {caller} works in one or two dimensions"
        )
    centres = [_as_axis(axis, f"axes[{i}]") for i, axis in enumerate(axes)]
    field = MeanField(problem, alpha, beta, cov, caller)
    if field.size != count:
        raise ValueError(
            f"the problem has {field.size} unknowns and axes has {count} entries; "
            "expected one axis for each unknown, in one or two dimensions"
        )
    values = f0(*np.meshgrid(*centres, indexing="ij")) if callable(f0) else f0
    f = _as_values(values, tuple(map(len, centres)))
    if not f.any():
        raise ValueError("f0 is zero on the whole grid; expected a positive mass")
    return field, centres, f


def _as_axis(axis: ArrayLike, name: str) -> Array:
    x = as_vector(axis, name)
    if len(x) < 3:
        raise ValueError(f"{name} has length {len(x)}; expected at least 3 cell centres")
    gaps = np.diff(x)
    round_off = 8 * np.finfo(x.dtype).eps * np.abs(x).max()
    if gaps.min() <= 0 or np.ptp(gaps) > 1e-6 * gaps.max() + round_off:
        raise ValueError(
            f"{name} has gaps from {gaps.min():.7g} to {gaps.max():.7g}; "
            "expected increasing, evenly spaced cell centres"
        )
    return np.linspace(float(x[0]), float(x[-1]), len(x))


def _as_values(values: ArrayLike, shape: tuple[int, ...]) -> Array:
    f = as_floats(values, "f0").astype(float, order="C")
    if f.shape != shape:
        raise ValueError(f"f0 has shape {f.shape}; expected the grid's, {shape}")
    if require_finite(f, "f0").min() < 0:
        raise ValueError(f"f0 holds the negative value {f.min():.3g}; expected a density, f0 >= 0")
    return f
