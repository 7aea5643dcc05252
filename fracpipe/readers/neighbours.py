"""Formats in which each line has a node and its neighbours."""

from collections.abc import Sequence

import numpy as np

from fracpipe.readers.edges import Edges
from fracpipe.readers.input_file import InputFile
from fracpipe.readers.labels import check_labels, number_nodes
from fracpipe.readers.tables.table import Row


def from_neighbours(file: InputFile, rows: Sequence[Row]) -> Edges:
    """A row's first cell is a node, and edges run from it to the others."""
    counts = [len(row.cells) for row in rows]
    if max(counts, default=0) < 2:
        raise file.error("it lists no edges; `delimiter=` can name what separates the nodes")
    # Each node is paired with itself too, so that one without an edge gets its row.
    labels, sources, targets = number_nodes(
        [cells[0] for _, cells in rows for _ in cells], [cell for _, cells in rows for cell in cells]
    )
    is_edge = np.ones(sources.size, dtype=bool)
    is_edge[np.cumsum(counts) - counts] = False
    lines = np.repeat([row.line for row in rows], counts)
    edges = Edges(labels, sources[is_edge], targets[is_edge], lines=lines[is_edge], lacks_unlinked_nodes=True)
    check_labels(file, edges)
    return edges
