"""Tables with a row for each node and columns of numbers: starts, observations and other values."""

from collections.abc import Sequence
from itertools import dropwhile, takewhile
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fracpipe.errors import FracpipeError
from fracpipe.graph.graph import Graph, label_index, match_nodes
from fracpipe.readers.input_file import InputFile, quoted
from fracpipe.readers.names import NODE_WORDS
from fracpipe.readers.node_column import HEADINGS_OF_TIMES, HEADINGS_OF_VALUES, column_of_nodes
from fracpipe.readers.numbers import is_value, to_numbers
from fracpipe.readers.tables.heading import Heading
from fracpipe.readers.tables.table import Row, without_margin


class NodeValues(NamedTuple):
    """`nodes` has each row's node in the whole graph, and `columns` the heading of each column of numbers."""

    table: Heading
    nodes: list[int]
    columns: dict[int, str]

    def column_headed(self, names: Sequence[str]) -> int | None:
        return next(
            (column for name in names for column, own in self.columns.items() if own.lower() == name), None
        )

    def column_of_values(self, file: InputFile, columns: list[int], what: str) -> int:
        """The only one of these columns, or else the one that is headed as values are."""
        column = self.column_headed(HEADINGS_OF_VALUES) if len(columns) > 1 else columns[0]
        if column is None:
            cause = f"among several columns of numbers, a header must name one '{what}'"
            raise file.error(cause, self.table.sample[0].line)
        return column

    def refuse_repeats(self, file: InputFile, graph: Graph, snapshots: Sequence[int] | None = None) -> None:
        lines: dict[tuple[int, int], int] = {}
        for row, node, snapshot in zip(
            self.table.sample, self.nodes, snapshots or [0] * len(self.nodes), strict=True
        ):
            if (earlier := lines.setdefault((snapshot, node), row.line)) != row.line:
                cause = f"the node {quoted(graph.labels[node])} has a value on line {earlier} already"
                raise file.error(cause, row.line)


def node_values(file: InputFile, rows: list[Row], graph: Graph, whole: Graph, what: str) -> NodeValues:
    """Titles and columns of text are passed over. A bare list has a number for each node of either graph.

    `graph` is `whole` or a component of it. Messages call a number `what`.
    """
    nothing = file.error(f"it holds no {what}; give rows of node and {what}, or one number for each node")
    rows = without_margin(rows)
    if all(len(row.cells) == 1 for row in rows):
        rows = _with_nodes_in_order(file, rows, graph, whole, what)
    if not rows:
        raise nothing
    table = Heading([], rows)
    key = column_of_nodes(table, label_index(whole), range(table.width))
    first_known = next((place for place, cell in enumerate(table.cells(key)) if cell in whole), len(rows))
    body = Heading([], rows[first_known:] or rows[-1:])
    columns = [column for column in range(body.width) if column != key and not body.is_text(column)]
    above = list(takewhile(lambda row: _is_heading(row, key, columns), rows[:first_known]))
    header = above[-1].cells if above else []
    if len(header) == body.width - 1 > 1 and key == 0:
        # R writes no name above its row names.
        header = ["", *header]
    table = Heading(header + [""] * (body.width - len(header)), rows[len(above) :])
    # A last column with nothing but gaps shows only in the header, and pandas writes an unnamed index.
    columns += range(body.width, len(header))
    ids = [
        column
        for column, name in enumerate(header)
        if name.lower() in ("id", "index") or not (name or column)
    ]
    columns = [column for column in columns if column not in ids]
    if not (columns and table.sample):
        raise nothing
    if key == 0 and header[:1] == [""] and len(columns) > 1 and table.counts_rows(0):
        _refuse_rival_of_index(file, table, columns, whole)
    labels = table.cells(key)
    nodes = []
    for row, label, node in zip(table.sample, labels, match_nodes(whole, labels), strict=True):
        try:
            nodes.append(whole.index(label) if node is None else node)
        except FracpipeError as error:
            raise file.error(str(error), row.line) from None
    return NodeValues(table, nodes, {column: table.names[column] for column in columns})


def numbers_in(file: InputFile, table: Heading, column: int, what: str) -> NDArray[np.float64]:
    """With NaN for the gaps."""
    lines = [row.line for row in table.sample]
    values = to_numbers(file, table.cells(column), lines, what=what)
    if np.isinf(values).any():
        raise file.error(f"the {what} is not finite", lines[int(np.isinf(values).argmax())])
    return values


def times_in(file: InputFile, table: Heading, column: int) -> NDArray[np.float64]:
    times = numbers_in(file, table, column, "time")
    if not (times >= 0).all():
        raise file.error("the time is missing or negative", table.sample[int((times >= 0).argmin())].line)
    return times


def _with_nodes_in_order(
    file: InputFile, rows: list[Row], graph: Graph, whole: Graph, what: str
) -> list[Row]:
    rows = list(dropwhile(lambda row: not is_value(row.cells[0]), rows))
    described = graph if len(graph) == len(rows) else whole
    if rows and len(described) != len(rows):
        raise file.error(
            f"it has {len(rows)} numbers for {len(graph)} nodes; or give rows of node and {what}"
        )
    return [
        Row(line, [str(label), *cells]) for label, (line, cells) in zip(described.labels, rows, strict=False)
    ]


def _refuse_rival_of_index(file: InputFile, table: Heading, columns: list[int], graph: Graph) -> None:
    """pandas and R number the rows, and those numbers may be the nodes or not."""
    for column in columns:
        is_headed_otherwise = table.names[column].lower() in (*HEADINGS_OF_VALUES, *HEADINGS_OF_TIMES)
        if not is_headed_otherwise and all(
            cell.isdecimal() and cell in graph for cell in table.cells(column)
        ):
            cause = f"the nodes may stand in column 1 or in {table.describe(column)}"
            raise file.error(f"{cause}; head the right one 'node'")


def _is_heading(row: Row, key: int, columns: list[int]) -> bool:
    """Columns may be headed by numbers, but a mistyped first node must not pass for a header."""
    label, *values = (Heading([], [row]).cells(column)[0] for column in (key, *columns))
    return label.lower() in ("", *NODE_WORDS) or not any(values) or not all(map(is_value, values))
