"""The functions that return whole vectors."""

from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Annotated

from fracpipe import solver
from fracpipe.errors import FracpipeError
from fracpipe.options import Backward, Beta, Laplacian, Option, Tolerance
from fracpipe.solver.functions.calling import GraphOrSolver, prepare, quantity

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

    from fracpipe.linalg.arrays import Array
    from fracpipe.solver.arguments import Start
    from fracpipe.solver.results import Solution

Method = Annotated[str, Option(str, "auto, or a pole rule such as eds-cauchy or si-time.")]
MaxSteps = Annotated[int | None, Option(int, "Stop after this many steps.", at_least=1)]
Keep = Annotated[int | None, Option(int, "Keep only so many of each source's largest entries.", at_least=1)]
Shift = Annotated["ArrayLike", Option(float, "What is added to the diagonal of L.", at_least=0, many=True)]


@quantity
def diffuse(
    graph: GraphOrSolver,
    u0: "Start",
    *,
    alpha: "ArrayLike",
    t: "ArrayLike",
    beta: Beta = 1,
    laplacian: Laplacian = None,
    backward: Backward = False,
    tol: Tolerance = 1e-10,
    method: Method = "auto",
    max_steps: MaxSteps = None,
    progress: Callable[[int, float], None] | None = None,
) -> "Solution":
    """Fractional diffusion: u(t) = exp(-t (L^T)^alpha) u0, with a bound on its error.

    Every combination of the parameters is solved, for little more than the price of one.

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
    backward : bool, optional
        Give exp(-t L^alpha) u0: consensus, or the mean of u0 at where a walk from each node has got to. The
        bound and `tol` are then in the maximum norm.
    tol : float, optional
        The error allowed in the 1-norm, relative to the start's. A `FracpipeWarning` tells of a miss.
    method : str, optional
        "auto" takes the cheapest route that reaches `tol`. The paper's rational Krylov methods are
        "polynomial", "si-spectral", "si-time", "eds-laplace" and "eds-cauchy".
    max_steps : int, optional
        The largest Krylov dimension. With it, "auto" too begins with a Krylov method.
    progress : callable, optional
        Called now and then, and at the end, with the steps so far and a forecast of the relative error.

    Returns
    -------
    Solution
        Its `u` has the shape of `alpha`, then of `t`, then of `u0`. From a start with no negative entry it
        has none either.

    See Also
    --------
    kernel : From every node at once.
    Solver : For many calls on one graph.

    References
    ----------
    M. Benzi and I. Simunec, "Rational Krylov methods for fractional diffusion problems on graphs", (3.3).

    Examples
    --------
    With a heavy tail, some mass is on the far side of a ring at once:

    >>> ring = fracpipe.example_graph("ring")
    >>> solution = fracpipe.diffuse(ring, {0: 1}, alpha=[0.5, 1], t=1)
    >>> solution.u[:, 100].round(5)
    array([8.e-05, 0.e+00])
    >>> bool(solution.error_bound.max() < 1e-10)
    True
    """
    cases = solver.cases.diffusions(alpha, t, beta)
    method = solver.arguments.choice(method, "method", solver.arguments.METHODS)
    report = progress and solver.vectors.reporting_to(progress, tol)
    return prepare(graph, laplacian).solve(
        cases, u0, "u0", backward, tol, method=method, max_steps=max_steps, progress=report
    )


@quantity
def restart_walk(
    graph: GraphOrSolver,
    u0: "Start",
    *,
    alpha: "ArrayLike",
    rate: "ArrayLike",
    laplacian: Laplacian = None,
    backward: Backward = False,
    tol: Tolerance = 1e-10,
) -> "Solution":
    """Where a walk that restarts from u0 spends its time: rate (rate I + (L^T)^alpha)^-1 u0.

    This is network propagation. A node that no edge leaves holds the walker until it restarts, so on a
    graph with such a node this is not `pagerank`.

    Parameters
    ----------
    graph : Graph, Solver, sparse or dense matrix, DataFrame, or graph of NetworkX or igraph
        ``A[i, j]`` is the weight of the edge from ``i`` to ``j``, and ``D = diag(A 1)``.
    u0 : array_like, mapping, Series or DataFrame
        A vector, a block with a start in each column, or masses by node label.
    alpha : float or array_like
        Above 0 and at most 1. At 1 mass moves along edges; below it, it also jumps far.
    rate : float or array_like
        Restarts in a unit of time, above 0.
    laplacian : {"combinatorial", "random-walk", "symmetric"}, optional
        L is ``D - A``, ``D^-1 (D - A)`` or ``D^-1/2 (D - A) D^-1/2``. The last needs an undirected graph.
        The default is the first, or that of a `Solver`.
    backward : bool, optional
        Take L in place of L^T. The bound and `tol` are then in the maximum norm.
    tol : float, optional
        The error allowed in the 1-norm, relative to the start's. A `FracpipeWarning` tells of a miss.

    Returns
    -------
    Solution
        Its `u` has the shape of `alpha`, then of `rate`, then of `u0`.

    Examples
    --------
    >>> pair = [[0, 1], [1, 0]]
    >>> fracpipe.restart_walk(pair, [1, 0], alpha=1, rate=2).u
    array([0.75, 0.25])
    """
    return prepare(graph, laplacian).solve(solver.cases.restarts(alpha, rate), u0, "u0", backward, tol)


@quantity
def kernel(
    graph: GraphOrSolver,
    *,
    alpha: "ArrayLike",
    t: "ArrayLike",
    beta: Beta = 1,
    laplacian: Laplacian = None,
    keep: Keep = None,
    sources: Iterable[Hashable] | None = None,
    tol: Tolerance = 1e-10,
    progress: Callable[[int, int], None] | None = None,
) -> "Solution":
    """The diffusion between all pairs of nodes: the matrix exp(-t (L^T)^alpha).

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
    keep : int, optional
        Keep only so many of each column's largest entries, for one alpha and t. Memory is then that of the
        result, and some 300 MB. At alpha = 1 and a short time, a column costs only as much as the nodes that
        it reaches.
    sources : iterable of labels, optional
        Give only the columns of these nodes.
    tol : float, optional
        The error allowed in the 1-norm, relative to the start's. A `FracpipeWarning` tells of a miss.
    progress : callable, optional
        Called now and then with the number of columns that are done, and of all.

    Returns
    -------
    Solution
        ``u[..., i, j]`` is the mass at ``i`` from a start at ``j``, after the shapes of `alpha` and `t`. With
        `keep` it is a sparse array, and a column's bound is for the entries that it holds.

    Examples
    --------
    >>> ring = fracpipe.example_graph("ring")
    >>> fracpipe.kernel(ring, alpha=[0.5, 1], t=1).u.shape
    (2, 200, 200)
    >>> fracpipe.kernel(ring, alpha=0.5, t=1, keep=3).u.nnz
    600
    """
    prepared = prepare(graph, laplacian)
    cases = solver.cases.diffusions(alpha, t, beta)
    if keep and len(cases.family) > 1:
        raise FracpipeError("keep= gives one sparse array, so it takes one alpha, one t and one beta")
    rows, axes = prepared.point_sources(sources, {} if keep else cases.parameters)
    task = cases.task(tol, len(rows))
    if keep:
        return solver.kernel.largest(prepared.engine(), task, rows, axes, keep, progress)
    return solver.kernel.whole(prepared.engine(), task, rows, axes, progress)


@quantity
def power(
    graph: GraphOrSolver,
    b: "Start",
    *,
    alpha: "ArrayLike",
    shift: Shift = 0,
    laplacian: Laplacian = None,
    backward: Backward = False,
    tol: Tolerance = 1e-10,
) -> "Solution":
    """Any real power of the Laplacian times a vector: (L^T + shift I)^alpha b.

    Parameters
    ----------
    graph : Graph, Solver, sparse or dense matrix, DataFrame, or graph of NetworkX or igraph
        ``A[i, j]`` is the weight of the edge from ``i`` to ``j``, and ``D = diag(A 1)``.
    b : array_like, mapping, Series or DataFrame
        A vector, a block with one in each column, or values by node label.
    alpha : float or array_like
        Any real numbers. From 0 down, and with no shift, the null space is left out: -1 is the
        pseudoinverse, which on a directed graph is the group inverse, and 0 gives b less its limit.
    shift : float or array_like, optional
        At least 0. With a negative `alpha` it is the kappa^2 of a Matérn field.
    laplacian : {"combinatorial", "random-walk", "symmetric"}, optional
        L is ``D - A``, ``D^-1 (D - A)`` or ``D^-1/2 (D - A) D^-1/2``. The last needs an undirected graph.
        The default is the first, or that of a `Solver`.
    backward : bool, optional
        Take L in place of L^T. The bound and `tol` are then in the maximum norm.
    tol : float, optional
        The error allowed in the 1-norm. For a positive `alpha` it is relative to b's, and so is in the
        weights' unit to the power alpha. With a shift or above 1, it is relative to the result's where that
        is larger. For a negative `alpha` it is relative to the result's.

    Returns
    -------
    Solution
        Its `u` has the shape of `alpha`, then of `shift`, then of `b`.

    Examples
    --------
    >>> pair = [[0, 2], [2, 0]]
    >>> fracpipe.power(pair, [1, 0], alpha=0.5).u
    array([ 1., -1.])
    >>> fracpipe.power(pair, [1, 0], alpha=-1).u
    array([ 0.125, -0.125])
    >>> fracpipe.power(pair, [1, 0], alpha=-0.5, shift=4).u.round(4)
    array([0.4268, 0.0732])
    """
    prepared = prepare(graph, laplacian)
    alpha = solver.arguments.reals(alpha, "alpha")
    shift = solver.arguments.reals(shift, "shift")
    parameters = {"alpha": alpha, "shift": shift}
    cases = solver.cases.fractional_powers(parameters)
    if cases:
        return prepared.solve(cases, b, "b", backward, tol)
    block, axes = prepared.block(b, "b", parameters)
    engine = prepared.engine(backward)
    answer = solver.powers.power(engine, block, alpha.ravel(), shift.ravel(), tol)
    return solver.vectors.reported(engine, answer, tol, axes)


@quantity
def apply(
    graph: GraphOrSolver,
    b: "Start",
    f: "Callable[[Array], ArrayLike] | Sequence[Callable[[Array], ArrayLike]]",
    *,
    laplacian: Laplacian = None,
    backward: Backward = False,
    tol: Tolerance = 1e-10,
) -> "Solution":
    """Your own function of the Laplacian times a vector: f(L^T) b. The error is estimated, not bounded.

    Parameters
    ----------
    graph : Graph, Solver, sparse or dense matrix, DataFrame, or graph of NetworkX or igraph
        ``A[i, j]`` is the weight of the edge from ``i`` to ``j``, and ``D = diag(A 1)``.
    b : array_like, mapping, Series or DataFrame
        A vector, a block with one in each column, or values by node label.
    f : callable, or a sequence of them
        Maps a NumPy array elementwise. It must be real and finite for x >= 0, at 0 too. On a directed graph
        it must also take complex numbers, and be analytic in the right half plane and a little beyond it,
        except at 0. Several functions share the work.
    laplacian : {"combinatorial", "random-walk", "symmetric"}, optional
        L is ``D - A``, ``D^-1 (D - A)`` or ``D^-1/2 (D - A) D^-1/2``. The last needs an undirected graph.
        The default is the first, or that of a `Solver`.
    backward : bool, optional
        Take L in place of L^T. The bound and `tol` are then in the maximum norm.
    tol : float, optional
        The error allowed in the 1-norm, relative to the start's. A `FracpipeWarning` tells of a miss.

    Returns
    -------
    Solution
        Its `u` has the shape of `b`, after a row for each function if `f` is a sequence. `estimated` is true.

    Notes
    -----
    On a large graph, f is looked at on some 4,000 points across the spectrum. A feature that is narrower
    than their spacing can go unseen.

    Examples
    --------
    >>> pair = [[0, 1], [1, 0]]
    >>> fracpipe.apply(pair, [1, 0], [np.square, lambda x: 1 / (1 + x / 2)]).u
    array([[ 2.  , -2.  ],
           [ 0.75,  0.25]])
    """
    solution = prepare(graph, laplacian).solve(solver.cases.user_functions(f), b, "b", backward, tol)
    return replace(solution, estimated=True)


@quantity
def limit(
    graph: GraphOrSolver, u0: "Start", *, backward: Backward = False, tol: Tolerance = 1e-10
) -> "Array":
    """What u(t) tends to as t grows, for every alpha: P u0, the part in the null space of L^T.

    Parameters
    ----------
    graph : Graph, Solver, sparse or dense matrix, DataFrame, or graph of NetworkX or igraph
        ``A[i, j]`` is the weight of the edge from ``i`` to ``j``, and ``D = diag(A 1)``.
    u0 : array_like, mapping, Series or DataFrame
        A vector, a block with a start in each column, or masses by node label.
    backward : bool, optional
        The limit of exp(-t L^alpha) u0 instead: the consensus.
    tol : float, optional
        A `FracpipeWarning` says if the error may be larger, relative to the start's norm.

    Returns
    -------
    ndarray
        With the shape of `u0`.

    Examples
    --------
    >>> fracpipe.Solver([[0, 1], [3, 0]]).limit([1, 0])
    array([0.75, 0.25])
    """
    prepared = prepare(graph, None)
    block, axes = prepared.block(u0, "u0", {})
    return solver.limit.limit(prepared.engine(backward), block, tol).reshape(axes.shape(nodes=True))
