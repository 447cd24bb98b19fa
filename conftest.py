"""Settings for every test."""

import gc
import os

import pytest

from tools import ONE_THREAD, SLOW_TESTS

pytest_plugins = ["tools.strict_nbval"]

os.environ.update(ONE_THREAD)  # before NumPy is imported
gc.set_threshold(100_000)  # By default, collecting took a tenth of the time.


def pytest_configure(config: pytest.Config) -> None:
    # RuntimeWarnings are errors here, but on Windows pyzmq gives a harmless one for every kernel.
    config.addinivalue_line("filterwarnings", "ignore:Proactor event loop:RuntimeWarning")
    # The marker ignores this one of nbgrader's, but a stand-in kernel's thread can undo its filter.
    config.addinivalue_line("filterwarnings", "ignore:Object of type .* not in session")


def pytest_collection_modifyitems(items: list[pytest.Item]) -> None:
    """Start the slow files first, so that short ones are left to even out the workers."""
    items.sort(key=lambda item: [not item.nodeid.startswith(folder) for folder in SLOW_TESTS])
