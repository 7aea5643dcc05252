"""What stands above the edges of an edge list: titles, and the names of the columns."""

from dataclasses import dataclass

from fracpipe.readers.input_file import quoted
from fracpipe.readers.names import direction_of_pair, end_columns, plain, stem_of_pair, weight_name
from fracpipe.readers.numbers import MISSING, is_number, to_number
from fracpipe.readers.tables.table import Row, Table

_MOST_TITLE_ROWS = 20


@dataclass
class Heading:
    """`names` is empty where there is no header, and `sample` has the first rows below."""

    names: list[str]
    sample: list[Row]
    # The names are the words of a comment, and neither they nor the user confirm that it is the header.
    is_tentative: bool = False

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
        cells = self.cells(column)
        return any(cells == [str(first + row) for row in range(len(cells))] for first in (0, 1))


def find_heading(table: Table) -> Heading:
    rows, stated = table.head, table.file.options.header
    position = None if stated is False else _known_header(table)
    if position is None:
        position = title_count(table)
        if not (rows and (_is_header(rows[position], rows[position + 1 :]) if stated is None else stated)):
            _notice_titles(table, rows[:position])
            return _from_comment(table, Heading([], rows[position:]))
    else:
        width = len(rows[position].cells)
        _notice_titles(table, [row for row in rows[:position] if sum(map(bool, row.cells)) == width])
    return _with_row_names(Heading(rows[position].cells, rows[position + 1 :]))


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
    table.file.notice("it was read as the header, but its words are nodes too; see `header=False`", line)
    return True


def _are_like_the_nodes(names: list[str], rows: list[Row]) -> bool:
    cells = {cell for row in rows for cell in row.cells[:2]}
    stem = stem_of_pair(*names)
    return bool(cells.intersection(names)) or bool(
        stem and any(plain(cell).startswith(stem) for cell in cells)
    )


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
    is_pair = stem_of_pair(*cells[:2]) or direction_of_pair(*cells[:2]) or _is_u_and_v(cells, below)
    return bool(rest and is_pair) and len(named) == len(cells) and not _are_like_the_nodes(cells[:2], rest)


def _is_u_and_v(cells: list[str], below: Heading) -> bool:
    """The usual names of an edge's ends, unless the nodes are the letters next to them."""
    return cells[:2] == ["u", "v"] and set("stwxyz").isdisjoint(below.cells(0) + below.cells(1))


def _from_comment(table: Table, heading: Heading) -> Heading:
    options = table.file.options
    if options.header is False or not heading.sample:
        return heading
    if names := table.commented_header():
        named = _with_row_names(Heading(names, heading.sample))
        ends = end_columns(named.names) or ()
        # A sentence such as "flights from A to B" is no header, however many words it has.
        if len(named.names) == len(heading.sample[0].cells) and max(ends) - min(ends) == 1:
            return named
    names = table.possible_header()
    is_named = any(not str(column).isdecimal() for column in options.columns or ())
    if not names:
        return heading
    # Right behind its mark and above rows of words, a line is as much a header as it would be without it.
    is_like_a_row = table.keeps_empty_cells and table.comments[-1][1:2] != " " and not heading.is_numeric(0)
    return Heading(names, heading.sample, is_tentative=not (is_named or is_like_a_row))


def _with_row_names(heading: Heading) -> Heading:
    """R writes no name above its row names, which after a filter no longer count the rows."""
    if not all(len(row.cells) == len(heading.names) + 1 for row in heading.sample) or not heading.is_distinct(
        0
    ):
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
        table.file.notice(f"{text} was taken for a title and passed over", titles[0].line)
