"""One figure of a diffusion, made of the views that suit its graph and its start."""

from __future__ import annotations

import textwrap
from collections.abc import Hashable
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import ArrayLike, NDArray

from fracpipe.graph.graph import Graph, GraphLike, as_graph
from fracpipe.plots.arrays import as_vector, evenly_spaced, shaped
from fracpipe.plots.maps import PANEL_INCHES, plot_panels
from fracpipe.plots.positions import has_positions
from fracpipe.plots.profiles import draw_mass_by_hops, hops_from, plot_mass_by_rank
from fracpipe.plots.style import label_decades, legend_beside
from fracpipe.plots.text import as_plain_text

MOST_PANELS_EACH_WAY = 4


def diffusion_figure(
    graph: GraphLike,
    u: ArrayLike,
    *,
    u0: ArrayLike,
    alpha: ArrayLike,
    t: ArrayLike,
    floor: float = 0,
    title: str = "",
    narrow: bool = False,
) -> Figure:
    """Draw a diffusion on its graph, where the nodes have positions, beside curves of the mass.

    The curves are over the hop distance from the nodes where `u0` is not zero, or over the nodes' rank if
    that is most of them. Of more than four alphas or times, four evenly spread ones are drawn.

    Parameters
    ----------
    graph : Graph, sparse or dense matrix, or NetworkX graph
        ``A[i, j]`` is the weight of the edge from ``i`` to ``j``.
    u : array_like, shape (alphas, times, n)
        The solutions, as `diffuse` returns them. An axis of length 1 may be missing.
    u0 : array_like, shape (n,)
        The start.
    alpha : float or array_like
        The exponents.
    t : float or array_like
        The times.
    floor : float
        Masses below it are grey, or left out. Pass the error bound, so that
        error is not drawn as mass.
    title : str
        Plain text above the figure.
    narrow : bool
        Whether to put the curves below the maps, as for one column of a journal.

    Returns
    -------
    matplotlib.figure.Figure
        A new figure, which pyplot does not manage.

    Examples
    --------
    >>> ring = fracpipe.example_graph("ring")
    >>> u0 = np.eye(len(ring))[0]
    >>> u = fracpipe.diffuse(ring, u0, alpha=[0.5, 1], t=10).u
    >>> fracpipe.plots.diffusion_figure(ring, u, u0=u0, alpha=[0.5, 1], t=10).savefig("ring.png")
    """
    graph, alphas, times = as_graph(graph), as_vector(alpha), as_vector(t)
    values = shaped(u, "u", alpha=len(alphas), t=len(times), nodes=len(graph))
    sources = np.flatnonzero(shaped(u0, "u0", nodes=len(graph))).tolist()
    rows, columns = (
        evenly_spaced(len(alphas), MOST_PANELS_EACH_WAY),
        evenly_spaced(len(times), MOST_PANELS_EACH_WAY),
    )
    values, alphas, times = values[np.ix_(rows, columns)], alphas[rows], times[columns]

    panels = None
    if not has_positions(graph):
        figure = new_figure(1, len(times) + 0.2)
        axes = figure.subplots(1, len(times), squeeze=False)
    elif narrow:
        heights = [0.4 * len(alphas) + 0.6, 1]
        figure = new_figure(sum(heights), max(len(times), 2))
        maps, curves = figure.subfigures(2, 1, height_ratios=heights, squeeze=False).flat
        panels = maps.subplots(len(alphas), len(times), squeeze=False)
        axes = curves.subplots(1, len(times), squeeze=False)
    else:
        figure = new_figure(len(times), len(alphas) + 1.8)
        maps, curves = figure.subfigures(1, 2, width_ratios=[len(alphas) + 0.3, 2.1], squeeze=False).flat
        panels = maps.subplots(len(times), len(alphas), squeeze=False).T
        axes = curves.subplots(len(times), 1, squeeze=False)
    if panels is not None:
        source = only_label(graph, sources)
        plot_panels(graph, values, alpha=alphas, t=times, source=source, floor=floor, axes=panels)
    _draw_profiles(list(axes.flat), Profiles.of(graph, sources, alphas, floor), values, times)
    legend_beside(axes[0, -1])
    if narrow:
        axes[0, 0].figure.supxlabel(axes[0, 0].get_xlabel(), fontsize="medium")
        for ax in axes.flat:
            ax.set_xlabel("")
    if title:
        as_plain_text(figure.suptitle(textwrap.fill(title, int(10 * figure.get_figwidth()))))
    return figure


def new_figure(rows: float, columns: float) -> Figure:
    return Figure(figsize=(PANEL_INCHES * columns + 1.4, PANEL_INCHES * rows + 0.5), layout="constrained")


def only_label(graph: Graph, rows: list[int]) -> Hashable | None:
    return graph.labels[rows[0]] if len(rows) == 1 else None


class Profiles(NamedTuple):
    """Curves of the mass over the `hops` from the sources, or over the rank if most nodes are sources."""

    hops: NDArray[np.float64] | None
    alphas: NDArray[np.float64]
    floor: float

    @classmethod
    def of(cls, graph: Graph, sources: list[int], alphas: NDArray[np.float64], floor: float) -> Profiles:
        return cls(hops_from(graph, sources) if 0 < len(sources) <= len(graph) / 2 else None, alphas, floor)

    def draw(self, ax: Axes, values: NDArray[np.float64]) -> None:
        if self.hops is None:
            plot_mass_by_rank(values, alpha=self.alphas, floor=self.floor, legend=False, ax=ax)
        else:
            draw_mass_by_hops(ax, self.hops, values, self.alphas, self.floor)


def _draw_profiles(
    axes: list[Axes], profiles: Profiles, values: NDArray[np.float64], times: NDArray[np.float64]
) -> None:
    for column, ax in enumerate(axes):
        profiles.draw(ax, values[:, column])
        ax.set_title(f"t = {times[column]:g}", fontsize="medium", y=1)
    views = [ax.axis() for ax in axes]
    for ax in axes:
        show_all_of(views, ax)
        ax.label_outer()


def show_all_of(views: list[tuple[float, float, float, float]], ax: Axes) -> None:
    """Each view is as `Axes.axis` gives it."""
    lefts, rights, bottoms, tops = zip(*views, strict=True)
    ax.axis((min(lefts), max(rights), min(bottoms), max(tops)))
    label_decades(ax.yaxis)
    if ax.get_xscale() == "log":
        label_decades(ax.xaxis)
