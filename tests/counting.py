"""The counted work of calls on a small graph of each kind, and the ceilings that the tests hold it to.

After a change that is meant to alter the counts, `python -m tests.counting` writes them anew.
"""

import csv
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

import fracpipe
from fracpipe.linalg.work import Meter
from fracpipe.routes import costs
from tests import workloads
from tests.forcing import WAYS, only

RECORD = Path(__file__).parent / "reference/work.csv"
COLUMNS = ("passes", "solves", "operations", "steps")
# A few thousand nodes. These kinds take their size as the length of a side, and the public graphs have one
# size.
SIZES = dict.fromkeys(workloads.GRAPHS, 0.12) | dict.fromkeys(["grid", "drift", "queues", "outbreak"], 0.3)
SIZES |= {"cube": 0.45, "rock": 0.45, "endemic": 0.5}


def small_calls(kind, seed=0):
    return [workloads.call(kind, seed, index, SIZES[kind]) for index in range(workloads.CALLS_PER_GRAPH)]


def counted(call, way="auto"):
    """The solution and its work, on one thread."""
    (function, adjacency, start, options), (route, solver) = (
        call,
        WAYS.get(way, (None if way == "auto" else way, {})),
    )
    with threadpool_limits(1), only(route, **solver), Meter().running() as meter:
        return getattr(fracpipe, function)(adjacency, start, **options), meter.work


def priced(call, way="auto"):
    """In the units of `costs`. It is infinite for a miss."""
    solution, work = counted(call, way)
    unit_costs = costs.unit_costs(call[1].shape[0], call[1].nnz, 1)
    return costs.price(work, unit_costs) if solution.converged.all() else np.inf


def totals(kind, way):
    """By `COLUMNS`, over the calls on one graph; and whether they all converged."""
    runs = [counted(call, way) for call in small_calls(kind)]
    counts = [
        (work.products + work.iterations + work.substitutions, work.solves, work.operations, solution.steps)
        for solution, work in runs
    ]
    return np.sum(counts, axis=0), all(solution.converged.all() for solution, _ in runs)


def guarded():
    """`auto` on every kind, and each planner where it has the most to decide."""
    made_up = [kind for kind in workloads.GRAPHS if kind not in workloads.PUBLIC]
    yield from ((kind, "auto") for kind in workloads.GRAPHS)
    yield from ((kind, "rational factoring") for kind in made_up[::2])
    yield from ((kind, "rational iterating") for kind in ("cells", "hubs-weighted", "digraph", "web"))
    yield from ((kind, "krylov iterating") for kind in ("hubs", "digraph"))
    yield from ((kind, "polynomial") for kind in ("grid", "cube"))


def recorded():
    with RECORD.open() as file:
        return {(row["kind"], row["way"]): [int(row[c]) for c in COLUMNS] for row in csv.DictReader(file)}


if __name__ == "__main__":
    rows = [(*key, *map(int, totals(*key)[0])) for key in guarded()]
    with RECORD.open("w", newline="") as file:
        csv.writer(file, lineterminator="\n").writerows([("kind", "way", *COLUMNS), *rows])
