"""One figure of a case's runs, in small multiples: each panel varies one thing."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, Literal

import numpy as np
from matplotlib import rcParams
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.legend import Legend
from matplotlib.lines import Line2D
from matplotlib.ticker import LogLocator

from fracpipe.errors import FracpipeError
from fracpipe.plots.convergence import (
    TOLERANCE_STYLE,
    Curve,
    draw_run,
    legend_entries,
    plot_convergence,
)
from fracpipe.plots.style import finish_axes, label_decades, wrapped
from fracpipe.plots.text import as_plain_text

# The first three often coincide, so each shows through the next. Methods are compared with the earliest.
_STYLES: dict[str, dict[str, Any]] = {
    "implicit": {"color": "#88CCEE", "linewidth": 3.5, "zorder": 2.0},
    "projection": {"color": "#000000", "linewidth": 0.9, "zorder": 2.2},
    "shift": {"color": "#117733", "linewidth": 2.4, "linestyle": (0, (1, 1.5)), "zorder": 2.1},
    "corrected": {"color": "#332288", "linewidth": 1.2, "linestyle": (0, (4, 1.5)), "zorder": 2.3},
    "none": {"color": "#CC3311", "linewidth": 0.9, "zorder": 2.4},
}
# Lengths are in ems, so that the margins follow the font's size. At 8 points, 63 are 7 inches.
FULL_WIDTH = 63
_COLUMN_WIDTH = 30
_WIDTH_OF_A_SINGLE_PLOT = 48
# Across the page: the margin for the labels, the legend, the panel of the drift, and the gap after a panel.
_LEFT = 5.5
_LEGEND = 16
_DRIFT = 12.5
_GAP = 1
_LEAST_PANEL = 7.2
# Down the page. The panels' heights are by whether it is narrow.
_TOP = 1
_TITLE = 2.2
_UPPER = {False: 16.0, True: 13.0}
_LOWER = {False: 9.5, True: 7.5}
_BELOW = 3.8
_LINE = 1.25
_BETWEEN_ENTRIES = 0.5
_LETTERS_PER_EM = 1.6
_LETTERS_IN_A_LEGEND = 20
_FEWEST_STEPS_TO_DRIFT = 10
_POINTS_PER_INCH = 72


def convergence_figure(
    curves: Sequence[Curve],
    *,
    tolerance: float | None = None,
    rate: float | None = None,
    title: str = "",
    narrow: bool = False,
) -> Figure:
    """Draw all runs of one case, with the methods and the desingularizations in separate panels.

    The upper row compares the methods with one desingularization, by steps and by seconds. If there are
    several desingularizations, a panel for each method compares them below. The last panel then has the
    drift of the total mass, for one of the methods that take the fewest steps.

    Parameters
    ----------
    curves : sequence of Curve
        The runs, as `Results.curves` returns them.
    tolerance : float, optional
        Where to draw a horizontal line.
    rate : float, optional
        Adds the line ``rate ** (k - 1)``: the convergence that is predicted for EDS.
    title : str
        Plain text above the figure.
    narrow : bool
        Whether to put the legends and the drift below the panels, as for one column of a journal.
        The figure is as wide as Matplotlib's ``figure.figsize``, but at least 63 times the font's size, or
        30 times if it is narrow.

    Returns
    -------
    matplotlib.figure.Figure
        A new figure, which pyplot does not manage.

    Examples
    --------
    >>> results = fracpipe.load_results("results")
    >>> curves = results.curves(results.graphs.graph[0], alpha=0.5, t=1)
    >>> fracpipe.plots.convergence_figure(curves, tolerance=1e-8).savefig("case.png")
    """
    by_method = _by_method(curves)
    page = _Page(max(_COLUMN_WIDTH if narrow else FULL_WIDTH, page_width()), narrow)
    if title:
        page.add_title(title)
    leading = [runs[0] for runs in by_method.values()]
    _compare_methods(page, leading, ("steps", "seconds"), tolerance, rate)
    if len(curves) > len(by_method):
        _compare_desingularizations(page, by_method, tolerance)
    return page.finished()


def steps_figure(curves: Sequence[Curve], *, tolerance: float, rate: float | None, narrow: bool) -> Figure:
    """The first panel of `convergence_figure` alone, which is the paper's kind of plot."""
    page = _Page(max(_COLUMN_WIDTH, min(page_width(), _WIDTH_OF_A_SINGLE_PLOT)), narrow)
    leading = [runs[0] for runs in _by_method(curves).values()]
    _compare_methods(page, leading, ("steps",), tolerance, rate)
    return page.finished()


def page_width() -> float:
    """In ems."""
    return float(rcParams["figure.figsize"][0] * _POINTS_PER_INCH / rcParams["font.size"])


def _by_method(curves: Sequence[Curve]) -> dict[str, list[Curve]]:
    """Each method's runs, in the order of `_STYLES`."""
    if not curves:
        raise FracpipeError("there is no run to draw")
    rank = {name: place for place, name in enumerate(_STYLES)}
    by_method: dict[str, list[Curve]] = {curve.method: [] for curve in curves}
    for curve in sorted(curves, key=lambda curve: rank.get(curve.desingularization, len(rank))):
        by_method[curve.method].append(curve)
    return by_method


class _Page:
    """Is filled from the top down, and gets its height at the end. `used` is how far down it is full.

    Fixed margins draw twice as fast as a layout that Matplotlib works out.
    """

    def __init__(self, width: float, narrow: bool) -> None:
        self.width = width
        self.narrow = narrow
        self.used: float = _TOP
        self._figure = Figure()
        self._panels: list[tuple[Axes, float, float, float, float]] = []
        self._legends: list[tuple[Legend, float, float]] = []

    def add_title(self, title: str) -> None:
        as_plain_text(self._figure.suptitle(title, y=0.99))
        self.used += _TITLE

    def add_axes(self, left: float, width: float, height: float, top: float | None = None) -> Axes:
        ax = self._figure.add_axes((0, 0, 1, 1))
        self._panels.append((ax, left, (top or self.used) + height, width - _GAP, height))
        return ax

    def add_legend(self, entries: list[Line2D], left: float, columns: int = 1) -> float:
        """Returns its height. Names are wrapped and never cut, since they may differ only at their ends."""
        labels = [wrapped(str(entry.get_label()), _LETTERS_IN_A_LEGEND) for entry in entries]
        options: dict[str, Any] = {"frameon": False, "borderaxespad": 0, "borderpad": 0, "columnspacing": 1}
        legend = self._figure.legend(entries, labels, loc="upper left", ncols=columns, **options)
        for text in legend.get_texts():
            as_plain_text(text)
        self._legends.append((legend, left, self.used))
        heights = [_LINE * _lines_of(label) + _BETWEEN_ENTRIES for label in labels]
        return max(float(column.sum()) for column in np.array_split(heights, columns))

    def finished(self) -> Figure:
        em = rcParams["font.size"] / _POINTS_PER_INCH
        self._figure.set_size_inches(self.width * em, self.used * em)
        for ax, left, bottom, width, height in self._panels:
            ax.set_position((*self._place(left, bottom), width / self.width, height / self.used))
        for legend, left, top in self._legends:
            legend.set_bbox_to_anchor(self._place(left, top))
        return self._figure

    def _place(self, left: float, down: float) -> tuple[float, float]:
        return left / self.width, 1 - down / self.used


def _lines_of(text: str) -> int:
    return 1 + text.count("\n")


def _compare_methods(
    page: _Page,
    curves: list[Curve],
    costs: Sequence[Literal["steps", "seconds"]],
    tolerance: float | None,
    rate: float | None,
) -> None:
    entries = legend_entries(curves, tolerance=tolerance, rate=rate)
    height = _UPPER[page.narrow]
    room = page.width - _LEFT
    if not page.narrow:
        room -= _LEGEND
        height = max(height, page.add_legend(entries, page.width - _LEGEND) - _BELOW + _GAP)

    width = room / len(costs)
    panels = [page.add_axes(_LEFT + column * width, width, height) for column in range(len(costs))]
    for ax, cost in zip(panels, costs, strict=True):
        plot_convergence(curves, against=cost, tolerance=tolerance, rate=rate, legend=False, ax=ax)
    for ax in panels[1:]:
        ax.set(ylim=panels[0].get_ylim(), ylabel="")
        ax.tick_params(labelleft=False)
    page.used += height + _BELOW
    if page.narrow:
        page.used += _BETWEEN_ENTRIES
        page.used += page.add_legend(entries, _GAP, columns=max(2, int(page.width // _LEGEND)))


def _compare_desingularizations(
    page: _Page, by_method: dict[str, list[Curve]], tolerance: float | None
) -> None:
    """The drift and the legend stand beside and above the panels, or below them on a narrow page."""
    height = _LOWER[page.narrow]
    room = page.width - _LEFT
    names = dict.fromkeys(run.desingularization for runs in by_method.values() for run in runs)
    entries = [Line2D([], [], label=name, **_STYLES.get(name, {})) for name in names]
    if not page.narrow:
        room -= _DRIFT
        page.used += _GAP
        page.used += page.add_legend(entries, _LEFT, columns=len(entries))
    rows = math.ceil(len(by_method) / (room // _LEAST_PANEL))
    columns = math.ceil(len(by_method) / rows)
    width = room / columns

    quickest = min(by_method, key=lambda method: _rank_for_the_drift(by_method[method]))
    drift_title = _panel_title(quickest, _DRIFT - _LEFT)
    methods = list(by_method)
    panels = []
    for first in range(0, len(methods), columns):
        titles = {method: _panel_title(method, width) for method in methods[first : first + columns]}
        page.used += _LINE * max(map(_lines_of, [*titles.values(), drift_title])) + _GAP
        for column, (method, title) in enumerate(titles.items()):
            ax = page.add_axes(_LEFT + column * width, width, height)
            if tolerance is not None:
                ax.axhline(tolerance, **TOLERANCE_STYLE)
            _draw_panel(ax, title, {run.desingularization: run.error for run in by_method[method]})
            if column:
                ax.tick_params(left=False, labelleft=False)
            else:
                ax.set_ylabel("relative error")
            panels.append(ax)
        if not first:
            first_row = page.used
        page.used += height + _BELOW
    bottoms, tops = zip(*(ax.get_ylim() for ax in panels), strict=True)
    for ax in panels:
        ax.set_ylim(min(bottoms), max(tops))
        label_decades(ax.yaxis)

    if page.narrow:
        page.used += _LINE * _lines_of(drift_title) + _GAP
        drift = page.add_axes(_LEFT, _DRIFT - _LEFT, height)
        page.add_legend(entries, _DRIFT + _GAP)
        page.used += height + _BELOW
    else:
        drift = page.add_axes(page.width - _DRIFT + _LEFT, _DRIFT - _LEFT, height, top=first_row)
    _draw_panel(
        drift, drift_title, {run.desingularization: abs(run.mass_drift) for run in by_method[quickest]}
    )
    drift.set_ylabel("drift of the mass")
    drift.yaxis.set_major_locator(LogLocator(numticks=7))  # There is room for whole decades alone.


def _rank_for_the_drift(runs: list[Curve]) -> tuple[bool, int]:
    """The fewest steps come first, unless there are too few runs or steps to show anything."""
    steps = len(runs[0].error)
    return len(runs) == 1 or steps < _FEWEST_STEPS_TO_DRIFT, steps


def _panel_title(method: str, width: float) -> str:
    return wrapped(method, round(width * _LETTERS_PER_EM))


def _draw_panel(ax: Axes, title: str, values: dict[str, Any]) -> None:
    for name, series in values.items():
        style = _STYLES.get(name, {})
        if len(series) == 1:
            style = style | {"marker": "o", "markersize": 2 + 1.5 * style.get("linewidth", 1)}
        draw_run(ax, series, **style)
    finish_axes(ax, xlabel="steps", ylabel="", log_x=False)
    ax.locator_params(axis="x", nbins=3)
    as_plain_text(ax.set_title(title, fontsize="medium", y=1))
