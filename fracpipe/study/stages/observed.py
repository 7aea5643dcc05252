"""A study's table of observations, matched to its graphs."""

from pathlib import Path

from fracpipe.graph.labels import LabelIndex
from fracpipe.readers.cohort_table import CohortTable
from fracpipe.readers.cohort_values import Observed
from fracpipe.study.config.cohort import graph_names, shares_a_graph
from fracpipe.study.config.model import Study
from fracpipe.study.storage import graph_store
from fracpipe.study.storage.layout import Layout


def read_observed(study: Study, layout: Layout, path: Path) -> dict[str, dict[str, Observed]]:
    """By graph and subject. The first graph that was read shows where the table has its nodes."""
    stored = (layout.graph(entry.name).whole_graph for entry in study.graphs)
    first = next(filter(Path.is_file, stored), None)
    if not first:
        return {}
    table, nodes = CohortTable(path), LabelIndex(graph_store.read_labels(first))
    if shares_a_graph(study):
        name = study.graphs[0].name
        return {name: table.on_one_graph(nodes, name)}
    return {name: {name: own} for name, own in table.by_graph(graph_names(study), nodes).items()}
