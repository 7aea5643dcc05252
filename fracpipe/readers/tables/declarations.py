"""What the comments at the top of a SNAP or KONECT edge list declare."""

import re
from dataclasses import dataclass

import numpy as np

from fracpipe.readers.edges import Edges
from fracpipe.readers.input_file import InputFile
from fracpipe.readers.labels import add_unlinked_nodes
from fracpipe.readers.numbers import Cells, to_numbers

_KONECT_KIND = re.compile(r"%\s*(sym|asym|bip)\b\s*(\w*)", re.IGNORECASE)
_KONECT_COUNTS = re.compile(r"%\s*(\d{1,30})(?:\s+(\d{1,30})\s+(\d{1,30}))?$", re.ASCII)
_UNWEIGHTED = ("unweighted", "positive")
_SNAP_KIND = re.compile(r"[#%]\s*(un)?directed(\s+(multi)?(graph|network)\b|\s*$)", re.IGNORECASE)
_SNAP_COUNTS = re.compile(r"[#%]\s*nodes:\s*\d+,?\s+edges:\s*(\d{1,30})\s*$", re.IGNORECASE | re.ASCII)


@dataclass
class Declared:
    directed: bool | None = None
    is_multigraph: bool | None = None
    edge_count: int = 0
    # KONECT's nodes are numbered from 1 to these counts, on the left side and on the right.
    node_counts: tuple[int, int] = (0, 0)
    bipartite: bool = False
    konect_weights: str = ""

    @property
    def describes_an_edge_list(self) -> bool:
        return bool(self.edge_count or self.konect_weights or self.bipartite)

    def column_names(self, width: int) -> list[str]:
        """KONECT's columns are fixed, but copies of its unweighted graphs may have times in the third."""
        if not self.konect_weights or width > 4 or (width == 3 and self.konect_weights in _UNWEIGHTED):
            return []
        return ["from", "to", "" if self.konect_weights == "unweighted" else "weight", "timestamp"][:width]

    def apply(self, file: InputFile, edges: Edges, times: Cells | None) -> None:
        """`times` is the fourth column, if there is one."""
        listed = edges.sources.size
        if listed < self.edge_count:
            raise file.error(
                f"the file is cut short: it declares {self.edge_count} edges and ends after {listed}; "
                "if you shortened it on purpose, delete the comment with the count",
                None if edges.lines is None else int(edges.lines[-1]),
            )
        edges.directed = self.directed
        edges.is_multigraph = self.is_multigraph
        if self.bipartite:
            _separate_sides(file, edges, self.node_counts)
        elif any(self.node_counts):
            add_unlinked_nodes(file, edges, max(self.node_counts))
        if self.konect_weights == "dynamic" and edges.weights is not None:
            _keep_final_state(file, edges, times)


def declared_in(comments: list[str]) -> Declared:
    if comments and (kind := _KONECT_KIND.match(comments[0])):
        structure = kind[1].lower()
        declared = Declared(structure == "asym", bipartite=structure == "bip", konect_weights=kind[2].lower())
        if declared.konect_weights:
            declared.is_multigraph = declared.konect_weights.startswith(("positive", "multi"))
        if len(comments) > 1 and (counts := _KONECT_COUNTS.match(comments[1])):
            declared.edge_count = int(counts[1])
            declared.node_counts = (int(counts[2] or 0), int(counts[3] or 0))
        return declared
    declared = Declared()
    for comment in reversed(comments):
        if kind := _SNAP_KIND.match(comment):
            declared.directed = not kind[1]
            declared.is_multigraph = True if kind[3] else False if "saved once" in comment else None
        elif counts := _SNAP_COUNTS.match(comment):
            declared.edge_count = int(counts[1])
    return declared


def _keep_final_state(file: InputFile, edges: Edges, times: Cells | None) -> None:
    """Each row adds an edge with +1 or removes it with -1, and the last that befalls an edge counts."""
    assert edges.weights is not None and edges.lines is not None
    if not np.isin(edges.weights, (1, -1)).all():
        line = int(edges.lines[int(np.isin(edges.weights, (1, -1)).argmin())])
        raise file.error("in a dynamic graph, each row must add an edge with +1 or remove it with -1", line)
    ends = np.array([edges.sources, edges.targets], dtype=np.int64)
    ends = ends if edges.directed else np.sort(ends, axis=0)
    keys = ends[0] << 32 | ends[1]
    order = np.lexsort([keys] if times is None else [to_numbers(file, times, edges.lines, what="time"), keys])
    last = order[np.diff(keys[order], append=-1) != 0]
    kept = np.sort(last[edges.weights[last] > 0])
    edges.sources, edges.targets, edges.weights = edges.sources[kept], edges.targets[kept], None
    file.notice("the graph changes over time; it was read as it stands after the last addition or removal")


def _separate_sides(file: InputFile, edges: Edges, sizes: tuple[int, int]) -> None:
    """Each side of a bipartite graph has its own node 1, and its own nodes without an edge."""
    sides = []
    for ends, size in zip((edges.sources, edges.targets), sizes, strict=True):
        nodes, rows = np.unique(ends, return_inverse=True)
        sides.append(Edges([edges.labels[node] for node in nodes], rows, rows))
        add_unlinked_nodes(file, sides[-1], size)
    left, right = sides
    edges.labels = [f"L{label}" for label in left.labels] + [f"R{label}" for label in right.labels]
    edges.sources = left.sources
    edges.targets = right.sources + len(left.labels)
