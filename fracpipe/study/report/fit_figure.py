"""Each graph's fitted alpha with its error, by group."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from fracpipe.plots.text import as_plain_text
from fracpipe.study.report import names
from fracpipe.study.report.cohort_figure import NO_GROUP, add_legend, shortened
from fracpipe.study.storage.layout import Layout
from fracpipe.study.storage.results import Results

_MOST_LABELLED = 50


@dataclass(frozen=True)
class FitFigure:
    quantity: str
    points: tuple[tuple[str, str, float, float, bool], ...]
    """The graph, its group, alpha, its error, and whether it has a caveat; one group after the other."""
    bands: tuple[tuple[str, str, float | None, float | None], ...]
    """Each group's name, colour and mean, and the half-width of the mean's interval."""

    @property
    def name(self) -> str:
        return names.cohort_name(self.quantity)

    def inputs(self, layout: Layout) -> list[Path]:
        return []

    def draw(self, results: Results) -> Figure:
        graphs, groups, alphas, errors, doubted = map(np.array, zip(*self.points, strict=True))
        figure = Figure(figsize=(9, 4), layout="constrained")
        ax, handles, is_crowded = figure.subplots(), [], len(graphs) > _MOST_LABELLED
        for group, color, mean, margin in self.bands:
            own = np.flatnonzero(groups == group)
            low, high = (np.clip(alphas[own] + sign * 2 * errors[own], 0, 1) for sign in (-1, 1))
            ax.vlines(own, low, high, color=color, linewidth=0.5 if is_crowded else 1.2)
            faces = np.where(doubted[own], "white", color).tolist()
            ax.scatter(own, alphas[own], 8 if is_crowded else 28, faces, edgecolors=color, zorder=3)
            span = [own[0] - 0.4, own[-1] + 0.4]
            handles += ax.plot(span, [np.nan if mean is None else mean] * 2, color=color)
            if mean is not None and margin is not None:
                ax.fill_between(
                    span, max(mean - margin, 0), min(mean + margin, 1), color=color, alpha=0.15, lw=0
                )
        if is_crowded:
            ax.set(xticks=[], xlabel="graphs")
        else:
            ax.set_xticks(range(len(graphs)), list(map(shortened, graphs)), rotation=90)
        ax.set_ylabel("α" if self.quantity == "fit" else "α, from the best source")
        ax.grid(axis="y", color="0.92")
        ax.spines[["top", "right"]].set_visible(False)
        labels = ["mean"] if set(groups) == {NO_GROUP} else [band[0] for band in self.bands]
        add_legend(figure, handles, labels)
        for text in ax.get_xticklabels():
            as_plain_text(text)
        return figure
