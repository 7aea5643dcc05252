"""Cytoscape's simple interaction format: a node, a type of interaction, and any number of targets.

Tabs separate the cells if the file has any, and otherwise spaces do. A node may stand alone.
"""

import re

from fracpipe.graph.weights import plain
from fracpipe.readers.edges import Edges
from fracpipe.readers.input_file import InputFile
from fracpipe.readers.names import end_columns
from fracpipe.readers.neighbours import from_neighbours
from fracpipe.readers.numbers import is_number
from fracpipe.readers.tables.table import Row

_HEADER_WORD = re.compile(r"(interaction|relation(ship)?|edge)(type)?")


def read(file: InputFile) -> Edges | None:
    text = file.text.decode()
    delimiter = (file.options.delimiter or ("\t" if "\t" in text else "")).strip(" ") or None
    rows = [
        Row(number, cells)
        for number, line in enumerate(text.split("\n"), 1)
        if not line.startswith(("# ", "% "))
        and (cells := list(filter(None, map(str.strip, line.split(delimiter)))))
    ]
    links = [cells for _, cells in rows if len(cells) > 2]
    if file.options.format is None and _is_a_table(links):
        return None
    if short := next((row for row in rows if len(row.cells) == 2), None):
        raise file.error("the interaction has no target", short.line)
    types = {cells[1] for cells in links}
    if len(types) > 1 and all(map(is_number, types)) and file.options.weighted:
        cause = "its types of interaction are numbers, which may be weights"
        file.ask(cause, [{"weighted": False}, {"columns": (1, 3), "weight": 2}])
    return from_neighbours(file, [Row(line, [cells[0], *cells[2:]]) for line, cells in rows])


def _is_a_table(links: list[list[str]]) -> bool:
    """Files of this suffix also have headers, or the target in the second column."""
    if not links:
        return True
    first, second, third = ({cells[column] for cells in links} for column in range(3))
    is_header_word = _HEADER_WORD.fullmatch(plain(links[0][1])) and all(
        row[1] != links[0][1] for row in links[1:]
    )
    has_header = len(links) > 1 and (is_header_word or end_columns(links[0]) == (0, 1))
    has_weights = all(map(is_number, third)) and not any(map(is_number, first))
    return bool(has_header or has_weights or len(first & second) > len(first & third))
