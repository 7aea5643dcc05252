"""The chain rule from the rates of a Laplacian to the entries that the user has stored."""

import math

import numpy as np
import scipy.sparse as sp

from fracpipe.errors import warn
from fracpipe.graph.graph import Graph, labels_of
from fracpipe.linalg.arrays import Array
from fracpipe.linalg.laplacian import Laplacian
from fracpipe.sensitivity.derivatives import Derivatives, Request


class StoredWeights:
    """The entries of a matrix, on which a Laplacian of some `kind` depends.

    The symmetric Laplacian is D^1/2 L D^-1/2 for the random walk's L, also if one entry moves alone.
    So `walk` is then that L, a mass is multiplied by `root`, and an observable is divided by it.
    """

    def __init__(self, entries: sp.csr_array, kind: str, walk: Laplacian) -> None:
        self.entries = entries
        self._kind = kind
        self._walk = walk
        self._sources = np.repeat(np.arange(walk.n), np.diff(entries.indptr))
        self._degree = walk.adjacency.sum(axis=1)
        if walk.loops is not None:
            self._degree += walk.loops
        self.root = np.ones((walk.n, 1))
        if kind == "symmetric":
            has_weight = self._degree > 0
            self.root[has_weight, 0] = np.sqrt(self._degree[has_weight]) / math.sqrt(self._degree.max())

    def finite_part(self, request: Request, found: Derivatives) -> tuple[Array, float]:
        """By entry, with the error of the worst. If L is normalized, each is times its source's degree."""
        if not self.entries.nnz:
            return found.rates, 0.0
        by_rate = found.rates
        error = float(found.errors.rates.sum())
        if request.alpha == 1:
            by_rate = by_rate - request.t * found.between_limits
        if self._kind == "combinatorial":
            return by_rate, error
        # A heavier entry makes the degree larger, and so the rates of all edges from its source smaller.
        by_degree = -(self._walk.outflow * self._matrix(by_rate)).sum(axis=1) * self._walk.scale
        error *= 2
        if self._kind == "symmetric":
            # The degree also scales the mass and the observable at its node.
            by_degree += np.einsum("ij,ij->i", request.mass, found.observable_change) / 2
            by_degree -= np.einsum("ij,ij->i", request.observable, found.mass_change) / 2
            error += float(abs(request.mass).max(axis=0) @ found.errors.observable) / 2
            error += float(abs(request.observable).max(axis=0) @ found.errors.mass) / 2
        return by_rate + by_degree[self._sources], error

    def derivatives(self, finite_part: Array, request: Request, found: Derivatives) -> sp.csr_array:
        """With an infinity or NaN where a stored zero has no derivative."""
        if request.t == 0:
            return self._matrix(np.zeros(self.entries.nnz))
        by_weight = finite_part.copy()
        if request.alpha < 1:
            # A weight e that opens a closed component lets mass out at the rate e^alpha.
            opens = found.between_limits != 0
            by_weight[opens] = -math.inf * found.between_limits[opens]
        if self._kind == "combinatorial":
            return self._matrix(by_weight)
        is_first = self._degree[self._sources] == 0
        by_weight[~is_first] /= self._degree[self._sources[~is_first]]
        by_weight[is_first] = 0
        by_weight[self._jumps(is_first, request.mass)] = math.nan
        # These loops change nothing: that of a node without weight, and a diagonal that counts as no loop.
        is_loop = self._sources == self.entries.indices
        by_weight[is_loop & (is_first | ~(self.entries.data >= 0))] = 0
        return self._matrix(by_weight)

    def _jumps(self, is_first: Array, mass: Array) -> Array:
        """By entry: whether the result jumps. A node's first edge gets the rate 1, however light it is."""
        if self._kind == "symmetric":
            return is_first | (self._degree[self.entries.indices] == 0)
        if not is_first.any():
            return is_first
        is_reached = self._walk.levels(np.flatnonzero(mass.any(axis=1))) >= 0
        return is_first & is_reached[self._sources]

    def _matrix(self, values: Array) -> sp.csr_array:
        entries = self.entries
        return sp.csr_array((values, entries.indices.copy(), entries.indptr.copy()), entries.shape)


def stored_entries(given: sp.sparray | sp.spmatrix | None, laplacian: Laplacian) -> sp.csr_array:
    """The user's sparse matrix with its zeros and loops, or else the adjacency with the loops that count."""
    if given is not None:
        entries = sp.csr_array(given.astype(np.float64), copy=True)
        entries.sum_duplicates()
        return entries
    if laplacian.loops is None:
        return laplacian.adjacency
    return sp.csr_array(laplacian.adjacency + sp.diags_array(laplacian.loops))


def warn_of_missing_derivatives(graph: Graph, weights: sp.csr_array) -> None:
    causes = {
        "infinite, since it would let mass out of a closed component": np.isinf(weights.data),
        "NaN, since a normalized Laplacian jumps when a node gets its first edge": np.isnan(weights.data),
    }
    labels = labels_of(graph)
    for cause, missing in causes.items():
        entries = np.flatnonzero(missing)
        if not len(entries):
            continue
        source = labels[int(weights.indptr.searchsorted(entries[0], side="right")) - 1]
        target = labels[weights.indices[entries[0]]]
        others = f", as are {len(entries) - 1} more" if len(entries) > 1 else ""
        warn(
            f"the derivative by the weight 0 from {source!r} to {target!r} is {cause}{others}: "
            "keep such weights above 0"
        )
