"""What stands above the edges of an edge list: titles, and the names of the columns."""

import re
from dataclasses import dataclass

from fracpipe.graph.labels import are_row_numbers
from fracpipe.graph.weights import plain, weight_name
from fracpipe.readers.input_file import InputFile, listing, quoted
from fracpipe.readers.names import end_columns, is_pair, stem_of_pair
from fracpipe.readers.numbers import MISSING, is_number, is_value, to_number
from fracpipe.readers.tables.table import Row, Table

HEADER_OR_NOT = [{"header": True}, {"header": False}]
_MOST_TITLE_ROWS = 20
_TYPE = re.compile(
    r"(?i)\W*(u?int(eger)?|long|float|double|dbl|real|numeric|number|str(ing)?|text|object|chr|character|factor"
    r"|(var)?char|bigint|decimal|bool(ean)?|date(time)?)[\d\W]*|[-=_:]{3,}"
)


@dataclass
class Heading:
    """`names` is empty where there is no header, and `sample` has the first rows below."""

    names: list[str]
    sample: list[Row]

    @property
    def width(self) -> int:
        return max(len(self.names), *(len(row.cells) for row in self.sample), 0)

    def is_text(self, column: int) -> bool:
        """A single number makes it a column of values, so that a mistyped one is refused, not passed over."""
        cells = self.cells(column)
        return not any(map(is_number, cells)) and not all(map(is_value, cells))

    def cells(self, column: int) -> list[str]:
        return [row.cells[column] if column < len(row.cells) else "" for row in self.sample]

    def is_numeric(self, column: int, *, wholly: bool = False) -> bool:
        """Whether numbers fill most of a column, so that a slip in it is refused rather than passed over."""
        filled = [cell for cell in self.cells(column) if cell.lower() not in MISSING]
        return bool(filled) and sum(map(is_number, filled)) >= len(filled) * (1 if wholly else 0.5)

    def has_fractions(self, column: int) -> bool:
        return any(to_number(cell) % 1 > 0 for cell in self.cells(column))

    def is_distinct(self, column: int) -> bool:
        return len(set(self.cells(column))) == len(self.sample)

    def shared_labels(self, first: int, second: int) -> int:
        return len(set(self.cells(first)).intersection(self.cells(second)))

    def counts_rows(self, column: int) -> bool:
        return are_row_numbers(self.cells(column))

    def holds_dictionaries(self, column: int) -> bool:
        """Whether a column has the attributes that NetworkX's write_edgelist writes."""
        return all(cell.startswith("{") and cell.endswith("}") for cell in self.cells(column))

    def describe(self, column: int) -> str:
        name = self.names[column] if self.names else ""
        return f"column {quoted(name) if name else column + 1}"

    def option_for(self, column: int) -> str | int:
        """How a user names the column: by a word that heads no other, or else by its number."""
        name = self.names[column] if self.names else ""
        can_be_typed = name and not is_number(name) and "," not in name and "`" not in name
        return name if can_be_typed and self.names.count(name) == 1 else column + 1

    def column_named(self, file: InputFile, width: int, wanted: str | int) -> int:
        """A column by its name, in any letter case, or else by its number from 1."""
        if isinstance(wanted, str):
            for names, name in (
                (self.names, wanted),
                ([name.casefold().lstrip("#% ") for name in self.names], wanted.casefold().lstrip("#% ")),
            ):
                if names.count(name) == 1:
                    return names.index(name)
        if str(wanted).isdecimal() and 1 <= int(wanted) <= width:
            return int(wanted) - 1
        known = f"it has no header, and its columns count from 1 to {width}"
        if self.names:
            known = f"its columns are {listing(self.names)}"
        raise file.error(f"it has no single column {quoted(wanted)}; {known}")

    def only_column(self, file: InputFile, name: str) -> int:
        if sum(plain(other) == plain(name) for other in self.names) > 1:
            raise file.error(
                f"two columns are called {quoted(name)}; give numbers to `columns=` or `weight=`"
            )
        return self.names.index(name)


def find_heading(table: Table) -> Heading:
    rows, stated = table.head, table.file.options.header
    position = None if stated is False else _known_header(table)
    if position is None:
        position = title_count(table)
        if not (rows and (_is_header(rows[position], rows[position + 1 :]) if stated is None else stated)):
            _notice_titles(table, rows[:position])
            names = table.commented_header() if stated is None else None
            return Heading(names or [], rows[position:])
    else:
        width = len(rows[position].cells)
        _notice_titles(table, [row for row in rows[:position] if sum(map(bool, row.cells)) == width])
    body = rows[position + 1 :]
    if len(body) > 1 and _lists_types(body[0], body[1:]):
        table.file.notice("the row has only types or rules, and was passed over", body[0].line)
        body = body[1:]
    return _with_row_names(Heading(rows[position].cells, body))


def _lists_types(row: Row, below: list[Row]) -> bool:
    """A graph of a program's types may have such nodes too, but then in other rows as well."""
    words = set(filter(None, row.cells))
    return all(map(_TYPE.fullmatch, words)) and all(words.isdisjoint(other.cells) for other in below)


def title_count(table: Table) -> int:
    """The number of rows at the top that can be neither a header nor data."""
    rows = table.head
    labels = {cell for row in rows if len(row.cells) > 1 for cell in row.cells[:2]}
    last = rows[-1].cells if rows else []
    for count, (_, cells) in enumerate(rows[: min(_MOST_TITLE_ROWS, len(rows) - 1)]):
        is_lone = len(cells) == 1 and cells[0] not in labels
        # The number of nodes or of edges may stand alone at the top.
        if (
            len(cells) == 1
            and cells[0].isdecimal()
            and count < 2
            and all(len(row.cells) > 1 for row in rows[2:])
        ):
            continue
        is_longer = len(cells) > len(last) and not table.keeps_empty_cells
        is_prose = is_longer and is_number(last[-1]) and not is_number(cells[-1])
        is_among_numbers = (
            not table.keeps_empty_cells and all(map(is_number, last)) and not _is_next_numeric(rows, count)
        )
        if is_number(cells[0]) or not (is_lone or is_prose or is_among_numbers):
            return count
    return max(0, min(_MOST_TITLE_ROWS, len(rows) - 1))


def _is_next_numeric(rows: list[Row], position: int) -> bool:
    """Whether this row stands right above numbers and is as wide, as their header would be."""
    row, below = rows[position].cells, rows[position + 1].cells
    return is_number(below[0]) and len(below) - len(row) in (0, 1)


def _known_header(table: Table) -> int | None:
    """The row that has the usual names of source and target, or the names that the user gave."""
    options = table.file.options
    given = {
        name.casefold() for name in options.columns or () if isinstance(name, str) and not name.isdecimal()
    }
    for position, row in enumerate(table.head[:_MOST_TITLE_ROWS]):
        if given and given <= {
            text for cell in row.cells for text in (cell.casefold(), cell.casefold().lstrip("#"))
        }:
            return position
        if (ends := end_columns(row.cells)) and _names_columns(table, position, ends):
            return position
    return None


def _names_columns(table: Table, position: int, ends: tuple[int, int]) -> bool:
    """Words such as from, to or node1 may also stand in a title, or be nodes."""
    line, cells = table.head[position]
    is_prose = len(cells) > len(table.head[-1].cells) and not table.keeps_empty_cells
    if is_prose or any(map(is_number, cells[2:3])):
        return False
    names = [cells[end] for end in ends]
    others = [row.cells for row in table.head[1:] if row.cells != cells]
    if any(len(row.cells) >= len(cells) for row in table.head[:position]):
        # Below a row that is as wide, this one is data if any of its cells stand in other rows.
        if not set(filter(None, cells)).isdisjoint(cell for row in others for cell in row):
            return False
    elif min(ends) > 1 and any(set(names) <= set(row[2:]) for row in others):
        return False
    if weight_name(cells) or not _are_like_the_nodes(
        names, [row for row in table.head if row.cells != cells]
    ):
        return True
    if position > 0 or [name.lower() for name in names] not in (["source", "target"], ["from", "to"]):
        return False
    if table.file.options.header is None:
        table.file.ask("the words of the header are nodes too", HEADER_OR_NOT, line)
    return True


def _are_like_the_nodes(names: list[str], rows: list[Row]) -> bool:
    cells = {cell for row in rows for cell in row.cells[:2]}
    stem = stem_of_pair(*names)
    have_the_stem = stem is not None and any(plain(cell).startswith(stem) for cell in cells)
    are_letters = all(len(cell) == 1 for cell in (*names, *cells))
    return have_the_stem or are_letters or not cells.isdisjoint(names)


def _is_header(first: Row, rest: list[Row]) -> bool:
    cells, below = first.cells, Heading([], rest)
    if not cells[0]:
        return len(cells) > 2 and all(cells[1:]) and (below.counts_rows(0) or not is_number(cells[-1]))
    if cells == [str(column) for column in range(len(cells))]:
        # pandas numbers the columns that have no names.
        return bool(rest) and not any(is_number(cell) for row in rest for cell in row.cells[:2])
    named = [
        column for column, cell in enumerate(cells) if cell.lower() not in MISSING and not is_number(cell)
    ]
    if named[:2] != [0, 1]:
        return False
    # Labels that are only mostly numbers, such as 007 beside C#, do not make a header of their first row.
    if any(below.is_numeric(column, wholly=column < 2) for column in named):
        return weight_name(cells[2:]) is not None or not any(
            cell in row.cells[:2] for cell in cells[:2] for row in rest
        )
    are_names = is_pair(*cells[:2]) and len(named) == len(cells)
    return bool(rest) and are_names and not _are_like_the_nodes(cells[:2], rest)


def _with_row_names(heading: Heading) -> Heading:
    """R writes no name above its row names, which after a filter no longer count the rows."""
    lacks_a_name = all(len(row.cells) == len(heading.names) + 1 for row in heading.sample)
    if not (lacks_a_name and heading.is_distinct(0)):
        return heading
    are_before_text = [heading.is_numeric(column) for column in range(3)] == [True, False, False]
    first, second = end_columns(heading.names) or (0, 1)
    share_more = heading.shared_labels(first + 1, second + 1) > heading.shared_labels(first, second)
    if heading.counts_rows(0) or are_before_text or share_more:
        return Heading(["", *heading.names], heading.sample)
    return heading


def _notice_titles(table: Table, titles: list[Row]) -> None:
    if titles:
        text = quoted(" ".join(titles[0].cells))
        table.file.notice(f"{text} stands above the table, and was passed over", titles[0].line)
