"""Time and memory of one piece of work, in a process of its own. Memory is read from Linux's /proc."""

import multiprocessing
import re
import time
import timeit
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from tests import problems
from tests.workloads import SHARED

_LONG_ENOUGH = 2.0  # seconds


class Measured(NamedTuple):
    result: Any
    seconds: float
    first_seconds: float
    added_mebibytes: float
    peak_mebibytes: float


def data_folder() -> Path | None:
    """The public graphs: FRACPIPE_TEST_DATA, or `shared` beside the checkout."""
    return SHARED if (SHARED / "suitesparse").is_dir() else None


def one_product(adjacency: Any) -> float:
    """The seconds that SciPy takes for the Laplacian times a vector: the unit of work."""
    matrix, x = problems.generator(adjacency), np.ones(adjacency.shape[0])
    return min(timeit.repeat(lambda: matrix @ x, number=1, repeat=5 + 10**7 // matrix.nnz))


def memory(field: str) -> float:
    """In MiB. Unlike getrusage's peak, this one is not inherited from the parent process."""
    return int(re.findall(rf"{field}:\s*(\d+)", Path("/proc/self/status").read_text())[0]) / 1024


def forget_peak() -> None:
    Path("/proc/self/clear_refs").write_text("5")


def measure(work: Callable[..., Any], *arguments: Any, repeats: int = 7) -> Measured:
    """Wall time, as the best of a few calls that share nothing but the imports; memory, of the first."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_measure, work, arguments, repeats).result()


def _measure(work: Callable[..., Any], arguments: tuple[Any, ...], repeats: int) -> Measured:
    forget_peak()
    before, seconds, peak = memory("VmRSS"), [], 0.0
    while not seconds or (len(seconds) < repeats and sum(seconds) < _LONG_ENOUGH):
        began = time.perf_counter()
        result = work(*arguments)
        seconds.append(time.perf_counter() - began)
        peak = peak or memory("VmHWM")
    return Measured(result, min(seconds), seconds[0], peak - before, peak)
