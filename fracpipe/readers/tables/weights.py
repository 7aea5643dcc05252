"""The weights of an edge list: in the column that the user, its name or its place makes a strength."""

import re
from itertools import combinations

import numpy as np
from numpy.typing import NDArray

from fracpipe.graph.labels import are_made_up, are_row_numbers
from fracpipe.graph.weights import plain, weight_among, weight_name
from fracpipe.readers.edges import Edges
from fracpipe.readers.input_file import InputFile
from fracpipe.readers.names import is_pair
from fracpipe.readers.numbers import MISSING, to_numbers
from fracpipe.readers.records import attribute_weights
from fracpipe.readers.tables.ends import Ends
from fracpipe.readers.tables.heading import Heading
from fracpipe.readers.tables.table import Columns
from fracpipe.readers.timestamps import may_be_times

_NAMES_PAIRED = 30
# A key and its value, as Python prints a dictionary.
_ENTRY = re.compile(r"""["']([^"']++)["']:\s*(?:np\.\w+\()?["']?([^,'")}]*)""")


def read_weights(
    file: InputFile, heading: Heading, ends: Ends, body: Columns, edges: Edges
) -> NDArray[np.float64] | None:
    others = [column for column in range(len(body.cells)) if column not in ends]
    if others and heading.holds_dictionaries(others[0]):
        attributes = [dict(_ENTRY.findall(cell)) for cell in body.cells[others[0]]]
        return attribute_weights(file, attributes, body.lines)
    names = [name for name in heading.names if name]
    column: int | None
    if file.options.weight is not None:
        column = heading.column_named(file, len(body.cells), file.options.weight)
        if column in ends:
            raise file.error(f"{heading.describe(column)} cannot hold both nodes and weights")
    elif are_made_up(names) or are_row_numbers(names):
        return _bare_weights(file, heading, ends, body, edges)
    else:
        column = _named_column(file, heading, ends, others)
    if column is None:
        return None
    file.facts["weights"] = heading.describe(column)
    return to_numbers(file, body.cells[column], body.lines)


def _named_column(file: InputFile, heading: Heading, ends: Ends, others: list[int]) -> int | None:
    names = [heading.names[column] for column in others if _holds_measures(heading, column)]
    if is_pair(*(heading.names[end] for end in sorted(ends))):
        # Columns that come in pairs as the ends do, such as from_lat and to_lat, describe those.
        of_nodes = {
            name for pair in combinations(names[:_NAMES_PAIRED], 2) if is_pair(*pair) for name in pair
        }
        names = [name for name in names if name not in of_nodes or weight_among([name])[0]]
    name = file.weight_among("column", names)
    return None if name is None else heading.only_column(file, name)


def _holds_measures(heading: Heading, column: int) -> bool:
    """A column that is called a weight does, so that words in it are refused and not passed over."""
    name = heading.names[column]
    if weight_name([name]) is not None and plain(name) != "value":
        return True
    return heading.is_numeric(column)


def _bare_weights(
    file: InputFile, heading: Heading, ends: Ends, body: Columns, edges: Edges
) -> NDArray[np.float64] | None:
    """Those in the column after the ends, if it is the only one with numbers that cannot be times."""
    numbers = {
        column: to_numbers(file, cells, body.lines)
        for column, cells in enumerate(body.cells)
        if column not in ends and _holds_numbers(heading, column, is_before_ends=column < min(ends))
    }
    measures = [
        column for column in numbers if not may_be_times(numbers[column], edges.sources, edges.targets)
    ]
    filled = (column for column in range(max(ends) + 1, len(body.cells)) if any(heading.cells(column)))
    if measures == [next(filled, None)]:
        file.facts["weights"] = heading.describe(measures[0])
        return numbers[measures[0]]
    if numbers:
        cause = "it is unclear which column holds strengths, if any"
        if not measures:
            cause = f"{heading.describe(min(numbers))} may hold times or weights"
        file.ask_about_weights(cause, [column + 1 for column in numbers], int(body.lines[0]))
    return None


def _holds_numbers(heading: Heading, column: int, *, is_before_ends: bool) -> bool:
    cells = heading.cells(column)
    is_index = is_before_ends and (heading.counts_rows(column) or heading.names[column : column + 1] == [""])
    are_missing = any(cells) and MISSING.issuperset(map(str.lower, cells))
    return not is_index and (heading.is_numeric(column) or are_missing)
