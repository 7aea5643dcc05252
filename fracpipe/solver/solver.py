"""The solver that keeps its set-up from call to call."""

from typing import TYPE_CHECKING

from fracpipe import solver
from fracpipe.options import DEFAULT_LAPLACIAN, LAPLACIANS, LaplacianKind
from fracpipe.solver.functions import curves, derivatives, fitting, models, vectors, walks
from fracpipe.solver.functions.calling import KeepsGraph

if TYPE_CHECKING:
    from fracpipe.graph.graph import GraphLike


class Solver(KeepsGraph):
    """Solves on one graph, and keeps its factors, null space and eigenvectors from call to call.

    Use one for many calls on a graph, as in time stepping. Its methods are the package's functions, with the
    solver as their `graph`. Threads may share it. It can be pickled, which keeps the graph and the options
    and drops the rest.

    Parameters
    ----------
    graph : Graph, sparse or dense matrix, DataFrame, or graph of NetworkX or igraph
        ``A[i, j]`` is the weight of the edge from ``i`` to ``j``, and ``D = diag(A 1)``.
    laplacian : {"combinatorial", "random-walk", "symmetric"}, optional
        L is ``D - A``, ``D^-1 (D - A)`` or ``D^-1/2 (D - A) D^-1/2``. The last needs an undirected graph.
    threads : int, optional
        How many cores it may use. By default that is BLAS's limit, and 1 in a Dask worker.

    Examples
    --------
    >>> solver = fracpipe.Solver(fracpipe.example_graph("ring"))
    >>> for rate in (0, 1):
    ...     u = solver.evolve({0: 1}, alpha=0.5, t=1, reaction=lambda t, u: rate * u * (1 - u)).u
    ...     print(u.sum().round(2))
    1.0
    1.74
    """

    def __init__(
        self, graph: "GraphLike", *, laplacian: LaplacianKind = DEFAULT_LAPLACIAN, threads: int | None = None
    ) -> None:
        kind = solver.arguments.choice(laplacian, "laplacian", LAPLACIANS)
        if threads is not None:
            threads = solver.arguments.count(threads, "threads")
        self._prepared = solver.prepared.PreparedGraph(graph, kind, threads=threads, lasting=True)
        # A graph that does not suit the Laplacian is refused here, and not at the first call.
        self._prepared.engine()

    def __repr__(self) -> str:
        return f"<Solver for {self._prepared.graph!r}, {self._prepared.kind} Laplacian>"

    diffuse = vectors.diffuse
    restart_walk = vectors.restart_walk
    kernel = vectors.kernel
    power = vectors.power
    apply = vectors.apply
    limit = vectors.limit
    gradient = derivatives.gradient

    evolve = models.evolve
    operator = models.operator

    jump_probabilities = walks.jump_probabilities
    fractional_graph = walks.fractional_graph
    passage_times = walks.passage_times
    pagerank = walks.pagerank

    return_probability = curves.return_probability
    mean_return_probability = curves.mean_return_probability
    entropy = curves.entropy
    specific_heat = curves.specific_heat
    distance_from_limit = curves.distance_from_limit
    mixing_time = curves.mixing_time

    fit = fitting.fit
    fit_sources = fitting.fit_sources
    fit_cohort = fitting.fit_cohort
