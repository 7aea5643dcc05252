"""Triangular factors, and solves with them by forward and back substitution."""

import cython
import numpy as np

from fracpipe.linalg.kernels.lanes import (
    block_weights,
    filled,
    load,
    load_block,
    node_by_node,
    plus,
    plus_product,
    plus_scaled,
    require_lanes,
    scaled,
    store,
    sum_of_block,
)
from fracpipe.linalg.kernels.native import LANES, ConstNodes, ConstVector, Flag, Index, Span, Vector, Void
from fracpipe.linalg.kernels.rows import Rows
from fracpipe.linalg.kernels.symbolic import Panels
from fracpipe.linalg.kernels.team import current_interrupt


@cython.final
@cython.cclass
class Layout:
    """What all factors of a graph share: the `order` of elimination, the `panels`, and the edges left out.

    Those are the edges between strong components, in that order, with a row for each target and for each
    source. The factors of a symmetrized Laplacian stand for its matrix times diag(mass)^-1.
    """

    n: Index
    order: ConstNodes
    panels: Panels
    crossing_in: Rows
    crossing_out: Rows
    has_mass: Flag
    mass: ConstVector

    def __init__(
        self, order: ConstNodes, panels: Panels, crossing_in: Rows, crossing_out: Rows, mass: object
    ) -> None:
        self.n = len(order)
        self.order = order
        self.panels = panels
        self.crossing_in = crossing_in
        self.crossing_out = crossing_out
        self.has_mass = mass is not None
        self.mass = np.empty(0) if mass is None else np.asarray(mass)


@cython.final
@cython.cclass
class Factors:
    """M + diag(leak) = (D - lower) D^-1 (D - upper^T), with no negative entry in any of the three.

    For a symmetric matrix, `upper` is `lower`. The factors of the transposed matrix have the two swapped.
    """

    layout: Layout
    panels: Panels
    crossing: Rows
    lower: Vector
    upper: Vector
    inverse_pivot: Vector
    is_transposed: Flag

    def __init__(
        self, layout: Layout, lower: Vector, upper: Vector, inverse_pivot: Vector, is_transposed: Flag
    ) -> None:
        self.layout = layout
        self.panels = layout.panels
        self.crossing = layout.crossing_out if is_transposed else layout.crossing_in
        self.lower = lower
        self.upper = upper
        self.inverse_pivot = inverse_pivot
        self.is_transposed = is_transposed

    def transposed(self) -> "Factors":
        return Factors(self.layout, self.upper, self.lower, self.inverse_pivot, not self.is_transposed)

    def solve(self, b: ConstVector, solution: Vector, scratch: Vector, lanes: Index) -> None:
        """For one vector or for LANES. `scratch` has twice the room of b."""
        require_lanes(len(b), self.layout.n, lanes)
        require_lanes(len(solution), self.layout.n, lanes)
        with cython.nogil:
            self.substitute(b, solution, scratch, lanes)
        current_interrupt.get().check()

    @cython.cfunc
    @cython.nogil
    def substitute(self, b: ConstVector, solution: Vector, scratch: Vector, lanes: Index) -> Void:
        if lanes == 1:
            self._substitute(b, solution, scratch, 1)
        else:
            self._substitute(b, solution, scratch, LANES)

    @cython.cfunc
    @cython.inline
    @cython.nogil
    def _substitute(self, b: ConstVector, solution: Vector, x: Vector, lanes: Index) -> Void:
        n = self.layout.n
        for k in range(n):
            i = self.layout.order[k]
            entry = load(b, i, lanes)
            if self.layout.has_mass and self.is_transposed:
                entry = scaled(self.layout.mass[i], entry)
            store(x, k, entry, lanes)

        done: Index = 0
        while done < self.panels.count:
            first, end = self._next_component(done)
            if self.crossing.start[n] > 0:
                for k in range(self.panels.first[first], self.panels.first[end]):
                    store(x, k, self.crossing.add_product(load(x, k, lanes), k, x, lanes), lanes)
            # Most panels of a sparse graph have one column, so that width is compiled apart.
            for s in range(first, end):
                if self.panels.width(s) == 1:
                    self._forward_column(s, 0, x, lanes)
                else:
                    self._forward(s, x, lanes)
            for s in range(end - 1, first - 1, -1):
                if self.panels.width(s) == 1:
                    self._backward_column(s, 0, x, lanes)
                else:
                    self._backward(s, x, lanes)
            done += end - first

        for k in range(n):
            i = self.layout.order[k]
            entry = load(x, k, lanes)
            if self.layout.has_mass and not self.is_transposed:
                entry = scaled(self.layout.mass[i], entry)
            store(solution, i, entry, lanes)

    @cython.cfunc
    @cython.inline
    @cython.nogil
    def _next_component(self, done: Index) -> Span:
        """Its panels.

        Components come along the flow, or against it if transposed, or at once if none is joined.
        """
        if self.crossing.start[self.layout.n] == 0:
            return 0, self.panels.count
        first = self.panels.count - done - 1 if self.is_transposed else done
        end = first + 1
        while not self.panels.begins_component(first):
            first -= 1
        while not self.panels.begins_component(end):
            end += 1
        return first, end

    @cython.cfunc
    @cython.inline
    @cython.nogil
    def _forward(self, s: Index, x: Vector, lanes: Index) -> Void:
        width = self.panels.width(s)
        if width >= 4:
            self._in_fours(s, x, True, lanes)
        for j in range(width // 4 * 4, width):
            self._forward_column(s, j, x, lanes)

    @cython.cfunc
    @cython.inline
    @cython.nogil
    def _backward(self, s: Index, x: Vector, lanes: Index) -> Void:
        width = self.panels.width(s)
        for j in range(width - 1, width // 4 * 4 - 1, -1):
            self._backward_column(s, j, x, lanes)
        if width >= 4:
            self._in_fours(s, x, False, lanes)

    @cython.cfunc
    @cython.inline
    @cython.nogil
    def _forward_column(self, s: Index, j: Index, x: Vector, lanes: Index) -> Void:
        """Pass on to later nodes what has reached column j of panel s."""
        rows = self.panels.row_start[s]
        height = self.panels.height(s)
        column = self.panels.value_start[s] + j * height
        pivot = self.panels.first[s] + j
        passed_on = scaled(self.inverse_pivot[pivot], load(x, pivot, lanes))
        for k in range(j + 1, height):
            i = self.panels.row[rows + k]
            store(x, i, plus_scaled(load(x, i, lanes), self.lower[column + k], passed_on), lanes)

    @cython.cfunc
    @cython.inline
    @cython.nogil
    def _backward_column(self, s: Index, j: Index, x: Vector, lanes: Index) -> Void:
        """Find the solution at column j of panel s, from that at later nodes."""
        rows = self.panels.row_start[s]
        height = self.panels.height(s)
        column = self.panels.value_start[s] + j * height
        pivot = self.panels.first[s] + j
        total = load(x, pivot, lanes)
        # The entry that was found last is added last, so that the others need not wait for it.
        for k in range(height - 1, j, -1):
            total = plus_scaled(total, self.upper[column + k], load(x, self.panels.row[rows + k], lanes))
        store(x, pivot, scaled(self.inverse_pivot[pivot], total), lanes)

    @cython.cfunc
    @cython.nogil
    def _in_fours(self, s: Index, x: Vector, forward: Flag, lanes: Index) -> Void:
        """The same for a wide panel's columns, four at a time.

        It is not inlined, to keep the loops above tight.
        """
        if lanes == 1:
            self._on_dense_copy(s, x, forward, 1)
        else:
            self._on_dense_copy(s, x, forward, LANES)

    @cython.cfunc
    @cython.inline
    @cython.nogil
    def _on_dense_copy(self, s: Index, x: Vector, forward: Flag, lanes: Index) -> Void:
        """The entries at the panel's rows are copied to the end of x, where they lie side by side."""
        n = self.layout.n
        rows = self.panels.row_start[s]
        height = self.panels.height(s)
        fours = self.panels.width(s) // 4
        for k in range(height):
            store(x, n + k, load(x, self.panels.row[rows + k], lanes), lanes)
        if forward:
            for four in range(fours):
                self._forward_four(s, 4 * four, x, lanes)
        else:
            for four in range(fours - 1, -1, -1):
                self._backward_four(s, 4 * four, x, lanes)
        for k in range(height if forward else 4 * fours):
            store(x, self.panels.row[rows + k], load(x, n + k, lanes), lanes)

    @cython.cfunc
    @cython.inline
    @cython.nogil
    def _forward_four(self, s: Index, j: Index, x: Vector, lanes: Index) -> Void:
        n = self.layout.n
        height = self.panels.height(s)
        pivot = self.panels.first[s] + j
        a = self.panels.value_start[s] + j * height
        b = a + height
        c = b + height
        d = c + height

        # The four columns' own rows come first, one after another.
        for own in range(3):
            passed_on = scaled(self.inverse_pivot[pivot + own], load(x, n + j + own, lanes))
            for k in range(j + own + 1, j + 4):
                store(
                    x,
                    n + k,
                    plus_scaled(load(x, n + k, lanes), self.lower[a + own * height + k], passed_on),
                    lanes,
                )

        from_a = scaled(self.inverse_pivot[pivot], load(x, n + j, lanes))
        from_b = scaled(self.inverse_pivot[pivot + 1], load(x, n + j + 1, lanes))
        from_c = scaled(self.inverse_pivot[pivot + 2], load(x, n + j + 2, lanes))
        from_d = scaled(self.inverse_pivot[pivot + 3], load(x, n + j + 3, lanes))
        for k in range(j + 4, height):
            node_by_node(lanes)
            total = scaled(self.lower[a + k], from_a)
            total = plus_scaled(total, self.lower[b + k], from_b)
            total = plus_scaled(total, self.lower[c + k], from_c)
            total = plus_scaled(total, self.lower[d + k], from_d)
            store(x, n + k, plus(load(x, n + k, lanes), total), lanes)

    @cython.cfunc
    @cython.inline
    @cython.nogil
    def _backward_four(self, s: Index, j: Index, x: Vector, lanes: Index) -> Void:
        n = self.layout.n
        height = self.panels.height(s)
        pivot = self.panels.first[s] + j
        a = self.panels.value_start[s] + j * height
        b = a + height
        c = b + height
        d = c + height

        # Four inner products with the rows below, as in `dot`.
        to_a = to_b = to_c = to_d = filled(0)
        k = j + 4
        while k + LANES // lanes <= height:
            block = load_block(x, n + k, lanes)
            to_a = plus_product(to_a, block_weights(self.upper, a + k, lanes), block)
            to_b = plus_product(to_b, block_weights(self.upper, b + k, lanes), block)
            to_c = plus_product(to_c, block_weights(self.upper, c + k, lanes), block)
            to_d = plus_product(to_d, block_weights(self.upper, d + k, lanes), block)
            k += LANES // lanes
        to_a = plus(load(x, n + j, lanes), sum_of_block(to_a, lanes))
        to_b = plus(load(x, n + j + 1, lanes), sum_of_block(to_b, lanes))
        to_c = plus(load(x, n + j + 2, lanes), sum_of_block(to_c, lanes))
        to_d = plus(load(x, n + j + 3, lanes), sum_of_block(to_d, lanes))
        while k < height:
            entry = load(x, n + k, lanes)
            to_a = plus_scaled(to_a, self.upper[a + k], entry)
            to_b = plus_scaled(to_b, self.upper[b + k], entry)
            to_c = plus_scaled(to_c, self.upper[c + k], entry)
            to_d = plus_scaled(to_d, self.upper[d + k], entry)
            k += 1
        store(x, n + j, to_a, lanes)
        store(x, n + j + 1, to_b, lanes)
        store(x, n + j + 2, to_c, lanes)
        store(x, n + j + 3, to_d, lanes)

        # The four columns' own rows come last, one after another.
        for own in range(3, -1, -1):
            total = load(x, n + j + own, lanes)
            for k in range(j + 3, j + own, -1):
                total = plus_scaled(total, self.upper[a + own * height + k], load(x, n + k, lanes))
            store(x, n + j + own, scaled(self.inverse_pivot[pivot + own], total), lanes)
