"""One subject's fits, from its observations by label."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from fracpipe.errors import FracpipeError
from fracpipe.graph.graph import Graph, match_nodes
from fracpipe.readers.input_file import listing
from fracpipe.readers.subjects import Observed
from fracpipe.solver.solver import Solver
from fracpipe.study.config.plan import Call
from fracpipe.study.stages.notices import collected_notices
from fracpipe.study.storage.columns import FIT


def fit_subject(
    solver: Solver, graph: Graph, call: Call, observed: Observed | None, u0: NDArray[np.float64] | None
) -> tuple[pd.DataFrame, list[str], list[str]]:
    """The fits by source, which is empty for the start `u0`; what had no match; and any miss of `tol`."""
    if observed is None:
        raise FracpipeError("the table of observations has no row or column for this graph")
    options: dict[str, Any] = dict(call.arguments)
    if observed.times is not None:
        if "t" in options:
            raise FracpipeError("the table of observations has a column with the times, so leave out t")
        options["t"] = observed.times
    snapshots, unmatched = _on_nodes(graph, observed)
    with collected_notices() as notices:
        if u0 is None:
            sources = options.pop("sources", "all")
            table = solver.fit_sources(snapshots, None if sources == "all" else sources, **options)
        else:
            found = solver.fit(u0, snapshots, **options)
            table = pd.DataFrame([{column: getattr(found, column) for column in FIT}], index=[""])
    return table, unmatched, [notice for notice in notices if notice != table.caveat.iloc[0]]


def _on_nodes(graph: Graph, observed: Observed) -> tuple[NDArray[np.float64], list[str]]:
    labels = observed.labels
    matches = match_nodes(graph, labels)
    known = [place for place, row in enumerate(matches) if row is not None]
    if not known:
        raise FracpipeError(
            f"the observations are of {listing(labels[:3])} and so on, but the graph's nodes are "
            f"{listing(graph.labels[:3])} and so on; `nodes` can name those"
        )
    rows = [row for row in matches if row is not None]
    snapshots = np.full((len(observed.values), len(graph)), np.nan)
    snapshots[:, rows] = np.array(observed.values)[:, known]
    strangers = [label for label, row in zip(labels, matches, strict=True) if row is None]
    absent = [graph.labels[row] for row in np.setdiff1d(np.arange(len(graph)), rows).tolist()]
    if strangers and absent:
        # A mistyped label looks so, and so do numbers that count from 0 on one side and from 1 on the other.
        raise FracpipeError(
            f"the graph has no node for the observations of {listing(strangers)}, and there are none for its "
            f"nodes {listing(absent)}; spell them alike, or give those nodes empty cells"
        )
    notices = []
    if strangers:
        notices.append(f"the graph has no node for the observations of {', '.join(map(repr, strangers))}")
    if absent:
        notices.append(f"the observations leave out {len(absent)} of the nodes: {listing(absent)}")
    return snapshots, notices
