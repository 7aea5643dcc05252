"""Which column of a table has the nodes."""

from collections.abc import Iterable
from itertools import takewhile

from fracpipe.graph.labels import LabelIndex
from fracpipe.readers.names import name_columns
from fracpipe.readers.numbers import is_number, is_value
from fracpipe.readers.tables.heading import Heading

HEADINGS_OF_VALUES = ("mass", "u0", "u", "value", "weight")
HEADINGS_OF_TIMES = ("t", "time")


def column_of_nodes(table: Heading, nodes: LabelIndex, candidates: Iterable[int]) -> int:
    """Counts and times may happen to be labels, so names decide, or else a heading, or else the order.

    The table's rows begin with its header, if it has one.
    """

    def evidence(column: int) -> tuple[int, bool, bool]:
        cells = [cell for cell in table.cells(column) if cell]
        above = takewhile(lambda cell: not (nodes.resembles(cell) or is_value(cell)), cells)
        headings = [cell.lower() for cell in above]
        below = len(cells) - len(headings)
        known = [cell for cell in cells if nodes.resembles(cell)]
        has_names = not all(map(is_number, known)) and 2 * len(known) >= below
        holds_values = table.has_fractions(column) and len(known) < below
        holds_values |= not {*HEADINGS_OF_VALUES, *HEADINGS_OF_TIMES}.isdisjoint(headings)
        return (
            len(set(known)) * has_names,
            bool(known) and bool(name_columns(headings)),
            (bool(known) or table.is_numeric(column)) and not holds_values,
        )

    best = max(candidates, key=evidence)
    # If no other column is left for the values, those that look like labels are the values of unknown nodes.
    texts = [column for column in range(table.width) if column != best and table.is_text(column)]
    return texts[0] if len(texts) == table.width - 1 and table.is_numeric(best) else best
