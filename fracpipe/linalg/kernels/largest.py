"""The largest entries of each row of a table.

NumPy's partition takes three times as long on short rows, and twice the memory of long ones.
"""

import cython

from fracpipe.linalg.kernels.native import ConstMatrix, Index, Matrix, NodeTable, Void


def select_largest(table: ConstMatrix, places: NodeTable, values: Matrix) -> None:
    """Fill the two narrower tables with the places and the values of those entries, in no order.

    Each row of them is a heap with the least value first, so most later entries take a single comparison.
    """
    keep: Index = places.shape[1]
    with cython.nogil:
        for row in range(table.shape[0]):
            for slot in range(keep - 1, -1, -1):
                _sift_down(places, values, row, slot, slot, table[row, slot])
            for place in range(keep, table.shape[1]):
                if table[row, place] > values[row, 0]:
                    _sift_down(places, values, row, 0, place, table[row, place])


@cython.cfunc
@cython.inline
@cython.nogil
def _sift_down(
    places: NodeTable, values: Matrix, row: Index, slot: Index, place: Index, value: float
) -> Void:
    """Put an entry into a heap's empty slot, or as far below it as smaller values must move up."""
    keep: Index = places.shape[1]
    while 2 * slot + 1 < keep:
        child: Index = 2 * slot + 1
        if child + 1 < keep:
            child += 1 if values[row, child + 1] < values[row, child] else 0
        if value <= values[row, child]:
            break
        places[row, slot] = places[row, child]
        values[row, slot] = values[row, child]
        slot = child
    places[row, slot] = place
    values[row, slot] = value
