"""Running a reader's notebook as a reader might change it: with other seeds and other sizes."""

import ast
import contextlib
import linecache
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any
from unittest.mock import patch

import matplotlib.pyplot as plt
import numpy as np
from nbformat import NotebookNode

from ekilib import widgets
from tools.execution import code_cells
from tools.export._sizes import sizes

SHIFT = 1000  # of every seed
SHRINK = 0.85  # the power of every size: 8 becomes 6, 20 becomes 13, and 3,000 becomes 903
REPEATS = dict.fromkeys(["n_seeds", "n_trials", "n_ensembles"], 3)  # a study shows a fault with few


def run_changed(notebook: NotebookNode, folder: Path) -> dict[str, Any]:
    """Run the cells in this process, and return their names. Figures are built, not rendered."""
    names: dict[str, Any] = {"__name__": "__main__"}
    with (
        contextlib.chdir(folder),
        plt.rc_context(),
        warnings.catch_warnings(action="ignore"),  # a changed run may fail to fit, and say so
        patch.object(np.random, "default_rng", _reseeded(np.random.default_rng)),
        patch.object(widgets, "explore", _draw_both_ends),
        patch.object(plt, "show", lambda: plt.close("all")),
    ):
        for number, cell in enumerate(code_cells(notebook), 1):
            code, file = ast.parse(cell.source), f"code cell {number}"
            if not cell.metadata.get("jupyter", {}).get("source_hidden"):
                for name, size in sizes(code):
                    size.value = REPEATS.get(name, round(ast.literal_eval(size) ** SHRINK))
            linecache.cache[file] = (0, None, cell.source.splitlines(True), file)  # for tracebacks
            try:
                exec(compile(code, file, "exec"), names)
            finally:
                plt.close("all")
    return names


def _reseeded(default_rng: Callable[..., np.random.Generator]) -> Callable[..., Any]:
    def reseeded(seed: Any = None) -> np.random.Generator:
        if isinstance(seed, np.random.SeedSequence):  # which ekilib makes of `rng=0`
            entropy = np.add(np.asarray(seed.entropy), SHIFT)
            seed = np.random.SeedSequence(np.asarray(entropy).tolist(), spawn_key=seed.spawn_key)
        elif isinstance(seed, int | np.integer | list | tuple):
            seed = np.add(seed, SHIFT)
        return default_rng(seed)

    return reseeded


def _draw_both_ends(draw: Callable[..., Any], *, alt: str, **sliders: widgets.Slider) -> None:
    for end in (0, -1):
        draw(**{name: slider.values[end] for name, slider in sliders.items()})
