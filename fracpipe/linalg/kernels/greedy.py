"""The greedy choice of poles, for the Newton series and for the rational Krylov method alike."""

import cython
import numpy as np

from fracpipe.linalg.kernels.native import (
    INFINITY,
    ConstIndices,
    ConstMatrix,
    ConstVector,
    Flag,
    Index,
    Indices,
    Vector,
    Void,
    log,
    sqrt,
)


@cython.final
@cython.cclass
class GreedyChoice:
    """Chooses, again and again, the step that lowers an error bound most for its cost.

    The bound is the sum of the `demand` at some points, times the root of the sum of the `energy` in some
    modes. Both start with the sum 1. A candidate multiplies them by its columns of `damping` and of `growth`.
    Each pole has the same number of candidates in a row, and the last pole is at infinity. `cost` is by pole,
    in solves: once a finite pole has been used, its factors are there, and it costs 1. The three vectors are
    overwritten.
    """

    damping: ConstMatrix
    growth: ConstMatrix
    demand: Vector
    energy: Vector
    cost: Vector
    # By candidate: what it would make of the two sums.
    left: Vector
    grown: Vector
    per_pole: Index
    infinity: Index

    def __init__(
        self, damping: ConstMatrix, growth: ConstMatrix, demand: Vector, energy: Vector, cost: Vector
    ) -> None:
        self.damping = damping
        self.growth = growth
        self.demand = demand
        self.energy = energy
        self.cost = cost
        self.left = np.empty(damping.shape[1])
        self.grown = np.empty(damping.shape[1])
        self.per_pole = damping.shape[1] // len(cost)
        self.infinity = len(cost) - 1

    def choose_one(self) -> int:
        """The next candidate, or the first one if none can be rated."""
        candidate = max(self._best(np.empty(0, np.int64)), 0)
        self._take(candidate)
        return candidate

    def choose_rounds(
        self, width: Index, most: Index, wanted: float, chosen: Indices, gamma: Vector, last: Indices
    ) -> int:
        """Choose whole rounds, until the bound has fallen by the factor `wanted` or there are `most` steps.

        A round has up to `width` different finite poles, or the one at infinity. Returns the number of steps.
        Each gets its candidate, the factor `gamma` that keeps the energy at 1, and the `last` step of its
        round.
        """
        fallen = 1.0
        first: Index = 0
        step: Index = 0
        with cython.nogil:
            while step == 0 or first < step or (step < most and fallen > wanted):
                candidate = self._best(chosen[first:step])
                if candidate < 0:
                    break
                self._take(candidate)
                chosen[step] = candidate
                gamma[step] = 1 / sqrt(self.grown[candidate])
                fallen *= self.left[candidate] / gamma[step]
                step += 1
                if candidate // self.per_pole == self.infinity or step - first == min(width, self.infinity):
                    last[first:step] = step - 1
                    first = step
        return first

    @cython.cfunc
    @cython.nogil
    def _best(self, in_round: ConstIndices) -> Index:
        """The candidate that does best beside those of the open round, or -1 if none can be rated."""
        _combine_rows(self.demand, self.damping, self.left)
        _combine_rows(self.energy, self.growth, self.grown)
        best: Index = -1
        best_rate: float = INFINITY
        for pole in range(len(self.cost)):
            if not self._may_join(pole, in_round):
                continue
            for candidate in range(pole * self.per_pole, (pole + 1) * self.per_pole):
                left = self.left[candidate]
                rate = log(left * left * self.grown[candidate]) / self.cost[pole]
                if rate < best_rate:
                    best = candidate
                    best_rate = rate
        return best

    @cython.cfunc
    @cython.nogil
    def _take(self, candidate: Index) -> Void:
        """Go on to what the candidate leaves, with both sums at 1 again."""
        for point in range(len(self.demand)):
            self.demand[point] *= self.damping[point, candidate] / self.left[candidate]
        for mode in range(len(self.energy)):
            self.energy[mode] *= self.growth[mode, candidate] / self.grown[candidate]
        pole = candidate // self.per_pole
        if pole != self.infinity:
            self.cost[pole] = 1

    @cython.cfunc
    @cython.inline
    @cython.nogil
    def _may_join(self, pole: Index, in_round: ConstIndices) -> Flag:
        for k in range(len(in_round)):
            if pole == self.infinity or pole == in_round[k] // self.per_pole:
                return False
        return True


@cython.cfunc
@cython.nogil
def _combine_rows(weights: ConstVector, matrix: ConstMatrix, result: Vector) -> Void:
    """result = weights @ matrix"""
    for column in range(len(result)):
        result[column] = 0
    for row in range(len(weights)):
        weight = weights[row]
        for column in range(len(result)):
            result[column] += weight * matrix[row, column]
