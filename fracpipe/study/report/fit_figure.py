"""Each subject's fitted alpha with its error, by group."""

from dataclasses import dataclass, field
from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure

from fracpipe.plots.cohorts import draw_cohort, group_colors
from fracpipe.study.report import names
from fracpipe.study.storage.layout import Layout
from fracpipe.study.storage.receipts import fingerprint
from fracpipe.study.storage.results import Results


@dataclass(frozen=True)
class FitFigure:
    """`fits` is by subject and `groups` by group. `order` has the study's groups, which set the colours."""

    quantity: str
    order: tuple[str, ...]
    fits: pd.DataFrame = field(repr=False, compare=False)
    groups: pd.DataFrame = field(repr=False, compare=False)
    checksum: str = field(init=False)

    def __post_init__(self) -> None:
        # A figure's key is made from its `repr`, in which pandas would leave out most of the values.
        object.__setattr__(self, "checksum", fingerprint(self.fits.to_csv(), self.groups.to_csv()))

    @property
    def name(self) -> str:
        return names.cohort_name(self.quantity)

    def inputs(self, layout: Layout) -> list[Path]:
        return []

    def draw(self, results: Results) -> Figure:
        figure = Figure(figsize=(9, 4), layout="constrained")
        ax = figure.subplots()
        draw_cohort(ax, self.fits, self.groups, group_colors(self.order))
        if self.quantity != "fit":
            ax.set_ylabel(f"{ax.get_ylabel()}, from the best source")
        return figure
