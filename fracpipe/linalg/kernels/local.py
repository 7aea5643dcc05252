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
    than `least` has for that power. No `room` nodes have more than `most_edges` jumps.

    The edges out of the reached nodes are copied into one list, whose *inner* ones come first: those that end
    at a reached node. A pass over these has no branch to mispredict, unlike one that goes node by node.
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
    edges: Index
    inner_edges: Index
    # An edge begins at a place among the reached nodes. It ends at one too if it is inner, or else at a node.
    edge_start: Nodes
    edge_end: Nodes
    edge_weight: Vector

    def __init__(
        self,
        jumps: Rows,
        staying: ConstVector,
        weights: ConstMatrix,
        least: ConstVector,
        room: Index,
        most_edges: Index,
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
        self.edge_start = np.empty(most_edges, np.int32)
        self.edge_end = np.empty(most_edges, np.int32)
        self.edge_weight = np.empty(most_edges)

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
        self.edges = 0
        self.inner_edges = 0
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
        for place in range(self.reached):
            self.mass[place] = self.next_mass[place]
            self.next_mass[place] *= self.staying[nodes[place]]
        self.visited += self.edges
        lost = 0.0
        for edge in range(self.inner_edges, self.edges):
            end = self.edge_end[edge]
            if not self.number[end]:
                flow = self.edge_weight[edge] * self.mass[self.edge_start[edge]]
                if flow < self.least[power]:
                    lost += flow
                    continue
                if self.reached == self.room:
                    return False
                self._reach(end, nodes)
            self._make_inner(edge)
        dropped[power] = lost
        for edge in range(self.inner_edges):
            self.next_mass[self.edge_end[edge]] += self.edge_weight[edge] * self.mass[self.edge_start[edge]]
        return True

    @cython.cfunc
    @cython.inline
    @cython.nogil
    def _reach(self, node: Index, nodes: Nodes) -> Void:
        for p in range(self.jumps.start[node], self.jumps.start[node + 1]):
            self.edge_start[self.edges] = self.reached
            self.edge_end[self.edges] = self.jumps.column[p]
            self.edge_weight[self.edges] = self.jumps.weight[p]
            self.edges += 1
        nodes[self.reached] = node
        self.next_mass[self.reached] = 0
        self.reached += 1
        self.number[node] = self.reached

    @cython.cfunc
    @cython.inline
    @cython.nogil
    def _make_inner(self, edge: Index) -> Void:
        """Swap an edge, whose end has been reached, with the first one that is not inner."""
        first = self.inner_edges
        end = self.edge_end[edge]
        self.edge_end[edge] = self.edge_end[first]
        self.edge_end[first] = self.number[end] - 1
        self.edge_start[edge], self.edge_start[first] = self.edge_start[first], self.edge_start[edge]
        self.edge_weight[edge], self.edge_weight[first] = self.edge_weight[first], self.edge_weight[edge]
        self.inner_edges += 1
