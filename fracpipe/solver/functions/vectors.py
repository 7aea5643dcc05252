"""The functions that return whole vectors."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Sequence

from numpy.typing import ArrayLike

from fracpipe.graph.graph import GraphLike
from fracpipe.linalg.arrays import Array
from fracpipe.solver.arguments import LaplacianKind, Start
from fracpipe.solver.functions.documentation import also_a_method
from fracpipe.solver.results import Solution
from fracpipe.solver.solver import BorrowingSolver


@also_a_method
def diffuse(
    graph: GraphLike,
    u0: Start,
    *,
    alpha: ArrayLike,
    t: ArrayLike,
    beta: ArrayLike = 1,
    laplacian: LaplacianKind = "combinatorial",
    backward: bool = False,
    tol: float = 1e-10,
    method: str = "auto",
    max_steps: int | None = None,
    progress: Callable[[int, float], None] | None = None,
) -> Solution:
    """Fractional diffusion: u(t) = exp(-t (L^T)^alpha) u0, with a bound on its error.

    Every combination of the parameters is solved, for little more than the price of one.

    Parameters
    ----------
    backward : bool, optional
        Give exp(-t L^alpha) u0: consensus, or the mean of u0 at where a walk from each node has got to. The
        bound and `tol` are then in the maximum norm.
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
    return BorrowingSolver(graph, laplacian=laplacian).diffuse(
        u0,
        alpha=alpha,
        t=t,
        beta=beta,
        backward=backward,
        tol=tol,
        method=method,
        max_steps=max_steps,
        progress=progress,
    )


@also_a_method
def restart_walk(
    graph: GraphLike,
    u0: Start,
    *,
    alpha: ArrayLike,
    rate: ArrayLike,
    laplacian: LaplacianKind = "combinatorial",
    backward: bool = False,
    tol: float = 1e-10,
) -> Solution:
    """Where a walk that restarts from u0 spends its time: rate (rate I + (L^T)^alpha)^-1 u0.

    This is network propagation. A node that no edge leaves holds the walker until it restarts, so on a
    graph with such a node this is not `pagerank`.

    Parameters
    ----------
    rate : float or array_like
        Restarts in a unit of time, above 0.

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
    return BorrowingSolver(graph, laplacian=laplacian).restart_walk(
        u0, alpha=alpha, rate=rate, backward=backward, tol=tol
    )


@also_a_method
def kernel(
    graph: GraphLike,
    *,
    alpha: ArrayLike,
    t: ArrayLike,
    beta: ArrayLike = 1,
    laplacian: LaplacianKind = "combinatorial",
    keep: int | None = None,
    sources: Iterable[Hashable] | None = None,
    tol: float = 1e-10,
    progress: Callable[[int, int], None] | None = None,
) -> Solution:
    """The diffusion between all pairs of nodes: the matrix exp(-t (L^T)^alpha).

    Parameters
    ----------
    keep : int, optional
        Keep only so many of each column's largest entries, for one alpha and t. Memory is then that of the
        result, and some 300 MB.
    sources : iterable of labels, optional
        Give only the columns of these nodes.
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
    return BorrowingSolver(graph, laplacian=laplacian).kernel(
        alpha=alpha, t=t, beta=beta, keep=keep, sources=sources, tol=tol, progress=progress
    )


@also_a_method
def power(
    graph: GraphLike,
    b: Start,
    *,
    alpha: ArrayLike,
    shift: ArrayLike = 0,
    laplacian: LaplacianKind = "combinatorial",
    backward: bool = False,
    tol: float = 1e-10,
) -> Solution:
    """Any real power of the Laplacian times a vector: (L^T + shift I)^alpha b.

    Parameters
    ----------
    alpha : float or array_like
        Any real numbers. From 0 down, and with no shift, the null space is left out: -1 is the
        pseudoinverse, which on a directed graph is the group inverse, and 0 gives b less its limit.
    shift : float or array_like, optional
        At least 0. With a negative `alpha` it is the kappa^2 of a Matérn field.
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
    return BorrowingSolver(graph, laplacian=laplacian).power(
        b, alpha=alpha, shift=shift, backward=backward, tol=tol
    )


@also_a_method
def apply(
    graph: GraphLike,
    b: Start,
    f: Callable[[Array], ArrayLike] | Sequence[Callable[[Array], ArrayLike]],
    *,
    laplacian: LaplacianKind = "combinatorial",
    backward: bool = False,
    tol: float = 1e-10,
) -> Solution:
    """Your own function of the Laplacian times a vector: f(L^T) b. The error is estimated, not bounded.

    Parameters
    ----------
    f : callable, or a sequence of them
        Maps a NumPy array elementwise. It must be real and finite for x >= 0, at 0 too. On a directed graph
        it must also take complex numbers, and be analytic in the right half plane and a little beyond it,
        except at 0. Several functions share the work.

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
    return BorrowingSolver(graph, laplacian=laplacian).apply(b, f, backward=backward, tol=tol)


@also_a_method
def jump_probabilities(
    graph: GraphLike,
    node: Hashable,
    *,
    alpha: ArrayLike,
    laplacian: LaplacianKind = "combinatorial",
    tol: float = 1e-10,
) -> Solution:
    """Where the fractional random walk goes from a node i in one jump: -L^alpha[i, j] / L^alpha[i, i].

    Parameters
    ----------
    node : hashable
        The label of i. An edge must leave it.
    laplacian : {"combinatorial", "random-walk"}, optional
        L is ``D - A`` or ``D^-1 (D - A)``.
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
    return BorrowingSolver(graph, laplacian=laplacian).jump_probabilities(node, alpha=alpha, tol=tol)
