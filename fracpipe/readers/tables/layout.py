"""Telling an adjacency matrix from an edge list, and finding a matrix's labels."""

import re

from fracpipe.readers.input_file import InputFile
from fracpipe.readers.names import end_columns, stem_of_pair, weight_name
from fracpipe.readers.numbers import MISSING, is_number, is_value, to_number
from fracpipe.readers.tables.table import Row

Grid = list[list[str]]

_AMBIGUOUS = (
    "these numbers may be an edge list or an adjacency matrix; "
    "`format='edgelist'` or `format='adjacency'` settles it"
)
_WIDEST_UNNAMED_EDGE_LIST = 4
_CELLS_SAMPLED_IN_A_ROW = 8
_MANY_ROWS = 100


def looks_like_a_matrix(file: InputFile, grid: Grid) -> bool:
    """`grid` has the table's first rows. Where numbers could be either, that is told or refused."""
    if len(grid) < 2:
        return False
    if _has_labels_twice(grid):
        return True
    if not all(is_value(cell) for row in grid[1:] for cell in row[1:_CELLS_SAMPLED_IN_A_ROW]):
        return False
    if _names_an_edge_list(grid[0]):
        return False
    if found := _margins_of_square(grid):
        return _is_surely_a_matrix(file, grid, has_header=found[0])
    if all(map(is_value, grid[0])) and all(is_value(row[0]) for row in grid):
        return _is_bare_matrix(file, grid)
    return _is_labelled_matrix(grid)


def with_labels_first(rows: list[Row]) -> list[Row]:
    """A matrix whose labels stand behind an index column or last, with that column moved to the front."""
    top, body = (rows[0].cells, rows[1:]) if len(rows) > 2 else ([], [])
    for column in {1, len(top) - 1} if len(top) > 2 else ():
        beside = [cells[column : column + 1] for _, cells in body]
        if not all(beside) or all(is_value(cell) for (cell,) in beside) or [top[column]] in beside:
            continue
        if _first_column_repeats(top, beside):
            # An index column without a name is neither labels nor values.
            first = 0 if top[0] else 1
            return [Row(line, [row[column], *row[first:column], *row[column + 1 :]]) for line, row in rows]
    return rows


def margins(grid: Grid, header: bool | None) -> tuple[bool, bool]:
    """Whether a matrix has labels above it, unless `header` says so, and whether it has them beside it."""
    found = None if _has_labels_twice(grid) else _margins_of_square(grid)
    if found and header in (None, found[0]):
        return found
    if header is None:
        header = not all(map(is_value, grid[0][1:])) or _has_labels_twice(grid)
    top, body = grid[0], grid[header:]
    if 2 * sum(not is_value(row[0]) for row in body) > len(body):
        return header, True
    is_wider = max(map(len, grid)) > len(body)
    return header, header and (_has_row_names(top, body) or (is_wider and _first_column_repeats(top, body)))


def are_made_up(labels: list[str]) -> bool:
    """Whether these are the V1, V2, ... with which R and MATLAB head columns that have no names."""
    return any(labels == [f"{stem}{n + 1}" for n in range(len(labels))] for stem in ("V", "X", "Var"))


def simplified(label: str) -> str:
    """What is left of a name when R or MATLAB has made a column's name of it: New.York, or X7 for 7."""
    return label if is_number(label) else re.sub(r"^x(?=[\d\W_])|[\W_]", "", label.casefold())


def _has_row_names(top: list[str], body: Grid) -> bool:
    """Above them stands an empty cell, or none."""
    return not top[0] or all(len(row) == len(top) + 1 for row in body)


def _names_an_edge_list(top: list[str]) -> bool:
    """Names such as w, or node1 and node2 among others, may as well be a matrix's labels."""
    ends = end_columns(top)
    has_plain_ends = ends is not None and (len(top) == 2 or not stem_of_pair(top[ends[0]], top[ends[1]]))
    return has_plain_ends or len(weight_name(top) or "") > 2


def _margins_of_square(grid: Grid) -> tuple[bool, bool] | None:
    """Where labels must stand, above or beside or nowhere, to leave a square with an empty diagonal."""
    for above, beside in ((False, False), (True, False), (False, True)):
        values = [row[beside:] for row in grid[above:]]
        labels = grid[0] if above else [row[0] for row in grid] if beside else []
        width = max([len(labels) * above, *map(len, values)])
        is_numeric = all(is_value(cell) for row in values for cell in row[:_CELLS_SAMPLED_IN_A_ROW])
        are_labels = len(set(labels)) == len(labels) and "" not in labels
        # pandas numbers the columns, which shows the header even where there are loops.
        is_numbered = above and width > 3 and labels == [str(column) for column in range(width)]
        is_square = width > 1 and is_numeric and are_labels and _is_square(values, width)
        if is_square and (
            is_numbered
            or _has_empty_diagonal(values)
            or (width == _WIDEST_UNNAMED_EDGE_LIST and _has_empty_triangle(values))
        ):
            return above, beside
    return None


def _is_surely_a_matrix(file: InputFile, grid: Grid, *, has_header: bool) -> bool:
    """Two rows of whole numbers are as likely to be two edges."""
    body = grid[has_header:]
    if len(body) > 2 or _has_fractions(body):
        return True
    if grid != [["0", "1"], ["1", "0"]]:
        file.notice(f"it was read as an edge list, but {_AMBIGUOUS}")
    return False


def _has_labels_twice(grid: Grid) -> bool:
    """Whether the first row and the first column name the same nodes, around a corner that is no node."""
    top, body = grid[0], grid[1:]
    if len(body) < 2 or not _first_column_repeats(top, body):
        return False
    if not any(is_value(cell) for row in body for cell in (*row, "", "")[1:3]):
        return False
    is_corner = not is_number(top[0]) and all(row[0] != top[0] for row in body)
    return is_corner or all(len(row) == len(top) + 1 for row in body)


def _first_column_repeats(top: list[str], body: Grid) -> bool:
    beside = {row[0] for row in body}
    if len(beside) < len(body) or "" in beside:
        return False
    if beside <= set(top):
        return True
    # With less to go by, the header A,B,C would be the labels of the edges a,b and b,c and c,a.
    has_room = len(body) >= _MANY_ROWS or max(map(len, [top, *body])) > len(body) > 2
    return has_room and not are_made_up(top) and set(map(simplified, beside)) <= set(map(simplified, top))


def _is_labelled_matrix(grid: Grid) -> bool:
    """Numbers with names above or beside them, though with loops, or not square."""
    top, body = grid[0], grid[1:]
    if top[0] and all(map(is_value, top[1:])):
        return len(top) > _WIDEST_UNNAMED_EDGE_LIST + 1
    has_corner = not top[0] or are_made_up(top[1:])
    if not has_corner and len(top) == len(body) + 1 > 3 and not any(is_value(row[0]) for row in body):
        has_corner = _has_empty_diagonal([row[1:] for row in body])
    names = top[1:] if has_corner else top
    if (
        (has_corner or _has_row_names(top, body))
        and len(names) > 2 - are_made_up(names)
        and _is_square(body, len(names))
    ):
        values = [row[1:] for row in body]
        is_wide = len(names) > _WIDEST_UNNAMED_EDGE_LIST and are_made_up(names)
        if is_wide or _has_empty_diagonal(values) or _has_implausible_nodes(values):
            return True
    if all(is_value(row[0]) for row in body):
        is_wide = len(top) > _WIDEST_UNNAMED_EDGE_LIST
        return len(top) > 2 and _is_square(body, len(top)) and (is_wide or _has_implausible_nodes(body))
    if end_columns(top) or weight_name(top):
        return False
    return len(top) > 2 and (not top[0] or sum(row[0] in top for row in body) > 1)


def _is_bare_matrix(file: InputFile, grid: Grid) -> bool:
    width = max(map(len, grid))
    if width <= 2:
        return False
    is_square, ends = _is_square(grid, width), _ends(grid)
    if width > _WIDEST_UNNAMED_EDGE_LIST:
        if (
            is_square
            and not _has_implausible_nodes(grid)
            and not any(_value(cell) == 0 for row in grid for cell in row)
        ):
            file.notice(f"it was read as a matrix, but {_AMBIGUOUS}")
        return is_square or _has_implausible_nodes(grid) or 2 * len(set(ends)) < len(grid)
    if is_square and _has_implausible_nodes(grid):
        if _has_fractions(grid):
            return True
        raise file.error(_AMBIGUOUS)
    has_loops_or_zeros = any(first == second for first, second in ends) or _has_zero_weights(grid)
    if _has_fractions(grid) or (is_square and (has_loops_or_zeros or width > 3)):
        file.notice(f"it was read as an edge list, but {_AMBIGUOUS}")
        return False
    return _has_implausible_nodes(grid)


def _ends(grid: Grid) -> list[tuple[float, float]]:
    """What the rows would join, as edges."""
    return [(_value(row[0]), _value(row[1] if len(row) > 1 else "")) for row in grid]


def _has_implausible_nodes(grid: Grid) -> bool:
    """Read as an edge list, a matrix gives fractions for nodes, or hardly any nodes but 0 and 1."""
    is_binary = {end for pair in _ends(grid) for end in pair} <= {0, 1}
    return _has_fractions(grid) or (is_binary and _has_zero_weights(grid))


def _has_fractions(grid: Grid) -> bool:
    return any(end % 1 > 0 for pair in _ends(grid) for end in pair)


def _has_zero_weights(grid: Grid) -> bool:
    return any(_value(row[-1]) == 0 for row in grid)


def _is_square(grid: Grid, width: int) -> bool:
    """Of a large matrix only the first rows are at hand."""
    return len(grid) == width or _MANY_ROWS <= len(grid) < width


def _has_empty_diagonal(grid: Grid) -> bool:
    diagonal = (cell for position, row in enumerate(grid) for cell in row[position : position + 1])
    return all(cell.lower() in MISSING or _value(cell) == 0 for cell in diagonal)


def _has_empty_triangle(grid: Grid) -> bool:
    below = (cell for position, row in enumerate(grid) for cell in row[:position])
    above = (cell for position, row in enumerate(grid) for cell in row[position + 1 :])
    return any(all(_value(cell) == 0 for cell in triangle) for triangle in (below, above))


def _value(cell: str) -> float:
    return to_number(cell.replace(",", "."))
