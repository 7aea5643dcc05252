"""The function that returns derivatives."""

from typing import TYPE_CHECKING

from fracpipe import solver
from fracpipe.errors import FracpipeError
from fracpipe.options import Backward, Laplacian, RelativeTolerance
from fracpipe.solver.functions.calling import GraphOrSolver, prepare, quantity

if TYPE_CHECKING:
    from fracpipe.solver.arguments import Start
    from fracpipe.solver.results import Gradient


@quantity
def gradient(
    graph: GraphOrSolver,
    u0: "Start",
    w: "Start",
    *,
    alpha: float,
    t: float,
    laplacian: Laplacian = None,
    backward: Backward = False,
    tol: RelativeTolerance = 1e-8,
) -> "Gradient":
    """The derivatives of ``w @ diffuse(graph, u0, ...).u`` by every weight, by alpha, by t and by u0.

    For the gradient of any smooth loss of u, let `w` be that loss's gradient by u.

    Parameters
    ----------
    graph : Graph, Solver, sparse or dense matrix, DataFrame, or graph of NetworkX or igraph
        ``A[i, j]`` is the weight of the edge from ``i`` to ``j``, and ``D = diag(A 1)``.
    u0, w : array_like, mapping, Series or DataFrame
        Vectors, values by node label, or blocks of one shape. The products of blocks' columns add up.
    alpha : float
        Above 0 and at most 1.
    t : float
        The time, from 0.
    laplacian : {"combinatorial", "random-walk", "symmetric"}, optional
        As for `diffuse`. The degrees move with the weights.
    backward : bool, optional
        As for `diffuse`.
    tol : float, optional
        The estimated error allowed in each derivative, relative to its size. That of the weights is their
        largest. A derivative that is small by chance counts with its natural size, which the notes give.
        A `FracpipeWarning` tells of a miss.

    Returns
    -------
    Gradient
        With `weights`, `alpha`, `t` and `u0`, and their `errors`.

    See Also
    --------
    diffuse : The diffusion itself.
    fit : For alpha and the rate from observations, with their standard errors.

    Notes
    -----
    Each stored entry varies on its own, also in an undirected graph. If `graph` is a sparse matrix, `weights`
    has its pattern, with its loops and stored zeros. Otherwise it has the edges, and the loops that count.

    The derivative by a stored zero is one-sided, and in two cases it does not exist. With alpha < 1 it is
    infinite if the edge would let mass out of a closed component. Under a normalized Laplacian it is NaN if
    the edge would be its node's first. A `FracpipeWarning` tells of either.

    With the largest degree d of L, and m = min(1, t d^alpha), the natural sizes are m max|w| max|u0| / d for
    the weights, m max|w| sum|u0| for alpha, that over t for t, and max|w| for u0. Backward, w and u0 swap
    their norms. Under a normalized Laplacian, the derivative by a weight counts times its source's degree.

    Examples
    --------
    Which edge of a ring matters most for the mass that gets from node 0 to node 3?

    >>> found = fracpipe.gradient(fracpipe.example_graph("ring"), {0: 1}, {3: 1}, alpha=0.5, t=1)
    >>> divmod(int(found.weights.argmax()), 200), round(found.alpha, 4)
    ((2, 3), 0.0115)
    """
    alpha = solver.arguments.one_alpha(alpha)
    t = solver.arguments.single(solver.arguments.times(t), "t")
    prepared = prepare(graph, laplacian)
    start = solver.arguments.start(prepared.graph, u0, "u0")
    observer = solver.arguments.start(prepared.graph, w, "w")
    if observer.shape != start.shape:
        raise FracpipeError(f"w must have the shape of u0, {start.shape}, but it has {observer.shape}")
    return solver.gradient.gradient(prepared, start, observer, alpha, t, backward=backward, tol=tol)
