"""The vectors of a series in Newton's form: each step gives a term, and takes v on to the next v."""

from __future__ import annotations

import cython
import numpy as np

from fracpipe.linalg.kernels.batch import Batch
from fracpipe.linalg.kernels.lanes import dot, filled, load, plus_scaled, require_lanes, scaled, store
from fracpipe.linalg.kernels.native import (
    INFINITY,
    LANES,
    ConstMatrix,
    ConstVector,
    Flag,
    Index,
    Matrix,
    Vector,
    Void,
)
from fracpipe.linalg.kernels.norms import Measure
from fracpipe.linalg.kernels.rows import STRIP, Rows
from fracpipe.linalg.kernels.steps import StepTable
from fracpipe.linalg.kernels.substitution import Factors
from fracpipe.linalg.kernels.team import FORWARD, Crew, Interrupt, Job, current_interrupt


@cython.final
@cython.cclass
class Operator:
    """M = diag(degree) - common * rows. Rows without weights save a third of a product's reads."""

    rows: Rows
    degree: ConstVector
    common: float

    def __init__(self, rows: Rows, degree: ConstVector, common: float) -> None:
        self.rows = rows
        self.degree = degree
        self.common = common

    def row_starts(self) -> np.ndarray:
        return np.asarray(self.rows.start)

    @cython.cfunc
    @cython.nogil
    def multiply(
        self, node: float, gamma: float, x: ConstVector, y: Vector, first: Index, end: Index, lanes: Index
    ) -> Void:
        """y = gamma (M - node) x, in the rows from `first` to before `end`."""
        if lanes == 1 and self.rows.weighted:
            self._multiply(node, gamma, x, y, first, end, True, 1)
        elif lanes == 1:
            self._multiply(node, gamma, x, y, first, end, False, 1)
        elif self.rows.weighted:
            self._multiply(node, gamma, x, y, first, end, True, LANES)
        else:
            self._multiply(node, gamma, x, y, first, end, False, LANES)

    @cython.cfunc
    @cython.inline
    @cython.nogil
    def _multiply(
        self,
        node: float,
        gamma: float,
        x: ConstVector,
        y: Vector,
        first: Index,
        end: Index,
        weighted: Flag,
        lanes: Index,
    ) -> Void:
        of_inflow = -gamma * self.common
        for i in range(first, end):
            inflow = scaled(of_inflow, self.rows.product(i, x, weighted, lanes))
            store(y, i, plus_scaled(inflow, gamma * (self.degree[i] - node), load(x, i, lanes)), lanes)


@cython.final
@cython.cclass
class FactorList:
    """The factors for each solve of a batch.

    It is a linked list, since a kernel cannot index a Python list.
    """

    head: Factors
    tail: FactorList

    def __init__(self, factors: list) -> None:
        if factors:
            self.head = factors[0]
            self.tail = FactorList(factors[1:])

    @cython.cfunc
    @cython.nogil
    def substitute(self, k: Index, b: ConstVector, solution: Vector, scratch: Vector, lanes: Index) -> Void:
        """With the k-th factors."""
        if k == 0:
            self.head.substitute(b, solution, scratch, lanes)
        else:
            self.tail.substitute(k - 1, b, solution, scratch, lanes)


@cython.final
@cython.cclass
class VectorRing(Job):
    """v, for one start or for LANES, in the row `slot` of `vectors`.

    Each step moves it on by one row, cyclically. Each row of `sums` gathers the terms of one case, times its
    column of the steps' `coefficients`. The methods put the norms of each new v into a row of `norms`.
    """

    operator: Operator
    measure: Measure
    vectors: Matrix
    sums: Matrix
    lanes: Index
    slot = cython.declare(Index, visibility="public")
    coefficients: ConstMatrix
    # The product under way, and the size of its result in each slice.
    step: Index
    node: float
    gamma: float
    sizes: Vector

    def __init__(
        self, operator: Operator, measure: Measure, vectors: Matrix, sums: Matrix, lanes: Index, slices: Index
    ) -> None:
        require_lanes(vectors.shape[1], operator.rows.n, lanes)
        require_lanes(sums.shape[1], operator.rows.n, lanes)
        self.operator = operator
        self.measure = measure
        self.vectors = vectors
        self.sums = sums
        self.lanes = lanes
        self.slot = 0
        self.sizes = np.empty(slices * lanes)

    def multiply(
        self, node: ConstVector, gamma: ConstVector, coefficients: ConstMatrix, norms: Matrix, crew: Crew
    ) -> None:
        """For each step, take v as a term, and go on to gamma (M - node) v."""
        interrupt: Interrupt = current_interrupt.get()
        self.coefficients = coefficients
        with cython.nogil:
            for step in range(len(node)):
                if interrupt.is_set():
                    break
                self._take_product(step, node[step], gamma[step], norms[step], crew)
        interrupt.check()

    def combine(
        self,
        steps: StepTable,
        first: Index,
        solutions: ConstMatrix,
        coefficients: ConstMatrix,
        batch: Batch,
        slot: Index,
        norms: Vector,
    ) -> None:
        """Take as terms the `solutions` of the round that begins at the step `first`.

        The next v goes into `slot`.
        """
        self.coefficients = coefficients
        with cython.nogil:
            self._combine(steps, first, solutions, batch, slot, norms)

    def take_batch(
        self,
        steps: StepTable,
        factors: FactorList,
        rounding: ConstVector,
        coefficients: ConstMatrix,
        batch: Batch,
        scratch: Vector,
        solutions: Matrix,
        norms: Matrix,
        crew: Crew,
    ) -> int:
        """Take rounds until the batch ends, or a solve would have to be refined. Returns the number of steps.

        On a small graph, a solve takes less time than a return to Python. `rounding` is each solve's relative
        error. The first row of `norms` comes with those of v. Those after a round go into the row after its
        last step.
        """
        interrupt: Interrupt = current_interrupt.get()
        self.coefficients = coefficients
        first: Index = 0
        solves: Index = 0
        with cython.nogil:
            while first < steps.count and not interrupt.is_set():
                end = steps.last[first] + 1
                if steps.shift[first] == INFINITY:
                    self._take_product(first, steps.node[first], steps.gamma[first], norms[end], crew)
                elif _must_refine_any(batch, first, end, rounding, norms[first]):
                    break
                else:
                    for k in range(end - first):
                        factors.substitute(
                            solves + k, self.vectors[self.slot], solutions[k], scratch, self.lanes
                        )
                    solves += end - first
                    self._combine(steps, first, solutions, batch, self._next_slot(), norms[end])
                first = end
                if batch.ends_after(end - 1, norms[end]):
                    break
        interrupt.check()
        return first

    @cython.cfunc
    @cython.inline
    @cython.nogil
    def _next_slot(self) -> Index:
        return (self.slot + 1) % len(self.vectors)

    @cython.cfunc
    @cython.nogil
    def _take_product(self, step: Index, node: float, gamma: float, norms: Vector, crew: Crew) -> Void:
        self.step = step
        self.node = node
        self.gamma = gamma
        crew.run_pass(self, crew.slices, FORWARD)
        self.slot = self._next_slot()
        store(norms, 0, self.measure.of_parts(self.sizes, crew.slices, self.lanes), self.lanes)

    @cython.cfunc
    @cython.nogil
    def run_slice(self, k: Index, first: Index, end: Index) -> Void:
        v = self.vectors[self.slot]
        following = self.vectors[self._next_slot()]
        size = filled(0)
        while first < end:
            last = min(first + STRIP, end)
            self.operator.multiply(self.node, self.gamma, v, following, first, last, self.lanes)
            self._add_term(self.step, v, first * self.lanes, last * self.lanes)
            size = self.measure.join(size, self.measure.size(following, first, last, self.lanes))
            first = last
        store(self.sizes, k, size, self.lanes)

    @cython.cfunc
    @cython.nogil
    def _combine(
        self, steps: StepTable, first: Index, solutions: ConstMatrix, batch: Batch, slot: Index, norms: Vector
    ) -> Void:
        """By partial fractions: the next v is v times the gammas, less each solution times its residue."""
        end = steps.last[first] + 1
        gamma = 1.0
        lowest = first
        for step in range(first, end):
            gamma *= steps.gamma[step]
            if steps.shift[step] < steps.shift[lowest]:
                lowest = step
        shift = steps.shift[lowest]

        v = self.vectors[self.slot]
        following = self.vectors[slot]
        size = filled(0)
        node: Index = 0
        while node < self.operator.rows.n:
            last = min(node + STRIP, self.operator.rows.n)
            begin = node * self.lanes
            stop = last * self.lanes
            # The solve with the lowest shift tells most of the slow modes.
            # Unscaled, its square could overflow.
            for k in range(begin, stop):
                following[k] = shift * solutions[lowest - first, k]
            batch.overlaps[lowest, 0] += dot(v, v, begin, stop, 1).at[0]
            batch.overlaps[lowest, 1] += dot(following, following, begin, stop, 1).at[0]
            batch.overlaps[lowest, 2] += dot(following, v, begin, stop, 1).at[0]

            for k in range(begin, stop):
                following[k] = gamma * v[k]
            for step in range(first, end):
                residue = steps.residue[step]
                for k in range(begin, stop):
                    following[k] -= residue * solutions[step - first, k]
                self._add_term(step, solutions[step - first], begin, stop)
            size = self.measure.join(size, self.measure.size(following, node, last, self.lanes))
            node = last
        self.slot = slot
        store(norms, 0, self.measure.finish(size), self.lanes)

    @cython.cfunc
    @cython.inline
    @cython.nogil
    def _add_term(self, step: Index, term: ConstVector, begin: Index, stop: Index) -> Void:
        for case in range(len(self.sums)):
            coefficient = self.coefficients[step, case]
            for k in range(begin, stop):
                self.sums[case, k] += coefficient * term[k]


@cython.cfunc
@cython.inline
@cython.nogil
def _must_refine_any(
    batch: Batch, first: Index, end: Index, rounding: ConstVector, norms: ConstVector
) -> Flag:
    for step in range(first, end):
        if batch.must_refine(step, rounding[step], norms):
            return True
    return False
