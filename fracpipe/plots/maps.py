"""u(t) drawn on the graph, with a logarithmic colour scale."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LogNorm
from numpy.typing import ArrayLike, NDArray

from fracpipe.errors import FracpipeError
from fracpipe.graph.graph import Graph, GraphLike, as_graph
from fracpipe.plots.arrays import as_vector, shaped
from fracpipe.plots.positions import node_positions
from fracpipe.plots.style import given_or_new, label_decades, power_of_ten

PANEL_INCHES = 2.9
_MOST_DOTS = 5000
_MOST_EDGES = 8000
# Colours for all the mass would span so many decades that most of it would get one colour.
_GREY_SHARE, _MOST_DECADES = 0.01, 10
_COLORS = colormaps["viridis"].with_extremes(under="0.8")


def plot_on_graph(
    graph: GraphLike,
    u: ArrayLike,
    *,
    source: Hashable | None = None,
    positions: ArrayLike | None = None,
    floor: float = 0,
    ax: Axes | None = None,
) -> Axes:
    """Colour each node by its mass, on a logarithmic scale.

    Above 5,000 nodes the map is an image in which each pixel shows its heaviest node.

    Parameters
    ----------
    graph : Graph, sparse or dense matrix, or NetworkX graph
        ``A[i, j]`` is the weight of the edge from ``i`` to ``j``.
    u : array_like, shape (n,)
        The mass on each node.
    source : label, optional
        A node to ring.
    positions : array_like, shape (n, 2), optional
        Where the nodes are. By default, `node_positions`.
    floor : float
        Masses below it are grey, as are the lightest nodes, which together hold under 1% of the mass.
        Pass the error bound, so that error is not drawn as mass.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, on a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> grid = fracpipe.example_graph("grid")
    >>> solution = fracpipe.diffuse(grid, {0: 1}, alpha=0.5, t=1)
    >>> ax = fracpipe.plots.plot_on_graph(grid, solution.u, source=0, floor=solution.error_bound)
    >>> ax.figure.savefig("map.png")
    """
    graph = as_graph(graph)
    values = shaped(u, "u", nodes=len(graph))
    shared = Map.of(graph, values, source, positions, floor)
    ax = given_or_new(ax)
    shared.draw(ax, values)
    shared.add_color_bar([ax], values)
    return ax


def plot_panels(
    graph: GraphLike,
    u: ArrayLike,
    *,
    alpha: ArrayLike,
    t: ArrayLike,
    source: Hashable | None = None,
    positions: ArrayLike | None = None,
    floor: float = 0,
    axes: Sequence[Axes] | NDArray[Any] | None = None,
) -> NDArray[Any]:
    """Draw `plot_on_graph` in a row for each alpha and a column for each t, on one colour scale.

    Parameters
    ----------
    graph : Graph, sparse or dense matrix, or NetworkX graph
        ``A[i, j]`` is the weight of the edge from ``i`` to ``j``.
    u : array_like, shape (alphas, times, n)
        The solutions, as `diffuse` returns them. An axis of length 1 may be missing.
    alpha : float or array_like
        The exponents.
    t : float or array_like
        The times.
    source : label, optional
        A node to ring.
    positions : array_like, shape (n, 2), optional
        Where the nodes are. By default, `node_positions`.
    floor : float
        Masses below it are grey, as are the lightest nodes, which together hold under 1% of the mass.
        Pass the error bound, so that error is not drawn as mass.
    axes : array_like of matplotlib.axes.Axes, optional
        One for each panel, row by row. By default, those of a new figure.

    Returns
    -------
    ndarray of matplotlib.axes.Axes
        The panels, shaped (alphas, times).

    Examples
    --------
    >>> grid = fracpipe.example_graph("grid")
    >>> cases = {"alpha": [0.5, 1], "t": [1, 10, 100]}
    >>> u = fracpipe.diffuse(grid, {0: 1}, **cases).u
    >>> fracpipe.plots.plot_panels(grid, u, source=0, **cases).shape
    (2, 3)
    """
    graph, alphas, times = as_graph(graph), as_vector(alpha), as_vector(t)
    values = shaped(u, "u", alpha=len(alphas), t=len(times), nodes=len(graph))
    shared = Map.of(graph, values, source, positions, floor)
    axes = _grid(axes, len(alphas), len(times))
    for (row, column), ax in np.ndenumerate(axes):
        shared.draw(ax, values[row, column])
        ax.set_title(f"α = {alphas[row]:g}, t = {times[column]:g}", fontsize="medium", y=1)
    shared.add_color_bar(list(axes.flat), values)
    return axes


def _grid(axes: Any, rows: int, columns: int) -> NDArray[Any]:
    if axes is None:
        from matplotlib import pyplot

        size = (PANEL_INCHES * columns + 1.2, PANEL_INCHES * rows)
        return pyplot.subplots(rows, columns, figsize=size, squeeze=False, layout="constrained")[1]
    if np.size(axes) != rows * columns:
        raise FracpipeError(f"{rows} × {columns} panels need {rows * columns} axes, not {np.size(axes)}")
    return np.reshape(axes, (rows, columns))


@dataclass(frozen=True)
class Map:
    """What the panels of one graph have in common."""

    points: NDArray[np.float64]
    edges: NDArray[np.float64] | None
    source: int | None
    norm: LogNorm

    @classmethod
    def of(
        cls,
        graph: Graph,
        values: NDArray[np.float64],
        source: Hashable | None,
        positions: ArrayLike | None,
        floor: float,
    ) -> Map:
        points = node_positions(graph) if positions is None else positions
        points = shaped(points, "positions", nodes=len(graph), xy=2)
        row = None if source is None else graph.index(source)
        return cls(points, _edge_line(graph, points), row, _log_scale(values, floor))

    def draw(self, ax: Axes, values: NDArray[np.float64]) -> None:
        placed = np.isfinite(self.points).all(axis=1)
        # A logarithm would drop zeros and negative rounding errors; this makes them grey instead.
        shown = np.fmax(values[placed], np.finfo(float).tiny)
        if self.edges is not None:
            ax.plot(*self.edges.T, color="0.75", linewidth=0.4, zorder=0)
        paint = _paint_dots if len(shown) <= _MOST_DOTS else _paint_pixels
        paint(ax, self.points[placed], shown, self.norm)
        if self.source is not None:
            ax.plot(*self.points[self.source], "o", ms=11, mfc="none", mec="#D55E00", mew=1.6, zorder=3)
        ax.set_aspect("equal", adjustable="datalim")
        ax.set_axis_off()

    def add_color_bar(self, axes: list[Axes], values: NDArray[np.float64]) -> None:
        lowest = float(self.norm.vmin or 0)
        has_grey = bool((values < lowest).any())
        bar = axes[0].figure.colorbar(
            ScalarMappable(self.norm, _COLORS),
            ax=axes,
            extend="min" if has_grey else "neither",
            label="mass on the node" + (f" (grey: below {power_of_ten(lowest)})" if has_grey else ""),
            shrink=0.9,
            aspect=30,
        )
        label_decades(bar.ax.yaxis)


def _log_scale(values: NDArray[np.float64], floor: float) -> LogNorm:
    positive = values[np.isfinite(values) & (values > 0)]
    high = positive.max() if positive.size else 1.0
    low = max(values.min(initial=high, where=np.isfinite(values)), floor, high * 10.0**-_MOST_DECADES)
    if low > values.min():
        low = 10.0 ** np.ceil(np.log10(low) - 1e-9)
    low = max(low, min(map(_decade_of_the_mass, values.reshape(-1, values.shape[-1]))))
    # A constant vector would otherwise spread its rounding errors over the whole scale.
    return LogNorm(min(low, high / 2), high)


def _decade_of_the_mass(values: NDArray[np.float64]) -> float:
    """Nodes below it hold little. The heaviest is not counted, as it may be a source that is still full."""
    masses = np.sort(values[np.isfinite(values) & (values > 0)])
    if len(masses) < 2:
        return masses.max(initial=0) or np.inf
    least = masses[np.searchsorted(masses.cumsum(), _GREY_SHARE * masses[:-1].sum())]
    return float(10.0 ** np.floor(np.log10(least) + 1e-9))


def _edge_line(graph: Graph, points: NDArray[np.float64]) -> NDArray[np.float64] | None:
    """All edges as one line with gaps, which draws far faster than a line for each."""
    if len(graph) > _MOST_DOTS or graph.adjacency.nnz > 2 * _MOST_EDGES:
        return None
    edges = sp.triu(graph.adjacency + graph.adjacency.T, format="coo")
    gaps = np.full((edges.nnz, 2), np.nan)
    return np.stack([points[edges.row], points[edges.col], gaps], axis=1).reshape(-1, 2)


def _paint_dots(ax: Axes, points: NDArray[np.float64], values: NDArray[np.float64], norm: LogNorm) -> None:
    order = np.argsort(values)
    x, y = points[order].T
    area = np.clip(7000 / max(len(values), 1), 5, 70)
    ax.scatter(x, y, c=values[order], s=area, norm=norm, cmap=_COLORS, linewidths=0, rasterized=True)


def _paint_pixels(ax: Axes, points: NDArray[np.float64], values: NDArray[np.float64], norm: LogNorm) -> None:
    """An image in which each pixel shows its heaviest node, so that the cost hardly grows with the graph."""
    corner, extent = points.min(axis=0), np.ptp(points, axis=0)
    pixel = (extent.max() or 1) / min(0.9 * np.sqrt(len(values)), 400)
    columns, rows = ((points - corner) / pixel).astype(int).T
    image = np.full((rows.max() + 1, columns.max() + 1), np.nan)
    np.fmax.at(image, (rows, columns), values)
    right, top = corner + pixel * np.array(image.shape[::-1])
    ax.imshow(_COLORS(norm(image), bytes=True), origin="lower", extent=(corner[0], right, corner[1], top))
    ax.use_sticky_edges = False
