"""The exercises in Chromium, with other hosts blocked.

Loading Python is the main cost, and then a browser profile. So the tests share two browsers, on a
small book that is built here from the chapters' starters. One has Python and nearly all the
exercises. The other never starts Python, and each test finds its storage empty.
"""

import json
import re
import subprocess
import sys
import threading

import nbformat
import pytest
from nbformat.v4 import new_code_cell, new_markdown_cell, new_notebook, new_output
from playwright.sync_api import expect

from tests.checks.printed import CHECKED, PLANTED, PRINTED, with_mistake
from tests.site.conftest import unavailable
from tools import ROOT, ToolError
from tools.inpage import assets
from tools.serve import open_server
from tools.sphinx.exercises import STAGE

STAGES = [name for name in CHECKED if STAGE.search(name)]
NAME = "eki-count"
PREFIX = "ekilib-answer:"
STORED = (ROOT / "tests/data/answer_v1.json").read_text(encoding="utf-8")
FIRST_DOWNLOAD = ROOT / "tests/data/answers_download_v1.json"  # as the site of 0.1.0 wrote it
SECOND_DOWNLOAD = ROOT / "tests/data/answers_download_v2.json"
PAGES = {"small": [NAME], "all": CHECKED}  # a name is on both, though in a book it has one page
# tests/checks tries every mistake. Here one of each chapter shows that naming works in WebAssembly.
MISTAKES = {m[0].partition("-")[0]: m for m in PLANTED if m[3]}
CONFIGURATION = """
from tools.sphinx.exercises import connect as setup
extensions = ["myst_nb"]
nb_execution_mode = "off"
html_theme = "basic"
"""
WITHOUT_NPM = """
from pathlib import Path
from tools.inpage import assets
import os
assets.FETCHED, os.environ["PATH"] = Path("absent"), ""
"""
# Scores of answers go through this, as typing and clicking each would cost a repaint.
ANSWER = """async ([name, code]) => {
    document.body.hidden = true;
    const block = document.querySelector(`[data-exercise="${name}"]`);
    const key = `ekilib-answer:${name}`, status = block.querySelector('[role=status]');
    const passed = JSON.parse(localStorage.getItem(key))?.passed ?? null;
    localStorage.setItem(key, JSON.stringify({version: 1, code, passed}));
    dispatchEvent(new StorageEvent('storage', {key}));
    block.querySelector('.answer-check').click();
    await new Promise(done => new MutationObserver((_, observer) =>
        status.matches('.busy') || done(observer.disconnect())).observe(status, {childList: true}));
    return [...status.children].map(line => line.textContent);
}"""

SHOW_ALONE = """block => {
    document.querySelectorAll('.cell').forEach(cell => cell.hidden = !cell.contains(block));
    document.body.hidden = false;
}"""

expect.set_options(timeout=120_000)


def build(folder, pages, configuration=""):
    (folder / "conf.py").write_text(CONFIGURATION + configuration)
    (folder / "index.md").write_text("\n".join(["# Book\n```{toctree}\n:numbered:", *pages, "```"]))
    for page, names in pages.items():
        cells = [new_markdown_cell(f"# The {page} page")]
        for name in names:
            output = new_output("stream", text=f"{name}: not attempted.\n")
            starter = {"metadata": {"tags": ["starter"]}, "outputs": [output]}
            cells.append(new_code_cell(PRINTED[name].starter, **starter))
        metadata = {"language_info": {"name": "python"}}
        nbformat.write(new_notebook(cells=cells, metadata=metadata), folder / f"{page}.ipynb")
    command = [sys.executable, "-m", "sphinx", "-W", folder, folder / "_build/html"]
    return subprocess.check_output(command, cwd=ROOT, text=True)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    try:
        assets.fetch()
    except ToolError as error:
        unavailable(str(error))
    source = tmp_path_factory.mktemp("book")
    build(source, PAGES)
    return source / "_build/html"


@pytest.fixture(scope="module")
def url(folder):
    with open_server(folder, 0) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}/"
        server.shutdown()


class Block:
    """An exercise as a reader uses it."""

    def __init__(self, page, name=NAME, root=None):
        self.page, self.root = page, page.locator(root or f'[data-exercise="{name}"]')
        self.editor = self.root.locator("[role=textbox]")
        self.output = self.root.get_by_label("Printed output")
        self.root.evaluate(SHOW_ALONE)

    def write(self, code):
        self.editor.press("ControlOrMeta+a")
        self.page.keyboard.insert_text(code)

    def press(self, button):
        self.root.locator("button:visible", has_text=button).click()

    def verdict(self):
        status = self.root.locator("[role=status]:not(.busy, :empty)")
        status.wait_for()
        return "\n".join(status.locator("div").all_text_contents())

    def check(self, code):
        self.write(code)
        self.editor.press("Shift+Enter")
        return self.verdict()

    def shows(self, text):
        self.root.get_by_text(text).first.wait_for()

    @property
    def code(self):
        self.editor.wait_for()
        return "\n".join(self.editor.locator(".cm-line").all_text_contents())


@pytest.fixture(scope="module")
def page(visit, url):
    with visit(url + "all.html") as reader:
        reader.page.wait_for_selector(".answers-progress")
        yield reader.page
        assert reader.errors == reader.outside == []


@pytest.fixture(scope="module")
def other(visit, url):
    with visit(url + "small.html") as reader:
        yield reader


@pytest.fixture
def small(other):
    page = other.page
    page.wait_for_selector(".answers-progress")
    store(page, {})
    yield Block(page)
    page.evaluate("document.querySelector('dialog')?.close()")
    assert other.errors == other.outside == []


@pytest.fixture
def spoilt(other, small, url):
    """For a test that leaves the page unfit for the next."""
    yield small
    assert other.errors == other.outside == []
    other.open(url + "small.html")


def stored(page):
    entries = page.evaluate("Object.entries(localStorage)")
    return {key.removeprefix(PREFIX): json.loads(text) for key, text in entries if PREFIX in key}


def record(code, passed=None):
    return {"version": 1, "code": code, "passed": passed}


def store(page, records):
    """Put these records, and no others, in the storage, as another tab would."""
    texts = {PREFIX + n: r if isinstance(r, str) else json.dumps(r) for n, r in records.items()}
    script = """texts => {
        const keys = [...Object.keys(localStorage), ...Object.keys(texts)];
        localStorage.clear();
        Object.assign(localStorage, texts);
        keys.forEach(key => dispatchEvent(new StorageEvent('storage', {key})));
    }"""
    page.evaluate(script, texts)


def download(page):
    page.evaluate("document.body.hidden = false")
    with page.expect_download() as event:
        page.locator("button", has_text="Download my answers").click()
    notebook = nbformat.read(event.value.path(), as_version=4)
    nbformat.validate(notebook)
    return notebook


def code_of(notebook):
    return [cell.source for cell in notebook.cells if cell.cell_type == "code"]


def load(page, *contents):
    """Choose files that hold these notebooks, as Jupyter saves them, or these bytes."""
    page.evaluate("document.body.hidden = false, document.querySelector('dialog')?.remove()")
    files = [
        {"name": "<i>.ipynb", "mimeType": "application/json", "buffer": content}
        for content in (
            c if isinstance(c, bytes) else nbformat.writes(c).encode() for c in contents
        )
    ]
    with page.expect_file_chooser() as event:
        page.locator("button", has_text="Load answers").click()
    event.value.set_files(files)
    return page.locator("dialog[open]")


def finish(dialog, text):
    expect(dialog).to_contain_text(text)
    dialog.locator("button", has_text="Close").click()


# With Python


def test_a_download_of_version_1_brings_back_its_answers_and_their_ticks(page):
    dialog = load(page, FIRST_DOWNLOAD.read_bytes())
    expect(dialog).to_contain_text("holds 3 answers. Loaded 3.")
    _, own, mixing, _, passed, latest, _ = code_of(nbformat.read(FIRST_DOWNLOAD, 4))
    expected = {"eki-own": record(own), "eki-mixing": record(mixing), NAME: record(latest, passed)}
    assert stored(page) == expected and not page.workers
    dialog.get_by_text("Check them now").click()
    finish(dialog, re.compile(r"eki-own: correct\..*eki-mixing: not yet\."))
    assert stored(page) == expected | {"eki-own": record(own, own)}


def test_a_later_stage_uses_ours_until_a_pass_of_the_earlier_one_is_loaded(page, small):
    first, second = STAGES[:2]
    function = PRINTED[first].function
    store(page, {})
    block = Block(page, second)
    assert block.check(PRINTED[second].code) == f"correct.\nUsed our {function}."
    own = f"{PRINTED[first].code}\nf = {function}\n{function} = lambda *a: print('mine') or f(*a)"
    store(small.page, {first: record("edited since", own)})
    finish(load(page, download(small.page)), "Loaded 1.")
    block.press("Check")
    assert block.verdict() == f"correct.\nUsed your {function} from Chapter 2."
    assert "mine" in block.output.text_content()
    block.root.get_by_label("Use my earlier stages").uncheck()
    block.press("Check")
    assert block.verdict().endswith(f"Used our {function}.")
    block.root.get_by_label("Use my earlier stages").check()


@pytest.mark.parametrize("name", CHECKED)
def test_the_starter_is_not_attempted_and_the_solution_passes(page, name):
    assert page.evaluate(ANSWER, [name, PRINTED[name].starter])[0] == "not attempted."
    verdict, *notes = page.evaluate(ANSWER, [name, PRINTED[name].code])
    assert verdict == "correct."
    assert all(re.fullmatch(r"Used (our \w+|your \w+ from Chapter \d)\.", n) for n in notes), notes


@pytest.mark.parametrize("chapter", MISTAKES, ids="{}-".format)
def test_a_planted_mistake_is_refused_with_its_message(page, chapter):
    name, old, new, message = MISTAKES[chapter]
    verdict, *_ = page.evaluate(ANSWER, [name, with_mistake(name, old, new)])
    assert verdict.startswith("not yet.")
    assert message in verdict


def test_output_and_errors_stay_text_and_a_missing_package_is_named(page):
    block = Block(page)
    verdict = block.check("print('<img src=x> é')\nimport scipy  # <img src=x>")
    assert "at line 2: import scipy  # <img src=x>\nThe package scipy is not available" in verdict
    assert block.output.text_content() == "<img src=x> é\n"
    assert block.root.locator("img").count() == 0


def test_a_pass_is_stored_and_an_error_after_it_has_another_colour(page):
    block, code = Block(page), f"{PRINTED[NAME].code}\ncheck({NAME!r}, count_steps)\n1 / 0"
    assert block.check(code).startswith("correct.\nZeroDivisionError")
    assert stored(page)[NAME] == record(code, code)
    block.shows("✓ Done")
    colours = "lines => new Set(lines.map(e => getComputedStyle(e).borderLeftColor)).size"
    assert block.root.locator("[role=status] div").evaluate_all(colours) == 2


def test_the_scratch_editor_comes_to_an_exercise_and_leaves_its_answer_alone(page):
    before = stored(page)
    Block(page).press("Scratch")
    scratch = Block(page, root=f'[data-exercise="{NAME}"] + .answer-scratch-box')
    expect(scratch.editor).to_be_focused()
    assert scratch.check("np.__version__") == "Finished."
    assert re.fullmatch(r"'[\d.]+'\n", scratch.output.text_content()), "not a final release"
    assert stored(page) == before | {"scratch-all": record("np.__version__")}
    for code in ("from ekilib import problems", "import ekilib; ekilib.problems"):
        assert "The rest of ekilib is not available" in scratch.check(code)


def test_an_endless_loop_can_be_stopped_and_a_memory_hog_is_refused(page):
    block = Block(page)
    block.write("print('started')\nwhile True: pass")
    block.editor.press("Shift+Enter")
    block.output.get_by_text("started").wait_for()
    block.press("Stop")
    assert block.verdict() == "Stopped."
    assert block.check("a = [np.empty(10**7) for _ in range(10)]").startswith("MemoryError")


def test_one_download_brings_the_whole_book_to_another_browser(page, small):
    records = {
        name: record(f"# {name} é\n\n", ["a", None][i % 2]) for i, name in enumerate(CHECKED)
    }
    records |= {NAME: record("same", "same"), "scratch-all": record("1"), "gone": record("", "x")}
    store(small.page, records)
    store(page, {})
    finish(
        load(page, download(small.page)), "Not in this edition, but kept for your downloads: gone"
    )
    assert stored(page) == records
    done = sum(records[name]["passed"] is not None for name in CHECKED)
    expect(page.locator(".answers-progress")).to_contain_text(f"{done} of {len(CHECKED)} done")
    expect(page.locator(".answers-risk")).to_be_empty()
    assert Block(page).code == "same"


# Without Python


def test_python_loads_only_when_wanted_and_a_failure_to_load_is_explained(other, small):
    small.write("x = 1")
    assert not small.page.workers and not any("/vendor-" in url for url in other.loaded)
    small.page.context.set_offline(True)
    small.press("Check")
    verdict = small.verdict()
    small.page.context.set_offline(False)
    other.errors.clear()
    assert verdict.startswith("Python could not be loaded")


def test_the_keyboard_is_not_trapped(small):
    keyboard, check = small.page.keyboard, small.root.locator(".answer-check:focus")
    small.editor.press("Tab")
    assert check.count() == 1 and small.code == PRINTED[NAME].starter
    keyboard.press("Shift+Tab")
    keyboard.press("ControlOrMeta+a")
    keyboard.type("if a / b:\nc")
    keyboard.press("Tab")
    assert small.code == "if a / b:\n        c"
    keyboard.press("Escape")
    keyboard.press("Tab")
    assert check.count() == 1


def test_two_tabs_keep_one_answer_and_starting_again_can_be_undone(small):
    with small.page.context.new_page() as second:
        second.goto(small.page.url)
        Block(second).write("mine")
    small.shows("mine")
    small.press("Start again")
    assert small.code == PRINTED[NAME].starter
    small.press("Undo")
    assert small.code == stored(small.page)[NAME]["code"] == "mine"


def test_a_passed_answer_outlives_edits_and_starting_again_until_it_is_deleted_on_purpose(small):
    store(small.page, {NAME: record("<b>right", "<b>right")})
    small.press("Start again")
    small.page.reload()
    small.write("another try")
    small.root.get_by_text("The version that passed").click()
    small.shows("<b>right")
    small.press("Put it in the editor")
    assert small.code == "<b>right"
    small.press("Undo")
    small.press("Delete it")  # Playwright answers no
    assert stored(small.page)[NAME] == record("another try", "<b>right")
    small.page.once("dialog", lambda question: question.accept())
    small.press("Delete it")
    assert stored(small.page)[NAME] == record("another try")


def test_an_answer_of_version_1_opens_and_downloads_as_a_notebook(small, capsys):
    store(small.page, {NAME: STORED})
    small.page.reload()
    sample = json.loads(STORED)
    assert small.code == sample["code"]
    small.shows("Done, edited since")
    imports, *answers = code_of(download(small.page))
    assert answers == [sample["passed"], sample["code"]]
    exec(f"{imports}\n{answers[0]}\ncheck({NAME!r}, count_steps)", {})
    assert capsys.readouterr().out == f"{NAME}: correct.\n"


def test_a_download_of_version_2_loads(small):
    finish(load(small.page, SECOND_DOWNLOAD.read_bytes()), "Loaded 4.")
    found = stored(small.page)
    assert found[NAME] == json.loads(STORED)
    assert found["scratch-03_eki"] == record("np.eye(2)")
    assert found["eki-own"]["passed"] == found["eki-own"]["code"]
    assert found["eki-mixing"]["passed"] is None


def test_the_page_asks_for_lasting_storage_and_says_what_is_not_backed_up(small):
    page, risk = small.page, small.page.locator(".answers-risk")
    page.reload()  # it asks only once
    page.evaluate("void (navigator.storage.persist = async () => (window.asked = true))")
    expect(risk).to_be_empty()
    small.write("mine")
    expect(risk).to_contain_text("Not yet backed up: 1 answer.")
    assert page.evaluate("window.asked")
    download(page)
    page.reload()
    expect(page.locator(".answers-progress a")).to_have_attribute(
        "href", re.compile(f"#ex-{NAME}$")
    )
    expect(risk).to_be_empty()
    small.write("newer")
    expect(risk).to_contain_text("1 answer.")


def test_a_load_merges_and_asks_before_it_replaces(small):
    page, (one, two, three, four) = small.page, [n for n in CHECKED if n != NAME][:4]
    theirs = {
        one: record("<img src=x>", "t"),
        two: record("t"),
        three: record("t"),
        NAME: record("t"),
    }
    mine = {one: record("m"), two: record("m", "m"), four: record("m")}
    mine[NAME] = record(PRINTED[NAME].starter)
    store(page, theirs)
    file = download(page)
    store(page, mine)
    dialog = load(page, file)
    expect(dialog.locator("legend")).to_have_text([one, two])
    assert dialog.locator("img, i").count() == 0
    page.keyboard.press("Escape")
    assert stored(page) == mine

    dialog = load(page, file)
    dialog.get_by_label("Take the file's").last.check()
    dialog.get_by_text("Load as chosen").click()
    finish(dialog, "Kept this browser's version of 1 answer.")
    merged = mine | theirs | {one: record("m", "t"), two: record("t", "m")}
    assert stored(page) == merged
    assert small.code == "t"
    expect(page.locator(".answers-risk")).to_contain_text("3 answers")

    dialog = load(page, file)
    dialog.get_by_text("Take all from the file").click()
    finish(dialog, "Loaded 1.")
    assert stored(page) == merged | {one: theirs[one]}


def test_a_download_that_was_edited_in_jupyter_loads_with_its_edits(small):
    store(small.page, {NAME: record("two\nlines", "right")})
    notebook = download(small.page)
    assert notebook.cells.pop(-2).source == "The latest:"
    notebook.cells += [new_markdown_cell("A note"), new_code_cell("added"), new_code_cell("")]
    store(small.page, {})
    content = "\ufeff" + nbformat.writes(notebook).replace("\n", "\r\n")
    finish(load(small.page, content.encode()), "Loaded 1.")
    assert stored(small.page) == {NAME: record("two\nlines\n\nadded", "right")}


def test_a_starter_of_the_first_edition_is_no_answer_though_the_books_has_changed(small):
    notebook = nbformat.read(FIRST_DOWNLOAD, 4)
    heading, starter = notebook.cells[6:8]
    assert "raise NotImplementedError" in starter.source
    heading.source = heading.source.replace("eki-limit", NAME)
    notebook.cells = [heading, starter]
    finish(load(small.page, notebook), "holds 0 answers")


def test_a_wrong_or_huge_file_is_refused_with_its_cause_and_changes_nothing(small):
    small.write("mine")
    good = download(small.page)
    later = new_notebook(cells=good.cells, metadata={"ekilib_answers": {"version": 3}})
    many = [{"cell_type": "markdown", "source": f"## [a](#ex-{n})"} for n in range(1001)]
    causes = [
        (b"", "not a notebook"),
        (b"\x89PNG\0", "not a notebook"),
        (b'{"cells": [null]}', "not a notebook"),
        (nbformat.writes(good).encode()[:-40], "damaged"),
        (new_notebook(cells=[new_code_cell("x")]), "some other notebook"),
        (later, "a later edition"),
        (json.dumps({"cells": many}).encode(), "limit of 1000 answers"),
    ]
    dialog = load(small.page, *[content for content, _ in causes])
    expect(dialog.locator("p")).to_contain_text([cause for _, cause in causes])
    assert stored(small.page) == {NAME: record("mine")}


def test_a_huge_file_is_refused_unread(small, tmp_path):
    with (tmp_path / "film.mp4").open("wb") as file:
        file.truncate(21 * 10**6)
    small.page.locator("input[type=file]").set_input_files(file.name)
    finish(small.page.locator("dialog"), "larger than the limit of 20 MB")


@pytest.mark.parametrize("text", ['{"version": 2, "code": "x", "passed": null}', "{"])
def test_an_answer_that_cannot_be_read_is_not_overwritten(spoilt, text):
    store(spoilt.page, {NAME: text})
    spoilt.write("mine")
    spoilt.shows("Not saved")
    assert spoilt.page.evaluate("key => localStorage[key]", PREFIX + NAME) == text


FILL = """for (let size = 2 ** 23, n = 0; size >= 1; ) {
    try { localStorage.setItem(n++, 'x'.repeat(size)) } catch { size /= 2 } }"""
BLOCK = "void Object.defineProperty(window, 'localStorage', {get() { throw new Error() }})"


@pytest.mark.parametrize("script", [FILL, BLOCK], ids=["full", "blocked"])
def test_without_storage_the_reader_is_warned_and_can_download(spoilt, script):
    spoilt.page.evaluate(script)
    spoilt.write("mine")
    spoilt.shows("storage is full or blocked")
    notebook = download(spoilt.page)
    assert code_of(notebook)[1:] == ["mine"]
    finish(load(spoilt.page, notebook), "storage is full or blocked")


def test_a_page_from_disk_says_how_to_serve_it(other, spoilt, folder):
    other.open((folder / "small.html").as_uri())
    Block(other.page).shows("python -m tools serve")
    assert "not attempted" not in other.page.content()
    assert other.errors == other.outside == []


def test_without_the_runtime_the_build_passes_and_says_what_is_missing(tmp_path):
    log = build(tmp_path, {"small": [NAME]}, WITHOUT_NPM)
    assert "no editor in the page, because npm is not on PATH" in log
    page = (tmp_path / "_build/html/small.html").read_text(encoding="utf-8")
    assert "built without the editor" in page and "count_steps" in page
    assert "not attempted" not in page and "main.js" not in page


def test_serving_says_what_is_in_the_way(url, folder, tmp_path):
    with pytest.raises(ToolError, match="there is no site"):
        open_server(tmp_path, 0)
    if sys.platform != "win32":  # which lets two servers share a port
        with pytest.raises(ToolError, match="cannot be used"):
            open_server(folder, int(url.split(":")[2].strip("/")))


def test_the_book_has_a_block_for_every_exercise(site):
    pages = "".join(path.read_text(encoding="utf-8") for path in sorted(site.glob("*/*.html")))
    assert sorted(re.findall(r'data-exercise="(.*?)"', pages)) == sorted(CHECKED)
