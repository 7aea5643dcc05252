"""Reading a cohort's table of subjects, with their groups."""

import os
from collections.abc import Iterator
from pathlib import Path

from fracpipe.graph.labels import as_text
from fracpipe.output import from_spreadsheet_safe
from fracpipe.readers.input_file import listing, quoted
from fracpipe.readers.numbers import is_number
from fracpipe.readers.subject_names import SubjectNames, heads_ids
from fracpipe.readers.tables.heading import Heading
from fracpipe.readers.tables.opening import open_table
from fracpipe.readers.tables.table import Row, refuse_repeats, without_margin
from fracpipe.readers.unpacking import open_file
from fracpipe.spelling import unknown

_NO_GROUP = ("na", "n/a", "#n/a", "nan")


class SubjectTable:
    """The rows of a table of subjects, as they match these `names`.

    `ids` has each row's subject, from the column `id`, or else from the one that matches the names.
    `id_option` is how a user would name that column.
    """

    def __init__(
        self, path: str | os.PathLike[str], group: str, names: SubjectNames, id: str | None = None
    ) -> None:
        self._file = open_file(path)
        self._names = names
        table, self._group = self._below_header(without_margin(list(open_table(self._file).rows())), group)
        self._table = Heading(table.names, [row for row in table.sample if not self._is_summary(row)])
        column = self._column_of_ids() if id is None else table.column_named(self._file, table.width, id)
        if column == self._group:
            raise self._file.error(f"the column {quoted(group)} cannot hold both the groups and the ids")
        self._column = column
        self._table.sample = [row for row in self._table.sample if any(row.cells[column : column + 1])]
        self.id_option = str(table.option_for(column))
        self.ids = self._table.cells(column)
        keys = [names.find(one) or one for one in self.ids]
        refuse_repeats(self._file, self._table.sample, keys)

    @property
    def has_only_an_index(self) -> bool:
        """Whether the ids are but the numbers that pandas or R gave the rows."""
        return self._is_index(self._column)

    def groups(self) -> dict[str, str]:
        """By name, in the table's order. A subject that has no group has an empty one."""
        # A group keeps its first spelling, in whatever letter case it recurs.
        spellings = dict.fromkeys(_NO_GROUP, "")
        cells = map(from_spreadsheet_safe, self._table.cells(self._group))
        groups = [spellings.setdefault(as_text(cell).casefold(), cell) for cell in cells]
        rows = zip(self.ids, groups, strict=True)
        return {name: group for one, group in rows for name in self._names.find_all(one)}

    def notices(self, kind: str) -> Iterator[str]:
        """Of the rows for which there is no such `kind` of thing, and of the names without a group."""
        name, groups = Path(self._file.name).name, self.groups()
        if unmatched := [one for one in self.ids if not self._names.find_all(one)]:
            yield f"{name}: there is no {kind} for {', '.join(map(repr, unmatched))}"
        if ungrouped := [one for one in self._names.names if not groups.get(one)]:
            heading = self._table.names[self._group]
            yield f"{name}: it gives no {heading} for {', '.join(map(repr, ungrouped))}"

    def check(self, *, for_fits: bool) -> None:
        """Refuses a match that gives wrong groups or none, or that counts a subject's fits twice."""
        self._names.refuse_shift(self._file, self.ids)
        if not self.groups():
            raise self._file.error(
                f"none of its subjects is among {listing(self._names.names)}; "
                f"its {self._table.describe(self._column)} has {listing(self.ids) or 'nothing'}"
            )
        for one, row in zip(self.ids, self._table.sample, strict=True):
            if for_fits and len(found := self._names.find_all(one)) > 1:
                raise self._file.error(
                    f"{quoted(one)} has the graphs {listing(found)}, but a group's interval needs "
                    "independent subjects; fit one session of each",
                    row.line,
                )

    def _below_header(self, rows: list[Row], group: str) -> tuple[Heading, int]:
        """The table, and its column of groups. A title may stand above the header."""
        for place, (_, header) in enumerate(rows):
            folded = [as_text(cell).casefold() for cell in header]
            if as_text(group).casefold() in folded:
                body = rows[place + 1 :]
                # R writes no name above its row names.
                corner = [""] * bool(body and all(len(row.cells) > len(header) for row in body))
                names = [*corner, *header]
                names += [""] * (Heading([], body).width - len(names))
                return Heading(names, body), len(corner) + folded.index(as_text(group).casefold())
        widest = max(rows, key=lambda row: len(row.cells), default=Row(0, []))
        raise self._file.error(unknown("column", group, widest.cells))

    def _is_summary(self, row: Row) -> bool:
        """Its label stands first, or behind an index. A group may be called ALL, or Total."""
        cells = [cell for column, cell in enumerate(row.cells) if column != self._group]
        texts = [cell for cell in cells if cell and not is_number(cell)]
        is_named = any(map(self._names.find_all, texts))
        is_in_a_group = any(cell and not is_number(cell) for cell in row.cells[self._group : self._group + 1])
        return any(map(self._names.is_summary, texts[:1])) and not (
            is_named or (is_in_a_group and cells[0] not in texts)
        )

    def _is_index(self, column: int) -> bool:
        return not self._table.names[column] and self._table.counts_rows(column)

    def _column_of_ids(self) -> int:
        """The one that matches most names. Ages and visits may match numbers, so a name in words is surer."""
        table = self._table
        others = [column for column in range(table.width) if column != self._group]
        columns = [column for column in others if not self._is_index(column)]
        if not others:
            raise self._file.error("it has only the column of groups; add one that names the subjects")
        headed = [column for column in columns if heads_ids(table.names[column])]
        likeliest = next(iter([*headed, *filter(self._could_name, columns), *others]))
        readings = {column: self._reading(column) for column in columns}

        def evidence(column: int) -> tuple[bool, int]:
            found = readings[column]
            in_words = any(not is_number(table.cells(column)[row]) for row in found.values())
            is_most = 2 * len(found) > min(len(table.sample), len(self._names.names))
            counts = in_words or column in (likeliest, *headed) or (is_most and table.is_distinct(column))
            return in_words, len(found) * counts

        scores = {column: evidence(column) for column in columns}
        best = max(scores.values(), default=(False, 0))
        if not best[1]:
            return likeliest
        chosen = [column for column in columns if scores[column] == best]
        rivals = [column for column in chosen if readings[column] != readings[chosen[0]]]
        # Ids that match nothing may name a stack's matrices in the order of the rows.
        is_in_order = list(readings[chosen[0]]) == self._names.names
        could_follow = self._names.are_places and len(table.sample) == len(self._names.names)
        if could_follow and not (
            best[0] or is_in_order or readings.get(likeliest) or self._is_index(likeliest)
        ):
            rivals.append(likeliest)
        if rivals:
            options = " or ".join(f"`id={table.option_for(one)!r}`" for one in sorted([chosen[0], *rivals]))
            raise self._file.error(f"several columns could name the subjects; choose one with {options}")
        return chosen[0]

    def _could_name(self, column: int) -> bool:
        """Without a heading that says so, numbers are ids only where they stand first."""
        is_first = all(self._is_index(before) or before == self._group for before in range(column))
        cells = [cell for cell in self._table.cells(column) if cell]
        return (is_first or self._table.is_text(column)) and len(set(cells)) == len(cells) > 0

    def _reading(self, column: int) -> dict[str, int]:
        """The row of each name, if this column has the ids."""
        cells = enumerate(self._table.cells(column))
        return {name: row for row, cell in cells for name in self._names.find_all(cell)}
