"""The symbolic factorization: from an ordering to the shape of the factors."""

import cython
import numpy as np

from fracpipe.linalg.kernels.native import (
    Constant,
    ConstIndices,
    ConstNodes,
    Flag,
    Index,
    Indices,
    Nodes,
    NodeTable,
    Void,
    sort_nodes,
)
from fracpipe.linalg.kernels.rows import NO_NODE, Rows

WIDEST_PANEL = cython.declare(Constant, 128)
# Panels get room for so many times as many rows as the matrix has entries, and again if that is too little.
# Pages that are never written cost nothing, so a generous guess is cheap.
_ROOM_TO_GROW = cython.declare(Constant, 16)
_MOST_SORTED_BY_INSERTION = cython.declare(Constant, 48)


@cython.final
@cython.cclass
class Panels:
    """The shape of a triangular factor, whose columns are grouped into dense panels (relaxed supernodes).

    Panel s has the columns from `first[s]` on, and the rows from `row[row_start[s]]` on. Its own columns are
    the first of those rows. Its entries lie column by column, from `value_start[s]` on.
    """

    count: Index
    tallest: Index
    first: ConstNodes
    row_start: ConstIndices
    row: ConstNodes
    value_start: Indices

    def __init__(self, first: ConstNodes, row_start: ConstIndices, row: ConstNodes) -> None:
        self.count = len(first) - 1
        self.first = first
        self.row_start = row_start
        self.row = row
        self.tallest = 0
        self.value_start = np.zeros(self.count + 1, np.int64)
        for s in range(self.count):
            self.tallest = max(self.tallest, self.height(s))
            self.value_start[s + 1] = self.value_start[s] + self.width(s) * self.height(s)

    def sizes(self) -> tuple[int, float, float]:
        """A factor's entries, the multiplications that make it, and the entries of its panels' updates."""
        multiplications = 0.0
        updated = 0.0
        for s in range(self.count):
            mean_height = self.height(s) - self.width(s) / 2.0
            triangle = mean_height * mean_height / 2
            updated += triangle
            multiplications += self.width(s) * triangle
        return int(self.value_start[self.count]), multiplications, updated

    @cython.cfunc
    @cython.inline
    @cython.nogil
    def width(self, s: Index) -> Index:
        return self.first[s + 1] - self.first[s]

    @cython.cfunc
    @cython.inline
    @cython.nogil
    def height(self, s: Index) -> Index:
        return self.row_start[s + 1] - self.row_start[s]

    @cython.cfunc
    @cython.inline
    @cython.nogil
    def begins_component(self, s: Index) -> Flag:
        """A strong component ends with the panel that has no rows below its own columns."""
        return s == 0 or self.row[self.row_start[s] - 1] < self.first[s]


def postorder(pattern: Rows, order: Nodes) -> int:
    """Rearrange `order` so that each subtree of the elimination tree is consecutive.

    Returns the tree's height.
    """
    n = pattern.n
    table: NodeTable = np.empty((5, n), np.int32)
    given = table[0]
    parent = table[1]
    size = table[2]
    free_end = table[3]
    depth = table[4]
    height: Index = 0
    with cython.nogil:
        for k in range(n):
            given[k] = order[k]
        _elimination_tree(pattern, given, parent, table[2], table[3])
        size[:] = 1
        for k in range(n):
            if parent[k] != NO_NODE:
                size[parent[k]] += size[k]
        # From the roots down, each subtree takes the last places that its parent has left.
        free_end_of_roots = n
        for k in range(n - 1, -1, -1):
            if parent[k] == NO_NODE:
                free_end[k] = free_end_of_roots - 1
                free_end_of_roots -= size[k]
                depth[k] = 1
            else:
                free_end[k] = free_end[parent[k]] - 1
                free_end[parent[k]] -= size[k]
                depth[k] = depth[parent[k]] + 1
            order[free_end[k]] = given[k]
            height = max(height, depth[k])
    return height


@cython.cfunc
@cython.nogil
def _elimination_tree(
    pattern: Rows, order: ConstNodes, parent: Nodes, position: Nodes, ancestor: Nodes
) -> Void:
    """Liu's algorithm, with path compression. The last two arrays are scratch."""
    for k in range(pattern.n):
        position[order[k]] = k
    for k in range(pattern.n):
        parent[k] = ancestor[k] = NO_NODE
        for p in range(pattern.start[order[k]], pattern.start[order[k] + 1]):
            i = position[pattern.column[p]]
            while i != NO_NODE and i < k:
                above = ancestor[i]
                ancestor[i] = k
                if above == NO_NODE:
                    parent[i] = k
                i = above


def find_panels(pattern: Rows, order: ConstNodes, position: ConstNodes) -> Panels:
    """The shape of the factors of a symmetric pattern, in a postorder and with its inverse permutation."""
    finder = _PanelFinder(pattern.n, pattern.start[pattern.n])
    with cython.nogil:
        for j in range(pattern.n):
            if finder.used + pattern.n > len(finder.row):
                with cython.gil:
                    finder.make_room()
            finder.list_rows(pattern, j, order[j], position)
            finder.place_column(j)
        finder.close_panel(pattern.n)
    return Panels(
        finder.first[: finder.current + 1], finder.row_start[: finder.current + 1], finder.row[: finder.used]
    )


@cython.final
@cython.cclass
class _PanelFinder:
    """Takes the columns in turn. Each joins the `current` panel, or closes it and begins the next."""

    first: Nodes
    row_start: Indices
    row: Nodes
    current: Index
    used: Index
    zeros: Index
    # The `count` rows of the column at hand, apart from those that it inherits from the current panel.
    rows: Nodes
    count: Index
    # By row: the last panel and the last column that have listed it.
    listed_in: Nodes
    seen_by: Nodes
    # By column, a linked list of the closed panels whose first row below their own columns it is.
    child: Nodes
    sibling: Nodes

    def __init__(self, n: Index, entries: Index) -> None:
        self.first = np.zeros(n + 1, np.int32)
        self.row_start = np.zeros(n + 1, np.int64)
        self.row = np.empty(_ROOM_TO_GROW * (entries + n), np.int32)
        self.current = self.used = self.zeros = self.count = 0
        table: NodeTable = np.full((5, n), NO_NODE, np.int32)
        self.rows = table[0]
        self.listed_in = table[1]
        self.seen_by = table[2]
        self.child = table[3]
        self.sibling = table[4]

    def make_room(self) -> None:
        larger_room = np.empty(_ROOM_TO_GROW * len(self.row), np.int32)
        larger_room[: self.used] = self.row[: self.used]
        self.row = larger_room

    @cython.cfunc
    @cython.inline
    @cython.nogil
    def list_rows(self, pattern: Rows, j: Index, node: Index, position: ConstNodes) -> Void:
        """Column j has its own later neighbours, and the rows of its children."""
        self.count = 0
        self._list_row(j, j)
        for p in range(pattern.start[node], pattern.start[node + 1]):
            i = position[pattern.column[p]]
            if i > j:
                self._list_row(j, i)
        s = self.child[j]
        while s != NO_NODE:
            self._inherit_rows(j, s)
            s = self.sibling[s]

    @cython.cfunc
    @cython.inline
    @cython.nogil
    def place_column(self, j: Index) -> Void:
        is_parent: Flag = self.listed_in[j] == self.current
        if j > 0 and not (is_parent and self._joins(j)):
            s = self.current
            self.close_panel(j)
            first_below = self.row_start[s] + j - self.first[s]
            if is_parent:
                self._inherit_rows(j, s)
            elif first_below < self.used:
                self.sibling[s] = self.child[self.row[first_below]]
                self.child[self.row[first_below]] = s
        for k in range(self.count):
            i = self.rows[k]
            if self.listed_in[i] != self.current:
                self.listed_in[i] = self.current
                self.row[self.used] = i
                self.used += 1

    @cython.cfunc
    @cython.inline
    @cython.nogil
    def close_panel(self, j: Index) -> Void:
        """Sort its rows, and begin the next panel at column j."""
        first = self.row_start[self.current]
        if self.used - first > _MOST_SORTED_BY_INSERTION:
            sort_nodes(self.row[first : self.used])
        else:
            for p in range(first + 1, self.used):
                i = self.row[p]
                place = p
                while place > first and self.row[place - 1] > i:
                    self.row[place] = self.row[place - 1]
                    place -= 1
                self.row[place] = i
        self.current += 1
        self.zeros = 0
        self.first[self.current] = j
        self.row_start[self.current] = self.used

    @cython.cfunc
    @cython.inline
    @cython.nogil
    def _joins(self, j: Index) -> Flag:
        """A few stored zeros are a small price for wider panels, which run at the speed of dense products."""
        new_rows: Index = 0
        for k in range(self.count):
            new_rows += self.listed_in[self.rows[k]] != self.current
        width = j - self.first[self.current]
        height = self.used - self.row_start[self.current] + new_rows
        zeros = self.zeros + new_rows * width
        entries_per_zero = 8 if height > 40 else 16
        if width >= WIDEST_PANEL or zeros * entries_per_zero > width * height:
            return False
        self.zeros = zeros
        return True

    @cython.cfunc
    @cython.inline
    @cython.nogil
    def _inherit_rows(self, j: Index, s: Index) -> Void:
        for p in range(self.row_start[s] + self.first[s + 1] - self.first[s], self.row_start[s + 1]):
            if self.seen_by[self.row[p]] != j:
                self._list_row(j, self.row[p])

    @cython.cfunc
    @cython.inline
    @cython.nogil
    def _list_row(self, j: Index, i: Index) -> Void:
        self.seen_by[i] = j
        self.rows[self.count] = i
        self.count += 1
