"""The names and places of a graph's nodes, from the file that `nodes=` names."""

import os
from collections.abc import Sequence
from itertools import groupby, takewhile

import numpy as np

from fracpipe.graph.labels import as_text, as_whole_number
from fracpipe.readers.edges import Edges
from fracpipe.readers.input_file import InputFile, ReadOptions, listing, quoted
from fracpipe.readers.labels import distinct_labels
from fracpipe.readers.names import coordinate_columns, name_columns
from fracpipe.readers.numbers import is_number, to_numbers
from fracpipe.readers.tables.heading import Heading
from fracpipe.readers.tables.opening import open_table
from fracpipe.readers.tables.roles import column_named
from fracpipe.readers.tables.table import Row
from fracpipe.readers.tables.text import TextTable
from fracpipe.readers.unpacking import open_file


def describe_nodes(
    graph_file: InputFile, edges: Edges, path: str | os.PathLike[str], name_column: str | None
) -> None:
    """Give `edges` the labels and the coordinates in the file at `path`."""
    file = open_file(path, ReadOptions(encoding=graph_file.options.encoding))
    file.notices, graph_file.facts["nodes"] = graph_file.notices, file.name
    labels = list(map(as_text, edges.labels))
    table = _with_header(_without_titles(_rows(file, len(labels))), len(labels))
    columns = range(max(len(table.names), *(len(row.cells) for row in table.sample)))
    axes = coordinate_columns(table.names)
    numeric = [column for column in columns if table.is_numeric(column, wholly=True)]
    textual = [column for column in columns if column not in (*numeric, *axes) and any(table.cells(column))]
    is_bare_places = not table.names and len(numeric) == len(columns) == 2
    ids = [column for column in (*name_columns(table.names), 0) if column not in axes and not is_bare_places]
    key, table.sample = _matched_rows(file, edges, labels, table, [*textual, *ids], len(columns))
    if name_column is not None:
        names = [column_named(file, table, len(columns), name_column)]
    elif key is None or all(map(is_number, labels)):
        names = [column for column in name_columns(table.names) if column in textual]
        names += sorted(textual, key=lambda column: not table.is_distinct(column))
        names += name_columns(table.names) if len(columns) > 1 else [0]
    else:
        names = []
    if names:
        edges.labels = distinct_labels(file, table.cells(names[0]), labels)
    if not table.names and len(unused := [column for column in numeric if column != key]) > 1:
        axes = unused[:2]
    if axes:
        lines = [row.line for row in table.sample]
        points = np.column_stack(
            [to_numbers(file, table.cells(axis), lines, what="coordinate") for axis in axes]
        )
        if not (placed := np.isfinite(points).all(axis=1)).all():
            file.notice("a coordinate is missing, so none are used", lines[int(placed.argmin())])
        edges.coordinates = points


def _rows(file: InputFile, size: int) -> list[Row]:
    """Spaces and commas also stand within names, so it takes a header or numbers to make columns of them."""
    table = open_table(file)
    if not (rows := list(table.rows())):
        raise file.error("it lists no nodes")
    if len(rows) == 1 < size:
        return [Row(rows[0].line, [cell]) for cell in rows[0].cells]
    if not isinstance(table, TextTable) or table.delimiter not in " ,":
        return rows
    is_regular = len({len(row.cells) for row in rows[1:]}) == 1
    if table.keeps_empty_cells:
        is_table = _is_header(rows[0].cells) or (is_regular and b", " not in file.text)
        if is_table or all(any(map(is_number, row.cells)) for row in rows[1:]):
            return rows
    elif is_regular and len(rows) > size and _is_header(rows[0].cells):
        return rows
    else:
        joined = [Row(line, _with_words_joined(cells)) for line, cells in rows]
        # One number behind a word is part of the name, as in "Area 17".
        if all(is_number(cells[0]) or sum(map(is_number, cells)) > 1 for _, cells in joined[1:]):
            return [rows[0] if _is_header(rows[0].cells) else joined[0], *joined[1:]]
    return list(TextTable(file, delimiter="\t").rows())


def _with_words_joined(cells: list[str]) -> list[str]:
    runs = groupby(cells, is_number)
    return [cell for are_numbers, run in runs for cell in (run if are_numbers else [" ".join(run)])]


def _is_header(cells: list[str]) -> bool:
    return bool(name_columns(cells) or coordinate_columns(cells)) and not any(map(is_number, cells))


def _without_titles(rows: list[Row]) -> list[Row]:
    """Rows of words may stand above a header that names the coordinates."""
    wordy = len(list(takewhile(lambda row: not any(map(is_number, row.cells)), rows)))
    if 1 < wordy < len(rows) and len(set(coordinate_columns(rows[wordy - 1].cells))) == 2:
        return rows[wordy - 1 :]
    return rows


def _with_header(rows: list[Row], size: int) -> Heading:
    top, below = rows[0].cells, Heading([], rows[1:])
    is_above_numbers = any(
        below.is_numeric(column, wholly=True) and not is_number(cell) for column, cell in enumerate(top)
    )
    # A list that has just a name for each node may begin with "Region 1".
    is_named = _is_header(top) and (len(top) > 1 or len(rows) != size)
    if len(rows) == 1 or not (is_named or (is_above_numbers and not any(map(is_number, top)))):
        return Heading([], rows)
    # R writes no name above its row names.
    return Heading([""] * all(len(row.cells) == len(top) + 1 for row in rows[1:]) + top, rows[1:])


def _matched_rows(
    file: InputFile, edges: Edges, labels: list[str], table: Heading, keys: Sequence[int], width: int
) -> tuple[int | None, list[Row]]:
    """The column that has the graph's labels, if one does, and the row of each node."""
    known, size = set(labels), len(labels)
    numbers = list(map(as_whole_number, labels))
    if any(numbers == list(range(first, first + size)) for first in (0, 1)):
        for key in keys if width > 1 else ():
            # The two files may count from 0 and from 1.
            cells = table.cells(key)
            if any(sorted(cells) == sorted(map(str, range(first, first + size))) for first in (0, 1)):
                return key, sorted(table.sample, key=lambda row: int(row.cells[key]))
        keys = [key for key in keys if width > 1 and known <= set(table.cells(key))]
        if not keys:
            return None, _rows_in_order(file, table, size)
    cells_of = {key: list(map(as_text, table.cells(key))) for key in keys}
    key = max(keys, key=lambda key: len(known.intersection(cells_of[key])), default=0)
    if edges.is_matrix and known.isdisjoint(cells_of.get(key, ())):
        return None, _rows_in_order(file, table, size)
    rows: dict[str, Row] = {}
    for cell, row in zip(cells_of.get(key, ()), table.sample, strict=False):
        if cell in known and cell in rows:
            raise file.error(f"the node {quoted(cell)} has a row on line {rows[cell].line} already", row.line)
        rows[cell] = row
    strays = [cell for cell in rows if cell not in known]
    if lacking := [label for label in labels if label not in rows]:
        hint = f", and the graph has no node {listing(strays)}" if strays else ""
        raise file.error(f"it has no row for the node {listing(lacking)}{hint}")
    if strays:
        file.notice(f"rows that match no node were left out: {listing(strays)}", rows[strays[0]].line)
    return key, [rows[label] for label in labels]


def _rows_in_order(file: InputFile, table: Heading, size: int) -> list[Row]:
    rows = table.sample
    if len(rows) == size + 1 and not table.names:
        file.notice(
            f"it has one row too many, so {listing(rows[0].cells)} was taken for a header", rows[0].line
        )
        return rows[1:]
    if len(rows) != size:
        raise file.error(f"it lists {len(rows)} nodes, but the graph has {size}")
    return rows
