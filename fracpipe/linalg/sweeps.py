"""The order in which an iteration sweeps over the nodes, and how threads share a sweep."""

import numpy as np
import scipy.sparse as sp

from fracpipe.linalg.arrays import Array, Nodes, inverse_permutation
from fracpipe.linalg.kernels.bindings import Struct, call, rows, triangles
from fracpipe.linalg.laplacian import Laplacian
from fracpipe.linalg.team import Team

# Nodes are sorted by their exact degrees only within blocks of 2^14, whose entries stay in a core's cache.
_BITS_OF_A_BLOCK, _BITS_OF_A_DEGREE, _BITS_OF_A_NODE = 14, 10, 30
# A node takes as long as so many entries, and a slice has so many, beside which handing it out takes no time.
_ENTRIES_PER_NODE, _ENTRIES_PER_SLICE = 8, 32_000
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
        order, self.sinks = _by_degree(flows), np.empty(0, np.int32)
        if has_a_flow := not (flows.symmetric or flows.irreducible):
            is_sink = flows.is_sink[order]
            order, self.sinks = order[~is_sink], order[is_sink]
            order = order[np.argsort(flows.strong[order], kind="stable")]
        first = np.array([0, len(order)])
        if threads > 1:
            order, first = _in_slices(flows, order, flows.strong if has_a_flow else None, threads)
        if len(self.sinks):
            first = np.append(first, len(order) + len(self.sinks) * np.arange(1, threads + 1) // threads)
        self.order, self.team = np.append(order, self.sinks), Team(first, threads)
        self._position = inverse_permutation(self.order)

    def split(self, matrix: sp.csr_array, reverse: sp.csr_array | None = None) -> list[Struct]:
        """The `triangles` in this order."""
        return triangles(rows(matrix), self.order, self._position, None if reverse is None else rows(reverse))


def _by_degree(flows: Laplacian) -> Nodes:
    """Degrees within a factor 2 count as equal across blocks, which keeps the locality of the numbering.

    Among equals, rows that split alike go together: a processor then predicts where each one ends.
    """
    counts, block = flows.edge_counts, np.arange(flows.n, dtype=np.int32) >> _BITS_OF_A_BLOCK
    degree = np.minimum(counts, 2**_BITS_OF_A_DEGREE - 1).astype(np.uint16)
    band = np.frexp(counts)[1] << (_BITS_OF_A_NODE - _BITS_OF_A_BLOCK) | block
    rank, earlier = band << _BITS_OF_A_DEGREE | degree, np.empty(flows.n, np.int32)
    call("count_earlier", rows(flows.inflow), rank, earlier)
    alike = earlier.astype(np.uint8), np.diff(flows.inflow.indptr).astype(np.uint8)
    # NumPy sorts keys of up to 16 bits in linear time.
    keys = degree, block.astype(np.uint16), np.frexp(counts)[1].astype(np.uint8)
    return np.lexsort((*alike, *keys)).astype(np.int32)


def _in_slices(flows: Laplacian, order: Nodes, strong: Nodes | None, threads: int) -> tuple[Nodes, Array]:
    """Each thread owns a range of these nodes, and keeps to their order as far as it can.

    Returns the new order, and where in it each slice begins.
    """
    work = np.zeros(flows.n, np.int64)
    work[order] = flows.edge_counts[order] // 2 + _ENTRIES_PER_NODE
    total = int(work.sum())
    member = ((work.cumsum() - 1) * threads // total).astype(np.int32)
    # Twice the stages that it takes if no node has to wait.
    stages = 2 * (total // _ENTRIES_PER_SLICE // threads + 1)
    slices, load = np.empty(flows.n, np.int32), np.zeros((stages + 1, threads), np.int64)
    edges = rows(flows.inflow), None if flows.symmetric else rows(flows.outflow)
    sizes = threads, stages, _ENTRIES_PER_SLICE
    call("assign_slices", *edges, strong, len(order), order, member, work, *sizes, slices, load)
    keys = slices[order].astype(np.min_scalar_type(load.size))
    nodes = np.bincount(keys, minlength=load.size).reshape(load.shape)[load.any(axis=1)]
    return order[np.argsort(keys, kind="stable")], np.append(0, nodes.cumsum())
