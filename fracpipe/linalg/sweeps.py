"""The order in which an iteration sweeps over the nodes, and how threads share a sweep."""

import numpy as np
import scipy.sparse as sp

from fracpipe.linalg.arrays import Array, Nodes, inverse_permutation, rows
from fracpipe.linalg.kernels.rows import Rows
from fracpipe.linalg.kernels.sweeps import assign_slices, count_earlier, split_rows
from fracpipe.linalg.laplacian import Laplacian
from fracpipe.linalg.team import Team

# Nodes are sorted by their exact degrees only within blocks of 2^14, whose entries stay in a core's cache.
_BITS_OF_A_BLOCK = 14
_BITS_OF_A_DEGREE = 10
_BITS_OF_A_NODE = 30
# A node takes as long as so many entries.
_ENTRIES_PER_NODE = 8
# Beside the work on so many entries, handing out a slice takes no time.
_ENTRIES_PER_SLICE = 32_000
# A thread is worth so many slices. A smaller graph fits in the caches, between which a team would pass its
# vectors back and forth. At 100,000 nodes, whole solves side by side were as fast or faster.
_SLICES_PER_THREAD = 48
_MOST_THREADS = 16  # More would only wait for the memory.


def team_size(laplacian: Laplacian, threads: int) -> int:
    """How many of these threads a sweep can keep busy."""
    slices = (laplacian.entries + _ENTRIES_PER_NODE * laplacian.n) // _ENTRIES_PER_SLICE
    return max(min(threads, slices // _SLICES_PER_THREAD, _MOST_THREADS), 1)


class Sweep:
    """Nodes go along the flow between strong components, and by rising degree within one.

    That makes an incomplete elimination exact on acyclic parts and on leaves, and keeps the hubs together in
    the cache. For several `threads`, the order is cut into the slices of a `team`, so that no edge joins
    two slices of a stage. The `sinks` of a directed graph come last, in a stage of their own.
    """

    def __init__(self, flows: Laplacian, threads: int) -> None:
        order = _by_degree(flows)
        self.sinks = strong = np.empty(0, np.int32)
        if not (flows.symmetric or flows.irreducible):
            strong = flows.strong
            is_sink = flows.is_sink[order]
            self.sinks = order[is_sink]
            order = order[~is_sink]
            order = order[np.argsort(strong[order], kind="stable")]
        first = np.array([0, len(order)])
        if threads > 1:
            order, first = _in_slices(flows, order, strong, threads)
        if len(self.sinks):
            ends = len(self.sinks) * np.arange(1, threads + 1) // threads
            first = np.append(first, len(order) + ends)
        self.order = np.append(order, self.sinks)
        self.team = Team(first, threads)
        self._position = inverse_permutation(self.order)

    def split(self, matrix: sp.csr_array) -> tuple[Rows, Rows]:
        """In this order: each row's entries at earlier nodes, and those at later ones."""
        return split_rows(rows(matrix), self.order, self._position)


def _by_degree(flows: Laplacian) -> Nodes:
    """Degrees within a factor 2 count as equal across blocks, which keeps the locality of the numbering.

    Among equals, rows that split alike go together: a processor then predicts where each one ends.
    """
    _, octave = np.frexp(flows.edge_counts)
    block = np.arange(flows.n, dtype=np.int32) >> _BITS_OF_A_BLOCK
    degree = np.minimum(flows.edge_counts, 2**_BITS_OF_A_DEGREE - 1).astype(np.uint16)
    band = octave << (_BITS_OF_A_NODE - _BITS_OF_A_BLOCK) | block
    rank = band << _BITS_OF_A_DEGREE | degree
    earlier = np.empty(flows.n, np.int32)
    count_earlier(rows(flows.inflow), rank, earlier)
    row_length = np.diff(flows.inflow.indptr)
    # The last key counts most. NumPy sorts keys of up to 16 bits in linear time.
    keys = (
        earlier.astype(np.uint8),
        row_length.astype(np.uint8),
        degree,
        block.astype(np.uint16),
        octave.astype(np.uint8),
    )
    return np.lexsort(keys).astype(np.int32)


def _in_slices(flows: Laplacian, order: Nodes, strong: Nodes, threads: int) -> tuple[Nodes, Array]:
    """Each thread owns a range of these nodes, and keeps to their order as far as it can.

    Returns the new order, and where in it each slice begins.
    """
    work = np.zeros(flows.n, np.int64)
    work[order] = flows.edge_counts[order] // 2 + _ENTRIES_PER_NODE
    total = int(work.sum())
    member = ((work.cumsum() - 1) * threads // total).astype(np.int32)
    # Twice the stages that it takes if no node has to wait.
    stages = 2 * (total // _ENTRIES_PER_SLICE // threads + 1)
    slice_of = np.empty(flows.n, np.int32)
    load = np.zeros((stages + 1, threads), np.int64)
    inflow = rows(flows.inflow)
    outflow = inflow if flows.symmetric else rows(flows.outflow)
    assign_slices(
        inflow, outflow, strong, order, member, work, threads, _ENTRIES_PER_SLICE, slice_of, load.ravel()
    )

    keys = slice_of[order].astype(np.min_scalar_type(load.size))
    nodes = np.bincount(keys, minlength=load.size).reshape(load.shape)
    in_use = load.any(axis=1)
    return order[np.argsort(keys, kind="stable")], np.append(0, nodes[in_use].cumsum())
