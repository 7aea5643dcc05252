"""What a table holds of each subject, and its match with a graph's nodes."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from fracpipe.errors import FracpipeError
from fracpipe.graph.graph import Graph, match_nodes
from fracpipe.readers.input_file import listing


@dataclass(frozen=True)
class Observed:
    """On one subject: `values` by snapshot and label, with NaN for gaps, and any times of the snapshots."""

    labels: list[str]
    values: list[list[float]]
    times: list[float] | None

    def on_nodes(self, graph: Graph) -> tuple[NDArray[np.float64], list[str]]:
        """The values by snapshot and node, and notices of what had no match."""
        matches = match_nodes(graph, self.labels)
        known = [place for place, row in enumerate(matches) if row is not None]
        if not known:
            raise FracpipeError(
                f"the observations are of {listing(self.labels[:3])} and so on, but the graph's nodes are "
                f"{listing(graph.labels[:3])} and so on; `nodes` can name those"
            )
        rows = [row for row in matches if row is not None]
        snapshots = np.full((len(self.values), len(graph)), np.nan)
        snapshots[:, rows] = np.array(self.values)[:, known]
        strangers = [label for label, row in zip(self.labels, matches, strict=True) if row is None]
        absent = [graph.labels[row] for row in np.setdiff1d(np.arange(len(graph)), rows).tolist()]
        if strangers and absent:
            # A mistyped label looks so, and so do numbers that count from 0 on one side and 1 on the other.
            raise FracpipeError(
                f"the graph has no node for the observations of {listing(strangers)}, and there are none for "
                f"its nodes {listing(absent)}; spell them alike, or give those nodes empty cells"
            )
        notices = []
        if strangers:
            notices.append(f"the graph has no node for the observations of {', '.join(map(repr, strangers))}")
        if absent:
            notices.append(f"the observations leave out {len(absent)} of the nodes: {listing(absent)}")
        return snapshots, notices


def cohort_on_nodes(
    observed: dict[str, Observed], graph: Graph, t: list[float] | None
) -> tuple[dict[str, NDArray[np.float64]], dict[str, list[float]], list[str]]:
    """By subject: the values by snapshot and node, and the times, which are `t` if the table has none.

    And notices of what was left out, as is a subject in whom nothing but 0 was observed.
    """
    snapshots, times = {}, {}
    notices: dict[str, None] = {}
    for subject, own in observed.items():
        if own.times is not None and t:
            raise FracpipeError("the table of observations has a column with the times, so leave out t")
        values, unmatched = own.on_nodes(graph)
        notices |= dict.fromkeys(unmatched)
        if np.nan_to_num(values).any():
            # In a table that all subjects share, each has gaps at the others' times.
            is_seen = ~np.isnan(values).all(axis=1)
            snapshots[subject] = values[is_seen]
            times[subject] = np.array(own.times or t or [1.0])[is_seen].tolist()
    if not snapshots:
        raise FracpipeError("a fit needs an observation that is not 0")
    if empty := [subject for subject in observed if subject not in snapshots]:
        notices[f"there is no fit for {listing(empty)}, where nothing but 0 was observed"] = None
    return snapshots, times, list(notices)
