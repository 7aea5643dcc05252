"""METIS graphs: the numbers of nodes and edges, and then a line for each node with its neighbours.

A third number's digits say whether a line begins with a size, then with weights of the node (as many as a
fourth number says), and whether a weight follows each neighbour. An empty line is a node without an edge.
"""

import re
from contextlib import suppress

import numpy as np

from fracpipe.errors import FracpipeError
from fracpipe.readers.edges import Edges
from fracpipe.readers.formats import FORMATS
from fracpipe.readers.input_file import InputFile
from fracpipe.readers.numbers import to_indices, to_numbers
from fracpipe.readers.tables.table import Row

_HEADER = re.compile(
    rb"(?:\s*%.*\n)*\s*(\d{1,18})[ \t]+(\d{1,18})(?:[ \t]+([01]{1,3})(?:[ \t]+(\d{1,9}))?)?[ \t]*(?:\n|\Z)"
)
_SAMPLED_BYTES = 2**16


def read(file: InputFile) -> Edges | None:
    header = _HEADER.match(file.text)
    if header is None:
        if file.options.format is None:
            return None
        raise file.error("a METIS file begins with the numbers of nodes and edges", 1)
    if file.options.format is not None:
        return _edges(file, header, _rows(file, header))
    if file.filename.suffix.lower() in FORMATS["metis"].suffixes:
        rows = _rows(file, header)
        if not _may_be_edges(file, header) or _is_cut_short(header, rows):
            return _edges(file, header, rows)
    elif int(header[1]) < 4 or (len(file.text) > _SAMPLED_BYTES and _may_be_edges(file, header)):
        return None
    elif int(header[1]) <= file.text.count(b"\n") + 1 <= 2 * int(header[1]) + header[0].count(b"\n"):
        rows = _rows(file, header)
    else:
        return None
    # No edge list passes the checks of the counts and of symmetry by chance.
    with suppress(FracpipeError):
        return _edges(file, header, rows)
    return None


def _may_be_edges(file: InputFile, header: re.Match[bytes]) -> bool:
    sample = file.text[header.end() : header.end() + _SAMPLED_BYTES].split(b"\n")[:-1]
    widths = {len(line.split()) for line in sample if line.strip() and not line.startswith((b"%", b"#"))}
    return widths <= {2} or widths <= {3} or widths == {len(header[0].split())}


def _rows(file: InputFile, header: re.Match[bytes]) -> list[Row]:
    lines = enumerate(file.text[header.end() :].decode().rstrip().split("\n"), header[0].count(b"\n") + 1)
    return [Row(number, line.split()) for number, line in lines if not line.lstrip().startswith("%")]


def _is_cut_short(header: re.Match[bytes], rows: list[Row]) -> bool:
    size, cells = int(header[1]), [cell for row in rows for cell in row.cells]
    are_nodes = all(re.fullmatch("[0-9]{1,18}", cell) and 1 <= int(cell) <= size for cell in cells)
    return len(rows) < min(size, int(header[2])) and are_nodes


def _edges(file: InputFile, header: re.Match[bytes], rows: list[Row]) -> Edges:
    size, declared = int(header[1]), 2 * int(header[2])
    file.check_shape(size, size)
    has_sizes, has_node_weights, has_weights = (digit == ord("1") for digit in (header[3] or b"").zfill(3))
    skipped, step = has_sizes + has_node_weights * max(1, int(header[4] or 1)), 1 + has_weights
    if extra := next((row for row in rows[size:] if row.cells), None):
        raise file.error(f"it declares {size} nodes, but has a line for one more", extra.line)
    rows = rows[:size]
    if odd := next(
        (row for row in rows if len(row.cells) < skipped or (len(row.cells) - skipped) % step), None
    ):
        raise file.error("the line lacks a weight that the header announces", odd.line)
    sources = np.repeat(np.arange(len(rows)), [(len(row.cells) - skipped) // step for row in rows])
    if sources.size != declared:
        cause = "the file is cut short: " if sources.size < declared else ""
        raise file.error(
            f"{cause}it declares {declared // 2} edges, so {declared} neighbours, and lists {sources.size}"
        )
    lines = np.array([row.line for row in rows], dtype=np.int64)[sources]
    cells = [cell for row in rows for cell in row.cells[skipped:]]
    targets = to_indices(file, cells[::step], lines, size).astype(np.int64)
    weights = to_numbers(file, cells[1::2], lines) if has_weights else None
    keys = [] if weights is None or not file.options.weighted else [np.nan_to_num(weights)]
    forward, backward = (
        np.lexsort([*keys, sources * size + targets]),
        np.lexsort([*keys, targets * size + sources]),
    )
    differs = (sources[forward] != targets[backward]) | (targets[forward] != sources[backward])
    for values in keys:
        differs |= values[forward] != values[backward]
    if differs.any():
        one, other = forward[differs.argmax()], backward[differs.argmax()]
        lone = one if (sources[one], targets[one]) <= (targets[other], sources[other]) else other
        raise file.error(
            f"node {targets[lone] + 1} does not list this edge from node {sources[lone] + 1} alike",
            int(lines[lone]),
        )
    return Edges(range(1, size + 1), sources, targets, weights, lines, is_matrix=True)
