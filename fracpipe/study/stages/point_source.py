"""The diffusion that the report pictures. A study's own start is usually spread out, and shows nothing."""

from collections.abc import Iterable

import numpy as np

from fracpipe.graph.graph import Graph
from fracpipe.solver.solver import Solver
from fracpipe.study.config.plan import RunPlan
from fracpipe.study.stages.notices import collected_notices
from fracpipe.study.storage.comparison_store import PointSource


def pictured_cases(plan: RunPlan) -> tuple[list[float], list[float]]:
    """The extremes of the plan's alphas and times, and ordinary diffusion to set them against."""
    alphas = _extremes(case.alpha for case in plan.cases if case.alpha < 1)
    return [*alphas, 1.0], _extremes(case.t for case in plan.cases if case.t > 0) or [1.0]


def diffuse_from_one_node(graph: Graph, plan: RunPlan) -> PointSource:
    """From the study's start node, or else from a node with the most neighbours."""
    node = None if isinstance(plan.start, str) else next(iter(plan.start.nodes), None)
    source = graph.labels[graph.index(node) if node else int(np.argmax(np.diff(graph.adjacency.indptr)))]
    alpha, t = map(np.array, pictured_cases(plan))
    # A missed tolerance only raises the bound, below which nothing is drawn.
    with collected_notices():
        solution = Solver(graph).diffuse({source: 1}, alpha=alpha, t=t)
    return PointSource(str(source), alpha, t, solution.u, solution.error_bound)


def _extremes(values: Iterable[float]) -> list[float]:
    ordered = sorted(set(values))
    return ordered[:1] + ordered[1:][-1:]
