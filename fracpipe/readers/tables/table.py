"""A table of text cells that remember their lines."""

from array import array
from collections.abc import Collection, Iterable, Iterator, Sequence
from functools import cached_property
from itertools import islice
from typing import NamedTuple

import numpy as np

from fracpipe.readers.edges import Lines
from fracpipe.readers.input_file import InputFile, quoted
from fracpipe.readers.numbers import Cells

HEAD_ROWS = 200
_MOST_CELLS_FOR_A_BYTE = 100


class Row(NamedTuple):
    line: int
    cells: list[str]


class Columns(NamedTuple):
    lines: Lines
    cells: list[Cells]


class Table:
    """Rows without comments or empty rows, and cells without the spaces around them."""

    # Whether a gap in a row is seen as an empty cell, rather than closed up.
    keeps_empty_cells = True

    def __init__(self, file: InputFile, rows: Iterable[Row] = (), comments: Iterable[str] = ()) -> None:
        self.file = file
        self.comments = list(comments)
        self._rows = list(rows)

    @cached_property
    def head(self) -> list[Row]:
        """The first rows, from which the layout is worked out."""
        return list(islice(self.rows(), HEAD_ROWS))

    def rows(self, first_line: int = 1) -> Iterator[Row]:
        return (row for row in self._rows if row.line >= first_line)

    def commented_header(self) -> list[str] | None:
        """The names of an edge list's columns, if a comment at the top gives them."""
        return None

    def columns(self, first_line: int, width: int, *, labels: Collection[int] = ()) -> Columns:
        """All rows from a line on, short ones filled with empty cells.

        A column may come as an array of numbers, but one of `labels` only if that loses nothing of its text.
        """
        return self.gather(self.rows(first_line), width)

    def gather(self, rows: Iterable[Row], width: int) -> Columns:
        lines = array("q")
        flat: list[str] = []
        most_cells = _MOST_CELLS_FOR_A_BYTE * len(self.file.data)
        for line, cells in rows:
            if len(cells) > width:
                raise self.file.error(f"the row has {len(cells)} cells, where {width} are expected", line)
            if len(flat) > most_cells:
                raise self.file.error(f"the rows are far shorter than the {width} cells of the widest", line)
            lines.append(line)
            flat += cells
            flat += [""] * (width - len(cells))
        return Columns(np.asarray(lines), [flat[column::width] for column in range(width)])


def as_typed(value: object) -> str:
    """A stored value as a person would type it: 7 for the float 7.0, and nothing for None."""
    if isinstance(value, float) and value.is_integer() and abs(value) < 1e15:
        value = int(value)
    return "" if value is None else value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def trimmed(cells: Iterable[str]) -> list[str]:
    """The cells without spaces around them, and without the empty ones at the end."""
    kept = list(map(str.strip, cells))
    while kept and not kept[-1]:
        kept.pop()
    return kept


def refuse_repeats(
    file: InputFile, rows: Sequence[Row], labels: Sequence[str], times: Sequence[float] | None = None
) -> None:
    """Each row has a label, which may recur only at another time."""
    lines: dict[tuple[str, float], int] = {}
    for row, key in zip(rows, zip(labels, times or [0] * len(rows), strict=True), strict=True):
        if key in lines:
            raise file.error(f"{quoted(key[0])} stands on line {lines[key]} already", row.line)
        lines[key] = row.line


def without_margin(rows: list[Row]) -> list[Row]:
    """The rows without the columns at the left that are empty in all of them."""
    if any(row.cells[0] for row in rows):
        return rows
    margin = min((next(column for column, cell in enumerate(cells) if cell) for _, cells in rows), default=0)
    return [Row(line, cells[margin:]) for line, cells in rows] if margin else rows
