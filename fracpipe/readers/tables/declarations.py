"""What the comments at the top of a SNAP or KONECT edge list declare."""

import re
from dataclasses import dataclass

import numpy as np

from fracpipe.readers.edges import Edges
from fracpipe.readers.input_file import InputFile
from fracpipe.readers.numbers import Cells, to_numbers

_KONECT_KIND = re.compile(r"%\s*(sym|asym|bip)\b\s*(\w*)", re.IGNORECASE)
_KONECT_COUNTS = re.compile(r"%\s*(\d{1,30})(?:\s+(\d{1,30})\s+(\d{1,30}))?$", re.ASCII)
_UNWEIGHTED = ("unweighted", "positive")
_SNAP_KIND = re.compile(r"[#%]\s*(un)?directed(\s+(graph|network)\b|\s*$)", re.IGNORECASE)
_SNAP_COUNTS = re.compile(r"[#%]\s*nodes:\s*\d+,?\s+edges:\s*(\d{1,30})\s*$", re.IGNORECASE | re.ASCII)


@dataclass
class Declared:
    directed: bool | None = None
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
        return ["from", "to", "" if self.konect_weights == "unweighted" else "weight", "time"][:width]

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
        is_numbered = any(self.node_counts) and self._number_from_one(file, edges)
        if self.bipartite and not is_numbered:
            _separate_sides(edges)
        if self.konect_weights == "dynamic" and edges.weights is not None:
            _keep_final_state(file, edges, times)
        elif self.konect_weights == "positive" and (
            edges.weights is not None or file.options.repeats != "once"
        ):
            edges.is_multigraph = True
            edges.weights = np.ones(listed) if edges.weights is None else edges.weights
            file.facts["weights"] = "the number of parallel edges"

    def _number_from_one(self, file: InputFile, edges: Edges) -> bool:
        """Take the declared nodes, those without an edge too, if the edges fit them."""
        if not all(re.fullmatch(r"[1-9][0-9]{0,8}", str(label)) for label in edges.labels):
            return False
        numbers = np.array(edges.labels, dtype=np.int32)
        sources, targets = numbers[edges.sources], numbers[edges.targets]
        left, right = self.node_counts if self.bipartite else (max(self.node_counts),) * 2
        if sources.max() > left or targets.max() > right:
            return False
        size = left + right if self.bipartite else left
        file.check_shape(size, size, 2)
        edges.sources, edges.targets = sources - 1, targets - 1 + (left if self.bipartite else 0)
        sides = (("L", left), ("R", right)) if self.bipartite else (("", left),)
        edges.labels = [f"{side}{number}" for side, count in sides for number in range(1, count + 1)]
        return True


def declared_in(comments: list[str]) -> Declared:
    if comments and (kind := _KONECT_KIND.match(comments[0])):
        structure = kind[1].lower()
        declared = Declared(structure == "asym", bipartite=structure == "bip", konect_weights=kind[2].lower())
        if len(comments) > 1 and (counts := _KONECT_COUNTS.match(comments[1])):
            declared.edge_count = int(counts[1])
            declared.node_counts = (int(counts[2] or 0), int(counts[3] or 0))
        return declared
    directed = next((not kind[1] for kind in map(_SNAP_KIND.match, comments) if kind), None)
    return Declared(
        directed, next((int(counts[1]) for counts in map(_SNAP_COUNTS.match, comments) if counts), 0)
    )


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


def _separate_sides(edges: Edges) -> None:
    """Each side of a bipartite graph has its own node 1."""
    left, sources = np.unique(edges.sources, return_inverse=True)
    right, targets = np.unique(edges.targets, return_inverse=True)
    edges.labels = [
        f"{side}{edges.labels[row]}" for side, rows in (("L", left), ("R", right)) for row in rows
    ]
    edges.sources, edges.targets = sources, targets + left.size
