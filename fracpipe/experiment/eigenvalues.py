"""The stationary vector and the extreme eigenvalues of a strongly connected graph."""

from typing import Any

import numpy as np

from fracpipe.errors import FracpipeError, warn
from fracpipe.experiment.inner_solver import NO_ORDER, workspace_of
from fracpipe.graph.graph import Graph, as_graph
from fracpipe.linalg.arrays import Array, Nodes
from fracpipe.linalg.eigenvalues import (
    MOST_NODES_FOR_DENSE,
    ends_by_products,
    extreme_eigenvalues,
    extreme_moduli,
)
from fracpipe.linalg.laplacian import Laplacian
from fracpipe.linalg.shifted import solution
from fracpipe.linalg.stationary import wide_stationary
from fracpipe.linalg.work import Work
from fracpipe.options import DEFAULT_LAPLACIAN, LAPLACIANS, LaplacianKind
from fracpipe.routes.auxiliary_solves import with_cheapest_solver
from fracpipe.routes.costs import Forecast
from fracpipe.routes.interface import SolveContext
from fracpipe.routes.resources import single_threaded_blas
from fracpipe.routes.workspace import Workspace
from fracpipe.solver import arguments
from fracpipe.solver.results import Spectrum

STATIONARY_ACCURACY = 1e-14

_TOLERANCE = 1e-8
# With a smaller entry than this, the stationary vector is found again with exponents of unlimited range.
_NEAR_UNDERFLOW = 1e-200
# The least entry by which L can be balanced, by whether the solves are direct.
_LEAST_TO_BALANCE = {True: 1e-250, False: 1e-30}
# ARPACK takes about so many solves for lambda_2. Each has no shift, and is as hard as one for so many bits.
_SOLVES = 30
_BITS = 50
# Iteration loses as many digits as lambda_2 lies below lambda_n, or the stationary vector's entries apart.
_UNEVEN = 1e-7
# Lanczos's method takes about 25 sqrt(lambda_n / lambda_2) products. Beyond this ratio, solves take fewer.
_WIDEST_FOR_PRODUCTS = 500


def spectrum(graph: Any, *, laplacian: LaplacianKind = DEFAULT_LAPLACIAN) -> Spectrum:
    """The stationary vector and the extreme eigenvalues of the Laplacian L.

    Parameters
    ----------
    graph : Graph, sparse or dense matrix, DataFrame, or graph of NetworkX or igraph
        ``A[i, j]`` is the weight of the edge from ``i`` to ``j``. It must be strongly connected.
    laplacian : {"combinatorial", "random-walk", "symmetric"}, optional
        L is ``D - A``, ``D^-1 (D - A)`` or ``D^-1/2 (D - A) D^-1/2``. The last needs an undirected graph.

    Returns
    -------
    Spectrum
        The moduli `lambda_2` and `lambda_n` have about eight digits, and about four where many eigenvalues
        crowd at the edge, as on a long ring. An entry of `stationary` below 1e-308 is 0.

    Raises
    ------
    FracpipeError
        If the graph is not strongly connected, or so weakly that doubles cannot tell.

    Examples
    --------
    A queue with the load 1/4 has the eigenvalues 5/4 - cos(k pi / n):

    >>> found = fracpipe.spectrum(np.eye(3, k=1) / 4 + np.eye(3, k=-1))
    >>> round(found.lambda_2, 6), round(found.lambda_n, 6), (21 * found.stationary).round(6)
    (0.75, 1.75, array([16.,  4.,  1.]))
    """
    kind = arguments.choice(laplacian, "laplacian", LAPLACIANS)
    graph = as_graph(graph)
    with single_threaded_blas(), np.errstate(all="ignore"):
        workspace = workspace_of(graph, NO_ORDER, kind)
        found = _without_factors(workspace) if workspace.laplacian.n > MOST_NODES_FOR_DENSE else None
        return found or spectrum_of(workspace if workspace.direct else workspace_of(graph, None, kind))


def _is_cheaper_to_factor(workspace: Workspace) -> bool:
    """Ask the solver's own schedule. It can judge iteration by one solve, where ARPACK could not pause."""
    laplacian = workspace.laplacian

    def try_one_solve(context: SolveContext) -> tuple[bool, bool]:
        if not context.factoring:
            b = np.random.default_rng(0).standard_normal(laplacian.n)
            solution(context.solver.prepare(workspace.region.low), b, _TOLERANCE)
        return context.factoring, True

    expected = Forecast(Work(), _SOLVES, bits=_BITS, null_space=not laplacian.reversible, runs=_SOLVES)
    return with_cheapest_solver(workspace, expected, try_one_solve)


def _without_factors(workspace: Workspace) -> Spectrum | None:
    """None if factors are the cheaper, or if the graph is so uneven that only they give all the digits."""
    laplacian = workspace.laplacian
    ends = None
    if laplacian.reversible and workspace.region.high < _WIDEST_FOR_PRODUCTS * workspace.region.low:
        ends = ends_by_products(workspace.null_space(0, workspace.iterative), tolerance=_TOLERANCE)
    if not ends and _is_cheaper_to_factor(workspace):
        return None
    null = workspace.null_space(STATIONARY_ACCURACY, workspace.iterative)
    stationary = null.stationary
    if null.distance() > _TOLERANCE or stationary.min() < _UNEVEN * stationary.max():
        return None
    lambda_2, lambda_n = ends or extreme_eigenvalues(null, workspace.iterative, tolerance=_TOLERANCE)
    if not lambda_2 > _UNEVEN * lambda_n:
        return None
    return _in_users_units(laplacian, stationary, lambda_2, lambda_n)


def spectrum_for_a_study(graph: Graph, order: Nodes) -> Spectrum:
    """By factors wherever there is an order. A study measures errors near rounding, which rest on z."""
    with single_threaded_blas(), np.errstate(all="ignore"):
        return spectrum_of(workspace_of(graph, order))


def spectrum_of(workspace: Workspace) -> Spectrum:
    laplacian = workspace.laplacian
    direct = workspace.direct
    solver = direct or workspace.iterative
    null = workspace.null_space(STATIONARY_ACCURACY, solver)
    stationary = null.stationary
    distance = null.distance()

    wide = None
    is_doubtful = distance > _TOLERANCE or stationary.min() < _NEAR_UNDERFLOW
    if direct and is_doubtful and not laplacian.symmetric:
        wide = wide_stationary(laplacian, direct.elimination)
    if wide and wide.certain:
        stationary = wide.rounded()
    elif distance > _TOLERANCE:
        raise FracpipeError("the graph is too close to falling apart for its stationary vector to be found")

    if wide and abs(wide.rounded() - stationary).sum() < _TOLERANCE:
        lambda_2, lambda_n = extreme_moduli(*wide.balanced(), laplacian, tolerance=_TOLERANCE)
    else:
        if stationary.min() < _LEAST_TO_BALANCE[bool(direct)]:
            warn("the eigenvalues may be far off: the stationary vector is too uneven to balance L by")
        lambda_2, lambda_n = extreme_eigenvalues(
            null, solver, tolerance=_TOLERANCE, exact_solves=bool(direct)
        )
    if lambda_n and not lambda_2:
        raise FracpipeError(
            "the graph is so close to falling apart that lambda_2 is below about 1e-300 of lambda_n, "
            "which doubles cannot hold. Solver.limit gives the stationary vector alone"
        )
    return _in_users_units(laplacian, stationary, lambda_2, lambda_n)


def _in_users_units(laplacian: Laplacian, stationary: Array, lambda_2: float, lambda_n: float) -> Spectrum:
    if laplacian.root is not None:
        stationary = laplacian.root / laplacian.root.sum()
    return Spectrum(stationary, lambda_2 * laplacian.scale, lambda_n * laplacian.scale)
