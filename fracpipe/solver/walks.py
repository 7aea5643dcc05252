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
from fracpipe.solver.vectors import FRACTION_FOR_JUMPS, point_sources

# The fractional graph takes six dense matrices of doubles at its peak.
_BYTES_PER_PAIR = 48
# Passage times by iteration: each solve gains seven digits, and is refined at most this often.
_TOLERANCE_OF_A_SOLVE = 1e-7
_MOST_REFINEMENTS = 4
# An allowance for rounding, relative to the longest time. A cautious model.
_ROUNDING = 8 * EPSILON


def fractional_graph(graph: Graph, engine: Engine, alpha: float, tol: float) -> Graph:
    """The graph whose Laplacian is L^alpha, with the labels and the coordinates of the given one."""
    directed = graph.directed or not engine.laplacian.symmetric
    weights = _fractional_weights(engine, alpha, tol)
    return Graph(weights, labels_of(graph), directed=directed, coordinates=graph.coordinates)


def _fractional_weights(engine: Engine, alpha: float, tol: float) -> Array | sp.csr_array:
    """-L^alpha off its diagonal. The tolerance is for each row, relative to its sum."""
    laplacian = engine.laplacian
    n = laplacian.n
    if alpha == 1 or not laplacian.entries:
        return laplacian.outflow * laplacian.scale
    size = _BYTES_PER_PAIR * n**2
    if not fits(size):
        raise FracpipeError(
            f"the fractional graph joins all pairs of {n:,} nodes and takes {size / 2**30:,.1f} GiB, "
            "more memory than is free. jump_probabilities gives one node's edges"
        )
    # A row's sum is near its degree to the power alpha, so the least degree needs the smallest error.
    has_edges = laplacian.degree > 0
    least_sum = (laplacian.degree[has_edges].min() * laplacian.scale) ** alpha
    task = Task(Power(np.array([alpha])), np.array([tol * least_sum * FRACTION_FOR_JUMPS]), n)
    answer = engine.run(task, point_sources(n, np.arange(n)))
    power = answer.values[0].T
    weights = np.maximum(-power, 0)
    error = answer.error[0]
    if laplacian.symmetric:
        weights = (weights + weights.T) / 2
        error = error + abs(weights + power).sum(axis=1, where=~np.eye(n, dtype=bool))
    _restore_pattern(weights, laplacian, alpha)
    misses = Misses(tol)
    misses.note(error[has_edges], weights.sum(axis=1)[has_edges], "the rate of leaving some nodes is small")
    misses.warn()
    return weights


def _restore_pattern(weights: Array, laplacian: Laplacian, alpha: float) -> None:
    """Undo what rounding has done to the pattern: it must neither lose an edge nor open a new path."""
    edges = laplacian.outflow.tocoo()
    # This is the first term of the binomial series, and all the others add to it.
    least = alpha * edges.data * laplacian.radius ** (alpha - 1) * laplacian.scale**alpha
    weights[edges.row, edges.col] = np.maximum(weights[edges.row, edges.col], least)
    np.fill_diagonal(weights, 0)
    one_node_of_each_component = np.unique(laplacian.strong, return_index=True)[1]
    for node in one_node_of_each_component:
        component = laplacian.strong == laplacian.strong[node]
        unreachable = laplacian.levels(node[None]) < 0
        weights[np.ix_(component, unreachable)] = 0


def passage_times(engine: Engine, targets: Array, tol: float) -> Array:
    """The mean time from each node to the first of the targets. It is infinite if a walk may never arrive.

    It solves L x = 1 on the nodes that are sure to arrive, where an edge into a target is a leak.
    """
    laplacian = engine.laplacian
    is_target = np.isin(np.arange(laplacian.n), targets)
    nodes = _sure_to_arrive(laplacian.adjacency, is_target)
    rows = laplacian.adjacency[nodes]
    inner = rows[:, nodes]
    leak = rows @ is_target.astype(float)
    # The random-walk Laplacian's division by the degrees goes to the right side, which keeps the symmetry.
    b = np.ones(len(nodes)) if laplacian.kind == "combinatorial" else rows.sum(axis=1)
    if laplacian.loops is not None:
        b += laplacian.loops[nodes]
    times = np.where(is_target, 0, np.inf)
    if inner.nnz:
        workspace = Workspace(Laplacian(inner, backward=True), engine.workspace.chosen_threads)
        scale = workspace.laplacian.scale
        work = partial(_solved, leak / scale, b / scale, tol)
        times[nodes], error = with_cheapest_solver(workspace, Forecast(Work(), null_space=True), work)
        reason = Stop.ROUNDING if workspace.direct else Stop.INEXACT_SOLVES
        misses = Misses(tol)
        misses.note(np.array([error]), 1.0, reason.value)
        misses.warn()
    else:
        times[nodes] = b / leak
    if not np.isfinite(times[nodes]).all():
        raise FracpipeError("a passage time is finite, but too long for a double, which ends at 1.8e308")
    return times


def _sure_to_arrive(adjacency: sp.csr_array, is_target: Array) -> Array:
    """The nodes, other than targets, from which no path leads to a node that cannot reach a target."""
    # A walk ends at a target, so the edges out of those do not count.
    reversed_edges = adjacency.T.multiply(~is_target).tocsr() > 0
    upstream = Laplacian(sp.csr_array(reversed_edges, dtype=float))
    cut_off = upstream.levels(np.flatnonzero(is_target)) < 0
    safe = upstream.levels(np.flatnonzero(cut_off)) < 0
    return np.flatnonzero(safe & ~is_target)


@np.errstate(all="ignore")
def _solved(leak: Array, b: Array, tol: float, context: SolveContext) -> tuple[tuple[Array, float], bool]:
    """(M + diag(leak))^-1 b for a positive b, with an entry's largest relative error; and if that will do."""
    solver = context.solver
    solve = solver.prepare(leak)
    if isinstance(solver, DirectSolver):
        return (solution(solve, b), solver.rounding(EPSILON)), True
    x = np.zeros(len(b))
    residual = b
    error = np.inf
    for _ in range(_MOST_REFINEMENTS):
        change = solution(solve, residual, _TOLERANCE_OF_A_SOLVE)
        x = x + change
        residual = residual - solver.laplacian.multiply(change) - leak * change
        last_error = error
        # The inverse has no negative entry, so the largest ratio of the residual to b bounds every entry's.
        error = abs(residual / b).max() + _ROUNDING * abs(x).max() / abs(x).min()
        if not tol < error < last_error / 2 or solver.cut_short:
            break
    return (x, float(error)), error <= tol
