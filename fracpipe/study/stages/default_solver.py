"""What the default `diffuse` takes on a study's cases, to set the compared methods against."""

import numpy as np
from numpy.typing import NDArray

from fracpipe.experiment.growth import clock
from fracpipe.graph.graph import Graph
from fracpipe.solver.solver import Solver
from fracpipe.study.stages.notices import collected_notices
from fracpipe.study.storage.comparison_store import DefaultRun, References


def default_runs(
    graph: Graph, u0: NDArray[np.float64], references: References, tol: float
) -> list[DefaultRun]:
    """Each from the adjacency matrix on one thread, as a user's call is."""
    runs = []
    for (alpha, t), reference in references.items():
        with collected_notices():
            began = clock()
            solution = Solver(graph, threads=1).diffuse(u0, alpha=alpha, t=t, tol=tol)
            seconds = clock() - began
        error = float(np.linalg.norm(solution.u - reference.u) / np.linalg.norm(reference.u))
        runs.append(DefaultRun(alpha, t, seconds, error, solution.strategy.removeprefix("auto, ")))
    return runs
