"""A reader may change a chapter: the author's checks are gone, and the rest does not need them."""

import re

import numpy as np
import pytest
from nbformat.v4 import new_code_cell, new_notebook

from ekilib._core.validate import as_generator
from tools import CHAPTERS
from tools.execution import code_cells, read
from tools.export import export_notebooks
from tools.export._assertions import without_checks
from tools.export._leaks import leaks
from tools.export._names import clashes
from tools.export._sizes import repeated_sizes
from tools.export.trial import run_changed

SOURCES = [path for path in sorted(CHAPTERS.glob("*.ipynb")) if code_cells(read(path))]
each_chapter = pytest.mark.parametrize("path", SOURCES, ids=lambda path: path.stem)


@pytest.fixture(scope="module")
def exported(tmp_path_factory):
    folder = tmp_path_factory.mktemp("notebooks")
    export_notebooks(folder, warn=print)
    return folder


def notebook_of(*sources):
    """A source that begins with # is folded."""
    cells = [new_code_cell(source) for source in sources]
    for cell in cells:
        if cell.source.startswith("#"):
            cell.metadata.update(tags=["hide-input"], jupyter={"source_hidden": True})
    return new_notebook(cells=cells)


@each_chapter
def test_the_chapter_runs_to_its_end_with_other_seeds_and_sizes(path, exported, tmp_path):
    run_changed(read(exported / path.name), tmp_path)


@each_chapter
def test_the_chapter_names_each_size_once_and_keeps_the_readers_names(path):
    notebook = read(path)
    assert [*clashes(notebook), *repeated_sizes(notebook)] == []


def test_both_kinds_of_seed_and_the_visible_sizes_are_changed(tmp_path):
    notebook = notebook_of(
        "import numpy as np\nfrom ekilib._core.validate import as_generator",
        "plain, own = np.random.default_rng(0).random(), as_generator(0).random()",
        "J, d, dt, seed, n_seeds = 20, 2, 20.0, 20, 20\nsizes = [8, 3000]\ny = [20]",
        "# folded\nbins = 20",
    )
    names = run_changed(notebook, tmp_path)
    assert names["plain"] != np.random.default_rng(0).random()
    assert names["own"] not in (as_generator(0).random(), names["plain"])
    found = [names[name] for name in ("J", "d", "dt", "seed", "n_seeds", "sizes", "y", "bins")]
    assert found == [13, 2, 20, 20, 3, [6, 903], [20], 20]


@pytest.mark.parametrize(
    "folded",
    [
        "path[19]",
        "explore(lambda n: path[n], alt='', n=Slider(range(20)))",
    ],
)
def test_a_folded_cell_with_a_size_of_its_own_fails(folded, tmp_path):
    visible = "from ekilib.widgets import Slider, explore\nn_steps = 20\npath = [0] * n_steps"
    with pytest.raises(IndexError):
        run_changed(notebook_of(visible, f"# folded\n{folded}"), tmp_path)


@pytest.mark.parametrize(
    ("code", "is_repeated"),
    [
        ("E = U / np.sqrt(12)", True),
        ("C = U.T @ U / 12", True),
        ("steps = [0.1] * 12", True),
        ("U = rng.uniform(0, 1, size=(12, 2))", True),
        ("ek.solve(problem, U, max_steps=12)", True),
        ("# folded\nmembers = 12", True),
        ("n_steps = 12", False),
        ("ek.solve(problem, U, rng=12)", False),
        ("ax.plot(12, 12, ms=12)", False),
        ("assert len(U) / 12 == 1", False),
    ],
)
def test_a_size_that_stands_twice_is_found(code, is_repeated):
    assert bool(list(repeated_sizes(notebook_of("J = 12", code)))) == is_repeated


def test_a_size_that_has_no_name_is_found_when_another_cell_repeats_it():
    (fault,) = repeated_sizes(notebook_of("U = rng.random((12, 2))", "#\nE = U / np.sqrt(12)"))
    assert "np.sqrt(12)" in fault


@pytest.mark.parametrize(
    ("cells", "name"),
    [
        (["a = 1", "#\na = 2"], "a"),
        (["a = 1", "#\nfor a in []: pass"], "a"),
        (["a = [1]", "#\na[0] = 2"], "a"),
        (["rng = default_rng(0)", "#\nrng = default_rng(1)"], "rng"),
        (["a = 1", "print(a)", "a = 2"], "a"),
        (["a = 1", "a += 1"], "a"),
        (["a = []", "a.append(1)"], "a"),
        (["a = 1\ndef f(): return a", "def g(): return f()\na = 2\ng()", "g()"], "a"),
        (["def f(): pass", "from ours import f\nf()", "f()"], "f"),
        (["a = 1\nprint(a)", "a = 2\nprint(a)"], None),
        (["#\nfig = 1\nprint(fig)", "fig = 2", "#\nfig = 3"], None),
        (["a = 1", "#\ndef draw():\n    a = 2\nb = [a for a in []]", "print(a)"], None),
        (["from b import a", "#\nfrom b import a", "a()"], None),
        (["rng = default_rng(0)", "rng.random()", "rng = default_rng(1)"], None),
    ],
)
def test_a_name_that_would_betray_a_reader_is_found(cells, name):
    found = [re.match(r"`(\w+)`", clash)[1] for clash in clashes(notebook_of(*cells))]
    assert found == ([name] if name else [])


def test_no_notebook_holds_an_assertion(exported):
    for path in exported.glob("*.ipynb"):
        text = "\n".join(cell.source for cell in read(path).cells)
        assert re.findall(r"(?m)^[ >]*(?:assert |np\.testing\.|quote\().*", text) == [], path.name


@each_chapter
def test_the_chapter_gives_the_same_results_without_its_checks(path):
    assert list(leaks(read(path))) == []


@pytest.mark.parametrize(
    ("code", "left"),
    [
        ("a = 1\n# Why.\nassert (\n    a\n), 'no'  # so\nb = 2", "a = 1\nb = 2"),
        ("a = 1\n\nnp.testing.assert_allclose(a, 1)\nquote('a', a)\n\nb = 2", "a = 1\n\nb = 2"),
        ("for a in b:\n    if a:\n        assert a\n    quote('a', a)", ""),
        ("for a in b:\n    print(a)\n    assert a", "for a in b:\n    print(a)"),
        ("if a:\n    assert b\n    assert c\nelse:\n    f()", "if a:\n    pass\nelse:\n    f()"),
        ("def f(a):\n    assert a", "def f(a):\n    pass"),
        ("try:\n    f()\nexcept E:\n    assert a", "try:\n    f()\nexcept E:\n    pass"),
        ("α = 'β'; assert α; b = 2", "α = 'β'; pass; b = 2"),
        ('text = """\nassert a\n"""', 'text = """\nassert a\n"""'),
    ],
)
def test_checks_are_taken_out_and_the_rest_is_kept(code, left):
    assert without_checks(code) == left


@pytest.mark.parametrize(
    ("hidden", "visible", "name"),
    [
        ("a = 1", "print(a)", "a"),
        ("a = 1", "a = a + 1", "a"),
        ("a = rng.random()", "b = rng.random()", "rng"),
        ("a = sample()", "b = sample()", "rng"),
        ("", "assert rng.random() < 1\nb = sample()", "rng"),
        ("a = 1", "a = 2\nprint(a)", None),
        ("a = 1", "b = [a for a in range(3)]\ndef f(a):\n    return a", None),
        ("a = rng.random()", "rng = np.random.default_rng(1)\nb = sample()", None),
    ],
)
def test_a_check_that_changes_later_results_is_found(hidden, visible, name):
    start = "rng = np.random.default_rng(0)\ndef sample():\n    return rng.random()"
    cells = [new_code_cell(source) for source in (start, hidden, visible)]
    cells[1].metadata.tags = ["hide-cell"]
    found = [re.search(r"uses `(\w+)`", leak)[1] for leak in leaks(new_notebook(cells=cells))]
    assert found == ([name] if name else [])
