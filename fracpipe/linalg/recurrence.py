"""The vectors of a series: u = the sum of c_j x_j, where each x_j takes one product or one solve."""

import math
from functools import partial

import numpy as np

from fracpipe.linalg.arrays import LANES, Array, aligned
from fracpipe.linalg.kernels.batch import Batch
from fracpipe.linalg.kernels.recurrence import FactorList, VectorRing
from fracpipe.linalg.kernels.steps import StepTable
from fracpipe.linalg.laplacian import Laplacian
from fracpipe.linalg.shifted import DirectSolver
from fracpipe.linalg.team import Team
from fracpipe.linalg.work import count, passes_for

_MOST_CASES_SUMMED_IN_PASSING = 4
_BYTES_FOR_TERMS = 2**28
_MOST_TERMS_WAITING = 128
# Threads share a product in parts. A part is worth so many entries, of which a row itself counts as a few.
_ENTRIES_PER_PART = 12_000
_ENTRIES_PER_ROW = 4
# A large product has several parts for each thread, so that none waits long for the others.
_PARTS_PER_THREAD = 8


class Products:
    """Products with M, in parts that threads can share. A vector's result does not depend on how many do."""

    def __init__(self, laplacian: Laplacian, threads: int = 1) -> None:
        self.laplacian = laplacian
        self.threads = threads
        worthwhile = (laplacian.entries + _ENTRIES_PER_ROW * laplacian.n) // _ENTRIES_PER_PART
        per_thread = min(worthwhile // _PARTS_PER_THREAD // threads, _PARTS_PER_THREAD)
        parts = min(threads, worthwhile // 2) * max(per_thread, 1)
        first = np.array([0, laplacian.n])
        if threads > 1 and parts > 1:
            work = laplacian.operator.row_starts() + _ENTRIES_PER_ROW * np.arange(laplacian.n + 1)
            first = np.searchsorted(work, np.linspace(0, work[-1], parts + 1))
        self.team = Team(first, len(first) - 1)

    def shifted(self, x: Array, shift: float) -> Array:
        """(M + shift) x, for one vector or for LANES."""
        recurrence = Recurrence(self, x, cases=0)
        recurrence.multiply(np.array([-shift]), np.ones(1), np.empty((1, 0)))
        return recurrence.v


class Recurrence:
    """Follows `v`, one vector or LANES of them, and sums the terms for each case.

    For a few cases each term is added as it arises. For more, the terms wait for one matrix product.
    With `keep`, they stay in `terms`, as blocks of rows.
    """

    def __init__(self, products: Products, v: Array, cases: int, *, keep: bool = False) -> None:
        self._products = products
        self._cases = cases
        self._keep = keep
        self._lanes = v.shape[1]
        self.waits = keep or cases > _MOST_CASES_SUMMED_IN_PASSING
        self.terms: list[Array] = []

        slots = 2
        if self.waits:
            slots = min(max(_BYTES_FOR_TERMS // v.nbytes, 2 * LANES), _MOST_TERMS_WAITING)
        self._vectors = aligned(slots, *v.shape)
        self._vectors[0] = v
        self._sums = np.zeros((0 if self.waits else cases, *v.shape))
        self._ring = VectorRing(
            products.laplacian.operator,
            products.laplacian.norm.measure,
            _as_rows(self._vectors),
            _as_rows(self._sums),
            self._lanes,
            products.team.slices,
        )
        self._solutions = np.empty((0, *v.shape))
        # The coefficients of the terms that wait, and the sums of those that have.
        self._waiting: list[Array] = []
        self._total: Array | None = None

    @property
    def v(self) -> Array:
        return self._vectors[self._ring.slot]

    def multiply(self, node: Array, gamma: Array, coefficients: Array) -> Array:
        """For each step, take v as a term and go on to gamma (M - node) v.

        Returns its norms, by step and lane.
        """
        norms = np.empty((len(node), self._lanes))
        done = 0
        while done < len(node):
            part = slice(done, done + self._room_for(len(node) - done))
            lead = partial(self._ring.multiply, node[part], gamma[part], coefficients[part], norms[part])
            self._products.team.run(self._ring, lead, self._products.threads)
            if self.waits:
                self._waiting.append(coefficients[part])
            done = part.stop
        count(products=len(node) * passes_for(self._lanes))
        return norms

    def space_for(self, solves: int) -> Array:
        """Where to put that many solutions for `combine`."""
        if len(self._solutions) < solves:
            self._solutions = aligned(solves, *self.v.shape)
        return self._solutions[:solves]

    def combine(self, steps: StepTable, part: slice, coefficients: Array, batch: Batch) -> Array:
        """Take the solutions of this round of the steps as terms. Returns the norms of the next v."""
        solves = part.stop - part.start
        solutions = self._solutions[:solves]
        if self.waits and self._ring.slot + solves >= len(self._vectors):
            self._add_up_waiting()
        slot = self._ring.slot
        next_slot = slot + solves if self.waits else 1 - slot
        norms = np.empty(self._lanes)
        self._ring.combine(steps, part.start, _as_rows(solutions), coefficients, batch, next_slot, norms)
        if self.waits:
            self._vectors[slot:next_slot] = solutions
            self._waiting.append(coefficients[part])
        return norms

    def take_batch(
        self,
        steps: StepTable,
        shifts: Array,
        solver: DirectSolver,
        rounding: Array,
        coefficients: Array,
        batch: Batch,
        norms: Array,
    ) -> int:
        """Products and solves in one call of a kernel, until the batch ends. No terms may wait.

        Returns the number of steps. `rounding` and `norms` are as in `VectorRing.take_batch`.
        """
        transposed = self._products.laplacian.backward
        is_solve = shifts < math.inf
        factors = [solver.factors_at(shift).oriented(transposed) for shift in shifts[is_solve].tolist()]
        scratch = solver.elimination.scratch(2 * self.v.size)
        solutions = _as_rows(self.space_for(steps.widest_round()))
        done = self._ring.take_batch(
            steps,
            FactorList(factors),
            rounding,
            coefficients,
            batch,
            scratch,
            solutions,
            norms,
            self._products.team.alone,
        )
        solves = int(np.count_nonzero(is_solve[:done]))
        count(products=(done - solves) * passes_for(self._lanes))
        solver.elimination.count_solves(solves, self._lanes)
        return done

    def sums(self) -> Array:
        """By case, node and lane."""
        if not self.waits:
            return self._sums
        self._add_up_waiting()
        if self._total is None:
            return np.zeros((self._cases, *self.v.shape))
        return self._total

    def _room_for(self, wanted: int) -> int:
        """How many of these products can be taken before a waiting term would be overwritten."""
        if not self.waits:
            return wanted
        last_slot = len(self._vectors) - 1
        if self._ring.slot == last_slot:
            self._add_up_waiting()
        return min(wanted, last_slot - self._ring.slot)

    def _add_up_waiting(self) -> None:
        if self._ring.slot == 0:
            return
        terms = _as_rows(self._vectors[: self._ring.slot])
        sums = (np.vstack(self._waiting).T @ terms).reshape(-1, *self.v.shape)
        if self._total is not None:
            sums += self._total
        self._total = sums
        if self._keep:
            self.terms.append(terms.copy())
        self._vectors[0] = self.v
        self._ring.slot = 0
        self._waiting = []


def _as_rows(blocks: Array) -> Array:
    _, nodes, lanes = blocks.shape
    return blocks.reshape(len(blocks), nodes * lanes)
