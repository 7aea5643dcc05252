"""Numbers as people write them: decimal commas, grouped thousands, Fortran exponents."""

import re
from collections.abc import Iterable, Sequence
from itertools import filterfalse, islice
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fracpipe.readers.edges import Indices, Lines
from fracpipe.readers.input_file import InputFile, quoted

Cells = Sequence[str] | NDArray[Any]

MISSING = {"", "na", "n/a", "#n/a", "nan", "null", "none", "-", "?"}
_GAPS = " '\N{NO-BREAK SPACE}\N{NARROW NO-BREAK SPACE}\N{RIGHT SINGLE QUOTATION MARK}"
_GROUPS = {".": "," + _GAPS, ",": "." + _GAPS}
_SIGN = "[-+\N{MINUS SIGN}]?+"
_NUMBER = {
    mark: re.compile(
        rf"{_SIGN}(?:(?:\d++|[1-9]\d{{0,2}}(?:[{groups}]\d{{3}})+)(?:\{mark}\d*+)?|\{mark}\d++)"
        rf"(?:[eEdD]{_SIGN}\d++)?|{_SIGN}(?i:inf(?:inity)?)",
        re.ASCII,
    )
    for mark, groups in _GROUPS.items()
}
_NUMBER_WITH_EITHER_MARK = re.compile("|".join(rule.pattern for rule in _NUMBER.values()), re.ASCII)
_AS_PYTHON_WRITES = {
    mark: str.maketrans(f"dD\N{MINUS SIGN}{mark}", "ee-.", groups) for mark, groups in _GROUPS.items()
}
_CELLS_SAMPLED = 200
_GROUPED_OR_DECIMAL = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")


def to_number(cell: str, decimal: str = ".") -> float:
    """The value of a cell, or NaN if it has none."""
    cell = cell.strip()
    # Most cells are whole numbers, which need no pattern.
    if cell.isdecimal() and cell.isascii():
        return float(cell)
    if not _NUMBER[decimal].fullmatch(cell):
        return np.nan
    return float(cell.translate(_AS_PYTHON_WRITES[decimal]))


def is_number(cell: str) -> bool:
    return _NUMBER_WITH_EITHER_MARK.fullmatch(cell) is not None


def is_value(cell: str) -> bool:
    """Whether a cell could stand in a column of numbers."""
    return is_number(cell) or cell.lower() in MISSING


def are_values(cells: Iterable[str]) -> bool:
    """As `is_value` for each. A matrix repeats few cells many times, above all its zero."""
    others = filterfalse(_NUMBER_WITH_EITHER_MARK.fullmatch, set(cells))
    return MISSING.issuperset(map(str.lower, others))


def to_numbers(file: InputFile, cells: Cells, lines: Lines, *, what: str = "weight") -> NDArray[np.float64]:
    """A column's values, with NaN for the missing ones. One decimal mark holds for the whole column."""
    if isinstance(cells, np.ndarray) and cells.dtype.kind in "iuf":
        return cells.astype(np.float64, copy=False)
    if point_marks_decimals(file, cells) and "_" not in "".join(cells):
        try:
            return np.array(cells, dtype=np.float64)
        except ValueError:
            pass
    distinct = dict.fromkeys(cells)
    decimal = file.options.decimal or _decimal_mark(file, list(distinct), cells, lines)
    # A workbook's true numbers come with a point, whatever its cells of text use.
    values = {
        cell: to_number(cell, "." if file.is_workbook and "," not in cell else decimal) for cell in distinct
    }
    for cell, value in values.items():
        if np.isnan(value) and cell.strip().lower() not in MISSING and file.options.weighted:
            mark = f" with the decimal mark {decimal!r} (see `decimal=`)" if is_number(cell) else ""
            raise file.error(f"the {what} {quoted(cell)} is not a number{mark}", _line_of(cell, cells, lines))
    return np.fromiter(map(values.__getitem__, cells), np.float64, len(cells))


def to_indices(file: InputFile, cells: Cells, lines: Lines, count: int) -> Indices:
    """Node numbers from 1 to `count`, as indices from 0."""
    try:
        numbers = np.asarray(cells, dtype=None if isinstance(cells, np.ndarray) else np.float64)
        numbers = numbers if numbers.dtype.kind == "i" else numbers.astype(np.float64)
    except ValueError:
        numbers = np.array([to_number(cell) for cell in cells])
    good = (numbers >= 1) & (numbers <= count) & (numbers == numbers.round())
    if not good.all():
        first = int(good.argmin())
        raise file.error(f"{quoted(cells[first])} is not a node number from 1 to {count}", int(lines[first]))
    return numbers.astype(np.int32) - 1


def point_marks_decimals(file: InputFile, cells: Iterable[str]) -> bool:
    """Whether a point in this column is surely the decimal mark."""
    return file.options.decimal != "," and not _may_group_thousands(file, cells)


def _may_group_thousands(file: InputFile, cells: Iterable[str]) -> bool:
    """Whether the first cells of a column suggest that a point, as in 1.250, may not be the decimal mark."""
    if file.delimiter == "\t":
        return _look_grouped(list(islice(cells, _CELLS_SAMPLED)))
    return file.delimiter == ";"


def _look_grouped(cells: Cells) -> bool:
    """A program that wrote 1.250 for 1.25 would not write 800 for 800.000 beside it."""
    grouped = [cell for cell in cells if _GROUPED_OR_DECIMAL.fullmatch(cell)]
    return any(cell.endswith("0") for cell in grouped) and any(map(str.isdecimal, cells))


def _decimal_mark(file: InputFile, distinct: list[str], cells: Cells, lines: Lines) -> str:
    marked = [cell for cell in distinct if ("," in cell or "." in cell) and is_number(cell.strip())]
    for cell in marked:
        if not _GROUPED_OR_DECIMAL.fullmatch(cell.strip()):
            return "," if np.isnan(to_number(cell)) else "."
    # Semicolons separate the cells where the comma is the decimal mark.
    usual, other = (",", ".") if file.delimiter == ";" else (".", ",")
    doubtful = [cell for cell in marked if other in cell]
    if not doubtful and _may_group_thousands(file, cells) and _look_grouped(distinct):
        doubtful = marked
    if doubtful and file.options.weighted:
        cause = f"the mark in {quoted(doubtful[0])} may set off decimals or thousands"
        file.ask(cause, [{"decimal": usual}, {"decimal": other}], _line_of(doubtful[0], cells, lines))
    return usual


def _line_of(cell: str, cells: Cells, lines: Lines) -> int:
    return int(lines[list(cells).index(cell)])
