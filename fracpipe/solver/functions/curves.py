"""The functions that return a few numbers for each alpha and t."""

from __future__ import annotations

from collections.abc import Hashable, Iterable

from numpy.typing import ArrayLike

from fracpipe.graph.graph import GraphLike
from fracpipe.linalg.arrays import Array
from fracpipe.solver.arguments import LaplacianKind, Start
from fracpipe.solver.functions.documentation import also_a_method
from fracpipe.solver.results import Estimate
from fracpipe.solver.solver import BorrowingSolver


@also_a_method
def return_probability(
    graph: GraphLike,
    *,
    alpha: ArrayLike,
    t: ArrayLike,
    nodes: Hashable | Iterable[Hashable],
    beta: ArrayLike = 1,
    laplacian: LaplacianKind = "combinatorial",
    tol: float = 1e-10,
) -> Array:
    """The mass at a node i after starting there: exp(-t L^alpha)[i, i].

    Parameters
    ----------
    nodes : label, iterable of labels, or "all"
        The nodes i. If a node is called "all", that word means this node.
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
    return BorrowingSolver(graph, laplacian=laplacian).return_probability(
        alpha=alpha, t=t, nodes=nodes, beta=beta, tol=tol
    )


@also_a_method
def mean_return_probability(
    graph: GraphLike,
    *,
    alpha: ArrayLike,
    t: ArrayLike,
    beta: ArrayLike = 1,
    laplacian: LaplacianKind = "combinatorial",
    seed: int = 0,
    samples: int = 64,
) -> Estimate:
    """The mean of `return_probability` over all n nodes: trace(exp(-t L^alpha)) / n.

    It is exact up to 500 nodes, and beyond wherever the eigenvalues cost no more than the samples would.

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
    return BorrowingSolver(graph, laplacian=laplacian).mean_return_probability(
        alpha=alpha, t=t, beta=beta, seed=seed, samples=samples
    )


@also_a_method
def entropy(
    graph: GraphLike,
    *,
    alpha: ArrayLike,
    t: ArrayLike,
    laplacian: LaplacianKind = "combinatorial",
    seed: int = 0,
    samples: int = 64,
) -> Estimate:
    """The spectral entropy S = -sum p log p, with p proportional to exp(-t lambda^alpha).

    The sum is over the eigenvalues of L, with the natural logarithm. S falls from log n at t = 0 to the
    logarithm of the number of components.

    The graph must be undirected. It is exact up to 500 nodes, and beyond wherever the eigenvalues cost no
    more than the samples would.

    Parameters
    ----------
    laplacian : {"combinatorial", "random-walk", "symmetric"}, optional
        L is ``D - A``, ``D^-1 (D - A)`` or ``D^-1/2 (D - A) D^-1/2``. The last two have the same eigenvalues.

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
    return BorrowingSolver(graph, laplacian=laplacian).entropy(alpha=alpha, t=t, seed=seed, samples=samples)


@also_a_method
def specific_heat(
    graph: GraphLike,
    *,
    alpha: ArrayLike,
    t: ArrayLike,
    laplacian: LaplacianKind = "combinatorial",
    seed: int = 0,
    samples: int = 64,
) -> Estimate:
    """The specific heat -dS / d log t of the `entropy` S: t^2 times the variance of lambda^alpha under p.

    Its peaks mark the graph's scales, as in the Laplacian renormalization group. Where it is level, it is
    the spectral dimension over 2 alpha.

    The graph must be undirected. It is exact up to 500 nodes, and beyond wherever the eigenvalues cost no
    more than the samples would.

    Parameters
    ----------
    laplacian : {"combinatorial", "random-walk", "symmetric"}, optional
        L is ``D - A``, ``D^-1 (D - A)`` or ``D^-1/2 (D - A) D^-1/2``. The last two have the same eigenvalues.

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
    return BorrowingSolver(graph, laplacian=laplacian).specific_heat(
        alpha=alpha, t=t, seed=seed, samples=samples
    )


@also_a_method
def distance_from_limit(
    graph: GraphLike,
    u0: Start,
    *,
    alpha: ArrayLike,
    t: ArrayLike,
    beta: ArrayLike = 1,
    laplacian: LaplacianKind = "combinatorial",
    tol: float = 1e-10,
) -> Array:
    """How far the diffusion still is from its limit: the 1-norm of u(t) - u(inf).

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
    return BorrowingSolver(graph, laplacian=laplacian).distance_from_limit(
        u0, alpha=alpha, t=t, beta=beta, tol=tol
    )


@also_a_method
def mixing_time(
    graph: GraphLike,
    u0: Start,
    *,
    alpha: ArrayLike,
    threshold: float,
    laplacian: LaplacianKind = "combinatorial",
) -> Array:
    """The time t at which the 1-norm of u(t) - u(inf) falls to `threshold`.

    That distance never rises, except under the symmetric Laplacian, where it may cross more than once.

    Parameters
    ----------
    threshold : float
        At least 1e-10 of the start's 1-norm.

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
    return BorrowingSolver(graph, laplacian=laplacian).mixing_time(u0, alpha=alpha, threshold=threshold)
