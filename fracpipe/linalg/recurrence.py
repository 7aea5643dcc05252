"""The vectors of a series: u = the sum of c_j x_j, where each x_j takes one product or one solve."""

import math
from typing import NamedTuple

import numpy as np

from fracpipe.linalg.arrays import Array, aligned
from fracpipe.linalg.kernels.bindings import LANES, Struct, call, variant
from fracpipe.linalg.laplacian import Laplacian
from fracpipe.linalg.shifted import DirectSolver
from fracpipe.linalg.team import Team
from fracpipe.linalg.work import count, passes_for

_MOST_CASES_SUMMED_IN_PASSING = 4
_BYTES_FOR_TERMS = 2**28
_MOST_TERMS_WAITING = 128
# Threads share a product in parts. A part is worth so many entries, of which a row itself counts as a few.
# A large product has several parts for each thread, so that none waits long for the others.
_ENTRIES_PER_PART, _ENTRIES_PER_ROW, _PARTS_PER_THREAD = 12_000, 4, 8


class Limits(NamedTuple):
    """By step and start: the largest norm of v that the step can take, and that at which it is the last."""

    most: Array
    enough: Array
    most_growth: float


class Products:
    """Products with M, in parts that threads can share. A vector's result does not depend on how many do."""

    def __init__(self, laplacian: Laplacian, threads: int = 1) -> None:
        self.laplacian, self._threads = laplacian, threads
        rows, common = laplacian.off_diagonal
        n, start = rows.fields[:2]
        worth = (laplacian.entries + _ENTRIES_PER_ROW * n) // _ENTRIES_PER_PART
        each = max(1, min(worth // _PARTS_PER_THREAD // threads, _PARTS_PER_THREAD))
        parts, first = min(threads, worth // 2) * each, np.array([0, n])
        if threads > 1 and parts > 1:
            work = start + _ENTRIES_PER_ROW * np.arange(n + 1)
            first = np.searchsorted(work, np.linspace(0, work[-1], parts + 1))
        self._team, self.operator = Team(first, len(first) - 1), (rows, laplacian.degree, common)

    def in_turn(
        self, theta: Array, gamma: Array, ring: Array, slot: int, coefficients: Array, sums: Array
    ) -> Array:
        """The kernel `multiply_in_turn`. Returns each new vector's norm, by step and lane."""
        norm, sizes = self.laplacian.norm, np.empty((len(theta), self._team.slices, ring.shape[-1]))
        self._team.run(
            variant("multiply_in_turn", ring),
            *(*self.operator, norm.struct, len(theta), theta, gamma, len(sums), coefficients),
            *(len(ring), slot, ring, sums, sizes),
            threads=self._threads,
        )
        count(products=len(theta) * passes_for(ring.shape[-1]))
        return norm.of_parts(sizes)

    def shifted(self, x: Array, shift: float) -> Array:
        """(M + shift) x, for one vector or for LANES."""
        ring, nothing = aligned(2, *x.shape), np.empty(0)
        ring[0] = x
        self.in_turn(np.array([-shift]), np.ones(1), ring, 0, nothing, nothing)
        return ring[1]


class Recurrence:
    """Follows `v`, one vector or LANES of them, and sums the terms for each case.

    For a few cases each term is added as it arises. For more, the terms wait for one matrix product.
    With `keep`, they stay in `terms`, as blocks of rows.
    """

    def __init__(self, products: Products, v: Array, cases: int, *, keep: bool = False) -> None:
        self._products, self._keep = products, keep
        self.waits = keep or cases > _MOST_CASES_SUMMED_IN_PASSING
        slots = min(max(_BYTES_FOR_TERMS // v.nbytes, 2 * LANES), _MOST_TERMS_WAITING) if self.waits else 2
        self._ring, self._slot = aligned(slots, *v.shape), 0
        self._ring[0] = v
        self._cases, self._sums = cases, np.zeros((0 if self.waits else cases, *v.shape))
        self._coefficients: list[Array] = []
        self._total: Array | None = None
        self._solutions = np.empty(0)
        self.terms: list[Array] = []

    @property
    def v(self) -> Array:
        return self._ring[self._slot]

    def multiply(self, theta: Array, gamma: Array, coefficients: Array) -> Array:
        """For each step, take v as a term and go on to gamma (M - theta) v. Returns its norms."""
        done = self._room(len(theta)) if self.waits else len(theta)
        sizes = self._products.in_turn(
            theta[:done], gamma[:done], self._ring, self._slot, coefficients, self._sums
        )
        self._advance(coefficients[:done])
        if done == len(theta):
            return sizes
        return np.vstack([sizes, self.multiply(theta[done:], gamma[done:], coefficients[done:])])

    def space_for(self, solves: int) -> Array:
        """Where to put that many solutions for `combine`."""
        if len(self._solutions) < solves:
            self._solutions = aligned(solves, *self.v.shape)
        return self._solutions[:solves]

    def combine(self, steps: Struct, part: slice, coefficients: Array, overlaps: Array) -> Array:
        """The kernel `combine`, for the solutions of this round of the steps. Returns the next v's norm."""
        solves, norm = part.stop - part.start, self._products.laplacian.norm
        if self.waits and self._slot + solves >= len(self._ring):
            self._flush()
        v, sizes = self.v, np.zeros((1, self.v.shape[1]))
        following = self._ring[self._slot + solves] if self.waits else v
        call(
            variant("combine", v),
            *(len(v), norm.struct, steps, part.start, self._solutions, len(self._sums), coefficients),
            *(v, following, self._sums, sizes, overlaps),
        )
        if self.waits:
            self._ring[self._slot : self._slot + solves] = self._solutions[:solves]
            self._advance(coefficients[part])
        return norm.of_parts(sizes)

    def follow(
        self, steps: Struct, solver: DirectSolver, limits: Limits, coefficients: Array, overlaps: Array
    ) -> Array:
        """The kernel `follow`. No terms may wait. Returns v's norms after the steps that it took."""
        v, sums, laplacian = self.v, self._sums, self._products.laplacian
        _, _, shifts, _, _, last = steps.fields
        factors = [solver.factors_at(shift) if shift < math.inf else None for shift in shifts.tolist()]
        systems = solver.elimination.systems(factors, transposed=laplacian.backward)
        sizes, bounds = np.zeros((len(shifts), 1, v.shape[1])), np.zeros((2, len(shifts), v.shape[1]))
        bounds[..., : limits.most.shape[1]] = laplacian.norm.as_measured(
            np.array([limits.most, limits.enough])
        )
        done = call(
            variant("follow", v),
            *(steps, systems, *self._products.operator, laplacian.norm.struct, *bounds, limits.most_growth),
            *(len(sums), coefficients, v, sums, sizes, overlaps, self.space_for(2 + np.bincount(last).max())),
        )
        products = factors[:done].count(None)
        count(products=products * passes_for(v.shape[1]))
        solver.elimination.count_solves(done - products, v.shape[1])
        return laplacian.norm.of_parts(sizes[:done])

    def sums(self) -> Array:
        """By case, node and lane."""
        if not self.waits:
            return self._sums
        self._flush()
        return np.zeros((self._cases, *self.v.shape)) if self._total is None else self._total

    def _room(self, wanted: int) -> int:
        if self._slot == len(self._ring) - 1:
            self._flush()
        return min(wanted, len(self._ring) - 1 - self._slot)

    def _advance(self, coefficients: Array) -> None:
        self._slot = (self._slot + len(coefficients)) % len(self._ring)
        if self.waits:
            self._coefficients.append(coefficients)

    def _flush(self) -> None:
        if not self._slot:
            return
        terms = self._ring[: self._slot].reshape(self._slot, -1)
        part = (np.vstack(self._coefficients).T @ terms).reshape(-1, *self.v.shape)
        self._total = part if self._total is None else np.add(self._total, part, out=part)
        if self._keep:
            self.terms.append(terms.copy())
        self._ring[0], self._slot, self._coefficients = self.v, 0, []
