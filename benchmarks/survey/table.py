"""Times the rows, each in a process of its own on one thread, and prints them."""

import ctypes
import multiprocessing
import os
import resource
import signal
import tempfile
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from fnmatch import fnmatchcase
from functools import partial
from pathlib import Path
from typing import NamedTuple

from threadpoolctl import threadpool_limits

from benchmarks.measure import forget_peak, memory
from benchmarks.survey import calls, commands, files, pictures, studies
from benchmarks.survey.inputs import Given
from benchmarks.survey.row import Row
from fracpipe import FracpipeWarning

ROWS = {row.name: row for part in (calls, files, pictures, commands, studies) for row in part.ROWS}
SIZES = {"small": 1, "large": 10}
TIME_LIMIT = 120  # seconds
_LARGEST_RATIO = 3
# Caches and the logarithms of factorizations add up to this factor to the growth that a job needs.
_SPARE_GROWTH = 3
_MOST_REPEATS = 15
_LONG_ENOUGH = 0.3  # seconds of repeats


class Cost(NamedTuple):
    """`mebibytes` is what the call adds to its process at the peak. A child process is not counted."""

    seconds: float
    mebibytes: float


def _processor_seconds() -> float:
    usages = map(resource.getrusage, (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN))
    return sum(usage.ru_utime + usage.ru_stime for usage in usages)


def _once(work, given: Given, clock=_processor_seconds) -> Cost:
    # Memory that an earlier call freed would otherwise be taken again unseen.
    ctypes.CDLL(None).malloc_trim(0)
    forget_peak()
    before = memory("VmRSS")
    began = clock()
    work(given)
    return Cost(clock() - began, memory("VmHWM") - before)


def _best(work, given: Given) -> Cost:
    # This call also makes the inputs and the imports.
    work(given)
    first = _once(work, given)
    seconds = [first.seconds]
    while len(seconds) < _MOST_REPEATS and sum(seconds) < _LONG_ENOUGH:
        began = _processor_seconds()
        work(given)
        seconds.append(_processor_seconds() - began)
    return Cost(min(seconds), first.mebibytes)


def _give_up(*_):
    raise TimeoutError("over the time limit")


def _compare(name: str, limit: int, *inputs) -> tuple[Cost, Cost]:
    signal.signal(signal.SIGALRM, _give_up)
    signal.alarm(limit)
    threadpool_limits(1)
    # The commands' processes inherit this.
    os.environ["OMP_NUM_THREADS"] = "1"
    warnings.simplefilter("ignore", FracpipeWarning)
    given = Given(*inputs)
    row = ROWS[name]
    cost = partial(_once, clock=time.perf_counter) if row.runs_a_study else _best
    return cost(row.own, given), cost(row.peer or calls.diffuse, given)


def line_of(row: Row, costs: dict[str, tuple[Cost, Cost]]) -> str:
    line = f"{'peer' if row.peer else 'diffuse':<8}"
    gaps = []
    for size in SIZES:
        if size not in costs:
            line += " " * 24
            continue
        own, peer = costs[size]
        ratio = own.seconds / peer.seconds
        line += f"{1e3 * own.seconds:>10.1f}{ratio:>8.2f}{own.mebibytes:>6.0f}"
        if row.peer and ratio > _LARGEST_RATIO:
            gaps.append(f"slow when {size}")
    if len(costs) == len(SIZES):
        small, large = (costs[size][0] for size in SIZES)
        time_growth = large.seconds / small.seconds
        # Below a mebibyte, the pages that a process holds say little.
        memory_growth = max(large.mebibytes, 1) / max(small.mebibytes, 1)
        line += f"{time_growth:>8.1f}{memory_growth:>8.1f}{row.needs:>7}"
        if max(time_growth, memory_growth) > _SPARE_GROWTH * row.needs:
            gaps.append("grows fast")
    return f"{line}  {', '.join(gaps)}".rstrip()


def main(patterns=(), kind=None, size=None, seed=0, limit=TIME_LIMIT, folder=None) -> None:
    names = [name for name in ROWS if any(fnmatchcase(name, pattern) for pattern in patterns or ["*"])]
    if not names:
        raise SystemExit("No row has such a name. The rows are:\n" + "\n".join(ROWS))
    print("Processor time on one thread. A ratio is our time over that of the peer, or of one diffuse.")
    print(f"{'':<60}{'small':>24}{'large':>24}{'growth':>16}")
    sizes = f"{'ms':>10}{'ratio':>8}{'MiB':>6}" * len(SIZES)
    print(f"{'row':<41}{'graph':<11}{'against':<8}{sizes}{'time':>8}{'memory':>8}{'needs':>7}")
    # The rows' processes are forked from one that has made the imports.
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload([__name__])
    with (
        tempfile.TemporaryDirectory() as scratch,
        ProcessPoolExecutor(1, context, max_tasks_per_child=1) as pool,
    ):
        for row in map(ROWS.get, names):
            for one_kind in (known for known in row.kinds if kind in (None, known)):
                costs = {}
                note = ""
                for one_size in [size] if size else SIZES:
                    inputs = (one_kind, row.nodes * SIZES[one_size], seed, Path(folder or scratch).absolute())
                    try:
                        costs[one_size] = pool.submit(_compare, row.name, limit, *inputs).result()
                    except TimeoutError:
                        note = f"  over {limit} s when {one_size}"
                print(f"{row.name:<41}{one_kind:<11}{line_of(row, costs)}{note}", flush=True)
