"""Which row of a table of nodes belongs to which node of the graph."""

import re
from collections.abc import Sequence

import numpy as np

from fracpipe.graph.labels import LabelIndex, are_made_up, are_row_numbers
from fracpipe.graph.totals import without_total
from fracpipe.graph.weights import words
from fracpipe.readers.edges import Edges
from fracpipe.readers.input_file import InputFile, listing, quoted
from fracpipe.readers.labels import relabel
from fracpipe.readers.names import name_columns
from fracpipe.readers.numbers import is_number
from fracpipe.readers.tables.heading import Heading
from fracpipe.readers.tables.table import Row

_ID = re.compile(r"\b(id|osmid|index|node|number|no|nr)$")
# What atlases call the voxels that belong to no region.
_BACKGROUND = re.compile(
    r"(?i)(background|unknown|unlabell?ed|unclassified)\b.*|clear label|none|null|bg|\?+( .*)?"
)


def rows_of_nodes(
    file: InputFile, edges: Edges, table: Heading, keys: Sequence[int], *, may_go_by_place: bool
) -> tuple[int | None, list[Row]]:
    """The one of the columns `keys` that has the graph's labels, if any does, and the row of each node.

    A list of edges gains the nodes that only the table has. A matrix with words for labels goes by place
    only if it `may_go_by_place`.
    """
    index = LabelIndex(edges.labels)
    size = len(edges.labels)
    table = _without_background(file, table, index, size)
    is_numbered = are_row_numbers(edges.labels)
    # Names that are numbers, in a list of their own, are no ids for a matrix.
    if isinstance(edges.labels, range) and table.width == 1:
        keys = ()
    matches = {key: _places(edges, index, table.cells(key), is_numbered=is_numbered) for key in keys}
    found = {key: len(set(places) - {None}) for key, places in matches.items()}
    complete = {key: matches[key] for key in matches if found[key] == size}
    if complete:
        key = _sure_key(file, table, complete, is_matrix=isinstance(edges.labels, range))
        return key, _rows_by_label(file, edges, table, key, matches[key])
    # Any column of small numbers meets a few labels by chance.
    likely = [
        key for key in found if found[key] and (key in (0, *name_columns(table.names)) or table.is_text(key))
    ]
    if likely:
        key = max(likely, key=found.__getitem__)
        return key, _rows_by_label(file, edges, table, key, matches[key])
    has_no_words = are_made_up(edges.labels) or all(map(is_number, map(str, edges.labels)))
    if not (is_numbered or (edges.is_matrix and (has_no_words or may_go_by_place))):
        hint = (
            "; if its rows are in the matrix's order, name the column of names with `labels=`"
            * edges.is_matrix
        )
        raise file.error(f"no column has the graph's labels, such as {listing(list(edges.labels)[:3])}{hint}")
    if len(table.sample) != size:
        raise file.error(
            f"it lists {len(table.sample)} nodes, but the graph has {size}, so no row is sure of its node; "
            "keep a row for each node, below a header such as 'name' or none"
        )
    return None, table.sample


def _places(edges: Edges, index: LabelIndex, cells: list[str], *, is_numbered: bool) -> list[int | None]:
    """The node that each cell names."""
    size = len(edges.labels)
    # The two files may count from 0 and from 1.
    for first in (0, 1) if is_numbered and len(cells) == size else ():
        places = LabelIndex(range(first, first + size)).match(cells)
        if set(places) == set(range(size)):
            return places
    # The numbers that a matrix's rows were given in reading are no labels.
    return [None] * len(cells) if isinstance(edges.labels, range) else index.match(cells)


def _sure_key(
    file: InputFile, table: Heading, matches: dict[int, list[int | None]], *, is_matrix: bool
) -> int:
    """Of the columns that name every node, the one that is headed so or stands first, if they disagree."""
    ids = [key for key in matches if table.names and _ID.search(words(table.names[key]))]
    named = [key for key in name_columns(table.names) if key in matches]
    first = [key for key in matches if key == 0 and table.names[:1] != [""]]
    keys = ids or named[:1] or first or list(matches)
    orders = {tuple(matches[key]) for key in keys}
    if is_matrix and not (ids or named or first):
        # The rows may as well stand in the matrix's order.
        orders.add(tuple(range(len(table.sample))))
    if len(orders) > 1:
        raise file.error(
            f"its rows can be matched to the nodes in several ways, as by {table.describe(keys[-1])}; "
            "head just one column 'id', with the nodes' labels or numbers"
        )
    return keys[0]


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
