"""The layout of a table: an edge list, or a matrix with labels above it, beside it, both or neither.

The table is cut in each of the four ways. `Cut.fit` ranks them, and `_outweighs_edges` sets the best against
the reading as an edge list.
"""

from collections import Counter
from functools import cached_property
from itertools import chain

import numpy as np
from numpy.typing import NDArray

from fracpipe.graph.labels import are_made_up, are_row_numbers, simplified
from fracpipe.graph.totals import without_total
from fracpipe.graph.weights import weight_name
from fracpipe.readers.input_file import InputFile
from fracpipe.readers.names import end_columns, stem_of_pair
from fracpipe.readers.numbers import MISSING, are_values, is_number, is_value, to_number
from fracpipe.readers.tables.heading import HEADER_OR_NOT, title_count
from fracpipe.readers.tables.table import HEAD_ROWS, Row, Table, without_margin

# Source, target, weight and time.
_WIDEST_UNNAMED_EDGE_LIST = 4
# Symmetry and sums are judged on a block of this size.
_BLOCK = 12
_MOST_ROWS_OF_LABELS = 4
# Fewer weights than these repeat a column in another order by chance. A margin.
_MANY_IDS = 4


class Cut:
    """A table taken as a matrix: its labels `above` and `beside`, which may be empty, and its `values`."""

    def __init__(self, rows: list[Row], has_header: bool, has_row_labels: bool) -> None:
        (self.line, self.top), self.body = rows[0], rows[has_header:]
        self.has_header, self.has_row_labels = has_header, has_row_labels
        self.size = len(self.body)
        self.width = max((len(row.cells) for row in self.body), default=0) - has_row_labels
        self.beside = [row.cells[0] for row in self.body] if has_row_labels else []
        # R writes no corner, so its header is one cell shorter than the rows.
        heads_a_row = (
            not is_value(self.top[0]) and self.top[0] in self.beside and self.top[0] not in self.top[1:]
        )
        self.lacks_corner = has_header and has_row_labels and (self.width >= len(self.top) or heads_a_row)
        self.above = self.top[has_row_labels and not self.lacks_corner :] if has_header else []

    @property
    def values(self) -> list[Row]:
        return [Row(line, cells[1:]) for line, cells in self.body] if self.has_row_labels else self.body

    @cached_property
    def block(self) -> NDArray[np.float64]:
        """The upper left values, with 0 for what is no number."""
        side = min(self.size, _BLOCK)
        values = _values([self._cell(row, column) for row in range(side) for column in range(side)])
        return np.where(np.isfinite(values), values, 0).reshape(side, side)

    @cached_property
    def diagonal(self) -> list[str]:
        return [self._cell(row, row) for row in range(self.size)]

    @cached_property
    def is_square(self) -> bool:
        are_labels = all(len(set(side)) == len(side) and "" not in side for side in (self.above, self.beside))
        return self.width <= (len(self.above) or self.width) == self.size > 1 and are_labels

    @cached_property
    def has_labels_twice(self) -> bool:
        sides = (self.beside, without_total(self.beside))
        return bool(self.above) and any(
            len(side) > 1 and _repeat(side, self.above, self.width) for side in sides
        )

    @cached_property
    def has_matrix_shape(self) -> bool:
        """Whether the values have a pattern that the columns of an edge list have only by chance."""
        if not self.is_square:
            return False
        return (
            all(cell.lower() in MISSING or _value(cell) == 0 for cell in set(self.diagonal))
            or self.holds_rates
            or (
                self.size == _WIDEST_UNNAMED_EDGE_LIST
                and self.is_triangular
                and not (self.above and self.beside)
            )
            or (self.size > 3 and not self.beside and self.above == list(map(str, range(self.size))))
        )

    @property
    def is_triangular(self) -> bool:
        return not (np.triu(self.block, 1).any() and np.tril(self.block, -1).any())

    @property
    def holds_rates(self) -> bool:
        """The rows of a generator or a Laplacian sum to 0, or else its columns do."""
        if self.size > _BLOCK:
            return False
        sums_to_zero = any(np.allclose(self.block.sum(axis), 0) for axis in (0, 1))
        signs = np.sign(self.block) * (1 - 2 * np.eye(len(self.block)))
        return bool(sums_to_zero and np.ptp(signs) < 2 and signs.any())

    @cached_property
    def ends(self) -> NDArray[np.float64]:
        """The first two values of the first rows, which an edge list would have for nodes."""
        rows = range(min(self.size, HEAD_ROWS))
        return _values([self._cell(row, column) for row in rows for column in (0, 1)]).reshape(-1, 2)

    @cached_property
    def has_fractional_ends(self) -> bool:
        return bool((np.nan_to_num(self.ends) % 1).any())

    @property
    def has_binary_ends(self) -> bool:
        """Read as edges, the rows would have no nodes but 0 and 1, and weights of 0."""
        return bool(np.isin(self.ends, (0, 1)).all()) and any(_value(row.cells[-1]) == 0 for row in self.body)

    @property
    def has_weights_unlike_its_ends(self) -> bool:
        """Whether the first two columns number a few nodes without a gap, and the third has none of them."""
        if self.size < 3 or self.has_row_labels:
            return False
        nodes = np.unique(self.ends)
        is_connected = len(nodes) <= self.size + 1 and not (self.ends[:, 0] == self.ends[:, 1]).any()
        weights = self.block[:, 2]
        are_numbered = are_row_numbers([f"{node:g}" for node in nodes]) or bool((weights % 1).all())
        return bool(is_connected and are_numbered and weights.all() and not np.isin(weights, nodes).any())

    @property
    def is_wide(self) -> bool:
        return max(self.width, len(self.above)) > _WIDEST_UNNAMED_EDGE_LIST

    def fit(self) -> tuple[bool, ...]:
        """The evidence for this cut, weightiest first."""
        has_words = not are_values(self.above) or _are_mostly_words(self.beside)
        has_both, corner = self.has_header and self.has_row_labels, self.top[0]
        # Numbers on one side alone may as well be the values of a matrix that is not square.
        are_labels = has_words or self.has_header == self.has_row_labels or self.has_matrix_shape
        are_labels = are_labels or (self.is_wide and _are_rising_ids(self.above or self.beside))
        return (
            self.has_labels_twice and (self.lacks_corner or not is_number(corner)),
            # Words are no values.
            self.has_header or are_values(self.top[1:]),
            self.has_row_labels or not _are_mostly_words([row.cells[0] for row in self.body]),
            self.is_square and are_labels and (self.has_header or self.has_row_labels or is_value(corner)),
            # A header leaves room above the labels of the rows.
            has_both
            and (has_words or all(self.diagonal))
            and (not corner or (self.lacks_corner and has_words)),
            # Failing all that, numbers are values.
            not self.has_header,
            not self.has_row_labels,
        )

    def _cell(self, row: int, column: int) -> str:
        cells, column = self.body[row].cells, column + self.has_row_labels
        return cells[column] if column < len(cells) else ""


def matrix_in(table: Table, *, is_known: bool) -> Cut | None:
    """The best cut of a table that `is_known` to be a matrix, or that is likelier one than an edge list."""
    file, rows = table.file, table.head[title_count(table) :]
    if not rows:
        return None
    # Only a table that is about as wide as its first rows are many can be square.
    is_large = max(len(row.cells) for row in rows) >= len(rows) - _MOST_ROWS_OF_LABELS
    if len(table.head) == HEAD_ROWS and (is_known or (is_large and not _names_an_edge_list(rows[0].cells))):
        rows = rows[:-1] + list(table.rows(rows[-1].line))
    rows = _with_labels_first(_with_one_header(file, without_margin(rows)))
    cuts = [Cut(rows, above, beside) for above in (False, True) for beside in (False, True)]
    best = max(cuts, key=Cut.fit)
    if not (is_known or _outweighs_edges(file, best, rows)):
        return None
    # A refusal counts all the rows, of which only the first have been read.
    if not is_known and rows[-1].line == table.head[-1].line and len(table.head) == HEAD_ROWS:
        return matrix_in(table, is_known=True)
    if file.options.header is not None:
        return max((cut for cut in cuts if cut.has_header == file.options.header), key=Cut.fit)
    return _bare_or_labelled(file, cuts[0], cuts[-1]) or best


def _outweighs_edges(file: InputFile, cut: Cut, rows: list[Row]) -> bool:
    """Whether the table is meant as a matrix. Where it could be either, that is asked."""
    top, body = cut.top, rows[1:]
    # In an edge list, the first cell is a node like those below it.
    has_corner = top[0] not in cut.beside or all(len(row.cells) == len(top) + 1 for row in body)
    has_values = any(is_value(cell) for row in body for cell in (*row.cells, "")[1:3])
    if cut.has_labels_twice and has_corner and has_values:
        return True
    if not body or not _are_numbers(body) or _names_an_edge_list(top):
        return False
    is_bare, has_both = not (cut.above or cut.beside), bool(cut.above and cut.beside)
    # With labels on both sides, an edge list has a header and an index, or words for its sources.
    has_margins = cut.lacks_corner or not top[0] or are_made_up(cut.above) or _are_mostly_words(cut.beside)
    if not cut.is_square or (has_both and not has_margins):
        return _is_a_misshapen_matrix(cut)
    if has_both and not cut.has_matrix_shape and not (are_made_up(cut.above) or cut.has_fractional_ends):
        return _is_a_misshapen_matrix(cut)
    # Two rows of whole numbers are two edges, unless they have a matrix's empty diagonal.
    if cut.size == 2 and not (has_both and are_made_up(cut.above)):
        if not cut.has_matrix_shape:
            return not is_bare and _is_a_misshapen_matrix(cut)
        if cut.has_fractional_ends or cut.holds_rates:
            return True
    # Read as edges, a matrix has fractions for nodes, or more columns than any list without a header.
    elif cut.has_matrix_shape or cut.has_fractional_ends or cut.is_wide:
        return True
    if not cut.has_weights_unlike_its_ends:
        choices = [{"format": "edgelist"}, {"format": "adjacency"}]
        file.ask("these numbers may be an edge list or an adjacency matrix", choices, cut.line)
    return False


def _is_a_misshapen_matrix(cut: Cut) -> bool:
    """Whether a table that is no plain square is no edge list either, so that it is refused as a matrix."""
    top = cut.top
    if top[0] and not is_value(top[0]) and are_values(top[1:]):
        return len(top) > _WIDEST_UNNAMED_EDGE_LIST + 1
    if cut.above or cut.beside:
        names_rows = not top[0] or sum(label in top for label in cut.beside) > 1
        is_named = bool(end_columns(top) or weight_name(top))
        return len(top) > 2 and names_rows and not is_named and not are_values(cut.beside)
    if cut.is_wide:
        repeats_ends = 2 * len(np.unique(cut.ends, axis=0)) < len(cut.ends)
        return (
            cut.has_fractional_ends or cut.has_binary_ends or repeats_ends or abs(cut.width - cut.size) == 1
        )
    return cut.width > 2 and (cut.has_fractional_ends or cut.has_binary_ends)


def _bare_or_labelled(file: InputFile, bare: Cut, labelled: Cut) -> Cut | None:
    """The cut of a square of numbers whose first row repeats its first column: as ids do, or by symmetry."""
    corner, ids = bare.top[0], labelled.above
    if labelled.lacks_corner or not (labelled.has_labels_twice and labelled.is_square):
        return None
    if not are_values(bare.top):
        return None
    # A corner that is no number and unlike the diagonal can only be the corner of labels.
    if not is_number(corner) and set(labelled.diagonal) != {corner}:
        return labelled
    numbers = _values(ids)
    if not ((numbers >= 0) & (numbers == numbers.round())).all() or (corner and len(ids) < 3):
        return bare
    block = labelled.block
    weights = block[~np.eye(len(block), dtype=bool)]
    is_symmetric = ids == labelled.beside and np.allclose(block, block.T)
    is_by_chance = ids != labelled.beside and len(ids) < _MANY_IDS
    are_written_otherwise = all(map(str.isdecimal, ids)) and (weights[weights != 0] % 1 > 0).sum() > len(
        block
    )
    if not (is_symmetric or is_by_chance) or are_written_otherwise or (not corner and are_row_numbers(ids)):
        return labelled
    lie_apart = numbers.min() > weights.max() or numbers.max() < weights.min()
    if lie_apart or _are_rising_ids(ids):
        file.ask("the first row and column may hold ids or weights", HEADER_OR_NOT, bare.line)
        return labelled
    return bare


def _with_one_header(file: InputFile, rows: list[Row]) -> list[Row]:
    """A matrix without the outer rows and columns of labels, which put its nodes into groups."""
    has_numbers = [any(map(is_number, row.cells[2:])) for row in rows[:_MOST_ROWS_OF_LABELS]]
    count = max((place + 1 for place, found in enumerate(has_numbers) if not found), default=0)
    count += _is_row_of_ids(rows, count)
    heads, body = rows[:count], rows[count:]
    header = next((row for row in reversed(heads) if len(row.cells) > len(body) > 1), None)
    if header is None or any(end_columns(row.cells) for row in heads):
        return rows
    outer = len(header.cells) - len(body) - 1
    if count == 1 and not outer:
        return rows
    inner = [Row(line, cells[outer:] or [""]) for line, cells in (header, *body)]
    if not _are_numbers(inner[1:]):
        return rows
    if Cut(inner, True, True).has_labels_twice:
        if header is not rows[0] or (outer and _are_mostly_words([row.cells[0] for row in body])):
            file.notice("the matrix has several levels of labels, and the innermost were taken", header.line)
        return inner
    if header is not rows[0] and len(body) > 2 and not any(rows[0].cells[1 : outer + 1]):
        raise file.error(
            "it looks like a matrix under a header of two rows or more; "
            "keep one row and one column of labels, with a different label for each node",
            rows[0].line,
        )
    return rows


def _is_row_of_ids(rows: list[Row], place: int) -> bool:
    """Whether this row has the labels of the rows below it, under titles or groups too few to be those."""
    below = rows[place + 1 :]
    if not place or any(len(set(row.cells) - {""}) >= len(below) for row in rows[:place]):
        return False
    corner, ids = rows[place].cells[: -len(below)], rows[place].cells[-len(below) :]
    beside = ["".join(row.cells[len(corner) - 1 : len(corner)]) for row in below]
    return bool(corner) and not any(map(is_number, corner)) and beside == ids


def _with_labels_first(rows: list[Row]) -> list[Row]:
    """A matrix whose labels stand behind an index column or last, with that column moved to the front."""
    if len(rows) < 3 or len(rows[0].cells) < 3:
        return rows
    body = rows[1:]
    # An empty cell above labels that stand last has been trimmed.
    top = rows[0].cells + [""] * (len(body[0].cells) - len(rows[0].cells))
    for column in {1, len(top) - 1}:
        beside = ["".join(cells[column : column + 1]) for _, cells in body]
        if not are_values(beside) and top[column] not in beside and _repeat(beside, top, 0):
            # An index column without a name is neither labels nor values.
            first = 0 if top[0] else 1
            padded = [Row(rows[0].line, top), *body]
            return [Row(line, [row[column], *row[first:column], *row[column + 1 :]]) for line, row in padded]
    return rows


def _repeat(beside: list[str], above: list[str], width: int) -> bool:
    """Whether each row has a label of its own that heads a column too."""
    if len(set(beside)) < len(beside) or not beside or "" in beside:
        return False
    # With less to go by, the header A,B,C would be the labels of the edges a,b and b,c and c,a.
    has_room = max(len(above), width) >= len(beside) > 2 and not are_made_up(above)
    return set(beside) <= set(above) or (
        has_room and set(map(simplified, beside)) <= set(map(simplified, above))
    )


def _names_an_edge_list(top: list[str]) -> bool:
    """Names such as w, or node1 and node2 among others, may as well be a matrix's labels."""
    if are_values(top):
        return False
    ends = end_columns(top)
    has_plain_ends = ends is not None and (len(top) == 2 or not stem_of_pair(top[ends[0]], top[ends[1]]))
    return has_plain_ends or len(weight_name(top) or "") > 2


def _are_numbers(rows: list[Row]) -> bool:
    """Behind the first column."""
    return are_values(chain.from_iterable(row.cells[1:_BLOCK] for row in rows[:HEAD_ROWS]))


def _are_rising_ids(cells: list[str]) -> bool:
    numbers = _values(cells)
    return bool(np.isfinite(numbers).all() and (numbers % 1 == 0).all() and (np.diff(numbers) > 0).all())


def _are_mostly_words(cells: list[str]) -> bool:
    return 2 * sum(count for cell, count in Counter(cells).items() if not is_value(cell)) > len(cells)


def _values(cells: list[str]) -> NDArray[np.float64]:
    values = {cell: _value(cell) for cell in set(cells)}
    return np.array([values[cell] for cell in cells])


def _value(cell: str) -> float:
    return to_number(cell.replace(",", "."))
