"""The functions for walks: that of Riascos and Mateos, its passage times, and PageRank."""

from collections.abc import Hashable, Iterable
from typing import TYPE_CHECKING, Annotated

from fracpipe import solver
from fracpipe.errors import FracpipeError
from fracpipe.options import Laplacian, Option, RelativeTolerance, Tolerance
from fracpipe.solver.functions.calling import GraphOrSolver, prepare, quantity

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

    from fracpipe.graph.graph import Graph
    from fracpipe.linalg.arrays import Array
    from fracpipe.solver.arguments import Start
    from fracpipe.solver.results import Solution

Damping = Annotated[float, Option(float, "The chance of following an edge.", at_least=0, below=1)]


@quantity
def jump_probabilities(
    graph: GraphOrSolver,
    node: Hashable,
    *,
    alpha: "ArrayLike",
    laplacian: Laplacian = None,
    tol: Tolerance = 1e-10,
) -> "Solution":
    """Where the fractional random walk goes from a node i in one jump: -L^alpha[i, j] / L^alpha[i, i].

    Parameters
    ----------
    graph : Graph, Solver, sparse or dense matrix, DataFrame, or graph of NetworkX or igraph
        ``A[i, j]`` is the weight of the edge from ``i`` to ``j``, and ``D = diag(A 1)``.
    node : hashable
        The label of i. An edge must leave it.
    alpha : float or array_like
        Above 0 and at most 1. At 1 mass moves along edges; below it, it also jumps far.
    laplacian : {"combinatorial", "random-walk"}, optional
        L is ``D - A`` or ``D^-1 (D - A)``. The default is the first, or that of a `Solver`.
    tol : float, optional
        The error allowed in the 1-norm. A `FracpipeWarning` tells of a miss.

    Returns
    -------
    Solution
        Its `u` has the shape of `alpha`, and then a probability for each node j.

    Examples
    --------
    >>> one_way = np.eye(4, k=1)
    >>> fracpipe.jump_probabilities(one_way, 0, alpha=0.5).u.round(6)
    array([0.   , 0.5  , 0.125, 0.375])
    """
    prepared = prepare(graph, laplacian)
    engine = prepared.engine_of_a_walk()
    row = prepared.graph.index(node)
    if not engine.laplacian.degree[row]:
        raise FracpipeError(f"no edge leaves the node {node!r}, so the walk never jumps from it")
    axes = prepared.axes({"alpha": solver.arguments.alphas(alpha)})
    return solver.vectors.jump_probabilities(engine, row, axes, tol)


@quantity
def fractional_graph(
    graph: GraphOrSolver, *, alpha: float, laplacian: Laplacian = None, tol: RelativeTolerance = 1e-8
) -> "Graph":
    """The graph whose Laplacian D - A is L^alpha: its edge from i to j weighs -L^alpha[i, j].

    Below alpha = 1 it joins each node to all that it can reach, so it takes memory for n^2 edges. Its
    random walk is the Lévy walk of Riascos and Mateos.

    Parameters
    ----------
    graph : Graph, Solver, sparse or dense matrix, DataFrame, or graph of NetworkX or igraph
        ``A[i, j]`` is the weight of the edge from ``i`` to ``j``, and ``D = diag(A 1)``.
    alpha : float
        Above 0 and at most 1.
    laplacian : {"combinatorial", "random-walk"}, optional
        L is ``D - A`` or ``D^-1 (D - A)``. The default is the first, or that of a `Solver`.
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
    prepared = prepare(graph, laplacian)
    alpha = solver.arguments.one_alpha(alpha)
    return solver.walks.fractional_graph(prepared.graph, prepared.engine_of_a_walk(), alpha, tol)


@quantity
def passage_times(
    graph: GraphOrSolver,
    targets: Hashable | Iterable[Hashable],
    *,
    laplacian: Laplacian = None,
    tol: RelativeTolerance = 1e-10,
) -> "Array":
    """The mean time that a walk from each node takes to first reach a target: L x = 1, with x = 0 there.

    For the fractional walk, take the `fractional_graph` first.

    Parameters
    ----------
    graph : Graph, Solver, sparse or dense matrix, DataFrame, or graph of NetworkX or igraph
        ``A[i, j]`` is the weight of the edge from ``i`` to ``j``, and ``D = diag(A 1)``.
    targets : label, or iterable of labels
        The walk ends at whichever of them it reaches first.
    laplacian : {"combinatorial", "random-walk"}, optional
        With ``D - A`` the weights are rates. With ``D^-1 (D - A)`` the time is the number of jumps.
        The default is the first, or that of a `Solver`.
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
    prepared = prepare(graph, laplacian)
    rows = solver.arguments.rows(prepared.graph, targets, "targets")
    return solver.walks.passage_times(prepared.engine_of_a_walk(), rows, tol)


@quantity
def pagerank(
    graph: GraphOrSolver, start: "Start | None" = None, *, damping: Damping = 0.85, tol: Tolerance = 1e-10
) -> "Solution":
    """PageRank: the fraction of its time that a random surfer spends at each node.

    At each step the surfer follows an edge with the probability `damping`, and otherwise restarts. Edges are
    chosen by their weights, and a loop is one of them. As in NetworkX, the surfer always restarts at a sink.
    The walk is the same for every kind of Laplacian.

    Parameters
    ----------
    graph : Graph, Solver, sparse or dense matrix, DataFrame, or graph of NetworkX or igraph
        ``A[i, j]`` is the weight of the edge from ``i`` to ``j``, and ``D = diag(A 1)``.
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
    prepared = prepare(graph, "random-walk")
    block, axes = prepared.block(prepared.ones() if start is None else start, "start", {})
    answer = solver.pagerank.pagerank(prepared.engine(), block, damping, tol)
    return solver.vectors.reported(prepared.engine(), answer, tol, axes)
