"""The operator M, and the structure of the graph that decides its null space (the paper's Section 2.1)."""

import math
from functools import cached_property

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from fracpipe.errors import FracpipeError
from fracpipe.graph.graph import Graph
from fracpipe.linalg.arrays import HUGE, Array, Nodes, rows
from fracpipe.linalg.kernels.adjacency import breadth_first, is_symmetric, multiply_accurately, sum_rows
from fracpipe.linalg.kernels.recurrence import Operator
from fracpipe.linalg.kernels.rows import Rows
from fracpipe.linalg.norms import Norm
from fracpipe.linalg.work import count
from fracpipe.options import DEFAULT_LAPLACIAN

# A weight that underflowed to zero would be an edge to some routines and none to others.
_LEAST_WEIGHT = float(np.finfo(np.float64).tiny)
# A symmetrized system multiplies shifts by degrees, and both can be as small as the lightest edge's share of
# the heaviest degree. Down to this fraction, their product cannot underflow.
_LEAST_FRACTION_TO_SYMMETRIZE = 1e-140
# A long tail of few nodes hardly shows in a standard deviation, so the depth counts too.
# The least is that of a star.
_DEPTH_OVER_STD = 6
_LEAST_DEPTH_STD = 0.7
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
        self.kind = kind
        self.backward = backward and kind != "symmetric"
        self.loops = loops
        self.balance: Array | None = None
        self.root: Array | None = None
        if not self._survey(adjacency.indptr, adjacency.indices, adjacency.data):
            # The user has changed the graph's matrix in place. Making a graph tidies it, or names the fault.
            adjacency = Graph(adjacency).adjacency
            self._survey(adjacency.indptr, adjacency.indices, adjacency.data)
        self.adjacency = adjacency
        self.reversible = self.symmetric
        if kind != "combinatorial":
            self._normalize()
        self.radius, exponent = math.frexp(self._heaviest)
        self.scale = math.ldexp(1.0, exponent)
        self.degree, self._remainder = self._sums / self.scale
        weight = None if self.root is None else 1 / self.root
        self.norm = Norm(self.n, maximum=backward, weight=weight)

    def _survey(self, start: Array, column: Array, weight: Array) -> bool:
        """Take these CSR arrays as the weights, and find their sums and symmetry.

        False if they are malformed.
        """
        self._start = np.ascontiguousarray(start, np.int64)
        self._column = np.ascontiguousarray(column, np.int32)
        self._given = np.ascontiguousarray(weight, np.float64)
        if self._start.shape != (self.n + 1,) or self._column.shape != self._given.shape:
            return False
        self.entries = len(column)
        self._sums = np.empty((2, self.n))
        self._as_given = Rows(self._start, self._column, self._given)
        extremes = sum_rows(self._as_given, self._sums[0], self._sums[1])
        if extremes is None:
            return False
        self._heaviest = float(self._sums[0].max())
        if self._heaviest > HUGE:
            raise FracpipeError(_TOO_HEAVY)
        least, greatest = extremes
        self._common_weight = least if least == greatest else None
        self.symmetric = is_symmetric(self._as_given, least != greatest)
        return True

    def _normalize(self) -> None:
        if self.kind == "symmetric" and not self.symmetric:
            raise FracpipeError(
                "the symmetric Laplacian needs an undirected graph: take the random-walk Laplacian, "
                "or make the graph undirected, as A + A.T or by reading it with `directed=False`"
            )
        degree = self._sums[0]
        heaviest = self._heaviest or 1.0
        if self.loops is not None:
            degree = np.where(degree > 0, degree + self.loops, 0)
            heaviest = degree.max() or 1.0
            if heaviest > HUGE:
                raise FracpipeError(_TOO_HEAVY)
        weights = np.maximum(self._given / np.repeat(degree, self._out_counts), _LEAST_WEIGHT)
        if self.symmetric:
            self.balance = np.maximum(np.where(degree > 0, degree, heaviest) / heaviest, _LEAST_WEIGHT)
            if self.kind == "symmetric":
                self.root = np.sqrt(self.balance)
        self._survey(self._start, self._column, weights)

    def like(self, adjacency: sp.csr_array, nodes: Array) -> "Laplacian":
        """The same kind of Laplacian on a graph that begins with these nodes, which keep their loops."""
        loops = None
        if self.loops is not None:
            loops = np.pad(self.loops[nodes], (0, adjacency.shape[0] - len(nodes)))
        return Laplacian(adjacency, self.kind, backward=self.backward, loops=loops)

    def multiply(self, x: Array, *, transposed: bool | None = None) -> Array:
        """M x for a vector or for each row, each entry rounded once. `transposed` overrides `backward`."""
        if transposed is None:
            transposed = self.backward
        edges = self._rows_out if transposed else self._rows_in
        vectors = np.ascontiguousarray(x).reshape(-1, self.n)
        y = np.empty(x.shape)
        multiply_accurately(edges, self.degree, self._remainder, vectors, y.reshape(vectors.shape))
        count(products=2 * y.size // self.n)
        return y

    def dense(self) -> Array:
        matrix = np.diag(self.degree)
        sources = np.arange(self.n).repeat(self._out_counts)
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
    def operator(self) -> Operator:
        """M, for the kernels' plain products. If all weights are equal, they need not be read."""
        if self._common_weight is None:
            return Operator(self._rows_out if self.backward else self._rows_in, self.degree, 1.0)
        pattern = Rows(self._start, self._column, None)
        if not (self.backward or self.symmetric):
            pattern = Rows(
                self.inflow.indptr.astype(np.int64), self.inflow.indices.astype(np.int32, copy=False), None
            )
        return Operator(pattern, self.degree, self._common_weight / self.scale)

    @cached_property
    def outflow(self) -> sp.csr_array:
        """The scaled weights, with a row for each source."""
        start = self._start
        if self.entries <= np.iinfo(np.int32).max:
            start = start.astype(np.int32)  # Or else SciPy would widen the columns to match.
        return sp.csr_array((self._weights, self._column, start), shape=(self.n, self.n))

    @cached_property
    def inflow(self) -> sp.csr_array:
        """The same, with a row for each target."""
        return self.outflow if self.symmetric else self.outflow.T.tocsr()

    @cached_property
    def edge_counts(self) -> Array:
        """How many edges meet each node."""
        if self.reversible:
            return 2 * self._out_counts
        return self._out_counts + np.diff(self.inflow.indptr)

    @cached_property
    def is_sink(self) -> Array:
        """By node: whether no edge leaves it. Its degree cannot tell, since that may underflow."""
        return self._out_counts == 0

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
        return self._search(np.array([self._out_counts.argmax()]), upstream=False)

    @property
    def tree_levels(self) -> Nodes:
        return self.tree[1]

    def _search(self, sources: Array, upstream: bool) -> tuple[Nodes, Nodes]:
        queue, level = np.empty((2, self.n), dtype=np.int32)
        queue[: len(sources)] = sources
        edges = self._rows_in if upstream and not self.reversible else self._as_given
        reached = breadth_first(edges, len(sources), queue, level)
        return queue[:reached], level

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
        edges = self.crossing.tocoo()
        size = len(self.closed)
        ends = self.strong[edges.row], self.strong[edges.col]
        between = sp.coo_array((edges.data, ends), shape=(size, size))
        _, component = connected_components(between, connection="weak")
        return np.asarray(component[self.strong], dtype=np.int32)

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
    def within_components(self) -> tuple[Rows, Rows, Rows]:
        """The rows of outflow and inflow without the crossing edges, and of their joint pattern."""
        outflow = self.outflow
        inflow = self.inflow
        if self.crossing.nnz:
            outflow = outflow - self.crossing
            inflow = outflow.T.tocsr()
        pattern = outflow if self.reversible else outflow + inflow
        return rows(outflow), rows(inflow), rows(pattern)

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
    def _out_counts(self) -> Array:
        return self._start[1:] - self._start[:-1]

    @cached_property
    def _rows_out(self) -> Rows:
        return Rows(self._start, self._column, self._weights)

    @cached_property
    def _rows_in(self) -> Rows:
        return self._rows_out if self.symmetric else rows(self.inflow)
