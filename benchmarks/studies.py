"""The studies over many seeds that the chapters quote, and that are too slow for them to run.

Each claim is printed with its figure, and the script fails if one of them is false.
"""

import ast
import json
import sys
import warnings
from pathlib import Path

import numpy as np
from scipy.signal import lfilter

import ekilib as ek
from ekilib.problems import elliptic, fonseca_fleming

CHAPTERS = Path(__file__).parents[1] / "chapters"
TIMES = np.geomspace(1e-2, 1e3, 21)
NOISE = 0.01
SOURCES = {
    "wave": lambda rod, rng: rod.truth,
    "bump": lambda rod, rng: 2 * np.exp(-16 * (rod.x - 2) ** 2),
    "prior draw": lambda rod, rng: rod.sample_prior(1, rng)[0],
}
# A source, and the noise that the method is told.
CASES = [("bump", NOISE), ("prior draw", NOISE), ("wave", 3 * NOISE), ("wave", NOISE / 3)]


def cells(chapter, kind):
    notebook = json.loads((CHAPTERS / f"{chapter}.ipynb").read_text(encoding="utf-8"))
    return ["".join(cell["source"]) for cell in notebook["cells"] if cell["cell_type"] == kind]


def printed_gcv():
    """The function as the chapter on stabilised inversion prints it."""
    statements = ast.parse("\n".join(cells("10_stabilised", "code"))).body
    (definition,) = (node for node in statements if getattr(node, "name", "") == "gcv")
    namespace = {"np": np}
    exec(ast.unparse(definition), namespace)
    return namespace["gcv"]


def stopped_and_best(seeds, source, assumed=NOISE, correlation=0.0):
    """For each seed, the error where cross-validation stops, and the least error."""
    rod, gcv, rows = elliptic(rng=0), printed_gcv(), []
    G, (variances, vectors) = rod.problem.forward, np.linalg.eigh(rod.prior_cov)
    factor = (vectors * np.sqrt(variances))[:, -50:]
    options = {"alpha": 0.1, "beta": -1, "inflation_cov": ek.LowRank(factor), "rtol": 0.3}
    for rng in map(np.random.default_rng, seeds):
        white = rng.normal(0, NOISE, len(G))
        noise = lfilter([(1 - correlation**2) ** 0.5], [1, -correlation], white)
        truth = SOURCES[source](rod, rng)
        problem = ek.InverseProblem(G, G @ truth + noise, assumed**2)
        run = ek.flow(problem, rod.sample_prior(20, rng), TIMES, **options)
        errors = np.linalg.norm(run.history.means - truth, axis=1) / np.linalg.norm(truth)
        rows.append([errors[gcv(run, G, 0.9**0.5 * factor, assumed).argmin()], errors.min()])
    return np.transpose(rows)


def elliptic_errors(seeds):
    """For each seed, the stabilised flow's error at the noise, and that over the classical one."""
    rows = []
    for rng in map(np.random.default_rng, seeds):
        rod = elliptic(rng=rng)
        problem, start = rod.problem, rod.sample_prior(20, rng)
        options = {"alpha": 0.1, "beta": -1, "inflation_cov": rod.prior_cov}
        run = ek.flow(problem, start, [1.2], stop=problem.misfit(rod.truth), **options)
        error = rod.error(run.mean) if run.reason == "discrepancy" else np.inf
        rows.append([error, error / rod.error(ek.flow(problem, start, run.times).mean)])
    return np.transpose(rows)


def confined_wells(seeds):
    """For each seed, the IGD of five classical members on the wells in ten dimensions."""
    example, igds = fonseca_fleming(10), []
    options = {"method": "stabilised", "alpha": 1, "tol": 1e-3, "max_evals": 4000}
    for rng in map(np.random.default_rng, seeds):
        ensemble = example.sample_ensemble(5, rng)
        with warnings.catch_warnings(action="ignore"):  # of holes, which the IGD counts
            front = ek.pareto_front(example.problems, ensemble, 22, rng=rng, **options)
        igds.append(ek.igd(front.misfits, example.front()))
    return np.array(igds)


def claims():
    """Each figure's name, its value, and the least and greatest values that the book allows."""
    errors, ratios = elliptic_errors(range(30))
    yield "stabilised flow, median error", np.median(errors), 0, 0.30
    yield "stabilised flow, worst error", errors.max(), 0, 0.55
    yield "stabilised over classical error, median", np.median(ratios), 0, 0.5
    yield "stabilised over classical error, worst", ratios.max(), 0, 0.8
    seeds = range(20)
    for source, assumed in CASES:
        stopped, best = stopped_and_best(seeds, source, assumed)
        name = f"cross-validation, {source}, told {assumed:.2g}: median excess error"
        yield name, np.median(stopped - best), 0, 0.03
    stopped, best = stopped_and_best(seeds, "wave", correlation=0.8)
    yield "cross-validation, correlated noise: over the best", np.median(stopped / best), 3, np.inf
    yield "wells, classical: least IGD", confined_wells(seeds).min(), 0.1, np.inf


if __name__ == "__main__":
    false = []
    for name, value, least, greatest in claims():
        print(f"{name}: {value:.3g}", flush=True)
        if not least <= value <= greatest:
            false.append(f"{name} is not between {least:.3g} and {greatest:.3g}")
    sys.exit("\n".join(false) or None)
