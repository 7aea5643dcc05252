"""The counted work of calls on a small graph of each kind, and the ceilings that the tests hold it to.

After a change that is meant to alter the counts, `python -m tests.counting` writes them anew.
"""

import csv
from functools import cache
from pathlib import Path

import numpy as np
import scipy.sparse as sp
from threadpoolctl import threadpool_limits

import fracpipe
from fracpipe.linalg.work import Meter
from fracpipe.routes import costs
from tests import exact, problems, workloads
from tests.forcing import CANDIDATES, only

RECORD = Path(__file__).parent / "reference/work.csv"
COLUMNS = ("passes", "solves", "operations", "steps")
# A few thousand nodes. These kinds take their size as the length of a side, and the public graphs have one
# size.
SIZES = dict.fromkeys(workloads.GRAPHS, 0.12) | dict.fromkeys(["grid", "drift", "queues", "outbreak"], 0.3)
SIZES |= {"cube": 0.45, "rock": 0.45, "endemic": 0.5}

HARD_GRAPHS = {
    "ring": lambda: exact.ring(1500),
    "path": lambda: exact.path(2000),
    "cliques": lambda: exact.bridged_cliques(25, 1e-8),
    "epidemic": lambda: problems.epidemic(1000, 1.2),
    "wells": lambda: problems.two_wells(300),
    "outliers": lambda: problems.nearest_neighbours(1000),
    "reactions": lambda: exact.random_graph(150, seed=2, degree=1.5, decades=16, connected=False),
    "weak links": lambda: workloads.communities(np.random.default_rng(0), 20_000, 1e-3),
    "groups": lambda: workloads.communities(np.random.default_rng(0), 600, 1),
}
HARD_CASES = {
    "slow jumps": {"alpha": 0.1, "t": 1},
    "far jumps": {"alpha": 0.75, "t": 100},
    "nearly local": {"alpha": 0.99, "t": 100},
    "long": {"alpha": 1, "t": 1e6},
    "endless": {"alpha": 1, "t": 1e45},
    "tight": {"alpha": 1, "t": 10, "tol": 2e-13},
}
# Single calls that one heuristic of the solver makes much cheaper. In a sum over five calls that would hide.
SENSITIVE_CALLS = (
    *(f"wells, {case}" for case in ("endless", "far jumps", "long", "nearly local")),
    "ring, nearly local",
    "reactions, nearly local",
    "weak links, far jumps",
    "citations, many starts",
    "digraph-weighted 2",
    "hubs-weighted 2",
    "hubs-weak-leaf 1",
    "web 2",
    "routers 2",
)


def small_calls(kind, seed=0):
    return [workloads.call(kind, seed, index, SIZES[kind]) for index in range(workloads.CALLS_PER_GRAPH)]


@cache
def named_call(name):
    """For "GRAPH, CASE" of the hard ones, "KIND INDEX" of the small workloads, or "KIND, many starts"."""
    graph, _, case = name.partition(", ")
    if not case:
        kind, index = name.split()
        return small_calls(kind)[int(index)]
    if case == "many starts":
        adjacency = small_calls(graph)[0][1]
        return "diffuse", adjacency, np.eye(adjacency.shape[0], 64, -100), {"alpha": 0.5, "t": 1}
    adjacency = sp.csr_array(HARD_GRAPHS[graph]())
    return "diffuse", adjacency, np.eye(1, adjacency.shape[0], adjacency.shape[0] // 3)[0], HARD_CASES[case]


def counted(call, candidate="auto"):
    """The solution and its work, on one thread."""
    (function, adjacency, start, options), (route, solver) = (
        call,
        CANDIDATES.get(candidate, (None if candidate == "auto" else candidate, {})),
    )
    with threadpool_limits(1), only(route, **solver), Meter().running() as meter:
        return getattr(fracpipe, function)(adjacency, start, **options), meter.work


def cost(call, candidate="auto"):
    """In the units of `costs`. It is infinite for a miss."""
    solution, work = counted(call, candidate)
    unit_costs = costs.unit_costs(call[1].shape[0], call[1].nnz, 1)
    return costs.cost_of(work, unit_costs) if solution.converged.all() else np.inf


def totals(kind, candidate):
    """By `COLUMNS`, over the calls on one graph or for one named call; and whether they all converged."""
    calls = small_calls(kind) if kind in workloads.GRAPHS else [named_call(kind)]
    runs = [counted(call, candidate) for call in calls]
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
    yield from ((name, "auto") for name in SENSITIVE_CALLS)


def recorded():
    with RECORD.open() as file:
        return {
            (row["kind"], row["candidate"]): [int(row[c]) for c in COLUMNS] for row in csv.DictReader(file)
        }


if __name__ == "__main__":
    rows = [(*key, *map(int, totals(*key)[0])) for key in guarded()]
    with RECORD.open("w", newline="") as file:
        csv.writer(file, lineterminator="\n").writerows([("kind", "candidate", *COLUMNS), *rows])
