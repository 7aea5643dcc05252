"""The line with the numbers of nodes and edges that many programs write above an edge list."""

import re
from typing import NamedTuple

from fracpipe.readers.edges import Edges
from fracpipe.readers.tables.heading import Heading

_WHOLE_NUMBER = re.compile(r"[0-9]{1,18}")


class Counts(NamedTuple):
    """`is_like_an_edge` where the line has as many cells as those below it."""

    nodes: int
    edges: int
    is_like_an_edge: bool

    def fit(self, edges: Edges) -> bool:
        """Whether these are the counts of the edges below, which may be listed both ways."""
        return edges.sources.size in (self.edges, 2 * self.edges) and len(edges.labels) <= self.nodes

    def are_certain(self, edges: Edges) -> bool:
        """As an edge, the line would lack a weight, or lead to a node far beyond all the others."""
        return self.fit(edges) and (not self.is_like_an_edge or self.edges > self.nodes + 1)

    def are_possible(self, edges: Edges) -> bool:
        """Among one or two edges, any small number would fit by chance."""
        return not self.is_like_an_edge or (self.fit(edges) and edges.sources.size == self.edges > 2)


def counts_in(cells: list[str], below: Heading) -> Counts | None:
    """A first row as `n m` or `n n m`, unless the rows right below it already show it to be an edge."""
    if not below.sample or not all(map(_WHOLE_NUMBER.fullmatch, cells)):
        return None
    if cells[:-1] not in ([cells[0]], [cells[0]] * 2):
        return None
    counts = Counts(int(cells[0]), int(cells[-1]), any(len(row.cells) == len(cells) for row in below.sample))
    nodes = [int(cell) for end in (0, 1) for cell in below.cells(end) if _WHOLE_NUMBER.fullmatch(cell)]
    return None if counts.is_like_an_edge and max(nodes, default=0) > counts.nodes else counts
