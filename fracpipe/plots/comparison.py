"""One figure of a case's runs, in small multiples: each panel varies one thing."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib import rcParams
from matplotlib.axes import Axes
from matplotlib.figure import Figure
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
from fracpipe.plots.style import finish_axes, label_decades
from fracpipe.plots.text import as_plain_text

# The first three often coincide, so each shows through the next. Methods are compared with the earliest.
_STYLES: dict[str, dict[str, Any]] = {
    "implicit": {"color": "#BBBBBB", "linewidth": 4.5, "zorder": 2.0},
    "projection": {"color": "#000000", "linewidth": 0.9, "zorder": 2.2},
    "shift": {"color": "#117733", "linewidth": 2.4, "linestyle": (0, (1, 1.5)), "zorder": 2.1},
    "corrected": {"color": "#332288", "linewidth": 1.2, "linestyle": (0, (4, 1.5)), "zorder": 2.3},
    "none": {"color": "#CC3311", "linewidth": 0.9, "zorder": 2.4},
}
# Lengths are in ems, so that the margins follow the font's size. At 8 points, 63 are 7 inches.
FULL_WIDTH, _COLUMN_WIDTH = 63, 30
_LEFT, _LEGEND, _DRIFT, _LEAST_PANEL = 5.5, 15, 12.5, 6.5
_UPPER, _LOWER, _HEADING, _TITLE, _BELOW, _LINE = 16, 9.5, 2.2, 1.8, 3.8, 1.55
_NARROW_UPPER, _NARROW_LOWER = 13.0, 7.5
_LONGEST_NAME = 18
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

    The upper row compares the methods with one desingularization, by steps and by seconds. The lower row
    has a panel for each method that compares the desingularizations, and then the drift of the total mass
    for the method that takes the fewest steps.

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
    if not curves:
        raise FracpipeError("there is no run to draw")
    by_method: dict[str, list[Curve]] = {curve.method: [] for curve in curves}
    order = list(_STYLES)
    for curve in sorted(curves, key=lambda c: [*order, c.desingularization].index(c.desingularization)):
        by_method[curve.method].append(curve)
    page = _Page.of(len(by_method), titled=bool(title), narrow=narrow)
    _compare_methods(page, [runs[0] for runs in by_method.values()], tolerance, rate)
    _compare_desingularizations(page, by_method, tolerance)
    as_plain_text(page.figure.suptitle(title, y=0.99))
    return page.figure


def page_width() -> float:
    """In ems."""
    return float(rcParams["figure.figsize"][0] * _POINTS_PER_INCH / rcParams["font.size"])


@dataclass(frozen=True)
class _Page:
    """Places things by their distance from the top left corner, below any title.

    Fixed margins draw twice as fast as a layout that Matplotlib works out.
    """

    figure: Figure
    width: float
    height: float
    top: float
    upper: float
    middle: float
    """Where the desingularizations begin."""
    lower: float
    columns: int
    narrow: bool

    @classmethod
    def of(cls, methods: int, *, titled: bool, narrow: bool) -> _Page:
        em, top = rcParams["font.size"] / _POINTS_PER_INCH, _HEADING * titled
        width = max(_COLUMN_WIDTH if narrow else FULL_WIDTH, page_width())
        rows = math.ceil(methods / ((width - _LEFT - _DRIFT * (not narrow)) // _LEAST_PANEL))
        # The legend has an entry for each method, and two for the guide lines.
        if narrow:
            upper, lower = _NARROW_UPPER, _NARROW_LOWER
            legend = _LINE * math.ceil((methods + 2) / (width // _LEGEND)) + 1
        else:
            upper, lower, legend = max(_UPPER, _LINE * (methods + 1)), _LOWER, 0
        middle = _HEADING + upper + _BELOW + legend
        height = top + middle + _HEADING + (rows + narrow) * (_TITLE + lower + _BELOW)
        figure = Figure(figsize=(width * em, height * em))
        return cls(figure, width, height, top, upper, middle, lower, math.ceil(methods / rows), narrow)

    def place(self, left: float, down: float) -> tuple[float, float]:
        return left / self.width, 1 - (self.top + down) / self.height

    def axes(self, left: float, down: float, width: float, height: float) -> Axes:
        return self.figure.add_axes(
            (*self.place(left, down + height), width / self.width, height / self.height)
        )

    def add_heading(self, text: str, down: float) -> None:
        as_plain_text(
            self.figure.text(*self.place(0.5, down + _HEADING / 2), text, fontweight="bold", va="center")
        )

    def add_legend(self, entries: list[Line2D], left: float, down: float, **options: Any) -> None:
        labels = [_short(str(entry.get_label())) for entry in entries]
        legend = self.figure.legend(
            entries, labels, bbox_to_anchor=self.place(left, down), frameon=False, borderaxespad=0, **options
        )
        for text in legend.get_texts():
            as_plain_text(text)


def _compare_methods(page: _Page, curves: list[Curve], tolerance: float | None, rate: float | None) -> None:
    width = (page.width - _LEFT - _LEGEND * (not page.narrow)) / 2
    steps, seconds = (page.axes(_LEFT + column * width, _HEADING, width - 1, page.upper) for column in (0, 1))
    plot_convergence(curves, tolerance=tolerance, rate=rate, legend=False, ax=steps)
    plot_convergence(curves, against="seconds", tolerance=tolerance, legend=False, ax=seconds)
    seconds.set(ylim=steps.get_ylim(), ylabel="")
    seconds.tick_params(labelleft=False)
    names = dict.fromkeys(curve.desingularization for curve in curves)
    page.add_heading(f"The methods, with the desingularization {' or '.join(names)}", 0)
    entries = [
        line for line in legend_entries(curves, [steps]) if len(names) > 1 or line.get_label() not in names
    ]
    if page.narrow:
        options = {"loc": "upper center", "ncols": int(page.width // _LEGEND), "columnspacing": 1}
        page.add_legend(entries, page.width / 2, _HEADING + page.upper + _BELOW, **options)
    else:
        page.add_legend(entries, page.width - _LEGEND, _HEADING, loc="upper left")


def _compare_desingularizations(
    page: _Page, by_method: dict[str, list[Curve]], tolerance: float | None
) -> None:
    width, panels = (page.width - _LEFT - _DRIFT * (not page.narrow)) / page.columns, []
    first, pitch = page.middle + _HEADING + _TITLE, _TITLE + page.lower + _BELOW
    for index, (method, runs) in enumerate(by_method.items()):
        row, column = divmod(index, page.columns)
        panels.append(ax := page.axes(_LEFT + column * width, first + row * pitch, width - 1, page.lower))
        if tolerance is not None:
            ax.axhline(tolerance, **TOLERANCE_STYLE)
        _draw_panel(
            ax, method, {run.desingularization: run.error for run in runs}, "" if column else "relative error"
        )
        ax.tick_params(left=not column, labelleft=not column)
    bottoms, tops = zip(*(ax.get_ylim() for ax in panels), strict=True)
    for ax in panels:
        ax.set_ylim(min(bottoms), max(tops))
        label_decades(ax.yaxis)
    quickest = min(by_method, key=lambda method: len(by_method[method][0].error))
    drifts = {run.desingularization: np.abs(run.mass_drift) for run in by_method[quickest]}
    left, down = (0, first + (row + 1) * pitch) if page.narrow else (page.width - _DRIFT, first)
    drift = page.axes(left + _LEFT, down, _DRIFT - _LEFT - 1, page.lower)
    _draw_panel(drift, quickest, drifts, "drift of the mass")
    drift.yaxis.set_major_locator(LogLocator(numticks=7))  # There is room for whole decades alone.
    page.add_heading("The desingularizations", page.middle)
    names = dict.fromkeys(run.desingularization for runs in by_method.values() for run in runs)
    entries = [Line2D([], [], label=name, **_STYLES.get(name, {})) for name in names]
    if page.narrow:
        page.add_legend(entries, _DRIFT + 1, down, loc="upper left")
    else:
        options = {"loc": "center right", "ncols": len(entries), "columnspacing": 1, "handletextpad": 0.5}
        page.add_legend(entries, page.width, page.middle + _HEADING / 2, **options)


def _draw_panel(ax: Axes, method: str, values: dict[str, Any], label: str) -> None:
    for name, series in values.items():
        draw_run(ax, series, **_STYLES.get(name, {}))
    finish_axes(ax, xlabel="steps", ylabel=label, log_x=False)
    ax.locator_params(axis="x", nbins=3)
    as_plain_text(ax.set_title(_short(method, _LONGEST_NAME * 2 // 3), fontsize="medium", y=1))


def _short(name: str, most: int = _LONGEST_NAME) -> str:
    return name if len(name) <= most else f"{name[: most - 1]}…"
