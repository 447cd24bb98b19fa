"""The chapters as notebooks in plain Markdown, for Jupyter, Colab and the site's downloads.

Nothing is run and nothing is built: numbers come from the stored outputs, and theorems, equations,
figures and exercises are counted here as Sphinx counts them.
"""

import ast
from collections import Counter
from collections.abc import Callable, Iterator
from pathlib import Path

import nbformat
import yaml
from nbformat import NotebookNode
from nbformat.v4 import new_code_cell, new_markdown_cell, new_notebook

from tools import ROOT, ToolError
from tools.execution import code_cells, read, write
from tools.export._assertions import without_checks
from tools.export._citations import Bibliography
from tools.export._page import Page, Target
from tools.wheel import REQUIREMENT, WHEEL

FOLD_NOTE = "# Click to show or edit the code\n"


def export_notebooks(
    destination: Path, *, root: Path = ROOT, warn: Callable[[str], None] | None = None
) -> list[Path]:
    """Write `<stem>.ipynb` for each notebook of the book, and return the paths written.

    The author's assertions are left out, so that a reader may change a seed or a size.
    A notebook with solutions gets a second copy, `<stem>_solutions.ipynb`, that holds them.
    A construct that has no plain form raises a ToolError. So does a reference that leads nowhere,
    or a page that is missing, unless `warn` is there to be told instead.
    """
    config = yaml.safe_load((root / "_config.yml").read_text(encoding="utf-8"))
    bibliography = Bibliography([root / name for name in config["bibtex_bibfiles"]])
    report = warn or _refuse
    sources = list(_sources(root, report))
    targets: dict[str, Target] = {}

    def convert(report: Callable[[str], None], solutions: bool) -> dict[str, list[NotebookNode]]:
        shared: Counter[str] = Counter()  # pages without a number share one count
        converted = {}
        for path, number, notebook in sources:
            counts = Counter[str]() if number else shared
            page = Page(path.name, number, counts, targets, bibliography, report, solutions)
            if notebook is None:
                page.note_headings(path.read_text(encoding="utf-8"))
            else:
                converted[path.stem] = _cells(notebook, page)
        return converted

    convert(lambda _: None, True)  # fills `targets`, so that a reference may point ahead
    full, bare = convert(report, True), convert(lambda _: None, False)
    destination.mkdir(parents=True, exist_ok=True)
    written = []
    for stem in full:
        copies = {stem: bare[stem]}
        if [cell.source for cell in full[stem]] != [cell.source for cell in bare[stem]]:
            copies[f"{stem}_solutions"] = full[stem]
        for name, cells in copies.items():
            written.append(destination / f"{name}.ipynb")
            write(_notebook([new_markdown_cell(_preface(config)), *cells]), written[-1])
    return written


def _refuse(message: str) -> None:
    raise ToolError(message)


def _sources(
    root: Path, report: Callable[[str], None]
) -> Iterator[tuple[Path, str, NotebookNode | None]]:
    """Each page in reading order, with its chapter's number (or "") and its notebook, if any."""
    contents = yaml.safe_load((root / "_toc.yml").read_text(encoding="utf-8"))
    entries = [(contents["root"], False)] + [
        (chapter["file"], part.get("numbered", False))
        for part in contents["parts"]
        for chapter in part["chapters"]
    ]
    count = 0
    for name, numbered in entries:
        count += bool(numbered)
        number = str(count) if numbered else ""
        if (path := root / f"{name}.ipynb").exists():
            yield path, number, read(path)
        elif (path := root / f"{name}.md").exists():
            yield path, number, None
        else:
            report(f"_toc.yml lists {name}, which does not exist")


def _cells(notebook: NotebookNode, page: Page) -> list[NotebookNode]:
    for cell in code_cells(notebook):
        for output in cell.outputs:
            if record := output.get("metadata", {}).get("scrapbook"):
                text = output.data[record["mime_prefix"] + "text/plain"]
                page.quoted[record["name"]] = ast.literal_eval(text)
    cells: list[NotebookNode] = []
    for cell in notebook.cells:
        if cell.cell_type == "markdown":
            cells += map(new_markdown_cell, page.sections(cell.source))
            continue
        if cell.cell_type != "code":
            page.refuse(f"a {cell.cell_type} cell")
        tags = set(cell.metadata.get("tags", []))
        source = without_checks(cell.source)
        if "hide-cell" in tags or not source:
            continue
        cells.append(new_code_cell(source))
        if "hide-input" in tags:
            # Jupyter shows a folded cell's first line, which would be a stray piece of code.
            cells[-1].source = f"{FOLD_NOTE}{source}"
            cells[-1].metadata["jupyter"] = {"source_hidden": True}
        if figure := cell.metadata.get("mystnb", {}).get("figure"):
            cells.append(new_markdown_cell(page.caption(figure)))
    if references := page.references():
        cells.append(new_markdown_cell(references))
    return cells


def _preface(config: dict) -> str:
    address = config.get("repository", {}).get("url")
    online = f' On Colab, run `%pip install "ekilib[notebooks] @ git+{address}"` instead.'
    return (
        f"> From *{config['title']}*, under the CC BY 4.0 licence (text) and the MIT licence "
        "(code). Run all cells to draw the figures and start the sliders. Change what you like: "
        "the numbers in the text will stay those of the book's own run.\n>\n"
        f"> If `import ekilib` fails, download `{WHEEL}` with the Library button at the top of "
        "any chapter on the book's site, and put it beside this notebook. "
        f'Run `%pip install "{REQUIREMENT}"` in a new cell, then restart the kernel.'
    ) + (online if address else "")


def _notebook(cells: list[NotebookNode]) -> NotebookNode:
    for index, cell in enumerate(cells):
        cell.id = f"cell-{index}"  # random ids would make every export differ
    kernel = {"display_name": "Python 3", "language": "python", "name": "python3"}
    metadata = nbformat.from_dict({"kernelspec": kernel, "language_info": {"name": "python"}})
    return new_notebook(cells=cells, metadata=metadata)
