"""Whole calls here, beside the same calls in another installation of fracpipe, such as the last release.

python -m benchmarks.releases PYTHON [workloads | paper | large] [THREADS] [PATTERN]

PYTHON is the other's interpreter. The two take turns, each in a process of its own, and the best time counts.
"""

import pickle
import re
import subprocess
import sys
import tempfile

import numpy as np

from benchmarks import large_graphs, paper_graphs, workloads
from benchmarks.measure import data_folder
from fracpipe import read_graph

# A call is repeated until both have spent so many seconds on it, or it has had so many turns.
_LONG_ENOUGH = 1.5
_MOST_TURNS = 4

# It uses public names alone, so that any release can run it.
# On one thread, the processor's time is the steadier.
_WORKER = """
import pickle, sys, time, warnings
from threadpoolctl import threadpool_limits
import fracpipe, scipy.linalg
warnings.simplefilter("ignore")
threads = int(sys.argv[1])
clock = time.process_time if threads == 1 else time.perf_counter
with threadpool_limits(threads):
    while (message := pickle.load(sys.stdin.buffer)) is not None:
        if message != "again":
            function, adjacency, start, options = message
        began = clock()
        solution = getattr(fracpipe, function)(adjacency, start, **options)
        seconds = clock() - began
        time.sleep(0.05 * (threads > 1))  # The BLAS's threads spin for a while, which would slow the other.
        print(seconds, solution.converged.all(), flush=True)
"""


def workload_calls(pattern):
    return (named for named in workloads.calls(0) if re.search(pattern, named[0]))


def paper_calls(pattern):
    """A point source, a sweep of 200 cases, and a block of starts."""
    folder = data_folder()
    for name, (alpha, t) in paper_graphs.first_cases(folder).items():
        graph = read_graph(next(folder.glob(f"suitesparse/MM/*/{name}.tar.gz")), weighted=False)
        adjacency = graph.largest_component().adjacency
        starts = np.eye(adjacency.shape[0], 32)
        calls = {
            name: (starts[:, 0], {"alpha": float(alpha), "t": float(t)}),
            f"{name}, sweep": (starts[:, 0], {"alpha": paper_graphs.ALPHAS, "t": paper_graphs.TIMES}),
            f"{name}, block": (starts, {"alpha": 0.5, "t": 1}),
        }
        for label, (start, options) in calls.items():
            if re.search(pattern, label):
                yield label, ("diffuse", adjacency, start, options)


def large_calls(pattern):
    for name, (build, _) in large_graphs.graphs().items():
        if re.search(pattern, name):
            adjacency, source, _ = build()
            options = {"alpha": large_graphs.ALPHA, "t": large_graphs.T, "tol": large_graphs.TOL}
            yield name, ("diffuse", adjacency, large_graphs.start(adjacency, source), options)


def _ask(worker, message):
    pickle.dump(message, worker.stdin)
    worker.stdin.flush()
    seconds, converged = worker.stdout.readline().split()
    return float(seconds) if converged == b"True" else np.inf


def main(other, kind="workloads", threads="1", pattern=""):
    calls = {"workloads": workload_calls, "paper": paper_calls, "large": large_calls}[kind](pattern)
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "cwd": tempfile.gettempdir()}
    workers = [
        subprocess.Popen([python, "-c", _WORKER, threads], **pipes) for python in (sys.executable, other)
    ]
    print(f"{'call':<26} {'ms here':>9} {'ms there':>9} ratio")
    ratios = {}
    for name, call in calls:
        turns = [[_ask(worker, call) for worker in workers]]
        while len(turns) < _MOST_TURNS and np.sum(turns) < _LONG_ENOUGH:
            turns.append([_ask(worker, "again") for worker in workers])
        here, there = np.min(turns, axis=0)
        ratios[name] = here / there
        print(f"{name:<26} {1e3 * here:>9.1f} {1e3 * there:>9.1f} {here / there:>5.2f}", flush=True)
    for worker in workers:
        worker.communicate(pickle.dumps(None))
    worst = max(ratios, key=ratios.get)
    mean = np.exp(np.log(list(ratios.values())).mean())
    print(f"{len(ratios)} calls: {mean:.2f} in the geometric mean, and at most {ratios[worst]:.2f} ({worst})")


if __name__ == "__main__":
    main(*sys.argv[1:])
