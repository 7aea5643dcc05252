"""Shifted solves by elimination: one ordering for each graph, one factorization for each shift."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from fracpipe.errors import FracpipeError
from fracpipe.linalg.arrays import Array, Nodes, Scratch, inverse_permutation
from fracpipe.linalg.kernels.bindings import GEMM, OVER_BUDGET, Struct, call, rows, triangles, variant
from fracpipe.linalg.laplacian import Laplacian
from fracpipe.linalg.work import Work, count, passes_for

# The rows of the panels get so many times as much room as the matrix has entries, and again if that is too
# little. Pages that are never written cost nothing, so a generous guess is cheap.
_ROOM_TO_GROW = 16
# For `guess_fill`, from grids and cubes: the nodes of a separator over those of a level of the search, and
# the operations and entries of a factor over the cube and the square of a separator.
_SEPARATOR_OVER_LEVEL, _OPERATIONS_OVER_CUBE, _ENTRIES_OVER_SQUARE = 0.4, 6, 6


class Fill(NamedTuple):
    """The work of one factorization, and of one solve with its factors."""

    factorization: Work
    substitution: Work

    @classmethod
    def of(
        cls, n: int, *, entries: float = 0, halves: int = 1, operations: float = 0, scattered: float = 0
    ) -> "Fill":
        """`entries` are those of one triangular factor. A symmetric matrix has one of the two `halves`."""
        factorization = Work(
            factorizations=1, operations=operations, scattered=scattered, stored=halves * entries + n
        )
        return cls(factorization, Work(substitutions=1, substituted=entries))


class Elimination:
    """An ordering and the shape of its factors. Only edges within a strong component cause fill."""

    def __init__(self, laplacian: Laplacian, order: Nodes) -> None:
        self.order = order = np.array(order, dtype=np.int32)
        if order.shape != (laplacian.n,) or order.min() < 0 or (np.bincount(order) != 1).any():
            raise FracpipeError("the order of elimination does not list each of the graph's nodes once")
        laplacian, self.mass = laplacian.symmetrized
        self.symmetric, self.scratch = laplacian.symmetric, Scratch()
        outflow, inflow, pattern = laplacian.within_components
        self.tree_height = call("postorder", pattern, order)
        crossing = laplacian.crossing
        if crossing.nnz:
            order[:] = order[np.argsort(laplacian.strong[order], kind="stable")]
        position = inverse_permutation(order)
        to_later = triangles(outflow, order, position)[1]
        self._flows = to_later, to_later if self.symmetric else triangles(inflow, order, position)[1]
        self._escaping = crossing.sum(axis=1)[order] if crossing.nnz else np.zeros(laplacian.n)
        crossing = _renumbered(crossing, position) if crossing.nnz else crossing
        self.crossing = rows(crossing.T.tocsr() if crossing.nnz else crossing), rows(crossing)

        first, row_start, row = _find_panels(pattern, order, position, room=laplacian.entries)
        width, height = np.diff(first).astype(np.int64), np.diff(row_start)
        value_start = np.concatenate([[0], np.cumsum(width * height)])
        self.panels = Struct("iNONO", len(width), first, row_start, row, value_start)
        self._tallest = int(height.max())
        halves, self.entries = 1 if self.symmetric else 2, int(value_start[-1])
        squares = halves * (height - width / 2) ** 2 / 2
        operations, scattered = int(width @ squares), int(squares.sum())
        self.fill = Fill.of(
            laplacian.n, entries=self.entries, halves=halves, operations=operations, scattered=scattered
        )
        self.bytes_per_factor = int(self.fill.factorization.stored) * np.dtype(float).itemsize

    def factor(self, leak: float | Array) -> "Factorization":
        """Factor L^T / scale + diag(leak). Every closed component needs a positive leak somewhere."""
        count(**self.fill.factorization._asdict())
        leak = leak if self.mass is None else leak * self.mass
        values = np.zeros((1 if self.symmetric else 2, self.entries))
        factors = Struct("DDD", values[0], values[-1], np.empty(len(self.order)))
        leaks = self._escaping + (leak[self.order] if isinstance(leak, np.ndarray) else leak)
        call("factor", self.panels, *self._flows, leaks, factors, self._tallest, GEMM)
        return Factorization(self, factors)

    def systems(self, factors: "Sequence[Factorization | None]", *, transposed: bool) -> Struct:
        """For the kernel `follow`. The caller must keep the factors alive."""
        addresses = np.array(
            [one.by_direction[transposed].address if one else 0 for one in factors], np.int64
        )
        return Struct(
            "sOsNiD", self.panels, addresses, self.crossing[transposed], self.order, transposed, self.mass
        )

    def count_solves(self, solves: int, vectors: int) -> None:
        passes = solves * passes_for(vectors)
        count(solves=solves, substitutions=passes, substituted=passes * self.entries)


class Factorization:
    def __init__(self, elimination: Elimination, factors: Struct) -> None:
        self.values, (lower, upper, inverse_pivot) = factors, factors.fields
        self._elimination, self.by_direction = (
            elimination,
            (factors, Struct("DDD", upper, lower, inverse_pivot)),
        )

    def solve(self, b: Array, x: Array, *, transposed: bool) -> None:
        """Put into x the solution for one column, or for LANES."""
        shape = self._elimination
        system = (
            shape.panels,
            self.by_direction[transposed],
            shape.crossing[transposed],
            shape.order,
            transposed,
        )
        shape.count_solves(1, b.shape[1])
        if shape.mass is not None and transposed:
            b = b * shape.mass[:, None]
        call(variant("substitute", b), *system, b, x, shape.scratch(2 * b.size))
        if shape.mass is not None and not transposed:
            x *= shape.mass[:, None]


def fill_reducing_order(
    laplacian: Laplacian, *, most_products: float = math.inf, most_scanned: float = math.inf
) -> Nodes | None:
    """A minimum degree ordering, or None as soon as the factors or the search prove too costly."""
    order = np.empty(laplacian.n, dtype=np.int32)
    pattern, scanned = laplacian.symmetrized[0].within_components[2], np.zeros(1, dtype=np.int64)
    status = call("minimum_degree", pattern, float(most_products), float(most_scanned), order, scanned)
    count(orderings=1, scanned=int(scanned[0]))
    return None if status == OVER_BUDGET else order


def guess_fill(laplacian: Laplacian) -> Fill:
    """Without an ordering. A level of the breadth-first tree is a separator, and so a dense block.

    A graph that has fewer edges than nodes once its hubs are gone is nearly a forest, and has little fill.
    """
    n, counts, halves = laplacian.n, laplacian.edge_counts, 1 if laplacian.reversible else 2
    others = max(n - 2 * math.isqrt(n), 0)
    without_hubs = counts.sum() / 2 - np.partition(counts, others)[others:].sum()
    width = (
        0 if halves * without_hubs < 2 * n else _SEPARATOR_OVER_LEVEL * n / max(laplacian.bfs_depth_std, 1)
    )
    width = min(width, _SEPARATOR_OVER_LEVEL * np.bincount(laplacian.strong).max())
    entries, operations = (
        laplacian.entries + _ENTRIES_OVER_SQUARE * width**2,
        _OPERATIONS_OVER_CUBE * width**3,
    )
    return Fill.of(n, entries=entries, halves=halves, operations=halves * operations)


def _renumbered(matrix: sp.csr_array, position: Nodes) -> sp.csr_array:
    edges = matrix.tocoo()
    return sp.csr_array((edges.data, (position[edges.row], position[edges.col])), shape=matrix.shape)


def _find_panels(pattern: Struct, order: Nodes, position: Nodes, *, room: int) -> tuple[Nodes, Array, Nodes]:
    n = len(order)
    first, row_start = np.empty(n + 1, dtype=np.int32), np.empty(n + 1, dtype=np.int64)
    panels = OVER_BUDGET
    while panels == OVER_BUDGET:
        room = _ROOM_TO_GROW * (room + n)
        row = np.empty(room, dtype=np.int32)
        panels = call("find_panels", pattern, order, position, first, row_start, row, room)
    return first[: panels + 1], row_start[: panels + 1], row[: row_start[panels]]
