"""The names and places of a graph's nodes, from the file that `nodes=` names."""

import os
from itertools import groupby, takewhile

import numpy as np

from fracpipe.readers.edges import Edges
from fracpipe.readers.input_file import InputFile
from fracpipe.readers.labels import distinct_labels
from fracpipe.readers.names import coordinate_columns, name_columns
from fracpipe.readers.node_rows import rows_of_nodes
from fracpipe.readers.numbers import is_number, to_number, to_numbers
from fracpipe.readers.tables.heading import Heading
from fracpipe.readers.tables.opening import open_table
from fracpipe.readers.tables.table import Row
from fracpipe.readers.tables.text import TextTable
from fracpipe.readers.unpacking import open_file


def describe_nodes(
    graph_file: InputFile, edges: Edges, path: str | os.PathLike[str], name_column: str | None
) -> None:
    """Give `edges` the labels and the coordinates in the file at `path`."""
    file = open_file(path, encoding=graph_file.options.encoding, decimal=graph_file.options.decimal)
    file.notices = graph_file.notices
    graph_file.facts["nodes"] = file.name
    size = len(edges.labels)
    table = _with_header(_without_titles(_rows(file, size)), size)
    columns = range(table.width)
    axes = coordinate_columns(table.names)
    numeric = [column for column in columns if table.is_numeric(column, wholly=True)]
    textual = [column for column in columns if column not in (*numeric, *axes) and any(table.cells(column))]
    is_bare_places = not table.names and len(numeric) == len(columns) == 2
    keys = [
        column for column in columns if not (column in axes or is_bare_places or table.has_fractions(column))
    ]
    key, table.sample = rows_of_nodes(file, edges, table, keys, may_go_by_place=name_column is not None)
    labels = list(map(str, edges.labels))
    if name_column is not None:
        names = [table.column_named(file, len(columns), name_column)]
    elif key is None or all(map(is_number, labels)):
        names = [column for column in name_columns(table.names) if column in textual]
        names += sorted(textual, key=lambda column: not table.is_distinct(column))
        names += name_columns(table.names) if len(columns) > 1 else [0]
    else:
        names = []
    if names:
        edges.labels = distinct_labels(file, table.cells(names[0]), labels)
    if not table.names:
        axes = _unnamed_axes(table, [column for column in numeric if column != key])
    if axes:
        lines = [row.line for row in table.sample]
        points = np.column_stack(
            [to_numbers(file, table.cells(axis), lines, what="coordinate") for axis in axes]
        )
        if not (placed := np.isfinite(points).all(axis=1)).all():
            file.notice("a coordinate is missing, so none are used", lines[int(placed.argmin())])
        edges.coordinates = points


def _unnamed_axes(table: Heading, columns: list[int]) -> list[int]:
    """The first two columns of numbers. Among more, they must not look like ids or colours."""

    def is_plain(column: int) -> bool:
        values = np.array([to_number(cell.replace(",", ".")) for cell in table.cells(column)])
        return bool((values >= 0).all() and ((values % 1 == 0).all() or (values <= 1).all()))

    if len(columns) > 2 and columns[0] == 0 and all(map(str.isdecimal, table.cells(0))):
        columns = columns[1:]
    if len(columns) < 2 or (len(columns) > 2 and all(map(is_plain, columns[:2]))):
        return []
    return columns[:2]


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
    # R calls a list x. One that has just a name for each node may begin with "Brain region".
    is_named = (_is_header(top) or top == ["x"]) and (len(top) > 1 or len(rows) != size)
    is_named |= top[0].lower().removesuffix("s") in ("name", "label", "region")
    if len(rows) == 1 or not (is_named or (is_above_numbers and not any(map(is_number, top)))):
        return Heading([], rows)
    # R writes no name above its row names.
    return Heading([""] * all(len(row.cells) == len(top) + 1 for row in rows[1:]) + top, rows[1:])
