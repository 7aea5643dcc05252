"""Reading a start vector, or other values by node, from a file."""

import os
from collections.abc import Hashable

import numpy as np
from numpy.typing import NDArray

from fracpipe.errors import FracpipeError, warn
from fracpipe.graph.graph import Graph
from fracpipe.readers.input_file import InputFile, ReadOptions, quoted
from fracpipe.readers.numbers import is_number, is_value, to_numbers
from fracpipe.readers.tables.delimiters import SPACES
from fracpipe.readers.tables.opening import open_table
from fracpipe.readers.tables.table import Row
from fracpipe.readers.tables.text import TextTable
from fracpipe.readers.unpacking import open_file

NODE_NAMES = ("node", "label", "name", "id")
_MASS_NAMES = ("mass", "u0", "u", "value", "weight")


def read_start(
    path: str | os.PathLike[str], graph: Graph, *, whole: Graph | None = None
) -> NDArray[np.float64]:
    """The vector in a table of node and mass, a list of one number for each node, or a list of seeds.

    Where `graph` is a component of `whole`, the file may describe either.
    """
    file = open_file(path, ReadOptions())
    whole = graph if whole is None else whole
    rows = _rows(file)
    seeds = _seeds(file, rows, graph, whole)
    rows = [Row(line, [seed, "1"]) for line, seed in seeds] or rows
    header, rows = ([], rows) if seeds else _without_header(file, rows, whole, "mass")
    start = np.nan_to_num(_on_nodes(file, header, rows, graph, whole, "mass"))
    if not start.any():
        raise file.error("it puts no mass on the graph")
    if seeds:
        start /= start.sum()
    for notice in file.notices:
        warn(notice)
    return start


def read_values(path: str | os.PathLike[str], graph: Graph, *, whole: Graph) -> dict[Hashable, float]:
    """By label: the values in a table of node and value, or in a list of one number for each node."""
    file = open_file(path, ReadOptions())
    values = _on_nodes(file, *_without_header(file, _rows(file), whole, "value"), graph, whole, "value")
    for notice in file.notices:
        warn(notice)
    return {graph.labels[row]: float(values[row]) for row in np.flatnonzero(~np.isnan(values))}


def label_in(graph: Graph, cell: str) -> str:
    """The label that a cell names, without the apostrophe that keeps it from running as a formula."""
    return cell if cell in graph else cell.removeprefix("'")


def graph_of_list(file: InputFile, rows: list[Row], graph: Graph, whole: Graph, what: str) -> Graph:
    """The one of the two that has a node for each row of a bare list."""
    for described in (graph, whole):
        if len(described) == len(rows):
            return described
    raise file.error(f"it has {len(rows)} numbers for {len(graph)} nodes; or give rows of node and {what}")


def _on_nodes(
    file: InputFile, header: list[str], rows: list[Row], graph: Graph, whole: Graph, what: str
) -> NDArray[np.float64]:
    """With NaN for the nodes that the rows leave out. Messages call a number `what`."""
    if all(len(row.cells) == 1 for row in rows):
        described = graph_of_list(file, rows, graph, whole, what + ", or a list of nodes" * (what == "mass"))
        values = _masses(file, rows, 0, what)
    else:
        described, values = whole, _by_label(file, header, rows, whole, what)
    if described is graph:
        return values
    inside = values[[whole.index(label) for label in graph.labels]]
    if outside := np.count_nonzero(abs(values) > 0) - np.count_nonzero(abs(inside) > 0):
        file.notice(f"the {what} on {outside} of its nodes lies outside the component and was left out")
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
    is_announced = title.lower().removesuffix("s") in (*NODE_NAMES, "seed", "source", "gene")
    if title.lower() in _MASS_NAMES or 2 * known < len(labels):
        return []
    if all(map(is_number, labels)):
        # A vector has been given under any header, and its masses may happen to be labels.
        if len(seeds) in (len(graph), len(whole)) and not (is_announced and known == len(seeds)):
            return []
        if not is_announced:
            if known < len(seeds):
                return []
            file.notice("it does not have a number for each node, and was read as a list of nodes")
    elif title and not is_announced:
        file.notice(f"{quoted(title)} is no node, and was taken for a header", rows[0].line)
    return list({label: (line, label) for line, label in seeds}.values())


def _without_header(file: InputFile, rows: list[Row], graph: Graph, what: str) -> tuple[list[str], list[Row]]:
    header: list[str] = []
    while rows and _is_heading(rows[0].cells, graph):
        header = [cell.lower() for cell in rows.pop(0).cells]
    if not rows:
        raise file.error(f"it holds no {what}; give rows of node and {what}, or one number for each node")
    return header, rows


def _is_a_column_with_decimal_commas(rows: list[Row]) -> bool:
    """Every row begins with 0, so these cannot be rows of node and mass."""
    if not all(is_number(",".join(row.cells)) for row in rows[1:]):
        return False
    firsts = {row.cells[0] for row in rows}
    return len(rows) > 2 and firsts - {rows[0].cells[0]} <= {"0"}


def _is_heading(cells: list[str], graph: Graph) -> bool:
    names = {cell.lower() for cell in cells}
    if not cells[0] or (names.intersection(NODE_NAMES) and names.intersection(_MASS_NAMES)):
        return True
    is_mass_and_node = len(cells) == 2 and is_number(cells[0])
    return cells[0] not in graph and not is_value(cells[-1]) and not is_mass_and_node


def _has_masses_first(rows: list[Row], graph: Graph) -> bool:
    """Two whole numbers are node and mass, or a mistyped node would turn the columns round."""
    firsts, lasts = ([row.cells[end] for row in rows] for end in (0, -1))
    if not all(map(is_number, firsts)) or not any(cell in graph for cell in lasts):
        return False
    has_fractions = any(not cell.isdecimal() and cell not in graph for cell in firsts)
    return has_fractions or any(not is_number(cell) and cell in graph for cell in lasts)


def _by_label(
    file: InputFile, header: list[str], rows: list[Row], graph: Graph, what: str
) -> NDArray[np.float64]:
    nodes = next((header.index(name) for name in NODE_NAMES if name in header), None)
    masses = next((header.index(name) for name in _MASS_NAMES if name in header), None)
    if nodes is None or masses is None:
        if wide := next((row for row in rows if len(row.cells) > 2), None):
            raise file.error(
                f"among more than two columns, a header must name 'node' and '{what}'", wide.line
            )
        is_reversed = (
            nodes == 1 or masses == 0 or (nodes is masses is None and _has_masses_first(rows, graph))
        )
        nodes, masses = (1, 0) if is_reversed else (0, 1)
    start = np.full(len(graph), np.nan)
    first_lines: dict[int, int] = {}
    for (line, cells), mass in zip(rows, _masses(file, rows, masses, what), strict=True):
        label = cells[nodes] if nodes < len(cells) else ""
        try:
            node = graph.index(label_in(graph, label))
        except FracpipeError as error:
            raise file.error(str(error), line) from None
        if first_lines.setdefault(node, line) != line:
            raise file.error(
                f"the node {quoted(label)} has a {what} on line {first_lines[node]} already", line
            )
        start[node] = mass
    return start


def _masses(file: InputFile, rows: list[Row], column: int, what: str) -> NDArray[np.float64]:
    cells = [row.cells[column] if column < len(row.cells) else "" for row in rows]
    masses = to_numbers(file, cells, [row.line for row in rows], what=what)
    if not np.isfinite(masses).all():
        raise file.error(f"the {what} is missing or not finite", rows[int(np.isfinite(masses).argmin())].line)
    return masses
