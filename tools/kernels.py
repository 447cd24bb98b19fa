"""How the book's tools and tests start a kernel."""

import os
import secrets
import tempfile
from typing import Literal

import numpy as np
import zmq

from tools import ONE_THREAD

Explorers = Literal["frames", "text"]


def kernel_variables(explorers: Explorers) -> dict[str, str]:
    """The environment variables of a kernel that runs a chapter for the book or its tests."""
    inline = "module://matplotlib_inline.backend_inline"  # no other backend shows figures
    return ONE_THREAD | {
        "EKILIB_EXPLORERS": explorers,
        "EKILIB_PROGRESS": "0",
        "MPLBACKEND": inline,
    }


def other_round_off() -> dict[str, str]:
    """The variables that make NumPy and OpenBLAS round as the oldest processor they support."""
    newer = np.show_config(mode="dicts")["SIMD Extensions"].get("found", [])
    # Sandybridge is quicker, but it lets some results pass that do depend on the processor.
    return {"OPENBLAS_CORETYPE": "Nehalem", "NPY_DISABLE_CPU_FEATURES": " ".join(newer)}


def private_sockets() -> dict[str, str]:
    """Options for one KernelManager, which give its kernel socket files instead of TCP ports.

    Jupyter chooses free ports and releases them before the kernel binds them, so two kernels that
    start together can be given the same one. Windows has no socket files, and keeps TCP.
    """
    stem = os.path.join(tempfile.gettempdir(), f"kernel-{secrets.token_hex(6)}")
    if os.name == "nt" or len(os.fsencode(f"{stem}-5")) > zmq.IPC_PATH_MAX_LEN:
        return {}
    return {"transport": "ipc", "ip": stem}
