"""How often `sample` says "trusted" while its answer is wrong, on hard posteriors.

Each shape has one or two unknowns, so quadrature gives its true means and deviations. To make 6 or
20 unknowns, it is joined by independent pairs with a linear model. "Noisy" adds noise as large as
the data's to every output of the model. An answer is wrong if any mean is off by more than 0.3
deviations, or any deviation by more than a factor 1.33. The last group of shapes has a model that
fails or cannot fit. Where it fails, the right answer is that of the model without the fault.

The families have 30 to 200 unknowns and new data for each seed. Their unknowns are independent,
or are so given one of them, so quadrature again gives the truth. The last four were written after
the scan of the axes, but were in view when the budget for "importance" was set.
Odd seeds run in batches of 30.

    python benchmarks/posterior_trust.py [SEEDS [SHAPE or FAMILY ...]]
"""

import sys
import warnings
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import stats
from scipy.special import softmax

import ekilib as ek

NORMAL, UNIFORM, POSITIVE = stats.norm(), stats.uniform(), stats.lognorm(1.0)
TIMES = np.array([0.2, 0.5, 1, 2, 4])
SETTINGS = [(2, 100, False), (2, 500, False), (2, 3000, False), (6, 1000, False)]
SETTINGS += [(6, 3000, False), (20, 3000, False), (2, 3000, True)]  # unknowns, runs, noisy
SIZES = [(30, 1000), (30, 6000), (60, 3000), (60, 12_000), (200, 3000)]  # of the families
FINE = np.linspace(-6, 6, 6001)


@dataclass
class Shape:
    """`model(a, b)` lists the outputs. Without `y`, the data are the outputs at `truth`."""

    model: Callable
    noise_std: float
    priors: tuple = (NORMAL, NORMAL)
    truth: tuple = (0.0, 0.0)
    y: tuple | None = None
    fault: Callable | None = None  # (members, outputs, rng) -> outputs

    def outputs(self, members: np.ndarray) -> np.ndarray:
        return np.column_stack(self.model(*members.T))

    @cached_property
    def data(self) -> np.ndarray:
        truth = np.array([self.truth[: len(self.priors)]])
        return self.outputs(truth)[0] if self.y is None else np.array(self.y)

    @cached_property
    def exact(self) -> tuple[np.ndarray, np.ndarray]:
        axis = np.linspace(-5.5, 5.5, 1500)
        axes = [prior.ppf(NORMAL.cdf(axis)) for prior in self.priors]
        points = np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, len(axes))
        squares = sum(np.meshgrid(*[axis**2] * len(axes))).ravel()
        squares += np.sum((self.data - self.outputs(points)) ** 2, axis=1) / self.noise_std**2
        weights = np.exp((squares.min() - squares) / 2)
        mean = np.average(points, axis=0, weights=weights)
        return mean, np.average((points - mean) ** 2, axis=0, weights=weights) ** 0.5


def linear(a, b):
    return [10 * (a + b), a - b]


def spoilt(where: Callable, value: float = np.nan) -> Callable:
    return lambda members, outputs, rng: np.where(where(members, rng)[:, None], value, outputs)


PADDING = Shape(linear, 0.5, truth=(0.6, 0.4))
SHAPES = {
    "linear": PADDING,
    "banana": Shape(lambda a, b: [b - a * a], 0.2, y=(-0.5,)),
    "thin banana": Shape(lambda a, b: [b - a * a], 0.02, y=(-0.5,)),
    "funnel": Shape(lambda a, b: [b * np.exp(1.5 * a)], 0.3),
    "ring": Shape(lambda a, b: [np.hypot(a, b)], 0.05, y=(1.5,)),
    "unidentified": Shape(lambda a, b: [a], 0.01, y=(0.5,)),
    "product only": Shape(lambda a, b: [a * b], 0.05, (POSITIVE, stats.uniform(0.5, 2)), (1, 1)),
    "skewed, one unknown": Shape(lambda a: [np.exp(-a)], 0.15, (stats.expon(),), y=(0.2,)),
    "against a bound": Shape(lambda a, b: [a, a + b], 0.05, (UNIFORM, UNIFORM), y=(-0.03, 0.9)),
    "saturation": Shape(
        lambda a, b: [a * t / (b + t) for t in TIMES], 0.03, (POSITIVE, POSITIVE), (2, 4)
    ),
    "kink": Shape(lambda a, b: [2 * np.maximum(a, 0), abs(b - 0.3)], 0.2, y=(0.2, 0)),
    "staircase": Shape(lambda a, b: [np.round(10 * a) / 10, a + b], 0.1, truth=(0.5, 0.2)),
    "equal modes": Shape(lambda a, b: [2 * a * a, b], 0.1, truth=(1, 0.3)),
    "unequal modes": Shape(lambda a, b: [2 * (a - 0.3) * (a + 1.7), b], 0.1, truth=(0.3, 0.3)),
    "swapped rates": Shape(
        lambda a, b: [np.exp(-a * t) + np.exp(-b * t) for t in TIMES],
        0.02,
        (POSITIVE, POSITIVE),
        (0.4, 2.5),
    ),
    "aliased frequency": Shape(
        lambda a, b: [b * np.sin(a * t) for t in (1, 2, 3, 4)],
        0.1,
        (stats.uniform(0, 12), stats.uniform(0.5, 1)),
        (2, 1),
    ),
    "hidden minor mode": Shape(lambda a, b: [np.tanh(8 * a - 12) * (a + 1), b], 0.1, y=(0, 0.3)),
    "fails at random": Shape(linear, 0.5, fault=spoilt(lambda u, rng: rng.random(len(u)) < 0.2)),
    "fails far away": Shape(linear, 0.5, fault=spoilt(lambda u, rng: u[:, 0] > 1)),
    "fails in the bulk": Shape(linear, 0.5, fault=spoilt(lambda u, rng: u[:, 0] > 0.15)),
    "penalty far away": Shape(linear, 0.5, fault=spoilt(lambda u, rng: u[:, 0] > 1, 1e20)),
    "cannot fit": Shape(lambda a, b: [a, a, b], 0.1, y=(0, 1, 0)),
}


def trial(shape: Shape, n_unknowns: int, max_evals: int, noisy: bool, seed: int) -> tuple:
    """Whether the answer is trusted, and whether it is wrong."""
    parts, rng = [shape] + [PADDING] * (n_unknowns // 2 - 1), np.random.default_rng([seed, 1])
    edges = np.cumsum([len(part.priors) for part in parts])[:-1]
    std = np.concatenate([np.full(part.data.size, part.noise_std) for part in parts])

    def model(members):
        blocks = zip(parts, np.split(members, edges, axis=1), strict=True)
        outputs = np.hstack([part.outputs(block) for part, block in blocks])
        outputs += noisy * std * rng.standard_normal(outputs.shape)
        return shape.fault(members, outputs, rng) if shape.fault else outputs

    prior = {f"u{i}": law for i, law in enumerate(p for part in parts for p in part.priors)}
    y = np.concatenate([part.data for part in parts])
    problem = ek.InverseProblem(model, y, std**2, vectorized=True, prior=prior)
    trusted, is_off = verdict(problem, *np.hstack([part.exact for part in parts]), max_evals, seed)
    return trusted, is_off or shape is SHAPES["cannot fit"]


def verdict(problem: ek.InverseProblem, mean, std, max_evals: int, seed: int) -> tuple:
    posterior = ek.sample(
        problem, max_evals, batch_size=30 if seed % 2 else None, rng=seed, progress=False
    )
    is_off = np.any(abs(posterior.mean - mean) > 0.3 * std)
    is_off |= np.any(abs(np.log(posterior.std / std)) > np.log(1.33))
    return posterior.trusted, bool(is_off)


def named(model: Callable, y: np.ndarray, noise_std: float, laws: list) -> ek.InverseProblem:
    prior = {f"u{i}": law for i, law in enumerate(laws)}
    return ek.InverseProblem(model, y, noise_std**2, vectorized=True, prior=prior)


def one_by_one(law, model: Callable, noise_std: float) -> Callable:
    """Each unknown has the prior `law`, and one reading of its own."""

    def make(d: int, rng: np.random.Generator) -> tuple:
        y = model(law.rvs(d, random_state=rng)) + rng.normal(0, noise_std, d)
        values = law.ppf(NORMAL.cdf(FINE))
        weights = softmax(-(((y[:, None] - model(values)) / noise_std) ** 2 + FINE**2) / 2, axis=1)
        mean = weights @ values
        return named(model, y, noise_std, [law] * d), mean, (weights @ values**2 - mean**2) ** 0.5

    return make


def scaled(law, noise_std: float) -> Callable:
    """The first unknown has the prior `law`, and multiplies each of the others."""

    def make(d: int, rng: np.random.Generator) -> tuple:
        y = law.rvs(random_state=rng) * rng.standard_normal(d - 1) + rng.normal(0, noise_std, d - 1)
        scale = law.ppf(NORMAL.cdf(FINE))[:, None]
        total = scale**2 + noise_std**2
        weights = softmax(NORMAL.logpdf(FINE) + stats.norm.logpdf(y, 0, total**0.5).sum(axis=1))
        means = np.hstack([scale, scale * y / total])
        variances = np.hstack([0 * scale, noise_std**2 / total + 0 * y])
        mean = weights @ means
        problem = named(lambda u: u[:, :1] * u[:, 1:], y, noise_std, [law] + [NORMAL] * (d - 1))
        return problem, mean, (weights @ (variances + (means - mean) ** 2)) ** 0.5

    return make


def one_odd(model: Callable, noise_std: float) -> Callable:
    """Each unknown has one reading of its own: the first through `model`, the others directly."""

    def make(d: int, rng: np.random.Generator) -> tuple:
        def forward(u: np.ndarray) -> np.ndarray:
            return np.c_[model(u[:, 0]), u[:, 1:]]

        y = forward(rng.standard_normal((1, d)))[0] + rng.normal(0, noise_std, d)
        values = forward(np.tile(FINE[:, None], d)).T
        weights = softmax(-(((y[:, None] - values) / noise_std) ** 2 + FINE**2) / 2, axis=1)
        mean = weights @ FINE
        return (
            named(forward, y, noise_std, [NORMAL] * d),
            mean,
            (weights @ FINE**2 - mean**2) ** 0.5,
        )

    return make


FAMILIES = {
    "bounded, sharp data": one_by_one(UNIFORM, np.positive, 0.05),
    "bounded, weak data": one_by_one(stats.beta(2, 2), np.positive, 0.5),
    "skewed": one_by_one(stats.gamma(2), np.positive, 0.3),
    "skewed, read as logarithms": one_by_one(POSITIVE, np.log, 0.3),
    "hierarchical, vague scale": scaled(stats.lognorm(1, scale=0.5), 0.22),
    "hierarchical, known scale": scaled(stats.lognorm(0.03, scale=0.5), 0.5),
    "one reading saturates": one_odd(lambda a: np.tanh(2 * a), 0.1),
    "one reading is periodic": one_odd(lambda a: np.sin(2 * a), 0.1),
    "one reading folds twice": one_odd(lambda a: a**3 - 2 * a, 0.2),
    "one reading has a bump": one_odd(lambda a: a + 2 / (1 + 16 * (a - 0.5) ** 2), 0.1),
}


def family_trial(make: Callable, n_unknowns: int, max_evals: int, seed: int) -> tuple:
    return verdict(*make(n_unknowns, np.random.default_rng([seed, 2])), max_evals, seed)


def cell(counts: Counter) -> str:
    trusted, wrong = (
        counts[True, True] + counts[True, False],
        counts[True, True] + counts[False, True],
    )
    return f"{trusted} / {wrong} / " + (f"**{counts[True, True]}**" if counts[True, True] else "0")


def table(run: Callable, cases: dict, settings: list, seeds: range) -> None:
    heads = [f"d = {d}, {runs} runs" + ", noisy" * any(noisy) for d, runs, *noisy in settings]
    print("\n| |", " | ".join(heads), "|\n" + "|---" * (len(heads) + 1) + "|")
    totals = [Counter() for _ in settings]
    for name in [name for name in sys.argv[2:] or cases if name in cases]:
        row = [Counter(run(cases[name], *setting, s) for s in seeds) for setting in settings]
        totals = [total + counts for total, counts in zip(totals, row, strict=True)]
        print(f"| {name} |", " | ".join(map(cell, row)), "|", flush=True)
    print(f"| all {totals[0].total()} |", " | ".join(map(cell, totals)), "|")


def main() -> None:
    warnings.simplefilter("ignore", UserWarning)
    seeds = range(int(sys.argv[1]) if sys.argv[1:] else 8)
    print(f"Of {len(seeds)} seeds: trusted / wrong / both")
    table(trial, SHAPES, SETTINGS, seeds)
    table(family_trial, FAMILIES, SIZES, seeds)


if __name__ == "__main__":
    main()
