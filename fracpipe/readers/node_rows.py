"""Which row of a table of nodes belongs to which node of the graph."""

import re
from collections.abc import Sequence

import numpy as np

from fracpipe.graph.labels import LabelIndex, are_row_numbers
from fracpipe.graph.totals import without_total
from fracpipe.readers.edges import Edges
from fracpipe.readers.input_file import InputFile, listing, quoted
from fracpipe.readers.labels import relabel
from fracpipe.readers.numbers import is_number
from fracpipe.readers.tables.heading import Heading
from fracpipe.readers.tables.table import Row

# What atlases call the voxels that belong to no region.
_BACKGROUND = re.compile(
    r"(?i)(background|unknown|unlabell?ed|unclassified)\b.*|clear label|none|null|bg|\?+"
)


def rows_of_nodes(
    file: InputFile, edges: Edges, table: Heading, keys: Sequence[int]
) -> tuple[int | None, list[Row]]:
    """The one of the columns `keys` that has the graph's labels, if any does, and the row of each node.

    A list of edges gains the nodes that only the table has.
    """
    index = LabelIndex(edges.labels)
    size = len(edges.labels)
    table = _without_background(file, table, index, size)
    is_numbered = are_row_numbers(edges.labels)
    has_columns = any(len(row.cells) > 1 for row in table.sample)
    if is_numbered and has_columns and len(table.sample) == size:
        for key in keys:
            # The two files may count from 0 and from 1.
            for first in (0, 1):
                places = LabelIndex(range(first, first + size)).match(table.cells(key))
                if set(places) == set(range(size)):
                    return key, [table.sample[row] for row in np.argsort(np.array(places))]
    # The numbers that a matrix's rows were given in reading are no labels.
    matches = {} if isinstance(edges.labels, range) else {key: index.match(table.cells(key)) for key in keys}
    found = {key: len(set(places) - {None}) for key, places in matches.items()}
    if any(found.values()):
        key = max(found, key=found.__getitem__)
        return key, _rows_by_label(file, edges, table, key, matches[key])
    if not (is_numbered or edges.is_matrix):
        raise file.error(
            f"no column has the labels of the graph's nodes, such as {listing(list(edges.labels)[:3])}"
        )
    if len(table.sample) != size:
        raise file.error(
            f"it lists {len(table.sample)} nodes, but the graph has {size}, so no row is sure of its node; "
            "keep a row for each node, below a header such as 'name' or none"
        )
    return None, table.sample


def _without_background(file: InputFile, table: Heading, index: LabelIndex, size: int) -> Heading:
    """An atlas begins with a row 0 for its background, which a graph of its regions lacks."""
    line, cells = table.sample[0]
    name = next(filter(_BACKGROUND.fullmatch, cells), None)
    if name is None or len(table.sample) <= size or index.find(name) is not None:
        return table
    if len(table.sample) > size + 1 and index.find(cells[0]) is not None:
        return table
    file.notice(f"{quoted(name)} is the background of an atlas, and was left out", line)
    return Heading(table.names, table.sample[1:])


def _rows_by_label(
    file: InputFile, edges: Edges, table: Heading, key: int, places: list[int | None]
) -> list[Row]:
    rows: dict[int, Row] = {}
    strays: dict[str, Row] = {}
    for cell, place, row in zip(table.cells(key), places, table.sample, strict=True):
        earlier = strays.setdefault(cell, row) if place is None else rows.setdefault(place, row)
        if earlier is not row and cell:
            raise file.error(f"the node {quoted(cell)} has a row on line {earlier.line} already", row.line)
    labels = list(map(str, edges.labels))
    if lacking := [label for place, label in enumerate(labels) if place not in rows]:
        hint = f", and the graph has no node {listing(strays)}" if strays else ""
        raise file.error(f"it has no row for the node {listing(lacking)}{hint}")
    ordered = [rows[place] for place in range(len(labels))]
    unlinked = without_total([cell for cell in strays if cell])
    if not unlinked:
        return ordered
    first = strays[unlinked[0]]
    if edges.is_matrix or not edges.lacks_unlinked_nodes:
        file.notice(f"rows that match no node were left out: {listing(unlinked)}", first.line)
        return ordered
    if first is table.sample[0] and not table.names and not is_number(unlinked[0]):
        cause = f"{quoted(unlinked[0])} may be a header or a node without an edge"
        raise file.error(f"{cause}; begin the file with a header such as 'name'", first.line)
    ordered += [strays[cell] for cell in unlinked]
    return [ordered[row] for row in np.argsort(relabel(edges, labels + unlinked))]
