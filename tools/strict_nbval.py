"""A pytest plugin that closes the gaps through which nbval passes a notebook unread."""

import os
from collections.abc import Iterator
from functools import partial
from typing import Any

import pytest
from jupyter_client.manager import KernelManager
from nbval.kernel import RunningKernel, start_new_kernel
from nbval.plugin import IPyNbCell

from tools.execution import CELL_TIMEOUT
from tools.kernels import kernel_variables, other_round_off, private_sockets

NO_PICTURES = ["--InlineBackend.figure_formats=[]"]  # nbval compares none; the build renders them
# What a chapter may change besides its names, as it was when the kernel started.
CLEAN_SLATE = """\
import gc, warnings, matplotlib.pyplot as plt
plt.switch_backend(plt.get_backend()), gc.set_threshold(100_000)
first = vars(get_ipython()).setdefault("first", (plt.rcParams.copy(), warnings.filters[:]))
plt.rcParams.update(first[0]), warnings.resetwarnings(), warnings.filters.extend(first[1])
get_ipython().reset()"""


class SharedKernel(RunningKernel):
    """Serves one chapter after another, which spares each the imports. The build's are fresh."""

    idle: list["SharedKernel"] = []

    @classmethod
    def take(cls, *arguments: Any, **options: Any) -> "SharedKernel":
        kernel = cls.idle.pop() if cls.idle else cls(*arguments, **options)
        kernel.await_idle(kernel.execute_cell_input(CLEAN_SLATE), timeout=CELL_TIMEOUT)
        return kernel

    def stop(self) -> None:
        self.idle.append(self)


@pytest.hookimpl(trylast=True)
def pytest_sessionfinish() -> None:
    while SharedKernel.idle:
        RunningKernel.stop(SharedKernel.idle.pop())


@pytest.hookimpl(wrapper=True)
def pytest_runtest_setup(item: pytest.Item) -> Iterator[None]:
    """Start a chapter's kernel as `refresh` does, but with another processor's round-off.

    The build runs the chapters with this processor's, so the two runs cover both.
    """
    with pytest.MonkeyPatch.context() as patch:
        if isinstance(item, IPyNbCell):
            round_off = {} if "OPENBLAS_CORETYPE" in os.environ else other_round_off()
            for name, value in (kernel_variables("text") | round_off).items():
                patch.setenv(name, value)
            patch.setattr("nbval.kernel.KernelManager", partial(KernelManager, **private_sockets()))
            start = partial(start_new_kernel, extra_arguments=NO_PICTURES)
            patch.setattr("nbval.kernel.start_new_kernel", start)
            patch.setattr("nbval.plugin.RunningKernel", SharedKernel.take)
        return (yield)


@pytest.hookimpl(wrapper=True)
def pytest_runtest_call(item: pytest.Item) -> Iterator[None]:
    """Refuse a cell whose outputs nbval would not compare."""
    if isinstance(item, IPyNbCell):
        if item.cell.execution_count is None:
            item.raise_cell_error("It has no stored run: use `python -m tools refresh`.")
        if item.options["skip"] or item.options["check_exception"] or not item.options["check"]:
            item.raise_cell_error("A marker exempts it from nbval: remove the marker.")
    return (yield)
