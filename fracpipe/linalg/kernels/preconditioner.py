"""The preconditioner of the iterations: an elimination that drops all fill, and a coarse correction."""

import cython

from fracpipe.linalg.kernels.native import (
    ConstNodes,
    ConstVector,
    Flag,
    Index,
    Matrix,
    RealConstant,
    Vector,
    Void,
)
from fracpipe.linalg.kernels.rows import Rows
from fracpipe.linalg.kernels.substitution import Factors
from fracpipe.linalg.kernels.team import FORWARD, Crew, Job

# Rounding may cancel a pivot altogether, so it keeps this fraction of the diagonal. A margin.
_LEAST_PIVOT = cython.declare(RealConstant, 1e-8)


@cython.final
@cython.cclass
class IncompletePivots(Job):
    """The pivots P of D-ILU, the incomplete elimination that changes only the `diagonal` D.

    It is exact wherever the graph is a tree that is ordered from its leaves. `mutual` has w_ij w_ji for j <
    i, or just w_ij if the matrix is `symmetric`. The three rows of `results` get P, its inverse, and 2 P - D.
    """

    mutual: Rows
    symmetric: Flag
    diagonal: ConstVector
    pivot: Vector
    inverse: Vector
    surplus: Vector

    def __init__(self, mutual: Rows, symmetric: Flag, diagonal: ConstVector, results: Matrix) -> None:
        self.mutual = mutual
        self.symmetric = symmetric
        self.diagonal = diagonal
        self.pivot = results[0]
        self.inverse = results[1]
        self.surplus = results[2]

    def find(self, crew: Crew) -> None:
        with cython.nogil:
            crew.run_pass(self, crew.slices, FORWARD)

    @cython.cfunc
    @cython.nogil
    def run_slice(self, k: Index, first: Index, end: Index) -> Void:
        for i in range(first, end):
            self.mutual.look_ahead(i, 1, True)
            returning = 0.0
            for p in range(self.mutual.start[i], self.mutual.start[i + 1]):
                weight = self.mutual.weight[p]
                if self.symmetric:
                    weight *= weight
                returning += weight * self.inverse[self.mutual.column[p]]
            diagonal = self.diagonal[i]
            pivot = max(_LEAST_PIVOT * diagonal, diagonal - returning)
            self.pivot[i] = pivot
            self.inverse[i] = 1 / pivot
            self.surplus[i] = 2 * pivot - diagonal


@cython.final
@cython.cclass
class CoarseCorrection:
    """It is constant on each `aggregate`, but for the nodes' `weight`. `factors` are the coarse graph's."""

    count: Index
    aggregate: ConstNodes
    weight: ConstVector
    factors: Factors

    def __init__(self, aggregate: ConstNodes, weight: ConstVector, factors: Factors) -> None:
        self.count = factors.layout.n
        self.aggregate = aggregate
        self.weight = weight
        self.factors = factors
