"""A numbering under which neighbours have nearby numbers, so that a product's reads stay in the cache."""

import numpy as np
import scipy.sparse as sp

from fracpipe.linalg.arrays import LANES, Nodes, inverse_permutation
from fracpipe.linalg.laplacian import Laplacian

# A numbering is judged by the lines of the cache that so many rows in a row read. A core's own cache holds
# about this many, and a new numbering must save that fraction of them.
_ROWS_SAMPLED = 2**14
_LINES_IN_THE_CACHE = 2**14
_LEAST_SAVING = 0.5
_SAMPLES = 3  # One alone may straddle two parts of the graph.


def local_order(laplacian: Laplacian) -> Nodes | None:
    """The nodes in the order of a breadth-first search, or None if that is not much better than their own."""
    if laplacian.n <= _LINES_IN_THE_CACHE * LANES:
        return None
    given = _lines(laplacian, np.arange(laplacian.n, dtype=np.int32))
    if given <= _LINES_IN_THE_CACHE:
        return None
    reached, levels = laplacian.tree
    order = np.append(reached, np.flatnonzero(levels < 0).astype(np.int32))
    return order if _lines(laplacian, order) <= (1 - _LEAST_SAVING) * given else None


def renumbered(laplacian: Laplacian, order: Nodes) -> Laplacian:
    """Its node i is the given one's node order[i]."""
    rows = laplacian.adjacency[order]
    columns = inverse_permutation(order)[rows.indices]
    start = rows.indptr.astype(np.min_scalar_type(-len(columns)))
    adjacency = sp.csr_array((rows.data, columns, start), rows.shape)
    adjacency.sort_indices()
    return laplacian.like(adjacency, order)


def _lines(laplacian: Laplacian, order: Nodes) -> float:
    """How many lines of the cache a sample reads, as a rule, if the nodes are numbered in this order."""
    position = inverse_permutation(order)
    samples = np.array_split(order, _SAMPLES + 1)[1:]
    counts = []
    for sample in samples:
        neighbours = laplacian.adjacency[sample[:_ROWS_SAMPLED]].indices
        lines = position[neighbours] // LANES
        counts.append(np.count_nonzero(np.bincount(lines)))
    return float(np.median(counts))
