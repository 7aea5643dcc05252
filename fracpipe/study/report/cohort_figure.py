"""Draws one quantity's curves over all the graphs of a study."""

from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from fracpipe.plots.arrays import evenly_spaced
from fracpipe.plots.cohorts import shortened
from fracpipe.plots.palette import GREY, NO_GROUP, group_colors
from fracpipe.plots.text import as_plain_text
from fracpipe.study.report.figures import CohortFigure
from fracpipe.study.storage.results import Results

MOST_NAMED = 7
_MOST_PANELS = 4
_SYMBOLS = {"alpha": "α"}
_ROUNDING = 1e-6


class _Crowd(NamedTuple):
    """Graphs that are drawn alike, with their median. Each of the two has a colour and a label."""

    graphs: pd.Index
    color: str
    label: str
    median_color: str
    median_label: str


def draw_quantity(picture: CohortFigure, _results: Results) -> Figure:
    values = picture.values.where(np.isfinite(picture.values))
    crowds = _crowds(values.index, dict(picture.groups))
    named = list(picture.outliers[:MOST_NAMED] if crowds else values.index)
    panels = list(_panels(picture, values))
    figure = Figure(figsize=(4.5 + 2.4 * len(panels), 3.6), layout="constrained")
    row = figure.subplots(1, len(panels), sharey=True, squeeze=False)[0]
    for ax, (title, panel, axis) in zip(row, panels, strict=True):
        if axis:
            _draw_curves(ax, panel, axis, named, crowds)
        else:
            _draw_ranked(ax, panel.iloc[:, 0], named, crowds)
        ax.set(title=_title(picture, title, panel, axis), yscale=_scale_of(values.to_numpy()))
        ax.grid(color="0.92")
        ax.spines[["top", "right"]].set_visible(False)
    row[0].set_ylabel(picture.label)
    low, high = row[0].get_ylim()
    if high - low < _ROUNDING * abs(high):
        # Curves that have reached their limit are flat, and the axis must not magnify their rounding.
        row[0].set_ylim(high - abs(high) / 20, high + abs(high) / 20)
    handles = [one for one in (*row[0].collections, *row[0].lines) if one.get_label()]
    add_legend(figure, handles, [str(handle.get_label()) for handle in handles])
    return figure


def _title(picture: CohortFigure, own: str, panel: pd.DataFrame, along: str) -> str:
    """With the value of each axis that is the same throughout the panel."""
    fixed = {axis: panel.columns.unique(axis)[0] for axis in picture.axes if axis in panel.columns.names}
    shown = (f"{_symbol(axis)} = {x:g}" for axis, x in fixed.items() if axis != along and np.isfinite(x))
    return ", ".join(filter(None, [*shown, own]))


def _panels(
    picture: CohortFigure, values: pd.DataFrame, title: str = ""
) -> Iterator[tuple[str, pd.DataFrame, str]]:
    """Each one's title, its cases, and the axis along which they differ, if any."""
    if not title and "t" in picture.axes and (steady := values.columns.get_level_values("t") == np.inf).any():
        # The steady state has no place on an axis of time.
        if not steady.all():
            yield from _panels(picture, values.loc[:, ~steady])
        yield from _panels(picture, values.loc[:, steady], "steady state")
        return
    varying = [axis for axis in picture.axes if values.columns.get_level_values(axis).nunique() > 1]
    if len(varying) < 2:
        yield title, values, "".join(varying)
        return
    levels = values.columns.unique(varying[0])
    for x in levels[evenly_spaced(len(levels), _MOST_PANELS)]:
        yield title, values.xs(x, axis=1, level=varying[0], drop_level=False), varying[-1]


def add_legend(figure: Figure, handles: Iterable[Any], names: Iterable[str]) -> None:
    """Beside the panels. The names are a user's, so they are shortened and stay plain text."""
    legend = figure.legend(handles, list(map(shortened, names)), loc="outside right center", frameon=False)
    for text in legend.get_texts():
        as_plain_text(text)


def _crowds(graphs: pd.Index, groups: dict[str, str]) -> list[_Crowd]:
    if not groups:
        return [_Crowd(graphs, GREY, "each graph", "black", "median")] * (len(graphs) > MOST_NAMED)
    own = graphs.map(lambda graph: groups.get(graph, NO_GROUP))
    colors = group_colors(groups.values())
    return [
        _Crowd(graphs[own == name], color, "", color, name) for name, color in colors.items() if name in own
    ]


def _draw_curves(ax: Axes, panel: pd.DataFrame, axis: str, named: list[str], crowds: list[_Crowd]) -> None:
    panel = panel.set_axis(panel.columns.get_level_values(axis), axis=1)
    ax.set(xlabel=_symbol(axis), xscale=_scale_of(panel.columns.to_numpy()))
    x, opacity = panel.columns.to_numpy(), float(np.clip(30 / len(panel), 0.15, 0.7))
    for crowd in crowds:
        own = panel.loc[crowd.graphs]
        curves = [np.column_stack([x, y])[np.isfinite(y)] for y in own.to_numpy()]
        ax.add_collection(lines := LineCollection(curves, colors=crowd.color, linewidths=0.6, alpha=opacity))
        lines.set_label(crowd.label)
        ax.plot(own.median().dropna(), color=crowd.median_color, linewidth=2, label=crowd.median_label)
    for graph, style in zip(named, _styles(crowds), strict=False):
        ax.plot(panel.loc[graph].dropna(), linewidth=1.2, label=graph, **style)


def _draw_ranked(ax: Axes, values: pd.Series, named: list[str], crowds: list[_Crowd]) -> None:
    ranks = values.rank(method="first")
    ax.set(xlabel="graphs, in the order of their values")
    ax.locator_params(axis="x", integer=True, min_n_ticks=1)
    for crowd in crowds:
        ax.plot(ranks[crowd.graphs], values[crowd.graphs], ".", color=crowd.color)[0].set_label(crowd.label)
        ax.axhline(values[crowd.graphs].median(), color=crowd.median_color, label=crowd.median_label)
    for graph, style in zip(named, _styles(crowds), strict=False):
        ax.plot(ranks[graph], values[graph], linestyle="", label=graph, **style)


def _scale_of(numbers: np.ndarray) -> str:
    numbers = numbers[np.isfinite(numbers)]
    return "log" if numbers.size and 0 < 20 * numbers.min() < numbers.max() else "linear"


def _styles(crowds: list[_Crowd]) -> list[dict[str, Any]]:
    """Of the graphs that are named. Where colours stand for groups, markers tell them apart."""
    if any(crowd.color != GREY for crowd in crowds):
        return [{"color": "black", "marker": marker, "fillstyle": "none"} for marker in "osD^vXP"]
    return [
        {"color": colormaps["tab10"](index), "marker": "o", "markersize": 4} for index in range(MOST_NAMED)
    ]


def _symbol(axis: str) -> str:
    return _SYMBOLS.get(axis, axis)
