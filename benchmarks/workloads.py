"""The regret of `auto` on ordinary calls: its time beside that of each forced candidate, on one thread.

python -m benchmarks.workloads [SEED] [KIND ...]
"""

import csv
import math
import signal
import sys
import time
import warnings
from pathlib import Path
from typing import NamedTuple

from threadpoolctl import threadpool_limits

import fracpipe
from benchmarks.measure import data_folder, one_product
from fracpipe.linalg.work import Meter, Work
from fracpipe.routes.series import PolynomialRoute
from tests import workloads
from tests.forcing import CANDIDATES, only

# The target: no call takes more than so many times the best forced candidate, plus so many seconds.
MOST_REGRET, ALLOWANCE = 3, 0.02
_LONG_ENOUGH, _MOST_SECONDS = 0.15, 60
_SUSPECT = 1.5  # A call with more regret is timed again, since a single run can meet a busy machine.
_MOST_NODES_FOR_DENSE = 1500  # LAPACK cannot be interrupted, and takes seconds beyond this.


class Timed(NamedTuple):
    """The seconds are infinite unless it converged in time."""

    seconds: float = math.inf
    strategy: str = ""
    work: Work = Work()


class _OutOfTime(BaseException):
    pass


def _ring(*_):
    raise _OutOfTime


def timed(call, candidate=None, most_seconds=_MOST_SECONDS):
    """The best of up to three runs."""
    (function, adjacency, start, options), (route, solver) = call, CANDIDATES.get(candidate, (None, {}))
    if route == "dense" and adjacency.shape[0] > _MOST_NODES_FOR_DENSE:
        return Timed()
    signal.signal(signal.SIGALRM, _ring)
    seconds = []
    while len(seconds) < 3 and sum(seconds) < _LONG_ENOUGH:
        with only(route, **solver, most_products=PolynomialRoute.most_steps), Meter().running() as meter:
            began = time.perf_counter()
            try:
                signal.setitimer(signal.ITIMER_REAL, most_seconds)
                solution = getattr(fracpipe, function)(adjacency, start, **options)
                signal.setitimer(signal.ITIMER_REAL, 0)
            except _OutOfTime:
                time.sleep(0.05)  # for the kernels to give up
                return Timed()
            seconds.append(time.perf_counter() - began)
        if not solution.converged.all():
            return Timed()
    return Timed(min(seconds), solution.strategy.removeprefix("auto, "), meter.work)


def calls(seed, kinds=()):
    """By name. Without the public graphs, only the made-up ones."""
    for kind in kinds or workloads.GRAPHS:
        if data_folder() or kind not in workloads.PUBLIC:
            for index in range(workloads.CALLS_PER_GRAPH):
                yield f"{kind} {index}", workloads.call(kind, seed, index)


def main(seed="0", *kinds):
    with (Path(workloads.__file__).parent / "reference/workloads.csv").open() as file:
        reference = {row["call"]: float(row["best"]) for row in csv.DictReader(file)}
    warnings.simplefilter("ignore", fracpipe.FracpipeWarning)
    print(f"Seed {seed}. A forced candidate is shown if it is the faster.")
    print(f"{'call':<23} {'ms':>6} {'products':>8}  {'route':<40} regret")
    rows = []
    with threadpool_limits(1):
        for name, call in calls(int(seed), kinds):
            auto, product = timed(call), one_product(call[1])
            limit = min(auto.seconds, _MOST_SECONDS) + ALLOWANCE
            forced, candidate = min(
                (timed(call, candidate, limit).seconds, candidate) for candidate in CANDIDATES
            )
            if auto.seconds > _SUSPECT * forced:
                auto = min(auto, timed(call))
            best = min(forced, auto.seconds)
            rows.append((auto.seconds, best, product, reference[name], name))
            regret = f"{auto.seconds / best:.2f} {candidate}" if forced < auto.seconds else ""
            print(
                f"{name:<23} {1e3 * auto.seconds:>6.0f} {auto.seconds / product:>8.0f}",
                f" {auto.strategy:<40} {regret}",
                flush=True,
            )
    slow = [name for own, best, _, _, name in rows if not own <= MOST_REGRET * best + ALLOWANCE < math.inf]
    own, best, worst = (
        sum(row[0] for row in rows),
        sum(row[1] for row in rows),
        max((row[0] / row[1], row[-1]) for row in rows),
    )
    print(
        f"Beyond {MOST_REGRET} times the best candidate plus {1e3 * ALLOWANCE:.0f} ms, or not converged:",
        slow or "none",
    )
    print(
        f"In all {own:.1f} s, which is {own / best:.2f} times the best candidates.",
        f"The worst is {worst[0]:.1f}, {worst[1]}.",
    )
    if not int(seed):
        in_products = sum(row[0] / row[2] for row in rows) / sum(row[3] for row in rows)
        in_seconds = own / sum(row[2] * row[3] for row in rows)
        print(
            "Of the best candidates in tests/reference/workloads.csv:",
            f"{in_seconds:.2f} in seconds, {in_products:.2f} in products.",
        )


if __name__ == "__main__":
    main(*sys.argv[1:])
