"""Single passes over an adjacency matrix: its check, a breadth-first search, and an accurate product."""

import cython
import numpy as np

from fracpipe.linalg.kernels.native import (
    INFINITY,
    ConstMatrix,
    ConstVector,
    Flag,
    Index,
    Indices,
    Matrix,
    Nodes,
    Vector,
    Void,
    fma,
)
from fracpipe.linalg.kernels.rows import NO_NODE, Rows
from fracpipe.linalg.kernels.team import current_interrupt


@cython.cfunc
@cython.inline
@cython.nogil
def _lost_in_sum(a: float, b: float) -> float:
    """What rounding takes from a + b, exactly (Knuth's two-sum)."""
    total = a + b
    taken = total - a
    return (a - (total - taken)) + (b - taken)


def sum_rows(rows: Rows, sums: Vector, remainders: Vector) -> tuple[float, float] | None:
    """Check a matrix before any other kernel sees it, and add up its rows.

    Returns the least and the greatest weight. It returns None unless each row's columns rise and lie off the
    diagonal, and all weights are positive and finite. A sum comes with the remainder of its rounding: in one
    double, a weak edge loses its digits beside strong ones.
    """
    least: float = INFINITY
    greatest = 0.0
    with cython.nogil:
        valid: Flag = rows.start[0] == 0
        for i in range(rows.n):
            valid = valid and rows.start[i] <= rows.start[i + 1] <= len(rows.column)
            if not valid:
                break
            total = 0.0
            lost = 0.0
            before: Index = NO_NODE
            for p in range(rows.start[i], rows.start[i + 1]):
                j = rows.column[p]
                weight = rows.weight[p]
                if j <= before or j >= rows.n or j == i or not 0 < weight < INFINITY:
                    valid = False
                    break
                lost += _lost_in_sum(total, weight)
                total += weight
                before = j
                least = min(least, weight)
                greatest = max(greatest, weight)
            # An overflow leaves NaN in what was lost.
            sums[i] = total + lost if total < INFINITY else total
            remainders[i] = lost - (sums[i] - total)
    return (least, greatest) if valid else None


def is_symmetric(rows: Rows, compare_weights: Flag) -> bool:
    """Whether a matrix that has passed `sum_rows` equals its transpose."""
    unmatched: Indices = np.empty(rows.n, np.int64)
    with cython.nogil:
        symmetric = _all_mirrored(rows, unmatched, compare_weights)
    return symmetric


@cython.cfunc
@cython.nogil
def _all_mirrored(rows: Rows, unmatched: Indices, compare_weights: Flag) -> Flag:
    for i in range(rows.n):
        unmatched[i] = rows.start[i]
    for i in range(rows.n):
        # The entries left of the diagonal were met as mirror images, or else are found out here.
        for p in range(unmatched[i], rows.start[i + 1]):
            j = rows.column[p]
            mirror = unmatched[j]
            if j < i or mirror >= rows.start[j + 1] or rows.column[mirror] != i:
                return False
            if compare_weights and rows.weight[mirror] != rows.weight[p]:
                return False
            unmatched[j] = mirror + 1
    return True


def breadth_first(rows: Rows, sources: Index, queue: Nodes, level: Nodes) -> int:
    """Search from the first `sources` nodes of the queue, which must differ. Returns how many it reached.

    The queue gets those in order, and `level` each node's distance, or -1. SciPy's search gives no distances.
    """
    reached = sources
    with cython.nogil:
        level[:] = NO_NODE
        for k in range(sources):
            level[queue[k]] = 0
        k = 0
        while k < reached < rows.n:
            rows.look_ahead_in(queue, k, reached, False)
            i = queue[k]
            for p in range(rows.start[i], rows.start[i + 1]):
                j = rows.column[p]
                if level[j] == NO_NODE:
                    level[j] = level[i] + 1
                    queue[reached] = j
                    reached += 1
            k += 1
    return reached


def multiply_accurately(
    rows: Rows, degree: ConstVector, remainder: ConstVector, x: ConstMatrix, y: Matrix
) -> None:
    """Put into each row of y the product of diag(degree + remainder) - rows with that row of x.

    Inflow and outflow nearly cancel on a smooth vector. So each entry is found as if in twice the precision,
    by the compensated inner product of Ogita, Rump and Oishi (2005).
    """
    for k in range(x.shape[0]):
        with cython.nogil:
            _multiply_accurately(rows, degree, remainder, x[k], y[k])
        current_interrupt.get().check()


@cython.cfunc
@cython.nogil
def _multiply_accurately(
    rows: Rows, degree: ConstVector, remainder: ConstVector, x: ConstVector, y: Vector
) -> Void:
    for i in range(rows.n):
        total = degree[i] * x[i]
        lost = fma(degree[i], x[i], -total) + remainder[i] * x[i]
        for p in range(rows.start[i], rows.start[i + 1]):
            weight = -rows.weight[p]
            entry = x[rows.column[p]]
            term = weight * entry
            lost += fma(weight, entry, -term)
            lost += _lost_in_sum(total, term)
            total += term
        y[i] = total + lost
