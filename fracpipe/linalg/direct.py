"""Shifted solves by elimination: one ordering for each graph, one factorization for each shift."""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from fracpipe.errors import FracpipeError
from fracpipe.linalg.arrays import Array, Nodes, Scratch, flat, inverse_permutation, rows
from fracpipe.linalg.kernels.factorization import factorize
from fracpipe.linalg.kernels.ordering import minimum_degree
from fracpipe.linalg.kernels.rows import Rows
from fracpipe.linalg.kernels.substitution import Factors, Layout
from fracpipe.linalg.kernels.sweeps import split_rows
from fracpipe.linalg.kernels.symbolic import find_panels, postorder
from fracpipe.linalg.laplacian import Laplacian
from fracpipe.linalg.work import Work, count, passes_for

# For `guess_fill`, from grids and cubes: the nodes of a separator over those of a level of the search, and
# the operations and entries of a factor over the cube and the square of a separator.
_SEPARATOR_OVER_LEVEL = 0.4
_OPERATIONS_OVER_CUBE = 6
_ENTRIES_OVER_SQUARE = 6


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
        order = np.array(order, dtype=np.int32)
        if order.shape != (laplacian.n,) or order.min() < 0 or (np.bincount(order) != 1).any():
            raise FracpipeError("the order of elimination does not list each of the graph's nodes once")
        laplacian, self._mass = laplacian.symmetrized
        self.symmetric = laplacian.symmetric
        self.scratch = Scratch()

        outflow, inflow, pattern = laplacian.within_components
        self.tree_height = postorder(pattern, order)
        crossing = laplacian.crossing
        if crossing.nnz:
            order = order[np.argsort(laplacian.strong[order], kind="stable")]
        self.order = order
        position = inverse_permutation(order)

        _, self._to_later = split_rows(outflow, order, position)
        self._from_later = self._to_later
        if not self.symmetric:
            _, self._from_later = split_rows(inflow, order, position)
        # To its own component, what crosses into another is a leak.
        self._escaping = crossing.sum(axis=1)[order] if crossing.nnz else np.zeros(laplacian.n)
        panels = find_panels(pattern, order, position)
        crossing_in, crossing_out = _by_target_and_source(crossing, position)
        self._layout = Layout(order, panels, crossing_in, crossing_out, self._mass)

        halves = 1 if self.symmetric else 2
        self.entries, operations, scattered = panels.sizes()
        self.fill = Fill.of(
            laplacian.n,
            entries=self.entries,
            halves=halves,
            operations=int(halves * operations),
            scattered=int(halves * scattered),
        )
        self.bytes_per_factor = int(self.fill.factorization.stored) * np.dtype(float).itemsize

    def factor(self, leak: float | Array) -> "Factorization":
        """Factor L^T / scale + diag(leak). Every closed component needs a positive leak somewhere."""
        count(**self.fill.factorization._asdict())
        if self._mass is not None:
            leak = leak * self._mass
        if isinstance(leak, np.ndarray):
            leak = leak[self.order]
        factors = factorize(self._layout, self._to_later, self._from_later, self._escaping + leak)
        return Factorization(self, factors)

    def count_solves(self, solves: int, vectors: int) -> None:
        passes = solves * passes_for(vectors)
        count(solves=solves, substitutions=passes, substituted=passes * self.entries)


class Factorization:
    """The triangular `factors` for one leak, which serve the transposed system too."""

    def __init__(self, elimination: Elimination, factors: Factors) -> None:
        self._elimination = elimination
        self.factors = factors

    def oriented(self, transposed: bool) -> Factors:
        return self._transposed if transposed else self.factors

    def solve(self, b: Array, x: Array, *, transposed: bool) -> None:
        """Put into x the solution for one column, or for LANES."""
        lanes = b.shape[1]
        self._elimination.count_solves(1, lanes)
        scratch = self._elimination.scratch(2 * b.size)
        self.oriented(transposed).solve(flat(b), flat(x), scratch, lanes)

    @cached_property
    def _transposed(self) -> Factors:
        return self.factors.transposed()


def fill_reducing_order(
    laplacian: Laplacian, *, most_products: float = math.inf, most_scanned: float = math.inf
) -> Nodes | None:
    """A minimum degree ordering, or None as soon as the factors or the search prove too costly."""
    flows, _ = laplacian.symmetrized
    _, _, pattern = flows.within_components
    order = np.empty(laplacian.n, dtype=np.int32)
    finished, scanned = minimum_degree(pattern, most_products, most_scanned, order)
    count(orderings=1, scanned=scanned)
    return order if finished else None


def guess_fill(laplacian: Laplacian) -> Fill:
    """Without an ordering. A level of the breadth-first tree is a separator, and so a dense block.

    A graph that has fewer edges than nodes once its hubs are gone is nearly a forest, and has little fill.
    """
    n = laplacian.n
    counts = laplacian.edge_counts
    halves = 1 if laplacian.reversible else 2
    ordinary_nodes = max(n - 2 * math.isqrt(n), 0)
    at_hubs = np.partition(counts, ordinary_nodes)[ordinary_nodes:].sum()
    without_hubs = counts.sum() / 2 - at_hubs
    separator = 0.0
    if halves * without_hubs >= 2 * n:
        level = n / max(laplacian.bfs_depth_std, 1)
        largest_component = np.bincount(laplacian.strong).max()
        separator = _SEPARATOR_OVER_LEVEL * min(level, largest_component)
    entries = laplacian.entries + _ENTRIES_OVER_SQUARE * separator**2
    operations = _OPERATIONS_OVER_CUBE * separator**3
    return Fill.of(n, entries=entries, halves=halves, operations=halves * operations)


def _by_target_and_source(edges: sp.csr_array, position: Nodes) -> tuple[Rows, Rows]:
    """The rows of these edges both ways, with each node renumbered to its `position`."""
    if not edges.nnz:
        none = rows(edges)
        return none, none
    listed = edges.tocoo()
    ends = position[listed.row], position[listed.col]
    renumbered = sp.csr_array((listed.data, ends), shape=edges.shape)
    return rows(renumbered.T.tocsr()), rows(renumbered)
