"""A prior stated parameter by parameter.

A parameter with the distribution function F is u = F^-1(Phi(z)) for a standard normal z. That one
statement gives its bounds, its free variable z, and its draws.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import scipy  # It loads scipy.stats, which is slow, only when that is named.
from scipy.special import ndtr, ndtri

from ekilib._core.bounds import Bounds
from ekilib._core.validate import Array

UPPER_TAIL = 2.0  # standard deviations, beyond which F is so near 1 that it loses digits
FARTHEST = 37.0  # standard deviations, beyond which a tail's probability underflows
# The distribution function, its complement, and their inverses, in SciPy's two interfaces.
INTERFACES = (("cdf", "sf", "ppf", "isf"), ("cdf", "ccdf", "icdf", "iccdf"))


class Marginals(Bounds):
    """Bounds whose transform makes each parameter's prior a standard normal."""

    def __init__(self, prior: Mapping[str, Any]) -> None:
        if not prior or not all(isinstance(name, str) for name in prior):
            raise ValueError(f"prior has the keys {list(prior)}; expected each parameter's name")
        self.names = tuple(prior)
        self._functions = [_functions(name, law) for name, law in prior.items()]
        lower, upper = np.array([law.support() for law in prior.values()], float).T
        super().__init__((lower, upper))

    def to_free(self, ensemble: Array) -> Array:
        self.require_inside(ensemble, self.names)
        free = self.locate(ensemble)
        for j, i in np.argwhere(~(np.abs(free) < FARTHEST))[:1]:
            raise ValueError(
                f"member {j} has the value {ensemble[j, i]} for parameter {self.names[i]!r}, "
                "which its prior all but rules out; expected the prior's order and units"
            )
        return free

    def locate(self, ensemble: Array) -> Array:
        free = np.empty_like(ensemble)
        for i, (below, above, _, _) in enumerate(self._functions):
            # Each tail has its own function, as 1 - F would lose the digits of the upper one.
            left, right = below(ensemble[:, i].astype(float)), above(ensemble[:, i].astype(float))
            free[:, i] = np.where(left < right, ndtri(left), -ndtri(right))
        return np.clip(free, -FARTHEST, FARTHEST)

    def to_user(self, free: Array) -> Array:
        rows = free.reshape(-1, len(self.names))
        z, values = np.clip(rows, -FARTHEST, FARTHEST, dtype=float), np.empty_like(rows)
        with np.errstate(over="ignore", divide="ignore"):
            for i, (_, _, lower, upper) in enumerate(self._functions):
                values[:, i] = lower(ndtr(z[:, i]))
                if (is_high := z[:, i] > UPPER_TAIL).any():
                    values[is_high, i] = upper(ndtr(-z[is_high, i]))
        return self.strictly_inside(values).reshape(free.shape)


def _functions(name: str, law: Any) -> list[Any]:
    found = [names for names in INTERFACES if all(hasattr(law, each) for each in names)]
    if callable(law):
        problem = "a family that is not frozen: call it with its parameters"
    elif not found:
        problem = (
            f"a {type(law).__name__}. Keep a fixed value inside the model, give a range as "
            "stats.uniform(lower, width), and give correlated parameters as prior=(mean, cov)"
        )
    else:
        functions = [getattr(law, each) for each in found[0]]
        with np.errstate(all="ignore"):
            lower, upper = functions[2](0.25), functions[3](0.25)
            shares = np.array([functions[0](lower), functions[1](upper)])
        if shares.shape == (2,) and hasattr(law, "pdf") and np.allclose(shares, 0.25, 1e-3):
            return functions
        problem = (
            f"one with the quartiles {lower} and {upper}. It needs valid parameters and a positive "
            "scale. Round a whole number inside the model, give each entry of a vector a name, "
            "and write a vague prior over many decades as stats.loguniform(1e-6, 1e6)"
        )
    raise ValueError(
        f"expected one continuous SciPy distribution, such as stats.norm(0, 1), as the prior of "
        f"{name!r}; found {problem}"
    )


def describe_laws(prior: Mapping[str, Any]) -> list[dict[str, Any]]:
    """Each distribution as its name in scipy.stats and its numbers, which a file can hold."""
    described = []
    for name, law in prior.items():
        family = getattr(law, "dist", law)
        namesake = getattr(scipy.stats, getattr(family, "name", ""), None)
        if type(family).__name__ != type(namesake).__name__:
            raise ValueError(
                f"the prior of {name!r} is a {type(family).__name__}, which cannot be saved; "
                "expected one of scipy.stats' named families, such as stats.lognorm(0.5, scale=2)"
            )
        keys = [*(family.shapes or "").replace(",", " ").split(), "loc", "scale"]
        numbers = {"loc": 0, "scale": 1} | dict(zip(keys, law.args, strict=False)) | law.kwds
        numbers = {key: float(value) for key, value in numbers.items()}
        described.append({"name": name, "family": family.name, "numbers": numbers})
    return described


def restore_laws(described: Any) -> dict[str, Any]:
    """The prior that `describe_laws` described."""
    families = [getattr(scipy.stats, entry["family"]) for entry in described]
    if not all(isinstance(family, scipy.stats.rv_continuous) for family in families):
        raise ValueError("the prior names something that is no distribution")
    return {e["name"]: f(**e["numbers"]) for e, f in zip(described, families, strict=True)}
