"""The machine on which a run is timed."""

import platform
import re
from collections.abc import Iterable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import psutil
from threadpoolctl import threadpool_info

_GIB = 2**30


@cache
def this_machine() -> dict[str, Any]:
    """It holds no name, address or path, since it goes into archives."""
    return {
        "processor": _processor(),
        "cores": psutil.cpu_count() or 1,
        "memory_gib": round(psutil.virtual_memory().total / _GIB, 1),
        "blas": _blas(),
    }


def distinct(machines: Iterable[dict[str, Any]]) -> list[dict[str, Any]]:
    return list({tuple(machine.items()): machine for machine in machines}.values())


def _processor() -> str:
    # On Linux, `platform` knows only the architecture.
    with suppress(OSError):
        model = re.search(r"^model name\s*: (.+)", Path("/proc/cpuinfo").read_text(), re.MULTILINE)
        if model:
            return model[1]
    return platform.processor() or platform.machine()


def _blas() -> str:
    """NumPy and SciPy may each bring their own."""
    names = set()
    for library in threadpool_info():
        if library["user_api"] == "blas":
            words = library["internal_api"], library["version"], library.get("architecture")
            names.add(" ".join(filter(None, words)))
    return ", ".join(sorted(names)) or "the system's"
