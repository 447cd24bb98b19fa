"""A downloaded chapter in real JupyterLab, in an empty folder, with its sliders live.

It keeps all its text, and its code as far as the first explorer. tests/book runs the rest.
"""

import json
import os
import re
import secrets
import subprocess
import sys
import time

import pytest

from tools import ONE_THREAD
from tools.execution import code_cells, read, write
from tools.kernels import private_sockets

CHAPTER = "03_eki_solutions.ipynb"
SETTINGS = {
    "apputils-extension/notification": {"fetchNews": "false", "checkForUpdates": False},
    "notebook-extension/tracker": {"windowingMode": "none"},  # draw the cells off screen too
}
# What else this environment has, and a reader's need not. Each takes a while to load.
EXTRAS = ["jupyter_lsp", "jupyterlab_jupytext", "notebook", "notebook_shim"] + [
    f"nbgrader.server_extensions.{name}"
    for name in ("formgrader", "validate_assignment", "assignment_list", "course_list")
]


@pytest.fixture(scope="module")
def lab(site, browser, tmp_path_factory):
    """The chapter's address in a JupyterLab that has its own settings, on loopback."""
    home = tmp_path_factory.mktemp("jupyter")
    (home / "work").mkdir()
    notebook = read(site / "notebooks" / CHAPTER)
    code = code_cells(notebook)
    explorer = next(i for i, cell in enumerate(code) if re.search(r"^explore\(", cell.source, re.M))
    notebook.cells = [cell for cell in notebook.cells if cell not in code[explorer + 1 :]]
    write(notebook, home / "work" / CHAPTER)
    for name, settings in SETTINGS.items():
        path = home / "settings" / "@jupyterlab" / f"{name}.jupyterlab-settings"
        path.parent.mkdir(parents=True)
        path.write_text(json.dumps(settings))
    environment = os.environ | ONE_THREAD | {"JUPYTERLAB_SETTINGS_DIR": str(home / "settings")}
    for name in "JUPYTER_CONFIG_DIR", "JUPYTER_RUNTIME_DIR", "JUPYTERLAB_WORKSPACES_DIR":
        environment[name] = str(home / name)
    environment |= {"IPYTHONDIR": str(home / "ipython"), "JUPYTER_TOKEN": secrets.token_hex()}
    for name in "EKILIB_EXPLORERS", "MPLBACKEND":
        environment.pop(name, None)
    command = [sys.executable, "-m", "jupyterlab", "--no-browser", "--allow-root", "--ip=127.0.0.1"]
    command += ["--port=0", "--expose-app-in-browser", "--LabApp.extension_manager=readonly"]
    command += [f"--KernelManager.{name}={value}" for name, value in private_sockets().items()]
    command += [f"--ServerApp.jpserver_extensions={name}=False" for name in EXTRAS]
    log = home / "log"
    with log.open("w") as output:
        server = subprocess.Popen(
            command, cwd=home / "work", env=environment, stdout=output, stderr=output
        )
    try:
        deadline = time.monotonic() + 120
        while not (started := re.search(r"http://127\.0\.0\.1:[1-9]\d*/lab", log.read_text())):
            assert server.poll() is None and time.monotonic() < deadline, log.read_text()
            time.sleep(0.2)
        yield f"{started[0]}/tree/{CHAPTER}?token={environment['JUPYTER_TOKEN']}"
    finally:
        server.terminate()
        server.wait()


@pytest.fixture(scope="module")
def page(lab, visit):
    """The notebook once all its cells have run."""
    with visit(lab, viewport={"width": 1200, "height": 1400}) as reader:
        reader.page.wait_for_function(
            "() => window.jupyterapp?.shell.currentWidget?.sessionContext"
            "?.session?.kernel?.status === 'idle'"
        )
        reader.page.wait_for_function(
            "() => jupyterapp.commands.execute('notebook:run-all-cells').then(() => true)"
        )
        yield reader.page


def test_the_chapter_runs_and_reads_as_plain_markdown(page):
    assert page.locator(".jp-OutputArea-output img").count() > 1
    assert page.locator("[data-mime-type$='jupyter.stderr'], .jp-mod-error").count() == 0
    page.locator(".jp-RenderedMarkdown details mjx-container").last.wait_for(state="attached")
    assert page.locator("blockquote mjx-container").count() > 0
    assert page.locator("mjx-merror").all_text_contents() == []
    prose = page.locator(".jp-RenderedMarkdown").evaluate_all(
        """cells => cells.map(cell => {
            const copy = cell.cloneNode(true);
            copy.querySelectorAll('pre, code, mjx-container').forEach(e => e.remove());
            return copy.textContent;
        }).join(' ')"""
    )
    assert "Solution to Exercise" in prose
    assert re.findall(r".{0,30}(?:\$|```|\*\*|\{[a-z:]+\}).{0,30}", prose) == []


def test_a_live_slider_changes_the_picture(page):
    explorer = page.locator(".widget-vbox:has(.noUi-handle)").first
    picture = explorer.locator("img").element_handle()
    before = picture.get_attribute("src")
    handle = explorer.locator(".noUi-handle").first
    handle.press("ArrowRight" if float(handle.get_attribute("aria-valuenow")) == 0 else "ArrowLeft")
    page.wait_for_function(
        "([box, before]) => box.querySelector('img').src !== before",
        arg=[explorer.element_handle(), before],
    )
