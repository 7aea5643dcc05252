"""Adjacency matrices as tables, with labels above, beside, both or neither."""

from collections import Counter
from collections.abc import Hashable, Sequence
from dataclasses import replace
from itertools import chain

import numpy as np
from numpy.typing import NDArray

from fracpipe.errors import FracpipeError
from fracpipe.graph.labels import match_axes
from fracpipe.graph.totals import find_totals
from fracpipe.graph.weights import is_no_strength
from fracpipe.readers.edges import Edges
from fracpipe.readers.formats import EXACT, SIDES
from fracpipe.readers.input_file import InputFile, quoted
from fracpipe.readers.numbers import MISSING, is_number, point_marks_decimals, to_numbers
from fracpipe.readers.tables.bulk import read_numbers
from fracpipe.readers.tables.layout import Cut, matrix_in
from fracpipe.readers.tables.opening import open_graph_table
from fracpipe.readers.tables.table import Row, Table


def read(file: InputFile) -> Edges:
    table = open_graph_table(file)
    if (cut := matrix_in(table, is_known=True)) is None:
        raise file.error("it holds no rows")
    return from_cut(table, cut)


def from_cut(table: Table, cut: Cut) -> Edges:
    file, line = table.file, cut.line
    file.facts["format"] = "adjacency"
    has_corner = cut.above and cut.beside and not cut.lacks_corner
    if has_corner and is_no_strength(cut.top[0]) and file.options.weighted and file.options.format is None:
        cause = f"the corner {quoted(cut.top[0])} says that the numbers are no strengths, as weights must be"
        file.ask(cause, [{"format": "adjacency"}, {"weighted": False}], line)
    above, beside, rows = _without_totals(file, cut)
    _check_square(table, above, rows, line)
    rows = _without_empty_triangle(rows)
    if file.options.labels in SIDES:
        above, beside = ([], beside) if file.options.labels == "rows" else (above, [])
        if not (above or beside):
            raise file.error(f"its {file.options.labels} have no labels", line)
    for side in filter(None, (above, beside)):
        _check_distinct(file, side, line)
    try:
        labels, places = match_axes(beside, above)
    except FracpipeError as error:
        cause = f"{error}, unless they stand in the same order and one side's labels are the right ones"
        file.ask(cause, [{"labels": side} for side in SIDES], line)
        labels, places = beside, None
    edges = _entries(file, rows, labels or range(len(rows)))
    if places is not None:
        edges.targets = np.array(places)[edges.targets]
    return edges


def _without_totals(file: InputFile, cut: Cut) -> tuple[list[str], list[str], list[Row]]:
    above, beside, rows = list(cut.above), list(cut.beside), cut.values
    width = max(cut.width, len(above))
    if file.options.labels == EXACT or not rows or abs(width - len(rows)) > 1 or 0 < len(above) < width:
        return above, beside, rows

    def numbers(part: slice) -> NDArray[np.float64]:
        # What is wrong with a cell is told when the entries are read.
        lenient = replace(file, options=replace(file.options, weighted=False, weight=None))
        cells = [cell for _, cells in rows[part] for cell in cells + ["0"] * (width - len(cells))]
        return to_numbers(lenient, cells, [0] * len(cells)).reshape(-1, width)

    # Where only one side has labels, they serve both.
    shared = (above or beside) if width == len(rows) else []
    totals = find_totals(beside or shared or range(len(rows)), above or shared or range(width), numbers)
    if totals.doubt:
        file.ask(totals.doubt, [{"labels": EXACT}])
    if totals.notice:
        file.notice(totals.notice)
    for place in totals.rows:
        del beside[place : place + 1], rows[place]
    for place in totals.columns:
        del above[place : place + 1]
        rows = [Row(line, cells[:place] + cells[place + 1 :]) for line, cells in rows]
    return above, beside, rows


def _check_square(table: Table, above: list[str], rows: list[Row], line: int) -> None:
    width = max([len(above), *(len(row.cells) for row in rows)])
    # Empty cells at the end of a row are not kept.
    may_be_trimmed = width < len(rows) and table.keeps_empty_cells and not above
    columns = len(rows) if may_be_trimmed and any("" in row.cells for row in rows) else width
    if columns != len(rows):
        raise table.file.error(
            f"the matrix is not square: it has {len(rows)} rows and {columns} columns; "
            "if the rows are edges, set `format='edgelist'`",
            line,
        )
    table.file.check_shape(len(rows), columns, line)
    if above and len(above) < width:
        raise table.file.error(f"there are {len(above)} labels for {width} columns", line)
    if short := next((row for row in rows if len(row.cells) < width and not table.keeps_empty_cells), None):
        raise table.file.error(
            f"the matrix is not square: the row has {len(short.cells)} of {width} entries", short.line
        )


def _check_distinct(file: InputFile, labels: list[str], line: int) -> None:
    if "" in labels:
        raise file.error("a row or a column has no label", line)
    label, count = Counter(labels).most_common(1)[0]
    if count > 1:
        raise file.error(f"{count} rows or columns have the label {quoted(label)}", line)


def _without_empty_triangle(rows: list[Row]) -> list[Row]:
    """With zeros for a triangle that is all blank or NA, while the other is filled."""
    size = len(rows)
    if size < 3 or 2 * sum(len(row.cells) for row in rows) < size * (size - 1):
        return rows
    if not any(
        MISSING.issuperset(map(str.lower, cells)) for cells in (rows[0].cells[1:], rows[-1].cells[:-1])
    ):
        return rows
    is_missing = np.ones((size, size), dtype=bool)
    for position, row in enumerate(rows):
        is_missing[position, : len(row.cells)] = [cell.lower() in MISSING for cell in row.cells]
    np.fill_diagonal(is_missing, False)
    below = np.tri(size, k=-1, dtype=bool)
    if np.array_equal(is_missing, below):
        return [Row(line, ["0"] * position + cells[position:]) for position, (line, cells) in enumerate(rows)]
    if np.array_equal(is_missing, below.T):
        # The diagonal's cell stays if it holds a loop's weight.
        kept = (row.cells[: k + any(map(is_number, row.cells[k : k + 1]))] for k, row in enumerate(rows))
        return [
            Row(row.line, cells + ["0"] * (size - len(cells))) for row, cells in zip(rows, kept, strict=True)
        ]
    return rows


def _entries(file: InputFile, rows: list[Row], labels: Sequence[Hashable]) -> Edges:
    matrix = None
    written = (cell for row in rows for cell in row.cells if cell not in ("", "0"))
    if point_marks_decimals(file, written):
        matrix = read_numbers([row.cells for row in rows])
    if matrix is None or matrix.shape[1] < len(rows):
        return _entries_cell_by_cell(file, rows, labels)
    sources, targets = matrix.nonzero()
    lines = np.array([row.line for row in rows])[sources]
    return Edges(labels, sources, targets.astype(np.int32), matrix[sources, targets], lines, is_matrix=True)


def _entries_cell_by_cell(file: InputFile, rows: list[Row], labels: Sequence[Hashable]) -> Edges:
    widths = [len(row.cells) for row in rows]
    flat = np.fromiter(chain.from_iterable(row.cells for row in rows), object, sum(widths))
    is_filled = flat != ""
    written = np.flatnonzero(is_filled & (flat != "0"))
    cells = flat[written].tolist()
    row_starts = np.cumsum([0, *widths])
    sources = np.repeat(np.arange(len(rows)), np.diff(np.searchsorted(written, row_starts)))
    targets = (written - row_starts[sources]).astype(np.int32)
    lines = np.array([row.line for row in rows])[sources]
    weights = to_numbers(file, cells, lines)
    if not file.options.weighted:
        # In a pattern, NA is no edge, while a tick such as x is one.
        weights[[cell.lower() in MISSING for cell in cells]] = 0
    elif np.count_nonzero(is_filled) < len(rows) ** 2:
        _check_blanks(file, rows, has_zeros=bool(((weights == 0) & (sources != targets)).any()))
    kept = (weights != 0) & ~(np.isnan(weights) & (sources == targets) & file.options.weighted)
    return Edges(labels, sources[kept], targets[kept], weights[kept], lines[kept], is_matrix=True)


def _check_blanks(file: InputFile, rows: list[Row], *, has_zeros: bool) -> None:
    """A blank is no edge where the table writes no zeros. Among zeros it is a missing weight."""
    off_diagonal = (cells[:position] + cells[position + 1 :] for position, (_, cells) in enumerate(rows))
    if not has_zeros and not any("0" in cells for cells in off_diagonal):
        return
    for position, (line, cells) in enumerate(rows):
        padded = cells + [""] * (len(rows) - len(cells))
        padded[position] = "0"
        if "" in padded:
            cause = f"entry {padded.index('') + 1} of the row is missing, while others are written as 0"
            raise file.error(f"{cause}; `weighted=False` takes blanks as no edge", line)
