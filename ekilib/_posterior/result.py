"""What `sample` returns."""

from dataclasses import dataclass
from importlib import import_module
from typing import Any

import numpy as np

from ekilib._core.free import FreeProblem
from ekilib._core.table import MAX_ROWS, Summary
from ekilib._core.validate import Array, as_number
from ekilib._policy.checks import Check, exact_fit, noise_like
from ekilib._posterior.record import Record
from ekilib._posterior.standard import StandardPrior, unnamed
from ekilib._posterior.target import Answer

LEAST_DRAWS = 200  # are kept, however many unknowns there are
DIMENSIONS = ("chain", "draw")  # ArviZ's, which no variable may be called
NOT_NOISE = (
    "They are the model's error, or noise with correlations, so the intervals are too narrow. "
    "Mend the model, or put the correlations in noise_cov."
)


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Posterior:
    """Draws from a posterior, and whether to trust them. Print it for a summary.

    Attributes
    ----------
    draws : ndarray, shape (N, d)
        Equally weighted, in your units. They may repeat. For the method "importance", the check
        "effective size" says how many independent draws they are worth.
    names : tuple of str
        Those of the prior, or "u[0]", "u[1]" and so on.
    outputs : ndarray, shape (M, K)
        The model's outputs at M points that stand for the posterior. For the method "emulator"
        they are the emulator's, which are free of the model's noise.
    method : str
    checks : tuple
        Each has a `name`, whether it `passed`, what it `found`, and `advice` for a failure.
    n_evals : int
        How many members the model evaluated.
    n_failed : int
        How many of those failed.
    first_failure : str or None
        What went wrong with the first of them.
    noise_factor : float
        With ``estimate_noise=True``, the estimated factor on ``noise_cov``. Otherwise 1.
    noise_factors : ndarray, shape (M,)
        A draw of that factor for each row of `outputs`.
    prior_factor : float
        With ``estimate_prior=True``, the estimated factor on the prior's covariance. Otherwise 1.
    log_evidence : float or None
        The log of the data's probability density under the model, the noise and the prior. Of two
        priors or models for the same data, the one with the greater value explains them better.
        With ``estimate_noise=True``, only the method "field" gives it.
    n_rounds : int
        How many batches of runs were made, one after another.
    sampler : Sampler or None
        If the call was interrupted, ``posterior.sampler.run()`` goes on with it.
    """

    draws: Array
    names: tuple[str, ...]
    outputs: Array
    method: str
    checks: tuple[Check, ...]
    n_evals: int
    n_failed: int = 0
    first_failure: str | None = None
    noise_factor: float = 1.0
    prior_factor: float = 1.0
    log_evidence: float | None = None
    n_rounds: int = 0
    noise_factors: Array | float = 1.0
    sampler: Any = None

    @property
    def mean(self) -> Array:
        """The mean of the draws, (d,)."""
        return self.draws.mean(axis=0)

    @property
    def std(self) -> Array:
        """Their standard deviation, (d,)."""
        return self.draws.std(axis=0)

    @property
    def trusted(self) -> bool:
        """Whether every check passed. No check can see a mode that no run came near."""
        return all(check.passed for check in self.checks)

    def interval(self, level: float = 0.95) -> Array:
        """The lower and upper ends, (2, d), of the central intervals that hold this probability."""
        return central_interval(self.draws, level)

    def to_pandas(self) -> Any:
        """The draws as a DataFrame, with a column for each name. It needs pandas."""
        return import_module("pandas").DataFrame(self.draws, columns=self.names, copy=True)

    def to_arviz(self) -> Any:
        """The draws as one chain, in the Dataset that ArviZ's functions take. It needs ArviZ.

        They are no Markov chain, so ArviZ's effective sizes and R-hat say nothing about them.
        ArviZ keeps the names "chain" and "draw" for itself, and its files cannot hold a slash. So
        those two gain an underscore, and a slash becomes the division slash, U+2215.
        """
        arviz, chain = import_module("arviz"), self.draws[None].copy()
        if self.names == unnamed(len(self.names)):
            return arviz.convert_to_dataset({"u": chain})
        columns: dict[str, Array] = {}
        for i, name in enumerate(self.names):
            key = name.replace("/", "\N{DIVISION SLASH}")
            while key in (*DIMENSIONS, *columns) or (key != name and key in self.names):
                key += "_"
            columns[key] = chain[..., i]
        return arviz.convert_to_dataset(columns)

    def _summary(self) -> Summary:
        runs = f"{self.n_evals:,}"
        if self.n_failed:
            runs += f", of which {self.n_failed:,} failed ({self.first_failure})"
        facts = [("trusted", "yes" if self.trusted else "NO"), ("method", self.method)]
        facts += [("model runs", runs), ("rounds", f"{self.n_rounds:,}")]
        facts += [("noise factor", f"{self.noise_factor:.3g}")] * (self.noise_factor != 1)
        facts += [("prior factor", f"{self.prior_factor:.3g}")] * (self.prior_factor != 1)
        rows = []
        for name, column in zip(self.names, self.draws[:, :MAX_ROWS].T, strict=False):
            values = column.mean(), column.std(), *central_interval(column, 0.95)
            rows.append(
                [name, *(_rounded(value, values[1], values[2] * values[3] > 0) for value in values)]
            )
        header = ("parameter", "mean", "std", "2.5%", "97.5%")
        return Summary(facts, header, rows, len(self.names), [str(c) for c in self.checks])

    def __repr__(self) -> str:
        return self._summary().text()

    def _repr_html_(self) -> str:
        return self._summary().html()


def as_posterior(
    answer: Answer,
    problem: FreeProblem,
    prior: StandardPrior,
    record: Record,
    method: str,
    sampler: Any = None,
) -> Posterior:
    """An algorithm's answer in the user's units."""
    checks, noise, factors = list(answer.checks), problem.noise, np.asarray(answer.noise_factors)
    if problem.stated.estimate_noise and len(answer.residuals):
        checks.append(noise_like(answer.residuals.mean(axis=0), NOT_NOISE, exact_fit(problem)))
    evidence = answer.log_evidence
    if evidence is not None:  # Whitening multiplied the density by the root of a determinant.
        evidence -= noise.log_root_determinant()
    return Posterior(
        draws=prior.to_user(answer.draws[: max(prior.most_rows, LEAST_DRAWS)]),
        names=prior.names,
        outputs=problem.y - noise.unwhiten(answer.residuals),
        method=method,
        checks=tuple(checks),
        n_evals=record.n_evals,
        n_rounds=len(record.rounds),
        n_failed=record.failures.number,
        first_failure=record.failures.first,
        # With few data the factor has no finite mean, but its inverse has.
        noise_factor=answer.noise_factor or float(1 / np.mean(1 / factors)),
        noise_factors=np.broadcast_to(factors, len(answer.residuals)),
        prior_factor=answer.prior_factor,
        log_evidence=evidence,
        sampler=sampler,
    )


def central_interval(draws: Array, level: float) -> Array:
    """The quantiles of each column between which lies the probability `level`."""
    if not 0 < as_number(level, "level") < 1:
        raise ValueError(f"level is {level}; expected a probability between 0 and 1, such as 0.95")
    return np.quantile(draws, [(1 - level) / 2, (1 + level) / 2], axis=0)


def _rounded(value: float, std: float, is_skewed: bool) -> str:
    """Down to the second digit of the standard deviation, as later ones are sampling error.

    The draws of a skewed parameter keep one sign, and its small values two digits.
    """
    if not 0 < std < np.inf:
        return f"{value:.6g}"
    if is_skewed and abs(value) < std:
        return f"{value:.2g}"
    last = int(np.floor(np.log10(std))) - 1
    if -7 <= last <= 4:
        return f"{round(value, -last):z.{max(-last, 0)}f}"
    return f"{value:.{max(int(np.floor(np.log10(abs(value) or std))) - last, 0)}e}"
