"""The stationary vector and the extreme eigenvalues of a strongly connected graph."""

from typing import Any

import numpy as np

from fracpipe.errors import FracpipeError, warn
from fracpipe.experiment.inner_solver import workspace_of
from fracpipe.graph.graph import as_graph
from fracpipe.linalg.eigenvalues import extreme_eigenvalues, extreme_moduli
from fracpipe.linalg.stationary import wide_stationary
from fracpipe.options import DEFAULT_LAPLACIAN, LAPLACIANS, LaplacianKind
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
    with single_threaded_blas(), np.errstate(all="ignore"):
        return spectrum_of(workspace_of(as_graph(graph), None, kind))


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
    if laplacian.root is not None:
        stationary = laplacian.root / laplacian.root.sum()
    return Spectrum(stationary, lambda_2 * laplacian.scale, lambda_n * laplacian.scale)
