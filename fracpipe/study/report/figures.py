"""The report's figures, as values. Each says all that its picture depends on, and `drawing.py` draws it."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from pathlib import Path

import pandas as pd

from fracpipe.study.report import names
from fracpipe.study.storage.layout import Layout
from fracpipe.study.storage.receipts import fingerprint


@dataclass(frozen=True)
class OverviewFigure:
    """The share of all cases that each method solves within a number of steps, or of seconds."""

    name = names.OVERVIEW

    def inputs(self, layout: Layout) -> list[Path]:
        return [layout.summary]


@dataclass(frozen=True)
class ProfileFigure:
    """The performance profile of Dolan and Moré: the share of cases solved within a factor of the best."""

    rivals: tuple[str, ...]
    name = names.PROFILE

    def inputs(self, layout: Layout) -> list[Path]:
        return [layout.summary]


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


@dataclass(frozen=True)
class StepsFigure:
    """A case's error against its steps, and nothing else. It is for a paper, and not on the page."""

    case: ConvergenceFigure

    @property
    def name(self) -> str:
        return names.steps_name(self.case.graph, self.case.alpha, self.case.t)

    def inputs(self, layout: Layout) -> list[Path]:
        return self.case.inputs(layout)


@dataclass(frozen=True)
class DiffusionFigure:
    """How mass spreads from one node, as the stage `solve` stored it."""

    graph: str

    @property
    def name(self) -> str:
        return names.diffusion_name(self.graph)

    def inputs(self, layout: Layout) -> list[Path]:
        return [layout.graph(self.graph).component, layout.graph(self.graph).point_source]


@dataclass(frozen=True)
class CohortFigure:
    """One quantity over all graphs.

    `values` has a row for each graph and a column for each case, whose first levels are `axes`.
    `groups` pairs graphs with their groups.
    """

    quantity: str
    label: str
    axes: tuple[str, ...]
    outliers: tuple[str, ...]
    values: pd.DataFrame = field(repr=False, compare=False)
    groups: tuple[tuple[str, str], ...] = ()
    checksum: str = field(init=False)

    def __post_init__(self) -> None:
        # A figure's key is made from its `repr`, in which pandas would leave out most of the values.
        object.__setattr__(self, "checksum", fingerprint(self.values.to_csv()))

    @property
    def name(self) -> str:
        return names.cohort_name(self.quantity)

    def inputs(self, layout: Layout) -> list[Path]:
        return []


@dataclass(frozen=True)
class FitFigure:
    """Each subject's fitted alpha with its error, by group.

    `fits` is by subject and `groups` by group. `order` has the study's groups, which set the colours.
    """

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


ReportFigure = (
    OverviewFigure
    | ProfileFigure
    | StepsFigure
    | ConvergenceFigure
    | DiffusionFigure
    | CohortFigure
    | FitFigure
)
Mapper = Callable[[Callable[[ReportFigure], str | None], list[ReportFigure]], Iterable[str | None]]
"""Works as `map` does, and may do so in other processes."""
