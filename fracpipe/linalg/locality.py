"""A numbering under which neighbours have nearby numbers, so that a product's reads stay in the cache."""

import numpy as np
import scipy.sparse as sp

from fracpipe.linalg.arrays import Array, Nodes, inverse_permutation
from fracpipe.linalg.kernels.bindings import LANES
from fracpipe.linalg.laplacian import Laplacian

# A numbering is judged by the lines of the cache that so many rows in a row read. A core's own cache holds
# about this many, and a new numbering must save that share of them.
_ROWS_SAMPLED, _LINES_IN_THE_CACHE, _LEAST_SAVING = 2**14, 2**14, 0.5


def local_order(laplacian: Laplacian) -> Nodes | None:
    """The nodes in the order of a breadth-first search, or None if that is not much better than their own."""
    n, adjacency = laplacian.n, laplacian.adjacency
    sample = slice((n - _ROWS_SAMPLED) // 2, (n + _ROWS_SAMPLED) // 2)
    if (
        n <= _LINES_IN_THE_CACHE * LANES
        or (given := _lines(adjacency[sample].indices)) <= _LINES_IN_THE_CACHE
    ):
        return None
    reached, levels = laplacian.tree
    order = np.append(reached, np.flatnonzero(levels < 0).astype(np.int32))
    new = _lines(inverse_permutation(order)[adjacency[order[sample]].indices])
    return order if new <= (1 - _LEAST_SAVING) * given else None


def renumbered(laplacian: Laplacian, order: Nodes) -> Laplacian:
    """Its node i is the given one's node order[i]."""
    rows = laplacian.adjacency[order]
    columns, start = inverse_permutation(order)[rows.indices], rows.indptr
    adjacency = sp.csr_array(
        (rows.data, columns, start.astype(np.min_scalar_type(-len(columns)))), rows.shape
    )
    adjacency.sort_indices()
    return laplacian.like(adjacency, order)


def _lines(columns: Array) -> int:
    return int(np.count_nonzero(np.bincount(columns // LANES)))
