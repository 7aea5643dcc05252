"""The cores and the memory that the solver may use."""

import os
import sys
import threading
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from functools import cache
from pathlib import Path
from typing import Any

import psutil
from threadpoolctl import ThreadpoolController

from fracpipe.errors import FracpipeError

_BYTES_PER_DOUBLE = 8
_GIB = 2**30
# Anything below 32 MiB is taken to fit: asking the system would take longer than filling that much.
_ALWAYS_FITS = 2**25
# Kept factors may take a third of the free memory, and a Krylov basis half. The rest is a margin.
_MEMORY_FOR_FACTORS = 1 / 3
_MEMORY_FOR_A_BASIS = 1 / 2
# With fewer than three factorizations in memory, a series would factor again at nearly every step. Six are
# enough for any run on even weights, so any beyond those must fit into 2 GiB.
_FEWEST_FACTORS = 3
_ENOUGH_FACTORS = 6
_BYTES_FOR_SPARE_FACTORS = 2**31
# Small factors may take 256 MiB without a look at the memory, up to a number that no series comes near.
_BYTES_FOR_SMALL_FACTORS = 2**28
_MOST_FACTORS = 500
# A basis vector and its image are two doubles for each node, and half as much again while the basis grows.
_BYTES_PER_BASIS_ENTRY = 24
# A shorter basis would seldom converge, so this many vectors are allowed even if memory looks short.
_FEWEST_BASIS_VECTORS = 56
# A series that keeps its terms may take this fraction of the free memory, since it copies them once, and
# another is kept beside it.
_MEMORY_FOR_TERMS = 1 / 4
# Where Linux lists the control groups of this process, and where it shows their limits.
OWN_CONTROL_GROUPS = Path("/proc/self/cgroup")
CONTROL_GROUP_ROOT = Path("/sys/fs/cgroup")
# The files with a group's limit and its usage, and the entries of its statistics that count cached files.
# They go by the controller that /proc names, which is none in version 2 of control groups.
_MEMORY_FILES = {
    "": ("memory.max", "memory.current", ("active_file", "inactive_file")),
    "memory": (
        "memory.limit_in_bytes",
        "memory.usage_in_bytes",
        ("total_active_file", "total_inactive_file"),
    ),
}


class _Blas:
    """BLAS's thread limit belongs to the process, so overlapping solves share one hold on it."""

    lock = threading.Lock()
    holders = 0
    given = 1
    """The limit that stood before the first holder lowered it."""
    limit: Any = None


@cache
def _blas_libraries() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


@contextmanager
def _blas_held_to(threads: int) -> Iterator[None]:
    """The first of several overlapping holders sets the limit, and the last restores it."""
    with _Blas.lock:
        if not _Blas.holders:
            _Blas.given = _blas_threads()
            _Blas.limit = _blas_libraries().limit(limits=min(threads, _Blas.given))
            _let_any_thread_set_blas()
        _Blas.holders += 1
    try:
        yield
    finally:
        with _Blas.lock:
            _Blas.holders -= 1
            if not _Blas.holders:
                _Blas.limit.restore_original_limits()
                _let_any_thread_set_blas()


def _let_any_thread_set_blas() -> None:
    """threadpoolctl 3.8 heeds only the thread that first set OpenBLAS's limit, until that leaves a block."""
    with _blas_libraries().limit():
        pass


def single_threaded_blas() -> AbstractContextManager[None]:
    """BLAS's own threads spin between our small calls, and take the cores from the solves."""
    return _blas_held_to(1)


def limited_blas(threads: int | None) -> AbstractContextManager[None]:
    """For work that gains from BLAS's threads. Without a number, its own limit stands."""
    return _blas_held_to(threads) if threads else nullcontext()


def given_threads() -> int:
    """As many threads as BLAS is allowed, which is what batch systems set. One in a Dask worker."""
    distributed = sys.modules.get("distributed")
    if distributed:
        with suppress(ValueError):  # It is raised outside a worker.
            distributed.get_worker()
            return 1
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    with _Blas.lock:
        return min(cores, _Blas.given if _Blas.holders else _blas_threads())


def _blas_threads() -> int:
    limits = [library.get_num_threads() for library in _blas_libraries().lib_controllers]
    return min(limits or [os.cpu_count() or 1])


def usable_memory() -> int:
    """Bytes that are free, and within the limits of the process and of its control groups."""
    free: int = psutil.virtual_memory().available
    if hasattr(psutil, "RLIMIT_AS"):
        process = psutil.Process()
        limit = process.rlimit(psutil.RLIMIT_AS)[0]
        if limit != psutil.RLIM_INFINITY:
            free = min(free, limit - process.memory_info().vms)
    return max(0, min([free, *_left_in_control_groups()]))


def fits(size: float, fraction: float = 1.0) -> bool:
    """Whether `size` bytes take no more than this fraction of the usable memory."""
    return size < _ALWAYS_FITS or size <= fraction * usable_memory()


def refuse_unless_it_fits(entries: float) -> None:
    """Raise before any work is done if a result with this many entries would not fit in the memory."""
    size = entries * _BYTES_PER_DOUBLE
    if not fits(size):
        raise FracpipeError(
            f"the result would take {size / _GIB:,.1f} GiB, "
            f"but only {usable_memory() / _GIB:,.1f} GiB of memory are free: "
            "ask for fewer starts, alphas or times at once, or for a kernel with keep="
        )


def factors_that_fit(size: int) -> int:
    """How many factorizations of `size` bytes to keep. It is 0 if too few would fit."""
    if size * _ENOUGH_FACTORS < _ALWAYS_FITS:
        return min(_BYTES_FOR_SMALL_FACTORS // size, _MOST_FACTORS)
    wanted = max(_ENOUGH_FACTORS, _BYTES_FOR_SPARE_FACTORS // size)
    room = int(_MEMORY_FOR_FACTORS * usable_memory() / size)
    if room < _FEWEST_FACTORS:
        return 0
    return min(wanted, room)


def basis_vectors_that_fit(length: int, wanted: int) -> int:
    """How many of the `wanted` basis vectors, each with `length` entries, the memory allows."""
    size = _BYTES_PER_BASIS_ENTRY * length
    if fits(wanted * size, _MEMORY_FOR_A_BASIS):
        return wanted
    room = int(_MEMORY_FOR_A_BASIS * usable_memory() / size)
    return max(room, _FEWEST_BASIS_VECTORS)


def terms_that_fit(entries: int, wanted: int) -> int:
    """How many of the `wanted` terms of a series, each with so many entries, may be kept."""
    size = _BYTES_PER_DOUBLE * entries
    if fits(wanted * size, _MEMORY_FOR_TERMS):
        return wanted
    return max(int(_MEMORY_FOR_TERMS * usable_memory() / size), 1)


def _left_in_control_groups() -> Iterator[int]:
    """Slurm and containers set such limits, on our group or on one above it."""
    with suppress(OSError):
        for line in OWN_CONTROL_GROUPS.read_text().splitlines():
            _, controllers, path = line.split(":", 2)
            if controllers in _MEMORY_FILES:
                root = CONTROL_GROUP_ROOT / controllers
                group = Path(path.lstrip("/"))
                for folder in (group, *group.parents):
                    with suppress(OSError, ValueError, KeyError):  # ValueError: the limit is "max".
                        yield _left_in(root / folder, *_MEMORY_FILES[controllers])


def _left_in(folder: Path, limit: str, usage: str, caches: tuple[str, ...]) -> int:
    """Cached files count as used, but give way."""
    left = int((folder / limit).read_text()) - int((folder / usage).read_text())
    counts = dict(line.split() for line in (folder / "memory.stat").read_text().splitlines())
    return left + sum(int(counts[name]) for name in caches)
