"""Left-looking supernodal elimination, without pivoting and without a subtraction.

A pivot is the sum of what still flows out of its node (Grassmann, Taksar and Heyman, 1985). So every entry of
the factors has a small relative error, however weak a link or small a leak is.
"""

import cython
import numpy as np

from fracpipe.linalg.kernels.native import (
    Constant,
    ConstVector,
    Flag,
    Index,
    Nodes,
    Vector,
    Void,
    multiply_blocks,
)
from fracpipe.linalg.kernels.rows import NO_NODE, Rows
from fracpipe.linalg.kernels.substitution import Factors, Layout
from fracpipe.linalg.kernels.symbolic import WIDEST_PANEL, Panels
from fracpipe.linalg.kernels.team import Interrupt, current_interrupt

# Plain loops are quicker than BLAS for up to so many columns of a panel's own, and for an update with fewer
# columns or multiplications than these.
_MOST_COLUMNS_BY_LOOPS = cython.declare(Constant, 8)
_LEAST_WIDTH_FOR_BLAS = cython.declare(Constant, 3)
_LEAST_PRODUCTS_FOR_BLAS = cython.declare(Constant, 600)
_SHORT_COLUMN = cython.declare(Constant, 32)


def factorize(layout: Layout, outflow: Rows, inflow: Rows, leak: Vector) -> Factors:
    """The factors of M + diag(leak). All is in the order of elimination, and `leak` is overwritten.

    The flows are those to and from later nodes. They are the same object if the matrix is symmetric.
    """
    interrupt: Interrupt = current_interrupt.get()
    elimination = _LeftLooking(layout.panels, leak, inflow is outflow)
    with cython.nogil:
        for s in range(layout.panels.count):
            if interrupt.is_set():
                break
            elimination.factor_panel(s, outflow, inflow)
    interrupt.check()
    return Factors(layout, elimination.lower, elimination.upper, elimination.inverse_pivot, False)


@cython.final
@cython.cclass
class _Block:
    """The lower rows of some finished columns, which update later ones. It lies alike in both factors."""

    start: Index
    stride: Index
    height: Index
    width: Index
    first_pivot: Index
    columns: Index  # So many of its first rows are columns of the panel that it updates.


@cython.final
@cython.cclass
class _LeftLooking:
    panels: Panels
    symmetric: Flag
    leak: Vector
    lower: Vector
    upper: Vector
    inverse_pivot: Vector
    # A finished panel waits in a linked list of the next panel that it updates.
    panel_of: Nodes
    first_waiting: Nodes
    next_waiting: Nodes
    rows_done: Nodes
    # The panel at hand: where it begins in the factors, its height, and each node's place among its rows.
    start: Index
    height: Index
    place: Nodes
    # The update at hand, the places of its rows, and room for its products.
    block: _Block
    block_place: Nodes
    shares: Vector
    product: Vector

    def __init__(self, panels: Panels, leak: Vector, symmetric: Flag) -> None:
        n = len(leak)
        count = panels.count
        self.panels = panels
        self.symmetric = symmetric
        self.leak = leak
        self.lower = np.zeros(panels.value_start[count])
        self.upper = self.lower
        if not symmetric:
            self.upper = np.zeros(panels.value_start[count])
        self.inverse_pivot = np.empty(n)
        self.block = _Block()

        nodes: Nodes = np.empty(2 * n + 3 * count + panels.tallest, np.int32)
        self.panel_of = nodes[:n]
        self.place = nodes[n : 2 * n]
        self.first_waiting = nodes[2 * n : 2 * n + count]
        self.next_waiting = nodes[2 * n + count : 2 * n + 2 * count]
        self.rows_done = nodes[2 * n + 2 * count : 2 * n + 3 * count]
        self.block_place = nodes[2 * n + 3 * count :]
        widest = min(WIDEST_PANEL, panels.tallest)
        numbers: Vector = np.empty((widest + panels.tallest) * widest)
        self.shares = numbers[: widest * widest]
        self.product = numbers[widest * widest :]
        with cython.nogil:
            for s in range(count):
                self.first_waiting[s] = NO_NODE
                for j in range(panels.first[s], panels.first[s + 1]):
                    self.panel_of[j] = s

    @cython.cfunc
    @cython.nogil
    def factor_panel(self, s: Index, outflow: Rows, inflow: Rows) -> Void:
        self.start = self.panels.value_start[s]
        self.height = self.panels.height(s)
        for k in range(self.height):
            self.place[self.panels.row[self.panels.row_start[s] + k]] = k
        self._load_flows(s, outflow, self.lower)
        if not self.symmetric:
            self._load_flows(s, inflow, self.upper)

        source = self.first_waiting[s]
        while source != NO_NODE:
            following = self.next_waiting[source]
            self._update(s, source)
            source = following

        width = self.panels.width(s)
        if width == 1:
            self._find_pivot(s, 0)
        else:
            self._eliminate(s, 0, width)
        self._wait_for_next_target(s, width)

    @cython.cfunc
    @cython.inline
    @cython.nogil
    def _load_flows(self, s: Index, flows: Rows, factor: Vector) -> Void:
        column = self.start
        for j in range(self.panels.first[s], self.panels.first[s + 1]):
            for p in range(flows.start[j], flows.start[j + 1]):
                factor[column + self.place[flows.column[p]]] = flows.weight[p]
            column += self.height

    @cython.cfunc
    @cython.inline
    @cython.nogil
    def _wait_for_next_target(self, s: Index, rows_done: Index) -> Void:
        """A panel with one row left is finished: it would touch only a diagonal, and none is stored."""
        self.rows_done[s] = rows_done
        if self.panels.height(s) - rows_done > 1:
            target = self.panel_of[self.panels.row[self.panels.row_start[s] + rows_done]]
            self.next_waiting[s] = self.first_waiting[target]
            self.first_waiting[target] = s

    @cython.cfunc
    @cython.inline
    @cython.nogil
    def _update(self, s: Index, source: Index) -> Void:
        """Add to panel s the flows that pass through the nodes of an earlier panel."""
        done = self.rows_done[source]
        rows = self.panels.row_start[source] + done
        start = self.panels.value_start[source] + done
        height = self.panels.height(source) - done
        columns: Index = 0
        while columns < height and self.panels.row[rows + columns] < self.panels.first[s + 1]:
            columns += 1

        if self.panels.width(source) == 1 and height <= _SHORT_COLUMN:
            self._update_from_column(self.panels.first[source], start, rows, height, columns)
        else:
            self.block.start = start
            self.block.stride = self.panels.height(source)
            self.block.height = height
            self.block.width = self.panels.width(source)
            self.block.first_pivot = self.panels.first[source]
            self.block.columns = columns
            for k in range(height):
                self.block_place[k] = self.place[self.panels.row[rows + k]]
            self._update_from_block(self.block, True)
            if not self.symmetric:
                self._update_from_block(self.block, False)
        self._wait_for_next_target(source, done + columns)

    @cython.cfunc
    @cython.inline
    @cython.nogil
    def _update_from_column(
        self, pivot: Index, start: Index, rows: Index, height: Index, columns: Index
    ) -> Void:
        """Both factors from one short column, which is most of the work on a sparse graph."""
        for j in range(columns):
            target = self.start + self.place[self.panels.row[rows + j]] * self.height
            share_out = self.upper[start + j] * self.inverse_pivot[pivot]
            share_back = self.lower[start + j] * self.inverse_pivot[pivot]
            for k in range(j + 1, height):
                entry = target + self.place[self.panels.row[rows + k]]
                self.lower[entry] += self.lower[start + k] * share_out
                if not self.symmetric:
                    self.upper[entry] += self.upper[start + k] * share_back

    @cython.cfunc
    @cython.nogil
    def _update_from_block(self, block: _Block, of_lower: Flag) -> Void:
        if of_lower:
            self._update_factor(block, self.lower, self.upper)
        else:
            self._update_factor(block, self.upper, self.lower)

    @cython.cfunc
    @cython.inline
    @cython.nogil
    def _update_factor(self, block: _Block, factor: Vector, other: ConstVector) -> Void:
        products = block.height * block.columns * block.width
        if block.width < _LEAST_WIDTH_FOR_BLAS or products < _LEAST_PRODUCTS_FOR_BLAS:
            for j in range(block.columns):
                target = self.start + self.block_place[j] * self.height
                for c in range(block.width):
                    column = block.start + c * block.stride
                    share = other[column + j] * self.inverse_pivot[block.first_pivot + c]
                    if share != 0:
                        for k in range(j + 1, block.height):
                            factor[target + self.block_place[k]] += factor[column + k] * share
        elif block.height == self.height:
            self._multiply(block, factor, other, 1, factor[self.start :], self.height)
        else:
            self._multiply(block, factor, other, 0, self.product, block.height)
            for j in range(block.columns):
                target = self.start + self.block_place[j] * self.height
                for k in range(j + 1, block.height):
                    factor[target + self.block_place[k]] += self.product[j * block.height + k]

    @cython.cfunc
    @cython.nogil
    def _multiply(
        self, block: _Block, factor: ConstVector, other: ConstVector, keep: float, into: Vector, stride: Index
    ) -> Void:
        """into = keep into + F D^-1 G^T, for the block F of `factor` and its first rows G in `other`."""
        for c in range(block.width):
            column = block.start + c * block.stride
            inverse_pivot = self.inverse_pivot[block.first_pivot + c]
            for j in range(block.columns):
                self.shares[c * block.columns + j] = other[column + j] * inverse_pivot
        multiply_blocks(
            block.height,
            block.columns,
            block.width,
            factor[block.start :],
            block.stride,
            self.shares,
            keep,
            into,
            stride,
        )

    @cython.cfunc
    @cython.nogil
    def _eliminate(self, s: Index, first: Index, end: Index) -> Void:
        """These columns of the panel, by halves, so that most of the work is in matrix products."""
        if end - first <= _MOST_COLUMNS_BY_LOOPS:
            for j in range(first, end):
                inverse_pivot = self._find_pivot(s, j)
                for later in range(j + 1, end):
                    self._add_column(self.lower, self.upper, j, later, inverse_pivot)
                    if not self.symmetric:
                        self._add_column(self.upper, self.lower, j, later, inverse_pivot)
            return
        middle = (first + end) // 2
        self._eliminate(s, first, middle)
        self.block.start = self.start + first * self.height + middle
        self.block.stride = self.height
        self.block.height = self.height - middle
        self.block.width = middle - first
        self.block.first_pivot = self.panels.first[s] + first
        self.block.columns = end - middle
        target = self.start + middle * self.height + middle
        self._multiply(self.block, self.lower, self.upper, 1, self.lower[target:], self.height)
        if not self.symmetric:
            self._multiply(self.block, self.upper, self.lower, 1, self.upper[target:], self.height)
        self._eliminate(s, middle, end)

    @cython.cfunc
    @cython.inline
    @cython.nogil
    def _find_pivot(self, s: Index, j: Index) -> float:
        """Returns the inverse pivot of column j.

        The nodes that flow into it take over their shares of its leak.
        """
        rows = self.panels.row_start[s]
        column = self.start + j * self.height
        pivot = self.panels.first[s] + j
        outflow = 0.0
        for k in range(j + 1, self.height):
            outflow += self.lower[column + k]
        inverse_pivot = 1 / (outflow + self.leak[pivot])
        self.inverse_pivot[pivot] = inverse_pivot
        leaking = self.leak[pivot] * inverse_pivot
        for k in range(j + 1, self.height):
            self.leak[self.panels.row[rows + k]] += self.upper[column + k] * leaking
        return inverse_pivot

    @cython.cfunc
    @cython.inline
    @cython.nogil
    def _add_column(
        self, factor: Vector, other: ConstVector, j: Index, later: Index, inverse_pivot: float
    ) -> Void:
        """Add to a `later` column of the panel the flows that pass through the node of column j."""
        column = self.start + j * self.height
        target = self.start + later * self.height
        share = other[column + later] * inverse_pivot
        for k in range(later + 1, self.height):
            factor[target + k] += share * factor[column + k]
