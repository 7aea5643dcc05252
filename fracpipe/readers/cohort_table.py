"""Reading what was observed on a cohort's subjects."""

import os
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fracpipe.graph.labels import LabelIndex
from fracpipe.graph.weights import words
from fracpipe.output import from_spreadsheet_safe
from fracpipe.readers.cohort_values import Observed
from fracpipe.readers.input_file import listing
from fracpipe.readers.names import AXES, name_columns
from fracpipe.readers.node_column import HEADINGS_OF_TIMES, column_of_nodes
from fracpipe.readers.node_values import numbers_in, times_in
from fracpipe.readers.numbers import is_number
from fracpipe.readers.subject_names import SUBJECT_WORDS, SubjectNames, heads_ids, is_summary
from fracpipe.readers.tables.heading import Heading
from fracpipe.readers.tables.opening import open_table
from fracpipe.readers.tables.table import Row, refuse_repeats, without_margin
from fracpipe.readers.unpacking import open_file

_NODE_WORDS = {"node", "vertex", "region", "roi"}


class _Place(NamedTuple):
    """Where some labels stand: in the `column`, or if that is None, in the header, which is the row `top`."""

    top: int
    column: int | None


class CohortTable:
    """A table with a row for each node and a column for each subject, or the other way round.

    With a column `t` or `time`, there is a row for each time too. Columns of text are passed over.
    """

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self._file = open_file(path)
        self._rows = without_margin(list(open_table(self._file).rows()))
        self._width = Heading([], self._rows).width
        if len(self._rows) < 2:
            raise self._file.error(
                "it holds no observations; give a row for each node and a column for each subject"
            )

    def unmatched(self, graphs: SubjectNames) -> list[str]:
        """The subjects that name no graph. This needs no nodes, and so can refuse before a graph is read."""
        top, side = self._place_of_graphs(graphs)
        table = self._below(top)
        if side is None:
            # The first column has the nodes, unless it is a graph's.
            others = self._columns_of_numbers(table, lambda name: not _is_about_nodes(name))
            cells = [table.names[column] for column in others if column or graphs.find(table.names[0])]
        else:
            cells = table.cells(side)
        cells = [cell for cell in dict.fromkeys(cells) if cell and not graphs.is_summary(cell)]
        graphs.refuse_shift(self._file, cells)
        return [cell for cell in cells if not graphs.find(cell)]

    def by_graph(self, graphs: SubjectNames, nodes: LabelIndex) -> dict[str, Observed]:
        """For subjects that have graphs of their own, by the graphs' names."""
        top, side = self._place_of_graphs(graphs)
        table = self._below(top)
        if side is not None:
            return self._subjects_in_rows(table, side, graphs.find, nodes)
        candidates = [column for column, name in enumerate(table.names) if not graphs.find(name)]
        if not candidates:
            raise self._file.error(
                "each column is a graph's; add one that names the nodes", self._rows[top].line
            )
        return self._subjects_in_columns(
            table, self._column_of_nodes(table, nodes, candidates), graphs.find, nodes
        )

    def on_one_graph(self, nodes: LabelIndex, name: str | None = None) -> dict[str, Observed]:
        """For subjects that share the graph of these `nodes`. One that has its `name` is the only one."""
        place = self._place(nodes.resembles, _NODE_WORDS, SUBJECT_WORDS)
        if place is None:
            raise self._file.error(
                f"no row or column names the graph's nodes; {nodes.nearest(self._rows[-1].cells[0])}, "
                "and `nodes` can give others"
            )
        table = self._below(place.top)
        own = SubjectNames([name] if name else [])

        def subject(cell: str) -> str | None:
            return None if own.is_summary(cell) else own.find(cell) or from_spreadsheet_safe(cell)

        def subject_in_header(cell: str) -> str | None:
            return own.find(cell) if _is_about_nodes(cell) else subject(cell)

        if place.column is None:
            found = self._subjects_in_rows(table, self._column_of_subjects(table, nodes), subject, nodes)
        else:
            side = self._column_of_nodes(table, nodes, list(range(table.width)))
            found = self._subjects_in_columns(table, side, subject_in_header, nodes)
        return {name: found[name]} if name in found else found

    def _subjects_in_rows(
        self, table: Heading, side: int, subject: Callable[[str], str | None], nodes: LabelIndex
    ) -> dict[str, Observed]:
        table = Heading(
            table.names, [row for row in table.sample if subject("".join(row.cells[side : side + 1]))]
        )
        subjects = [subject(cell) or "" for cell in table.cells(side)]
        columns = self._columns_of_numbers(table, lambda name: _could_be_a_node(name, nodes), but=side)
        labels = [table.names[column] for column in columns]
        values, times = self._numbers(table, side, columns, subjects, labels)
        rows: dict[str, list[int]] = {}
        for row, name in enumerate(subjects):
            rows.setdefault(name, []).append(row)
        return {
            name: Observed(labels, values[own].tolist(), None if times is None else times[own].tolist())
            for name, own in rows.items()
        }

    def _subjects_in_columns(
        self, table: Heading, side: int, subject: Callable[[str], str | None], nodes: LabelIndex
    ) -> dict[str, Observed]:
        kept = [_could_be_a_node(cell, nodes) for cell in table.cells(side)]
        table = Heading(table.names, [row for row, keep in zip(table.sample, kept, strict=True) if keep])
        labels = table.cells(side)
        columns = self._columns_of_numbers(table, subject, but=side)
        subjects = [subject(table.names[column]) or "" for column in columns]
        values, times = self._numbers(table, side, columns, labels, subjects)
        distinct, snapshots = np.unique(
            np.zeros(len(labels)) if times is None else times, return_inverse=True
        )
        places = {label: place for place, label in enumerate(dict.fromkeys(labels))}
        by_time = np.full((len(subjects), len(distinct), len(places)), np.nan)
        by_time[:, snapshots, [places[label] for label in labels]] = values.T
        return {
            name: Observed(list(places), own.tolist(), None if times is None else distinct.tolist())
            for name, own in zip(subjects, by_time, strict=True)
        }

    def _numbers(
        self, table: Heading, side: int, columns: list[int], of_rows: list[str], of_columns: list[str]
    ) -> tuple[NDArray[np.float64], NDArray[np.float64] | None]:
        """The values by row and column, and any time of each row. No row or column may stand twice."""
        file = self._file
        if not (columns and table.sample):
            raise file.error("it has no column of numbers under a header", self._rows[0].line)
        clocks = [k for k, name in enumerate(table.names) if k != side and name.lower() in HEADINGS_OF_TIMES]
        times = times_in(file, table, clocks[0]) if clocks else None
        refuse_repeats(file, table.sample, of_rows, None if times is None else times.tolist())
        header = max(row for row in self._rows if row.line < table.sample[0].line)
        refuse_repeats(file, [header] * len(columns), of_columns)
        return np.column_stack([numbers_in(file, table, column, "value") for column in columns]), times

    def _columns_of_numbers(
        self, table: Heading, wanted: Callable[[str], object], but: int = -1
    ) -> list[int]:
        return [
            column
            for column, name in enumerate(table.names)
            if name and name.lower() not in HEADINGS_OF_TIMES and column != but
            if wanted(name) and not table.is_text(column)
        ]

    def _below(self, top: int) -> Heading:
        line, header = self._rows[top]
        body = Heading([], self._rows[top + 1 :])
        if not body.sample:
            raise self._file.error("it holds no observations below its header", line)
        # R leaves out the corner.
        return Heading([""] * (body.width - len(header)) + header, body.sample)

    def _column_of_nodes(self, table: Heading, nodes: LabelIndex, candidates: list[int]) -> int:
        """An index of pandas or R beside a column of names is the order of the rows, and not of the nodes."""
        has_names = any(_has_names(table, column) for column in candidates)
        if has_names and not table.names[0] and table.counts_rows(0):
            candidates = [column for column in candidates if column]
        return column_of_nodes(Heading([], [Row(0, table.names), *table.sample]), nodes, candidates)

    def _column_of_subjects(self, table: Heading, nodes: LabelIndex) -> int:
        """Of the columns that are no node's: by its heading, or else one with names, or else the first."""
        others = [
            column
            for column, name in enumerate(table.names)
            if not nodes.resembles(name) and name.lower() not in HEADINGS_OF_TIMES
        ]
        if not others:
            raise self._file.error("each column is a node's; add one that names the subjects")
        return max(others, key=lambda column: (heads_ids(table.names[column]), _has_names(table, column)))

    def _place_of_graphs(self, graphs: SubjectNames) -> _Place:
        if place := self._place(graphs.find, SUBJECT_WORDS, _NODE_WORDS):
            return place
        header = max((row.cells for row in self._rows), key=len)
        raise self._file.error(
            f"no row or column names a graph of the study; the header has {listing(header)}"
        )

    def _place(self, is_known: Callable[[str], object], own: set[str], other: set[str]) -> _Place | None:
        """Of the labels that are known. A corner with one of their `own` words says that they stand below
        it, and one of the `other` words that they do not."""
        rows, width = self._rows, self._width
        known = {cell for cell in {cell for row in rows for cell in row.cells} if cell and is_known(cell)}
        names = {cell for cell in known if not is_number(cell)}

        def matches(cells: list[str]) -> tuple[int, int]:
            """By name, which is sure; and also by number, as numbered nodes and counts may by chance."""
            return len(names.intersection(cells)), len(known.intersection(cells))

        if not known:
            return None
        columns = list(map(Heading([], rows).cells, range(width)))
        columns = [
            cells if set(map(str.lower, cells)).isdisjoint(HEADINGS_OF_TIMES) else [""] for cells in columns
        ]
        # A title has fewer cells than the header, which lacks at most the corner.
        first = next((k for k, row in enumerate(rows) if len(row.cells) >= max(width - 1, 2)), 0)
        top = max(range(len(rows)), key=lambda row: matches(rows[row].cells)) if names else first
        side = max(range(width), key=lambda column: matches(columns[column])[0]) if names else None
        if side is not None:
            across, down = matches(rows[top].cells)[0], matches(columns[side])[0]
            # Where a single label is named, it stands in the header or among its values.
            is_in_column = down > across or (down == across and any(map(is_number, rows[top].cells)))
            return _Place(first, side) if is_in_column else _Place(top, None)
        return self._place_of_numbers(self._below(first), first, known, own, other)

    def _place_of_numbers(
        self, table: Heading, top: int, known: set[str], own: set[str], other: set[str]
    ) -> _Place:
        """By a heading, or else by which of the header and a column fits better."""

        def fraction_known(cells: list[str]) -> float:
            numbers = set(filter(is_number, cells))
            return len(numbers & known) / max(len(numbers), 1)

        headings = [set(words(name).split()) for name in table.names]
        if headed := [column for column, heading in enumerate(headings) if heading & own]:
            return _Place(top, max(headed, key=lambda column: fraction_known(table.cells(column))))
        across = fraction_known(table.names)
        if across and any(heading & other for heading in headings):
            return _Place(top, None)
        # A column that is headed by a number holds values, which can be whole numbers too.
        sides = [
            k
            for k, name in enumerate(table.names)
            if not is_number(name) and name.lower() not in HEADINGS_OF_TIMES
        ]
        side = max(sides, key=lambda column: len(known.intersection(table.cells(column))), default=0)
        down = fraction_known(table.cells(side)) if sides else 0
        if down == across:
            raise self._file.error(
                "both its header and a column could number the subjects; "
                "head that column `subject` or `node`",
                self._rows[top].line,
            )
        return _Place(top, side if down > across else None)


def _has_names(table: Heading, column: int) -> bool:
    """Whether a column has words that tell the rows apart, together with any times."""
    clocks = [k for k, name in enumerate(table.names) if name.lower() in HEADINGS_OF_TIMES]
    keys = set(zip(*map(table.cells, [column, *clocks]), strict=True))
    return table.is_text(column) and len(keys) == len(table.sample)


def _is_about_nodes(heading: str) -> bool:
    """Beside the subjects, a table may have the nodes' numbers or coordinates."""
    return bool(name_columns([heading])) or heading.lower() in (
        "z",
        *(axis for pair in AXES for axis in pair),
    )


def _could_be_a_node(label: str, nodes: LabelIndex) -> bool:
    return nodes.resembles(label) or not is_summary(label)
