"""Reading a start vector, or other values by node, from a file."""

import os
from collections.abc import Hashable

import numpy as np
from numpy.typing import NDArray

from fracpipe.errors import warn
from fracpipe.graph.graph import Graph, rows_of
from fracpipe.graph.labels import are_row_numbers
from fracpipe.graph.weights import words
from fracpipe.readers.input_file import InputFile, quoted
from fracpipe.readers.names import NODE_WORDS
from fracpipe.readers.node_column import HEADINGS_OF_VALUES
from fracpipe.readers.node_values import node_values, numbers_in
from fracpipe.readers.numbers import is_number
from fracpipe.readers.tables.delimiters import SPACES
from fracpipe.readers.tables.opening import open_table
from fracpipe.readers.tables.table import Row
from fracpipe.readers.tables.text import TextTable
from fracpipe.readers.unpacking import open_file

_SEED_NAMES = (*NODE_WORDS, "seed", "source", "start", "gene")


def read_start(
    path: str | os.PathLike[str], graph: Graph, *, whole: Graph | None = None
) -> NDArray[np.float64]:
    """The vector in a table of node and mass, a list of one number for each node, or a list of seeds.

    Where `graph` is a component of `whole`, the file may describe either.
    """
    file = open_file(path)
    whole = graph if whole is None else whole
    rows = _rows(file)
    seeds = _seeds(file, rows, graph, whole)
    rows = [Row(line, [seed, "1"]) for line, seed in seeds] or rows
    start = np.nan_to_num(_on_nodes(file, rows, graph, whole, "mass"))
    if not start.any():
        raise file.error("it puts no mass on the graph")
    return start / start.sum() if seeds else start


def read_values(path: str | os.PathLike[str], graph: Graph, *, whole: Graph) -> dict[Hashable, float]:
    """By label: the values in a table of node and value, or in a list of one number for each node."""
    file = open_file(path)
    values = _on_nodes(file, _rows(file), graph, whole, "value")
    return {graph.labels[row]: float(values[row]) for row in np.flatnonzero(~np.isnan(values))}


def _on_nodes(file: InputFile, rows: list[Row], graph: Graph, whole: Graph, what: str) -> NDArray[np.float64]:
    """With NaN for the nodes that the rows leave out. Messages call a number `what`."""
    found = node_values(file, rows, graph, whole, what)
    column = found.column_of_values(file, list(found.columns), what)
    numbers = numbers_in(file, found.table, column, what)
    if np.isnan(numbers).any():
        raise file.error(f"the {what} is missing", found.table.sample[int(np.isnan(numbers).argmax())].line)
    found.refuse_repeats(file, whole)
    values = np.full(len(whole), np.nan)
    values[found.nodes] = numbers
    inside = values if graph is whole else values[rows_of(whole, graph.labels)]
    if outside := np.count_nonzero(abs(values) > 0) - np.count_nonzero(abs(inside) > 0):
        warn(f"{file.name}: the {what} on {outside} of its nodes lies outside the component and was left out")
    return inside


def _rows(file: InputFile) -> list[Row]:
    table = open_table(file)
    rows = list(table.rows())
    if isinstance(table, TextTable) and table.delimiter == "," and _is_a_column_with_decimal_commas(rows):
        rows = list(TextTable(file, delimiter=SPACES).rows())
    if len(rows) == 1 and len(rows[0].cells) > 2 and all(map(is_number, rows[0].cells)):
        rows = [Row(rows[0].line, [cell]) for cell in rows[0].cells]
    return rows


def _seeds(file: InputFile, rows: list[Row], graph: Graph, whole: Graph) -> list[tuple[int, str]]:
    """Each seed's line and label, if the file lists nothing but nodes."""
    top = rows[0].cells if rows else []
    has_index = top[:-1] in ([], [""]) and len(rows) > 1 and all(len(row.cells) == 2 for row in rows[1:])
    if has_index and are_row_numbers([row.cells[0] for row in rows[1:]]):
        # pandas and R number the rows of a list, and R calls it x.
        listed = [Row(line, cells[1:]) for line, cells in rows[1:]]
        if _announces_seeds(top[-1]) or not any(is_number(row.cells[0]) for row in listed):
            rows = [Row(rows[0].line, ["node"]), *listed]
    if len(rows) == 1 and not any(map(is_number, rows[0].cells)) and " ".join(rows[0].cells) not in whole:
        rows = [Row(rows[0].line, [cell]) for cell in rows[0].cells]
    if any(len(cells) > 1 and is_number(cells[-1]) and " ".join(cells) not in whole for _, cells in rows):
        return []
    # Spaces may have cut a label in two.
    seeds = [(line, " ".join(cells)) for line, cells in rows]
    is_headed = len(seeds) > 1 and seeds[0][1] not in whole and not is_number(seeds[0][1])
    title, seeds = (seeds[0][1], seeds[1:]) if is_headed else ("", seeds)
    labels = {label for _, label in seeds}
    known = sum(label in whole for label in labels)
    is_announced = _announces_seeds(title)
    if title.lower() in HEADINGS_OF_VALUES or 2 * known < len(labels):
        return []
    if all(map(is_number, labels)):
        # A vector has been given under any header, and its masses may happen to be labels.
        if len(seeds) in (len(graph), len(whole)) and not (is_announced and known == len(seeds)):
            return []
        if not is_announced and known < len(seeds):
            return []
    elif title and not is_announced and title != "x":
        cause = f"the graph has no node {quoted(title)}; if that is a header, make it 'node'"
        raise file.error(cause, rows[0].line)
    return list({label: (line, label) for line, label in seeds}.values())


def _announces_seeds(heading: str) -> bool:
    return any(word.removesuffix("s") in _SEED_NAMES for word in words(heading).split())


def _is_a_column_with_decimal_commas(rows: list[Row]) -> bool:
    """Every row begins with 0, so these cannot be rows of node and mass."""
    if not all(is_number(",".join(row.cells)) for row in rows[1:]):
        return False
    firsts = {row.cells[0] for row in rows}
    return len(rows) > 2 and firsts - {rows[0].cells[0]} <= {"0"}
