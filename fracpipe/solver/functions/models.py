"""Beyond diffusion alone: models with further terms, and operators for models of your own."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import TYPE_CHECKING, Annotated, Any

from fracpipe import solver
from fracpipe.options import Backward, Laplacian, Option, RelativeTolerance, Tolerance
from fracpipe.solver.functions.calling import GraphOrSolver, prepare, quantity

if TYPE_CHECKING:
    from numpy.typing import ArrayLike
    from scipy.sparse.linalg import LinearOperator

    from fracpipe.linalg.arrays import Array
    from fracpipe.solver.arguments import Start
    from fracpipe.solver.results import Solution

Diffusivity = Annotated["ArrayLike", Option(float, "The factor on (L^T)^alpha.", at_least=0, many=True)]


@quantity
def evolve(
    graph: GraphOrSolver,
    u0: "Start",
    *,
    alpha: float,
    t: "ArrayLike",
    diffusivity: Diffusivity = 1,
    decay: "Start" = 0,
    source: "Start" = 0,
    fixed: "Mapping[Any, ArrayLike] | None" = None,
    reaction: "Callable[[float, Array], ArrayLike] | None" = None,
    breaks: "ArrayLike" = (),
    laplacian: Laplacian = None,
    backward: Backward = False,
    tol: RelativeTolerance = 1e-6,
    progress: Callable[[float, int], None] | None = None,
) -> "Solution":
    """Solves u' = -diffusivity (L^T)^alpha u - decay u + source + reaction(t, u).

    Parameters
    ----------
    graph : Graph, Solver, sparse or dense matrix, DataFrame, or graph of NetworkX or igraph
        ``A[i, j]`` is the weight of the edge from ``i`` to ``j``, and ``D = diag(A 1)``.
    u0 : array_like, mapping, Series or DataFrame
        A vector, masses by node label, or a block with a column for each species.
    alpha : float
        Above 0 and at most 1.
    t : float or array_like
        Times, from 0. Without a reaction, ``np.inf`` gives the steady state.
    diffusivity : float or array_like, optional
        At least 0: one number, or one for each species.
    decay, source : float, array_like, mapping, Series or DataFrame, optional
        A number, or by node as `u0` is. One column serves all species. A negative decay is growth.
    fixed : mapping, Series or DataFrame, optional
        By node label, the value at which it is held from t = 0: a number, or one for each species.
    reaction : callable, optional
        ``reaction(t, u)`` gets an array with the shape of `u0`, and returns another. It may be stiff.
    breaks : float or array_like, optional
        Times at which the reaction jumps. They are needed only for a change that is briefer than both a
        thousandth of the last time and the gap between the times in `t`, since longer ones are found.
    laplacian : {"combinatorial", "random-walk", "symmetric"}, optional
        L is ``D - A``, ``D^-1 (D - A)`` or ``D^-1/2 (D - A) D^-1/2``. The last needs an undirected graph.
        The default is the first, or that of a `Solver`.
    backward : bool, optional
        Take L in place of L^T. The bound and `tol` are then in the maximum norm.
    tol : float, optional
        The error that the whole run may leave in each species at each time, in the 1-norm, relative to that
        species' norm. A species that has fallen below 1e-30 of its peak is measured against that level.
        A `FracpipeWarning` tells of a miss.
    progress : callable, optional
        Called after each step with the time reached and the number of the run, which begins at 1.

    Returns
    -------
    Solution
        Its `u` has the shape of `t`, then of `u0`. If `estimated`, its `error_bound` is only an estimate.

    Raises
    ------
    FracpipeError
        If the solution blows up, the reaction returns NaN or another shape, there is no steady state, or
        the result has no correct digit.

    Notes
    -----
    With no reaction, no fixed node and a uniform decay, it takes no time steps and has a bound.
    Otherwise it chooses its own steps. Without a reaction, their residuals give the estimate, unless the
    model is very stiff or dies away. Any other model is run at least twice, with ever smaller tolerances, and
    the estimate is the difference of the last two runs.

    The reaction must depend on nothing but its arguments, since it is called at times in any order. To learn
    whether it reads `t` at all, a few calls pass a stand-in for the float.

    Examples
    --------
    >>> pair = [[0, 1], [1, 0]]
    >>> fracpipe.evolve(pair, [1, 0], alpha=0.5, t=1, reaction=lambda t, u: u * (1 - u)).u.round(4)
    array([0.7688, 0.5555])
    >>> fracpipe.evolve(pair, [0, 0], alpha=1, t=np.inf, decay=1, fixed={0: 1}).u.round(4)
    array([1. , 0.5])
    """
    prepared = prepare(graph, laplacian)
    block, axes = prepared.block(u0, "u0", {"t": solver.arguments.times_or_infinity(t)})
    model, state = solver.evolving.posed(
        prepared.graph,
        prepared.engine(backward),
        block[:, 0] if axes.starts is None else block,
        alpha=solver.arguments.one_alpha(alpha),
        diffusivity=diffusivity,
        decay=decay,
        source=source,
        fixed=fixed,
        reaction=reaction,
    )
    breaks = solver.arguments.real_array(breaks, "breaks").ravel()
    backward_engine = partial(prepared.engine, backward=True)
    return solver.evolving.evolve(model, backward_engine, state, axes, breaks, tol, progress)


@quantity
def operator(
    graph: GraphOrSolver,
    *,
    alpha: float,
    t: float | None = None,
    laplacian: Laplacian = None,
    tol: Tolerance = 1e-10,
) -> "LinearOperator":
    """(L^T)^alpha, or the diffusion exp(-t (L^T)^alpha), for SciPy's solvers and your own loops.

    Parameters
    ----------
    graph : Graph, Solver, sparse or dense matrix, DataFrame, or graph of NetworkX or igraph
        ``A[i, j]`` is the weight of the edge from ``i`` to ``j``, and ``D = diag(A 1)``.
    alpha : float
        Above 0 and at most 1.
    t : float, optional
        The time of the diffusion. Without it, the operator is the fractional Laplacian.
    laplacian : {"combinatorial", "random-walk", "symmetric"}, optional
        L is ``D - A``, ``D^-1 (D - A)`` or ``D^-1/2 (D - A) D^-1/2``. The last needs an undirected graph.
        The default is the first, or that of a `Solver`.
    tol : float, optional
        The error allowed in each product, in the 1-norm and relative to the vector's. A `FracpipeWarning`
        tells of a miss. Without `t`, it is in the weights' unit to the power alpha.

    Returns
    -------
    scipy.sparse.linalg.LinearOperator
        It takes vectors and blocks in the order of the graph's nodes. Its ``.T`` has L in place of L^T, with
        `tol` in the maximum norm.

    Notes
    -----
    The first product plans a series and makes any factors. Later ones follow it, each with its own bound.

    Examples
    --------
    >>> from scipy.sparse.linalg import eigsh
    >>> ring = fracpipe.example_graph("ring")
    >>> root = fracpipe.operator(ring, alpha=0.5)
    >>> eigsh(root, k=1, return_eigenvectors=False).round(6)
    array([2.])
    """
    prepared = prepare(graph, laplacian, lasting=True)
    alpha = solver.arguments.one_alpha(alpha)
    if t is not None:
        t = solver.arguments.single(solver.arguments.times(t), "t")
    return solver.operators.Operator(prepared.engine, alpha, t, tol)
