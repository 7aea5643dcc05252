"""The functions that return a few numbers for each alpha and t."""

from collections.abc import Hashable, Iterable
from typing import TYPE_CHECKING, Annotated

from fracpipe import solver
from fracpipe.options import Beta, Laplacian, Option, Tolerance
from fracpipe.solver.functions.calling import GraphOrSolver, prepare, quantity

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

    from fracpipe.linalg.arrays import Array
    from fracpipe.solver.arguments import Start
    from fracpipe.solver.results import Estimate

Seed = Annotated[int, Option(int, "The seed of the random samples.", at_least=0)]
Samples = Annotated[int, Option(int, "The number of random samples, on a large graph.", at_least=16)]
Threshold = Annotated[float, Option(float, "The distance from the limit, in the 1-norm.", above=0)]


@quantity
def return_probability(
    graph: GraphOrSolver,
    *,
    alpha: "ArrayLike",
    t: "ArrayLike",
    nodes: Hashable | Iterable[Hashable],
    beta: Beta = 1,
    laplacian: Laplacian = None,
    tol: Tolerance = 1e-10,
) -> "Array":
    """The mass at a node i after starting there: exp(-t L^alpha)[i, i].

    Parameters
    ----------
    graph : Graph, Solver, sparse or dense matrix, DataFrame, or graph of NetworkX or igraph
        ``A[i, j]`` is the weight of the edge from ``i`` to ``j``, and ``D = diag(A 1)``.
    alpha : float or array_like
        Above 0 and at most 1. At 1 mass moves along edges; below it, it also jumps far.
    t : float or array_like
        Times, from 0.
    nodes : label, iterable of labels, or "all"
        The nodes i. If a node is called "all", that word means this node.
    beta : float or array_like, optional
        Above 0 and at most 1. Below 1 the time derivative is fractional too (Caputo), and exp(-t x) becomes
        the Mittag-Leffler function E_beta(-t^beta x). An array adds its shape after that of `t`.
    laplacian : {"combinatorial", "random-walk", "symmetric"}, optional
        L is ``D - A``, ``D^-1 (D - A)`` or ``D^-1/2 (D - A) D^-1/2``. The last needs an undirected graph.
        The default is the first, or that of a `Solver`.
    tol : float, optional
        The error allowed in each probability. A `FracpipeWarning` tells of a miss.

    Returns
    -------
    ndarray
        With the shape of `alpha`, then of `t`, then of `nodes`.

    Examples
    --------
    >>> ring = fracpipe.example_graph("ring")
    >>> fracpipe.return_probability(ring, alpha=[0.5, 1], t=10, nodes=0).round(3)
    array([0.032, 0.09 ])
    """
    prepared = prepare(graph, laplacian)
    cases = solver.cases.diffusions(alpha, t, beta)
    rows = solver.arguments.rows(prepared.graph, nodes)
    found = solver.quantities.return_probability(prepared.engine(), cases.family, rows.ravel(), tol)
    return found.reshape(cases.shape + rows.shape)


@quantity
def mean_return_probability(
    graph: GraphOrSolver,
    *,
    alpha: "ArrayLike",
    t: "ArrayLike",
    beta: Beta = 1,
    laplacian: Laplacian = None,
    seed: Seed = 0,
    samples: Samples = 64,
) -> "Estimate":
    """The mean of `return_probability` over all n nodes: trace(exp(-t L^alpha)) / n.

    It is exact up to 500 nodes, and beyond wherever the eigenvalues cost no more than the samples would.

    Parameters
    ----------
    graph : Graph, Solver, sparse or dense matrix, DataFrame, or graph of NetworkX or igraph
        ``A[i, j]`` is the weight of the edge from ``i`` to ``j``, and ``D = diag(A 1)``.
    alpha : float or array_like
        Above 0 and at most 1. At 1 mass moves along edges; below it, it also jumps far.
    t : float or array_like
        Times, from 0.
    beta : float or array_like, optional
        Above 0 and at most 1. Below 1 the time derivative is fractional too (Caputo), and exp(-t x) becomes
        the Mittag-Leffler function E_beta(-t^beta x). An array adds its shape after that of `t`.
    laplacian : {"combinatorial", "random-walk", "symmetric"}, optional
        L is ``D - A``, ``D^-1 (D - A)`` or ``D^-1/2 (D - A) D^-1/2``. The last needs an undirected graph.
        The default is the first, or that of a `Solver`.
    seed : int, optional
        Of the random samples.
    samples : int, optional
        At least 16. Four times as many halve the standard error, and as many as nodes make it exact.

    Returns
    -------
    Estimate
        Its `value` and `standard_error` have the shape of `alpha`, then of `t`.

    Examples
    --------
    >>> ring = fracpipe.example_graph("ring")
    >>> fracpipe.mean_return_probability(ring, alpha=0.5, t=[1, 10]).value.round(3)
    array([0.342, 0.032])
    """
    cases = solver.cases.diffusions(alpha, t, beta)
    engine = prepare(graph, laplacian).engine_for_traces()
    return cases.estimate(
        *solver.spectral_sums.mean_return_probability(engine, cases.family, seed=seed, samples=samples)
    )


@quantity
def entropy(
    graph: GraphOrSolver,
    *,
    alpha: "ArrayLike",
    t: "ArrayLike",
    laplacian: Laplacian = None,
    seed: Seed = 0,
    samples: Samples = 64,
) -> "Estimate":
    """The spectral entropy S = -sum p log p, with p proportional to exp(-t lambda^alpha).

    The sum is over the eigenvalues of L, with the natural logarithm. S falls from log n at t = 0 to the
    logarithm of the number of components.

    The graph must be undirected. It is exact up to 500 nodes, and beyond wherever the eigenvalues cost no
    more than the samples would.

    Parameters
    ----------
    graph : Graph, Solver, sparse or dense matrix, DataFrame, or graph of NetworkX or igraph
        ``A[i, j]`` is the weight of the edge from ``i`` to ``j``, and ``D = diag(A 1)``.
    alpha : float or array_like
        Above 0 and at most 1. At 1 mass moves along edges; below it, it also jumps far.
    t : float or array_like
        Times, from 0.
    laplacian : {"combinatorial", "random-walk", "symmetric"}, optional
        L is ``D - A``, ``D^-1 (D - A)`` or ``D^-1/2 (D - A) D^-1/2``. The last two have the same eigenvalues.
        The default is the first, or that of a `Solver`.
    seed : int, optional
        Of the random samples.
    samples : int, optional
        At least 16. Four times as many halve the standard error, and as many as nodes make it exact.

    Returns
    -------
    Estimate
        Its `value` and `standard_error` have the shape of `alpha`, then of `t`.

    Examples
    --------
    >>> ring = fracpipe.example_graph("ring")
    >>> np.exp(fracpipe.entropy(ring, alpha=0.5, t=[0, 1e4]).value).round(6)
    array([200.,   1.])
    """
    cases = solver.cases.diffusions(alpha, t)
    engine = prepare(graph, laplacian).engine_for_traces()
    return cases.estimate(*solver.spectral_sums.entropy(engine, cases.family, seed=seed, samples=samples))


@quantity
def specific_heat(
    graph: GraphOrSolver,
    *,
    alpha: "ArrayLike",
    t: "ArrayLike",
    laplacian: Laplacian = None,
    seed: Seed = 0,
    samples: Samples = 64,
) -> "Estimate":
    """The specific heat -dS / d log t of the `entropy` S: t^2 times the variance of lambda^alpha under p.

    Its peaks mark the graph's scales, as in the Laplacian renormalization group. Where it is level, it is
    the spectral dimension over 2 alpha.

    The graph must be undirected. It is exact up to 500 nodes, and beyond wherever the eigenvalues cost no
    more than the samples would.

    Parameters
    ----------
    graph : Graph, Solver, sparse or dense matrix, DataFrame, or graph of NetworkX or igraph
        ``A[i, j]`` is the weight of the edge from ``i`` to ``j``, and ``D = diag(A 1)``.
    alpha : float or array_like
        Above 0 and at most 1. At 1 mass moves along edges; below it, it also jumps far.
    t : float or array_like
        Times, from 0.
    laplacian : {"combinatorial", "random-walk", "symmetric"}, optional
        L is ``D - A``, ``D^-1 (D - A)`` or ``D^-1/2 (D - A) D^-1/2``. The last two have the same eigenvalues.
        The default is the first, or that of a `Solver`.
    seed : int, optional
        Of the random samples.
    samples : int, optional
        At least 16. Four times as many halve the standard error, and as many as nodes make it exact.

    Returns
    -------
    Estimate
        Its `value` and `standard_error` have the shape of `alpha`, then of `t`.

    Examples
    --------
    >>> ring = fracpipe.example_graph("ring")
    >>> fracpipe.specific_heat(ring, alpha=[0.5, 1], t=15).value.round(1)
    array([1. , 0.5])
    """
    cases = solver.cases.diffusions(alpha, t)
    engine = prepare(graph, laplacian).engine_for_traces()
    return cases.estimate(
        *solver.spectral_sums.specific_heat(engine, cases.family, seed=seed, samples=samples)
    )


@quantity
def distance_from_limit(
    graph: GraphOrSolver,
    u0: "Start",
    *,
    alpha: "ArrayLike",
    t: "ArrayLike",
    beta: Beta = 1,
    laplacian: Laplacian = None,
    tol: Tolerance = 1e-10,
) -> "Array":
    """How far the diffusion still is from its limit: the 1-norm of u(t) - u(inf).

    Parameters
    ----------
    graph : Graph, Solver, sparse or dense matrix, DataFrame, or graph of NetworkX or igraph
        ``A[i, j]`` is the weight of the edge from ``i`` to ``j``, and ``D = diag(A 1)``.
    u0 : array_like, mapping, Series or DataFrame
        A vector, a block with a start in each column, or masses by node label.
    alpha : float or array_like
        Above 0 and at most 1. At 1 mass moves along edges; below it, it also jumps far.
    t : float or array_like
        Times, from 0.
    beta : float or array_like, optional
        Above 0 and at most 1. Below 1 the time derivative is fractional too (Caputo), and exp(-t x) becomes
        the Mittag-Leffler function E_beta(-t^beta x). An array adds its shape after that of `t`.
    laplacian : {"combinatorial", "random-walk", "symmetric"}, optional
        L is ``D - A``, ``D^-1 (D - A)`` or ``D^-1/2 (D - A) D^-1/2``. The last needs an undirected graph.
        The default is the first, or that of a `Solver`.
    tol : float, optional
        The error allowed in the 1-norm, relative to the start's. A `FracpipeWarning` tells of a miss.

    Returns
    -------
    ndarray
        With the shape of `alpha`, then of `t`, and then a distance for each start of a block.

    Examples
    --------
    >>> pair = [[0, 1], [1, 0]]
    >>> fracpipe.distance_from_limit(pair, [1, 0], alpha=1, t=[0, 0.5]).round(4)
    array([1.    , 0.3679])
    """
    prepared = prepare(graph, laplacian)
    cases = solver.cases.diffusions(alpha, t, beta)
    block, axes = prepared.block(u0, "u0", cases.parameters)
    found = solver.quantities.distance_from_limit(prepared.engine(), cases.family, block, tol)
    return found.reshape(axes.shape(nodes=False))[()]


@quantity
def mixing_time(
    graph: GraphOrSolver,
    u0: "Start",
    *,
    alpha: "ArrayLike",
    threshold: Threshold,
    laplacian: Laplacian = None,
) -> "Array":
    """The time t at which the 1-norm of u(t) - u(inf) falls to `threshold`.

    That distance never rises, except under the symmetric Laplacian, where it may cross more than once.

    Parameters
    ----------
    graph : Graph, Solver, sparse or dense matrix, DataFrame, or graph of NetworkX or igraph
        ``A[i, j]`` is the weight of the edge from ``i`` to ``j``, and ``D = diag(A 1)``.
    u0 : array_like, mapping, Series or DataFrame
        A vector, a block with a start in each column, or masses by node label.
    alpha : float or array_like
        Above 0 and at most 1. At 1 mass moves along edges; below it, it also jumps far.
    threshold : float
        At least 1e-10 of the start's 1-norm.
    laplacian : {"combinatorial", "random-walk", "symmetric"}, optional
        L is ``D - A``, ``D^-1 (D - A)`` or ``D^-1/2 (D - A) D^-1/2``. The last needs an undirected graph.
        The default is the first, or that of a `Solver`.

    Returns
    -------
    ndarray
        A time for each alpha and start.

    Examples
    --------
    >>> ring = fracpipe.example_graph("ring")
    >>> slow, fast = fracpipe.mixing_time(ring, {0: 1}, alpha=[1, 0.5], threshold=0.1)
    >>> bool(fast < slow / 10)
    True
    """
    prepared = prepare(graph, laplacian)
    alpha = solver.arguments.alphas(alpha)
    block, axes = prepared.block(u0, "u0", {"alpha": alpha})
    found = solver.quantities.mixing_times(prepared.engine(), block, alpha.ravel(), threshold)
    return found.reshape(axes.shape(nodes=False))[()]
