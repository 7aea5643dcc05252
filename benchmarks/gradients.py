"""`gradient`: its estimate against high precision, and its cost in calls of `diffuse`.

`python -m benchmarks.gradients paper` runs one part: estimates [FIRST_SEED COUNT], paper or million.
"""

import csv
import sys
import warnings

import numpy as np

from benchmarks.large_graphs import scale_free
from benchmarks.measure import data_folder, measure
from fracpipe import FracpipeWarning, diffuse, gradient, read_graph
from tests import exact, problems
from tests.sensitivity.differences import differences, errors, random_problem

TOLERANCES = (1e-3, 1e-8)
LARGE = {
    "a grid of 1000 x 1000": lambda: exact.grid(1000, 1000),
    "a cube of 100^3": lambda: problems.cube(100),
    "directed, scale-free": lambda: scale_free(10**6, directed=True),
}


def estimates(first_seed=0, count=200):
    missed, worst = 0, 0.0
    for seed in range(int(first_seed), int(first_seed) + int(count)):
        problem = random_problem(seed)
        wanted = differences(problem)
        for tol in TOLERANCES:
            with warnings.catch_warnings(action="ignore", category=FracpipeWarning):
                found = gradient(*problem[:3], **problem.options, tol=tol)
            missed += not found.converged
            for name, error in errors(problem, found, wanted).items():
                worst = max(worst, error / (found.errors[name] + 1e-25))
    print(f"{count} random problems at the tolerances {TOLERANCES}: {missed} calls missed")
    print(f"The largest error is {worst:.2f} of its estimate\n")


def solved(adjacency, u0, w, alpha, t):
    return bool(diffuse(adjacency, u0, alpha=alpha, t=t).converged)


def derived(adjacency, u0, w, alpha, t):
    return gradient(adjacency, u0, w, alpha=alpha, t=t).converged


def compare(name, adjacency, alpha, t, *, repeats):
    """From a point source, with a random w. Both calls start from the matrix, at their default tolerance."""
    n = adjacency.shape[0]
    arguments = adjacency, np.eye(1, n)[0], np.random.default_rng(0).standard_normal(n), alpha, t
    one, other = (measure(call, *arguments, repeats=repeats) for call in (solved, derived))
    print(
        f"{name:<22} {alpha:>5} {t:>4} {one.seconds:>8.3f} {other.seconds:>8.3f} "
        f"{other.seconds / one.seconds:>6.1f} {other.peak_mebibytes:>6.0f}  {other.result}",
        flush=True,
    )


def heading():
    print(f"{'graph':<22} alpha    t  diffuse gradient  ratio    MiB  converged")


def paper():
    folder = data_folder()
    if folder is None:
        print("The paper's graphs are skipped: set FRACPIPE_TEST_DATA to the folder that holds them.")
        return
    heading()
    with (folder / "reference/figures.csv").open() as table:
        for row in csv.DictReader(table):
            path = next(folder.glob(f"suitesparse/MM/*/{row['graph']}.tar.gz"))
            graph = read_graph(path, weighted=False).largest_component()
            compare(row["graph"], graph.adjacency, float(row["alpha"]), float(row["t"]), repeats=5)


def million():
    heading()
    for name, build in LARGE.items():
        compare(name, build(), 0.5, 1.0, repeats=1)


def main():
    estimates()
    paper()
    million()


if __name__ == "__main__":
    part, *options = sys.argv[1:]
    {"estimates": estimates, "paper": paper, "million": million}[part](*options)
