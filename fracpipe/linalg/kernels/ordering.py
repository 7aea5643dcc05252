"""The approximate minimum degree ordering (Amestoy, Davis and Duff, 1996), under a budget."""

import cython
import numpy as np

from fracpipe.linalg.kernels.native import ConstIndices, Flag, Index, Indices, Nodes, NodeTable, Void, sqrt
from fracpipe.linalg.kernels.rows import NO_NODE, Rows
from fracpipe.linalg.kernels.team import Interrupt, current_interrupt


def minimum_degree(
    pattern: Rows, most_products: float, most_scanned: float, order: Nodes
) -> tuple[bool, int]:
    """Put into `order` the nodes of a symmetric pattern, so that their elimination causes little fill.

    It gives up once a factorization is sure to take more than `most_products` multiplications, or the search
    has read more than `most_scanned` entries. Returns whether it has finished, and how many entries it has
    read.
    """
    interrupt: Interrupt = current_interrupt.get()
    graph = _QuotientGraph(pattern, order)
    products = 0.0
    affordable: Flag = True
    with cython.nogil:
        searched = graph.set_hubs_aside(pattern)
        while affordable and graph.placed < searched and not interrupt.is_set():
            if graph.used + graph.n > len(graph.cliques):
                with cython.gil:
                    graph.make_room()
            pivot = graph.take_least_degree()
            degree: float = graph.least_degree
            products += graph.eliminate(pivot)
            # What is left has at least this degree, and so costs as much as a dense block of that size.
            affordable = products + degree * degree * degree / 6 <= most_products
            affordable = affordable and graph.scanned <= most_scanned
    interrupt.check()
    return affordable, graph.scanned


@cython.final
@cython.cclass
class _QuotientGraph:
    """An eliminated node becomes an element, which stands for the clique of its neighbours."""

    n: Index
    order: Nodes
    placed: Index
    scanned: Index
    # In the place of its row, a node lists its elements and then its neighbours.
    start: ConstIndices
    adjacent: Nodes
    length: Nodes
    elements: Nodes
    # An element lists its clique, of its `length`, in `cliques`.
    cliques: Nodes
    clique_start: Indices
    used: Index
    # How many nodes this one stands for, or 0 once it is merged or eliminated; and those, as a linked list.
    weight: Nodes
    next_member: Nodes
    last_member: Nodes
    # A node's approximate degree. For an element, the weight of its clique, or 0 once it is absorbed.
    degree: Nodes
    # For each degree, a doubly linked list of its nodes.
    least_degree: Index
    head: Nodes
    following: Nodes
    previous: Nodes
    # For the pivot at hand. The nodes of its clique have left those lists, so their links serve the buckets.
    visited_by: Nodes
    outside: Nodes
    bucket: Nodes
    compared: Nodes

    def __init__(self, pattern: Rows, order: Nodes) -> None:
        self.n = pattern.n
        self.order = order
        self.placed = self.scanned = self.used = self.least_degree = 0
        self.start = pattern.start
        self.adjacent = np.empty(pattern.start[self.n], np.int32)
        self.cliques = np.empty(len(self.adjacent) + 2 * self.n, np.int32)
        self.clique_start = np.empty(self.n, np.int64)
        counts: NodeTable = np.zeros((6, self.n), np.int32)
        self.length = counts[0]
        self.elements = counts[1]
        self.weight = counts[2]
        self.degree = counts[3]
        self.outside = counts[4]
        self.compared = counts[5]
        links: NodeTable = np.full((7, self.n), NO_NODE, np.int32)
        self.next_member = links[0]
        self.last_member = links[1]
        self.head = links[2]
        self.following = links[3]
        self.previous = links[4]
        self.visited_by = links[5]
        self.bucket = links[6]

    def make_room(self) -> None:
        larger_room = np.empty(2 * len(self.cliques), np.int32)
        larger_room[: self.used] = self.cliques[: self.used]
        self.cliques = larger_room

    @cython.cfunc
    @cython.nogil
    def set_hubs_aside(self, pattern: Rows) -> Index:
        """Hubs go last, since the search would scan each once for every neighbour.

        Returns how many are left.
        """
        for p in range(len(self.adjacent)):
            self.adjacent[p] = pattern.column[p]
        # The constants are a margin: few nodes of any graph have so many neighbours.
        hub_degree = 40 + 2 * sqrt(self.n) + 4.0 * len(self.adjacent) / self.n
        searched = self.n
        for i in range(self.n - 1, -1, -1):
            self.degree[i] = self.length[i] = self.start[i + 1] - self.start[i]
            self.last_member[i] = i
            if self.length[i] <= hub_degree:
                self.weight[i] = 1
                self._enqueue(i)
            else:
                searched -= 1
                self.order[searched] = i
        return searched

    @cython.cfunc
    @cython.nogil
    def take_least_degree(self) -> Index:
        while self.head[self.least_degree] == NO_NODE:
            self.least_degree += 1
        pivot = self.head[self.least_degree]
        self._dequeue(pivot)
        return pivot

    @cython.cfunc
    @cython.nogil
    def eliminate(self, pivot: Index) -> float:
        """Turn the pivot into an element.

        Returns about how many multiplications that costs a factorization.
        """
        first = self.used
        self._form_clique(pivot)
        end = self.used
        for c in range(first, end):
            self._weigh_elements(pivot, self.cliques[c])
        for c in range(first, end):
            self._prune(pivot, self.cliques[c])
        for c in range(first, end):
            if self.weight[self.cliques[c]]:
                self._merge_twins(self.previous[self.cliques[c]])

        clique_weight: Index = 0
        self.used = first
        for c in range(first, end):
            i: Index = self.cliques[c]
            if self.weight[i]:
                clique_weight += self.weight[i]
                self.cliques[self.used] = i
                self.used += 1
        i = pivot
        while i != NO_NODE:
            self.order[self.placed] = i
            self.placed += 1
            i = self.next_member[i]
        for c in range(first, self.used):
            i = self.cliques[c]
            self.degree[i] = min(self.degree[i] + clique_weight, self.n - self.placed) - self.weight[i]
            self._enqueue(i)

        width: float = self.weight[pivot]
        self.weight[pivot] = 0
        self.degree[pivot] = clique_weight
        self.clique_start[pivot] = first
        self.length[pivot] = self.used - first
        return width * (clique_weight * (clique_weight + width) + width * width / 3) / 2

    @cython.cfunc
    @cython.inline
    @cython.nogil
    def _form_clique(self, pivot: Index) -> Void:
        """Collect the pivot's neighbours and the cliques of its elements, which it absorbs."""
        first = self.start[pivot]
        self.visited_by[pivot] = pivot
        for p in range(first, first + self.elements[pivot]):
            element = self.adjacent[p]
            if self.degree[element]:
                for c in range(self.clique_start[element], self.clique_start[element] + self.length[element]):
                    self._collect(pivot, self.cliques[c])
            self.degree[element] = 0
        for p in range(first + self.elements[pivot], first + self.length[pivot]):
            self._collect(pivot, self.adjacent[p])

    @cython.cfunc
    @cython.inline
    @cython.nogil
    def _collect(self, pivot: Index, i: Index) -> Void:
        if self.weight[i] and self.visited_by[i] != pivot:
            self.visited_by[i] = pivot
            self.cliques[self.used] = i
            self.used += 1
            self._dequeue(i)

    @cython.cfunc
    @cython.inline
    @cython.nogil
    def _weigh_elements(self, pivot: Index, i: Index) -> Void:
        """Take node i from the weight that each of its elements has outside the pivot's clique."""
        weight = self.weight[i]
        for p in range(self.start[i], self.start[i] + self.elements[i]):
            element = self.adjacent[p]
            before = self.outside[element] if self.visited_by[element] == pivot else self.degree[element]
            self.outside[element] = before - weight
            self.visited_by[element] = pivot

    @cython.cfunc
    @cython.inline
    @cython.nogil
    def _prune(self, pivot: Index, i: Index) -> Void:
        """Drop from i's list what the new element covers, and file i under a checksum of the rest."""
        first = self.start[i]
        kept = first
        external_degree: Index = 0
        checksum: Index = 0
        self.scanned += self.length[i]
        for p in range(first, first + self.elements[i]):
            element = self.adjacent[p]
            if self.outside[element] <= 0:
                self.degree[element] = 0
            else:
                external_degree += self.outside[element]
                checksum += element
                self.adjacent[kept] = element
                kept += 1
        first_neighbour = kept
        for p in range(first + self.elements[i], first + self.length[i]):
            j = self.adjacent[p]
            if self.weight[j] and self.visited_by[j] != pivot:
                external_degree += self.weight[j]
                checksum += j
                self.adjacent[kept] = j
                kept += 1
        if kept == first:
            self._merge(pivot, i)
            return
        # There is room: the pivot, or an element that it absorbed, has just left the list.
        self.adjacent[kept] = self.adjacent[first_neighbour]
        self.adjacent[first_neighbour] = pivot
        self.elements[i] = first_neighbour + 1 - first
        self.length[i] = kept + 1 - first
        self.degree[i] = min(self.degree[i], external_degree)
        key = checksum % self.n
        self.previous[i] = key
        self.following[i] = self.bucket[key]
        self.bucket[key] = i

    @cython.cfunc
    @cython.inline
    @cython.nogil
    def _merge_twins(self, key: Index) -> Void:
        """Nodes with equal lists stay alike to the end, so one stands for them all."""
        i = self.bucket[key]
        while i != NO_NODE and self.following[i] != NO_NODE:
            if self.weight[i]:
                self._mark_list(i, True)
                j = self.following[i]
                while j != NO_NODE:
                    if self.weight[j] and self.length[j] == self.length[i] and self._list_is_marked(j):
                        self._merge(i, j)
                    j = self.following[j]
                self._mark_list(i, False)
            i = self.following[i]
        self.bucket[key] = NO_NODE

    @cython.cfunc
    @cython.inline
    @cython.nogil
    def _mark_list(self, i: Index, mark: Flag) -> Void:
        for p in range(self.start[i], self.start[i] + self.length[i]):
            self.compared[self.adjacent[p]] = mark

    @cython.cfunc
    @cython.inline
    @cython.nogil
    def _list_is_marked(self, i: Index) -> Flag:
        p = self.start[i]
        end = p + self.length[i]
        while p < end and self.compared[self.adjacent[p]]:
            p += 1
        return p == end

    @cython.cfunc
    @cython.inline
    @cython.nogil
    def _merge(self, into: Index, i: Index) -> Void:
        self.next_member[self.last_member[into]] = i
        self.last_member[into] = self.last_member[i]
        self.weight[into] += self.weight[i]
        self.weight[i] = 0

    @cython.cfunc
    @cython.inline
    @cython.nogil
    def _enqueue(self, i: Index) -> Void:
        degree = self.degree[i]
        head = self.head[degree]
        self.following[i] = head
        self.previous[i] = NO_NODE
        if head != NO_NODE:
            self.previous[head] = i
        self.head[degree] = i
        self.least_degree = min(self.least_degree, degree)

    @cython.cfunc
    @cython.inline
    @cython.nogil
    def _dequeue(self, i: Index) -> Void:
        following = self.following[i]
        previous = self.previous[i]
        if following != NO_NODE:
            self.previous[following] = previous
        if previous != NO_NODE:
            self.following[previous] = following
        else:
            self.head[self.degree[i]] = following
