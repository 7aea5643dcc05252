"""One quantity's curves over all the graphs of a study."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from fracpipe.plots.overview import evenly_spaced
from fracpipe.plots.text import as_plain_text
from fracpipe.study.report import names
from fracpipe.study.storage.layout import Layout
from fracpipe.study.storage.receipts import fingerprint
from fracpipe.study.storage.results import Results

MOST_NAMED = 7
_MOST_PANELS = 4
_LONGEST_NAME = 22
_SYMBOLS = {"alpha": "α"}
_GREY = "0.6"
_ROUNDING = 1e-6


@dataclass(frozen=True)
class CohortFigure:
    """`values` has a row for each graph and a column for each case, whose first levels are `axes`."""

    quantity: str
    label: str
    axes: tuple[str, ...]
    outliers: tuple[str, ...]
    values: pd.DataFrame = field(repr=False, compare=False)
    checksum: str = field(init=False)

    def __post_init__(self) -> None:
        # A figure's key is made from its `repr`, in which pandas would leave out most of the values.
        object.__setattr__(self, "checksum", fingerprint(self.values.to_csv()))

    @property
    def name(self) -> str:
        return names.cohort_name(self.quantity)

    def inputs(self, layout: Layout) -> list[Path]:
        return []

    def draw(self, results: Results) -> Figure:
        values = self.values.where(np.isfinite(self.values))
        named = list(values.index if len(values) <= MOST_NAMED else self.outliers[:MOST_NAMED])
        panels = list(self._panels(values))
        figure = Figure(figsize=(4.5 + 2.4 * len(panels), 3.6), layout="constrained")
        row = figure.subplots(1, len(panels), sharey=True, squeeze=False)[0]
        for ax, (title, panel, axis) in zip(row, panels, strict=True):
            if axis:
                _draw_curves(ax, panel, axis, named)
            else:
                _draw_ranked(ax, panel.iloc[:, 0], named)
            ax.set(title=title, yscale=_scale_of(values.to_numpy()))
            ax.grid(color="0.92")
            ax.spines[["top", "right"]].set_visible(False)
        row[0].set_ylabel(self.label)
        low, high = row[0].get_ylim()
        if high - low < _ROUNDING * abs(high):
            # Curves that have reached their limit are flat, and the axis must not magnify their rounding.
            row[0].set_ylim(high - abs(high) / 20, high + abs(high) / 20)
        handles = [*row[0].collections, *row[0].lines]
        labels = [_short(str(handle.get_label())) for handle in handles]
        for text in figure.legend(handles, labels, loc="outside right center", frameon=False).get_texts():
            as_plain_text(text)
        return figure

    def _panels(self, values: pd.DataFrame, title: str = "") -> Iterator[tuple[str, pd.DataFrame, str]]:
        """Each one's title, its cases, and the axis along which they differ, if any."""
        if (
            not title
            and "t" in self.axes
            and (steady := values.columns.get_level_values("t") == np.inf).any()
        ):
            # The steady state has no place on an axis of time.
            if not steady.all():
                yield from self._panels(values.loc[:, ~steady])
            yield from self._panels(values.loc[:, steady], "steady state")
            return
        varying = [axis for axis in self.axes if values.columns.get_level_values(axis).nunique() > 1]
        if len(varying) < 2:
            yield title, values, "".join(varying)
            return
        levels = values.columns.unique(varying[0])
        for x in levels[evenly_spaced(len(levels), _MOST_PANELS)]:
            yield f"{_symbol(varying[0])} = {x:g}", values.xs(x, axis=1, level=varying[0]), varying[-1]


def _draw_curves(ax: Axes, panel: pd.DataFrame, axis: str, named: list[str]) -> None:
    panel = panel.set_axis(panel.columns.get_level_values(axis), axis=1)
    ax.set(xlabel=_symbol(axis), xscale=_scale_of(panel.columns.to_numpy()))
    if len(panel) > len(named):
        x = panel.columns.to_numpy()
        curves = [np.column_stack([x, y])[np.isfinite(y)] for y in panel.to_numpy()]
        opacity = float(np.clip(30 / len(panel), 0.15, 0.7))
        crowd = LineCollection(curves, colors=_GREY, linewidths=0.6, alpha=opacity, label="each graph")
        ax.add_collection(crowd)
        ax.plot(panel.median().dropna(), color="black", linewidth=2, label="median")
    for graph, color in zip(named, _colors(), strict=False):
        ax.plot(panel.loc[graph].dropna(), ".-", color=color, linewidth=1.2, label=graph)


def _draw_ranked(ax: Axes, values: pd.Series, named: list[str]) -> None:
    ranks = values.rank(method="first")
    ax.set(xlabel="graphs, in the order of their values")
    ax.locator_params(axis="x", integer=True, min_n_ticks=1)
    if len(values) > len(named):
        ax.plot(ranks, values, ".", color=_GREY, label="each graph")
        ax.axhline(values.median(), color="black", label="median")
    for graph, color in zip(named, _colors(), strict=False):
        ax.plot(ranks[graph], values[graph], "o", color=color, label=graph)


def _scale_of(numbers: np.ndarray) -> str:
    numbers = numbers[np.isfinite(numbers)]
    return "log" if numbers.size and 0 < 20 * numbers.min() < numbers.max() else "linear"


def _colors() -> list[tuple[float, ...]]:
    return [colormaps["tab10"](index) for index in range(MOST_NAMED)]


def _symbol(axis: str) -> str:
    return _SYMBOLS.get(axis, axis)


def _short(name: str) -> str:
    """Names in a cohort often differ only at their ends, so the middle gives way."""
    half = _LONGEST_NAME // 2
    return name if len(name) <= _LONGEST_NAME + 1 else f"{name[:half]}…{name[-half:]}"
