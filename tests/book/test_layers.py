"""Imports point one way: from the presentation down to the core."""

import ast
import re
import subprocess
import sys

import pytest

from tools import ROOT

LIBRARY = ROOT / "ekilib"
LAYERS = [
    {"_core"},
    {"_policy"},
    {"_methods"},
    {"_run"},
    {"_continuous", "_meanfield", "_posterior"},
    {"_multiobjective", "_public", "__init__"},
    {"problems"},
    {"plots", "widgets", "checks"},
]
NUMERICAL = {"numpy", "scipy", "tqdm", *sys.stdlib_module_names}
NOTEBOOK = {"matplotlib", "PIL", "IPython", "ipywidgets"}


def layer(module):
    """The height of a module of ekilib, by the first part of its name."""
    top = (module + ".").split(".")[1]
    return next((height for height, names in enumerate(LAYERS) if top in names), 5)


def imports(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, "use absolute imports"
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


@pytest.mark.parametrize(
    "path", sorted(LIBRARY.rglob("*.py")), ids=lambda path: path.relative_to(LIBRARY).as_posix()
)
def test_a_module_imports_nothing_from_above(path):
    height = layer(".".join(path.relative_to(ROOT).with_suffix("").parts))
    for name in imports(path):
        package = name.split(".")[0]
        if package == "ekilib":
            assert layer(name) <= height, f"{name} is in a higher layer"
        else:
            assert package in (NUMERICAL | NOTEBOOK if height == 7 else NUMERICAL)


def test_only_the_free_problem_reaches_into_another_objects_private_members():
    found = set()
    for path in LIBRARY.glob("_*/*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            is_private = isinstance(node, ast.Attribute) and re.fullmatch(
                "_[a-z_]*[a-z]", node.attr
            )
            is_own = is_private and ast.unparse(node.value) in ("self", "eki", "sampler")
            if is_private and not is_own and node.attr not in ("_replace", "_asdict", "_fields"):
                found.add(path.name)
    assert found == {"free.py"}


def test_importing_the_library_loads_no_plotting_or_notebook_package():
    script = "import sys, ekilib.problems; from ekilib import *; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", script], cwd=ROOT, text=True).split()
    assert "ekilib" in loaded
    assert not {*NOTEBOOK, "scipy.stats"} & set(loaded)  # which would double the wait
