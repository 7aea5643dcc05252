"""Uniformization from single nodes, which touches only the nodes that each one's mass reaches."""

import cython
import numpy as np

from fracpipe.linalg.kernels.native import (
    ConstMatrix,
    ConstNodes,
    ConstVector,
    Flag,
    Index,
    Matrix,
    Nodes,
    NodeTable,
    Vector,
    Void,
)
from fracpipe.linalg.kernels.rows import Rows


@cython.final
@cython.cclass
class LocalWalk:
    """Sums the powers of a stochastic matrix, applied to a point source, with `weights` by power and case.

    In a step, the fraction `staying` of a node's mass stays there, and the rest follows the `jumps`. A source
    may reach `room` nodes. So that it reaches few, a jump to a new node is dropped if it carries less mass
    than `least` has for that power.
    """

    jumps: Rows
    staying: ConstVector
    weights: ConstMatrix
    least: ConstVector
    room: Index
    visited: Index
    # The nodes that the present source has reached are numbered from 1, and any other has the number 0.
    number: Nodes
    reached: Index
    mass: Vector
    next_mass: Vector

    def __init__(
        self, jumps: Rows, staying: ConstVector, weights: ConstMatrix, least: ConstVector, room: Index
    ) -> None:
        self.jumps = jumps
        self.staying = staying
        self.weights = weights
        self.least = least
        self.room = room
        self.visited = 0
        self.number = np.zeros(jumps.n, np.int32)
        self.mass = np.empty(room)
        self.next_mass = np.empty(room)

    def spread(self, sources: ConstNodes, nodes: NodeTable, sums: Matrix, dropped: Matrix) -> int:
        """Fill a row of the three tables for each source. Returns how many edges it has followed.

        `nodes` gets those that were reached, the source first. `sums` must be 0, and gets their values, case
        after case. `dropped` must be 0 too, and gets the mass that was lost to each power. If there is too
        little room, that is all the mass.
        """
        with cython.nogil:
            for k in range(len(sources)):
                if not self._from_source(sources[k], nodes[k], sums[k], dropped[k]):
                    dropped[k, 0] = 1
                for place in range(self.reached):
                    self.number[nodes[k, place]] = 0
        return self.visited

    @cython.cfunc
    @cython.nogil
    def _from_source(self, source: Index, nodes: Nodes, sums: Vector, dropped: Vector) -> Flag:
        self.reached = 0
        self._reach(source, nodes)
        self.next_mass[0] = 1
        for power in range(self.weights.shape[0]):
            if power and not self._jump(power, nodes, dropped):
                return False
            for case in range(self.weights.shape[1]):
                for place in range(self.reached):
                    sums[case * self.room + place] += self.weights[power, case] * self.next_mass[place]
        return True

    @cython.cfunc
    @cython.inline
    @cython.nogil
    def _jump(self, power: Index, nodes: Nodes, dropped: Vector) -> Flag:
        """Take the mass on to this power. Returns whether there was room."""
        before = self.reached
        for place in range(before):
            self.mass[place] = self.next_mass[place]
            self.next_mass[place] *= self.staying[nodes[place]]
        for place in range(before):
            i = nodes[place]
            self.visited += self.jumps.start[i + 1] - self.jumps.start[i]
            for p in range(self.jumps.start[i], self.jumps.start[i + 1]):
                j = self.jumps.column[p]
                flow = self.jumps.weight[p] * self.mass[place]
                if not self.number[j]:
                    if flow < self.least[power]:
                        dropped[power] += flow
                        continue
                    if self.reached == self.room:
                        return False
                    self._reach(j, nodes)
                self.next_mass[self.number[j] - 1] += flow
        return True

    @cython.cfunc
    @cython.inline
    @cython.nogil
    def _reach(self, node: Index, nodes: Nodes) -> Void:
        nodes[self.reached] = node
        self.next_mass[self.reached] = 0
        self.reached += 1
        self.number[node] = self.reached
