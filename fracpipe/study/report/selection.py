"""Which figures a study gets."""

from collections.abc import Iterator

import pandas as pd

from fracpipe.krylov.poles import predicted_eds_rate
from fracpipe.plots.arrays import evenly_spaced
from fracpipe.study.config.model import Study
from fracpipe.study.report.comparison import CASE
from fracpipe.study.report.figures import ConvergenceFigure, DiffusionFigure
from fracpipe.study.storage.layout import Layout
from fracpipe.study.storage.results import Results

# A figure costs as much as dozens of runs on a small graph, and nobody scrolls through hundreds.
MOST_CASES_ALL_DRAWN = 60
SAMPLE_SIZE = 6


def chosen_figures(
    layout: Layout, study: Study, results: Results
) -> Iterator[ConvergenceFigure | DiffusionFigure]:
    """A figure for each graph and each case that has a run, or for an even sample of a large study's."""
    runs = results.summary[results.summary.status != "failed"]
    cases = runs[CASE].drop_duplicates()
    if len(cases) > MOST_CASES_ALL_DRAWN:
        cases = cases.iloc[evenly_spaced(len(cases), SAMPLE_SIZE)]
    rates, methods = eds_rates(results.graphs), tuple(results.summary.method.unique())
    for graph, on_graph in runs.merge(cases, on=CASE).groupby("graph", sort=False):
        if layout.graph(graph).point_source.is_file():
            yield DiffusionFigure(graph)
        for (alpha, t), case in on_graph.groupby(["alpha", "t"], sort=False):
            curves = tuple(zip(case.file, case.method, case.desingularization, strict=True))
            rate = rates.get(graph) if case.method.str.startswith("eds").any() else None
            yield ConvergenceFigure(graph, float(alpha), float(t), curves, methods, study.tolerance, rate)


def eds_rates(graphs: pd.DataFrame) -> dict[str, float]:
    """The paper's predicted factor per step, for each graph that has a nonzero eigenvalue."""
    return {
        row.graph: float(predicted_eds_rate(row.lambda_2, row.lambda_n))
        for row in graphs.itertuples()
        if row.lambda_2 > 0
    }
