"""The line with the numbers of nodes and edges that many programs write above an edge list."""

import re
from typing import NamedTuple

from fracpipe.readers.edges import Edges
from fracpipe.readers.input_file import InputFile
from fracpipe.readers.labels import add_unlinked_nodes
from fracpipe.readers.tables.heading import HEADER_OR_NOT, Heading

_COUNTS = re.compile(r"([0-9]{1,18})(?: \1)? ([0-9]{1,18})")


class Counts(NamedTuple):
    """`is_like_an_edge` where the line has as many cells as those `below` it."""

    nodes: int
    edges: int
    is_like_an_edge: bool
    below: Heading

    def may_count(self, edges: Edges) -> bool:
        """Whether the first of these edges counts the others. Among one or two, that would be chance."""
        others = edges.sources.size - 1
        # The line itself adds up to two labels, and a list may have each edge both ways.
        fits_both_ways = others == 2 * self.edges > 2 * self.nodes
        return len(edges.labels) <= self.nodes + 2 and (others == self.edges > 2 or fits_both_ways)

    def apply(self, file: InputFile, edges: Edges) -> None:
        """Give the edges below the line their unlinked nodes, and ask if it may be an edge after all."""
        fits = edges.sources.size in (self.edges, 2 * self.edges)
        fits = fits and (len(edges.labels) == self.nodes or add_unlinked_nodes(file, edges, self.nodes))
        # As an edge, it would lead to a node beyond all the others.
        is_certain = fits and (not self.is_like_an_edge or self.edges > self.nodes + 1)
        if not (is_certain or file.options.header):
            file.ask("the first row may be an edge, or the numbers of nodes and edges", HEADER_OR_NOT)


def counts_in(file: InputFile, heading: Heading) -> Counts | None:
    """A first row of the form `n m` or `n n m`."""
    if file.options.header is False or not heading.sample or (heading.names and not file.options.header):
        return None
    cells = heading.names or heading.sample[0].cells
    below = heading.sample if heading.names else heading.sample[1:]
    found = _COUNTS.fullmatch(" ".join(cells))
    if not (found and below):
        return None
    is_like_an_edge = any(len(row.cells) == len(cells) for row in below)
    return Counts(int(found[1]), int(found[2]), is_like_an_edge, Heading([], below))
