"""Matrix Market files, with the coordinates that a SuiteSparse archive keeps beside them.

SciPy's reader is not used: it cuts decimals under an `integer` banner, ignores weights under `pattern`,
and doubles a `symmetric` file that lists both triangles, all in silence.
"""

import re
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from fracpipe.errors import FracpipeError
from fracpipe.readers.edges import Edges
from fracpipe.readers.input_file import InputFile, quoted
from fracpipe.readers.numbers import to_indices, to_numbers
from fracpipe.readers.tables.delimiters import SPACES
from fracpipe.readers.tables.table import Columns
from fracpipe.readers.tables.text import TextTable
from fracpipe.readers.timestamps import may_be_times

_BANNER = re.compile(
    r"%+\s*matrixmarket\s+matrix\s+(coordinate|array)\s+(real|double|integer|unsigned-integer|complex|pattern)"
    r"(?:\s+(general|symmetric|skew-symmetric|hermitian|asymmetric|unsymmetric))?\s*$"
)


@dataclass
class _Header:
    dense: bool
    field: str
    symmetry: str
    sizes: list[int]
    size_line: int

    @property
    def mirrored(self) -> bool:
        return self.symmetry in ("symmetric", "skew-symmetric", "hermitian")

    @property
    def values_per_entry(self) -> int:
        return {"pattern": 0, "complex": 2}.get(self.field, 1)


def read(file: InputFile) -> Edges:
    table = TextTable(file, delimiter=SPACES)
    header = _header(table)
    file.check_shape(header.sizes[0], header.sizes[1], header.size_line)
    if file.options.weighted and (header.field == "complex" or header.symmetry == "skew-symmetric"):
        kind = "complex" if header.field == "complex" else "skew-symmetric, so half its weights are negative"
        raise file.error(f"the matrix is {kind}; `weighted=False` takes its pattern", 1)
    edges = _dense_entries(table, header) if header.dense else _sparse_entries(table, header)
    if header.mirrored:
        edges.two_way = np.ones(edges.sources.size, dtype=bool)
    # The SuiteSparse collection says what kind of problem a matrix is, and never leaves a triangle out.
    edges.is_whole = any(re.match(r"%\s*kind:", line) for line in table.comments)
    if str(file.options.weight or 3) != "3":
        file.notice("`weight=` has no effect on a matrix")
    edges.coordinates = _coordinates(file)
    comments = (line.lstrip("%").strip() for line in table.comments if "matrixmarket" not in line.lower())
    file.credit = "\n".join(line for line in comments if line.strip("-"))
    return edges


def _header(table: TextTable) -> _Header:
    file = table.file
    first = next((line for line in table.comments if "matrixmarket" in line.lower()), None)
    if first is None:
        raise file.error("it has no %%MatrixMarket banner; if it lists edges, set `format='edgelist'`", 1)
    banner = _BANNER.match(first.lower())
    if not banner or banner.group(1, 2) == ("array", "pattern"):
        raise file.error(f"the banner {quoted(first)} names no kind of Matrix Market matrix", 1)
    row = next(table.rows(), None)
    if row is None:
        raise file.error("the file is cut short: it ends before the line with the matrix's size")
    dense = banner[1] == "array"
    if len(row.cells) != 3 - dense or not all(re.fullmatch(r"[0-9]{1,30}", cell) for cell in row.cells):
        wanted = "rows and columns" if dense else "rows, columns and entries"
        raise file.error(f"expected the numbers of {wanted}, not {quoted(' '.join(row.cells))}", row.line)
    return _Header(dense, banner[2], banner[3] or "general", [int(cell) for cell in row.cells], row.line)


def _entries(table: TextTable, header: _Header, width: int, declared: int) -> Columns:
    body = table.columns(header.size_line + 1, width)
    found = len(body.lines)
    if found < declared:
        cause = f"the file is cut short: it declares {declared} entries and ends after {found}"
        raise table.file.error(cause, int(body.lines[-1]) if found else header.size_line)
    if found > declared:
        raise table.file.error(f"it declares {declared} entries but has {found}", int(body.lines[declared]))
    return body


def _sparse_entries(table: TextTable, header: _Header) -> Edges:
    file, size = table.file, header.sizes[0]
    first = next(table.rows(header.size_line + 1), None)
    valued = header.field == "pattern" and first is not None and len(first.cells) == 3
    lines, (rows, columns, *values) = _entries(
        table, header, 2 + valued + header.values_per_entry, header.sizes[2]
    )
    weights = _values(file, Columns(lines, values)) if values else None
    sources, targets = (to_indices(file, ends, lines, size) for ends in (rows, columns))
    if (
        valued
        and weights is not None
        and file.options.weight is None
        and may_be_times(weights, sources, targets)
    ):
        file.ask_about_weights("under the banner 'pattern', column 3 may hold times", [3], int(lines[0]))
        weights = None
    return Edges(range(1, size + 1), sources, targets, weights, lines, is_matrix=True)


def _dense_entries(table: TextTable, header: _Header) -> Edges:
    """Values run down the columns, and under a symmetry only through the lower triangle."""
    size, skew = header.sizes[0], int(header.symmetry == "skew-symmetric")
    count = size * (size + 1) // 2 - skew * size if header.mirrored else size * size
    body = _entries(table, header, header.values_per_entry, count)
    columns, rows = np.triu_indices(size, skew) if header.mirrored else np.divmod(np.arange(count), size)
    return Edges(range(1, size + 1), rows, columns, _values(table.file, body), body.lines, is_matrix=True)


def _values(file: InputFile, body: Columns) -> NDArray[np.float64]:
    parts = [to_numbers(file, cells, body.lines) for cells in body.cells]
    return parts[0] if len(parts) == 1 else np.hypot(parts[0], parts[1])


def _coordinates(file: InputFile) -> NDArray[np.float64] | None:
    name = str(file.filename).removesuffix(".mtx") + "_coord.mtx"
    data = file.siblings.get(name) or file.siblings.get(f"./{name}")
    if not data:
        return None
    try:
        table = TextTable(InputFile(name, data), delimiter=SPACES)
        header = _header(table)
        rows, columns = header.sizes[:2]
        return _values(table.file, _entries(table, header, 1, rows * columns)).reshape(columns, rows).T
    except FracpipeError as error:
        file.notice(f"the coordinates were left out ({error})")
        return None
