"""Commands that write, build and test the book: ``python -m tools --help``."""

import shutil
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
CHAPTERS = ROOT / "chapters"

# The tests that drive a browser, start kernels or build pages, slowest first.
SLOW_TESTS = ("tests/site", "tests/coursework", "tests/book", "chapters")

# Small solves run many times slower when BLAS threads compete for busy cores.
ONE_THREAD = dict.fromkeys(
    ["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"], "1"
)


class ToolError(Exception):
    """A failure that the command line reports without a traceback."""


def find_chromium() -> str | None:
    """The browser on PATH that previews and tests drive, if there is one."""
    # The headless shell has no window to draw, and is much the cheapest.
    names = ("chromium-headless-shell", "chromium", "chromium-browser", "google-chrome")
    return next(filter(None, map(shutil.which, names)), None)
