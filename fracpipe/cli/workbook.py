"""A table as a workbook for Excel."""

import itertools
import math
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from openpyxl import Workbook
from openpyxl.cell import WriteOnlyCell
from openpyxl.utils import get_column_letter

from fracpipe.output import printable

# Excel's limits: the rows of a sheet, and the whole numbers that it shows without rounding.
MOST_ROWS, _LARGEST_WHOLE_NUMBER = 2**20, 10**11
_LONGEST_TEXT = 32_767
# In characters. The widths are written before the rows, so they go by the first few.
_WIDEST_COLUMN, _ROWS_MEASURED = 50, 1000


def write_workbook(header: Sequence[str], rows: Iterable[Sequence[Any]], path: Path) -> None:
    """Rows that do not fit go on to further sheets, each with the header."""
    book, rest = Workbook(write_only=True), iter(rows)
    while (first := list(itertools.islice(rest, min(_ROWS_MEASURED, MOST_ROWS - 1)))) or not book.worksheets:
        sheet = book.create_sheet(f"result {len(book.worksheets) + 1}" if book.worksheets else "result")
        sheet.freeze_panes = "A2"
        for number, cells in enumerate(zip(header, *first, strict=True), 1):
            longest = max(len(str(cell)) for cell in cells)
            sheet.column_dimensions[get_column_letter(number)].width = min(longest + 2, _WIDEST_COLUMN)
        for row in itertools.chain([header], first, itertools.islice(rest, MOST_ROWS - 1 - len(first))):
            sheet.append([_cell(sheet, value) for value in row])
    book.save(path)


def _cell(sheet: Any, value: Any) -> Any:
    """Excel has no infinity. That and every label are text, which is never read as a formula or a date."""
    if isinstance(value, float) and math.isfinite(value):
        return value
    if type(value) is int and abs(value) < _LARGEST_WHOLE_NUMBER:
        return value
    cell = WriteOnlyCell(sheet, _fitting(printable(str(value))))
    cell.data_type, cell.quotePrefix = "s", True
    return cell


def _fitting(text: str) -> str:
    """Excel counts in UTF-16, where an emoji takes two places."""
    units = text.encode("utf-16-le")
    if len(units) <= 2 * _LONGEST_TEXT:
        return text
    return units[: 2 * (_LONGEST_TEXT - 1)].decode("utf-16-le", errors="ignore") + "…"
