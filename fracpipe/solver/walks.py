"""The fractional walk as a graph of its own, and the mean time that a walk takes to arrive."""

from functools import partial

import numpy as np
import scipy.sparse as sp

from fracpipe.errors import FracpipeError
from fracpipe.families.models import Power
from fracpipe.graph.graph import Graph, labels_of
from fracpipe.linalg.arrays import EPSILON, Array
from fracpipe.linalg.laplacian import Laplacian
from fracpipe.linalg.shifted import DirectSolver, solution
from fracpipe.linalg.stopping import Stop
from fracpipe.linalg.work import Work
from fracpipe.routes.auxiliary_solves import with_cheapest_solver
from fracpipe.routes.costs import Forecast
from fracpipe.routes.engine import Engine
from fracpipe.routes.interface import SolveContext, Task
from fracpipe.routes.resources import fits
from fracpipe.routes.workspace import Workspace
from fracpipe.solver.misses import Misses
from fracpipe.solver.vectors import point_sources

_MOST_REFINEMENTS = 4


def fractional_graph(graph: Graph, engine: Engine, alpha: float, tol: float) -> Graph:
    directed = graph.directed or not engine.laplacian.symmetric
    weights = _fractional_weights(engine, alpha, tol)
    return Graph(weights, labels_of(graph), directed=directed, coordinates=graph.coordinates)


def _fractional_weights(engine: Engine, alpha: float, tol: float) -> Array | sp.csr_array:
    """-L^alpha off its diagonal. The tolerance is for each row, relative to its sum."""
    laplacian, n = engine.laplacian, engine.laplacian.n
    if alpha == 1 or not laplacian.entries:
        return laplacian.outflow * laplacian.scale
    if not fits(48 * n**2):
        raise FracpipeError(
            f"the fractional graph joins all pairs of {n:,} nodes and takes {48 * n**2 / 2**30:,.1f} GiB, "
            "more memory than is free. jump_probabilities gives one node's edges"
        )
    moving, edges = laplacian.degree > 0, laplacian.outflow.tocoo()
    # The first term of the binomial series. All the others add to it, so no edge is lost in rounding.
    least = alpha * edges.data * laplacian.radius ** (alpha - 1) * laplacian.scale**alpha
    slowest = (laplacian.degree[moving].min() * laplacian.scale) ** alpha
    answer = engine.run(
        Task(Power(np.array([alpha])), np.array([tol * slowest / 8]), n), point_sources(n, np.arange(n))
    )
    weights, error = np.maximum(-answer.values[0].T, 0), answer.error[0]
    if laplacian.symmetric:
        weights = (weights + weights.T) / 2
        error = error + abs(weights + answer.values[0].T).sum(axis=1, where=~np.eye(n, dtype=bool))
    weights[edges.row, edges.col] = np.maximum(weights[edges.row, edges.col], least)
    np.fill_diagonal(weights, 0)
    # Rounding must open no way that the graph does not have.
    for row in np.unique(laplacian.strong, return_index=True)[1]:
        weights[np.ix_(laplacian.strong == laplacian.strong[row], laplacian.levels(row[None]) < 0)] = 0
    misses = Misses(tol)
    misses.note(error[moving], weights.sum(axis=1)[moving], "the rate of leaving some nodes is small")
    misses.warn()
    return weights


def passage_times(engine: Engine, targets: Array, tol: float) -> Array:
    """Solves L x = 1 on the nodes that are sure to arrive, where an edge into a target is a leak."""
    adjacency, is_target = engine.laplacian.adjacency, np.isin(np.arange(engine.laplacian.n), targets)
    upstream = Laplacian(sp.csr_array(adjacency.T.multiply(~is_target).tocsr() > 0, dtype=float))
    cut_off = upstream.levels(np.flatnonzero(is_target)) < 0
    nodes = np.flatnonzero((upstream.levels(np.flatnonzero(cut_off)) < 0) & ~is_target)
    times, rows = np.where(is_target, 0, np.inf), adjacency[nodes]
    leak = rows @ is_target.astype(float)
    # The random-walk Laplacian's division by the degrees goes to the right side, which keeps the symmetry.
    b = np.ones(len(nodes)) if engine.laplacian.kind == "combinatorial" else rows.sum(axis=1)
    if engine.laplacian.loops is not None:
        b += engine.laplacian.loops[nodes]
    if (inner := rows[:, nodes]).nnz:
        workspace = Workspace(Laplacian(inner, backward=True), engine.workspace.chosen_threads)
        scale, misses = workspace.laplacian.scale, Misses(tol)
        work = partial(_solved, leak / scale, b / scale, tol)
        times[nodes], error = with_cheapest_solver(workspace, Forecast(Work(), null_space=True), work)
        misses.note(
            np.array([error]), 1.0, (Stop.ROUNDING if workspace.direct else Stop.INEXACT_SOLVES).value
        )
        misses.warn()
    else:
        times[nodes] = b / leak
    if not np.isfinite(times[nodes]).all():
        raise FracpipeError("a passage time is finite, but too long for a double, which ends at 1.8e308")
    return times


@np.errstate(all="ignore")
def _solved(leak: Array, b: Array, tol: float, context: SolveContext) -> tuple[tuple[Array, float], bool]:
    """(M + diag(leak))^-1 b for a positive b, with an entry's largest relative error; and if that will do."""
    solver, solve = context.solver, context.solver.prepare(leak)
    if isinstance(solver, DirectSolver):
        return (solution(solve, b), solver.rounding(EPSILON)), True
    x, residual, error = np.zeros(len(b)), b, np.inf
    for _ in range(_MOST_REFINEMENTS):
        change = solution(solve, residual, 1e-7)
        x, residual = x + change, residual - solver.laplacian.multiply(change) - leak * change
        # The inverse has no negative entry, so the residual's share of b bounds each entry's error.
        error, before = abs(residual / b).max() + 8 * EPSILON * abs(x).max() / abs(x).min(), error
        if not tol < error < before / 2 or solver.cut_short:
            break
    return (x, float(error)), error <= tol
