"""Reference solutions for the paper's experiment, each with an estimate of its own error."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fracpipe.experiment.basis import Case, diffusion
from fracpipe.experiment.growth import Growth
from fracpipe.experiment.inner_solver import workspace_of
from fracpipe.graph.graph import Graph
from fracpipe.krylov.small import decompose, diagonalize
from fracpipe.linalg.arrays import EPSILON, Array, Nodes
from fracpipe.linalg.laplacian import Laplacian
from fracpipe.routes.resources import single_threaded_blas
from fracpipe.routes.workspace import Workspace
from fracpipe.solver.results import Spectrum

MOST_NODES_FOR_DENSE = 3000
_MOST_NODES_FOR_DENSE_DIRECTED = 1500
_MOST_NODES_FOR_SCHUR = 400
_MOST_STEPS = 200
_STEPS_COMPARED = 5
# Another irrational number than the methods' own, so that the reference shares no pole with them.
_STRIDE = 3**-0.5
# A solution has settled once it changes by less than the first, or by less than the second and no longer less
# each time.
_SETTLED = 1e-13
_NEARLY_SETTLED = 1e-11


@dataclass(frozen=True)
class Reference:
    """A solution to measure against. `error` estimates its own relative error, in the 2-norm."""

    u: Array
    kind: str
    error: float

    def error_of(self, u: Array) -> float:
        """The paper's measure: relative, in the 2-norm."""
        with np.errstate(over="ignore", invalid="ignore"):
            error = float(np.linalg.norm(u - self.u) / (np.linalg.norm(self.u) or 1))
        if math.isnan(error):
            return math.inf
        return error


def reference_solutions(
    graph: Graph, spectrum: Spectrum, u0: Array, cases: Sequence[Case], *, order: Nodes | None = None
) -> list[Reference]:
    """As in the paper: dense for a small graph, and by EDS from another sequence for a large one."""
    with single_threaded_blas(), np.errstate(all="ignore"):
        workspace = workspace_of(graph, order)
        by_krylov = _krylov_solutions(workspace, spectrum, u0, cases)
        return _dense_solutions(workspace.laplacian, spectrum, u0, cases, by_krylov) or by_krylov


def _krylov_solutions(
    workspace: Workspace, spectrum: Spectrum, u0: Array, cases: Sequence[Case]
) -> list[Reference]:
    """Each goes on until its iterates no longer draw closer."""
    growth = Growth(workspace, spectrum, u0, ["implicit"], method="eds-cauchy", case=cases[0], stride=_STRIDE)
    best = [Reference(u0, "eds", math.inf) for _ in cases]
    latest = list(best)
    unsettled = set(range(len(cases)))
    for _ in range(_MOST_STEPS // _STEPS_COMPARED):
        grew = [growth.step(["implicit"]) for _ in range(_STEPS_COMPARED)]
        basis = growth.basis("implicit")
        for index in sorted(unsettled):
            u = basis.iterate(len(basis), cases[index])
            change = EPSILON
            if any(grew):
                change = max(latest[index].error_of(u), EPSILON)
            latest[index] = Reference(u, "eds", change)
            if change < _SETTLED or best[index].error < min(_NEARLY_SETTLED, 2 * change):
                unsettled.remove(index)
            if change < best[index].error:
                best[index] = latest[index]
        if not unsettled:
            break
    return best


def _dense_solutions(
    laplacian: Laplacian, spectrum: Spectrum, u0: Array, cases: Sequence[Case], checks: Sequence[Reference]
) -> list[Reference] | None:
    """From the whole matrix, if it is small. The error is the distance from an independent solution."""
    most_nodes = MOST_NODES_FOR_DENSE if laplacian.symmetric else _MOST_NODES_FOR_DENSE_DIRECTED
    if laplacian.n > most_nodes:
        return None
    # Rounded to 1e-16, the zero eigenvalue would have a large power, so it is moved to 1 first.
    regular = laplacian.dense() + spectrum.stationary[:, None]
    limit = u0.sum() * spectrum.stationary
    decomposed = decompose if laplacian.n <= _MOST_NODES_FOR_SCHUR else diagonalize
    whole = decomposed(regular, u0 - limit, symmetric=laplacian.symmetric)
    if whole is None:
        return None
    solutions = limit + whole.evaluate(diffusion(cases, laplacian.scale))
    return [
        Reference(u, "dense", max(check.error_of(u), EPSILON))
        for u, check in zip(solutions, checks, strict=True)
    ]
