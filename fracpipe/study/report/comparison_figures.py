"""Draws the figures of the comparison. They have no titles, since the page and a paper have captions."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from matplotlib import rcParams
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import LogLocator

from fracpipe import plots
from fracpipe.plots.comparison import steps_figure
from fracpipe.plots.palette import method_style
from fracpipe.plots.style import label_decades, wrapped
from fracpipe.plots.text import as_plain_text
from fracpipe.study.report.comparison import best_runs, performance_ratios
from fracpipe.study.report.figures import (
    ConvergenceFigure,
    DiffusionFigure,
    OverviewFigure,
    ProfileFigure,
    StepsFigure,
)
from fracpipe.study.report.paper import is_narrow
from fracpipe.study.storage.comparison_store import read_point_source
from fracpipe.study.storage.layout import Layout
from fracpipe.study.storage.results import Results

# In inches.
_WIDTH = 7
_PANEL_HEIGHT = 2.5
_LINE_PER_POINT = 1.7 / 72
_LETTERS_IN_A_LEGEND = 20
_MARGIN = 1.3  # a factor, at each end of a logarithmic axis


def draw_overview(picture: OverviewFigure, results: Results) -> Figure:
    best = best_runs(results.summary)
    return _shares_solved(best.method, {"steps allowed": best.steps, "seconds allowed": best.seconds})


def draw_profile(picture: ProfileFigure, results: Results) -> Figure:
    ratios = performance_ratios(best_runs(results.summary, picture.rivals))
    costs = {
        "steps, as a multiple of the fewest": ratios.steps[ratios.counts_steps],
        "time, as a multiple of the least": ratios.seconds,
    }
    figure = _shares_solved(ratios.method, costs)
    for ax in figure.axes:
        ax.xaxis.set_major_locator(LogLocator(base=2, numticks=7))
        ax.set_xlim(1 / _MARGIN**0.25, max(ax.get_xlim()[1], 2))
    return figure


def _shares_solved(methods: pd.Series, costs: Mapping[str, pd.Series]) -> Figure:
    """A panel for each kind of cost, which has an entry for each case and method, and NaN where unsolved."""
    labels = {method: wrapped(method, _LETTERS_IN_A_LEGEND) for method in methods.unique()}
    styles = {method: method_style(method, labels) for method in labels}
    lines = sum(1 + label.count("\n") for label in labels.values())
    legend_height = lines * _LINE_PER_POINT * rcParams["font.size"]
    figure = Figure(layout="constrained")
    handles = [Line2D([], [], markersize=5, **style) for style in styles.values()]
    if is_narrow():
        figure.set_size_inches(rcParams["figure.figsize"][0], 1.3 * _PANEL_HEIGHT + legend_height / 2)
        axes = figure.subplots(len(costs), 1)
        legend = figure.legend(handles, labels.values(), loc="outside lower center", ncols=2, frameon=False)
    else:
        figure.set_size_inches(_WIDTH, max(_PANEL_HEIGHT, legend_height))
        axes = figure.subplots(1, len(costs), sharey=True)
        legend = figure.legend(handles, labels.values(), loc="outside right center", frameon=False)
    for text in legend.get_texts():
        as_plain_text(text)

    for ax, (label, cost) in zip(axes, costs.items(), strict=True):
        known = cost[cost > 0]
        if known.empty:
            known = pd.Series([1, 10])
        low = known.min() / _MARGIN
        high = known.max() * _MARGIN
        for method, own in cost.groupby(methods, sort=False):
            solved = np.sort(own.dropna())
            shares = 100 * np.arange(len(solved) + 1) / len(own)
            x = [low, *solved, high]
            y = [*shares, shares[-1]]
            ax.step(x, y, where="post", markevery=[len(solved)], markersize=5, **styles[method])
        ax.set(xscale="log", xlim=(low, high), ylim=(-3, 103), xlabel=label)
        label_decades(ax.xaxis)
        ax.grid(color="0.92")
        ax.spines[["top", "right"]].set_visible(False)
        if is_narrow() or ax is axes[0]:
            ax.set_ylabel("cases solved (%)")
    return figure


def draw_convergence(picture: ConvergenceFigure, results: Results) -> Figure:
    curves = results.curves(picture.graph, alpha=picture.alpha, t=picture.t)
    return plots.convergence_figure(
        curves, tolerance=picture.tolerance, rate=picture.rate, narrow=is_narrow()
    )


def draw_steps(picture: StepsFigure, results: Results) -> Figure:
    case = picture.case
    curves = results.curves(case.graph, alpha=case.alpha, t=case.t)
    return steps_figure(curves, tolerance=case.tolerance, rate=case.rate, narrow=is_narrow())


def draw_diffusion(picture: DiffusionFigure, results: Results) -> Figure:
    graph = results.component(picture.graph)
    stored = read_point_source(Layout(results.path).graph(picture.graph).point_source)
    return plots.diffusion_figure(
        graph,
        stored.u,
        u0=np.eye(1, len(graph), graph.index(stored.source))[0],
        alpha=stored.alpha.tolist(),
        t=stored.t.tolist(),
        floor=float(np.max(stored.error_bound)),
        narrow=is_narrow(),
    )
