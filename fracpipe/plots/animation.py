"""A diffusion as a film, with a frame for each time."""

from __future__ import annotations

from pathlib import Path

import numpy as np
from matplotlib.animation import PillowWriter
from numpy.typing import NDArray

from fracpipe.graph.graph import Graph
from fracpipe.plots.arrays import evenly_spaced
from fracpipe.plots.maps import Map
from fracpipe.plots.overview import MOST_PANELS_EACH_WAY, Profiles, new_figure, only_label, show_all_of
from fracpipe.plots.positions import has_positions
from fracpipe.plots.style import legend_beside
from fracpipe.plots.text import as_plain_text

_FRAMES_PER_SECOND, _DPI = 4, 90


def write_animation(
    path: Path,
    graph: Graph,
    u: NDArray[np.float64],
    *,
    u0: NDArray[np.float64],
    alpha: list[float],
    t: list[float],
    floor: float,
    title: str,
) -> None:
    """A GIF of the views in `diffusion_figure`. All frames have the same scales."""
    rows, sources = evenly_spaced(len(alpha), MOST_PANELS_EACH_WAY), np.flatnonzero(u0).tolist()
    values, drawn = u[rows], np.array(alpha)[rows]
    profiles = Profiles.of(graph, sources, drawn, floor)
    shared = Map.of(graph, values, only_label(graph, sources), None, floor) if has_positions(graph) else None
    widths = [1.0] * len(rows) * bool(shared) + [1.2]
    figure = new_figure(1.15, sum(widths) + 0.6)
    *maps, curves = figure.subplots(1, len(widths), width_ratios=widths, squeeze=False).flat
    if shared:
        shared.add_color_bar(maps, values)
    views = []
    for column in range(len(t)):
        profiles.draw(curves, values[:, column])
        views.append(curves.axis())
        curves.clear()

    def show(column: int) -> None:
        for ax in (*maps, curves):
            ax.clear()
        for ax, exponent, vector in zip(maps, drawn, values[:, column], strict=False):
            assert shared
            shared.draw(ax, vector)
            ax.set_title(f"α = {exponent:g}", fontsize="medium", y=1)
        profiles.draw(curves, values[:, column])
        show_all_of(views, curves)
        legend_beside(curves)
        as_plain_text(figure.suptitle(f"{title}, t = {t[column]:.4g}"))

    # One layout serves all frames, or the film would shake.
    show(0)
    figure.draw_without_rendering()
    figure.set_layout_engine("none")
    writer = PillowWriter(_FRAMES_PER_SECOND)
    with writer.saving(figure, path, _DPI):
        for column in np.argsort(t):
            show(column)
            writer.grab_frame()
