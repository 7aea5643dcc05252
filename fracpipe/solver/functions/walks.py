"""The functions for walks: that of Riascos and Mateos, its passage times, and PageRank."""

from __future__ import annotations

from collections.abc import Hashable, Iterable

from fracpipe.graph.graph import Graph, GraphLike
from fracpipe.linalg.arrays import Array
from fracpipe.solver.arguments import LaplacianKind, Start
from fracpipe.solver.functions.documentation import also_a_method
from fracpipe.solver.results import Solution
from fracpipe.solver.solver import BorrowingSolver


@also_a_method
def fractional_graph(
    graph: GraphLike, *, alpha: float, laplacian: LaplacianKind = "combinatorial", tol: float = 1e-8
) -> Graph:
    """The graph whose Laplacian D - A is L^alpha: its edge from i to j weighs -L^alpha[i, j].

    Below alpha = 1 it joins each node to all that it can reach, so it takes memory for n^2 edges. Its
    random walk is the Lévy walk of Riascos and Mateos.

    Parameters
    ----------
    alpha : float
        Above 0 and at most 1.
    laplacian : {"combinatorial", "random-walk"}, optional
        L is ``D - A`` or ``D^-1 (D - A)``.
    tol : float, optional
        The error allowed in the weights out of each node, relative to their sum. A `FracpipeWarning` tells
        of a miss. An edge that is lighter than that error may be missing, unless the given graph has it.

    Returns
    -------
    Graph
        With the same labels and coordinates.

    See Also
    --------
    jump_probabilities : One node's edges, on a graph of any size.

    Examples
    --------
    >>> one_way = np.eye(4, k=1)
    >>> fracpipe.fractional_graph(one_way, alpha=0.5).adjacency.toarray()[0].round(6)
    array([0.   , 0.5  , 0.125, 0.375])
    """
    return BorrowingSolver(graph, laplacian=laplacian).fractional_graph(alpha=alpha, tol=tol)


@also_a_method
def passage_times(
    graph: GraphLike,
    targets: Hashable | Iterable[Hashable],
    *,
    laplacian: LaplacianKind = "combinatorial",
    tol: float = 1e-10,
) -> Array:
    """The mean time that a walk from each node takes to first reach a target: L x = 1, with x = 0 there.

    For the fractional walk, take the `fractional_graph` first.

    Parameters
    ----------
    targets : label, or iterable of labels
        The walk ends at whichever of them it reaches first.
    laplacian : {"combinatorial", "random-walk"}, optional
        With ``D - A`` the weights are rates. With ``D^-1 (D - A)`` the time is the number of jumps.
    tol : float, optional
        The relative error allowed in each time. A `FracpipeWarning` tells of a miss.

    Returns
    -------
    ndarray
        A time for each node. It is infinite where the walk may never arrive.

    Examples
    --------
    >>> path = np.eye(4, k=1) + np.eye(4, k=-1)
    >>> fracpipe.passage_times(path, 0, laplacian="random-walk")
    array([0., 5., 8., 9.])
    """
    return BorrowingSolver(graph, laplacian=laplacian).passage_times(targets, tol=tol)


@also_a_method
def pagerank(
    graph: GraphLike, start: Start | None = None, *, damping: float = 0.85, tol: float = 1e-10
) -> Solution:
    """PageRank: the fraction of its time that a random surfer spends at each node.

    At each step the surfer follows an edge with the probability `damping`, and otherwise restarts. Edges are
    chosen by their weights, and a loop is one of them. As in NetworkX, the surfer always restarts at a sink.
    The walk is the same for every kind of Laplacian.

    Parameters
    ----------
    start : array_like, mapping, Series or DataFrame, optional
        Where the surfer restarts, for a personalized PageRank: weights of at least 0, which are scaled to a
        sum of 1. A block has one start in each column. By default all nodes weigh the same.
    damping : float, optional
        At least 0 and below 1.
    tol : float, optional
        The error allowed in the 1-norm. A `FracpipeWarning` tells of a miss.

    Returns
    -------
    Solution
        Its `u` sums to 1 for each start.

    See Also
    --------
    restart_walk : The fractional walk with restarts, in which a sink holds the walker.

    Examples
    --------
    >>> chain = [[0, 1, 0], [0, 0, 1], [0, 0, 0]]
    >>> fracpipe.pagerank(chain).u.round(4)
    array([0.1844, 0.3412, 0.4744])
    >>> fracpipe.pagerank(chain, {1: 1}, damping=0.6).u.round(4)
    array([0.   , 0.625, 0.375])
    """
    return BorrowingSolver(graph).pagerank(start, damping=damping, tol=tol)
