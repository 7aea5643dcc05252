"""A sparse matrix by rows, and the products of one row with vectors.

All kernels work on M + diag(leak), where M is L^T, scaled. It is held as flows: the weight of the edge j -> i
is -M[i, j], and the diagonal follows from the column sums.
"""

import cython
import numpy as np

from fracpipe.linalg.kernels.lanes import filled, load, plus, plus_scaled, scaled
from fracpipe.linalg.kernels.native import (
    LANES,
    Constant,
    ConstIndices,
    ConstNodes,
    ConstVector,
    Flag,
    Index,
    Lanes,
    Vector,
    Void,
    prefetch_index,
    prefetch_node,
    prefetch_weight,
)

NO_NODE = cython.declare(Constant, -1)
# A pass that does several things to a vector takes so many nodes at a time, which stay in the fastest cache.
STRIP = cython.declare(Constant, 192)
# A longer row is summed in pieces of this length, so that a hub's rounding error does not grow with its
# degree.
_LONG_ROW = cython.declare(Constant, 64)
# How far ahead a pass asks for the matrix: in entries, or in rows where it takes those out of order.
_ENTRIES_AHEAD = cython.declare(Constant, 256)
_ROWS_AHEAD = cython.declare(Constant, 8)


@cython.final
@cython.cclass
class Rows:
    """A square matrix in CSR form. If `weight` is None, all its entries are 1, and only `product` applies."""

    n: Index
    start: ConstIndices
    column: ConstNodes
    weight: ConstVector
    weighted: Flag

    def __init__(self, start: ConstIndices, column: ConstNodes, weight: object) -> None:
        self.n = len(start) - 1
        self.start = start
        self.column = column
        self.weighted = weight is not None
        self.weight = np.empty(0) if weight is None else np.asarray(weight)

    def sums(self) -> np.ndarray:
        """Of each row's weights."""
        result = np.zeros(self.n)
        sums: Vector = result
        for i in range(self.n):
            for p in range(self.start[i], self.start[i + 1]):
                sums[i] += self.weight[p]
        return result

    @cython.cfunc
    @cython.inline
    @cython.nogil
    def look_ahead(self, i: Index, direction: Index, weighted: Flag) -> Void:
        """Ask for the entries that a pass will soon reach, from row i in the `direction` 1 or -1.

        While it waits for scattered entries of a vector, the processor's own prefetching falls behind. On a
        million nodes, this saves a sixth of a pass.
        """
        p = self.start[i] + direction * _ENTRIES_AHEAD
        prefetch_node(self.column, p)
        if weighted:
            prefetch_weight(self.weight, p)
            prefetch_weight(self.weight, p + LANES)

    @cython.cfunc
    @cython.inline
    @cython.nogil
    def look_ahead_in(self, order: ConstNodes, k: Index, count: Index, weighted: Flag) -> Void:
        """The same for a pass that takes `count` rows in this order, and is at the k-th."""
        if k + 2 * _ROWS_AHEAD < count:
            prefetch_index(self.start, order[k + 2 * _ROWS_AHEAD])
            self.look_ahead(order[k + _ROWS_AHEAD], 0, weighted)

    @cython.cfunc
    @cython.inline
    @cython.nogil
    def add_product(self, total: Lanes, i: Index, x: ConstVector, lanes: Index) -> Lanes:
        """total + row i times x. The sweeps take this one, since it is the quickest on short rows."""
        p = self.start[i]
        end = self.start[i + 1]
        # Four at a time, so that a long row does not wait for one chain of additions.
        while p + 4 <= end:
            total = plus(total, plus(self._pair(p, x, True, lanes), self._pair(p + 2, x, True, lanes)))
            p += 4
        while p < end:
            total = plus_scaled(total, self.weight[p], load(x, self.column[p], lanes))
            p += 1
        return total

    @cython.cfunc
    @cython.inline
    @cython.nogil
    def product(self, i: Index, x: ConstVector, weighted: Flag, lanes: Index) -> Lanes:
        """Row i times x, with a rounding error that hardly depends on the row's length."""
        self.look_ahead(i, 1, weighted)
        first = self.start[i]
        end = self.start[i + 1]
        if end - first <= _LONG_ROW:
            return self._by_pairs(first, end, x, weighted, lanes)
        # The pieces of a long row are added by Kahan's compensated summation.
        total = filled(0)
        lost = filled(0)
        while first < end:
            piece = plus(lost, self._by_pairs(first, min(first + _LONG_ROW, end), x, weighted, lanes))
            before = total
            total = plus(before, piece)
            lost = plus(piece, plus_scaled(before, -1, total))
            first += _LONG_ROW
        return total

    @cython.cfunc
    @cython.inline
    @cython.nogil
    def _by_pairs(self, p: Index, end: Index, x: ConstVector, weighted: Flag, lanes: Index) -> Lanes:
        total = filled(0)
        while p + 2 <= end:
            total = plus(total, self._pair(p, x, weighted, lanes))
            p += 2
        if p < end:
            total = plus_scaled(total, self.weight[p] if weighted else 1, load(x, self.column[p], lanes))
        return total

    @cython.cfunc
    @cython.inline
    @cython.nogil
    def _pair(self, p: Index, x: ConstVector, weighted: Flag, lanes: Index) -> Lanes:
        """The terms of the entries p and p + 1."""
        one = load(x, self.column[p], lanes)
        other = load(x, self.column[p + 1], lanes)
        if weighted:
            return plus_scaled(scaled(self.weight[p], one), self.weight[p + 1], other)
        return plus(one, other)
