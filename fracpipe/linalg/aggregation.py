"""A coarse graph whose nodes are aggregates of an undirected graph's nodes.

A sweep carries news only a few edges far, and hardly across a weak one. A solve on the coarse graph carries
it everywhere at once. docs/methods/solves.md describes the method.
"""

import math
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components, dijkstra

from fracpipe.linalg.arrays import Array, Nodes
from fracpipe.linalg.direct import Elimination, fill_reducing_order
from fracpipe.linalg.laplacian import Laplacian

# A node joins an aggregate only by an edge that has at least this fraction of the weight of its heaviest one.
_STRONG_FRACTION = 1 / 16
# The number of aggregates is this times the root of entries * spread, so that the coarse factors have far
# fewer entries than the graph even where they are dense. Four times as many save only a quarter of the
# passes.
_AGGREGATES_OVER_ROOT = 1 / 4
_LEAST_NODES_IN_ONE = 16
# A coarse factorization may take so many operations for each entry, which is the time of a few passes.
_OPERATIONS_PER_ENTRY = 300
# Above this fraction of the rate at which mass leaves an aggregate, a shift keeps the solution local anyway.
_LARGEST_SHIFT = 0.1


class CoarseGraph(NamedTuple):
    """Its Laplacian is the `elimination`'s times the `scale`. It helps with shifts up to `largest_shift`."""

    aggregate: Nodes
    elimination: Elimination
    scale: float
    largest_shift: float


def coarse_graph(flows: Laplacian, mass: Array | None) -> CoarseGraph | None:
    """None if it has no edges, or if its factors would take too long."""
    n = flows.n
    weights = flows.outflow
    wanted = min(
        _AGGREGATES_OVER_ROOT * math.sqrt(flows.entries * flows.bfs_depth_std), n / _LEAST_NODES_IN_ONE
    )
    aggregate = aggregates(weights, math.ceil(wanted))
    members = sp.csr_array((np.ones(n), aggregate, np.arange(n + 1, dtype=np.int32)))
    between = sp.triu(members.T.tocsr() @ (weights @ members), 1)
    coarse = Laplacian(sp.csr_array(between + between.T).sorted_indices())
    order = fill_reducing_order(coarse, most_products=_OPERATIONS_PER_ENTRY * flows.entries)
    if order is None or not coarse.entries:
        return None
    leaving = 2 * between.sum() / (n if mass is None else mass.sum())
    return CoarseGraph(aggregate, Elimination(coarse, order), coarse.scale, _LARGEST_SHIFT * leaving)


def aggregates(weights: sp.csr_array, seeds: int) -> Nodes:
    """Each node goes to the nearest of some random seeds. An edge is the longer, the less it weighs.

    What no seed reaches by strong edges hangs on by weak links, so each such piece is an aggregate too.
    """
    n = weights.shape[0]
    heaviest = weights.max(axis=1).toarray().ravel()
    length = heaviest[weights.indices] / weights.data
    length[length > 1 / _STRONG_FRACTION] = 0
    strong = sp.csr_array((length, weights.indices.copy(), weights.indptr.copy()), shape=weights.shape)
    strong.eliminate_zeros()
    chosen = np.random.default_rng(0).choice(n, seeds, replace=False)
    _, _, nearest = dijkstra(strong, indices=chosen, min_only=True, return_predecessors=True)
    number = np.empty(n, np.int32)
    number[chosen] = np.arange(seeds)
    found = number[np.maximum(nearest, 0)]
    left = np.flatnonzero(nearest < 0)
    _, piece = connected_components(strong[left][:, left], directed=False)
    found[left] = seeds + piece
    return found
