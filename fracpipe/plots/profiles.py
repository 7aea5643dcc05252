"""How the mass is spread, in curves that suit a graph of any size."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import ArrayLike, NDArray
from scipy.sparse.csgraph import dijkstra

from fracpipe.graph.graph import Graph, GraphLike, as_graph
from fracpipe.plots.arrays import as_vector, shaped
from fracpipe.plots.style import alpha_style, finish_axes, given_or_new, legend_beside

_MOST_HOPS_ON_A_LINEAR_AXIS = 30
_MOST_RANKS_DRAWN = 400


def plot_mass_by_distance(
    graph: GraphLike,
    u: ArrayLike,
    *,
    alpha: ArrayLike,
    source: Hashable | list[Hashable],
    floor: float = 0,
    legend: bool = True,
    ax: Axes | None = None,
) -> Axes:
    """Draw the total mass at each hop distance from a source, with a curve for each alpha.

    Hops follow the direction of the edges. It needs no positions, so it suits a graph of any size.

    Parameters
    ----------
    graph : Graph, sparse or dense matrix, or NetworkX graph
        ``A[i, j]`` is the weight of the edge from ``i`` to ``j``.
    u : array_like, shape (alphas, n)
        The solutions at one time, a row for each alpha.
    alpha : float or array_like
        The exponents.
    source : label or list of labels
        The nodes from which hops are counted.
    floor : float
        Masses below it are left out. Pass the error bound, so that error is not drawn as mass.
    legend : bool
        Whether to put a legend to the right of the axes.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, on a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> ring = fracpipe.example_graph("ring")
    >>> u = fracpipe.diffuse(ring, {0: 1}, alpha=[0.5, 1], t=10).u
    >>> ax = fracpipe.plots.plot_mass_by_distance(ring, u, alpha=[0.5, 1], source=0, floor=1e-8)
    >>> ax.figure.savefig("tail.png")
    """
    graph, alphas = as_graph(graph), as_vector(alpha)
    values = shaped(u, "u", alpha=len(alphas), nodes=len(graph))
    rows = [graph.index(label) for label in (source if isinstance(source, list) else [source])]
    ax = draw_mass_by_hops(given_or_new(ax), hops_from(graph, rows), values, alphas, floor)
    if legend:
        legend_beside(ax)
    return ax


def plot_mass_by_rank(
    u: ArrayLike, *, alpha: ArrayLike, floor: float = 0, legend: bool = True, ax: Axes | None = None
) -> Axes:
    """Draw the nodes' masses from the largest down, with a curve for each alpha.

    Parameters
    ----------
    u : array_like, shape (alphas, n)
        The solutions at one time, a row for each alpha.
    alpha : float or array_like
        The exponents.
    floor : float
        Masses below it are left out. Pass the error bound, so that error is not drawn as mass.
    legend : bool
        Whether to put a legend to the right of the axes.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, on a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> ring = fracpipe.example_graph("ring")
    >>> u = fracpipe.diffuse(ring, {0: 1, 100: 1}, alpha=[0.5, 1], t=10).u
    >>> fracpipe.plots.plot_mass_by_rank(u, alpha=[0.5, 1], floor=1e-8).figure.savefig("ranks.png")
    """
    alphas = as_vector(alpha)
    values = shaped(u, "u", alpha=len(alphas), nodes=np.atleast_1d(u).shape[-1])
    ranks = np.unique(np.geomspace(1, values.shape[1], _MOST_RANKS_DRAWN).round().astype(int))
    ax = given_or_new(ax)
    for exponent, vector in zip(alphas, values, strict=True):
        ax.plot(ranks, _above(floor, np.sort(vector)[-ranks]), **alpha_style(exponent, alphas))
    if legend:
        legend_beside(ax)
    return finish_axes(ax, xlabel="nodes, from the heaviest down", ylabel="mass on the node", log_x=True)


def hops_from(graph: Graph, rows: Sequence[int]) -> NDArray[np.float64]:
    """The fewest edges from any of `rows` to each node, along their direction, or infinity."""
    return dijkstra(graph.adjacency, indices=rows, unweighted=True, min_only=True)


def draw_mass_by_hops(
    ax: Axes,
    hops: NDArray[np.float64],
    values: NDArray[np.float64],
    alphas: NDArray[np.float64],
    floor: float,
) -> Axes:
    reached = np.isfinite(hops)
    shells = hops[reached].astype(int)
    far = bool(shells.max() > _MOST_HOPS_ON_A_LINEAR_AXIS)
    for alpha, vector in zip(alphas, values, strict=True):
        mass = _above(floor, np.bincount(shells, weights=vector[reached]))
        ax.plot(mass, marker="" if far else "o", markersize=4, **alpha_style(alpha, alphas))
    return finish_axes(ax, xlabel="hops from the source", ylabel="total mass at that distance", log_x=far)


def _above(floor: float, mass: NDArray[Any]) -> NDArray[np.float64]:
    """Gaps in place of values that may be nothing but error."""
    return np.where(mass > max(floor, 1e-15 * mass.max()), mass, np.nan)
