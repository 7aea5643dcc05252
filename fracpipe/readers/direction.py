"""Whether the edges of a file that names no direction show one."""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

# An undirected list has each pair once, so reverses are slips or come from joining two lists. Most directed
# graphs have more than this share of them, and the others must say so. A margin.
_FEW_REVERSES = 0.1
_SHORTEST_LIST_WITH_A_SLIP = 7
_EDGES_SAMPLED = 10_000


def leaves_direction_open(adjacency: sp.csr_array, *, is_matrix: bool) -> bool:
    """Whether almost no edge has its reverse, as when each undirected edge is written once.

    A matrix is written so by filling one triangle, and a rate matrix's negative diagonal rules it out.
    """
    if not adjacency.nnz:
        return False
    entries = np.arange(0, adjacency.nnz, 1 + adjacency.nnz // _EDGES_SAMPLED)
    sources = np.searchsorted(adjacency.indptr, entries, side="right") - 1
    targets = adjacency.indices[entries]
    is_one_way = np.asarray(adjacency[targets, sources]) == 0
    one_way = np.count_nonzero(is_one_way)
    edges = np.count_nonzero(sources != targets)
    # A single reversed row must not decide.
    two_way = edges - one_way
    if (
        not one_way
        or _SHORTEST_LIST_WITH_A_SLIP * two_way > 2 * edges
        or two_way - 2 >= _FEW_REVERSES * edges
    ):
        return False
    if not is_matrix:
        return True
    if (adjacency.diagonal() < 0).any():
        return False
    above = np.count_nonzero(sources[is_one_way] < targets[is_one_way])
    strays = min(above, one_way - above)
    if _SHORTEST_LIST_WITH_A_SLIP * strays > one_way or strays - 1 >= _FEW_REVERSES * one_way:
        return False
    # In a ring, the one entry of the other triangle is no slip.
    return bool(connected_components(adjacency, connection="strong", return_labels=False) > 1)
