"""The operator M, and the structure of the graph that decides its null space (the paper's Section 2.1)."""

import math
from functools import cached_property

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from fracpipe.errors import FracpipeError
from fracpipe.graph.graph import Graph
from fracpipe.linalg.arrays import HUGE, Array, Nodes
from fracpipe.linalg.kernels.bindings import MALFORMED, Struct, call, rows
from fracpipe.linalg.norms import Norm
from fracpipe.linalg.work import count
from fracpipe.options import DEFAULT_LAPLACIAN

# A weight that underflowed to zero would be an edge to some routines and none to others.
_LEAST_WEIGHT = float(np.finfo(np.float64).tiny)
# A symmetrized system multiplies shifts by degrees, and both can be as small as the lightest edge's share of
# the heaviest degree. Down to this fraction, their product cannot underflow.
_LEAST_FRACTION_TO_SYMMETRIZE = 1e-140
# A long tail of few nodes hardly shows in a standard deviation, so the depth counts too. A star has the
# least.
_DEPTH_OVER_STD, _LEAST_DEPTH_STD = 6, 0.7
_TOO_HEAVY = "the weights out of a node add up to more than 1e300: scale them down"


class Laplacian:
    """M = L^T / scale, or L / scale if it runs `backward`.

    The scale is the power of two that brings the largest degree into [1/2, 1). So the spectrum lies in the
    disc of `radius` about `radius`, whatever the weights' unit.

    A normalized Laplacian is held as the combinatorial one of D^-1 A. The symmetric one is similar to
    that: multiplying a vector by `root` leads here. If A is symmetric, M is `reversible`: it is similar to
    a symmetric matrix, and `balance` is a null vector of L^T, unless that is constant. The adjacency has no
    diagonal: the weights of any `loops` come apart, and count only in the D that normalizes.
    """

    def __init__(
        self,
        adjacency: sp.csr_array,
        kind: str = DEFAULT_LAPLACIAN,
        *,
        backward: bool = False,
        loops: Array | None = None,
    ) -> None:
        self.n: int = adjacency.shape[0]
        self.kind, self.backward, self.loops = kind, backward and kind != "symmetric", loops
        self.balance: Array | None = None
        self.root: Array | None = None
        if not self._survey(adjacency.indptr, adjacency.indices, adjacency.data):
            # The user has changed the graph's matrix in place. Making a graph tidies it, or names the fault.
            adjacency = Graph(adjacency).adjacency
            self._survey(adjacency.indptr, adjacency.indices, adjacency.data)
        self.adjacency, self.reversible = adjacency, self.symmetric
        if kind != "combinatorial":
            self._normalize()
        self.radius, exponent = math.frexp(self._heaviest)
        self.scale = math.ldexp(1.0, exponent)
        self.degree, self._remainder = self._sums / self.scale
        self.norm = Norm(self.n, maximum=backward, weight=None if self.root is None else 1 / self.root)

    def _survey(self, start: Array, column: Array, weight: Array) -> bool:
        self._start = np.ascontiguousarray(start, np.int64)
        self._column = np.ascontiguousarray(column, np.int32)
        self._given = np.ascontiguousarray(weight, np.float64)
        if self._start.shape != (self.n + 1,) or self._column.shape != self._given.shape:
            return False
        self.entries, self._sums, extremes = len(column), np.empty((2, self.n)), np.zeros(4)
        self._pattern = Struct("iOND", self.n, self._start, self._column, self._given)
        status = call(
            "survey", self._pattern, self.entries, *self._sums, extremes, np.empty(self.n, np.int64)
        )
        least, most, self._heaviest, self._busiest = extremes.tolist()
        if self._heaviest > HUGE:
            raise FracpipeError(_TOO_HEAVY)
        self.symmetric, self._common = status == 1, least if least == most else None
        return status != MALFORMED

    def _normalize(self) -> None:
        if self.kind == "symmetric" and not self.symmetric:
            raise FracpipeError(
                "the symmetric Laplacian needs an undirected graph: take the random-walk Laplacian, "
                "or make the graph undirected, as A + A.T or by reading it with `directed=False`"
            )
        degree, heaviest = self._sums[0], self._heaviest or 1.0
        if self.loops is not None:
            degree = np.where(degree > 0, degree + self.loops, 0)
            if (heaviest := degree.max() or 1.0) > HUGE:
                raise FracpipeError(_TOO_HEAVY)
        weights = np.maximum(self._given / np.repeat(degree, np.diff(self._start)), _LEAST_WEIGHT)
        if self.symmetric:
            self.balance = np.maximum(np.where(degree > 0, degree, heaviest) / heaviest, _LEAST_WEIGHT)
            self.root = np.sqrt(self.balance) if self.kind == "symmetric" else None
        self._survey(self._start, self._column, weights)

    def like(self, adjacency: sp.csr_array, nodes: Array) -> "Laplacian":
        """The same kind of Laplacian on a graph that begins with these nodes, which keep their loops."""
        loops = (
            None if self.loops is None else np.pad(self.loops[nodes], (0, adjacency.shape[0] - len(nodes)))
        )
        return Laplacian(adjacency, self.kind, backward=self.backward, loops=loops)

    def multiply(self, x: Array, *, transposed: bool | None = None) -> Array:
        """M x for a vector or for each row, each entry rounded once. `transposed` overrides `backward`."""
        x, y = np.ascontiguousarray(x), np.empty(x.shape)
        edges = self._rows(
            transposed=not (self.backward if transposed is None else transposed), weighted=True
        )
        for vector, image in zip(x.reshape(-1, self.n), y.reshape(-1, self.n), strict=True):
            call("multiply_accurately", edges, self.degree, self._remainder, vector, image)
        count(products=2 * y.size // self.n)
        return y

    def dense(self) -> Array:
        matrix, sources = np.diag(self.degree), np.arange(self.n).repeat(self._start[1:] - self._start[:-1])
        matrix[sources, self._column] = -self._weights
        return matrix if self.backward or self.symmetric else matrix.T

    @property
    def symmetrized(self) -> tuple["Laplacian", Array | None]:
        """A Laplacian S whose systems stand for this one's, and masses m with L^T / scale = S diag(m)^-1.

        A normalized Laplacian of an undirected graph has a symmetric S, which halves the work of a solve:
        D^-1 L + s I is D^-1 (L + s D). Any other stands for itself, with no masses.
        """
        return self._symmetrized or (self, None)

    @cached_property
    def _symmetrized(self) -> tuple["Laplacian", Array] | None:
        if self.symmetric or not self.reversible:
            return None
        flows = Laplacian(self.adjacency)
        degree = flows.degree if self.loops is None else flows.degree + self.loops / flows.scale
        mass = np.where(flows.degree > 0, degree, 1)
        if flows.outflow.data.min() < _LEAST_FRACTION_TO_SYMMETRIZE * max(mass.max(), 1):
            return None
        return flows, mass * self.scale

    @cached_property
    def off_diagonal(self) -> tuple[Struct, float]:
        """The rows of diag(degree) - M. If their weights are all equal, they hold none but come with it."""
        edges = self._rows(transposed=not self.backward, weighted=self._common is None)
        return edges, (self._common or 0.0) / self.scale

    @cached_property
    def outflow(self) -> sp.csr_array:
        """The scaled weights, with a row for each source."""
        return self._as_sparse(self._rows(transposed=False, weighted=True))

    @cached_property
    def inflow(self) -> sp.csr_array:
        """The same, with a row for each target."""
        return self.outflow if self.symmetric else self._as_sparse(self._rows(transposed=True, weighted=True))

    @cached_property
    def edge_counts(self) -> Array:
        """How many edges meet each node."""
        return np.diff(self._start) + np.diff(self._start if self.reversible else self._transposed[0])

    @cached_property
    def is_sink(self) -> Array:
        """By node: whether no edge leaves it. Its degree cannot tell, since that may underflow."""
        return np.diff(self._start) == 0

    @cached_property
    def iterated_fraction(self) -> float:
        """Of the nodes and entries, that an iteration's passes visit. Forward ones leave out the sinks."""
        if self.reversible or self.backward:
            return 1.0
        at_sinks = self.edge_counts[self.is_sink]
        return 1 - float(at_sinks.sum() + len(at_sinks)) / (self.entries + self.n)

    def levels(self, sources: Array, *, upstream: bool = False) -> Nodes:
        """The fewest edges from the sources to each node, or `upstream` from each node to them; or -1."""
        return self._search(sources, upstream)[1]

    @cached_property
    def tree(self) -> tuple[Nodes, Nodes]:
        """Breadth first from the node that most edges leave: the nodes that it reaches, and all levels."""
        return self._search(np.array([self._busiest]), upstream=False)

    @property
    def tree_levels(self) -> Nodes:
        return self.tree[1]

    def _search(self, sources: Array, upstream: bool) -> tuple[Nodes, Nodes]:
        queue, level = np.empty((2, self.n), dtype=np.int32)
        queue[: len(sources)] = sources
        edges = self._rows(transposed=True, weighted=False) if upstream else self._pattern
        return queue[: call("search", edges, len(sources), queue, level)], level

    @cached_property
    def bfs_depth_std(self) -> float:
        """How far news must travel: the standard deviation of the nodes' depths in that tree, or near it."""
        levels = self.tree_levels[self.tree_levels >= 0]
        return max(float(levels.std()), levels.max() / _DEPTH_OVER_STD, _LEAST_DEPTH_STD)

    @cached_property
    def strong(self) -> Nodes:
        """Each node's strong component, numbered so that no edge leads to a lower number."""
        if self.reversible and self.tree_levels[self.tree_levels.argmin()] == 0:
            return np.zeros(self.n, dtype=np.int32)
        found, component = connected_components(self.outflow, connection="strong")
        # SciPy's depth-first search finishes the components downstream first.
        return np.asarray(found - 1 - component, dtype=np.int32)

    @cached_property
    def irreducible(self) -> bool:
        """Whether there is one strong component."""
        return not np.count_nonzero(self.strong)

    @cached_property
    def weak(self) -> Nodes:
        """Each node's weak component. Each keeps its own mass."""
        if self.reversible or self.irreducible:
            return self.strong
        edges, size = self.crossing.tocoo(), len(self.closed)
        between = sp.coo_array(
            (edges.data, (self.strong[edges.row], self.strong[edges.col])), shape=(size, size)
        )
        return np.asarray(connected_components(between, connection="weak")[1][self.strong], dtype=np.int32)

    @cached_property
    def crossing(self) -> sp.csr_array:
        """The edges from one strong component to another."""
        if self.reversible or self.irreducible:
            return sp.csr_array((self.n, self.n))
        edges = self.outflow.copy()
        edges.data[np.repeat(self.strong, np.diff(edges.indptr)) == self.strong[edges.indices]] = 0
        edges.eliminate_zeros()
        return edges

    @cached_property
    def within_components(self) -> tuple[Struct, Struct, Struct]:
        """The rows of outflow and inflow without the crossing edges, and of their joint pattern."""
        outflow, inflow = self.outflow, self.inflow
        if self.crossing.nnz:
            outflow = outflow - self.crossing
            inflow = outflow.T.tocsr()
        return rows(outflow), rows(inflow), rows(outflow if self.reversible else outflow + inflow)

    @cached_property
    def closed(self) -> Array:
        """For each strong component, whether no edge leaves it. Each such one adds a zero eigenvalue."""
        closed = np.ones(1 if self.irreducible else self.strong.max() + 1, dtype=bool)
        if not (self.reversible or self.irreducible):
            closed[self.strong[np.diff(self.crossing.indptr) > 0]] = False
        return closed

    @cached_property
    def _weights(self) -> Array:
        weights = self._given / self.scale
        return np.maximum(weights, _LEAST_WEIGHT, out=weights)

    @cached_property
    def _transposed(self) -> tuple[Array, Nodes, Array | None]:
        start, column = np.zeros(self.n + 2, np.int64), np.empty_like(self._column)
        weights = None if self._common else np.empty(self.entries)
        call("transpose", self._rows(transposed=False, weighted=not self._common), start, column, weights)
        return start[:-1], column, weights

    def _rows(self, *, transposed: bool, weighted: bool) -> Struct:
        flipped = transposed and not self.symmetric
        start, column, weights = self._transposed if flipped else (self._start, self._column, None)
        if weighted and weights is None:
            weights = self._weights
        return Struct("iOND", self.n, start, column, weights if weighted else None)

    def _as_sparse(self, edges: Struct) -> sp.csr_array:
        n, start, column, weights = edges.fields
        # SciPy would widen the columns to match.
        start = start.astype(np.int32) if self.entries <= np.iinfo(np.int32).max else start
        return sp.csr_array((weights, column, start), shape=(n, n))
