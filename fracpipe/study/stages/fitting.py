"""The fits of a graph's subjects, from their observations by label."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from fracpipe.errors import FracpipeError
from fracpipe.graph.graph import Graph
from fracpipe.readers.cohort_values import Observed, cohort_on_nodes
from fracpipe.solver.fitting.ranking import source_as_text
from fracpipe.solver.solver import Solver
from fracpipe.study.config.plan import Call
from fracpipe.study.stages.notices import collected_notices


@dataclass(frozen=True)
class GraphFits:
    """`fits` has the columns ``subject`` and ``source``, and `evidence` one entry for each subject.

    `unmatched` tells what was left out, and `misses` of any miss of the tolerance.
    """

    fits: pd.DataFrame
    evidence: NDArray[np.float64]
    unmatched: list[str]
    misses: list[str]


def fit_subjects(
    solver: Solver, graph: Graph, call: Call, observed: dict[str, Observed], u0: NDArray[np.float64] | None
) -> GraphFits:
    """From the start `u0`, whose source is empty; or without one, from each of the call's sources."""
    if not observed:
        raise FracpipeError("the table of observations has no row or column for this graph")
    options: dict[str, Any] = dict(call.arguments)
    snapshots, times, unmatched = cohort_on_nodes(observed, graph, options.pop("t", None))
    with collected_notices() as notices:
        if u0 is None:
            fits, evidence = _rankings(solver, snapshots, times, **options)
        else:
            found = solver.fit_cohort(u0, snapshots, t=times, **options)
            fits, evidence = found.fits.reset_index().assign(source=""), found._evidence
    misses = [notice for notice in dict.fromkeys(notices) if notice not in set(fits.caveat)]
    return GraphFits(fits, evidence, unmatched, misses)


def _rankings(
    solver: Solver, snapshots: dict[str, Any], times: dict[str, Any], sources: Any = "all", **options: Any
) -> tuple[pd.DataFrame, NDArray[np.float64]]:
    """The subjects that have the same best source share a solve for their evidence."""
    candidates = None if sources == "all" else sources
    rankings = {
        subject: solver.fit_sources(own, candidates, t=times[subject], **options)
        for subject, own in snapshots.items()
    }
    evidence: dict[str, NDArray[np.float64]] = {}
    for best in dict.fromkeys(ranking.index[0] for ranking in rankings.values()):
        nodes = best if isinstance(best, tuple) else [best]
        alike = {subject: snapshots[subject] for subject in rankings if rankings[subject].index[0] == best}
        found = solver.fit_cohort(dict.fromkeys(nodes, 1), alike, t=times, **options)
        evidence |= dict(zip(alike, found._evidence, strict=True))
    tables = [
        ranking.assign(subject=subject, source=list(map(source_as_text, ranking.index)))
        for subject, ranking in rankings.items()
    ]
    return pd.concat(tables, ignore_index=True), np.array([evidence[subject] for subject in rankings])
