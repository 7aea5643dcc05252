"""The report's three kinds of figure. Each is a value that says all that its picture depends on.

They have no titles: the page gives those, and a paper has its own captions.
"""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from fracpipe import plots
from fracpipe.plots.style import label_decades, method_style
from fracpipe.study.report import names
from fracpipe.study.report.cohort_figure import add_legend
from fracpipe.study.report.comparison import best_runs
from fracpipe.study.report.paper import is_narrow
from fracpipe.study.storage.comparison_store import read_point_source
from fracpipe.study.storage.layout import Layout
from fracpipe.study.storage.results import Results


@dataclass(frozen=True)
class OverviewFigure:
    """The share of all cases that each method solves within a number of steps, or of seconds."""

    name = names.OVERVIEW

    def inputs(self, layout: Layout) -> list[Path]:
        return [layout.summary]

    def draw(self, results: Results) -> Figure:
        tiers = 2 if is_narrow() else 1
        figure = Figure(figsize=(7, 2.5 * tiers), layout="constrained")
        axes = figure.subplots(tiers, 2 // tiers, sharey=True)
        best = best_runs(results.summary)
        for ax, cost in zip(axes, ("steps", "seconds"), strict=True):
            known = best[cost][best[cost] > 0]
            low, high = (known.min() / 1.3, known.max() * 1.3) if len(known) else (1, 10)
            for method, rows in best.groupby("method", sort=False):
                costs = np.sort(rows[cost].dropna())
                shares = 100 * np.arange(len(costs) + 1) / len(rows)
                style = method_style(method, best.method) | {"markevery": [len(costs)], "markersize": 5}
                ax.step([low, *costs, high], [*shares, shares[-1]], where="post", **style)
            ax.set(xscale="log", xlim=(low, high), ylim=(-3, 103), xlabel=f"{cost} allowed")
            label_decades(ax.xaxis)
            ax.grid(color="0.92")
            ax.spines[["top", "right"]].set_visible(False)
        for ax in axes[:tiers]:
            ax.set_ylabel("cases solved (%)")
        add_legend(figure, axes[0].lines, best.method.unique())
        return figure


@dataclass(frozen=True)
class ConvergenceFigure:
    """One case: its methods, and its desingularizations."""

    graph: str
    alpha: float
    t: float
    runs: tuple[tuple[str, str, str], ...]
    """The file, method and desingularization of each curve."""
    methods: tuple[str, ...]
    """The whole study's, which decide the colours."""
    tolerance: float
    rate: float | None

    @property
    def name(self) -> str:
        return names.case_name(self.graph, self.alpha, self.t)

    def inputs(self, layout: Layout) -> list[Path]:
        return [layout.root / file for file, _, _ in self.runs]

    def draw(self, results: Results) -> Figure:
        curves = results.curves(self.graph, alpha=self.alpha, t=self.t)
        return plots.convergence_figure(curves, tolerance=self.tolerance, rate=self.rate, narrow=is_narrow())


@dataclass(frozen=True)
class DiffusionFigure:
    """How mass spreads from one node, as the stage `solve` stored it."""

    graph: str

    @property
    def name(self) -> str:
        return names.diffusion_name(self.graph)

    def inputs(self, layout: Layout) -> list[Path]:
        return [layout.graph(self.graph).component, layout.graph(self.graph).point_source]

    def draw(self, results: Results) -> Figure:
        graph = results.component(self.graph)
        stored = read_point_source(Layout(results.path).graph(self.graph).point_source)
        return plots.diffusion_figure(
            graph,
            stored.u,
            u0=np.eye(1, len(graph), graph.index(stored.source))[0],
            alpha=stored.alpha.tolist(),
            t=stored.t.tolist(),
            floor=float(np.max(stored.error_bound)),
            narrow=is_narrow(),
        )
