"""Reading what was observed on the nodes, at one time or at several."""

import os
from collections.abc import Sequence
from itertools import dropwhile

import numpy as np
from numpy.typing import NDArray

from fracpipe.errors import FracpipeError, warn
from fracpipe.graph.graph import Graph
from fracpipe.readers.input_file import InputFile, ReadOptions, quoted
from fracpipe.readers.numbers import is_number, is_value, to_numbers
from fracpipe.readers.start import NODE_NAMES, graph_of_list, label_in
from fracpipe.readers.tables.opening import open_table
from fracpipe.readers.tables.table import Row, without_margin
from fracpipe.readers.unpacking import open_file

HEADINGS_OF_NODES = (*NODE_NAMES, "region", "roi")
_NO_OBSERVATIONS = "it holds no observations; give rows of a node and its value at each time"


def read_observations(
    path: str | os.PathLike[str], graph: Graph, whole: Graph
) -> tuple[NDArray[np.float64], list[float] | None]:
    """A row for each snapshot, with NaN for gaps; and the snapshots' times, if the file has them.

    One column has the nodes, and each column of numbers a snapshot; or, under a header, the time stands in a
    column `t` or `time` and the value in the last other one. Nodes of `whole` outside `graph` are left out.
    """
    file = open_file(path, ReadOptions())
    if not (rows := without_margin(list(open_table(file).rows()))):
        raise file.error(_NO_OBSERVATIONS)
    if width_of(rows) == 1:
        rows = _with_nodes_in_order(file, rows, graph, whole)
    nodes = _column_of_nodes(rows, whole)
    is_known = [label_in(whole, cell) in whole for cell in cells_in(rows, nodes)]
    body = rows[is_known.index(True) :] if any(is_known) else rows[-1:]
    columns = [column for column in range(width_of(body)) if column != nodes and not is_text(body, column)]
    header: list[str] = []
    while rows[0] is not body[0] and _is_heading(rows[0], nodes, columns):
        header = rows.pop(0).cells
    # A last column with nothing but gaps shows only in the header, and pandas writes an unnamed index.
    columns += range(width_of(body), len(header))
    clock = column_of_times(header, beside=nodes)
    columns = [column for column in columns if column != clock and (column or header[:1] != [""])]
    if not columns:
        raise file.error(_NO_OBSERVATIONS)

    times, first = None, np.zeros(len(rows), dtype=int)
    if clock is not None:
        distinct, first = np.unique(times_in(file, rows, clock), return_inverse=True)
        times, columns = distinct.tolist(), columns[-1:]
    values = np.column_stack([values_in(file, rows, column) for column in columns])
    observed, seen = np.full((first.max() + len(columns), len(whole)), np.nan), dict[tuple[int, int], int]()
    for (line, _), label, snapshot, row in zip(
        rows, cells_in(rows, nodes), first.tolist(), values, strict=True
    ):
        try:
            node = whole.index(label_in(whole, label))
        except FracpipeError as error:
            raise file.error(str(error), line) from None
        if (earlier := seen.setdefault((snapshot, node), line)) != line:
            raise file.error(f"the node {quoted(label)} has a value on line {earlier} already", line)
        observed[snapshot : snapshot + len(row), node] = row
    for notice in file.notices:
        warn(notice)
    return observed if graph is whole else observed[:, [whole.index(label) for label in graph.labels]], times


def width_of(rows: Sequence[Row]) -> int:
    return max(len(row.cells) for row in rows)


def cells_in(rows: Sequence[Row], column: int) -> list[str]:
    return [cells[column] if column < len(cells) else "" for _, cells in rows]


def is_text(rows: Sequence[Row], column: int) -> bool:
    """A single number makes it a column of values, so that a mistyped one is refused and not passed over."""
    cells = cells_in(rows, column)
    return not any(map(is_number, cells)) and not all(map(is_value, cells))


def column_of_times(header: list[str], *, beside: int) -> int | None:
    names = ["" if column == beside else cell.lower() for column, cell in enumerate(header)]
    return next((names.index(name) for name in ("t", "time") if name in names), None)


def times_in(file: InputFile, rows: Sequence[Row], column: int) -> NDArray[np.float64]:
    times = to_numbers(file, cells_in(rows, column), [row.line for row in rows], what="time")
    if not (valid := np.isfinite(times) & (times >= 0)).all():
        raise file.error("the time is missing, negative or not finite", rows[int(valid.argmin())].line)
    return times


def values_in(file: InputFile, rows: Sequence[Row], column: int) -> NDArray[np.float64]:
    values = to_numbers(file, cells_in(rows, column), [row.line for row in rows], what="value")
    if np.isinf(values).any():
        raise file.error("the value is not finite", rows[int(np.isinf(values).argmax())].line)
    return values


def _with_nodes_in_order(file: InputFile, rows: list[Row], graph: Graph, whole: Graph) -> list[Row]:
    """A bare list has a value for each node, below any titles."""
    rows = list(dropwhile(lambda row: not is_value(row.cells[0]), rows))
    if not rows:
        raise file.error(_NO_OBSERVATIONS)
    labels = graph_of_list(file, rows, graph, whole, "value").labels
    return [Row(line, [str(label), *cells]) for label, (line, cells) in zip(labels, rows, strict=True)]


def _column_of_nodes(rows: list[Row], graph: Graph) -> int:
    """Counts and times may happen to be labels, so names decide, or else a heading, or else the order."""

    def evidence(column: int) -> tuple[bool, bool, bool]:
        cells = [cell for cell in cells_in(rows, column) if cell]
        known = [cell for cell in cells if label_in(graph, cell) in graph]
        above = cells[: cells.index(known[0])] if known else cells
        is_likely = bool(known) and 2 * len(known) >= len(cells) - len(above)
        is_headed = any(cell.lower() in HEADINGS_OF_NODES for cell in above)
        return is_likely and not all(map(is_number, known)), is_likely and is_headed, is_likely

    best = max(range(width_of(rows)), key=evidence)
    # If no other column is left for the values, those that look like labels are the values of unknown nodes.
    has_values = any(not is_text(rows, column) for column in range(width_of(rows)) if column != best)
    return best if has_values else 0


def _is_heading(row: Row, nodes: int, columns: list[int]) -> bool:
    """Columns may be headed by numbers, but a mistyped first node must not pass for a header."""
    label, *values = (cells_in([row], column)[0] for column in (nodes, *columns))
    return label.lower() in ("", *HEADINGS_OF_NODES) or not any(values) or not all(map(is_value, values))
