"""The table in a file, be it text, an Excel workbook or Parquet."""

import io
import re
import warnings
from itertools import islice
from typing import Any

from fracpipe.readers.formats import FORMATS
from fracpipe.readers.input_file import InputFile
from fracpipe.readers.limits import MOST_BYTES_IN_A_ROW, MOST_COLUMNS_OF_AN_EDGE_LIST
from fracpipe.readers.names import end_columns
from fracpipe.readers.tables.parquet import ParquetTable
from fracpipe.readers.tables.table import HEAD_ROWS, Row, Table, as_typed, trimmed, without_margin
from fracpipe.readers.tables.text import TextTable
from fracpipe.readers.unpacking import zip_members

_ROWS_IN_A_SHEET = 2**20
_ROWS_SEARCHED_FOR_A_HEADER = 30


def open_table(file: InputFile) -> Table:
    if file.data.startswith(b"\xd0\xcf\x11\xe0"):
        raise file.error("it is an old or password-protected Excel file; save it as .xlsx or CSV")
    if re.match(FORMATS["parquet"].signature or b"", file.data):
        return ParquetTable(file)
    return _workbook_table(file) if file.data.startswith(b"PK\x03\x04") else TextTable(file)


def open_graph_table(file: InputFile) -> Table:
    """Finding a table's layout takes long for each column, so one too wide for a graph is refused first."""
    table = open_table(file)
    is_text = isinstance(table, TextTable)
    if is_text:
        for line, content in enumerate(islice(io.BytesIO(file.text), HEAD_ROWS), 1):
            if len(content) > MOST_BYTES_IN_A_ROW:
                raise file.error(f"the row is longer than the limit of {MOST_BYTES_IN_A_ROW:,} bytes", line)
    line, cells = max(table.head, key=lambda row: len(row.cells), default=Row(0, []))
    if len(cells) > MOST_COLUMNS_OF_AN_EDGE_LIST:
        rows = file.text.count(b"\n") if is_text else sum(1 for _ in table.rows())
        if len(cells) > 2 * rows:
            raise file.error(
                f"the row has {len(cells):,} cells: too many for a matrix of about {rows:,} rows, and above "
                f"the limit of {MOST_COLUMNS_OF_AN_EDGE_LIST:,} for an edge list",
                line,
            )
    return table


def _workbook_table(file: InputFile) -> Table:
    import openpyxl

    file.is_workbook = True
    members = zip_members(file)
    if any(b"<!ENTITY" in data for data in members.values()):
        raise file.error("it declares XML entities, which fracpipe does not expand")
    # openpyxl warns of styles and extensions, which hold no cells.
    with file.parsing("workbook"), warnings.catch_warnings(action="ignore"):
        book = openpyxl.load_workbook(io.BytesIO(file.data), read_only=True, data_only=True)
        tops = {sheet.title: _rows(sheet, _ROWS_SEARCHED_FOR_A_HEADER) for sheet in book.worksheets}
        shown = [
            name
            for name, rows in tops.items()
            if book[name].sheet_state == "visible" and any(len(row.cells) > 1 for row in rows)
        ]
        with_edges = [name for name in shown if any(end_columns(row.cells) for row in tops[name])]
        rows = _rows(book[file.choose("sheet", tops, with_edges or shown)], _ROWS_IN_A_SHEET)
    return Table(file, (row for row in without_margin(rows) if not row.cells[0].startswith(("# ", "% "))))


def _rows(sheet: Any, most: int) -> list[Row]:
    # Some programs declare a sheet smaller than it is.
    sheet.reset_dimensions()
    numbered = zip(range(1, most + 1), sheet.iter_rows(), strict=False)
    return [Row(line, cells) for line, row in numbered if (cells := trimmed(map(_text, row)))]


def _text(cell: Any) -> str:
    """007 where the cell's format pads the number 7."""
    text = as_typed(cell.value)
    is_whole = type(cell.value) in (int, float) and text.lstrip("-").isdecimal()
    return text.zfill(len(cell.number_format)) if is_whole and set(cell.number_format) == {"0"} else text
