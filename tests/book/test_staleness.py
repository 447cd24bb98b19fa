"""A second build reuses a chapter's outputs, unless the library has changed."""

import os
import re
import shutil
import subprocess
import sys

from nbformat.v4 import new_code_cell, new_markdown_cell, new_notebook

from tools import ROOT
from tools.execution import keep_text, write
from tools.tasks import STRICT

PAGE = """\
import os, uuid
from ekilib import planted
print(planted.COLOUR, os.environ["EKILIB_EXPLORERS"], uuid.uuid4())"""
# One process makes all three builds, as starting takes longer than building.
BUILDS = """\
import pathlib, sys
from jupyter_book.cli.main import main
for number, (colour, *options) in enumerate([["ochre"], ["ochre", "--all"], ["crimson"]]):
    pathlib.Path("../library/ekilib/planted.py").write_text(f"COLOUR = {colour!r}")
    main(["build", *sys.argv[1:], *options], standalone_mode=False)
    pathlib.Path(f"../{number}.html").write_bytes(open("_build/html/page.html", "rb").read())"""


def test_a_change_in_the_library_reaches_the_page(tmp_path):
    library, book = tmp_path / "library" / "ekilib", tmp_path / "book"
    shutil.copytree(ROOT / "ekilib", library)
    book.mkdir()
    notebook = new_notebook(cells=[new_markdown_cell("# Page"), new_code_cell(PAGE)])
    keep_text(notebook)
    write(notebook, book / "page.ipynb")
    (book / "index.md").write_text("# Book\n")
    (book / "_toc.yml").write_text("format: jb-book\nroot: index\nchapters: [{file: page}]\n")

    options = [book, "--config", ROOT / "_config.yml", "--path-output", book, *STRICT]
    variables = os.environ | {"PYTHONPATH": str(library.parent)}
    subprocess.run([sys.executable, "-c", BUILDS, *options], cwd=book, env=variables, check=True)
    pages = [(tmp_path / f"{number}.html").read_text(encoding="utf-8") for number in range(3)]
    first, again, changed = (re.search(r"\w+ frames [\w-]{36}", page)[0] for page in pages)
    assert first.startswith("ochre") and again == first and changed.startswith("crimson")
