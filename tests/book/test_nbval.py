"""nbval bites: it passes a faithful notebook, and fails each way of being unfaithful."""

import copy
import os
import re
import subprocess
import sys

import pytest
from nbformat.v4 import new_code_cell, new_notebook

from tools import CHAPTERS, ROOT, ToolError
from tools.execution import code_cells, execute, keep_text, read, write
from tools.kernels import other_round_off

CELLS = {
    "printed": "print(6 * 7)",
    "quoted": "from ekilib.plots import quote\nquote('answer', 6 * 7)",
    "cleared": "print(6 * 7)",
    "emptied": "print(6 * 7)",
    "exempt": "print(6 * 7)",
    "processor": "import numpy\nprint(numpy.show_config('dicts')['SIMD Extensions'].get('found'))",
    "resized": "import matplotlib.pyplot as plt\nplt.plot([0, 1])\nplt.show()",
    "faithful": "import matplotlib.pyplot as plt\nquote('n', 1)\nplt.plot([0, 1])\nplt.show()",
}


@pytest.fixture(scope="module")
def verdicts(tmp_path_factory):
    """What nbval says of each cell, after some were tampered with."""
    folder = tmp_path_factory.mktemp("nbval")
    notebook = new_notebook(cells=[new_code_cell(source) for source in CELLS.values()])
    keep_text(execute(notebook, folder / "page.ipynb", "text").notebook)
    cells = dict(zip(CELLS, notebook.cells, strict=True))
    cells["printed"].outputs[0].text = "43\n"
    record = cells["quoted"].outputs[0].data
    record.update({mime: text.replace("42", "43") for mime, text in record.items()})
    cells["resized"].source = cells["resized"].source.replace("plot([0, 1])", "subplots(2)")
    cells["cleared"].update(outputs=[], execution_count=None)
    cells["emptied"].update(outputs=[])
    cells["exempt"].metadata.tags = ["nbval-ignore-output"]
    write(notebook, folder / "page.ipynb")
    # In the shared kernel, this follows a notebook that has set the name.
    alone = new_code_cell("assert 'quote' not in dir()", execution_count=1)
    write(new_notebook(cells=[alone], metadata=notebook.metadata), folder / "second.ipynb")
    command = ["pytest", "-p", "tools.strict_nbval", "--nbval", "-v", f"--rootdir={folder}", folder]
    run = subprocess.run([sys.executable, "-m", *command], cwd=ROOT, capture_output=True, text=True)
    found = re.findall(r"Cell \d (PASSED|FAILED)", run.stdout)
    return dict(zip([*CELLS, "second"], found, strict=True))


def test_a_chapter_inherits_no_name_from_the_one_before(verdicts):
    assert verdicts["second"] == "PASSED"


def test_a_faithful_cell_passes_without_its_picture(verdicts):
    assert verdicts["faithful"] == "PASSED"


@pytest.mark.parametrize("cell", ["printed", "quoted", "resized"])
def test_a_changed_stored_number_fails(verdicts, cell):
    assert verdicts[cell] == "FAILED"


@pytest.mark.parametrize("cell", ["cleared", "emptied", "exempt"])
def test_a_cell_with_nothing_to_compare_is_refused(verdicts, cell):
    assert verdicts[cell] == "FAILED"


@pytest.mark.skipif(
    "OPENBLAS_CORETYPE" in os.environ or not other_round_off()["NPY_DISABLE_CPU_FEATURES"],
    reason="NumPy has no other routines to turn to, or they were chosen already",
)
def test_a_cell_that_depends_on_the_processor_fails(verdicts):
    assert verdicts["processor"] == "FAILED"


def test_a_chapter_that_warns_is_not_stored(tmp_path):
    notebook = new_notebook(cells=[new_code_cell("import warnings; warnings.warn('careful')")])
    with pytest.raises(ToolError, match="(?s)wrote to stderr.*careful"):
        execute(notebook, tmp_path / "page.ipynb", "text")


@pytest.mark.parametrize("path", sorted(CHAPTERS.glob("*.ipynb")), ids=lambda path: path.stem)
def test_a_chapter_stores_one_run_from_top_to_bottom_as_text(path):
    notebook = read(path)
    cells = code_cells(notebook)
    assert [cell.execution_count for cell in cells] == list(range(1, len(cells) + 1))
    stripped = copy.deepcopy(notebook)
    keep_text(stripped)
    assert notebook == stripped, "it holds pictures or widgets: use `python -m tools refresh`"
