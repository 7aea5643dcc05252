"""Reading a cohort's tables: its subjects with their groups, and what was observed on each."""

import os
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from fracpipe.graph.labels import LabelIndex, as_text
from fracpipe.graph.weights import words
from fracpipe.readers.input_file import InputFile, listing, quoted
from fracpipe.readers.names import name_columns
from fracpipe.readers.node_values import HEADINGS_OF_TIMES, numbers_in, times_in
from fracpipe.readers.numbers import is_number
from fracpipe.readers.tables.heading import Heading
from fracpipe.readers.tables.opening import open_table
from fracpipe.readers.tables.table import Row, without_margin
from fracpipe.readers.unpacking import open_file
from fracpipe.spelling import unknown

_NO_GROUP = ("na", "n/a", "#n/a")
_SUBJECT_WORDS = {"subject", "participant", "patient", "graph"}
_NODE_WORDS = {"node", "vertex", "region", "roi"}


class GraphNames:
    """Finds a graph by its name, or by a part of it between slashes that no other graph has."""

    def __init__(self, names: Iterable[str]) -> None:
        whole = {name.casefold(): name for name in names}
        parts = [(part, name) for key, name in whole.items() for part in set(key.split("/"))]
        counts = Counter(part for part, _ in parts)
        aliases = {part: name for part, name in parts if counts[part] == 1} | whole
        self._names = list(aliases.values())
        self._aliases = LabelIndex(list(aliases))

    def find(self, cell: str) -> str | None:
        place = self._aliases.find(cell.casefold())
        return None if place is None else self._names[place]


@dataclass(frozen=True)
class Observed:
    """On one subject: `values` by snapshot and label, with NaN for gaps, and any times of the snapshots."""

    labels: list[str]
    values: list[list[float]]
    times: list[float] | None


@dataclass(frozen=True)
class CohortObservations:
    """By the graph's name, and the subjects that name no graph."""

    by_graph: dict[str, Observed]
    unmatched: list[str]


def read_subjects(path: str | os.PathLike[str], group: str) -> dict[str, str]:
    """Each subject in the first column, in order, with its entry in the column `group`, or nothing."""
    file = open_file(path)
    rows = without_margin(list(open_table(file).rows()))
    headers = ([cell.casefold() for cell in cells] for _, cells in rows)
    place = next(
        ((k, h.index(group.casefold())) for k, h in enumerate(headers) if group.casefold() in h), None
    )
    if place is None:
        widest = max(rows, key=lambda row: len(row.cells), default=Row(0, []))
        raise file.error(unknown("column", group, widest.cells))
    if not place[1]:
        raise file.error(f"its first column must name the graphs, but it is {quoted(group)}")
    body = [row for row in rows[place[0] + 1 :] if row.cells[0]]
    _refuse_repeats(file, body, [(row.cells[0], 0.0) for row in body])
    # A group keeps its first spelling, in whatever letter case it recurs.
    spellings, cells = dict.fromkeys(_NO_GROUP, ""), Heading([], body).cells(place[1])
    groups = [spellings.setdefault(as_text(cell).casefold(), cell) for cell in cells]
    return dict(zip([row.cells[0] for row in body], groups, strict=True))


def read_cohort(path: str | os.PathLike[str], graphs: GraphNames) -> CohortObservations:
    """A table with a row for each node and a column for each graph, or the other way round.

    With a column `t` or `time`, there is a row for each time too. Columns of text are passed over.
    """
    file = open_file(path)
    rows = without_margin(list(open_table(file).rows()))
    if len(rows) < 2:
        raise file.error("it holds no observations; give a row for each node and a column for each graph")

    top, side = _orientation(file, rows, graphs)
    has_graphs_in_rows = side is not None
    header, body = rows[top].cells, rows[top + 1 :]
    if not body:
        raise file.error("it holds no observations below its header", rows[top].line)
    # R leaves out the corner.
    table = Heading([], body)
    header = [""] * (table.width - len(header)) + header
    texts = [column for column in range(len(header)) if table.is_text(column)]
    if side is None:
        side = _column_of_nodes(header, table, texts, graphs)
        if side not in texts and all(graphs.find(name) for name in header):
            raise file.error("each column is a graph's; add one that names the nodes", rows[top].line)
    clock = next(
        (k for k, name in enumerate(header) if k != side and name.lower() in HEADINGS_OF_TIMES), None
    )
    columns = [k for k, name in enumerate(header) if name and k not in (side, clock, *texts)]
    names, keys = [header[column] for column in columns], table.cells(side)
    times = np.zeros(len(body)) if clock is None else times_in(file, table, clock)
    if not columns:
        raise file.error("it has no column of numbers", rows[top].line)
    values = np.column_stack([numbers_in(file, table, column, "value") for column in columns])
    by_row, by_column = (
        [graphs.find(cell) or cell for cell in cells] if are_graphs else cells
        for cells, are_graphs in ((keys, has_graphs_in_rows), (names, not has_graphs_in_rows))
    )
    _refuse_repeats(file, body, list(zip(by_row, times.tolist(), strict=True)))
    _refuse_repeats(file, [rows[top]] * len(names), [(name, 0.0) for name in by_column])

    distinct, snapshots = np.unique(times, return_inverse=True)
    found = {}
    if has_graphs_in_rows:
        for subject in dict.fromkeys(by_row):
            own = np.array(by_row) == subject
            found[subject] = Observed(
                names, values[own].tolist(), None if clock is None else times[own].tolist()
            )
    else:
        places = {label: place for place, label in enumerate(dict.fromkeys(keys))}
        for subject, column in zip(by_column, values.T, strict=True):
            by_time = np.full((len(distinct), len(places)), np.nan)
            by_time[snapshots, [places[label] for label in keys]] = column
            found[subject] = Observed(
                list(places), by_time.tolist(), None if clock is None else distinct.tolist()
            )
    by_graph = {name: one for name, one in found.items() if graphs.find(name)}
    return CohortObservations(by_graph, [name for name in found if name not in by_graph])


def _orientation(file: InputFile, rows: list[Row], graphs: GraphNames) -> tuple[int, int | None]:
    """The header's row, and the column that names the graphs unless the header does."""

    def matches(cells: list[str]) -> tuple[int, int]:
        """By name, which is sure; and also by number, as numbered nodes and counts may by chance."""
        found = [cell for cell in set(cells) if graphs.find(cell)]
        return len(found) - sum(map(is_number, found)), len(found)

    width = Heading([], rows).width
    columns = list(map(Heading([], rows).cells, range(width)))
    columns = [
        cells if set(map(str.lower, cells)).isdisjoint(HEADINGS_OF_TIMES) else [""] for cells in columns
    ]
    top = max(range(len(rows)), key=lambda row: matches(rows[row].cells))
    side = max(range(width), key=lambda column: matches(columns[column]))
    across, down = matches(rows[top].cells), matches(columns[side])
    if not across[1]:
        header = max((row.cells for row in rows), key=len)
        raise file.error(f"no row or column names a graph of the study; the header has {listing(header)}")
    if across[0] != down[0]:
        is_turned = down[0] > across[0]
    elif across[0]:  # A single graph is named, in the header or among its values.
        is_turned = any(map(is_number, rows[top].cells))
    else:
        corner = ([""] * (width - len(rows[top].cells)) + rows[top].cells)[side]
        is_turned = _numbers_graphs(file, corner, columns[side], rows[top], graphs)
    if not is_turned:
        return top, None
    # A title has fewer cells than the header, which lacks at most the corner.
    return next((k for k, row in enumerate(rows) if len(row.cells) >= max(width - 1, 2)), 0), side


def _numbers_graphs(file: InputFile, corner: str, column: list[str], header: Row, graphs: GraphNames) -> bool:
    """Whether the column numbers the graphs, rather than the header: by its heading, or by fitting better."""

    def share_found(cells: list[str]) -> float:
        numbers = set(filter(is_number, cells))
        return sum(bool(graphs.find(number)) for number in numbers) / max(len(numbers), 1)

    heading = set(words(corner).split())
    if heading & _SUBJECT_WORDS:
        return True
    if heading & _NODE_WORDS:
        return False
    down, across = share_found(column), share_found(header.cells)
    # A column that is headed by a number holds values, which can be whole numbers too.
    if down == across and not is_number(corner):
        raise file.error(
            "both its header and a column could number the graphs; head that column `subject` or `node`",
            header.line,
        )
    return down > across


def _column_of_nodes(header: list[str], table: Heading, texts: list[int], graphs: GraphNames) -> int:
    """Among the columns that are no graph's: one whose entries differ most, and names before numbers."""
    others = [
        k for k, name in enumerate(header) if not graphs.find(name) and name.lower() not in HEADINGS_OF_TIMES
    ]
    headed = sorted(set(others).intersection(name_columns(header)))
    candidates = [k for k in others if k in texts] + headed + others[:1] * (not headed)
    return max(candidates, key=lambda k: len(set(table.cells(k))), default=0)


def _refuse_repeats(file: InputFile, rows: list[Row], keys: list[tuple[str, float]]) -> None:
    lines: dict[tuple[str, float], int] = {}
    for row, key in zip(rows, keys, strict=True):
        if key in lines:
            raise file.error(f"{quoted(key[0])} stands on line {lines[key]} already", row.line)
        lines[key] = row.line
