"""The built site's links and downloads, which need no browser to check."""

import difflib
import json
import re
import zipfile
from functools import cache
from html import unescape
from urllib.parse import unquote, urlsplit

import pytest
from bs4 import BeautifulSoup
from markdown_it import MarkdownIt
from mdit_py_plugins.dollarmath import dollarmath_plugin

from tools import CHAPTERS
from tools.execution import code_cells, read
from tools.export import FOLD_NOTE
from tools.export._assertions import without_checks
from tools.sphinx.repository import ARCHIVE
from tools.wheel import WHEEL

NOTEBOOKS = sorted(path.stem for path in CHAPTERS.glob("*.ipynb"))


@cache
def markup(path):
    """Without the explorers' pictures, which are most of its bytes."""
    return re.sub(r"base64,[\w+/=]+", "base64,", path.read_text(encoding="utf-8"), flags=re.A)


def parsed(path):
    """The page's article, with its listings emptied: they hold most of its elements."""
    article = re.search(r"<article.*</article>", markup(path), re.S)[0]
    return BeautifulSoup(re.sub(r"(?s)<pre>.*?</pre>", "<pre></pre>", article), "html.parser")


def attributes(path, names):
    return [unescape(value) for value in re.findall(rf'\s(?:{names})="([^"]*)"', markup(path))]


@cache
def anchors(path):
    return {"", "top", *attributes(path, "id")}


def plain(html):
    return unescape(re.sub("<.*?>", "", html))


def test_every_link_leads_to_a_file_and_an_anchor(site, address):
    page = site / address
    broken, links = [], set(attributes(page, "href|src"))
    assert links
    for link in links:
        parts = urlsplit(link)
        if parts.scheme:
            if parts.scheme in ("http", "https") and not re.match(r"\w+://\w[^/]*\.\w", link):
                broken.append(link)
            continue
        target = (page.parent / unquote(parts.path)).resolve() if parts.path else page
        if not (target.is_relative_to(site) and target.is_file()) or (
            target.suffix == ".html" and unquote(parts.fragment) not in anchors(target)
        ):
            broken.append(link)
    assert broken == []


def test_the_api_links_each_name_to_its_definition_and_each_type_to_its_entry(site):
    page = site / "chapters" / "api.html"
    article = parsed(page)
    for entry in article.select("dl.py:is(.function, .class) > dt"):
        file, line = entry.select_one("a:has(> .viewcode-link)")["href"].split("#")
        code = re.search(rf'<span id="{line}">.*', markup((page.parent / file).resolve()))[0]
        name = entry["id"].rpartition(".")[2]
        assert re.match(rf" *\d+(@|(def|class) {name}\b)", plain(code)), name
    solve = article.find(id="ekilib.solve").parent
    assert solve.select_one("li a[href='#ekilib.InverseProblem']")


@pytest.mark.parametrize("stem", ["welcome", "api"])
def test_the_wheel_that_a_page_installs_is_on_the_site(site, stem):
    page = site / "chapters" / f"{stem}.html"
    assert parsed(page).select_one(f'a[download][href$="notebooks/{WHEEL}"]')
    assert set(re.findall(r"[\w.-]+\.whl", plain(markup(page)))) == {WHEEL}


def test_the_repository_and_its_benchmarks_are_never_named_without_a_link(site):
    pages = sorted(site.glob("chapters/*.html"))
    assert any(">repository</a>" in markup(page) for page in pages)
    unlinked = r"book['’]s\s+repository|(?<!<span>)<code[^>]*><span[^>]*>benchmarks/\w+\.py"
    assert [(page.name, m) for page in pages for m in re.findall(unlinked, markup(page))] == []


def test_the_copy_of_the_repository_holds_the_book_and_no_coursework(site):
    if not any(ARCHIVE in link for link in attributes(site / "chapters/api.html", "href")):
        pytest.skip("the site links to a public repository")
    with zipfile.ZipFile(site / ARCHIVE) as archive:
        names = {name.partition("/")[2] for name in archive.namelist()}
    assert {"Makefile", "requirements.lock", "tools/__main__.py", "ekilib/__init__.py"} < names
    assert {f"chapters/{stem}.ipynb" for stem in NOTEBOOKS} < names
    assert not {name.partition("/")[0] for name in names} & {"course", "coursework", "tests"}


def download(site, stem, name):
    """The Markdown cells of the notebook that a page offers under this name, and its code cells."""
    page = site / "chapters" / f"{stem}.html"
    link = f"../notebooks/{name}.ipynb"
    assert link in attributes(page, "href"), f"{page.name} does not offer {name}.ipynb"
    return cells(page.parent / link)


def cells(path):
    found = json.loads(path.read_text(encoding="utf-8"))["cells"]
    return [
        [
            "".join(cell["source"]).removeprefix(FOLD_NOTE)
            for cell in found
            if cell["cell_type"] == kind
        ]
        for kind in ("markdown", "code")
    ]


def readers_code(stem):
    shown = [
        without_checks(cell.source)
        for cell in code_cells(read(CHAPTERS / f"{stem}.ipynb"))
        if "hide-cell" not in cell.metadata.get("tags", [])
    ]
    return list(filter(None, shown))


@pytest.mark.parametrize("stem", NOTEBOOKS)
def test_the_downloads_hold_the_code_and_say_what_the_page_says(site, stem):
    source, _ = cells(CHAPTERS / f"{stem}.ipynb")
    text, downloaded = download(site, stem, stem)
    assert downloaded == readers_code(stem)
    assert "Solution to" not in "".join(text)
    if "{solution}" in "".join(source):
        text, downloaded = download(site, stem, f"{stem}_solutions")
        assert downloaded == readers_code(stem)
    assert f'pip install "{WHEEL}' in text[0]
    body = "\n\n".join(cell for cell in text[1:] if not cell.startswith("## References\n"))
    ours, theirs = notebook_words(body), page_words(site / "chapters" / f"{stem}.html")
    assert len(ours) > 20
    differences = " ".join(difflib.unified_diff(ours, theirs, "notebook", "site"))
    assert not differences, differences


def words(soup):
    """Words, numbers and brackets: so every theorem's number, reference and citation."""
    return re.findall(r"\w+(?:\.\d+)*|[][();]", soup.get_text(" "))


def notebook_words(text):
    html = MarkdownIt().enable("table").use(dollarmath_plugin).render(text)
    soup = BeautifulSoup(html, "html.parser")
    for formula in soup.select(".math"):
        formula.replace_with("".join(f"({n})" for n in re.findall(r"\\tag{(.*?)}", formula.text)))
    for summary in soup.select("summary"):
        summary.string = re.sub(r"\$.*?\$", " ", summary.get_text(" "))
    for listing in soup.select("pre"):
        listing.decompose()
    return words(soup)


def page_words(path):
    soup = parsed(path).select_one("section")
    for cell in soup.select("div.cell"):
        cell.replace_with(*[caption.extract() for caption in cell.select("figcaption")], "")
    for formula in soup.select(".math"):
        formula.replace_with("".join(number.text for number in formula.select(".eqno")))
    for element in soup.select("pre, .chapter-links"):
        element.extract()
    return words(soup)
