"""The jobs that people write a few lines of SciPy for, against those lines. Calls are cold."""

import sys
import time
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from threadpoolctl import threadpool_limits

import fracpipe
from benchmarks.measure import data_folder
from benchmarks.paper_graphs import ALPHAS, TIMES
from tests import exact, problems

_LONG_ENOUGH = 1.0  # seconds


class Job(NamedTuple):
    name: str
    target: float
    own: Callable[[], Any]
    peer: Callable[[], Any]


def best(work):
    """The result, and the least of several wall times."""
    seconds = []
    while len(seconds) < 2 or (len(seconds) < 25 and sum(seconds) < _LONG_ENOUGH):
        began = time.perf_counter()
        result = work()
        seconds.append(time.perf_counter() - began)
    time.sleep(0.3)  # BLAS's threads spin for a while, and would slow whatever comes next.
    return result, min(seconds)


def points(n, count):
    starts = np.zeros((n, count))
    starts[np.random.default_rng(0).choice(n, count, replace=False), np.arange(count)] = 1
    return starts[:, 0].copy() if count == 1 else starts


def heat(name, a, t, starts=1):
    n = a.shape[0]
    u0 = points(n, starts) if starts else np.full(n, 1 / n)
    return Job(
        f"alpha = 1: {name}",
        3,
        lambda: fracpipe.diffuse(a, u0, alpha=1, t=t).u,
        lambda: problems.by_taylor_series(a, u0, t),
    )


def all_pairs(name, a, alphas=(0.5,), times=(1,)):
    return Job(
        f"all pairs: {name}",
        0.8,
        lambda: fracpipe.kernel(a, alpha=alphas, t=times).u,
        lambda: problems.by_eigenvectors(a, None, alphas, times),
    )


def mean_return(a):
    def by_eigenvalues():
        values = np.linalg.eigvalsh(problems.generator(a.toarray()))
        values[0] = 0
        return np.exp(-TIMES[:, None] * values ** ALPHAS[:, None, None]).mean(axis=-1)

    return Job(
        "mean return probability: ca-netscience",
        0.33,
        lambda: fracpipe.mean_return_probability(a, alpha=ALPHAS, t=TIMES).value,
        by_eigenvalues,
    )


def many_small():
    graphs, u0 = [problems.connectome(25, seed=seed) for seed in range(200)], np.eye(25)[0]
    return Job(
        "200 graphs of 25 nodes",
        0.33,
        lambda: [fracpipe.diffuse(a, u0, alpha=0.5, t=1).u for a in graphs],
        lambda: [problems.by_eigenvectors(a, u0, [0.5], [1]) for a in graphs],
    )


def mesh():
    a, u0 = problems.cube(50), points(50**3, 1)
    return Job(
        "cube(50), alpha = 0.5",
        1,
        lambda: fracpipe.diffuse(a, u0, alpha=0.5, t=1).u,
        lambda: problems.by_lanczos(a, u0, 0.5, 1),
    )


def time_stepping():
    a = exact.grid(20, 20)

    def stepped(diffuse):
        u = np.eye(400)[0]
        for _ in range(500):
            u = diffuse(u + 0.02 * u * (1 - u))
        return u

    def with_a_solver():
        solver = fracpipe.Solver(a)
        return stepped(lambda u: solver.diffuse(u, alpha=0.5, t=0.02).u)

    def with_eigenvectors():
        values, vectors = np.linalg.eigh(problems.generator(a.toarray()))
        values[0] = 0
        decay = np.exp(-0.02 * values**0.5)
        return stepped(lambda u: vectors @ (decay * (u @ vectors)))

    return Job("500 steps on a kept Solver", 0.2, with_a_solver, with_eigenvectors)


def jobs():
    roads = fracpipe.example_graph("minnesota")
    yield heat("Minnesota", roads.adjacency, 1)
    yield heat("Minnesota, 64 starts", roads.adjacency, 0.1, 64)
    yield heat("river(20000)", problems.river(20000), 100, 0)
    yield heat("one_way_torus(100)", problems.one_way_torus(100), 100)
    yield all_pairs("Minnesota", roads.largest_component().adjacency)
    yield all_pairs("connectome, 200 cases", problems.connectome(), ALPHAS, TIMES)
    yield from (many_small(), mesh(), time_stepping())
    if (folder := data_folder()) is None:
        print("The public graphs are skipped: set FRACPIPE_TEST_DATA to the folder that holds them.")
        return
    authors = fracpipe.read_graph(folder / "graphs/ca-HepPh.txt.gz").adjacency
    yield heat(
        "D^-1 A of ca-HepPh, 64 starts", sp.csr_array(authors / np.maximum(authors.sum(1), 1)[:, None]), 1, 64
    )
    yield heat("cnr-2000", fracpipe.read_graph(folder / "graphs/cnr-2000.npz").adjacency, 0.01, 0)
    scientists = fracpipe.read_graph(folder / "graphs/ca-netscience.mtx").adjacency
    yield from (all_pairs("ca-netscience", scientists), mean_return(scientists))
    worm = fracpipe.read_graph(folder / "graphs/celegansneural.gml").largest_component()
    yield all_pairs("celegansneural", worm.adjacency)


def main(chosen=""):
    print(f"{'job':<44} {'ms':>8} {'peer':>8} {'ratio':>6} {'target':>6} {'differ':>7}")
    for job in jobs():
        if chosen not in job.name:
            continue
        (result, own), peers = best(job.own), [best(job.peer)]
        with threadpool_limits(1):
            peers.append(best(job.peer))
        peer, differ = (
            min(seconds for _, seconds in peers),
            abs(np.ravel(result) - np.ravel(peers[0][0])).max(),
        )
        print(
            f"{job.name:<44} {1e3 * own:>8.2f} {1e3 * peer:>8.2f} {peer / own:>6.2f} "
            f"{job.target:>6} {differ:>7.0e}",
            flush=True,
        )


if __name__ == "__main__":
    main(*sys.argv[1:])
