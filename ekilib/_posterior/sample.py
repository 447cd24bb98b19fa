"""`sample`: from a problem with a prior to draws from its posterior."""

import inspect
from typing import Any

from ekilib._core.problem import InverseProblem
from ekilib._posterior.result import Posterior
from ekilib._posterior.sampler import Sampler


def sample(problem: InverseProblem, max_evals: int = 3000, **options: Any) -> Posterior:
    """Draw from the posterior, without derivatives, and say whether to trust the draws.

    Parameters
    ----------
    problem : InverseProblem
        It must have a ``prior``. One given as (mean, cov) is cut off at any ``bounds``, and must
        then have no correlations.
    max_evals : int
        The most model runs to make, up to a million. "importance" uses them all, and the other
        methods stop once fresh runs confirm them.
    method : str
        - "importance": find the modes from many starts, draw about them, and weight the draws by
          the true posterior.
        - "emulator": fit a Gaussian process to all runs so far, draw from the posterior that it
          implies, and run the model there, round by round. For a noisy model the answer is the
          posterior of its mean output, so ``noise_cov`` is the noise of the data alone.
        - "field": for many unknowns. A Gaussian from the prior's leading terms, in which the
          dropped terms and the model's curvature count as noise. It alone honours
          ``estimate_prior``.
        - "auto": "importance" if there are 2,000 runs and 50 for each unknown, or 100 under a
          prior with correlations. Otherwise "emulator" if there are 20 for each of up to 24
          unknowns, and else "field". The first runs may change that: a noisy model gets
          "emulator", and a large linear one "field".
    batch_size : int, optional
        How many runs can be made at once. Every batch but the last has this size, unless the
        budget holds too few such batches to learn from: "emulator" needs 6, "field" 12 and
        "importance" 30.
    rng : int or numpy.random.Generator, optional
    executor, timeout, progress
        As for :func:`solve`.
    checkpoint : path, optional
        A new file, to which the runs are saved after each batch. :meth:`Sampler.load` reads it.

    Returns
    -------
    Posterior
        After Ctrl-C it is not trusted, and its ``sampler.run()`` goes on from the last batch.

    Warns
    -----
    FitWarning
        If a check failed, so that the result is not `trusted`.

    Raises
    ------
    ModelError
        If nearly every run fails, or the executor breaks. Its ``sampler`` holds the runs so far.

    Examples
    --------
    The prior N(1, 1) and the observation 3, with variance 1, give the posterior N(2, 1/2).

    >>> problem = InverseProblem([[1.0]], y=[3.0], noise_cov=1.0, prior=([1.0], 1.0))
    >>> posterior = sample(problem, rng=0)
    >>> print(f"{posterior.mean[0]:.1f} {posterior.std[0] ** 2:.1f} {posterior.trusted}")
    2.0 0.5 True
    """
    return Sampler(problem, max_evals, **options).run()


vars(sample)["__signature__"] = inspect.signature(Sampler).replace(return_annotation=Posterior)
